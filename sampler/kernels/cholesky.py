"""A sparse Cholesky factor that is analysed once and refactored at every iteration.

The sparse columns of L are kept divided by their diagonal, so that a solve is one pass over the entries. `elimination`
has the layout. The dense block goes to LAPACK.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import llvmlite.binding
import numpy as np
from numba import extending, types
from scipy import sparse
from scipy.linalg import blas, lapack

from sampler.base.arrays import Floats, Ints, Sparse
from sampler.kernels.elimination import GROUP_ENTRIES, LONGEST_SHORT, Columns, Steps, analyse
from sampler.kernels.jit import kernel, vectorised
from sampler.kernels.ordering import Ordering

# By a name, since a kernel that holds an address cannot be cached.
llvmlite.binding.add_symbol(
    "rankmerit_dpotrf", extending.get_cython_function_address("scipy.linalg.cython_lapack", "dpotrf")
)
_dpotrf = types.ExternalFunction("rankmerit_dpotrf", types.void(*[types.voidptr] * 5))
LOWER = ord("L")


class Factor(NamedTuple):
    entries: Floats
    reciprocals: Floats  # of the sparse columns' diagonal
    log_determinant: float  # of the matrix; NaN if it is not positive definite


class SparseCholesky:
    """The structure of L in P·C·Pᵀ = L·Lᵀ, for matrices C whose upper triangle has the given CSR pattern.

    The ordering may cover only the unknowns `kept`. C is then that part of the matrix, and the others are left alone.
    """

    def __init__(self, upper: Sparse, ordering: Ordering, kept: Ints | None = None) -> None:
        self._n_values, self._n_unknowns = upper.nnz, upper.shape[0]
        upper = sparse.csr_array((np.arange(1, upper.nnz + 1), upper.indices, upper.indptr))
        upper = upper if kept is None else upper[kept][:, kept]
        upper.data -= 1
        columns, self.steps = analyse(upper, ordering)
        self.columns = columns if kept is None else columns._replace(order=kept[columns.order].astype(np.uint32))
        self.size, self._n_sparse = len(ordering.order), ordering.n_sparse
        self._dense_start = len(self.columns.rows) + self._n_sparse
        self._n_dense = self.size - self._n_sparse
        self.n_entries = self._dense_start + self._n_dense**2

    def blank(self, n_more: int = 0) -> tuple[Floats, Floats]:
        """For `factorise` to fill, with room for more after the entries. Only numpy's arrays get huge pages."""
        return np.zeros(self.n_entries + n_more), np.empty(self._n_sparse)

    def factor(self, values: Floats) -> Factor:
        """Factor the matrix with these values, given in the order of the pattern."""
        entries, reciprocals = self.blank()
        entries[self.steps.places] = values[self.steps.sources]
        return Factor(entries, reciprocals, factorise(self.columns, self.steps, entries, reciprocals))

    def forward(self, factor: Factor, right_side: Floats) -> Floats:
        """L⁻¹·P·b, whose squared length is bᵀ·C⁻¹·b."""
        whitened = np.empty(self.size)
        solve_forward(self.columns, factor.entries, factor.reciprocals, right_side, whitened)
        return whitened

    def backward(self, factor: Factor, whitened: Floats) -> Floats:
        """Pᵀ·L⁻ᵀ·z. After `forward` it solves C·x = b, and noise added to z gives x the covariance C⁻¹."""
        solution = np.zeros(self._n_unknowns)
        solve_backward(self.columns, factor.entries, factor.reciprocals, whitened.copy(), solution)
        return solution

    def variances(self, factor: Factor, columns: Floats) -> Floats:
        """bᵀ·C⁻¹·b for each column b."""
        work = np.ascontiguousarray(columns[self.columns.order])
        _forward_all(self.columns, factor.entries, factor.reciprocals, work)
        if self._n_dense:
            last = work[self._n_sparse :].T
            last[:] = blas.dtrsm(
                1.0, self._dense(factor.entries), last, side=1, lower=True, trans_a=1, overwrite_b=True
            )
        return np.einsum("ij,ij->j", work, work)

    def selected_inverse(self, factor: Factor) -> Floats:
        """The entries of C⁻¹ that lie on C's pattern, in its order, at about twice the cost of the factor.

        They are zero for unknowns that are not kept. The recursion is that of Takahashi, Fagan and Chin (1973).
        """
        on_factor, inverse = np.zeros(self.n_entries), np.zeros(self._n_values)
        if self._n_dense:
            self._dense(on_factor)[:] = lapack.dpotri(self._dense(factor.entries), lower=True)[0]
        _invert_long(self.columns, factor.entries, on_factor)
        _invert_short(self.columns, self.steps, factor.entries, on_factor, inverse)
        return inverse

    def _dense(self, entries: Floats) -> Floats:
        return entries[self._dense_start : self.n_entries].reshape(self._n_dense, self._n_dense).T


@kernel
def factorise(columns: Columns, steps: Steps, entries: Floats, reciprocals: Floats) -> float:
    """In place: `entries` comes with the matrix's values at their places. Returns its log determinant, or NaN."""
    n_sparse, n_dense = len(reciprocals), len(columns.order) - len(reciprocals)
    pivots, dense = entries[len(columns.rows) :][:n_sparse], entries[len(columns.rows) + n_sparse :]
    _eliminate_short(columns, steps, entries, pivots, reciprocals)
    _eliminate_long(columns, steps.panel_starts, steps.panels, entries, pivots, dense)
    for column in range(n_sparse):
        reciprocals[column] = 1.0 / math.sqrt(pivots[column])

    log_root, product = 0.0, 1.0
    for column in range(n_sparse):
        product *= reciprocals[column]
        if not 1e-100 < product < 1e100:  # a logarithm for every pivot would cost as much as the rest
            log_root, product = log_root - math.log(product), 1.0
    if n_dense:
        words = np.empty(3, np.int32)
        triangle = words.view(np.uint8)
        triangle[0], words[1] = LOWER, n_dense
        _dpotrf(triangle.ctypes, words[1:].ctypes, dense.ctypes, words[1:].ctypes, words[2:].ctypes)
        for column in range(n_dense):
            log_root += math.nan if words[2] else math.log(dense[column * (n_dense + 1)])
    return 2.0 * (log_root - math.log(product)) if math.isfinite(log_root) else math.nan


@kernel
def _eliminate_short(columns: Columns, steps: Steps, entries: Floats, pivots: Floats, inverses: Floats) -> None:
    owners, targets, lefts, rights = columns.owners, steps.targets, steps.lefts, steps.rights
    undivided = np.empty(min(len(owners), GROUP_ENTRIES + LONGEST_SHORT))
    for group in range(len(steps.group_columns) - 1):
        for column in range(steps.group_columns[group], steps.group_columns[group + 1]):
            inverses[column] = 1.0 / pivots[column]
        first = columns.starts[steps.group_columns[group]]
        for entry in range(first, columns.starts[steps.group_columns[group + 1]]):
            undivided[entry - first] = entries[entry]
            entries[entry] *= inverses[owners[entry]]
        divided = entries[first:]
        for product in range(steps.group_products[group], steps.group_products[group + 1]):
            entries[targets[product]] -= divided[lefts[product]] * undivided[rights[product]]


@vectorised
def _eliminate_long(
    columns: Columns, panel_starts: Ints, panels: Ints, entries: Floats, pivots: Floats, dense: Floats
) -> None:
    """Left-looking: each column gathers what the earlier ones take off it."""
    starts, rows, n_short, size, n_sparse = (
        columns.starts,
        columns.rows,
        columns.n_short,
        len(columns.order),
        len(pivots),
    )
    work = np.zeros(size if len(panels) or n_short < n_sparse else 0)
    for column in range(n_short, size if len(work) else 0):
        for panel in range(panel_starts[column - n_short], panel_starts[column - n_short + 1]):
            first, width, length = panels[panel, 0], panels[panel, 1], panels[panel, 2]
            a = starts[first + 1] - length
            times_a = entries[a] * pivots[first]
            if width == 1:
                for entry in range(a, a + length):
                    work[rows[entry]] -= times_a * entries[entry]
                continue
            b, c = starts[first + 2] - length, starts[first + min(width, 3)] - length
            d = starts[first + width] - length
            times_b = entries[b] * pivots[first + 1]
            times_c = entries[c] * pivots[first + 2] if width > 2 else 0.0
            times_d = entries[d] * pivots[first + 3] if width > 3 else 0.0
            for k in range(length):
                work[rows[a + k]] -= (
                    times_a * entries[a + k]
                    + times_b * entries[b + k]
                    + times_c * entries[c + k]
                    + times_d * entries[d + k]
                )
        if column >= n_sparse:
            line, later = dense[(column - n_sparse) * (size - n_sparse + 1) :], work[column:]
            for row in range(len(later)):
                line[row], later[row] = line[row] + later[row], 0.0
            continue
        pivots[column] += work[column]
        inverse = 1.0 / pivots[column]
        for entry in range(starts[column], starts[column + 1]):
            entries[entry], work[rows[entry]] = (entries[entry] + work[rows[entry]]) * inverse, 0.0


@vectorised
def solve_forward(columns: Columns, entries: Floats, reciprocals: Floats, right_side: Floats, work: Floats) -> float:
    """Returns the squared length of what it leaves in `work`."""
    order, starts, rows, owners, n_short = columns
    for column in range(len(order)):
        work[column] = right_side[order[column]]
    for entry in range(len(owners)):
        work[rows[entry]] -= entries[entry] * work[owners[entry]]
    for column in range(n_short, len(reciprocals)):
        value = work[column]
        for entry in range(starts[column], starts[column + 1]):
            work[rows[entry]] -= entries[entry] * value
    for column in range(len(reciprocals)):
        work[column] *= reciprocals[column]
    dense, last = entries[len(rows) + len(reciprocals) :], work[len(reciprocals) :]
    size, one = np.uint64(len(last)), np.uint64(1)
    for column in range(size):
        last[column] = value = last[column] / dense[column * size + column]
        for row in range(column + one, size):
            last[row] -= dense[column * size + row] * value
    squares = 0.0
    for column in range(len(work)):
        squares += work[column] * work[column]
    return squares


@kernel
def _forward_all(columns: Columns, entries: Floats, reciprocals: Floats, work: Floats) -> None:
    for column in range(len(reciprocals)):
        values = work[column]
        for entry in range(columns.starts[column], columns.starts[column + 1]):
            later, multiple = work[columns.rows[entry]], entries[entry]
            for side in range(len(values)):
                later[side] -= multiple * values[side]
        for side in range(len(values)):
            values[side] *= reciprocals[column]


@vectorised
def solve_backward(columns: Columns, entries: Floats, reciprocals: Floats, work: Floats, solution: Floats) -> None:
    order, starts, rows, owners, n_short = columns
    dense, last = entries[len(rows) + len(reciprocals) :], work[len(reciprocals) :]
    size, one = np.uint64(len(last)), np.uint64(1)
    for back in range(size):
        own, total = size - one - back, 0.0
        for row in range(own + one, size):
            total += dense[own * size + row] * last[row]
        last[own] = (last[own] - total) / dense[own * size + own]
    for column in range(len(reciprocals)):
        work[column] *= reciprocals[column]
    for column in range(len(reciprocals) - 1, n_short - 1, -1):
        total = 0.0
        for entry in range(starts[column], starts[column + 1]):
            total += entries[entry] * work[rows[entry]]
        work[column] -= total
    for before in range(len(owners)):
        latest = np.uint64(len(owners) - 1 - before)
        work[owners[latest]] -= entries[latest] * work[rows[latest]]
    for column in range(len(order)):
        solution[order[column]] = work[column]


@vectorised
def whiten(columns: Columns, entries: Floats, reciprocals: Floats, solution: Floats, work: Floats) -> None:
    """Lᵀ·P·x, the inverse of `solve_backward`."""
    order, starts, rows, owners, n_short = columns
    for column in range(len(order)):
        work[column] = solution[order[column]]
    for entry in range(len(owners)):
        work[owners[entry]] += entries[entry] * work[rows[entry]]
    for column in range(n_short, len(reciprocals)):
        total = 0.0
        for entry in range(starts[column], starts[column + 1]):
            total += entries[entry] * work[rows[entry]]
        work[column] += total
    for column in range(len(reciprocals)):
        work[column] /= reciprocals[column]
    dense, last = entries[len(rows) + len(reciprocals) :], work[len(reciprocals) :]
    size = np.uint64(len(last))
    for own in range(size):
        total = 0.0
        for row in range(own, size):
            total += dense[own * size + row] * last[row]
        last[own] = total


@kernel
def _invert_long(columns: Columns, entries: Floats, inverse: Floats) -> None:
    """Each column of the inverse is minus the later part of the inverse times that column of L."""
    starts, rows, size, n_sparse = columns.starts, columns.rows, len(columns.order), len(columns.starts) - 1
    pivots, diagonal = entries[len(rows) :], inverse[len(rows) :]
    column_of_l, product = np.zeros(size), np.zeros(size)
    for column in range(n_sparse - 1, columns.n_short - 1, -1):
        first, stop = starts[column], starts[column + 1]
        for entry in range(first, stop):
            column_of_l[rows[entry]], product[rows[entry]] = entries[entry], 0.0
        for entry in range(first, stop):
            row, own = rows[entry], entries[entry]
            if row < n_sparse:
                total = diagonal[row] * own
                for link in range(starts[row], starts[row + 1]):
                    product[rows[link]] += inverse[link] * own
                    total += inverse[link] * column_of_l[rows[link]]
            else:
                line = np.uint64(len(rows) + (row - n_sparse) * (size - n_sparse))
                total = inverse[line + row] * own
                for link in range(entry + np.uint32(1), stop):
                    value = inverse[line + rows[link]]
                    product[rows[link]] += value * own
                    total += value * entries[link]
            product[row] += total
        total = 1.0 / pivots[column]
        for entry in range(first, stop):
            inverse[entry], column_of_l[rows[entry]] = -product[rows[entry]], 0.0
            total -= inverse[entry] * entries[entry]
        diagonal[column] = total


@kernel
def _invert_short(columns: Columns, steps: Steps, entries: Floats, inverse: Floats, on_matrix: Floats) -> None:
    """The same, by the factor's own list of products."""
    pivots, diagonal = entries[len(columns.rows) :], inverse[len(columns.rows) :]
    for group in range(len(steps.group_columns) - 2, -1, -1):
        first = columns.starts[steps.group_columns[group]]
        of_l, own = entries[first:], inverse[first:]
        for product in range(steps.group_products[group], steps.group_products[group + 1]):
            left, right, later = steps.lefts[product], steps.rights[product], inverse[steps.targets[product]]
            own[left] -= later * of_l[right]
            own[right] -= later * of_l[left] * (left != right)
        for column in range(steps.group_columns[group], steps.group_columns[group + 1]):
            diagonal[column] = 1.0 / pivots[column]
        for entry in range(first, columns.starts[steps.group_columns[group + 1]]):
            diagonal[columns.owners[entry]] -= inverse[entry] * entries[entry]
    for entry in range(len(steps.places)):
        on_matrix[steps.sources[entry]] = inverse[steps.places[entry]]
