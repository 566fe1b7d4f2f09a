"""Prediction error variances: those of sums of a block's effects, given the variances and all else."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from sampler.base.arrays import Floats, Ints, Mask, Sparse
from sampler.gibbs.equations import Equations
from sampler.gibbs.marginal import Marginal
from sampler.kernels.cholesky import Factor
from sampler.kernels.jit import vectorised
from sampler.model.structures.eigenbasis import Placed

MOST_DENSE = 4_000_000  # entries of the right sides that are solved for at once
MOST_BESIDE_A_BASIS = 200  # unknowns, each of which takes two solves


class ConditionalVariances:
    """The diagonal of (S − M)·C⁻¹·(S − M)ᵀ, where C is the equations' left side.

    Each row of `sums`, S, has a few entries, so C⁻¹ is needed only on C's pattern, unless an eigenbasis makes the row
    dense. `means`, M, has few columns, and each takes one solve.
    """

    def __init__(self, marginal: Marginal, sums: Sparse, means: Sparse) -> None:
        self._marginal, equations = marginal, marginal.equations
        self._sums, means = (_widened(matrix, equations.size) for matrix in (sums, means))
        is_dense = _in_a_basis(equations, self._sums)
        self._sparse = np.flatnonzero(~is_dense)
        self._bases = [_DiagonalBasis(marginal, one, self._sums) for one in _nearly_alone(marginal)]
        for basis in self._bases:
            is_dense[basis.rows] = False
        self._dense = np.flatnonzero(is_dense)
        self._squares = _squares(equations.upper, self._sums[self._sparse])[0]
        self._columns, self._means = np.unique(means.indices), means.tocsc()
        self._crossed = (means - 2.0 * self._sums).tocsr()
        self._kept = list(self._dense_columns()) if len(self._dense) * equations.size <= MOST_DENSE else []

    def _dense_columns(self) -> Iterator[tuple[Ints, Floats]]:
        equations = self._marginal.equations
        count = max(MOST_DENSE // equations.size, 1)
        for rows in (self._dense[first : first + count] for first in range(0, len(self._dense), count)):
            yield rows, equations.eigenbases.dense_columns(self._sums[rows])

    @staticmethod
    def can_give(equations: Equations, sums: Sparse) -> Mask:
        sums = _widened(sums, equations.size)
        return _squares(equations.upper, sums)[1] | _in_a_basis(equations, sums)

    def __call__(self, factor: Factor) -> Floats:
        cholesky, equations = self._marginal.cholesky, self._marginal.equations
        variances = np.zeros(self._sums.shape[0])
        if len(self._sparse) or self._bases:
            inverse = cholesky.selected_inverse(factor)
            variances[self._sparse] = self._squares @ inverse
            for basis in self._bases:
                variances[basis.rows] = basis(factor, inverse[equations.upper.indptr[:-1]])
        for rows, columns in self._kept or self._dense_columns():
            variances[rows] = cholesky.variances(factor, columns)
        for column in self._columns:
            unit = np.zeros(equations.size)
            unit[column] = 1.0
            covariances = cholesky.backward(factor, cholesky.forward(factor, unit))
            variances += (self._means @ unit) * (self._crossed @ equations.eigenbases.values(covariances))
        return variances


class _DiagonalBasis:
    """The rows that are one level's value, in a basis whose coordinates are linked only through a few other unknowns.

    Given those others the coordinates are independent. So their covariance is a diagonal plus U·Uᵀ, where U has a
    column for each of the others, and no row needs a solve of its own.
    """

    def __init__(self, marginal: Marginal, placed: Placed, sums: Sparse) -> None:
        self._cholesky, self._placed, span = marginal.cholesky, placed, placed.span
        self._others = np.delete(np.arange(marginal.equations.size), span)
        lone = np.flatnonzero(np.diff(sums.indptr) == 1)
        slots = sums.indices[sums.indptr[lone]]
        is_inside = (slots >= span.start) & (slots < span.stop)
        self.rows, self._slots = lone[is_inside], slots[is_inside] - span.start
        self._weights = sums.data[sums.indptr[self.rows]] ** 2

    def __call__(self, factor: Factor, diagonal: Floats) -> Floats:
        """`diagonal` is that of C⁻¹."""
        placed, basis, shared = self._placed, self._placed.basis, self._shared(factor, len(diagonal))
        variances = np.empty((basis.size, placed.width))
        for component in range(placed.width):
            unknowns = placed.unknowns(component)[basis.n_null :]
            own = diagonal[unknowns] - np.sum(shared[unknowns] ** 2, axis=1)
            of_others = np.sum((basis.vectors @ shared[unknowns]) ** 2, axis=1)
            variances[:, component] = _weighted_squares(basis.vectors, own) + of_others
        return self._weights * variances.ravel()[self._slots]

    def _shared(self, factor: Factor, size: int) -> Floats:
        """U."""
        columns = np.zeros((len(self._others), size))
        for column, other in zip(columns, self._others, strict=True):
            column[other] = 1.0
            column[:] = self._cholesky.forward(factor, column)
        for column, direction in zip(columns, np.linalg.qr(columns.T)[0].T, strict=True):
            column[:] = self._cholesky.backward(factor, direction)
        return columns.T


def _nearly_alone(marginal: Marginal) -> Iterator[Placed]:
    for placed in [] if marginal.hubs else marginal.equations.eigenbases.placed:
        if placed.is_diagonal and marginal.equations.size - placed.basis.size * placed.width <= MOST_BESIDE_A_BASIS:
            yield placed


@vectorised
def _weighted_squares(rows: Floats, weights: Floats) -> Floats:
    """`rows**2 @ weights`, without a copy of the rows."""
    sums = np.empty(len(rows))
    for row in range(len(rows)):
        total = 0.0
        for column in range(len(weights)):
            total += rows[row, column] ** 2 * weights[column]
        sums[row] = total
    return sums


def _widened(matrix: Sparse, n_columns: int) -> Sparse:
    return sparse.csr_array((matrix.data, matrix.indices, matrix.indptr), shape=(matrix.shape[0], n_columns))


def _in_a_basis(equations: Equations, sums: Sparse) -> Mask:
    inside = np.zeros(equations.size)
    for placed in equations.eigenbases.placed:
        inside[placed.span] = 1.0
    return abs(sums) @ inside > 0


def _squares(upper: Sparse, sums: Sparse) -> tuple[Sparse, Mask]:
    """Rows × the entries of `upper`: each one's weight in the row's variance. And which rows need no other entry."""
    counts, is_whole = np.diff(sums.indptr), np.ones(sums.shape[0], bool)
    numbers = sparse.csr_array((np.arange(1, upper.nnz + 1), upper.indices, upper.indptr), shape=upper.shape)
    weights = sparse.csr_array((sums.shape[0], upper.nnz))
    for first, second in zip(*np.triu_indices(counts.max(initial=0)), strict=True):
        rows = np.flatnonzero(counts > second)
        ends = sums.indices[sums.indptr[rows] + first], sums.indices[sums.indptr[rows] + second]
        found = numbers[np.minimum(*ends), np.maximum(*ends)]
        is_whole[rows[found == 0]] = False
        rows, found = rows[found > 0], found[found > 0]
        products = sums.data[sums.indptr[rows] + first] * sums.data[sums.indptr[rows] + second]
        weights += sparse.csr_array(((1.0 + (first != second)) * products, (rows, found - 1)), weights.shape)
    return weights, is_whole
