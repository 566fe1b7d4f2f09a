"""Products with an incidence matrix, at a few times the speed of a general sparse one.

A record has at most one entry for each term, or a few. So the matrix is a sum of *layers*, each of which gives every
record a *cell*, a weight, or both. Terms that follow from one another share a layer, as a horse's genetic and permanent
effects do. Cells are numbered as the records meet them, so a pass stays in the cache however the levels are named.
"""

from __future__ import annotations

from collections.abc import Iterator
from itertools import count
from typing import NamedTuple

import numpy as np
from scipy import sparse

from sampler.base.arrays import Floats, Ints, Sparse
from sampler.kernels.jit import kernel, vectorised

CHUNK = 2048  # records that all layers work on before the next are read
LEAST_RECORDS_TO_SHARE = 4  # for each cell. With fewer, a further link costs more than a further layer


class Product(NamedTuple):
    """Some layers, and the links from their cells to the unknowns."""

    cells: Ints  # rows × records
    weights: Floats
    layers: Ints  # for each: its trait, its row of `cells` and of `weights` or -1, and its first cell
    link_cells: Ints
    link_unknowns: Ints
    link_weights: Floats
    n_cells: int
    n_unknowns: int

    def add_to(self, records: Floats, unknowns: Floats, factor: float = 1.0) -> None:
        """records += factor · W·unknowns, where `records` is traits × records."""
        add_product(self, unknowns, factor, np.zeros(self.n_cells), records)

    def transposed(self, records: Floats, factor: float = 1.0) -> Floats:
        """factor · Wᵀ·records."""
        unknowns = np.zeros(self.n_unknowns)
        _add_transposed(self, records, factor, np.zeros(self.n_cells), unknowns)
        return unknowns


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
        joined = sparse.vstack([sparse.csr_array((0, mapping.shape[1])), *(links[number] for number in used)]).tocoo()
        layers = np.ascontiguousarray(np.column_stack([self._layers[used], firsts[:-1]]))
        cells, unknowns = (own.astype(np.uint32) for own in joined.coords)
        return Product(self._cells, self._weights, layers, cells, unknowns, joined.data, *map(int, joined.shape))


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
def add_product(product: Product, unknowns: Floats, factor: float, totals: Floats, records: Floats) -> None:
    all_cells, all_weights, layers, link_cells, link_unknowns, link_weights, _, _ = product
    for link in range(len(link_cells)):
        totals[link_cells[link]] += factor * link_weights[link] * unknowns[link_unknowns[link]]
    for start in range(0, records.shape[1], CHUNK):
        for layer in range(len(layers)):
            own, of_cells = records[layers[layer, 0]][start : start + CHUNK], totals[layers[layer, 3] :]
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
def _add_transposed(product: Product, records: Floats, factor: float, totals: Floats, unknowns: Floats) -> None:
    all_cells, all_weights, layers, link_cells, link_unknowns, link_weights, _, _ = product
    for start in range(0, records.shape[1], CHUNK):
        for layer in range(len(layers)):
            own, of_cells = records[layers[layer, 0]][start : start + CHUNK], totals[layers[layer, 3] :]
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
    for link in range(len(link_cells)):
        unknowns[link_unknowns[link]] += factor * link_weights[link] * totals[link_cells[link]]
