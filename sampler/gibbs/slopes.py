"""The gradient of `Marginal`'s log-likelihood in each moving matrix. It is the sum of the two parts here."""

from __future__ import annotations

from functools import partial

import numpy as np

from sampler.base.arrays import Floats
from sampler.gibbs.marginal import Given, LeftSide, Marginal, Point
from sampler.model.spec.mixed import RESIDUAL

NUDGE = 1e-4


def slopes_of_determinant(marginal: Marginal, left: LeftSide, root_weights: Floats) -> list[Floats]:
    """Residual classes have none, as they never move on a surrogate."""
    equations, design, slopes = marginal.equations, marginal.equations.design, []
    equations.set_time_scales(marginal.covariances(left))
    traces = equations.traces(marginal.cholesky.selected_inverse(left.factor), root_weights)
    for owner in marginal.moving:
        counts = (
            np.array([design.effects[owner].structure.n_terms]) if isinstance(owner, int) else design.residual.counts
        )
        precisions, half = equations.part(left.precisions, owner), equations.part(traces, owner)
        pulls = precisions @ (0.5 * (half + half.mT)) @ precisions - counts[:, None, None] * precisions
        slopes.append(0.5 * pulls.sum(axis=0))
    return slopes


def slopes_of_squares(marginal: Marginal, given: Given, point: Point, with_time_scales: bool = False) -> list[Floats]:
    """The solution minimises the squares, so it may be held while the parameters change."""
    equations, design, solution = marginal.equations, marginal.equations.design, marginal.solution(given, point)
    covariances, part = marginal.covariances(point.left), partial(equations.part, point.left.precisions)
    locations, slopes = equations.as_locations(solution), []
    of_records = marginal.residual_scatters(given, solution) if marginal.moves_residual else np.empty(0)
    for owner in marginal.moving:
        if isinstance(owner, int):
            precisions, scatters = part(owner), design.scatter(owner, locations, covariances)[0][None]
        else:
            precisions, scatters = (own[design.residual.spans[owner]] for own in (part(RESIDUAL), of_records))
        slopes.append(0.5 * (precisions @ scatters @ precisions).sum(axis=0))
    for index, owner in design.layout.time_scales.items():
        if with_time_scales and owner in marginal.time_scales:
            here = covariances[owner]
            terms = (design.terms(index, locations, {owner: ratio * here}) for ratio in (1.0, 1.0 + NUDGE))
            before, after = (np.sum(own.T @ own * part(index)) for own in terms)
            slopes.append(-0.5 * (after - before) / (NUDGE * here))
    return slopes
