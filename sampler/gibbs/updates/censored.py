"""A censored trait's moves with its censored liabilities integrated out, and then those liabilities.

Where most records are censored, the liabilities are mostly an echo of the parameters that they were drawn from,
and draws given them hardly move. These moves see only what was recorded. The liabilities are out of date from
the first of them until they are redrawn, so nothing else may come between (van Dyk and Park 2008). Together they leave

    p(β, θ, ℓ | rest) = p(β, θ | y, rest) · p(ℓ | β, θ, y, rest)

invariant.
"""

from __future__ import annotations

import numpy as np
from numpy.random import Generator

from sampler.gibbs.state import State
from sampler.gibbs.updates.censored_scales import CensoredScales
from sampler.gibbs.updates.liabilities import Measurements
from sampler.gibbs.updates.one_sided_levels import OneSidedLevels
from sampler.model.design import Design

LEAST_SHARE = 0.4  # of censored records. With fewer, draws given the liabilities mix well enough
HEAVY = 0.7  # a level's censored share, from which integrating out is worth its normal CDFs


class CensoredMeasurements(Measurements):
    def __init__(self, design: Design, trait: int) -> None:
        super().__init__(design, trait)
        is_worthwhile = len(self._censored) >= LEAST_SHARE * self.response.observed.sum()
        is_free = all(
            trait in own.free_variances for own in design.layout.residual_classes.values() if own.shares[trait]
        )
        self._scales = CensoredScales(design, trait) if is_worthwhile and is_free else None
        assert self.response.censored is not None
        self._levels = OneSidedLevels(design, trait, 1.0 * self.response.censored, HEAVY)
        self._values = np.nan_to_num(self.response.values)

    def __call__(self, state: State, rng: Generator, warmup_step: int) -> None:
        if self._scales:
            self._scales(state, rng)
        if self._levels:
            self._levels(state, self._values, rng)
        super().__call__(state, rng, warmup_step)
