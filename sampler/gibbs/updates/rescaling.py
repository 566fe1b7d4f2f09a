"""A liability trait's scale: its liabilities, effects, thresholds and SDs are all multiplied by one factor s.

Records that only order or classify are blind to it, and one-at-a-time updates travel this way slowly. It leaves the
whole posterior p invariant, as a generalised Gibbs step over the group of scalings (Liu and Sabatti 2000):

    p(s) ∝ s^(d − 1) · p(s·x),

where x is the d numbers that are scaled. That is s^a·exp(b·s − c·s²/2) times the covariances' priors. s is proposed
from the first part by ordered overrelaxation (Neal 1998). It is also Nandram and Chen's (1996) step for δ.
"""

from __future__ import annotations

import numpy as np
from numpy.random import Generator

from sampler.base.arrays import Floats, Mask
from sampler.gibbs.state import State, accept
from sampler.kernels.variates import overrelaxed_stretch
from sampler.model.design import Design
from sampler.model.layout import Owner

OVERRELAXATION = 16  # draws to be ranked among. With more, the step is nearer a mirror image


class Rescaling:
    def __init__(self, design: Design, trait: int) -> None:
        self._design, self._trait = design, trait
        own = design.layout.trait_of_slots() == trait
        self._slots = np.flatnonzero(own)
        rows = np.flatnonzero(abs(design.prior_rows) @ own)
        self._prior_rows, self._prior_targets = design.prior_rows[rows], design.prior_targets[rows]

        masks = [np.array(effect.layout.component_traits) == trait for effect in design.effects]
        entering = [(index, mask) for index, mask in enumerate(masks) if mask.any()]
        self._known = [(index, mask) for index, mask in entering if not design.effects[index].layout.estimated]
        self._estimated: list[tuple[Owner, Mask]] = []
        # Everything that stretches adds a power. Terms whose SD stretches with them add only that SD's.
        response, residual = design.responses[trait], design.residual
        count = len(self._slots) + max(response.layout.n_thresholds - 1, 0)
        for index, mask in entering:
            if design.effects[index].layout.estimated:
                self._estimated.append((index, mask))
                count -= mask.sum() * (design.effects[index].structure.n_terms - 1)
        self._is_held = np.ones(len(residual.patterns), bool)
        for owner, span in residual.spans.items():
            if trait in residual.covariances[owner].free_sds:
                self._estimated.append((owner, np.arange(design.shape[0]) == trait))
                count += 1
                self._is_held[span] = False
        self._power, self._n_held = (
            float(count - 1),
            float((residual.counts * self._is_held) @ residual.patterns[:, trait]),
        )

    def start(self, state: State, rng: Generator) -> None:
        pass

    def __call__(self, state: State, rng: Generator, warmup_step: int) -> None:
        design, trait = self._design, self._trait
        scatters = design.residual.scatters(state.liabilities, state.fitted, state.root_weights)
        products = (scatters[:, trait] * design.residual.precisions(state.covariances)[:, trait])[self._is_held].sum(0)
        power, curvature, slope = self.of_effects(state)
        power, curvature, slope = (
            power + self._n_held,
            curvature + products[trait],
            slope + products[trait] - products.sum(),
        )
        factor = overrelaxed_stretch(power, curvature, slope, OVERRELAXATION, rng)
        if accept(self.log_prior_ratio(state, factor), rng):
            self.apply(state, factor)

    def of_effects(self, state: State) -> tuple[float, float, float]:
        """a, c and b, but for the records whose residual variance is 1."""
        design, power, curvature, slope = self._design, self._power, 0.0, 0.0
        if len(self._prior_targets):
            values = self._prior_rows @ state.locations
            curvature, slope = values @ values, values @ self._prior_targets
        for index, mask in self._known:
            scatter, count = design.scatter(index, state.locations, state.covariances, state.labels.get(index))
            products = scatter * np.linalg.inv(state.covariances[index])
            power -= mask.sum() * (design.effects[index].structure.n_terms - count)  # a cluster's levels are one
            curvature, slope = curvature + mask @ products @ mask, slope - mask @ products @ ~mask
        return power, curvature, slope

    def log_prior_ratio(self, state: State, factor: float) -> float:
        """Of the covariance matrices."""
        pairs = ((self._design.covariances[own], state.covariances[own], mask) for own, mask in self._estimated)
        return sum(
            prior.log_prior(stretched(matrix, mask, factor)) - prior.log_prior(matrix) for prior, matrix, mask in pairs
        )

    def apply(self, state: State, factor: float) -> None:
        for owner, mask in self._estimated:
            state.covariances[owner][:] = stretched(state.covariances[owner], mask, factor)
        state.locations[self._slots] *= factor
        for values in (state.liabilities[self._trait], state.fitted[self._trait], state.thresholds[self._trait]):
            values *= factor


def stretched(matrix: Floats, components: Mask, factor: float) -> Floats:
    factors = np.where(components, factor, 1.0)
    return matrix * factors * factors[:, None]
