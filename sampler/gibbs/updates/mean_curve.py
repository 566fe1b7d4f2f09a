"""The mean of all levels' curves, against the fixed terms and the events that describe the same curve.

The records see only their sum, so neither can move alone. For each degree, a direction d raises every level's
coefficient by 1, and takes what it can off the fixed terms, splines and events. The draw along it, from

    p(t) ∝ p(ℓ + t·the events' shifts | β + t·d, R, w) · p(β + t·d | G),

is normal, and leaves p(β, ℓ | θ, w, y) invariant. d need only be roughly right.
"""

from __future__ import annotations

import math

import numpy as np
from numpy.random import Generator
from scipy import sparse
from scipy.sparse.linalg import lsmr

from sampler.gibbs.state import State
from sampler.gibbs.updates.liabilities import TraitUpdate
from sampler.model.design import Design


class MeanCurve(TraitUpdate):
    def __init__(self, design: Design, index: int, component: int) -> None:
        layout = design.layout.effects[index]
        super().__init__(design, trait := layout.component_traits[component])
        splines = {i: one for i, one in enumerate(design.layout.effects) if one.spline and one.traits == [trait]}
        slots = np.concatenate([design.coefficient_slots(trait), *(np.r_[one.span] for one in splines.values())])
        incidence, events, direction = (
            design.incidence_of(trait),
            design.events_of(trait),
            np.zeros(design.layout.n_locations),
        )
        layout.values(direction)[:, component] = 1.0
        columns = sparse.hstack([incidence[:, slots], events], "csr")
        lengths = np.sqrt(np.maximum(columns.power(2).sum(axis=0), 1e-300))
        taken = lsmr(columns @ sparse.diags_array(1.0 / lengths), incidence @ direction, maxiter=200)[0] / lengths
        direction[slots] = -taken[: len(slots)]

        self._slots = np.flatnonzero(direction)
        self._direction, self._of_prior = direction[self._slots], design.prior_rows @ direction
        self._along, self._shifts = incidence @ direction, events @ taken[len(slots) :]
        self._of_effects = []
        for own, position in [(index, component), *((i, 0) for i in splines)]:
            values = design.layout.effects[own].values(direction)[:, position]
            pulled = design.effects[own].structure.precision_times(values)
            self._of_effects.append((own, position, pulled, pulled @ values))

    def start(self, state: State, rng: Generator) -> None:
        pass

    def __call__(self, state: State, rng: Generator, warmup_step: int) -> None:
        design, (means, precisions), misfit = self.design, self.conditional(state), self._along - self._shifts
        curvature = precisions @ misfit**2 + self._of_prior @ self._of_prior
        slope = (precisions * misfit) @ (state.liabilities[self.trait] - means)
        slope += self._of_prior @ (design.prior_targets - design.prior_rows @ state.locations)
        for index, component, pulled, square in self._of_effects:
            precision = np.linalg.inv(state.covariances[index])[component]
            curvature += precision[component] * square
            slope -= pulled @ design.layout.effects[index].values(state.locations) @ precision
        distance = slope / curvature + rng.standard_normal() / math.sqrt(curvature)
        state.locations[self._slots] += distance * self._direction
        state.fitted[self.trait] += distance * self._along
        state.liabilities[self.trait] += distance * self._shifts
