"""The warm-up of a surrogate: Fisher scoring to find the posterior, and then ever better fits to exact gradients."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from sampler.base.arrays import Floats, Ints
from sampler.gibbs.marginal import Given, Point
from sampler.gibbs.state import State
from sampler.gibbs.surrogate.gradients import Gradients
from sampler.gibbs.surrogate.hamiltonian import log_density, log_likelihood, position_of
from sampler.gibbs.surrogate.shape import Surrogate

SCORING_STEPS = 10
GROWTH = 1.7  # the ratio of each fit's warm-up step to the one before


class _Seen(NamedTuple):
    """The latest points, a row for each."""

    steps: Floats  # of the warm-up; 0 for a row not yet used
    entries: Floats
    of_determinant: Floats
    slopes: Floats
    at_anchor: Floats  # the slopes there at the same step, which show how the other blocks stood


class Learning:
    def __init__(self, gradients: Gradients, key: str, warmup: int, has_latents: bool) -> None:
        self._gradients, self._stacking, self._key, self._has_latents = gradients, gradients.stacking, key, has_latents
        self._most_points, self.scoring_steps = 30 + self._stacking.n_free, min(SCORING_STEPS, warmup)
        steps = (round(0.9 * warmup / GROWTH**back) for back in range(40))
        self._fit_steps = [step for step in steps if step >= 2 * SCORING_STEPS]

    def _seen(self, state: State) -> _Seen:
        return _Seen(*(state.tuning[f"{self._key}/{part}"] for part in _Seen._fields))

    def blank(self) -> dict[str, Floats]:
        count, n_moving = self._most_points, self._stacking.fit.n_moving
        return _Seen(
            np.zeros(count), np.zeros((count, self._stacking.n_entries)), *np.zeros((3, count, n_moving))
        )._asdict()

    def wants_point(self, step: int) -> bool:
        return step > 0 and any(0 <= fit - step <= self._most_points for fit in self._fit_steps)

    def remember(self, state: State, given: Given, point: Point, at_anchor: Floats | float, step: int) -> int:
        """Returns the point's row."""
        seen, of_determinant = self._seen(state), self._gradients.of_determinant(point.left, given)
        row, slopes = int(np.argmin(seen.steps)), of_determinant + self._gradients.of_squares(point, given)
        found = step, self._gradients.entries(point), of_determinant, slopes, at_anchor
        for rows, values in zip(seen, found, strict=True):
            rows[row] = values
        return row

    def score(self, state: State, given: Given, point: Point, rng: Generator, step: int) -> Point:
        """A step of Fisher scoring, halved until it climbs. Far from the mode, nothing else finds the way so soon."""
        shape, seen, stacking = self._gradients.shape(state), self._seen(state), self._stacking
        row = self.remember(state, given, point, 0.0, step)
        self._gradients.move_anchor(state, given, seen.entries[row], seen.of_determinant[row])
        if not self._size_strata(state, np.flatnonzero(seen.steps), rng):
            return point

        surrogate, lengths = Surrogate(stacking, shape), shape.axes / stacking.strides
        shape.axes[:] = np.linalg.solve(
            np.linalg.cholesky(surrogate.information + 2.0 * lengths @ lengths.T), shape.axes
        )
        strata = surrogate.strata(seen.entries[row], seen.slopes[row])
        if step == self.scoring_steps:
            surrogate.learn_axes(strata, rng)
            return point
        stack, gradient = surrogate.stack, np.empty(stacking.n_free)

        def log_prior(position: Floats, entries: Floats) -> float:
            whole = log_density(position, stack, strata, True, gradient)
            return whole - log_likelihood(stacking.stacked(entries), stack, strata)

        position = position_of(stacking.stacked(seen.entries[row]), stack)
        current = point.log_likelihood + log_prior(position, seen.entries[row])
        way = shape.axes.T @ (shape.axes @ gradient)
        trials = position + way * 0.5 ** np.arange(4)[:, None] / max(np.abs(way / stacking.strides).max(), 1.0)
        for moved, entries in zip(trials, stacking.moving_entries(trials, stack), strict=True):
            prior = log_prior(moved, entries)
            trial = self._gradients.point(entries, given, point) if math.isfinite(prior) else None
            if trial and trial.log_likelihood + prior > current:
                return trial
        return point

    def refit(self, state: State, given: Given, rng: Generator, step: int) -> None:
        """Does nothing between the steps that are meant for it."""
        gradients, shape, seen = self._gradients, self._gradients.shape(state), self._seen(state)
        # The earliest points show the way in from the start, not the posterior.
        recent = np.flatnonzero(seen.steps > max(step // 3, self.scoring_steps))
        if step not in self._fit_steps or not len(recent):
            return
        before, centre = gradients.at_anchor(state, given), seen.entries[recent].mean(axis=0)
        gradients.move_anchor(state, given, centre)
        seen.at_anchor[:] += gradients.at_anchor(state, given) - before
        # Where the liabilities move, each point's slopes are for other data, and only the determinant's compare.
        if (self._size_strata if self._has_latents else self._fit_strata)(state, recent, rng):
            surrogate = Surrogate(self._stacking, shape)
            surrogate.learn_axes(surrogate.strata(centre, surrogate.own_slopes), rng)

    def _size_strata(self, state: State, rows: Ints, rng: Generator) -> bool:
        shape, seen = self._gradients.shape(state), self._seen(state)
        entries = np.vstack([shape.anchor, seen.entries[rows]])
        points = self._stacking.points(entries, np.vstack([shape.anchor_slopes, seen.of_determinant[rows]]), shape.axes)
        return shape.take(self._stacking.fit.sized(points, shape.coefficients[shape.dfs > 0], rng))

    def _fit_strata(self, state: State, rows: Ints, rng: Generator) -> bool:
        shape, seen = self._gradients.shape(state), self._seen(state)
        changes = np.vstack([np.zeros(seen.slopes.shape[1]), seen.slopes[rows] - seen.at_anchor[rows]])
        entries, typical = np.vstack([shape.anchor, seen.entries[rows]]), seen.at_anchor[rows].mean(axis=0)
        points = self._stacking.points(entries, typical + changes, shape.axes)
        lengths = np.linalg.norm(points.directions @ changes[..., None], axis=(1, 2))
        points.directions[:] /= np.maximum(lengths / (2.0 * np.median(lengths) + 1e-9), 1.0)[:, None, None]
        strata = self._stacking.fit.fitted(points, shape.coefficients[shape.dfs > 0], rng)
        return shape.take(strata) if strata else self._size_strata(state, rows, rng)
