"""An effect's SD given its standardised levels: the non-centred step (Yu and Meng 2011).

The draw given the levels themselves crawls when the data say little about each one, and sticks near
zero. This one is then at its best. It serves the effects that no collapsed block covers.
"""

from __future__ import annotations

import numpy as np
from numpy.random import Generator

from sampler.kernels.variates import stretch_factor
from sampler.mixed.design import Design
from sampler.mixed.state import State, accept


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
        layout, prior, matrix = self._effect.layout, self._effect.covariance, state.covariances[self._index]
        values = layout.values(state.locations)
        for component, trait in enumerate(layout.component_traits):
            mean, precision = self._design.residual.conditional(
                trait, state.liabilities, state.fitted, state.root_weights, state.covariances[-1]
            )
            part = self._incidences[component] @ values[:, component]
            weighted = part * precision
            curvature = weighted @ part
            slope = curvature + weighted @ (state.liabilities[trait] - mean)
            if layout.groups:
                curvature += np.sum((self._group_priors[component] @ values[:, component]) ** 2)
            factors = np.ones(layout.width)
            factors[component] = stretch_factor(float(len(layout.groups)), curvature, slope, rng)
            proposed = matrix * np.outer(factors, factors)
            if accept(prior.log_prior(proposed) - prior.log_prior(matrix), rng):
                matrix[:] = proposed
                values[:, component] *= factors[component]
                state.fitted[trait] += (factors[component] - 1.0) * part
