"""What a record says of its residual, given its fitted value: the residual itself, or its mean within bounds."""

from __future__ import annotations

import numpy as np

from sampler.base.arrays import Floats
from sampler.gibbs.likelihood import TraitLikelihood, log_normal
from sampler.gibbs.state import State
from sampler.gibbs.updates.ranks import tiers
from sampler.kernels.order_gradient import MOST_ORDERED, expected_residuals
from sampler.model.design import Design


class ExpectedResiduals:
    """Of one trait, as if its residuals were normal and unrelated to the others'. Zero where it is missing."""

    def __init__(self, design: Design, trait: int) -> None:
        self.likelihood, response = TraitLikelihood(design, trait), design.responses[trait]
        self._tiers = None if response.events is None else tiers(response.values, response.events)
        self.is_affordable = self._tiers is None or np.diff(self._tiers[2]).max() <= MOST_ORDERED

    def __call__(self, state: State) -> Floats:
        own = self.likelihood
        fitted, sds = state.fitted[own.trait], np.sqrt(own.design.residual.variances(state.covariances, own.trait))
        if self._tiers:
            return expected_residuals(fitted, sds, *self._tiers)
        observed, residuals = own.response.observed, np.zeros(len(fitted))
        lower, upper = ((bound - fitted[observed]) / sds[observed] for bound in own.bounds(state))
        masses = log_normal(lower, upper)
        truncated = np.exp(log_normal(lower, lower) - masses) - np.exp(log_normal(upper, upper) - masses)
        residuals[observed] = sds[observed] * np.where(lower == upper, lower, truncated)
        return residuals
