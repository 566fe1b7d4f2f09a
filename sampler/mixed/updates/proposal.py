"""A Metropolis proposal that learns the posterior's shape during warm-up.

It is the Crank-Nicolson step about a multivariate t fitted to the warm-up draws. With a short step it
is a random walk; at its longest it draws from that t afresh, and can cross the posterior in one move.
"""

from __future__ import annotations

import math

import numpy as np
from numpy.random import Generator

from sampler.arrays import Floats
from sampler.kernels.jit import kernel
from sampler.mixed.state import State, tuned

REFERENCE_DF = 8.0
HISTORY, REFIT_EVERY, EXPLORING = 400, 10, 50
TARGET_ACCEPTANCE = 0.3


class LearnedProposal:
    def __init__(self, key: str) -> None:
        self._names = [f"{key}/{part}" for part in ("centre", "root", "log_step", "history")]

    def start(self, state: State, position: Floats, spread: Floats) -> None:
        arrays = position.copy(), np.diag(spread), np.array([-0.5]), np.zeros((HISTORY, len(position)))
        state.tuning.update(zip(self._names, arrays, strict=True))

    def propose(self, state: State, position: Floats, rng: Generator) -> tuple[Floats, float]:
        """A new position, and the log Hastings correction."""
        centre, root, log_step, _ = (state.tuning[name] for name in self._names)
        mixing = rng.chisquare(REFERENCE_DF + len(position))
        return _step(position, centre, root, math.exp(log_step[0]), rng.standard_normal(len(position)), mixing)

    def learn(self, state: State, position: Floats, acceptance: float, warmup_step: int) -> None:
        centre, root, log_step, history = (state.tuning[name] for name in self._names)
        log_step[0] = min(max(tuned(log_step[0], acceptance, TARGET_ACCEPTANCE, warmup_step), -6.0), 0.0)
        history[warmup_step % HISTORY] = position
        if warmup_step % REFIT_EVERY:
            return
        # The earliest third is forgotten: it shows the way in from the start, not the posterior.
        recent = history[np.arange(max(warmup_step // 3, warmup_step - HISTORY) + 1, warmup_step + 1) % HISTORY]
        covariance = np.atleast_2d(np.cov(recent.T))
        if (covariance.diagonal() > 0).all():
            shrinkage = len(position) / (len(position) + len(recent) ** 1.5)
            centre[:] = recent.mean(axis=0)
            root[:] = np.linalg.cholesky((1.0 - shrinkage) * covariance + shrinkage * np.diag(covariance.diagonal()))
            # Early draws have seen little of a long ridge, and a proposal as narrow as they are would keep it so.
            root *= min(1.0 + (EXPLORING / warmup_step) ** 2, 3.0)


@kernel
def _step(
    position: Floats, centre: Floats, root: Floats, step: float, noise: Floats, mixing: float
) -> tuple[Floats, float]:
    size = len(position)
    standard, proposed = np.empty(size), centre.copy()
    before, after = REFERENCE_DF, REFERENCE_DF
    for row in range(size):
        value = position[row] - centre[row]
        for column in range(row):
            value -= root[row, column] * standard[column]
        standard[row] = value / root[row, row]
        before += standard[row] ** 2
    for row in range(size):
        standard[row] = math.sqrt(1.0 - step * step) * standard[row] + step * math.sqrt(before / mixing) * noise[row]
        after += standard[row] ** 2
        for column in range(row + 1):
            proposed[row] += root[row, column] * standard[column]
    return proposed, 0.5 * (REFERENCE_DF + size) * math.log(after / before)
