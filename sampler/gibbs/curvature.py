"""Newton's method by finite differences, which finds a posterior and its shape early in the warm-up."""

from __future__ import annotations

import math
from collections.abc import Callable
from itertools import combinations

import numpy as np

from sampler.base.arrays import Floats

NUDGE = 0.25  # of each axis
MOST_GROWTH, LONGEST_STEP = 3.0, 10.0  # of an axis in one call, and in posterior SDs


def newton_step(log_density: Callable[[Floats], float], position: Floats, axes: Floats) -> tuple[Floats, Floats]:
    """A position that is no worse, and new axes: columns that are about one posterior SD long, and uncorrelated."""
    nudges, here = NUDGE * axes.T, log_density(position)
    ahead, behind = (np.array([log_density(position + sign * own) for own in nudges]) for sign in (1.0, -1.0))
    if not np.isfinite(ahead + behind).all():
        return position, axes * np.where(np.isfinite(ahead + behind), 1.0, 0.25)
    curvature = np.diag(2.0 * here - ahead - behind)
    for one, other in combinations(range(len(nudges)), 2):
        both = log_density(position + nudges[one] + nudges[other])
        curvature[one, other] = ahead[one] + ahead[other] - both - here if math.isfinite(both) else 0.0
    sizes, turn = np.linalg.eigh(curvature / NUDGE**2, "U")
    turn /= np.sqrt(np.maximum(np.abs(sizes), MOST_GROWTH**-2))
    step, axes = turn.T @ (ahead - behind) / (2.0 * NUDGE), axes @ turn
    step *= min(1.0, LONGEST_STEP / (float(np.linalg.norm(step)) + 1e-12))
    trials = (position + share * axes @ step for share in (1.0, 0.4, 0.15, 0.05))
    return next((trial for trial in trials if log_density(trial) > here), position), axes
