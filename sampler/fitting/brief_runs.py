"""Joint draws from a brief run or from the mode, held in memory. Validations forecast from them."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np
from numpy.random import Generator

from sampler.base.errors import Notice
from sampler.gibbs.engine import MixedEngine
from sampler.gibbs.mode import MOST_STEPS, find_mode
from sampler.gibbs.state import State
from sampler.model.design import Design
from sampler.posterior.joint import STORED, JointDraws

# With many records a forecast hardly depends on the variances, and moving them is most of a sweep's cost.
MANY_RECORDS, SWEEPS_PER_VARIANCE_MOVE = 5000, 5
REUSED_DRAWS = 600  # a forecast's, with fresh noise for what is unseen


def draws_of(
    engine: MixedEngine, state: State, rng: Generator, n_draws: int, after_sweep: Callable[[], object]
) -> JointDraws:
    """The tuning stands still. Draws are thinned only where they would not fit in memory."""
    kept = []
    for left in reversed(range(n_draws)):
        if left % SWEEPS_PER_VARIANCE_MOVE and len(engine.design.records) >= MANY_RECORDS:
            engine.sweep_effects(state, rng)
        else:
            engine.sweep(state, rng, 0)
        if left % math.ceil(n_draws / engine.most_joint) == 0:
            kept.append(engine.joint(state))
        after_sweep()
    if not np.isfinite(engine.averaged(state)).all():
        raise FloatingPointError("The chain has left the range of numbers. Its posterior may be improper.")
    locations, dispersion = zip(*kept, strict=True)
    return JointDraws.in_memory(np.stack(locations, axis=1, dtype=STORED), np.array([dispersion]))


def mode_of(design: Design, notices: list[Notice]) -> JointDraws:
    state, n_steps = find_mode(design)
    if n_steps == MOST_STEPS:
        message = f"The search for the mode had not settled after {MOST_STEPS} steps."
        notices.append(Notice(code="not_converged", message=message))
    return JointDraws.in_memory(state.locations.astype(STORED)[:, None], state.dispersion[None, None])
