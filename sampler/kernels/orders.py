"""The probability of a finishing order, and of each runner's places.

Counting simulated races finds nothing among the 9·10¹⁰ orders of 14 runners. But an order is a chain of
one-dimensional integrals: F(x), the chance that the runners so far are in order and all below x, becomes
∫ density·F with each runner added on top.
"""

from __future__ import annotations

import math

import numpy as np

from sampler.base.arrays import Floats, Ints
from sampler.kernels.jit import kernel
from sampler.kernels.normal import LOG_ROOT_TWO_PI, normal_cdf

MOST_GRID_POINTS = 20_000


@kernel
def grid_step(n_ordered: int) -> float:
    """In residual SDs. F grows steeper with each runner, and the rule's error goes with (step·steepness)⁴."""
    return min(0.125, 1.1 / n_ordered)


@kernel
def grid(means: Floats, sds: Floats, df: float, n_ordered: int) -> tuple[Floats, Floats]:
    """Points, and the width of each. For t residuals they spread out in the tails."""
    low, high, step = means.min(), means.max(), grid_step(n_ordered) * sds.min()
    half = 0.5 * (high - low) + sds.max() * (6.0 if df == math.inf else 6.0 + 10.0 ** (5.5 / df))
    bend = math.inf if df == math.inf else 0.5 * (high - low) + 3.0 * sds.max()
    reach = half if df == math.inf else bend * math.asinh(half / bend)
    size = min(int(2.0 * reach / step) + 2, MOST_GRID_POINTS)
    step = 2.0 * reach / (size - 1)
    points, widths = np.empty(size), np.full(size, step)
    for point in range(size):
        position = point * step - reach
        if df < math.inf:
            widths[point] *= math.cosh(position / bend)
            position = bend * math.sinh(position / bend)
        points[point] = 0.5 * (low + high) + position
    return points, widths


@kernel
def runner_masses(mean: float, sd: float, df: float, points: Floats, widths: Floats, masses: Floats) -> None:
    """The runner's density at each point, times the point's width."""
    if df < math.inf:
        constant = math.exp(math.lgamma(0.5 * df + 0.5) - math.lgamma(0.5 * df)) / (sd * math.sqrt(df * math.pi))
        for point in range(len(points)):
            distance = (points[point] - mean) / sd
            masses[point] = constant * widths[point] * (1.0 + distance * distance / df) ** (-0.5 * df - 0.5)
        return
    # On an even grid the normal density is a running product, outwards from the mean, with no exponentials.
    step = widths[0] / sd
    nearest, shrink = int((mean - points[0]) / widths[0]), math.exp(-step * step)
    distance = (points[nearest] - mean) / sd
    for direction, stop in ((1, len(points)), (-1, -1)):
        mass = step * math.exp(-0.5 * distance * distance - LOG_ROOT_TWO_PI)
        ratio = math.exp(-direction * distance * step - 0.5 * step * step)
        for point in range(nearest, stop, direction):
            masses[point] = mass
            mass, ratio = mass * ratio, ratio * shrink


@kernel
def integrate(masses: Floats, integral: Floats) -> None:
    """The running trapezoid rule, with the end correction that makes it of fourth order."""
    total = masses[0]
    integral[0] = 0.0
    for point in range(1, len(masses) - 1):
        integral[point] = max(total + 0.5 * masses[point] + (masses[point - 1] - masses[point + 1]) / 24.0, 0.0)
        total += masses[point]
    integral[-1] = total + masses[-1]


@kernel
def _add_tied(below: Floats, cdfs: Floats) -> None:
    """Put runners who are in no order on top: each lies between the best of those below, and x."""
    size = len(below)
    density = np.zeros(size)
    for point in range(2, size - 2):
        rise = 8.0 * (below[point + 1] - below[point - 1]) - below[point + 2] + below[point - 2]
        density[point] = max(rise / 12.0, 0.0)
    for point in range(size):
        below[point] = 0.0
        for lower in range(point):
            term = density[lower]
            for runner in range(cdfs.shape[1]):
                term *= max(cdfs[point, runner] - cdfs[lower, runner], 0.0)
            below[point] += term


@kernel
def add_tier(
    below: Floats, means: Floats, sds: Floats, df: float, start: int, stop: int, points: Floats, widths: Floats
) -> None:
    """Put the runners from `start` to `stop`, in no order, on top of those before them."""
    masses = np.empty(len(points))
    if start > 0 and stop - start == 1:
        runner_masses(means[start], sds[start], df, points, widths, masses)
        for point in range(len(points)):
            masses[point] *= below[point]
        integrate(masses, below)
        return
    cdf, cdfs = np.empty(len(points)), np.empty((len(points) if start > 0 else 0, stop - start))
    for runner in range(start, stop):
        runner_masses(means[runner], sds[runner], df, points, widths, masses)
        integrate(masses, cdf)
        for point in range(len(points)):
            if start == 0:
                below[point] *= cdf[point]
            else:
                cdfs[point, runner - start] = cdf[point]
    if start > 0:
        _add_tied(below, cdfs)


@kernel
def log_order_probability(means: Floats, sds: Floats, df: float, tier_starts: Ints) -> float:
    """Runners are given from last to first, and those of one tier in no order. A normal's `df` is infinite."""
    points, widths = grid(means, sds, df, max(len(means) - tier_starts[1], 1))
    below, log_scale = np.ones(len(points)), 0.0
    for tier in range(len(tier_starts) - 1):
        add_tier(below, means, sds, df, tier_starts[tier], tier_starts[tier + 1], points, widths)
        if below[-1] < 1e-30:
            if not below[-1] > 1e-300:
                return -math.inf
            log_scale += math.log(below[-1])
            factor = 1.0 / below[-1]
            for point in range(len(points)):
                below[point] *= factor
    return min(log_scale + math.log(below[-1]), 0.0)


@kernel
def win_probabilities(means: Floats, sds: Floats, dfs: Floats) -> Floats:
    """Of each runner, averaged over the rows of `means` and `sds`."""
    n_draws, size = means.shape
    wins = np.zeros(size)
    for draw in range(n_draws):
        points, widths = grid(means[draw], sds[draw], dfs[draw], 1)
        masses, cdfs, everyone = np.empty((size, len(points))), np.empty((size, len(points))), np.ones(len(points))
        for runner in range(size):
            runner_masses(means[draw, runner], sds[draw, runner], dfs[draw], points, widths, masses[runner])
            integrate(masses[runner], cdfs[runner])
            for point in range(len(points)):
                everyone[point] *= cdfs[runner, point]
        for runner in range(size):
            for point in range(len(points)):
                if everyone[point] > 0.0:
                    wins[runner] += masses[runner, point] * everyone[point] / (cdfs[runner, point] * n_draws)
    return wins


@kernel
def log_order_probabilities(means: Floats, sds: Floats, dfs: Floats, tier_starts: Ints) -> Floats:
    """The same for each row of `means` and `sds`."""
    found = np.empty(len(means))
    for draw in range(len(means)):
        found[draw] = log_order_probability(means[draw], sds[draw], dfs[draw], tier_starts)
    return found


@kernel
def place_probabilities(means: Floats, sds: Floats, outcomes: Floats, order: Ints) -> tuple[Floats, Floats]:
    """Runners × places, and runners × those they beat, averaged over simulated events with `order` best first.

    Each runner's own luck is integrated out against the others' simulated `outcomes`, so that even a
    hopeless one has a probability above zero.
    """
    n_events, size = means.shape
    places, beats = np.zeros((size, size)), np.zeros((size, size))
    for event in range(n_events):
        for runner in range(size):
            place, ahead_of_last, scale = 0, 0.0, 1.0 / sds[event, runner]
            for rival in order[event]:
                if rival != runner:
                    ahead = normal_cdf((means[event, runner] - outcomes[event, rival]) * scale)
                    beats[runner, rival] += ahead / n_events
                    places[runner, place] += (ahead - ahead_of_last) / n_events
                    place, ahead_of_last = place + 1, ahead
            places[runner, place] += (1.0 - ahead_of_last) / n_events
    return places, beats
