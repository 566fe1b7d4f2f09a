"""Products with an incidence matrix, at a few times the speed of a general sparse one.

A record has at most one entry for each term, or a few. So the matrix is a sum of *layers*, each of which gives every
record a *cell*, a weight, or both. Terms that follow from one another share a layer, as a horse's genetic and permanent
effects do. Cells are numbered as the records meet them, so a pass stays in the cache however the levels are named.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import reduce
from itertools import count
from operator import iadd
from typing import NamedTuple

import numpy as np
from scipy import sparse

from sampler.base.arrays import Floats, Ints, Sparse
from sampler.kernels.jit import kernel, vectorised
from sampler.kernels.rows import add_product
from sampler.kernels.threads import each, spans

CHUNK = 2048  # records that all layers work on before the next are read
LEAST_RECORDS_TO_SHARE = 4  # for each cell. With fewer, a further link costs more than a further layer
NOTHING = np.empty((0, 0))


class Product:
    """Some layers, and the links from their cells to the unknowns. Arrays of records are traits × records."""

    def __init__(self, cells: Ints, weights: Floats, layers: Ints, links: Sparse) -> None:
        """`layers` has a row for each: its trait, its row of `cells` and of `weights` or -1, and its first cell."""
        self._layers, (self._n_cells, self._n_unknowns), entries = (cells, weights, layers), links.shape, links.tocoo()
        self._links = entries.row.astype(np.uint32), entries.col.astype(np.uint32), entries.data.astype(float)
        self._spans = spans(cells.shape[1])

    def add(
        self, unknowns: Floats, factor: float, result: Floats, onto: Floats = NOTHING, less: Floats = NOTHING
    ) -> Floats:
        """result = onto − less + factor · W·unknowns. It may be `onto` itself."""
        of_cells, layers = np.zeros(self._n_cells), self._layers
        add_product(*self._links, unknowns, factor, of_cells)
        each(lambda span: _add_cells(*layers, of_cells, onto, less, result, *span), self._spans)
        return result

    def transposed(self, records: Floats, factor: float = 1.0) -> Floats:
        """factor · Wᵀ·records."""
        (cells, unknowns, weights), found = self._links, np.zeros(self._n_unknowns)
        totals = each(lambda span: _sum_cells(*self._layers, records, self._n_cells, *span), self._spans)
        add_product(unknowns, cells, weights, reduce(iadd, totals), factor, found)
        return found


class _Layer(NamedTuple):
    trait: int
    cells: Ints
    weights: Floats | None
    columns: list[Ints]  # for each of its terms, each cell's column or -1


class Incidence:
    """Of matrices side by side, each (traits · records) × columns. `terms` says which term each column belongs to."""

    def __init__(self, matrices: list[tuple[Sparse, Ints]], n_traits: int) -> None:
        n_records = matrices[0][0].shape[0] // n_traits
        layers = [one for trait in range(n_traits) for one in _shared(list(_layers(matrices, trait, n_records)))]
        has_cells = np.array([len(one.columns[0]) > 1 or one.weights is None for one in layers], bool)
        weights = [one.weights for one in layers if one.weights is not None]
        self._cells = np.array([one.cells for one, has in zip(layers, has_cells, strict=True) if has], np.uint32)
        self._cells, self._weights = self._cells.reshape(-1, n_records), np.array(weights).reshape(-1, n_records)
        has_weights = np.array([one.weights is not None for one in layers], bool)
        rows = [np.where(has, np.cumsum(has) - 1, -1) for has in (has_cells, has_weights)]
        self._layers = np.column_stack([np.array([one.trait for one in layers], np.int64), *rows])
        self._n_columns = sum(len(terms) for _, terms in matrices)
        self._links = [self._linked(one.columns) for one in layers]

    def _linked(self, columns: list[Ints]) -> Sparse:
        table = np.column_stack(columns)
        cells, _ = present = np.nonzero(table >= 0)
        return sparse.csr_array((np.ones(len(cells)), (cells, table[present])), shape=(len(table), self._n_columns))

    def times(self, mapping: Sparse) -> Product:
        """The matrices times `mapping`, which is their columns × the unknowns."""
        links = [own @ mapping for own in self._links]
        used = [number for number, own in enumerate(links) if own.nnz]
        firsts = np.cumsum([0, *(links[number].shape[0] for number in used)])
        joined = sparse.vstack([sparse.csr_array((0, mapping.shape[1])), *(links[number] for number in used)])
        layers = np.ascontiguousarray(np.column_stack([self._layers[used], firsts[:-1]]))
        return Product(self._cells, self._weights, layers, joined)


def _layers(matrices: list[tuple[Sparse, Ints]], trait: int, n_records: int) -> Iterator[_Layer]:
    first = 0
    for matrix, terms in matrices:
        starts = matrix.indptr[trait * n_records : (trait + 1) * n_records + 1].astype(np.int64)
        indices, terms = matrix.indices.astype(np.int32, copy=False), terms.astype(np.int64)
        is_used = np.zeros(len(terms), bool)
        is_used[indices[starts[0] : starts[-1]]] = True
        for term in np.unique(terms[is_used]).tolist():
            for rank in count():
                cells, weights, columns = (
                    np.empty(n_records, np.uint32),
                    np.empty(n_records),
                    np.empty(len(terms) + 1, int),
                )
                n_cells, is_last = _pick(starts, indices, matrix.data, terms == term, rank, cells, weights, columns)
                columns = np.where(columns[:n_cells] < 0, -1, first + columns[:n_cells])
                if (weights == (columns >= 0)[cells]).all():
                    yield _Layer(trait, cells, None, [columns])
                else:  # a covariate needs no cells: a record that lacks it has a weight of 0
                    is_lone = np.count_nonzero(columns >= 0) == 1
                    yield _Layer(trait, cells, weights, [columns[columns >= 0] if is_lone else columns])
                if is_last:
                    break
        first += len(terms)


def _shared(layers: list[_Layer]) -> list[_Layer]:
    kept: list[_Layer] = []
    for layer in sorted(layers, key=lambda one: -len(one.columns[0])):
        for finer in kept if layer.weights is None else []:
            if finer.weights is None and len(finer.columns[0]) * LEAST_RECORDS_TO_SHARE <= len(finer.cells):
                coarse = np.empty(len(finer.columns[0]), np.uint32)
                coarse[finer.cells] = layer.cells
                if np.array_equal(coarse[finer.cells], layer.cells):
                    finer.columns.append(layer.columns[0][coarse])
                    break
        else:
            kept.append(layer)
    return kept


@kernel
def _pick(
    starts: Ints, indices: Ints, data: Floats, is_own: Ints, rank: int, cells: Ints, weights: Floats, columns: Ints
) -> tuple[int, bool]:
    """Each record's entry of this rank among a term's. Returns the number of cells, and whether none has more."""
    cell_of, n_cells, is_last = np.full(len(is_own) + 1, -1), 0, True
    for record in range(len(cells)):
        column, weights[record], n_seen = -1, 0.0, 0
        for entry in range(starts[record], starts[record + 1]):
            if is_own[indices[entry]]:
                if n_seen == rank:
                    column, weights[record] = indices[entry], data[entry]
                n_seen += 1
        is_last &= n_seen <= rank + 1
        if cell_of[column] < 0:
            cell_of[column], columns[n_cells] = n_cells, column
            n_cells += 1
        cells[record] = cell_of[column]
    return n_cells, is_last


@vectorised
def _add_cells(
    all_cells: Ints,
    all_weights: Floats,
    layers: Ints,
    totals: Floats,
    onto: Floats,
    less: Floats,
    records: Floats,
    first: int,
    last: int,
) -> None:
    for start in range(first, last, CHUNK):
        stop = min(start + CHUNK, last)
        for trait in range(len(records)):
            own = records[trait][start:stop]
            if not len(onto):
                own.fill(0.0)
            elif len(less):
                plus, minus = onto[trait][start:], less[trait][start:]
                for record in range(len(own)):
                    own[record] = plus[record] - minus[record]
            elif onto.ctypes.data != records.ctypes.data:
                plus = onto[trait][start:]
                for record in range(len(own)):
                    own[record] = plus[record]
        for layer in range(len(layers)):
            own, of_cells = records[layers[layer, 0]][start:stop], totals[layers[layer, 3] :]
            if layers[layer, 1] < 0:
                weights, value = all_weights[layers[layer, 2]][start:], of_cells[0]
                for record in range(len(own)):
                    own[record] += weights[record] * value
            elif layers[layer, 2] < 0:
                cells = all_cells[layers[layer, 1]][start:]
                for record in range(len(own)):
                    own[record] += of_cells[cells[record]]
            else:
                cells, weights = all_cells[layers[layer, 1]][start:], all_weights[layers[layer, 2]][start:]
                for record in range(len(own)):
                    own[record] += weights[record] * of_cells[cells[record]]


@vectorised
def _sum_cells(
    all_cells: Ints, all_weights: Floats, layers: Ints, records: Floats, n_cells: int, first: int, last: int
) -> Floats:
    totals = np.zeros(n_cells)
    for start in range(first, last, CHUNK):
        for layer in range(len(layers)):
            own, of_cells = records[layers[layer, 0]][start : min(start + CHUNK, last)], totals[layers[layer, 3] :]
            if layers[layer, 1] < 0:
                weights, total = all_weights[layers[layer, 2]][start:], 0.0
                for record in range(len(own)):
                    total += weights[record] * own[record]
                of_cells[0] += total
            elif layers[layer, 2] < 0:
                # Four places at once, since each sum in a run of one cell must wait for the one before.
                cells, quarter = all_cells[layers[layer, 1]][start:], len(own) // 4
                for record in range(quarter):
                    for part in range(4):
                        place = np.uint64(record + part * quarter)
                        of_cells[cells[place]] += own[place]
                for record in range(4 * quarter, len(own)):
                    of_cells[cells[record]] += own[record]
            else:
                cells, weights = all_cells[layers[layer, 1]][start:], all_weights[layers[layer, 2]][start:]
                for record in range(len(own)):
                    of_cells[cells[record]] += weights[record] * own[record]
    return totals
