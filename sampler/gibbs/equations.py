"""The mixed model equations of one block, given all effects outside it.

Their left side is linear in the residual and random precision matrices. So its recipe is worked out
once, and assembling it for new variances is one sparse product.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse

from sampler.base.arrays import Floats, Ints, Sparse
from sampler.gibbs.plan import Block
from sampler.gibbs.state import State
from sampler.kernels.jit import kernel
from sampler.kernels.ordering import find_sorted
from sampler.model.design import Design
from sampler.model.layout import Covariances
from sampler.model.spec.mixed import RESIDUAL


class _Drift:
    """A drift's part of the recipe of the priors. Its pattern lasts, and its values follow the time scale."""

    def __init__(self, design: Design, index: int, start: int, stop: int) -> None:
        self._design, self._index, self._span = design, index, slice(start, stop)
        self._latest = design.effects[index].structure
        related, width = self._latest.precision.tocoo(), design.effects[index].layout.width
        kept = [related.row * width + one <= related.col * width + other for one, other in np.ndindex(width, width)]
        self._sources = np.concatenate([np.flatnonzero(own) for own in kept])

    def fill(self, values: Floats, covariances: Covariances) -> None:
        time_scale = covariances[self._design.layout.time_scales[self._index]].item()
        if (structure := self._latest.at(time_scale)) is not self._latest:
            values[self._span], self._latest = gathered(structure.precision.data, self._sources), structure


class Equations:
    """The unknowns are the block's slots of `locations`, followed by its shifts of rank liabilities.

    An effect that has an eigenbasis is there by its coordinates.
    """

    def __init__(self, design: Design, block: Block) -> None:
        self.design, self.effects = design, block.effects
        self.slots, self._shifts = block.slots(design), block.shifts(design)
        self.eigenbases = design.eigenbases(block.effects)
        self._drifting = [index for index in block.effects if index in design.layout.time_scales]
        self.size = len(self.slots) + self._shifts.shape[1]
        # All blocks share the design's incidence. Copies of their own columns would be a little quicker, but large.
        self._by_slot, self._by_event, self._by_shift = design.incidence.T, design.events.T, self._shifts.T

        self._outside = np.delete(np.arange(design.layout.n_locations), self.slots)
        self._outside_prior = design.prior_rows[:, self._outside]
        self.prior_rows = design.prior_rows[:, self.slots]
        self.prior_rows.resize(len(design.prior_targets), self.size)
        self._prior_columns = self.prior_rows.T

        self.upper = sparse.triu(block.pattern(design), format="csr")
        self.upper.sort_indices()
        self._prior_recipe = self._recipe_of_priors()
        self._drifts = [_Drift(design, index, *self._place_in_recipe(index)) for index in self._drifting]
        # With Student-t residuals the weights change at every iteration, and no recipe lasts. The rows are kept.
        self._rows = block.incidence(design) if design.layout.scale.is_sampled else None
        self._recipe_weights: Floats = np.ones((0, 0))
        self._records_recipe = None
        if self._rows is None:
            self._records_recipe = self._recipe_of_records(block.incidence(design), design.root_weights)
        self._last_records: tuple[Floats, Floats] | None = None
        self._last_turned: tuple[Floats, Floats] = np.empty(0), np.empty(0)

    def target(self, state: State) -> Floats:
        """The liabilities less the effects outside the block."""
        if not len(self._outside):
            return state.liabilities.copy()
        outside = state.locations.copy()
        outside[self.slots] = 0.0
        target = (self.design.incidence @ outside).reshape(self.design.shape)
        return np.subtract(state.liabilities, target, out=target)

    def prior_target(self, state: State) -> Floats:
        if not self._outside_prior.nnz:
            return self.design.prior_targets
        return self.design.prior_targets - self._outside_prior @ state.locations[self._outside]

    def set_time_scales(self, covariances: Covariances) -> None:
        """For `left_side` and `traces`, from now on."""
        for drift in self._drifts:
            drift.fill(self._prior_recipe.data, covariances)

    def left_side(self, precisions: Covariances, root_weights: Floats) -> Floats:
        """The values of `upper`, for the precision matrices of the block's effects and of each residual pattern."""
        residual_precisions = precisions[RESIDUAL]
        values = self._prior_recipe @ np.concatenate([*(precisions[index].ravel() for index in self.effects), [1.0]])
        if (recipe := self._recipe_at(root_weights)) is None:
            self._add_weighted_records(values, residual_precisions, root_weights, transposed=False)
            return values
        if self._last_records is None or not np.array_equal(self._last_records[0], residual_precisions):
            self._last_records = residual_precisions, recipe @ residual_precisions.ravel()
        values += self._last_records[1]
        return values

    def traces(self, inverse: Floats, root_weights: Floats) -> list[Floats]:
        """The slope of the left side's log determinant in each precision matrix that `left_side` takes.

        `inverse` holds the left side's inverse at the entries of `upper`. Each result is patterns × width × width.
        """
        counted = 2.0 * inverse
        counted[self.upper.indptr[:-1]] *= 0.5
        widths, n_traits = [self.design.effects[index].layout.width for index in self.effects], self.design.shape[0]
        parts = np.split(self._prior_recipe.T @ counted, np.cumsum(np.square(widths, dtype=int)))
        residual = np.zeros((len(self.design.residual.patterns), n_traits, n_traits))
        if (recipe := self._recipe_at(root_weights)) is None:
            self._add_weighted_records(counted, residual, root_weights, transposed=True)
        else:
            residual[:] = (recipe.T @ counted).reshape(residual.shape)
        halves = [*(part.reshape(1, width, width) for part, width in zip(parts, widths, strict=False)), residual]
        return [0.5 * (half + half.mT) for half in halves]

    def _recipe_at(self, root_weights: Floats) -> Sparse | None:
        """None if it is quicker to add the records one by one. In an eigenbasis it never is."""
        if self._rows is not None and self.eigenbases and not np.array_equal(self._recipe_weights, root_weights):
            self._records_recipe = self._recipe_of_records(self._rows, root_weights)
            self._recipe_weights, self._last_records = root_weights.copy(), None
        return self._records_recipe

    def _add_weighted_records(self, values: Floats, precisions: Floats, root_weights: Floats, transposed: bool) -> None:
        rows, pattern_of = self._rows, self.design.residual.pattern_of
        assert rows is not None
        _add_weighted_records(
            values, self.upper.indptr, self.upper.indices, rows.indptr, rows.indices, rows.data,
            pattern_of, precisions, root_weights, transposed,
        )  # fmt: skip

    def right_side(
        self, target: Floats, prior_target: Floats, residual_precisions: Floats, root_weights: Floats
    ) -> tuple[Floats, float]:
        """The right side, and the target's weighted sum of squares."""
        # A lone precision is left out until after the turn, so that measurements are turned only once.
        lone = residual_precisions.item() if self.eigenbases and residual_precisions.size == 1 else 1.0
        weighed = self.design.residual.weigh(target, root_weights, residual_precisions / lone).ravel()
        right_side = lone * self._turned((self._by_slot @ weighed)[self.slots])
        if self.size > len(self.slots):
            right_side = np.append(right_side, lone * (self._by_shift @ (self._by_event @ weighed)))
        if prior_target.any():
            right_side += self._prior_columns @ prior_target
        return right_side, lone * float(weighed @ target.ravel())

    def _turned(self, by_values: Floats) -> Floats:
        if not self.eigenbases:
            return by_values
        if not np.array_equal(self._last_turned[0], by_values):
            self._last_turned = by_values, self.eigenbases.by_coordinates(by_values)
        return self._last_turned[1]

    def at_state(self, state: State) -> tuple[Floats, Floats]:
        """The left side at the state's variances, and the residual precisions."""
        self.set_time_scales(state.covariances)
        residual = self.design.residual.precisions(state.covariances)
        precisions: Covariances = {index: np.linalg.inv(state.covariances[index]) for index in self.effects}
        return self.left_side(precisions | {RESIDUAL: residual}, state.root_weights), residual

    def current(self, state: State) -> Floats:
        return np.concatenate(
            [self.eigenbases.coordinates(state.locations[self.slots]), np.zeros(self._shifts.shape[1])]
        )

    def as_locations(self, solution: Floats) -> Floats:
        """With zeros outside the block."""
        locations = np.zeros(self.design.layout.n_locations)
        locations[self.slots] = self.eigenbases.values(solution[: len(self.slots)])
        return locations

    def shifts(self, solution: Floats) -> Floats | float:
        if self.size == len(self.slots):
            return 0.0
        return (self.design.events @ (self._shifts @ solution[len(self.slots) :])).reshape(self.design.shape)

    def store(self, state: State, solution: Floats, is_afresh: bool = False) -> None:
        """Single precision will do for a draw that `is_afresh`, since no step on from it can gather its rounding."""
        turn = self.eigenbases.drawn_values if is_afresh else self.eigenbases.values
        state.locations[self.slots] = turn(solution[: len(self.slots)])
        state.fitted = (self.design.incidence @ state.locations).reshape(self.design.shape)
        if self.size > len(self.slots):
            state.liabilities -= self.shifts(solution)

    def symmetric(self) -> Sparse:
        """The whole pattern, with each entry holding the position of its value in `upper`."""
        numbers = np.arange(1, self.upper.nnz + 1, dtype=np.uint32)
        numbered = sparse.csr_array((numbers, self.upper.indices, self.upper.indptr))
        whole = (numbered + sparse.triu(numbered, 1).T).tocsr()
        whole.sort_indices()
        whole.data -= 1
        return whole

    def _recipe(self, parts: list[tuple[Ints, Ints, Floats]]) -> Sparse:
        """A column for each part, which gives its rows, columns and values. What lies below the diagonal is dropped."""
        positions, values = [], []
        for rows, columns, entries in parts:
            upper = (rows <= columns) & (entries != 0)
            rows, columns = rows[upper].astype(np.int64), columns[upper].astype(np.int64)
            positions.append(_locate(self.upper.indptr, self.upper.indices, rows, columns))
            values.append(entries[upper])
        starts = np.cumsum([0, *map(len, values)], dtype=np.int32)
        return sparse.csc_array(
            (np.concatenate(values), np.concatenate(positions), starts), (self.upper.nnz, len(parts))
        )

    def _recipe_of_priors(self) -> Sparse:
        parts, first = [], 0
        for index in self.effects:
            effect = self.design.effects[index]
            related, width = effect.structure.precision.tocoo(), effect.layout.width
            for one, other in np.ndindex(width, width):
                parts.append((first + related.row * width + one, first + related.col * width + other, related.data))
            first += effect.layout.n_levels * width
        constant = (self._prior_columns @ self.prior_rows).tocoo()
        return self._recipe([*parts, (constant.row, constant.col, constant.data)])

    def _place_in_recipe(self, index: int) -> tuple[int, int]:
        """Where an effect's values begin and end."""
        squares = [self.design.effects[own].layout.width ** 2 for own in self.effects[: self.effects.index(index) + 1]]
        return self._prior_recipe.indptr[sum(squares[:-1])], self._prior_recipe.indptr[sum(squares)]

    def _recipe_of_records(self, incidence: Sparse, root_weights: Floats) -> Sparse:
        (n_traits, n_records), residual = self.design.shape, self.design.residual
        if (root_weights != 1.0).any():
            incidence = sparse.diags_array(root_weights.ravel()) @ incidence
        parts = []
        for pattern in range(len(residual.patterns)):
            records = np.flatnonzero(residual.pattern_of == pattern)
            rows = [incidence[trait * n_records + records] for trait in range(n_traits)]
            for one, other in np.ndindex(n_traits, n_traits):
                parts.append(self.eigenbases.entries(rows[one].T @ rows[other]))
        return self._recipe(parts)


@kernel
def gathered(values: Floats, positions: Ints) -> Floats:
    """`values[positions]`, for which numpy would first copy the positions to 64 bits."""
    found = np.empty(len(positions))
    for entry in range(len(positions)):
        found[entry] = values[positions[entry]]
    return found


@kernel
def _locate(indptr: Ints, indices: Ints, rows: Ints, columns: Ints) -> Ints:
    positions = np.empty(len(rows), np.int32)
    for entry in range(len(rows)):
        positions[entry] = find_sorted(indices, indptr[rows[entry]], indptr[rows[entry] + 1], columns[entry])
    return positions


@kernel
def _add_weighted_records(
    values: Floats,
    indptr: Ints,
    indices: Ints,
    row_starts: Ints,
    row_slots: Ints,
    row_values: Floats,
    pattern_of: Ints,
    precisions: Floats,
    root_weights: Floats,
    transposed: bool,
) -> None:
    """Add a linear map of `precisions` to `values`, or its transpose of `values` to `precisions`."""
    n_traits, n_records = root_weights.shape
    for record in range(n_records):
        for trait in range(n_traits):
            for other in range(n_traits):
                weight = root_weights[trait, record] * root_weights[other, record]
                precision = precisions[pattern_of[record], trait, other]
                row, other_row = trait * n_records + record, other * n_records + record
                for entry in range(row_starts[row], row_starts[row + 1]):
                    slot = row_slots[entry]
                    for partner in range(row_starts[other_row], row_starts[other_row + 1]):
                        if row_slots[partner] >= slot:
                            position = find_sorted(indices, indptr[slot], indptr[slot + 1], row_slots[partner])
                            product = weight * row_values[entry] * row_values[partner]
                            if transposed:
                                precisions[pattern_of[record], trait, other] += product * values[position]
                            else:
                                values[position] += product * precision
