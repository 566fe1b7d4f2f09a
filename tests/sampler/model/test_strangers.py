"""Recorded individuals that a supplied matrix lacks."""

import numpy as np
import pytest

from sampler import fit


@pytest.mark.parametrize("more", [{}, {"by": "site"}], ids=["plain", "copies"])
def test_they_get_no_dense_rows_and_so_pass_no_limit(more):
    n = 12_000
    records = {"id": np.arange(n), "site": np.arange(n) % 2, "y": np.random.default_rng(1).normal(size=n)}
    matrix = {"id1": [1, 2, 1], "id2": [1, 2, 2], "value": [1, 1, 0.5]}
    effect = {"name": "animal", "column": "id", "relationship": "matrix", **more}
    model = {"traits": [{"name": "y", "type": "gaussian"}], "random": [effect]}
    result = fit(model, records, relationship=matrix, sampling={"chains": 1, "warmup": 1, "draws": 10, "seed": 1})
    assert "not_in_matrix" in [notice.code for notice in result.summary.warnings]
    assert len(result.effects("animal")) >= n
