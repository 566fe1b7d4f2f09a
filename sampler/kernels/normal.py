"""Normal probabilities that keep their relative accuracy in the tails."""

from __future__ import annotations

import math

from sampler.kernels.jit import kernel

ROOT_HALF = math.sqrt(0.5)
LOG_ROOT_TWO_PI = 0.5 * math.log(2.0 * math.pi)


@kernel
def normal_cdf(value: float) -> float:
    return 0.5 * math.erfc(-value * ROOT_HALF)


@kernel
def _log_cdf(value: float) -> float:
    if value > -35.0:
        return math.log(normal_cdf(value))
    return -0.5 * value * value - math.log(-value) - LOG_ROOT_TWO_PI + math.log1p(-1.0 / (value * value))


@kernel
def log_normal_mass(lower: float, upper: float) -> float:
    """The log probability that a standard normal lies between two bounds."""
    if lower > -upper:
        lower, upper = -upper, -lower
    if upper > -35.0:
        return math.log(normal_cdf(upper) - normal_cdf(lower))
    return _log_cdf(upper) + math.log1p(-math.exp(_log_cdf(lower) - _log_cdf(upper)))
