"""An elimination order for a sparse Cholesky factor, with a forecast of what the factor will cost.

Libraries order a matrix only on their way to factoring it, however long that takes. This one
gives up as soon as the forecast passes a budget, so asking about a hopeless pedigree is cheap.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from sampler.base.arrays import Ints, Sparse
from sampler.kernels.jit import kernel

DENSE_SPEEDUP = 15.0  # LAPACK's multiply-adds in the time of one indirect one
COLUMN_OVERHEAD = 12.0  # a column's square root, division and loop starts, in multiply-adds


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


@kernel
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


@kernel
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
    sizes, free, grouped = np.ones(len(parent), np.int64), np.zeros(len(parent), np.int64), np.empty_like(order)
    for node in order:
        if parent[node] >= 0:
            sizes[parent[node]] += sizes[node]
    free_for_roots = len(order)
    for node in order[::-1]:  # each takes the last free places of its parent's range
        if parent[node] < 0:
            end, free_for_roots = free_for_roots, free_for_roots - sizes[node]
        else:
            end, free[parent[node]] = free[parent[node]], free[parent[node]] - sizes[node]
        grouped[end - 1], free[node] = node, end - 1
    return grouped


@kernel
def _minimum_degree(indptr: Ints, indices: Ints, budget: float) -> tuple[Ints, int, float]:
    size = len(indptr) - 1
    degree, filed_under = np.empty(size, np.int64), np.full(size, -1)
    first, before, after = np.full(size + 1, -1), np.full(size, -1), np.full(size, -1)
    for node in range(size):
        degree[node] = indptr[node + 1] - indptr[node] - 1
        _refile(node, degree[node], filed_under, first, before, after)

    # Edges made by elimination: a set to look them up, and a linked list for each node to walk them.
    fill, fill_target, fill_next, fill_first = {-1}, [0], [0], np.full(size, 0)
    order, neighbours = np.empty(size, np.int64), np.empty(size, np.int64)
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
            if filed_under[fill_target[link]] >= 0:
                neighbours[count] = fill_target[link]
                count += 1
            elif parent[fill_target[link]] < 0:
                parent[fill_target[link]] = node
            link = fill_next[link]
        cost += 0.5 * count * count + 4.0 * count + COLUMN_OVERHEAD
        for one in range(count):
            for other in range(one):
                low, high = min(neighbours[one], neighbours[other]), max(neighbours[one], neighbours[other])
                if find_sorted(indices, indptr[low], indptr[low + 1], high) < 0 and low * size + high not in fill:
                    fill.add(low * size + high)
                    for source, target in ((low, high), (high, low)):
                        fill_target.append(target)
                        fill_next.append(fill_first[source])
                        fill_first[source] = len(fill_target) - 1
                        degree[source] += 1
        for one in range(count):
            degree[neighbours[one]] -= 1
            _refile(neighbours[one], degree[neighbours[one]], filed_under, first, before, after)
            lowest = min(lowest, degree[neighbours[one]])

    n_sparse = done
    order[:done] = _by_subtree(order[:done], parent)
    for node in range(size):
        if filed_under[node] >= 0:
            order[done] = node
            done += 1
    return order, n_sparse, cost
