"""The sums of squares and products of a block's solution at nominal variances, as in Rao's (1971) MINQUE.

They tell where the posterior of its covariance matrices now lies, and do not depend on the present value of any.
Nor do they depend on the liabilities' scale, where that is integrated out.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np

from sampler.base.arrays import Floats, Ints
from sampler.gibbs.marginal import Given, LeftSide, Marginal, Point
from sampler.kernels.cholesky import solve_backward, solve_forward
from sampler.kernels.elimination import Columns
from sampler.kernels.jit import kernel
from sampler.kernels.recipes import Recipe, quadratic_forms
from sampler.model.spec.mixed import RESIDUAL


class MinqueSums:
    def __init__(self, marginal: Marginal) -> None:
        self._marginal, equations = marginal, marginal.equations
        # Each row adds up a moving matrix's patterns, and the two halves of one product.
        spans, numbers, rows = equations.design.residual.spans, np.arange(equations.n_precisions, dtype=float), []
        for owner in marginal.moving:
            own = equations.part(numbers, RESIDUAL)[spans[owner]] if owner in spans else equations.part(numbers, owner)
            for one, other in zip(*np.tril_indices(own.shape[1]), strict=True):
                halves = np.append(own[:, one, other], own[:, other, one]).astype(int)
                rows.append(0.5 * np.bincount(halves, minlength=len(numbers)))
        self._into_sums, self.size = np.array(rows), len(rows)

    @cached_property
    def _nominal(self) -> LeftSide:
        marginal = self._marginal
        return marginal.factored(marginal.nominal_dispersion(), marginal.equations.design.root_weights.copy())

    def __call__(self, given: Given, other: Point) -> Floats:
        """The `other` point only lends its right side."""
        marginal, equations, left = self._marginal, self._marginal.equations, self._nominal
        solution, cholesky = marginal.only_hubs(left, given), marginal.cholesky
        pull, total = marginal.given_hubs(left, given, marginal.right_side(left, given, other))
        factor, priors = (
            (cholesky.columns, *left.factor[:2]),
            (equations.recipe(given.root_weights), *equations.prior_entries),
        )
        squares, explained = _squares_of_solution(*factor, pull, *priors, np.empty(cholesky.size), solution)
        if marginal.hubs:
            squares += marginal.hubs.of_corrections(given.hubs, left.dispersion)
        if marginal.moves_residual:
            equations.part(squares, RESIDUAL)[:] = marginal.residual_scatters(given, solution)
        sums = self._into_sums.dot(squares)
        return sums * (marginal.n_scaled / marginal.misfit(total, explained)) if marginal.n_scaled else sums


@kernel
def _squares_of_solution(
    columns: Columns,
    entries: Floats,
    reciprocals: Floats,
    right_side: Floats,
    recipe: Recipe,
    prior_rows: Ints,
    prior_columns: Ints,
    work: Floats,
    solution: Floats,
) -> tuple[Floats, float]:
    """Each effect's sums of squares and products, laid out as the precisions but not yet symmetric; and rᵀ·C⁻¹·r."""
    explained = solve_forward(columns, entries, reciprocals, right_side, work)
    solve_backward(columns, entries, reciprocals, work, solution)
    return quadratic_forms(recipe, prior_rows, prior_columns, solution), explained
