import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

from sampler.kernels.cholesky import SparseCholesky
from sampler.kernels.ordering import Ordering, order_within


def random_system(size, density, seed, width=1):
    half = sparse.random_array((size, size), density=density, rng=seed, format="csr")
    matrix = sparse.kron(half.T @ half + sparse.eye_array(size), np.eye(width) + 0.5, "csr")
    upper = sparse.triu(matrix, format="csr")
    upper.sort_indices()
    return matrix, upper


@given(st.integers(1, 90), st.floats(0, 0.2), st.integers(0, 10**6), st.none() | st.floats(0, 1), st.integers(1, 5))
def test_factor_agrees_with_dense_algebra_wherever_the_dense_part_begins(size, density, seed, split, width):
    matrix, upper = random_system(-(-size // width), density, seed, width)
    size = matrix.shape[0]
    ordering = order_within(matrix, np.inf)
    assert sorted(ordering.order) == list(range(size))
    if split is not None:
        ordering = Ordering(ordering.order, int(split * size), 0.0)
    cholesky, right_side = SparseCholesky(upper, ordering), np.random.default_rng(seed).standard_normal(size)
    factor = cholesky.factor(upper.data)
    solution = cholesky.backward(factor, cholesky.forward(factor, right_side))
    assert factor.log_determinant == pytest.approx(np.linalg.slogdet(matrix.toarray())[1], abs=1e-9)
    assert solution == pytest.approx(np.linalg.solve(matrix.toarray(), right_side), abs=1e-9)
    assert cholesky.selected_inverse(factor) == pytest.approx(np.linalg.inv(matrix.toarray())[upper.tocoo().coords])


@pytest.mark.parametrize("n_sparse", [0, 2])
def test_an_indefinite_matrix_is_noticed(n_sparse):
    upper = sparse.csr_array(np.array([[1.0, 2.0], [0.0, 1.0]]))
    assert np.isnan(SparseCholesky(upper, Ordering(np.arange(2), n_sparse, 0.0)).factor(upper.data).log_determinant)


def test_a_star_is_ordered_without_fill_and_a_tangle_is_given_up():
    size = 3000
    star = sparse.lil_array((size, size))
    star[0, :] = star[:, [0]] = 1
    star.setdiag(1)
    assert 0 in order_within(star.tocsr(), 50 * size).order[-2:]
    assert order_within(random_system(size, 0.002, 1)[0], 1000 * size) is None
