"""Exact draws from one-dimensional distributions, by rejection. No CDF is inverted, so tails cost no accuracy."""

from __future__ import annotations

import math

import numpy as np

from sampler.kernels.jit import inlined, kernel
from sampler.kernels.streams import Stream, exponential, gamma, normal, uniform


@inlined
def _survives(shortfall: float, stream: Stream) -> bool:
    """With probability exp(−shortfall). A NaN does, so that it comes back instead of looping for ever."""
    test = uniform(stream)
    return not (test > 1.0 - shortfall and test > math.exp(-shortfall))


@inlined
def positive_normal(pull: float, precision: float, stream: Stream) -> float:
    """A draw of x > 0 with density proportional to exp(pull·x − precision·x²/2). It keeps its digits when x is tiny."""
    if pull * abs(pull) < 0.16 * precision:
        # The best exponential's mean (Robert 1995), which is also where it fits best.
        peak = (math.sqrt(pull * pull + 4.0 * precision) + pull) * (0.5 / precision)
        if pull * pull > 1e8 * precision:
            peak = -1.0 / pull
        while True:
            proposal = exponential(stream)
            if _survives(0.5 * precision * ((proposal - 1.0) * peak) ** 2, stream):
                return proposal * peak
    mean, sd = pull / precision, 1.0 / math.sqrt(precision)
    while True:
        value = mean + sd * normal(stream)
        if not value < 0.0:
            return value


@inlined
def _bounded_excess(lower: float, width: float, stream: Stream) -> float:
    """How far a standard normal lies above `lower`, if by at most `width`. The interval's middle is not negative."""
    nearest = max(lower, 0.0)
    if width * (nearest + 0.5 * width) > 1.6:
        while True:
            excess = positive_normal(-lower, 1.0, stream)
            if not excess > width:
                return excess
    while True:
        excess = width * uniform(stream)
        value = lower + excess
        if not (value - nearest) * (value + nearest) > 2.0 * exponential(stream):
            return excess


@inlined
def truncated_normal(mean: float, sd: float, lower: float, upper: float, stream: Stream) -> float:
    """A normal draw between two bounds, of which either or both may be infinite."""
    if lower == -math.inf and upper == math.inf:
        return mean + sd * normal(stream)
    if upper == math.inf:
        return lower + sd * positive_normal((mean - lower) / sd, 1.0, stream)
    if lower == -math.inf:
        return upper - sd * positive_normal((upper - mean) / sd, 1.0, stream)
    width = (upper - lower) / sd
    # No branch chooses the side, since the processor could not foresee it.
    excess = sd * _bounded_excess(max(lower - mean, mean - upper) / sd, width, stream)
    return min(max(lower + excess if lower + upper >= 2.0 * mean else upper - excess, lower), upper)


@kernel
def stretch_factor(power: float, curvature: float, slope: float, stream: Stream) -> float:
    """A draw of x > 0 with density proportional to x^power · exp(slope·x − curvature·x²/2).

    It is the conditional of any factor that stretches `power` + 1 normal quantities at once.
    The envelope keeps whichever of the two terms bends more at the mode, and the other's tangent.
    """
    if power == 0.0:
        return positive_normal(slope, curvature, stream)
    root = math.sqrt(slope * slope + 4.0 * curvature * power)
    mode = (slope + root) / (2.0 * curvature) if slope > 0.0 else 2.0 * power / (root - slope)
    while True:
        if curvature * mode * mode > power:
            ratio = 1.0 + normal(stream) / (mode * math.sqrt(curvature))
            shortfall = math.inf if ratio <= 0.0 else power * (ratio - 1.0 - math.log(ratio))
        else:
            ratio = gamma(power + 1.0, stream) / power
            shortfall = 0.5 * curvature * (mode * (ratio - 1.0)) ** 2
        if not shortfall > exponential(stream):
            return mode * ratio


@kernel
def overrelaxed_stretch(power: float, curvature: float, slope: float, n_draws: int, stream: Stream) -> float:
    """The same, from the far side of the distribution: among `n_draws` others, the rank that mirrors that of 1.

    It is Neal's (1998) ordered overrelaxation, and is reversible like a plain draw.
    """
    factors, n_above = np.ones(n_draws + 1), 0
    for draw in range(n_draws):
        factor, place = stretch_factor(power, curvature, slope, stream), draw + 1
        n_above += factor > 1.0
        while place and factors[place - 1] > factor:
            factors[place], place = factors[place - 1], place - 1
        factors[place] = factor
    return factors[n_above]
