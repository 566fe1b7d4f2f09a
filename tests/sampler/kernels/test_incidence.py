from unittest.mock import patch

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

from sampler.kernels import threads
from sampler.kernels.incidence import CHUNK, Incidence
from sampler.model.effects import indicator


@given(st.sampled_from([1, 7, 90, CHUNK + 3]), st.integers(1, 3), st.integers(0, 10**6), st.integers(1, 2 * CHUNK))
def test_products_are_those_of_the_sparse_matrix(n_records, n_traits, seed, least_in_a_part):
    rng, size = np.random.default_rng(seed), n_records * n_traits
    horses = rng.integers(-1, 6, size)
    parts = [
        indicator(horses, 6),
        indicator(horses // 2, 3),  # nested, so it shares a layer
        indicator(rng.integers(-1, 4, size), 4, rng.standard_normal(size)),
        sparse.csr_array(rng.integers(0, 3, (size, 1)).astype(float)),
        sparse.random_array((size, 5), density=0.5, rng=rng, format="csr"),
    ]
    matrix, events = sparse.hstack(parts, "csr"), indicator(rng.integers(-1, 3, size), 3)
    terms = np.repeat(np.arange(len(parts)), [part.shape[1] for part in parts])
    mapping = sparse.random_array((22, 8), density=rng.random() ** 2, rng=rng, format="csr")
    with patch.object(threads, "LEAST_RECORDS", least_in_a_part):
        product = Incidence([(matrix, terms), (events, np.zeros(3, int))], n_traits).times(mapping)

    exact, unknowns = sparse.hstack([matrix, events]) @ mapping, rng.standard_normal(8)
    records = rng.standard_normal((n_traits, n_records))
    assert product.transposed(records, 2.0) == pytest.approx(2 * records.ravel() @ exact, abs=1e-9)
    expected = records.ravel() - exact @ unknowns
    assert product.add(unknowns, -1.0, np.empty(records.shape), 3 * records, 2 * records).ravel() == pytest.approx(
        expected, abs=1e-9
    )
    assert product.add(unknowns, 1.0, np.empty(records.shape)).ravel() == pytest.approx(exact @ unknowns, abs=1e-9)
    product.add(unknowns, -1.0, records, records)
    assert records.ravel() == pytest.approx(expected, abs=1e-9)
