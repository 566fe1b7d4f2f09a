"""The mixed model equations of one block, given all effects outside it.

Their left side is linear in the random and residual precision matrices. So its recipe is worked out once, and
assembling it for new variances is one sparse product. `precisions` holds those matrices' entries end to end: each
effect's, then each residual pattern's, and last a 1 for the priors of coefficients.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import cached_property
from itertools import chain

import numpy as np
from scipy import sparse

from sampler.base.arrays import Floats, Ints, Sparse
from sampler.gibbs.plan import Block
from sampler.gibbs.state import State
from sampler.kernels.recipes import Entries, Recipe, RecordProducts
from sampler.model.design import Design
from sampler.model.layout import Covariances, Owner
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
            values[self._span], self._latest = structure.precision.data[self._sources], structure


class Equations:
    """The unknowns are the block's slots of `locations`, followed by its shifts of rank liabilities.

    An effect that has an eigenbasis is there by its coordinates.
    """

    def __init__(self, design: Design, block: Block) -> None:
        self.design, self.effects, self.slots, shifts = design, block.effects, block.slots(design), block.shifts(design)
        self.eigenbases, self._no_shifts = design.eigenbases(block.effects), np.zeros(shifts.shape[1])
        self.size = len(self.slots) + shifts.shape[1]
        self._outside = np.delete(np.arange(design.layout.n_locations), self.slots)
        self._own_slots, self._outside_slots = _as_slice(self.slots), _as_slice(self._outside)
        self._of_outside, self._of_all = design.product(self._outside), design.product(self.slots, shifts)
        self._of_slots = design.product(self.slots) if shifts.shape[1] else self._of_all
        self._of_shifts = design.product(self.slots[:0], shifts)
        self._is_even = not design.layout.scale.is_sampled and design.residual.root_weights is None

        touching = np.flatnonzero(np.diff(design.prior_rows[:, self.slots].indptr))
        prior_rows, self._prior_targets = design.prior_rows[touching], design.prior_targets[touching]
        self._outside_prior, prior_rows = prior_rows[:, self._outside], prior_rows[:, self.slots]
        prior_rows.resize(len(touching), self.size)
        self._prior_columns = prior_rows.T
        self.has_prior_target = bool(self._outside_prior.nnz or self._prior_targets.any())

        widths = [design.effects[index].layout.width for index in self.effects]
        shapes = [*((1, width, width) for width in widths), (len(design.residual.patterns), *design.shape[:1] * 2)]
        bounds = np.cumsum([0, *map(math.prod, shapes)]).tolist()
        owners: list[Owner] = [*self.effects, RESIDUAL]
        self._spans = {owner: (slice(*bounds[i : i + 2]), shapes[i]) for i, owner in enumerate(owners)}
        self.n_precisions = bounds[-1] + 1

        self.upper = sparse.triu(block.pattern(design), format="csr")
        self.upper.sort_indices()
        incidence, constant = block.incidence(design), (self._prior_columns @ prior_rows).tocoo()
        of_records = self._parts_of_records(abs(incidence) if design.layout.scale.is_sampled else incidence)
        self._recipe = Recipe.of(
            self.upper, chain(self._parts_of_priors(), of_records, [(*constant.coords, constant.data)])
        )
        self._drifts = [
            _Drift(design, index, *self._recipe.starts[[bounds[number], bounds[number + 1]]])
            for number, index in enumerate(self.effects)
            if index in design.layout.time_scales
        ]
        # With Student-t residuals the records' part of the recipe changes at every iteration.
        self._rows = incidence if design.layout.scale.is_sampled else None
        self._recipe_weights: Floats = np.ones((0, 0))
        self._last_turned: tuple[Floats, Floats] = np.empty(0), np.empty(0)

    def part(self, precisions: Floats, owner: Owner) -> Floats:
        """A view of an effect's or the residual's, as patterns × width × width."""
        span, shape = self._spans[owner]
        return precisions[span].reshape(shape)

    def precisions(self, covariances: Covariances) -> Floats:
        of_effects = (self.design.covariances[index].inverse(covariances[index]) for index in self.effects)
        return np.concatenate([*of_effects, self.design.residual.precisions(covariances), [1.0]], axis=None)

    def target(self, state: State) -> Floats:
        """The liabilities less the effects outside the block."""
        if not len(self._outside):
            return state.liabilities
        outside = state.locations[self._outside_slots]
        return self._of_outside.add(outside, -1.0, np.empty(state.fitted.shape), state.liabilities)

    def prior_target(self, state: State) -> Floats:
        if not self._outside_prior.nnz:
            return self._prior_targets
        return self._prior_targets - self._outside_prior @ state.locations[self._outside_slots]

    def set_time_scales(self, covariances: Covariances) -> None:
        """For `left_side` and `traces`, from now on."""
        for drift in self._drifts:
            drift.fill(self._recipe.amounts, covariances)

    def left_side(self, precisions: Floats, root_weights: Floats) -> Floats:
        """The values of `upper`."""
        return self.recipe(root_weights).times(precisions)

    def traces(self, inverse: Floats, root_weights: Floats) -> Floats:
        """The slope of the left side's log determinant in each of `precisions`, but not yet made symmetric.

        `inverse` holds the left side's inverse at the entries of `upper`.
        """
        counted = 2.0 * inverse
        counted[self.upper.indptr[:-1]] *= 0.5
        return self.recipe(root_weights).transposed(counted)

    @cached_property
    def prior_entries(self) -> tuple[Ints, Ints]:
        """The rows and columns of the effects' parts of the recipe."""
        positions = self._recipe.positions[: self._recipe.starts[self._spans[RESIDUAL][0].start]]
        rows, columns = (own[positions].astype(np.uint32) for own in self.upper.tocoo().coords)
        return rows, columns

    def recipe(self, root_weights: Floats) -> Recipe:
        if self._rows is None or np.array_equal(self._recipe_weights, root_weights):
            return self._recipe
        self._recipe_weights, first = root_weights.copy(), self._spans[RESIDUAL][0].start
        if self.eigenbases:
            self._recipe = self._recipe.replaced(
                first, Recipe.of(self.upper, self._parts_of_records(self._rows, root_weights))
            )
        else:
            self._products.weigh(root_weights)
        return self._recipe

    @cached_property
    def _products(self) -> RecordProducts:
        first, pattern_of = self._spans[RESIDUAL][0].start, self.design.residual.pattern_of
        return RecordProducts(self._recipe, first, self.upper, self._rows, pattern_of)

    def right_side(
        self, target: Floats, prior_target: Floats, precisions: Floats, root_weights: Floats
    ) -> tuple[Floats, float]:
        """The right side, and the target's weighted sum of squares."""
        # A lone precision is left out until after the turn, so that measurements are turned only once.
        residual = self.part(precisions, RESIDUAL)
        lone = residual.item() if residual.size == 1 else 1.0
        is_plain = self._is_even and residual.size == 1
        weighed = target if is_plain else self.design.residual.weigh(target, root_weights, residual / lone)
        if self.eigenbases:
            right_side = lone * self._turned(self._of_all.transposed(weighed))
        else:
            right_side = self._of_all.transposed(weighed, lone)
        if self.has_prior_target:
            right_side += self._prior_columns @ prior_target
        return right_side, lone * float(np.vdot(weighed, target))

    def _turned(self, by_values: Floats) -> Floats:
        if not np.array_equal(self._last_turned[0], by_values):
            self._last_turned = by_values, self.eigenbases.by_coordinates(by_values)
        return self._last_turned[1]

    def at_state(self, state: State) -> tuple[Floats, Floats]:
        """The left side at the state's variances, and the precisions."""
        self.set_time_scales(state.covariances)
        precisions = self.precisions(state.covariances)
        return self.left_side(precisions, state.root_weights), precisions

    def current(self, state: State) -> Floats:
        values: Floats = state.locations[self._own_slots]
        values = self.eigenbases.coordinates(values) if self.eigenbases else values
        return np.concatenate([values, self._no_shifts])

    def as_locations(self, solution: Floats) -> Floats:
        """With zeros outside the block."""
        locations = np.zeros(self.design.layout.n_locations)
        locations[self.slots] = self.eigenbases.values(solution[: len(self.slots)])
        return locations

    def fitted(self, solution: Floats) -> Floats:
        """What the block's unknowns add to each record."""
        return self._of_all.add(self.eigenbases.values(solution), 1.0, np.empty(self.design.shape))

    def store(self, state: State, target: Floats, solution: Floats, is_afresh: bool = False) -> None:
        """Single precision will do for a draw that `is_afresh`, since no step on from it can gather its rounding."""
        values = solution[: len(self.slots)]
        if self.eigenbases:
            values = self.eigenbases.drawn_values(values) if is_afresh else self.eigenbases.values(values)
        state.locations[self._own_slots] = values
        self._of_slots.add(values, 1.0, state.fitted, *((state.liabilities, target) if len(self._outside) else ()))
        if len(self._no_shifts):
            self._of_shifts.add(solution[len(self.slots) :], -1.0, state.liabilities, state.liabilities)

    def symmetric(self) -> Sparse:
        """The whole pattern, with each entry holding the position of its value in `upper`."""
        numbers = np.arange(1, self.upper.nnz + 1, dtype=np.uint32)
        numbered = sparse.csr_array((numbers, self.upper.indices, self.upper.indptr))
        whole = (numbered + sparse.triu(numbered, 1).T).tocsr()
        whole.sort_indices()
        whole.data -= 1
        return whole

    def _parts_of_priors(self) -> Iterator[Entries]:
        first = 0
        for index in self.effects:
            effect = self.design.effects[index]
            related, width = effect.structure.precision.tocoo(), effect.layout.width
            for one, other in np.ndindex(width, width):
                yield first + related.row * width + one, first + related.col * width + other, related.data
            first += effect.layout.n_levels * width

    def _parts_of_records(self, incidence: Sparse, root_weights: Floats | None = None) -> Iterator[Entries]:
        (n_traits, n_records), residual = self.design.shape, self.design.residual
        root_weights = self.design.root_weights if root_weights is None else root_weights
        if (root_weights != 1.0).any():
            incidence = sparse.diags_array(root_weights.ravel()) @ incidence
        for pattern in range(len(residual.patterns)):
            records = np.flatnonzero(residual.pattern_of == pattern)
            rows = [incidence[trait * n_records + records] for trait in range(n_traits)]
            for one, other in np.ndindex(n_traits, n_traits):
                yield self.eigenbases.entries((rows[one].T @ rows[other]).tocsr().sorted_indices())


def _as_slice(slots: Ints) -> slice | Ints:
    """If they run on without a gap, since a slice needs no copy."""
    return slice(slots[0], slots[-1] + 1) if len(slots) and (np.diff(slots) == 1).all() else slots
