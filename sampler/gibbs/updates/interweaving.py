"""An effect's covariance matrix given its standardised levels: the non-centred step (Yu and Meng 2011).

The draw given the levels themselves crawls when the data say little about each one, and sticks near a variance of
zero or a correlation of one. This one is then at its best. It serves the effects that no collapsed block covers.

With u = v·Lᵀ and G = L·Lᵀ, it holds v and leaves invariant

    p(G | v, ℓ) ∝ p(G) · N(ℓ | Z·v·Lᵀ + the other effects, R).

Each component in turn is stretched, and then gains a multiple of each other one. The multiples are proposed from the
likelihood, which is normal in them, and accepted by the prior.
"""

from __future__ import annotations

import math

import numpy as np
from numpy.random import Generator

from sampler.gibbs.state import State, accept
from sampler.kernels.streams import stream_of
from sampler.kernels.variates import stretch_factor
from sampler.model.design import Design


class Interweaving:
    def __init__(self, design: Design, index: int) -> None:
        self._design, self._effect, self._index = design, design.effects[index], index
        layout = self._effect.layout
        self._incidences = [self._effect.incidence(component) for component in range(layout.width)]
        slots = [layout.slots(np.arange(layout.n_levels), component) for component in range(layout.width)]
        self._group_priors = [design.prior_rows[:, own] for own in slots]

    def start(self, state: State, rng: Generator) -> None:
        pass

    def __call__(self, state: State, rng: Generator, warmup_step: int) -> None:
        for component in range(self._effect.layout.width):
            self._remix(state, component, rng)

    def _remix(self, state: State, component: int, rng: Generator) -> None:
        layout, prior, matrix = self._effect.layout, self._effect.covariance, state.covariances[self._index]
        values, trait = layout.values(state.locations), layout.component_traits[component]
        mean, precision = self._design.residual.conditional(
            trait, state.liabilities, state.fitted, state.root_weights, state.covariances
        )
        # The new component is `values @ mix`, and the log-likelihood is mix·pull − mix·products·mix/2.
        parts = self._incidences[component] @ values
        weighted = parts.T * precision
        products = weighted @ parts
        pull = products[component] + weighted @ (state.liabilities[trait] - mean)
        if layout.groups:
            of_groups = self._group_priors[component] @ values
            products += of_groups.T @ of_groups

        identity = np.eye(layout.width)
        mix, original = identity[component], matrix.copy()
        for other in [component, *np.delete(np.arange(layout.width), component)]:
            curvature, transform = products[other, other], identity.copy()
            if other == component:
                transform[component, other] = stretch_factor(
                    float(len(layout.groups)), curvature, pull[other], stream_of(rng)
                )
            else:
                step = (pull[other] - products[other] @ mix + math.sqrt(curvature) * rng.standard_normal()) / curvature
                transform[component] = mix + step * identity[other]
            proposed = transform @ original @ transform.T
            log_ratio = prior.log_prior(proposed) - prior.log_prior(matrix)
            if other != component:  # this move keeps volume among the matrix's entries, not its SDs and correlations
                log_ratio -= (
                    0.5 * layout.width * math.log(proposed[component, component] / matrix[component, component])
                )
            if accept(log_ratio, rng):
                matrix[:], mix = 0.5 * (proposed + proposed.T), transform[component]
        state.fitted[trait] += parts @ (mix - identity[component])
        values[:, component] = values @ mix
