"""The steps of `crank_nicolson`, for a block with a time scale. They leave the same density invariant.

A time scale lies on a narrow ridge with the variances, which a short warm-up would not learn from its draws alone. So
the warm-up begins with Newton's method, and the proposal takes its shape from the density's curvature H. Its centre is

    m = a + H⁻¹·g,

where g is the gradient at a fixed anchor a. That follows the liabilities, and does not depend on what moves.
"""

from __future__ import annotations

import math
from functools import cached_property, partial

import numpy as np
from numpy.random import Generator

from sampler.base.arrays import Floats, Mask
from sampler.gibbs.curvature import newton_step
from sampler.gibbs.marginal import Given, LeftSide, Point
from sampler.gibbs.slopes import NUDGE, slopes_of_squares
from sampler.gibbs.state import State
from sampler.gibbs.updates.crank_nicolson import LEAST_OVERRELAXATION, LearnedProposal, LearnedSteps, Tuning

NEWTON_STEPS = (1, 2, 3, 4, 6, 8, 10, 13, 16, 20, 25, 30)  # of the warm-up
FIRST_FIT = 3 * NEWTON_STEPS[-1]  # by when the draws from before the last anchor are forgotten
MOST_OVERRELAXATION = 0.95
SLACK = 0.15  # by which a regression on so few draws may miss a slope that is right


class NewtonSteps(LearnedSteps):
    @cached_property
    def _proposal(self) -> LearnedProposal:
        return _NewtonProposal(self._key, self._has_latents * self._coordinates.size, self._most_tries)

    @cached_property
    def _anchor(self) -> str:
        return f"{self._key}/anchor"

    def start(self, state: State) -> None:
        super().start(state)
        state.tuning[self._anchor] = self._coordinates.of(state.dispersion)

    def __call__(self, state: State, given: Given, point: Point, rng: Generator, warmup_step: int) -> Point:
        point = self._climb(state, given, point) if warmup_step in NEWTON_STEPS else point
        return super().__call__(state, given, point, rng, warmup_step)

    def _climb(self, state: State, given: Given, point: Point) -> Point:
        marginal, tuning = self._marginal, self._proposal.tuning(state)
        placed = partial(self._coordinates.placed, dispersion=state.dispersion)

        def log_density(position: Floats) -> float:
            """Times each SD, which keeps the top away from zero."""
            if not (left := marginal.left_side(placed(position), state.root_weights)):
                return -math.inf
            matrices = marginal.covariances(left)
            variances = [matrices[own].diagonal() for own in self._priors if own not in marginal.time_scales]
            return marginal.at(left, given, point).log_density + sum(0.5 * np.log(own).sum() for own in variances)

        # From the last anchor, since the chain itself may just now be at an SD near zero, where all looks narrow.
        anchor, tuning.axes[:] = newton_step(log_density, state.tuning[self._anchor].copy(), tuning.axes)
        tuning.to_axes[:], tuning.log_step[0] = np.linalg.inv(tuning.axes), 0.0
        tuning.centre[: len(anchor)] = state.tuning[self._anchor][:] = anchor
        state.derived.pop(self._anchor, None)
        if self._has_latents:
            tuning.centre[len(anchor) :] = self._statistics(state, given, point)
            tuning.slopes[:] = tuning.axes @ tuning.axes.T
        return marginal.at(marginal.factored(placed(anchor), state.root_weights), given, point)

    def _statistics(self, state: State, given: Given, point: Point) -> Floats:
        """The gradient at the anchor, but for a constant."""
        if self._anchor not in state.derived:
            state.derived[self._anchor] = self._at_anchor(state)
        left, changes = state.derived[self._anchor]
        slopes = slopes_of_squares(self._marginal, given, self._marginal.at(left, given, point), with_time_scales=True)
        return changes @ np.concatenate(slopes, axis=None)

    def _at_anchor(self, state: State) -> tuple[LeftSide, Floats]:
        """The factor, and how the matrices' entries change with each coordinate."""
        anchor = state.tuning[self._anchor]
        nudges = NUDGE * np.maximum(np.abs(anchor), 2e-7 * self._coordinates.units)
        marginal, steps = self._marginal, [0.0 * nudges, *np.diag(nudges)]
        places, nominal = marginal.places(list(self._priors)), marginal.nominal_dispersion()
        here, *nudged = (self._coordinates.placed(anchor + step, state.dispersion)[places] for step in steps)
        nominal[places] = here
        return marginal.factored(nominal, self._design.root_weights.copy()), (nudged - here) / nudges[:, None]


class _NewtonProposal(LearnedProposal):
    def n_tries(self, tuning: Tuning) -> int:
        return 2 if np.ptp(self._creeping(tuning) * 1) else super().n_tries(tuning)

    def _creeping(self, tuning: Tuning) -> Mask:
        """The axes along which the liabilities hold the centre back."""
        return tuning.overrelaxations >= MOST_OVERRELAXATION

    def _kept(self, tuning: Tuning, number: int, rng: Generator) -> Floats:
        """Those get the second try to themselves, so that the other axes' odd shapes cannot spoil their overshoot."""
        creeping, step = self._creeping(tuning), math.exp(tuning.log_step[0])
        kept = super()._kept(tuning, number, rng)
        if np.ptp(creeping * 1):
            kept = np.where(creeping == bool(number), kept - step**2 * MOST_OVERRELAXATION * creeping, 1.0)
        # A short step is accepted even where the ridge has bent away from the proposal.
        return kept if rng.random() < 0.9 else np.maximum(kept, 0.9)

    def _refit(self, tuning: Tuning, draws: Floats, warmup_step: int) -> None:
        """The slopes are only cut back where they overshoot. The axes so far count for as much as the draws."""
        if warmup_step < FIRST_FIT:
            return
        size, centre = len(tuning.axes), draws.mean(axis=0)
        moves = (draws - centre)[:, size:] @ tuning.slopes.T @ tuning.to_axes.T
        places = (draws - centre)[:, :size] @ tuning.to_axes.T
        trust = np.clip((np.sum(places * moves, axis=0) + 1.0) / (np.sum(moves**2, axis=0) + 1.0) + SLACK, 0.1, 1.0)
        tuning.slopes[:] = (tuning.axes * trust) @ tuning.to_axes @ tuning.slopes
        moves, misses = trust * moves, places - trust * moves
        root = np.linalg.cholesky(0.5 * (misses.T @ misses / len(draws) + np.eye(size)))
        ratios, rotation = np.linalg.eigh(np.atleast_2d(np.cov(np.linalg.solve(root, moves.T))))
        tuning.centre[:], tuning.axes[:] = centre, tuning.axes @ root @ rotation
        tuning.to_axes[:] = np.linalg.inv(tuning.axes)
        tuning.overrelaxations[:] = np.minimum(LEAST_OVERRELAXATION + ratios, MOST_OVERRELAXATION)
