"""A drift's time scale τ, given its effects. Metropolis steps on log τ, of two kinds, leave invariant

    p(τ | u, G) ∝ p(τ) · |K(τ)|^(−width/2) · exp(−tr(G⁻¹·zᵀz) / 2),    z = root(τ)·u,
    p(τ | z, ℓ) ∝ p(τ) · N(ℓ | Z·root(τ)⁻¹·z + the other effects, R).

The first holds the nodes, and the second their standardised steps (Yu and Meng 2011).
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np
from numpy.random import Generator

from sampler.base.arrays import Floats
from sampler.gibbs.state import State, accept, tuned
from sampler.model.design import Design
from sampler.model.structures.drift import Wandering

TRIES = 2


class TimeScaleSteps:
    def __init__(self, design: Design, index: int) -> None:
        self._design, self._index, self._owner = design, index, design.layout.time_scales[index]
        self._layout, structure = design.effects[index].layout, design.effects[index].structure
        assert isinstance(structure, Wandering)
        self._structure, self._incidence = structure, design.incidence[:, self._layout.span]

    def start(self, state: State, rng: Generator) -> None:
        state.tuning[str(self._owner)] = np.full(2, -1.5)

    def __call__(self, state: State, rng: Generator, warmup_step: int) -> None:
        design, values, time_scale = self._design, self._layout.values(state.locations), state.covariances[self._owner]
        precision, precisions = (
            np.linalg.inv(state.covariances[self._index]),
            design.residual.precisions(state.covariances),
        )

        def given_nodes(structure: Wandering) -> float:
            steps = structure.terms(values)
            return -0.5 * (len(precision) * structure.log_determinant + float(np.sum(steps @ precision * steps)))

        self._walk(state, 0, given_nodes, rng, warmup_step)
        terms = self._structure.at(time_scale.item()).terms(values)

        def fitted(structure: Wandering) -> Floats:
            return state.fitted + (self._incidence @ (structure.values(terms) - values).ravel()).reshape(design.shape)

        def given_steps(structure: Wandering) -> float:
            scatters = design.residual.scatters(state.liabilities, fitted(structure), state.root_weights)
            return -0.5 * float(np.sum(scatters * precisions))

        self._walk(state, 1, given_steps, rng, warmup_step)
        moved = self._structure.at(time_scale.item())
        state.fitted[:], values[:] = fitted(moved), moved.values(terms)

    def _walk(
        self, state: State, kind: int, log_likelihood: Callable[[Wandering], float], rng: Generator, warmup_step: int
    ) -> None:
        prior, log_steps = self._design.covariances[self._owner], state.tuning[str(self._owner)]

        def log_density(time_scale: Floats) -> float:
            return prior.log_prior(time_scale) + log_likelihood(self._structure.at(time_scale.item()))

        time_scale, n_accepted = state.covariances[self._owner], 0
        current = log_density(time_scale)
        for _ in range(TRIES):
            trial = time_scale * math.exp(math.exp(log_steps[kind]) * rng.standard_normal())
            if accept((proposed := log_density(trial)) - current, rng):
                time_scale[:], current, n_accepted = trial, proposed, n_accepted + 1
        if warmup_step:
            log_steps[kind] = min(tuned(log_steps[kind], n_accepted / TRIES, 0.4, warmup_step), 1.5)
