"""The gradient of an order's log probability in the runners' means, times their variances: their expected residuals.

The recursion of `orders` runs once from the last runner up and once from the winner down. A runner's density
between the two is its liability's posterior.
"""

from __future__ import annotations

import math

import numpy as np

from sampler.base.arrays import Floats, Ints
from sampler.kernels.jit import kernel
from sampler.kernels.orders import add_tier, grid, integrate, log_order_probability, runner_masses

MOST_ORDERED = 500  # the work and the memory grow with its square
NUDGE = 0.02


@kernel
def _climb(means: Floats, sds: Floats, starts: Ints, points: Floats, widths: Floats) -> Floats:
    """For each tier, in proportion to the chance that those before it are in order and all below each point."""
    n_tiers = len(starts) - 1
    below = np.ones((n_tiers, len(points)))
    for tier in range(n_tiers - 1):
        for point in range(len(points)):
            below[tier + 1, point] = below[tier, point] / max(below[tier, -1], 1e-300)
        add_tier(below[tier + 1], means, sds, math.inf, starts[tier], starts[tier + 1], points, widths)
    return below


@kernel
def _event_residuals(means: Floats, sds: Floats, starts: Ints, residuals: Floats) -> None:
    size, n_tiers = len(means), len(starts) - 1
    points, widths = grid(means, sds, math.inf, max((size - starts[1]) // 2, 1))
    below = _climb(means, sds, starts, points, widths)
    above = _climb(points[0] + points[-1] - means[::-1], sds[::-1].copy(), size - starts[::-1], points, widths)
    masses, cdf, last = np.empty(len(points)), np.empty(len(points)), len(points) - 1
    for tier in range(n_tiers):
        over = above[n_tiers - 1 - tier]
        for runner in range(starts[tier], starts[tier + 1]):
            runner_masses(means[runner], sds[runner], math.inf, points, widths, masses)
            moment, total = 0.0, 1e-300
            if starts[tier + 1] - starts[tier] == 1:
                for point in range(len(points)):
                    weight = masses[point] * below[tier, point] * over[last - point]
                    moment, total = moment + weight * (points[point] - means[runner]), total + weight
            elif tier == 0:
                # Given the lowest liability above them, the unplaced are independent truncated normals.
                integrate(masses, cdf)
                for point in range(1, last):
                    weight = below[1, point] * (over[last - point + 1] - over[last - point - 1])
                    if cdf[point] > 0.0:
                        moment -= weight * sds[runner] ** 2 * masses[point] / (widths[point] * cdf[point])
                        total += weight
            else:  # a dead heat is rare enough for finite differences
                nudged, total = means.copy(), 2.0 * NUDGE / sds[runner]
                for sign in (1.0, -1.0):
                    nudged[runner] = means[runner] + sign * NUDGE * sds[runner]
                    moment += sign * max(log_order_probability(nudged, sds, math.inf, starts), -1e6)
            residuals[runner] = moment / total


@kernel
def expected_residuals(means: Floats, sds: Floats, order: Ints, tier_starts: Ints, event_starts: Ints) -> Floats:
    residuals = np.zeros(len(means))
    for event in range(len(event_starts) - 1):
        starts = tier_starts[event_starts[event] : event_starts[event + 1] + 1]
        runners = order[starts[0] : starts[-1]]
        found = np.empty(len(runners))
        _event_residuals(means[runners], sds[runners], starts - starts[0], found)
        for position, record in enumerate(runners):
            residuals[record] = found[position]
    return residuals
