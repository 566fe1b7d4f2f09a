"""Covariance matrices of several traits, moved with their block's effects integrated out.

Such a posterior has dozens of dimensions and is often pressed against a singular matrix, where draws given the
effects cannot move. Each evaluation of it costs a factorisation. So the chain travels on a surrogate π* that costs
microseconds, by a kernel that is reversible for π*, and the end point θ′ is accepted with probability
min(1, π(θ′)·π*(θ) / (π(θ)·π*(θ′))). That leaves the exact π invariant, however poor π* is: the surrogate
transition method of Liu (2001). π is the density of `Marginal`.

The surrogate's shape is learnt during warm-up. At every iteration it is given the exact gradient at a fixed
anchor, so it follows the liabilities and the other blocks without depending on θ.
"""

from __future__ import annotations

import math

import numpy as np
from numpy.random import Generator

from sampler.gibbs.marginal import Given, Marginal, Point
from sampler.gibbs.state import State, accept, tuned
from sampler.gibbs.surrogate.gradients import Gradients
from sampler.gibbs.surrogate.hamiltonian import log_likelihood, position_of, trajectories
from sampler.gibbs.surrogate.learning import Learning
from sampler.gibbs.surrogate.shape import TRAJECTORY, Shape
from sampler.kernels.streams import stream_of
from sampler.model.design import Design

LONGEST_REACH = 32.0  # in posterior SDs
TARGET_ACCEPTANCE = 0.35


class SurrogateTransitions:
    def __init__(self, design: Design, marginal: Marginal, key: str, warmup: int, has_latents: bool) -> None:
        self._key, self._gradients = key, Gradients(design, marginal, key)
        self._learning = Learning(self._gradients, key, warmup, has_latents)

    def start(self, state: State) -> None:
        shape = Shape.blank(self._gradients.stacking)
        parts = shape._asdict() | self._learning.blank() | {"log_reach": np.log([LONGEST_REACH])}
        if self._gradients.stacking.holds_residual:
            parts["dispersion"] = state.dispersion.copy()
        state.tuning.update({f"{self._key}/{part}": values for part, values in parts.items()})

    def __call__(self, state: State, given: Given, point: Point, rng: Generator, warmup_step: int) -> Point:
        if 0 < warmup_step <= self._learning.scoring_steps:
            return self._learning.score(state, given, point, rng, warmup_step)
        if warmup_step:
            self._learning.refit(state, given, rng, warmup_step)
        gradients, stacking, shape = self._gradients, self._gradients.stacking, self._gradients.shape(state)
        if not shape.dfs.any():
            return point

        surrogate, entries = gradients.surrogate(state), gradients.entries(point)
        at_anchor, log_reach = gradients.at_anchor(state, given), state.tuning[f"{self._key}/log_reach"]
        stack, strata = surrogate.stack, surrogate.strata(entries, at_anchor)
        # A short way is accepted even from where the surrogate is poor.
        reach = math.exp(log_reach[0]) * (1.0 if rng.random() < 0.85 else 0.15 * 0.1 ** rng.random())
        count, start = math.ceil(reach / TRAJECTORY - 1e-9), position_of(stacking.stacked(entries), stack)
        path, _ = trajectories(
            start, stack, strata, shape.axes, shape.log_step, reach / count, count, False, stream_of(rng)
        )
        proposed, gain = stacking.moving_entries(path[-1:], stack)[0], -math.inf
        if trial := gradients.point(proposed, given, point):
            before, after = (log_likelihood(stacking.stacked(own), stack, strata) for own in (entries, proposed))
            gain = trial.log_likelihood - point.log_likelihood - (after - before)
            if self._learning.wants_point(warmup_step):
                self._learning.remember(state, given, trial, at_anchor, warmup_step)
        accepted = accept(gain, rng)
        if warmup_step:
            longest = math.log(LONGEST_REACH)
            log_reach[0] = min(max(tuned(log_reach[0], accepted, TARGET_ACCEPTANCE, warmup_step), -3.0), longest)
        return trial if trial and accepted else point
