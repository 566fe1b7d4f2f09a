"""A rank trait's effects and its events' liabilities together, along the directions of `BetweenEvents`.

It leaves p(β, ℓ | θ, w, y) invariant. For directions D, the move is β + D·t and ℓ + M·W·D·t, where M takes each
event's mean, so that no order changes. The translations form a group with Jacobian 1, so t is drawn from

    p(t) ∝ p(ℓ + M·W·D·t | β + D·t, R, w) · p(β + D·t | G),

which is normal. It is a generalised Gibbs step (Liu and Sabatti 2000). The choice of D is new here.
"""

from __future__ import annotations

from itertools import pairwise

import numpy as np
from numpy.random import Generator

from sampler.base.arrays import Floats
from sampler.gibbs.between_events import BetweenEvents
from sampler.gibbs.state import State
from sampler.gibbs.updates.liabilities import TraitUpdate
from sampler.model.design import Design
from sampler.model.structures import Structure


class EventTranslation(TraitUpdate):
    def __init__(self, design: Design, between: BetweenEvents) -> None:
        super().__init__(design, between.trait)
        self._events, self._slots = between.events, between.slots
        # Rows of directions, for each of: the slots, the events' means, the records about those, and the priors.
        self._directions = between.independent_directions()
        self._between = np.empty((len(self._directions), self._events.shape[1]))
        self._within = np.empty((len(self._directions), len(design.records)))
        for row, direction in enumerate(self._directions):
            along = between.incidence @ direction
            self._between[row], self._within[row] = between.event_means @ along, between.centred(along)
        self._of_prior = (between.prior_rows @ self._directions.T).T
        self._of_effects = [
            (index, own, self._directions[:, start:stop])
            for (index, own), (start, stop) in zip(between.components.items(), pairwise(between.bounds), strict=False)
        ]
        self._pulled = {
            index: _pulled(design.effects[index].structure, directions)
            for index, _, directions in self._of_effects
            if index not in design.layout.time_scales
        }
        is_even = len(design.responses) == 1 and not design.layout.scale.is_sampled and design.residual.is_even
        self._products = self._within @ self._within.T if is_even else None

    def start(self, state: State, rng: Generator) -> None:
        pass

    def __call__(self, state: State, rng: Generator, warmup_step: int) -> None:
        design, (means, precisions) = self.design, self.conditional(state)
        curvature = (self._within * precisions) @ self._within.T if self._products is None else self._products
        slope = self._within @ (precisions * (state.liabilities[self.trait] - means))
        if len(design.prior_targets):
            curvature = curvature + self._of_prior @ self._of_prior.T
            slope += self._of_prior @ (design.prior_targets - design.prior_rows @ state.locations)
        for index, component, directions in self._of_effects:
            pulled, products = self._pulled.get(index) or _pulled(
                design.structure(index, state.covariances), directions
            )
            precision = np.linalg.inv(state.covariances[index])[component]
            curvature = curvature + precision[component] * products
            slope -= pulled @ design.effects[index].layout.values(state.locations) @ precision
        noise = np.linalg.cholesky(curvature) @ rng.standard_normal(len(slope))
        distances = np.linalg.solve(curvature, slope + noise)

        shifts = self._events @ (distances @ self._between)
        state.locations[self._slots] += distances @ self._directions
        state.liabilities[self.trait] += shifts
        state.fitted[self.trait] += shifts + distances @ self._within


def _pulled(structure: Structure, directions: Floats) -> tuple[Floats, Floats]:
    """D·K⁻¹, and D·K⁻¹·Dᵀ."""
    pulled = np.ascontiguousarray(structure.precision_times(directions.T).T)
    return pulled, pulled @ directions.T
