"""A symmetric sparse matrix as a weighted sum of fixed ones. All are given by their values on one upper triangle."""

from __future__ import annotations

from collections.abc import Iterable
from itertools import pairwise
from typing import NamedTuple, TypeAlias

import numpy as np

from sampler.base.arrays import Floats, Ints, Sparse
from sampler.kernels.jit import kernel, vectorised
from sampler.kernels.ordering import find_sorted

Entries: TypeAlias = tuple[Ints, Ints, Floats]  # rows, columns and values


class Recipe(NamedTuple):
    starts: Ints  # of each part
    positions: Ints  # among the triangle's entries
    amounts: Floats
    n_values: int

    @classmethod
    def of(cls, upper: Sparse, parts: Iterable[Entries]) -> Recipe:
        """What lies below the diagonal is dropped."""
        positions, amounts, pattern = [], [], _pattern(upper)
        for rows, columns, values in parts:
            kept = (rows <= columns) & (values != 0)
            positions.append(_locate(*pattern, rows[kept].astype(np.int64), columns[kept].astype(np.int64)))
            amounts.append(values[kept])
        starts = np.cumsum([0, *map(len, amounts)]).astype(np.uint32)
        return cls(starts, np.concatenate(positions), np.concatenate(amounts, dtype=float), int(upper.nnz))

    def replaced(self, first: int, parts: Recipe) -> Recipe:
        """With these parts in place of as many, from the one numbered `first`."""
        last, sizes = first + len(parts.starts) - 1, np.diff(self.starts, prepend=np.uint32(0))
        start, stop, sizes[first + 1 : last + 1] = self.starts[first], self.starts[last], np.diff(parts.starts)
        positions = np.concatenate([self.positions[:start], parts.positions, self.positions[stop:]])
        amounts = np.concatenate([self.amounts[:start], parts.amounts, self.amounts[stop:]])
        return Recipe(np.cumsum(sizes, dtype=np.uint32), positions, amounts, self.n_values)

    def moved(self, places: Ints, n_values: int, shares_amounts: bool) -> Recipe:
        """With each position at another place. Unless it `shares_amounts`, each part is sorted, for the cache."""
        positions = places[self.positions]
        if shares_amounts:
            return Recipe(self.starts, positions, self.amounts, n_values)
        order = np.concatenate(
            [start + np.argsort(positions[start:stop]) for start, stop in pairwise(self.starts.tolist())]
        )
        return Recipe(self.starts, positions[order], self.amounts[order], n_values)

    def times(self, weights: Floats) -> Floats:
        values = np.zeros(self.n_values)
        add_parts(self, weights, values)
        return values

    def transposed(self, values: Floats) -> Floats:
        return _sum_parts(self.starts, self.positions, self.amounts, values)


class RecordProducts:
    """Rewrites the parts that are sums over records, for new weights. There is one for each pattern and two traits."""

    def __init__(self, recipe: Recipe, first: int, upper: Sparse, incidence: Sparse, pattern_of: Ints) -> None:
        n_traits = incidence.shape[0] // len(pattern_of)
        counts = np.diff(incidence.indptr).reshape(n_traits, -1).sum(axis=0, dtype=np.int64)
        self._recipe, self._span = recipe, slice(recipe.starts[first], recipe.starts[-2])
        self._rows = incidence.indptr.astype(np.uint32), incidence.data
        self._places = np.empty(np.sum(counts * (counts + 1) // 2), np.uint32)
        parts, slots = first + pattern_of.astype(np.int64) * n_traits**2, incidence.indices.astype(np.int64)
        _place_products(self._rows[0], slots, parts, *_pattern(upper), recipe, self._places)

    def weigh(self, root_weights: Floats) -> None:
        self._recipe.amounts[self._span] = 0.0
        _add_products(*self._rows, self._places, root_weights, self._recipe.amounts)


def _pattern(upper: Sparse) -> tuple[Ints, Ints]:
    return upper.indptr.astype(np.int64), upper.indices.astype(np.uint32)


@kernel
def _locate(indptr: Ints, indices: Ints, rows: Ints, columns: Ints) -> Ints:
    positions = np.empty(len(rows), np.uint32)
    for entry in range(len(rows)):
        positions[entry] = find_sorted(indices, indptr[rows[entry]], indptr[rows[entry] + 1], columns[entry])
    return positions


@kernel
def add_parts(recipe: Recipe, weights: Floats, values: Floats) -> None:
    starts, positions, amounts, _ = recipe
    for part in range(len(weights)):
        weight = weights[part]
        for entry in range(starts[part], starts[part + 1]):
            values[positions[entry]] += weight * amounts[entry]


@vectorised
def _sum_parts(starts: Ints, positions: Ints, amounts: Floats, values: Floats) -> Floats:
    sums = np.empty(len(starts) - 1)
    for part in range(len(sums)):
        total = 0.0
        for entry in range(starts[part], starts[part + 1]):
            total += amounts[entry] * values[positions[entry]]
        sums[part] = total
    return sums


@vectorised
def quadratic_forms(recipe: Recipe, rows: Ints, columns: Ints, vector: Floats) -> Floats:
    """Of the first parts, whose entries have these rows and columns. The later ones get 0."""
    starts, _, amounts, _ = recipe
    forms = np.empty(len(starts) - 1)
    for part in range(len(forms)):
        total = 0.0
        for entry in range(starts[part], min(starts[part + 1], np.uint32(len(rows)))):
            row, column = rows[entry], columns[entry]
            total += (1.0 + (row != column)) * amounts[entry] * vector[row] * vector[column]
        forms[part] = total
    return forms


@kernel
def _place_products(
    starts: Ints, slots: Ints, parts: Ints, indptr: Ints, indices: Ints, recipe: Recipe, places: Ints
) -> None:
    n_records, count = len(parts), 0
    n_traits = (len(starts) - 1) // n_records
    for record in range(n_records):
        for trait in range(n_traits):
            row = trait * n_records + record
            for other in range(trait, n_traits):
                other_row = other * n_records + record
                for entry in range(starts[row], starts[row + 1]):
                    for partner in range(entry if other == trait else starts[other_row], starts[other_row + 1]):
                        low, high = min(slots[entry], slots[partner]), max(slots[entry], slots[partner])
                        pair = trait * n_traits + other if low == slots[entry] else other * n_traits + trait
                        first, stop = recipe.starts[parts[record] + pair], recipe.starts[parts[record] + pair + 1]
                        position = find_sorted(indices, indptr[low], indptr[low + 1], high)
                        places[count] = max(find_sorted(recipe.positions, first, stop, position), 0)  # a zero has none
                        count += 1


@kernel
def _add_products(starts: Ints, entries: Floats, places: Ints, root_weights: Floats, amounts: Floats) -> None:
    (n_traits, n_records), count = root_weights.shape, np.uint64(0)
    for record in range(n_records):
        for trait in range(n_traits):
            row = trait * n_records + record
            for other in range(trait, n_traits):
                other_row, weight = (
                    other * n_records + record,
                    root_weights[trait, record] * root_weights[other, record],
                )
                for entry in range(starts[row], starts[row + 1]):
                    own = weight * entries[entry]
                    for partner in range(entry if other == trait else starts[other_row], starts[other_row + 1]):
                        amounts[places[count]] += own * entries[partner]
                        count += np.uint64(1)
