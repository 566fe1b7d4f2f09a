"""What the updates of all trait types share, and the two simplest: plain and censored measurements.

Given the effects and the other traits, a trait's liabilities are independent normals, with means m and SDs s.
A censored one is drawn from its full conditional (Korsgaard et al. 2003),

    p(ℓ | rest) ∝ N(ℓ | m, s²) · 1(ℓ > y).
"""

from __future__ import annotations

import math

import numpy as np
from numpy.random import Generator

from sampler.base.arrays import Floats, Ints
from sampler.gibbs.state import State
from sampler.kernels.jit import kernel
from sampler.kernels.streams import Stream, stream_of
from sampler.kernels.variates import truncated_normal
from sampler.model.design import Design
from sampler.model.spec.mixed import RESIDUAL


class TraitUpdate:
    """Redraws one trait's liabilities, which are independent normals given the effects and the other traits."""

    def __init__(self, design: Design, trait: int) -> None:
        self.design, self.trait, self.response = design, trait, design.responses[trait]
        is_constant = not (design.residual.n_free or design.residual.classes or design.layout.scale.is_sampled)
        self._is_constant = is_constant and len(design.responses) == 1

    def conditional(self, state: State) -> tuple[Floats, Floats]:
        """Their means and precisions, which must not be changed."""
        if self._is_constant:
            return state.fitted[0], self.design.constant_precisions
        return self.design.residual.conditional(
            self.trait, state.liabilities, state.fitted, state.root_weights, state.covariances
        )

    def spread(self, state: State) -> float:
        """The SD of a liability at the state's variances."""
        variance = state.covariances[RESIDUAL][self.trait, self.trait]
        for index, effect in enumerate(self.design.effects):
            matrix = state.covariances[index]
            variance += (matrix.diagonal() * effect.layout.mean_diagonals) @ (
                np.array(effect.layout.component_traits) == self.trait
            )
        return math.sqrt(variance)


class Measurements(TraitUpdate):
    """A measurement is its own liability, unless it is censored: then the liability lies above it."""

    def __init__(self, design: Design, trait: int) -> None:
        super().__init__(design, trait)
        self._censored = np.flatnonzero([] if self.response.censored is None else self.response.censored)
        self._floors = self.response.values[self._censored]

    def start(self, state: State, rng: Generator) -> None:
        state.liabilities[self.trait] = np.nan_to_num(self.response.values)
        if len(self._censored):
            # Left at their bounds, they would make the first variances far too small.
            response, everywhere = self.response, np.ones(len(self.response.values))
            given = response.centre * everywhere, everywhere / response.scale**2
            _redraw_above(state.liabilities[self.trait], *given, self._censored, self._floors, stream_of(rng))

    def __call__(self, state: State, rng: Generator, warmup_step: int) -> None:
        if len(self._censored):
            _redraw_above(
                state.liabilities[self.trait], *self.conditional(state), self._censored, self._floors, stream_of(rng)
            )


@kernel
def _redraw_above(
    liabilities: Floats, means: Floats, precisions: Floats, records: Ints, floors: Floats, stream: Stream
) -> None:
    for position, record in enumerate(records):
        sd = 1.0 / math.sqrt(precisions[record])
        liabilities[record] = truncated_normal(means[record], sd, floors[position], math.inf, stream)
