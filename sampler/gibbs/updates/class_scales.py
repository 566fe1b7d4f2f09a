"""Each residual class's SD σ, for ranks and categories. Its liabilities pin σ, though the records say far less of it.

σ becomes σ/t while the liabilities keep their standing. For categories they are integrated out, and drawn again after:

    p(t) ∝ p(σ/t) · t⁻² · Π P(yᵢ | the fitted value, σ/t).

For ranks, an event's liabilities are stretched with σ about its mean fitted value, which changes no order. The
likelihood of t is then normal, and is its proposal (Yu and Meng 2011). That needs each event to lie in one class.

The first class's SD must stay 1. So its move ends by multiplying the whole trait by t, as `Rescaling` does.
"""

from __future__ import annotations

import math

import numpy as np
from numpy.random import Generator

from sampler.base.arrays import Floats
from sampler.gibbs.likelihood import TraitLikelihood, log_normal
from sampler.gibbs.state import State, accept, tuned
from sampler.gibbs.updates.categories import CategoryLiabilities
from sampler.gibbs.updates.liabilities import TraitUpdate
from sampler.gibbs.updates.rescaling import Rescaling, stretched
from sampler.kernels.streams import stream_of
from sampler.kernels.variates import stretch_factor
from sampler.model.design import Design
from sampler.model.effects import varies_within_events


class ClassScales(TraitUpdate):
    def __init__(self, design: Design, trait: int) -> None:
        super().__init__(design, trait)
        self._owners, self._class_of = list(design.residual.spans), design.residual.class_of
        self._counts = np.bincount(self._class_of[self.response.observed], minlength=len(self._owners))
        self._rescaling, self._own = Rescaling(design, trait), np.arange(design.shape[0]) == trait

    def start(self, state: State, rng: Generator) -> None:
        pass

    def _decide(self, state: State, factors: Floats, log_ratios: Floats, rng: Generator) -> tuple[Floats, float]:
        """Each class's t if it is accepted, or else 1, and the factor that the whole trait is still owed."""
        taken, first = np.ones(len(factors)), int(np.flatnonzero(self._counts)[0])
        for number in np.flatnonzero(self._counts)[1:].tolist():
            prior, matrix = self.design.covariances[self._owners[number]], state.covariances[self._owners[number]]
            proposed = stretched(matrix, self._own, 1.0 / factors[number])
            gain = prior.log_prior(proposed) - prior.log_prior(matrix) - 2.0 * math.log(factors[number])
            if accept(log_ratios[number] + gain, rng):
                matrix[:], taken[number] = proposed, factors[number]
        factor, (power, curvature, slope) = factors[first], self._rescaling.of_effects(state)
        gain = power * math.log(factor) + (factor - 1.0) * (slope - 0.5 * curvature * (factor + 1.0))
        if accept(log_ratios[first] + gain + self._rescaling.log_prior_ratio(state, factor), rng):
            taken[first] = factor
        return taken, taken[first]


class _OfRanks(ClassScales):
    def __init__(self, design: Design, trait: int) -> None:
        super().__init__(design, trait)
        self._events = design.events_of(trait)

    def __call__(self, state: State, rng: Generator, warmup_step: int) -> None:
        (means, precisions), events, liabilities = self.conditional(state), self._events, state.liabilities[self.trait]
        centres = events @ ((precisions * state.fitted[self.trait]) @ events / (precisions @ events))
        signals = state.fitted[self.trait] - centres
        curvatures, pulls = (
            np.bincount(self._class_of, self.response.observed * precisions * signals * own, len(self._owners))
            for own in (signals, liabilities - means)
        )
        factors = [
            stretch_factor(0.0, c, c + pull, stream_of(rng)) if c > 0.0 else 1.0
            for c, pull in zip(curvatures, pulls, strict=True)
        ]
        taken, owed = self._decide(state, np.array(factors), np.zeros(len(factors)), rng)
        liabilities[:] = centres + (liabilities - centres) / taken[self._class_of]
        self._rescaling.apply(state, owed)


class _OfCategories(ClassScales):
    def __init__(self, design: Design, trait: int) -> None:
        super().__init__(design, trait)
        self._likelihood, self._liabilities = TraitLikelihood(design, trait), CategoryLiabilities(design, trait)
        self._records, self._key = np.flatnonzero(self.response.observed), f"classes/{trait}"

    def start(self, state: State, rng: Generator) -> None:
        state.tuning[self._key] = math.log(2.0) - 0.5 * np.log(self._counts + 10.0)

    def __call__(self, state: State, rng: Generator, warmup_step: int) -> None:
        log_steps, records, classes = state.tuning[self._key], self._records, self._class_of[self._records]
        means, precisions = (own[records] for own in self.conditional(state))
        fitted, roots = state.fitted[self.trait, records], np.sqrt(precisions)
        lower, upper = (roots * (bound - fitted) for bound in self._likelihood.bounds(state))
        pulls, logs = roots * (means - fitted), np.exp(log_steps) * rng.standard_normal(len(log_steps))
        factors = np.exp(logs)
        gains = log_normal(lower * factors[classes] - pulls, upper * factors[classes] - pulls)
        gains -= log_normal(lower - pulls, upper - pulls)
        taken, owed = self._decide(state, factors, logs + np.bincount(classes, gains, len(logs)), rng)
        self._rescaling.apply(state, owed)
        self._liabilities(state, rng, warmup_step)
        if warmup_step:
            log_steps[:] = [
                min(tuned(own, t != 1.0, 0.44, warmup_step), 1.0) for own, t in zip(log_steps, taken, strict=True)
            ]


def class_scales(design: Design, trait: int) -> list[_OfRanks | _OfCategories]:
    """None unless the trait is a liability whose classes' variances are all estimated, but for the first's."""
    response, present = design.responses[trait], [one for one in design.layout.classes if one.shares[trait]]
    if (
        not response.layout.is_liability
        or len(present) < 2
        or any(trait not in one.free_variances for one in present[1:])
    ):
        return []
    if response.events is None:
        return [_OfCategories(design, trait)]
    return [] if varies_within_events(design.residual.class_of, response.events) else [_OfRanks(design, trait)]
