"""An elimination order for a sparse Cholesky factor, with a forecast of what the factor will cost.

Libraries order a matrix only on their way to factoring it, however long that takes. This one
gives up as soon as the forecast passes a budget, so asking about a hopeless pedigree is cheap.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from sampler.base.arrays import Ints, Sparse
from sampler.kernels.jit import inlined, kernel

DENSE_SPEEDUP = 15.0  # LAPACK's multiply-adds in the time of one indirect one
COLUMN_OVERHEAD = 12.0  # a column's square root, division and loop starts, in multiply-adds
SCRAMBLER = 0x2545F4914F6CDD1D


@dataclass(frozen=True)
class Ordering:
    order: Ints
    n_sparse: int  # the columns after these fill in so much that they are factored as one dense block
    cost: float  # of one factorisation, in multiply-adds


def order_within(pattern: Sparse, budget: float) -> Ordering | None:
    """Order a symmetric pattern with a full diagonal by minimum degree. None if factoring would exceed `budget`."""
    pattern = pattern.tocsr()
    pattern.sort_indices()
    order, n_sparse, cost = _minimum_degree(pattern.indptr.astype(np.int64), pattern.indices.astype(np.int32), budget)
    return Ordering(order, n_sparse, cost) if cost <= budget else None


@inlined
def find_sorted(values: Ints, start: int, stop: int, wanted: int) -> int:
    """The position of `wanted` in the sorted values[start:stop], or -1."""
    start, stop = start + 0, stop + 0  # which makes unsigned ones signed
    while start < stop:
        middle = (start + stop) // 2
        if values[middle] == wanted:
            return middle
        if values[middle] < wanted:
            start = middle + 1
        else:
            stop = middle
    return -1


@inlined
def _refile(node: int, degree: int, filed_under: Ints, first: Ints, before: Ints, after: Ints) -> None:
    """Move a node to the doubly linked list of its new degree; -1 takes it off the lists."""
    if filed_under[node] >= 0:
        if before[node] >= 0:
            after[before[node]] = after[node]
        else:
            first[filed_under[node]] = after[node]
        if after[node] >= 0:
            before[after[node]] = before[node]
    filed_under[node] = degree
    if degree >= 0:
        before[node], after[node] = -1, first[degree]
        if first[degree] >= 0:
            before[first[degree]] = node
        first[degree] = node


@kernel
def _by_subtree(order: Ints, parent: Ints) -> Ints:
    """The same elimination with each subtree of its tree kept together, so that the factor works in the cache."""
    sizes, free, grouped = np.full(len(parent), 1), np.full(len(parent), 0), np.full(len(order), 0)
    for node in order:
        if parent[node] >= 0:
            sizes[parent[node]] += sizes[node]
    free_for_roots = len(order)
    for back in range(len(order)):  # each takes the last free places of its parent's range
        node = order[len(order) - 1 - back]
        if parent[node] < 0:
            end, free_for_roots = free_for_roots, free_for_roots - sizes[node]
        else:
            end, free[parent[node]] = free[parent[node]], free[parent[node]] - sizes[node]
        grouped[end - 1], free[node] = node, end - 1
    return grouped


@inlined
def _is_new(edge: int, table: Ints) -> bool:
    """Enters it in a hash table, whose length is a power of two and whose free places hold -1."""
    place = (edge * SCRAMBLER >> 24) & (len(table) - 1)
    while table[place] != edge:
        if table[place] < 0:
            table[place] = edge
            return True
        place = (place + 1) & (len(table) - 1)
    return False


@kernel
def _doubled(table: Ints, links: Ints) -> tuple[Ints, Ints]:
    new_table, new_links = np.full(2 * len(table), -1), np.full(2 * len(links), 0)
    for edge in table:
        if edge >= 0:
            _is_new(edge, new_table)
    for place in range(len(links)):
        new_links[place] = links[place]
    return new_table, new_links


@kernel
def _minimum_degree(indptr: Ints, indices: Ints, budget: float) -> tuple[Ints, int, float]:
    size = len(indptr) - 1
    degree, filed_under = np.full(size, 0), np.full(size, -1)
    first, before, after = np.full(size + 1, -1), np.full(size, -1), np.full(size, -1)
    for node in range(size):
        degree[node] = indptr[node + 1] - indptr[node] - 1
        _refile(node, degree[node], filed_under, first, before, after)

    # Edges made by elimination: a table to look them up, and for each node a linked list of a target and the next link.
    fill, links, n_links, fill_first = np.full(1024, -1), np.full(2048, 0), 2, np.full(size, 0)
    order, neighbours = np.full(size, 0), np.full(size, 0)
    parent, done, lowest, cost = np.full(size, -1), 0, 0, 0.0
    while done < size:
        while first[lowest] < 0:
            lowest += 1
        left = float(size - done)
        as_dense = left**3 / (6.0 * DENSE_SPEEDUP) + 2.5 * left * left + 5000.0
        as_sparse = left * 0.5 * lowest * lowest  # at the least, since degrees mostly grow
        if as_dense < as_sparse or cost + as_sparse > budget:
            cost += min(as_dense, as_sparse)
            break
        node, count = first[lowest], 0
        _refile(node, -1, filed_under, first, before, after)
        order[done] = node
        done += 1
        for entry in range(indptr[node], indptr[node + 1]):
            if filed_under[indices[entry]] >= 0:
                neighbours[count] = indices[entry]
                count += 1
            elif parent[indices[entry]] < 0 and indices[entry] != node:
                parent[indices[entry]] = node
        link = fill_first[node]
        while link:
            if filed_under[links[link]] >= 0:
                neighbours[count] = links[link]
                count += 1
            elif parent[links[link]] < 0:
                parent[links[link]] = node
            link = links[link + 1]
        cost += 0.5 * count * count + 4.0 * count + COLUMN_OVERHEAD
        while n_links + 2 * count * count > len(links):
            fill, links = _doubled(fill, links)
        for one in range(count):
            for other in range(one):
                low, high = min(neighbours[one], neighbours[other]), max(neighbours[one], neighbours[other])
                if find_sorted(indices, indptr[low], indptr[low + 1], high) < 0 and _is_new(low * size + high, fill):
                    for source, target in ((low, high), (high, low)):
                        links[n_links], links[n_links + 1], fill_first[source] = target, fill_first[source], n_links
                        n_links += 2
                        degree[source] += 1
        for one in range(count):
            degree[neighbours[one]] -= 1
            _refile(neighbours[one], degree[neighbours[one]], filed_under, first, before, after)
            lowest = min(lowest, degree[neighbours[one]])

    n_sparse = done
    for place, node in enumerate(_by_subtree(order[:done], parent)):
        order[place] = node
    for node in range(size):
        if filed_under[node] >= 0:
            order[done] = node
            done += 1
    return order, n_sparse, cost
