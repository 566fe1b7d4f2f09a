"""A drift's time scale. It moves with the covariance matrices, and is kept among them as one of 1 × 1."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator
from scipy.special import ndtr

from sampler.base.arrays import Floats
from sampler.base.errors import InputError
from sampler.data.times import show_time
from sampler.model.covariance import Covariance
from sampler.model.spec.mixed import Drift
from sampler.model.spec.priors import LogNormalPrior

SHARE_OF_SPAN = 0.25  # the default prior's median
MOST_LOG = 150.0


@dataclass(frozen=True)
class TimeScale(Covariance):
    """Its one coordinate is its logarithm, and its density is over that."""

    median: float = 1.0
    log_sd: float = 1.0

    @classmethod
    def of(cls, drift: Drift) -> TimeScale:
        given, free, no_pairs = drift.time_scale, np.zeros(1, np.int64), np.empty((0, 2), np.int64)
        if isinstance(given, LogNormalPrior):
            return cls(np.array([given.log_sd]), free, no_pairs, median=given.median, log_sd=given.log_sd)
        assert given
        return cls(np.ones(1), free[:0], no_pairs, known=np.array([[given]]), median=given)

    def log_prior(self, matrix: Floats) -> float:
        log = math.log(matrix[0, 0] / self.median)
        return -0.5 * (log / self.log_sd) ** 2 if abs(log) < MOST_LOG else -math.inf

    def prior_cdf(self, component: int, draws: Floats) -> Floats:
        return ndtr(np.log(draws / self.median) / self.log_sd)

    def nominal(self, share: float) -> Floats:
        return np.array([[self.median]])

    def start(self, least: float, most: float, rng: Generator) -> Floats:
        if self.known is not None:
            return self.known
        return np.array([[self.median * math.exp(min(self.log_sd, 1.0) * rng.uniform(-1.0, 1.0))]])


def with_default_prior(drift: Drift, effect: str, times: Floats, is_date: bool) -> Drift:
    if not (span := float(np.nanmax(times) - np.nanmin(times))):
        only = show_time(float(np.nanmin(times)), is_date)
        message = (
            f"'{drift.column}' is {only} in every record, so '{effect}' has no time in which to drift. "
            "Name a column that varies, or leave `drift` out."
        )
        raise InputError("constant_time", message, f"{effect}.drift")
    prior = drift.time_scale or LogNormalPrior(median=min(max(float(f"{SHARE_OF_SPAN * span:.2g}"), 1e-30), 1e30))
    return drift.model_copy(update={"time_scale": prior})
