"""The posterior of a block's covariance matrices with its effects integrated out, given everything else.

    p(θ | ℓ, w) ∝ p(θ) · (Π|K ⊗ G| · Π|R| · |C|)^−½ · exp(−(ℓᵀ·R⁻¹·ℓ − rᵀ·C⁻¹·r) / 2),

where C·β = r are the mixed model equations. It is the prior times the restricted likelihood.
"""

from __future__ import annotations

import math
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from sampler.base.arrays import Floats, Ints, Mask
from sampler.gibbs.equations import Equations
from sampler.gibbs.hubs import Hubs
from sampler.gibbs.plan import Block
from sampler.gibbs.state import State
from sampler.kernels.cholesky import Factor, SparseCholesky, factorise, solve_backward, solve_forward
from sampler.kernels.covariance import Matrices, invert_all
from sampler.kernels.elimination import Columns, Steps
from sampler.kernels.jit import kernel
from sampler.kernels.ordering import Ordering
from sampler.kernels.recipes import Recipe, add_parts, quadratic_forms
from sampler.model.design import Design
from sampler.model.layout import Covariances, Owner
from sampler.model.spec.mixed import RESIDUAL

NOMINAL_SHARE = 0.15  # of a trait's typical variance, for each effect
NUDGE = 1e-4
_NO_HUBS = np.empty(0)


class Given(NamedTuple):
    """What the rest of the state means to the block."""

    target: Floats
    prior_target: Floats
    hubs: Floats  # as `Hubs` holds them
    root_weights: Floats


class LeftSide(NamedTuple):
    """The factored equations at one value of the covariance matrices."""

    dispersion: Floats  # in which only the block's own matrices count
    precisions: Floats  # as the equations take them
    factor: Factor
    log_prior: float
    log_likelihood: float  # the part that the records' values do not enter


class Point(NamedTuple):
    left: LeftSide
    right_side: tuple[Floats, float]
    whitened: Floats
    log_likelihood: float

    @property
    def log_density(self) -> float:
        return self.left.log_prior + self.log_likelihood


class Marginal:
    """`moving` are the owners of the matrices that vary. So do the block's time scales, unless they are known."""

    def __init__(self, design: Design, block: Block, ordering: Ordering, moving: list[Owner]) -> None:
        self._design, self.moving, self.equations = design, moving, Equations(design, block)
        self._hubs = None if block.hubs is None else Hubs(self.equations, block.hubs, moving)
        self.has_hubs = self._hubs is not None
        kept = self._hubs.others if self._hubs else None
        self.cholesky = SparseCholesky(self.equations.upper, ordering, kept)
        # What each matrix is the covariance of: the patterns of components present, and how many of each.
        self._counted: dict[Owner, tuple[Mask, Floats]] = {
            index: (np.ones((1, effect.layout.width), bool), np.array([float(effect.structure.n_terms)]))
            for index, effect in enumerate(design.effects)
            if index in block.effects
        }
        self._drifts = {index: owner for index, owner in design.layout.time_scales.items() if index in block.effects}
        self.time_scales = [owner for owner in self._drifts.values() if design.covariances[owner].n_free]
        self.owners = [*self._counted, *design.residual.spans, *self._drifts.values()]
        self._moves_residual = any(owner in design.residual.spans for owner in moving)
        of_records = {
            own: (design.residual.patterns[s], design.residual.counts[s]) for own, s in design.residual.spans.items()
        }
        self._matrices, self._places = design.matrices(self._counted | of_records, moving), self.places(self.owners)
        self._is_weighted = design.layout.scale.is_sampled
        self._moved: tuple[Recipe, Recipe] | None = None
        self._is_proportional = design.residual.patterns.size == 1 and not self.equations.has_prior_target

    def places(self, owners: list[Owner]) -> Ints:
        """Of these matrices' entries, in a dispersion vector."""
        return np.concatenate([np.empty(0, int), *(self._design.layout.places[own] for own in owners)], axis=None)

    def covariances(self, left: LeftSide) -> Covariances:
        return self._design.layout.split(left.dispersion).covariances

    def dispersion(self, covariances: Covariances) -> Floats:
        dispersion = np.ones(self._design.layout.n_dispersion)
        dispersion[self._places] = np.concatenate([covariances[owner] for owner in self.owners], axis=None)
        return dispersion

    def given(self, state: State) -> Given:
        equations = self.equations
        hubs = self._hubs.standardised(equations.current(state), state.dispersion) if self._hubs else _NO_HUBS
        return Given(equations.target(state), equations.prior_target(state), hubs, state.root_weights)

    def left_side(self, dispersion: Floats, root_weights: Floats) -> LeftSide | None:
        """None where the density is zero. It keeps `dispersion`."""
        of_drifts = self._set_time_scales(dispersion) if self._drifts else (0.0, 0.0)
        if of_drifts[0] == -math.inf:
            return None
        recipe, cholesky = self._recipe(root_weights), self.cholesky
        precisions, blank = np.empty(len(recipe.starts) - 1), cholesky.blank(recipe.n_values - cholesky.n_entries)
        log_prior, of_matrices, of_factor = _factor_at(
            dispersion, self._matrices, recipe, cholesky.columns, cholesky.steps, precisions, *blank
        )
        if math.isnan(of_factor):
            return None
        logs = log_prior + of_drifts[0], -0.5 * (of_matrices + of_drifts[1] + of_factor)
        return LeftSide(dispersion, precisions, Factor(*blank, of_factor), *logs)

    def _recipe(self, root_weights: Floats) -> Recipe:
        """The equations' own, but straight into the factor's entries. The values of the hubs go after those."""
        recipe, cholesky = self.equations.recipe(root_weights), self.cholesky
        if self._moved is None or self._moved[0] is not recipe:
            places, of_hubs = np.empty(recipe.n_values, np.uint32), self._hubs.positions if self._hubs else np.arange(0)
            places[cholesky.steps.sources] = cholesky.steps.places
            places[of_hubs] = cholesky.n_entries + np.arange(len(of_hubs))
            is_changing = self._is_weighted or bool(self._drifts)
            self._moved = recipe, recipe.moved(places, cholesky.n_entries + len(of_hubs), is_changing)
        return self._moved[1]

    def _set_time_scales(self, dispersion: Floats) -> tuple[float, float]:
        """Returns their log prior, and the log determinant of the drifts' structures."""
        design, covariances = self._design, self._design.layout.split(dispersion).covariances
        log_prior = sum(design.covariances[own].log_prior(covariances[own]) for own in self.time_scales)
        if log_prior == -math.inf:
            return log_prior, 0.0
        self.equations.set_time_scales(covariances)
        return log_prior, sum(
            len(covariances[i]) * design.structure(i, covariances).log_determinant for i in self._drifts
        )

    def factored(self, dispersion: Floats, root_weights: Floats) -> LeftSide:
        """Where the density cannot be zero."""
        if (left := self.left_side(dispersion, root_weights)) is None:
            raise FloatingPointError("The mixed model equations are not positive definite.")
        return left

    def at_state(self, state: State, key: str) -> LeftSide:
        """The one kept under this key, if nothing that it depends on has changed since."""
        left, own = state.derived.get(key), self._places
        if self._is_weighted and not np.array_equal(state.derived.get(f"{key}/weights", ()), state.root_weights):
            left, state.derived[f"{key}/weights"] = None, state.root_weights.copy()
        if left is None or left.dispersion[own].tobytes() != state.dispersion[own].tobytes():
            return self.factored(state.dispersion.copy(), state.root_weights)
        return left

    def at(self, left: LeftSide, given: Given, other: Point | None = None) -> Point:
        """An `other` point for the same `given` lends its right side, which only the residual matrix changes."""
        right_side, whitened = self._right_side(left, given, other), np.empty(self.cholesky.size)
        pull, squares = self._given_hubs(left, given, *right_side) if self._hubs else right_side
        explained = solve_forward(self.cholesky.columns, left.factor.entries, left.factor.reciprocals, pull, whitened)
        return Point(left, right_side, whitened, left.log_likelihood - 0.5 * (squares - explained))

    def _right_side(self, left: LeftSide, given: Given, other: Point | None) -> tuple[Floats, float]:
        if other and not self._moves_residual:
            return other.right_side
        if other and self._is_proportional:
            ratio = left.precisions[-2] / other.left.precisions[-2]
            return ratio * other.right_side[0], ratio * other.right_side[1]
        return self.equations.right_side(given.target, given.prior_target, left.precisions, given.root_weights)

    def _given_hubs(self, left: LeftSide, given: Given, pull: Floats, squares: float) -> tuple[Floats, float]:
        assert self._hubs
        values = left.factor.entries[self.cholesky.n_entries :]
        return self._hubs.taken_out(given.hubs, left.dispersion, left.precisions, values, pull, squares)

    def _only_hubs(self, left: LeftSide, given: Given) -> Floats:
        return self._hubs.among_unknowns(given.hubs, left.dispersion) if self._hubs else np.zeros(self.equations.size)

    def nominal_matrices(self) -> Covariances:
        shares = dict.fromkeys(self.owners, NOMINAL_SHARE) | dict.fromkeys(self._design.residual.spans, 1.0)
        return {owner: self._design.covariances[owner].nominal(share) for owner, share in shares.items()}

    @cached_property
    def _nominal(self) -> LeftSide:
        return self.factored(self.dispersion(self.nominal_matrices()), self._design.root_weights.copy())

    @property
    def n_minque_sums(self) -> int:
        return sum(math.comb(self._design.covariances[owner].width + 1, 2) for owner in self.moving)

    def minque_sums(self, given: Given, other: Point) -> Floats:
        """The sums of squares and products of the solutions at nominal variances, as in Rao's MINQUE.

        They tell where the posterior now lies, and do not depend on the present value of any moving matrix.
        """
        left, equations, solution = self._nominal, self.equations, self._only_hubs(self._nominal, given)
        right_side = self._right_side(left, given, other)
        pull, _ = self._given_hubs(left, given, *right_side) if self._hubs else right_side
        recipe, (rows, columns), work = (
            equations.recipe(given.root_weights),
            equations.prior_entries,
            np.empty(self.cholesky.size),
        )
        squares = _squares_of_solution(
            self.cholesky.columns,
            left.factor.entries,
            left.factor.reciprocals,
            pull,
            recipe,
            rows,
            columns,
            work,
            solution,
        )
        if self._hubs:
            squares += self._hubs.of_corrections(given.hubs, left.dispersion)
        if self._moves_residual:
            self.equations.part(squares, RESIDUAL)[:] = 0.5 * self._of_records(given, solution)
        return self._into_sums.dot(squares)

    @cached_property
    def _into_sums(self) -> Floats:
        """Adds up each moving matrix's patterns, and the two halves of each product."""
        spans, numbers, rows = self._design.residual.spans, np.arange(float(self.equations.n_precisions)), []
        for owner in self.moving:
            own = (
                self.equations.part(numbers, RESIDUAL)[spans[owner]]
                if owner in spans
                else self.equations.part(numbers, owner)
            )
            for one, other in zip(*np.tril_indices(own.shape[1]), strict=True):
                halves = np.append(own[:, one, other], own[:, other, one]).astype(int)
                rows.append(np.bincount(halves, minlength=len(numbers)) * (1.0 if owner in spans else 0.5))
        return np.array(rows)

    def solution(self, given: Given, point: Point, noise: Floats | None = None) -> Floats:
        """The conditional mean of the block's unknowns, or with standard normal `noise` a draw of them."""
        solution, work = (
            self._only_hubs(point.left, given),
            point.whitened.copy() if noise is None else point.whitened + noise,
        )
        solve_backward(self.cholesky.columns, point.left.factor.entries, point.left.factor.reciprocals, work, solution)
        return solution

    def _of_records(self, given: Given, solution: Floats) -> Floats:
        return self._design.residual.scatters(given.target, self.equations.fitted(solution), given.root_weights)

    def _scatters(self, given: Given, solution: Floats, covariances: Covariances) -> list[Floats]:
        """For each moving matrix, the solution's sums of squares and products in each pattern."""
        design, locations, scatters = self._design, self.equations.as_locations(solution), Covariances()
        for index in self.moving:
            if isinstance(index, int):
                scatters[index] = design.scatter(index, locations, covariances)[0][None]
        if self._moves_residual:
            whole = self._of_records(given, solution)
            scatters |= {owner: whole[span] for owner, span in design.residual.spans.items()}
        return [scatters[owner] for owner in self.moving]

    def slopes_of_determinant(self, left: LeftSide, root_weights: Floats) -> list[Floats]:
        """The log-likelihood's gradient in each moving matrix is the sum of these and `slopes_of_squares`.

        Residual classes have none, as they never move on a surrogate.
        """
        equations, slopes = self.equations, []
        equations.set_time_scales(self.covariances(left))
        traces = equations.traces(self.cholesky.selected_inverse(left.factor), root_weights)
        for owner in self.moving:
            counts = self._design.residual.counts if owner == RESIDUAL else self._counted[owner][1]
            precisions, half = equations.part(left.precisions, owner), equations.part(traces, owner)
            pulls = precisions @ (0.5 * (half + half.mT)) @ precisions - counts[:, None, None] * precisions
            slopes.append(0.5 * pulls.sum(axis=0))
        return slopes

    def slopes_of_squares(self, given: Given, point: Point, with_time_scales: bool = False) -> list[Floats]:
        """The solution minimises the squares, so it may be held while the parameters change."""
        design, left, solution, slopes = self._design, point.left, self.solution(given, point), []
        covariances, part = self.covariances(left), partial(self.equations.part, left.precisions)
        for owner, scatters in zip(self.moving, self._scatters(given, solution, covariances), strict=True):
            span = design.residual.spans.get(owner)
            precisions = part(owner) if span is None else part(RESIDUAL)[span]
            slopes.append(0.5 * (precisions @ scatters @ precisions).sum(axis=0))
        for index, owner in self._drifts.items():
            if with_time_scales and owner in self.time_scales:
                here, locations = covariances[owner], self.equations.as_locations(solution)
                terms = (design.terms(index, locations, {owner: ratio * here}) for ratio in (1.0, 1.0 + NUDGE))
                before, after = (np.sum(own.T @ own * part(index)) for own in terms)
                slopes.append(-0.5 * (after - before) / (NUDGE * here))
        return slopes


@kernel
def _factor_at(
    dispersion: Floats,
    matrices: Matrices,
    recipe: Recipe,
    columns: Columns,
    steps: Steps,
    precisions: Floats,
    entries: Floats,
    reciprocals: Floats,
) -> tuple[float, float, float]:
    """The log prior, and the log determinants of the covariances and of the equations. The last may be NaN."""
    precisions[-1] = 1.0
    log_prior, log_determinant = invert_all(dispersion, matrices, precisions)
    if log_prior == -math.inf:
        return log_prior, log_determinant, math.nan
    add_parts(recipe, precisions, entries)
    return log_prior, log_determinant, factorise(columns, steps, entries, reciprocals)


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
) -> Floats:
    """Each effect's sums of squares and products, laid out as the precisions, and not yet made symmetric."""
    solve_forward(columns, entries, reciprocals, right_side, work)
    solve_backward(columns, entries, reciprocals, work, solution)
    return quadratic_forms(recipe, prior_rows, prior_columns, solution)
