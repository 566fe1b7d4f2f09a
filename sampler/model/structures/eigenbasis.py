"""A dense relationship matrix, worked with in its eigenbasis, so that it may be singular.

An effect's values are W·v, where W·Wᵀ is the matrix and the coordinates v are independent. The equations are solved
for v. There are as many coordinates as levels: those of the null directions come first, and have no effect on anything.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from functools import cached_property
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy import sparse

from sampler.base.arrays import Floats, Ints, Sparse

NULL = 1e-8  # an eigenvalue below this share of the mean diagonal is zero, or is rounding's work
TINY = 1e-300


class Spectrum:
    """A matrix's eigenvectors and the roots of its eigenvalues, but for the null ones. Copies of an effect share it."""

    def __init__(self, size: int, build: Callable[[], Floats]) -> None:
        self.size, self._build, self.n_users = size, build, 0
        self._found: tuple[Floats, Floats] | None = None

    @property
    def matrix(self) -> Floats:
        return self._build()

    def take(self) -> tuple[Floats, Floats]:
        """It is bulky, so it is kept only until its last user has it."""
        found = self._found or self._decompose()
        self.n_users -= 1
        self._found = found if self.n_users > 0 else None
        return found

    def inverse_root(self) -> Floats:
        """R, where R·Rᵀ is the matrix's generalised inverse."""
        return np.divide(*self._decompose())

    def _decompose(self) -> tuple[Floats, Floats]:
        sizes, vectors = np.linalg.eigh(self.matrix)  # SciPy's would hold the GIL
        kept = sizes > NULL * sizes.mean()
        return vectors[:, kept], np.sqrt(sizes[kept])


class Eigenbasis:
    """Of an effect's first levels. W is turned so that Wᵀ·diag(n_records)·W is diagonal too.

    Each method takes an array with a row for each of the effect's levels, and leaves the later rows as they are.
    """

    def __init__(self, spectrum: Spectrum, n_records: Ints) -> None:
        self._spectrum, self.size = spectrum, spectrum.size
        self.n_records = n_records[: self.size]
        self.is_turned = bool(np.ptp(self.n_records))
        spectrum.n_users += 1
        self._latest: tuple[Floats, Floats] = np.empty(0), np.empty(0)  # the last values, and their coordinates

    @cached_property
    def _decomposed(self) -> tuple[Floats, Floats]:
        """W, and the transpose of its left inverse. Checking a model does not need them."""
        vectors, roots = self._spectrum.take()
        forth, back = np.multiply(vectors, roots, order="C"), vectors / roots
        if not self.is_turned:
            return forth, back
        turn = np.linalg.eigh((forth.T * self.n_records) @ forth)[1]
        return forth @ turn, back @ turn

    @property
    def vectors(self) -> Floats:
        return self._decomposed[0]

    @property
    def inverse_root(self) -> Floats:
        return self._decomposed[1]

    @property
    def n_null(self) -> int:
        return self.size - self.vectors.shape[1]

    def _spread(self, vectors: Floats, rows: Floats) -> Floats:
        return np.concatenate([vectors @ rows[self.n_null : self.size], rows[self.size :]])

    def _gather(self, vectors: Floats, rows: Floats) -> Floats:
        return np.concatenate([np.zeros_like(rows[: self.n_null]), vectors.T @ rows[: self.size], rows[self.size :]])

    @cached_property
    def _in_single_precision(self) -> tuple[np.ndarray, float]:
        """W over its largest entry, and that entry."""
        largest = max(self.vectors.max(initial=TINY), -self.vectors.min(initial=0.0))
        return np.divide(self.vectors, largest, out=np.empty(self.vectors.shape, np.float32)), largest

    def values(self, coordinates: Floats) -> Floats:
        return self._remembered(self._spread(self.vectors, coordinates), coordinates)

    def drawn_values(self, coordinates: Floats) -> Floats:
        """To the seven digits that a stored draw has. That halves the time, which goes on reading W."""
        (vectors, largest), own = self._in_single_precision, coordinates[self.n_null : self.size]
        units = np.abs(own).max(axis=0, initial=TINY)
        values = vectors @ (own / units).astype(np.float32) * (largest * units)
        return self._remembered(np.concatenate([values, coordinates[self.size :]]), coordinates)

    def _remembered(self, values: Floats, coordinates: Floats) -> Floats:
        self._latest = values.copy(), coordinates.copy()
        self._latest[1][: self.n_null] = 0.0
        return values

    def recalled(self, values: Floats) -> Floats:
        """As `coordinates`, but at no cost for values that have just been worked out.

        The two differ by rounding, so a sweep may use it only after its own draw of the effect: a chain that has
        just been restored recalls nothing.
        """
        latest, coordinates = self._latest
        return coordinates if np.array_equal(latest, values) else self.coordinates(values)

    def coordinates(self, values: Floats) -> Floats:
        return self._gather(self._decomposed[1], values)

    def by_coordinates(self, slopes_in_values: Floats) -> Floats:
        return self._gather(self.vectors, slopes_in_values)

    def by_values(self, slopes_in_coordinates: Floats) -> Floats:
        return self._spread(self._decomposed[1], slopes_in_coordinates)

    def diagonal(self, of_values: Floats) -> Floats:
        """What becomes of the diagonal of a matrix that has nothing else."""
        return self._gather(self.vectors**2, of_values)


class Placed(NamedTuple):
    """An effect's basis within a longer vector, whose entries run level by level from `start`."""

    basis: Eigenbasis
    start: int
    width: int
    is_diagonal: bool = False  # whether the records link no coordinate to another

    @property
    def span(self) -> slice:
        return slice(self.start, self.start + self.basis.size * self.width)

    def unknowns(self, component: int) -> Ints:
        return np.arange(self.span.start + component, self.span.stop, self.width)


class Eigenbases:
    """The change of basis for a vector that holds several effects. With no bases, it changes nothing."""

    def __init__(self, placed: Iterable[Placed]) -> None:
        self.placed = list(placed)

    def __bool__(self) -> bool:
        return bool(self.placed)

    def _each(self, change: Callable[[Eigenbasis, Floats], Floats], vectors: Floats) -> Floats:
        changed = vectors.copy() if self else vectors
        for one in self.placed:
            rows = changed[one.span]
            rows[:] = change(one.basis, rows.reshape(one.basis.size, -1)).reshape(rows.shape)
        return changed

    def values(self, coordinates: Floats) -> Floats:
        return self._each(Eigenbasis.values, coordinates)

    def drawn_values(self, coordinates: Floats) -> Floats:
        return self._each(Eigenbasis.drawn_values, coordinates)

    def recalled(self, values: Floats) -> Floats:
        return self._each(Eigenbasis.recalled, values)

    def coordinates(self, values: Floats) -> Floats:
        return self._each(Eigenbasis.coordinates, values)

    def by_coordinates(self, slopes_in_values: Floats) -> Floats:
        return self._each(Eigenbasis.by_coordinates, slopes_in_values)

    def by_values(self, slopes_in_coordinates: Floats) -> Floats:
        return self._each(Eigenbasis.by_values, slopes_in_coordinates)

    def diagonal(self, of_values: Floats) -> Floats:
        return self._each(Eigenbasis.diagonal, of_values)

    def dense_columns(self, of_values: Sparse) -> Floats:
        """From a row of weights on the values for each sum, to a column of weights on the coordinates."""
        columns = of_values.T.toarray(order="C")
        for one in self.placed:
            for unknowns in map(one.unknowns, range(one.width)):
                columns[unknowns[: one.basis.n_null]] = 0.0
                columns[unknowns[one.basis.n_null :]] = (of_values[:, unknowns] @ one.basis.vectors).T
        return columns

    def pattern(self, linked: Sparse) -> Sparse:
        """What is linked to any level of a basis is linked to all its coordinates."""
        if not self:
            return linked
        groups = np.arange(linked.shape[0])
        for one in self.placed:
            groups[one.span] = one.start
        members = sparse.csr_array((np.ones(len(groups), bool), (np.arange(len(groups)), groups)), linked.shape)
        among = (members.T @ linked @ members).tolil()
        for one in self.placed:
            among[one.start, one.start] = among[one.start, one.start] and not one.is_diagonal
        return members @ among.tocsr() @ members.T

    def entries(self, matrix: Sparse) -> tuple[Ints, Ints, Floats]:
        """The rows, columns and values of the records' part of the equations, in the coordinates."""
        if not self:
            found = matrix.tocoo()
            return found.row, found.col, found.data
        parts = [(one, one.unknowns(component)) for one in self.placed for component in range(one.width)]
        rest = np.delete(np.arange(matrix.shape[0]), np.concatenate([unknowns for _, unknowns in parts]))
        pieces = [(rest[:0], rest[:0], np.empty(0)), *_pieces(matrix.tocsr(), [*parts, (None, rest)])]
        rows, columns, values = (np.concatenate(own, axis=None) for own in zip(*pieces, strict=True))
        return rows, columns, values


def _pieces(matrix: Sparse, parts: list[tuple[Placed | None, Ints]]) -> Iterator[tuple[Ints, Ints, Floats]]:
    for (left, rows), (right, columns) in product(parts, repeat=2):
        if not (piece := matrix[rows][:, columns]).nnz:
            continue
        if left is None and right is None:
            found = piece.tocoo()
            yield rows[found.row], columns[found.col], found.data
        elif left and left is right and left.is_diagonal:
            yield rows, columns, left.basis.diagonal(piece.diagonal())
        else:
            # Of the unknowns outside a basis, only those that the records link to it get a dense row.
            above = slice(None) if left else np.flatnonzero(np.diff(piece.indptr))
            beside = slice(None) if right else np.unique(piece.indices)
            dense = piece[above][:, beside]
            dense = dense @ right.basis.vectors if right else dense
            dense = left.basis.vectors.T @ dense if left else dense
            own_rows = rows[left.basis.n_null :] if left else rows[above]
            own_columns = columns[right.basis.n_null :] if right else columns[beside]
            yield np.repeat(own_rows, len(own_columns)), np.tile(own_columns, len(own_rows)), dense
