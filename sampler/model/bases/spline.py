"""A penalised spline as a random effect (Wand and Ormerod 2008): its levels are the ways in which it may bend.

They are natural cubic splines with no mean and no slope among the records, which the fixed terms supply. With
independent coefficients of one variance, their prior is the penalty ∫f″², and that variance is the mean square by which
the curve is expected to leave its straight line.
"""

from __future__ import annotations

from typing import Self

import numpy as np
from pydantic import BaseModel
from scipy.interpolate import CubicSpline

from sampler.base.arrays import Floats

MOST_KNOTS, MOST_BENDS = 24, 12  # the bends that are left out hold under a thousandth of the prior variance


class Spline(BaseModel):
    column: str
    within: str | None
    levels: list[str]  # of `within`. Each has all the bends
    knots: list[float]
    heights: list[list[float]]  # knots × bends

    @classmethod
    def through(cls, values: Floats, column: str, within: str | None, levels: list[str]) -> Self:
        """For at least three different values."""
        distinct, counts = np.unique(values, return_counts=True)
        knots = np.quantile(distinct, np.linspace(0.0, 1.0, min(len(distinct), MOST_KNOTS)))
        points, places = ((own - knots[0]) / (knots[-1] - knots[0]) for own in (distinct, knots))
        cardinal, widths = CubicSpline(places, np.eye(len(knots)), bc_type="natural"), np.diff(places)
        # f″ is linear between the knots, so the penalty is a tridiagonal form in its values at the inner ones.
        form = np.diag(widths[:-1] + widths[1:]) / 3.0 + (np.diag(widths[1:-1], 1) + np.diag(widths[1:-1], -1)) / 6.0
        heights = np.linalg.pinv(np.linalg.cholesky(form).T @ cardinal(places[1:-1], 2), rcond=1e-14)

        roots = np.sqrt(counts / counts.sum())[:, None]
        at_records, line = roots * cardinal(points), np.vander(places, 2)
        heights -= line @ np.linalg.lstsq(at_records @ line, at_records @ heights, rcond=None)[0]
        _, sizes, axes = np.linalg.svd(at_records @ heights, full_matrices=False)
        heights = heights @ axes[:MOST_BENDS].T / np.linalg.norm(sizes[:MOST_BENDS])
        heights *= np.where(heights[0] < 0, -1.0, 1.0)  # so that a few more records give much the same bends
        return cls(column=column, within=within, levels=levels, knots=knots.tolist(), heights=heights.tolist())

    @property
    def n_bends(self) -> int:
        return len(self.heights[0])

    def bends(self, values: Floats) -> Floats:
        """Values × bends. Past the outer knots they go straight on."""
        spline, inside = CubicSpline(self.knots, self.heights, bc_type="natural"), np.clip(values, *self.range)
        return spline(inside) + spline(inside, 1) * (values - inside)[:, None]

    @property
    def range(self) -> tuple[float, float]:
        return self.knots[0], self.knots[-1]
