"""Convergence diagnostics on draws shaped chains × draws."""

from __future__ import annotations

import math
from functools import cache
from typing import Any

import numpy as np

from sampler.base.arrays import Floats

MOST_RHAT = 1.01


@cache
def array_stats() -> Any:
    """arviz-stats takes a second to import, which a process that only reads results should not pay."""
    from arviz_stats.base import array_stats

    return array_stats


def _halved_if_lone(draws: Floats) -> Floats:
    return draws[:, : draws.shape[1] // 2 * 2].reshape(2, -1) if len(draws) == 1 else draws


def _is_agreed_count(draws: Floats) -> bool:
    """Such as of clusters, where all draws are the same."""
    return not np.ptp(draws) and draws.flat[0].is_integer()


def bulk_ess(draws: Floats) -> float:
    """0 for chains that never move."""
    if not np.ptp(draws := _halved_if_lone(draws), axis=1).any():
        return float(draws.size) if _is_agreed_count(draws) else 0.0
    with np.errstate(divide="ignore", invalid="ignore"):  # half of a very short chain may not move either
        return float(array_stats().ess(draws, method="bulk"))


def split_rhat(draws: Floats) -> float:
    """Rank-normalised. Infinite for chains that never move."""
    if not np.ptp(draws := _halved_if_lone(draws), axis=1).any():
        return 1.0 if _is_agreed_count(draws) else math.inf
    with np.errstate(divide="ignore", invalid="ignore"):
        rhat = float(array_stats().rhat(draws))
    return rhat if math.isfinite(rhat) else math.inf


def ess_and_rhat(draws: Floats) -> tuple[float, float]:
    return bulk_ess(draws), split_rhat(draws)
