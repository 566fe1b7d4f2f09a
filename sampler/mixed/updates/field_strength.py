"""Effects of a rank trait along the few directions that the strength of each field hides.

Good horses meet good horses. Raising one class of them changes few results, yet given the liabilities it
is all but forbidden, since each event's liabilities fix its field's mean. So the variances and coefficients
that depend on such contrasts mix slowly. This update moves the effects and the events' liabilities
together, along one direction for each variance and coefficient: the one in which that parameter responds.
The directions need only be roughly right. The draw along them is exact.
"""

from __future__ import annotations

from itertools import pairwise

import numpy as np
from numpy.random import Generator
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, cg

from sampler.arrays import Floats, Ints, Sparse
from sampler.mixed.design import Design
from sampler.mixed.effects import indicator
from sampler.mixed.state import State
from sampler.mixed.updates.liabilities import TraitUpdate
from sampler.mixed.updates.ranks import normal_scores

NOMINAL_VARIANCE = 0.2
MOST_COEFFICIENTS = 8


class FieldStrength(TraitUpdate):
    def __init__(self, design: Design, trait: int) -> None:
        super().__init__(design, trait)
        assert self.response.events is not None
        n_records = len(design.records)
        self._events = indicator(self.response.events, self.response.events.max() + 1)
        self._event_means = (self._events / self._events.sum(axis=0)).T.tocsr()
        members = [(index, effect) for index, effect in enumerate(design.effects) if trait in effect.layout.traits]
        members = [(index, effect) for index, effect in members if not effect.layout.concentration]
        own = {index: effect.layout.traits.index(trait) for index, effect in members}
        parts = [effect.layout.slots(np.arange(effect.layout.n_levels), own[index]) for index, effect in members]
        parts.append(design.fixed_slots[design.layout.trait_of_slots()[design.fixed_slots] == trait])
        self._slots, bounds = np.concatenate(parts), np.cumsum([0, *map(len, parts)])
        incidence = design.incidence[trait * n_records : (trait + 1) * n_records][:, self._slots]
        related = [effect.precision for _, effect in members]
        prior_rows = design.prior_rows[:, self._slots]

        # Rows of directions, for each of: the slots, the events' means, the records about those, and the priors.
        self._directions = self._find_directions(incidence, related, prior_rows, bounds)
        along = incidence @ self._directions.T
        self._between = np.ascontiguousarray((self._event_means @ along).T)
        self._within = np.ascontiguousarray(self._centred(along).T)
        self._of_prior = (prior_rows @ self._directions.T).T
        self._of_effects = []
        for (index, _), precision, start, stop in zip(members, related, bounds, bounds[1:], strict=False):
            pulled = np.ascontiguousarray((precision @ self._directions[:, start:stop].T).T)
            self._of_effects.append((index, own[index], pulled, pulled @ self._directions[:, start:stop].T))
        is_even = len(design.responses) == 1 and not design.layout.student_t
        self._products = self._within @ self._within.T if is_even else None

    def _centred(self, values: Floats) -> Floats:
        return values - self._events @ (self._event_means @ values)

    def _find_directions(self, incidence: Sparse, related: list[Sparse], prior_rows: Sparse, bounds: Ints) -> Floats:
        """Solves the mixed model equations with the events absorbed, at nominal variances."""
        size, n_fixed = bounds[-1], bounds[-1] - bounds[-2]
        prior = sparse.block_diag([*related, 1e-6 * sparse.eye_array(n_fixed)], "csr") / NOMINAL_VARIANCE
        prior, transposed = (prior + prior_rows.T @ prior_rows).tocsr(), incidence.T
        equations = LinearOperator(
            (size, size), lambda v: transposed @ self._centred(incidence @ v) + prior @ v, dtype=float
        )
        jacobi = sparse.diags_array(1.0 / (incidence.multiply(incidence).sum(axis=0) + prior.diagonal()))

        def solve(right_side: Floats) -> Floats:
            return cg(equations, right_side, rtol=0.003, maxiter=150, M=jacobi)[0]

        assert self.response.events is not None
        pull = prior @ solve(transposed @ self._centred(normal_scores(self.response.values, self.response.events)))
        positions = np.arange(size)
        sides = [
            np.where((start <= positions) & (positions < stop), pull, 0.0) for start, stop in pairwise(bounds[:-1])
        ]
        sides += [(positions == slot).astype(float) for slot in range(bounds[-2], size)[-MOST_COEFFICIENTS:]]
        found = np.array([solve(side) for side in sides])
        # Made independent of each other, and those that repeat the rest are dropped.
        products = found @ np.array([equations @ direction for direction in found]).T
        lengths = np.sqrt(np.maximum(products.diagonal(), 1e-300))
        sizes, axes = np.linalg.eigh(products / np.outer(lengths, lengths))
        return (axes[:, sizes > 1e-4] / np.sqrt(sizes[sizes > 1e-4])).T @ (found / lengths[:, None])

    def start(self, state: State, rng: Generator) -> None:
        pass

    def __call__(self, state: State, rng: Generator, warmup_step: int) -> None:
        design, (means, precisions) = self.design, self.conditional(state)
        curvature = (self._within * precisions) @ self._within.T if self._products is None else self._products
        slope = self._within @ (precisions * (state.liabilities[self.trait] - means))
        if len(design.prior_targets):
            curvature = curvature + self._of_prior @ self._of_prior.T
            slope += self._of_prior @ (design.prior_targets - design.prior_rows @ state.locations)
        for index, component, pulled, products in self._of_effects:
            precision = np.linalg.inv(state.covariances[index])[component]
            curvature = curvature + precision[component] * products
            slope -= pulled @ design.effects[index].layout.values(state.locations) @ precision
        noise = np.linalg.cholesky(curvature) @ rng.standard_normal(len(slope))
        distances = np.linalg.solve(curvature, slope + noise)

        lifts = self._events @ (distances @ self._between)
        state.locations[self._slots] += distances @ self._directions
        state.liabilities[self.trait] += lifts
        state.fitted[self.trait] += lifts + distances @ self._within
