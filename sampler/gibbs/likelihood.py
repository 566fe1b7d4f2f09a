"""The log-likelihood of each unit of data at a stored draw. A unit is one trait of a record, or one event.

Where residuals are correlated, a unit's likelihood is taken given the other traits' liabilities on the same
records. Those are parameters like any other, so leave-one-out's importance ratios stay exact, and no integral
over several traits is needed.
"""

from __future__ import annotations

import math

import numpy as np
from scipy import special

from sampler.base.arrays import Floats, Ints
from sampler.gibbs.state import State
from sampler.gibbs.updates.liabilities import TraitUpdate
from sampler.gibbs.updates.ranks import tiers
from sampler.kernels.jit import kernel
from sampler.kernels.normal import LOG_ROOT_TWO_PI, log_normal_mass
from sampler.kernels.orders import grid_step, log_order_probability
from sampler.model.design import Design

SETTLING_SWEEPS = 10
TINY = 1e-300


def correlated_traits(design: Design) -> list[bool]:
    found = np.zeros(design.shape[0], bool)
    for prior in design.residual.covariances.values():
        found[prior.free_pairs if prior.known is None else (prior.known != 0).sum(axis=1) > 1] = True
    return found.tolist()


class TraitLikelihood(TraitUpdate):
    def __init__(self, design: Design, trait: int) -> None:
        super().__init__(design, trait)
        self._records, self._is_correlated = np.flatnonzero(self.response.observed), correlated_traits(design)[trait]
        self.n_units, self.work = len(self._records), 20.0 * len(self._records)
        if self.response.events is not None:
            self._tiers = tiers(self.response.values, self.response.events)
            sizes, n_tiers = np.diff(self._tiers[1][self._tiers[2]]), np.diff(self._tiers[2])
            self.n_units = len(sizes)
            self.work = sum(15.0 * size / grid_step(int(count)) for size, count in zip(sizes, n_tiers, strict=True))
        self.work *= 10.0 if design.layout.scale.is_sampled else 1.0
        self.work += 10.0 * SETTLING_SWEEPS * len(self._records) * self._is_correlated

    def __call__(self, state: State) -> Floats:
        means, precisions = self.conditional(state)
        sds = np.maximum(precisions, TINY) ** -0.5
        roots = state.root_weights[self.trait] / self.design.root_weights[self.trait]  # Student's alone
        df = float(self.design.layout.scale.dfs(state.of_scale, self.trait))
        if self.response.events is not None:
            # With both t residuals and correlations, the runners' own weights are taken as given too.
            df, sds = (math.inf, sds) if self._is_correlated else (df, sds * roots)
            return np.maximum(_log_event_probabilities(means, sds, df, *self._tiers), math.log(TINY))

        records, fitted = self._records, state.fitted[self.trait, self._records]
        lower, upper = self.bounds(state)
        if df == math.inf:
            means, sds = means[records], sds[records]
            return log_normal((lower - means) / sds, (upper - means) / sds) - np.log(sds) * (lower == upper)
        scales, pulls = (sds * roots)[records], (means[records] - fitted) / sds[records]
        lower, upper = (lower - fitted) / scales, (upper - fitted) / scales
        return _log_student(lower, upper, df, pulls if self._is_correlated else None) - np.log(scales) * (
            lower == upper
        )

    def bounds(self, state: State) -> tuple[Floats, Floats]:
        """Each liability's interval. That of a plain measurement is a point."""
        values = self.response.values[self._records]
        if self.response.layout.is_liability:
            cuts = np.concatenate([[-math.inf], state.thresholds[self.trait], [math.inf]])
            return cuts[values.astype(int)], cuts[values.astype(int) + 1]
        censored = False if self.response.censored is None else self.response.censored[self._records]
        return values, np.where(censored, math.inf, values)


def _log_student(lower: Floats, upper: Floats, df: float, pulls: Floats | None) -> Floats:
    """With its own weight integrated out a residual is t, and noncentral t where other traits pull on it."""
    from scipy import stats  # slow to import

    point, chances = lower == upper, np.empty(len(lower))
    sign = np.where(lower > -upper, -1.0, 1.0)[~point]  # use the nearer tail, where the CDF keeps its digits
    ends = np.array([lower[~point], upper[~point]]) * sign
    if pulls is None:
        chances[point], below = stats.t.pdf(lower[point], df), special.stdtr(df, ends)
    else:
        chances[point] = stats.nct.pdf(lower[point], df, pulls[point])
        below = np.where(np.isinf(ends), ends > 0, np.nan_to_num(special.nctdtr(df, pulls[~point] * sign, ends)))
    chances[~point] = np.abs(below[1] - below[0])
    return np.log(np.fmax(chances, TINY))


@kernel
def log_normal(lower: Floats, upper: Floats) -> Floats:
    """The log probability of each interval, or the log density where it is a point."""
    logs = np.empty(len(lower))
    for unit in range(len(lower)):
        if lower[unit] == upper[unit]:
            logs[unit] = -0.5 * lower[unit] ** 2 - LOG_ROOT_TWO_PI
        else:
            logs[unit] = log_normal_mass(lower[unit], upper[unit])
    return logs


@kernel
def _log_event_probabilities(
    means: Floats, sds: Floats, df: float, order: Ints, tier_starts: Ints, event_starts: Ints
) -> Floats:
    logs = np.empty(len(event_starts) - 1)
    for event in range(len(logs)):
        starts = tier_starts[event_starts[event] : event_starts[event + 1] + 1]
        runners = order[starts[0] : starts[-1]]
        logs[event] = log_order_probability(means[runners], sds[runners], df, starts - starts[0])
    return logs
