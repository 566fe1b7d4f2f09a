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

from sampler.base.arrays import Floats, Ints, Mask
from sampler.gibbs.state import State, accept
from sampler.kernels.covariance import Matrices, log_priors
from sampler.kernels.jit import kernel
from sampler.kernels.rows import Rows
from sampler.kernels.streams import stream_of
from sampler.kernels.variates import overrelaxed_stretch
from sampler.model.design import Design
from sampler.model.layout import Owner

RANKED_DRAWS = 16  # of an overrelaxed step. With more, the step is nearer a mirror image


class Rescaling:
    def __init__(self, design: Design, trait: int) -> None:
        self._design, self._trait = design, trait
        own = design.layout.trait_of_slots() == trait
        self._slots = np.flatnonzero(own).astype(np.uint32)
        rows = np.flatnonzero(abs(design.prior_rows) @ own)
        self._prior_rows, self._prior_targets = Rows(design.prior_rows[rows]), design.prior_targets[rows]

        masks = [np.array(effect.layout.component_traits) == trait for effect in design.effects]
        entering = [(index, mask) for index, mask in enumerate(masks) if mask.any()]
        self._known = [(index, mask) for index, mask in entering if not design.effects[index].layout.estimated]
        estimated: list[tuple[Owner, Mask]] = []
        # Everything that stretches adds a power. Terms whose SD stretches with them add only that SD's.
        response, residual = design.responses[trait], design.residual
        count = len(self._slots) + max(response.layout.n_thresholds - 1, 0)
        for index, mask in entering:
            if design.effects[index].layout.estimated:
                estimated.append((index, mask))
                count -= mask.sum() * (design.effects[index].structure.n_terms - 1)
        self._is_held = np.ones(len(residual.patterns), bool)
        for owner, span in residual.spans.items():
            if trait in residual.covariances[owner].free_sds:
                estimated.append((owner, np.arange(design.shape[0]) == trait))
                count += 1
                self._is_held[span] = False
        self._power, self._n_held = (
            float(count - 1),
            float((residual.counts * self._is_held) @ residual.patterns[:, trait]),
        )
        self._exponents = np.zeros(design.layout.n_dispersion)  # of s, in each entry of the dispersion
        parts = design.layout.split(self._exponents)
        parts.thresholds[trait][:] = 1.0
        for owner, mask in estimated:
            parts.covariances[owner][:] = np.add.outer(1.0 * mask, mask)
        self._matrices = design.priors([owner for owner, _ in estimated])

    def start(self, state: State, rng: Generator) -> None:
        pass

    def __call__(self, state: State, rng: Generator, warmup_step: int) -> None:
        design, trait = self._design, self._trait
        scatters = design.residual.scatters(state.liabilities, state.fitted, state.root_weights)
        own, others = _weighted_sums(scatters, design.residual.precisions(state.covariances), self._is_held, trait)
        power, curvature, slope = self.of_effects(state)
        factor = overrelaxed_stretch(
            power + self._n_held, curvature + own, slope - others, RANKED_DRAWS, stream_of(rng)
        )
        if accept(self.log_prior_ratio(state, factor), rng):
            self.apply(state, factor)

    def of_effects(self, state: State) -> tuple[float, float, float]:
        """a, c and b, but for the records whose residual variance is 1."""
        design, power, curvature, slope = self._design, self._power, 0.0, 0.0
        if len(self._prior_targets):
            values = self._prior_rows @ state.locations
            curvature, slope = values.dot(values), values.dot(self._prior_targets)
        for index, mask in self._known:
            scatter, count = design.scatter(index, state.locations, state.covariances, state.labels.get(index))
            products = scatter * np.linalg.inv(state.covariances[index])
            power -= mask.sum() * (design.effects[index].structure.n_terms - count)  # a cluster's levels are one
            curvature, slope = curvature + mask @ products @ mask, slope - mask @ products @ ~mask
        return power, curvature, slope

    def log_prior_ratio(self, state: State, factor: float) -> float:
        """Of the covariance matrices."""
        return _log_prior_ratio(state.dispersion, self._exponents, self._matrices, factor)

    def apply(self, state: State, factor: float) -> None:
        own = state.liabilities[self._trait], state.fitted[self._trait]
        _multiply(state.dispersion, self._exponents, state.locations, self._slots, *own, factor)


@kernel
def _log_prior_ratio(dispersion: Floats, exponents: Floats, matrices: Matrices, factor: float) -> float:
    scaled = dispersion.copy()
    for entry in range(len(scaled)):
        scaled[entry] *= factor ** exponents[entry]
    return log_priors(scaled, matrices) - log_priors(dispersion, matrices)


@kernel
def _weighted_sums(scatters: Floats, precisions: Floats, is_held: Mask, trait: int) -> tuple[float, float]:
    """Of the trait's residuals with themselves, and with the other traits'."""
    own, others = 0.0, 0.0
    for pattern in range(len(scatters)):
        for other in range(scatters.shape[1] if is_held[pattern] else 0):
            product = scatters[pattern, trait, other] * precisions[pattern, trait, other]
            own, others = own + product * (other == trait), others + product * (other != trait)
    return own, others


@kernel
def _multiply(
    dispersion: Floats,
    exponents: Floats,
    locations: Floats,
    slots: Ints,
    liabilities: Floats,
    fitted: Floats,
    factor: float,
) -> None:
    for entry in range(len(dispersion)):
        dispersion[entry] *= factor ** exponents[entry]
    for slot in slots:
        locations[slot] *= factor
    for record in range(len(fitted)):
        liabilities[record] *= factor
        fitted[record] *= factor


def stretched(matrix: Floats, components: Mask, factor: float) -> Floats:
    factors = np.where(components, factor, 1.0)
    return matrix * factors * factors[:, None]
