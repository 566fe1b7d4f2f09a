"""The symbolic half of a sparse Cholesky factor: where its entries lie, and the steps that fill them in.

Most of a pedigree's columns have two or three entries. Loops over so few cost far more than their arithmetic, so the
*short* columns come first, and their multiply-adds are written out as one flat list. The *long* ones follow, and last
the *dense* block. Indices are unsigned, which spares numba its test for negative ones.

A factor is one array: the entries below the diagonal, column by column; then the pivots; then the dense block.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse

from sampler.base.arrays import Ints, Sparse
from sampler.kernels.jit import inlined, kernel
from sampler.kernels.ordering import Ordering, find_sorted

LONGEST_SHORT = 12
GROUP_ENTRIES = 2**15  # a group's entries stay in the cache, and 16 bits number them
WIDEST_PANEL = 4


class Columns(NamedTuple):
    order: Ints  # the unknown of each
    starts: Ints  # of all but the dense ones
    rows: Ints
    owners: Ints  # the column of each entry, as far as the short ones go
    n_short: int


class Steps(NamedTuple):
    # The matrix's values, and their places in the factor.
    sources: Ints
    places: Ints
    # Groups of short columns that need nothing from each other. Each product is of two of a group's entries.
    group_columns: Ints
    group_products: Ints
    targets: Ints
    lefts: Ints
    rights: Ints
    # For each later column, the panels of long columns that reach it: a row of first column, width and entries left.
    panel_starts: Ints
    panels: Ints


def analyse(upper: Sparse, ordering: Ordering) -> tuple[Columns, Steps]:
    """Each entry of `upper` holds the position of its value."""
    size, n_sparse, entries = len(ordering.order), ordering.n_sparse, upper.tocoo()
    rows, columns = _below(np.argsort(ordering.order), *entries.coords)
    by_row = sparse.csr_array((np.ones(len(rows), bool), (rows, columns)), shape=upper.shape)
    starts, reached, parents = _row_patterns(_unsigned(by_row.indptr), _unsigned(by_row.indices), n_sparse)
    shuffle, group_columns = _short_first(np.bincount(reached, minlength=n_sparse), parents)

    place, n_short = np.argsort(np.append(shuffle, np.arange(n_sparse, size))), int(group_columns[-1])
    pattern = sparse.csc_array(
        (np.ones(len(reached), bool), (np.repeat(place, np.diff(starts)), place[reached])), shape=(size, n_sparse)
    )
    order = np.append(ordering.order[shuffle], ordering.order[n_sparse:])
    owners = np.repeat(np.arange(n_short), np.diff(pattern.indptr[: n_short + 1]))
    found = Columns(_unsigned(order), _unsigned(pattern.indptr), _unsigned(pattern.indices), _unsigned(owners), n_short)

    places = _places(found, *map(_unsigned, _below(place, rows, columns)))
    by_place, counts = np.argsort(places), np.diff(pattern.indptr[: n_short + 1]).astype(np.int64)
    group_products = np.cumsum(np.append(0, counts * (counts + 1) // 2))[group_columns]
    count = group_products[-1]
    products = np.empty(count, np.uint32), np.empty(count, np.uint16), np.empty(count, np.uint16)
    _list_products(found, group_columns, *products)
    groups = _unsigned(group_columns), group_products.astype(np.uint64)
    return found, Steps(_unsigned(entries.data[by_place]), places[by_place], *groups, *products, *_panels(found))


def _unsigned(array: Ints) -> Ints:
    return array.astype(np.uint32)


def _below(place: Ints, rows: Ints, columns: Ints) -> tuple[Ints, Ints]:
    rows, columns = place[rows], place[columns]
    return np.maximum(rows, columns), np.minimum(rows, columns)


def _short_first(counts: Ints, parents: Ints) -> tuple[Ints, Ints]:
    """Another order of the same elimination, and where each group of short columns starts in it."""
    heights = _heights(counts, parents)
    short = np.flatnonzero(heights >= 0)
    keys = np.cumsum(counts[short] + 1) // GROUP_ENTRIES * len(counts) + heights[short]
    by_key = np.argsort(keys, kind="stable")
    starts = np.flatnonzero(np.diff(keys[by_key], prepend=-1))
    return np.append(short[by_key], np.flatnonzero(heights < 0)), np.append(starts, len(short))


def _panels(columns: Columns) -> tuple[Ints, Ints]:
    """Neighbouring columns with the same rows, such as one animal's traits, update a later column together."""
    starts, rows, first = columns.starts.astype(np.int64), columns.rows, columns.n_short
    long, counts = np.arange(first, len(starts) - 1), np.diff(starts[first:])
    follows = np.flatnonzero(counts[:-1] == counts[1:] + 1)
    is_first = np.ones(len(long), bool)
    is_first[follows + 1] = rows[starts[first + follows]] != first + follows + 1
    is_first = (long - np.maximum.accumulate(long * is_first)) % WIDEST_PANEL == 0
    ends = np.append(long[is_first][1:], len(starts) - 1)[np.cumsum(is_first) - 1]

    entries, own = np.arange(starts[first], starts[-1]), np.repeat(long - first, counts)
    is_inside = rows[entries] < ends[own]
    kept = np.flatnonzero(is_inside | is_first[own])
    kept = kept[np.argsort(rows[entries[kept]], kind="stable")]
    entries, own = entries[kept], own[kept]
    panels = [long[own], np.where(is_inside[kept], 1, ends[own] - long[own]), starts[long[own] + 1] - entries]
    panel_starts = np.searchsorted(rows[entries], np.arange(first, len(columns.order) + 1))
    return _unsigned(panel_starts), _unsigned(np.column_stack(panels))


@kernel
def _row_patterns(indptr: Ints, indices: Ints, n_sparse: int) -> tuple[Ints, Ints, Ints]:
    """For each row of L, its sparse columns: all that its entries reach in the elimination tree. And that tree."""
    size = len(indptr) - 1
    parent, seen_in, starts = np.full(size, -1), np.full(size, -1), np.full(size + 1, 0)
    columns = np.full(0, 0)
    for filling in (False, True):
        if filling:
            columns = np.full(starts[size], 0)
        count = 0
        for row in range(size):
            seen_in[row] = row
            for entry in range(indptr[row], indptr[row + 1]):
                node = np.int64(indices[entry])
                while node < n_sparse and seen_in[node] != row:
                    seen_in[node] = row
                    if filling:
                        columns[count] = node
                    count += 1
                    if parent[node] < 0:
                        parent[node] = row
                    node = parent[node]
            starts[row + 1] = count
    return starts, columns, parent


@kernel
def _heights(counts: Ints, parents: Ints) -> Ints:
    """Each short column's height in the tree, and -1 for the long. Above a long one, all are long."""
    heights = np.full(len(counts), 0)
    for column in range(len(counts)):
        if counts[column] > LONGEST_SHORT:
            heights[column] = -1
        parent = parents[column]
        if 0 <= parent < len(counts) and heights[parent] >= 0:
            heights[parent] = -1 if heights[column] < 0 else max(heights[parent], heights[column] + 1)
    return heights


@inlined
def _place(starts: Ints, rows: Ints, size: int, row: int, column: int) -> int:
    n_sparse = len(starts) - 1
    if column >= n_sparse:
        return len(rows) + n_sparse + (column - n_sparse) * (size - n_sparse) + row - n_sparse
    return len(rows) + column if row == column else find_sorted(rows, starts[column], starts[column + 1], row)


@kernel
def _places(columns: Columns, rows: Ints, owners: Ints) -> Ints:
    places = np.empty(len(rows), np.uint32)
    for entry in range(len(rows)):
        places[entry] = _place(columns.starts, columns.rows, len(columns.order), rows[entry], owners[entry])
    return places


@kernel
def _list_products(columns: Columns, group_columns: Ints, targets: Ints, lefts: Ints, rights: Ints) -> None:
    starts, rows, count = columns.starts, columns.rows, 0
    for group in range(len(group_columns) - 1):
        first = starts[group_columns[group]]
        for right in range(first, starts[group_columns[group + 1]]):
            for left in range(right, starts[columns.owners[right] + 1]):
                targets[count] = _place(starts, rows, len(columns.order), rows[left], rows[right])
                lefts[count], rights[count] = left - first, right - first
                count += 1
