"""Metropolis steps on the free `Coordinates` x of a block's covariance matrices, which leave `Marginal` invariant.

The proposal is the preconditioned Crank-Nicolson step (Cotter et al. 2013) about a multivariate t, with centre m and
root A, that is fitted to the warm-up draws:

    x′ = m + ρ·(x − m) + √(1 − ρ²)·s·A·ε,    ε ~ N(0, I),

where s is the t's mixing scale, drawn given x. That is reversible for the t. With ρ near 1 it is a random walk, and
with ρ = 0 it can cross the posterior in one move.

m is a regression on `statistics`, which say where the rest of the chain has now put the posterior, and must not depend
on x. The more they explain, the more the chain would creep, and the further ρ goes below 0 to overrelax the step.
"""

from __future__ import annotations

import math
from functools import cached_property
from operator import itemgetter
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from sampler.base.arrays import Floats
from sampler.gibbs.coordinates import Coordinates, ShrunkCoordinates
from sampler.gibbs.marginal import Given, Marginal, Point
from sampler.gibbs.minque import MinqueSums
from sampler.gibbs.state import State, accept, tuned
from sampler.kernels.jit import kernel
from sampler.kernels.streams import Stream, gamma, normal, stream_of
from sampler.model.design import Design
from sampler.model.layout import Owner

REFERENCE_DF = 8.0
HISTORY, REFIT_EVERY, EXPLORING = 400, 10, 50
TARGET_ACCEPTANCE = 0.3
FIRST_SPREAD = 0.2  # of the proposal, in typical SDs
LEAST_OVERRELAXATION, MOST_OVERRELAXATION = 0.4, 0.8  # the least makes up for the steps that are refused


class Tuning(NamedTuple):
    centre: Floats  # of the position and the statistics
    slopes: Floats
    axes: Floats
    to_axes: Floats
    overrelaxations: Floats  # along each axis
    log_step: Floats
    acceptance: Floats
    history: Floats


class LearnedSteps:
    """Metropolis steps on a block's free SDs and correlations, each of which wants a try or two."""

    def __init__(
        self, design: Design, marginal: Marginal, moving: list[Owner], key: str, most_tries: int, has_latents: bool
    ) -> None:
        self._design, self._marginal, self._key, self._has_latents = design, marginal, key, has_latents
        self._priors = {index: design.covariances[index] for index in moving}
        kind = ShrunkCoordinates if marginal.n_scaled else Coordinates
        self._coordinates = kind(design, moving, with_arcs=not marginal.time_scales)
        self._most_tries, self._minque_sums = min(most_tries, 2 * self._coordinates.size - 1), MinqueSums(marginal)

    @cached_property
    def _proposal(self) -> LearnedProposal:
        # A tuning that was saved in other coordinates does not fit.
        key = self._key + "/arcs" * self._coordinates.has_arcs + "/shrunk" * bool(self._marginal.n_scaled)
        return LearnedProposal(key, self._has_latents * self._minque_sums.size, self._most_tries)

    def start(self, state: State) -> None:
        self._proposal.start(state, self._coordinates.of(state.dispersion), FIRST_SPREAD * self._coordinates.units)

    def __call__(self, state: State, given: Given, point: Point, rng: Generator, warmup_step: int) -> Point:
        statistics = self._statistics(state, given, point) if self._has_latents else np.empty(0)
        marginal, proposal, coordinates = self._marginal, self._proposal, self._coordinates
        tuning, position, n_accepted = proposal.tuning(state), coordinates.of(point.left.dispersion), 0
        for number in range(n_tries := proposal.n_tries(tuning)):
            proposed, correction = proposal.propose(tuning, position, statistics, rng, number)
            if left := marginal.left_side(coordinates.placed(proposed, state.dispersion), state.root_weights):
                trial = marginal.at(left, given, point)
                correction += coordinates.log_jacobian_ratio(proposed, position)
                if accept(trial.log_density - point.log_density + correction, rng):
                    point, position, n_accepted = trial, proposed, n_accepted + 1
        if warmup_step:
            proposal.learn(tuning, position, statistics, n_accepted / n_tries, warmup_step)
        return point

    def _statistics(self, state: State, given: Given, point: Point) -> Floats:
        return self._minque_sums(given, point)


class LearnedProposal:
    def __init__(self, key: str, n_statistics: int, most_tries: int) -> None:
        self._names = [f"{key}/{part}" for part in Tuning._fields]
        self._parts = itemgetter(*self._names)
        self._n_statistics, self._most_tries = n_statistics, most_tries

    def tuning(self, state: State) -> Tuning:
        return Tuning(*self._parts(state.tuning))

    def start(self, state: State, position: Floats, spread: Floats) -> None:
        size, centre = len(position), np.append(position, np.zeros(self._n_statistics))
        shape = np.zeros((size, self._n_statistics)), np.diag(spread), np.diag(1.0 / spread), np.zeros(size)
        tuning = Tuning(centre, *shape, np.array([-0.5]), np.zeros(1), np.zeros((HISTORY, len(centre))))
        state.tuning.update(zip(self._names, tuning, strict=True))

    def n_tries(self, tuning: Tuning) -> int:
        """One that overshoots is best if it is mostly accepted."""
        return 1 if self._n_statistics and tuning.acceptance[0] > 0.5 else self._most_tries

    def propose(
        self, tuning: Tuning, position: Floats, statistics: Floats, rng: Generator, number: int = 0
    ) -> tuple[Floats, float]:
        """A new position, and the log Hastings correction."""
        return _propose(*tuning[:4], self._kept(tuning, number, rng), position, statistics, stream_of(rng))

    def _kept(self, tuning: Tuning, number: int, rng: Generator) -> Floats:
        """ρ along each axis, in the sweep's try of this number. A second overshoot would undo the first."""
        step = math.exp(tuning.log_step[0])
        return math.sqrt(1.0 - step**2) - step**2 * (self.n_tries(tuning) == 1) * tuning.overrelaxations

    def learn(self, tuning: Tuning, position: Floats, statistics: Floats, acceptance: float, warmup_step: int) -> None:
        tuning.log_step[0] = min(max(tuned(tuning.log_step[0], acceptance, TARGET_ACCEPTANCE, warmup_step), -6.0), 0.0)
        tuning.acceptance[0] += (acceptance - tuning.acceptance[0]) / (1.0 + warmup_step / 6.0)
        tuning.history[warmup_step % HISTORY] = np.append(position, statistics)
        if warmup_step % REFIT_EVERY == 0:
            # The earliest third is forgotten: it shows the way in from the start, not the posterior.
            recent = np.arange(max(warmup_step // 3, warmup_step - HISTORY) + 1, warmup_step + 1)
            self._refit(tuning, tuning.history[recent % HISTORY], warmup_step)

    def _refit(self, tuning: Tuning, draws: Floats, warmup_step: int) -> None:
        # Early draws have seen little of a long ridge, and a proposal as narrow as they are would keep it so.
        _fit(tuning, draws, min(1.0 + (EXPLORING / warmup_step) ** 2, 3.0))


@kernel
def _propose(
    centre: Floats,
    slopes: Floats,
    axes: Floats,
    to_axes: Floats,
    kept: Floats,
    position: Floats,
    statistics: Floats,
    stream: Stream,
) -> tuple[Floats, float]:
    size = len(position)
    proposed, along, before, after = np.zeros(size), np.zeros(size), REFERENCE_DF, REFERENCE_DF
    for row in range(size):
        proposed[row] = centre[row]
        for column in range(len(statistics)):
            proposed[row] += slopes[row, column] * (statistics[column] - centre[size + column])
        for axis in range(size):
            along[axis] += to_axes[axis, row] * (position[row] - proposed[row])
    for axis in range(size):
        before += along[axis] ** 2
    mixing = 0.5 * before / gamma(0.5 * (REFERENCE_DF + size), stream)
    for axis in range(size):
        new = kept[axis] * along[axis] + math.sqrt((1.0 - kept[axis] ** 2) * mixing) * normal(stream)
        after += new**2
        for row in range(size):
            proposed[row] += axes[row, axis] * new
    return proposed, 0.5 * (REFERENCE_DF + size) * math.log(after / before)


def _fit(tuning: Tuning, draws: Floats, widening: float) -> None:
    """The axes are the canonical variates of the positions, against the statistics."""
    size, (n_draws, n_columns) = len(tuning.axes), draws.shape
    centre, sds = draws.mean(axis=0), draws.std(axis=0, ddof=1)
    if not (sds[:size] > 1e-12 * np.abs(centre[:size])).all():
        return
    sds[sds == 0] = 1.0
    standard, shrinkage = (draws - centre) / sds, size / (size + n_draws**1.5)
    correlations = (1.0 - shrinkage) * standard.T @ standard / (n_draws - 1) + shrinkage * np.eye(n_columns)
    root = np.linalg.cholesky(correlations[:size, :size])
    links = np.linalg.solve(root, correlations[:size, size:])
    slopes = np.linalg.solve(correlations[size:, size:], links.T).T
    apparent, rotation = np.linalg.eigh(slopes @ links.T)
    # Even unrelated statistics would explain some of so few draws.
    by_chance = min(1.5 * n_columns / n_draws, 0.99)
    explained = np.maximum(apparent - by_chance, 0.0) / (1.0 - by_chance)
    trusted = explained / np.maximum(apparent, by_chance)
    axes = sds[:size, None] * root @ rotation
    tuning.centre[:] = centre
    tuning.slopes[:] = (axes * np.sqrt(trusted)) @ rotation.T @ slopes / sds[size:]
    tuning.axes[:] = widening * axes * np.sqrt(1.0 - explained)
    tuning.to_axes[:] = np.linalg.inv(tuning.axes)
    tuning.overrelaxations[:] = np.minimum(LEAST_OVERRELAXATION + explained / (1.0 - explained), MOST_OVERRELAXATION)
