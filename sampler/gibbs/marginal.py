"""The posterior of a block's covariance matrices with its effects integrated out, given everything else.

    p(θ | ℓ, w) ∝ p(θ) · (Π|K ⊗ G| · Π|R| · |C|)^−½ · exp(−Q/2),    Q = ℓᵀ·R⁻¹·ℓ − rᵀ·C⁻¹·r,

where C·β = r are the mixed model equations. It is the prior times the restricted likelihood.

Categories and ranks cannot see a factor s on all d liabilities and free thresholds, but θ given ℓ is pinned to it.
So s may be integrated out too, which puts Q^(−d/2) in place of exp(−Q/2).
"""

from __future__ import annotations

import math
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
from sampler.kernels.recipes import Recipe, add_parts
from sampler.model.design import Design
from sampler.model.layout import Covariances, Owner

NOMINAL_SHARE = 0.15  # of a trait's typical variance, for each effect
LEAST_MISFIT = 1e-12  # as a share of the sum of squares that it is left of. Less would be rounding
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
    misfit: float  # Q, the weighted sum of squares that the solution leaves
    log_likelihood: float

    @property
    def log_density(self) -> float:
        return self.left.log_prior + self.log_likelihood


class Marginal:
    """`moving` are the owners of the matrices that vary. So do the block's time scales, unless they are known.

    `n_scaled` is d if the scale is integrated out, and else 0.
    """

    def __init__(self, design: Design, block: Block, ordering: Ordering, moving: list[Owner], n_scaled: int) -> None:
        self._design, self.moving, self.n_scaled, self.equations = design, moving, n_scaled, Equations(design, block)
        self.is_whole_model = block.is_whole_model(design)
        self.hubs = None if block.hubs is None else Hubs(self.equations, block.hubs, moving)
        kept = self.hubs.others if self.hubs else None
        self.cholesky = SparseCholesky(self.equations.upper, ordering, kept)
        # What each matrix is the covariance of: the patterns of components present, and how many of each.
        counted: dict[Owner, tuple[Mask, Floats]] = {
            index: (np.ones((1, effect.layout.width), bool), np.array([float(effect.structure.n_terms)]))
            for index, effect in enumerate(design.effects)
            if index in block.effects
        }
        self._drifts = {index: owner for index, owner in design.layout.time_scales.items() if index in block.effects}
        self.time_scales = [owner for owner in self._drifts.values() if design.covariances[owner].n_free]
        self.owners = [*counted, *design.residual.spans, *self._drifts.values()]
        self.moves_residual = any(owner in design.residual.spans for owner in moving)
        of_records = {
            own: (design.residual.patterns[s], design.residual.counts[s]) for own, s in design.residual.spans.items()
        }
        self._matrices, self._places = design.matrices(counted | of_records, moving), self.places(self.owners)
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
        hubs = self.hubs.standardised(equations.current(state), state.dispersion) if self.hubs else _NO_HUBS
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
            places, of_hubs = np.empty(recipe.n_values, np.uint32), self.hubs.positions if self.hubs else np.arange(0)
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
        right_side, whitened = self.right_side(left, given, other), np.empty(self.cholesky.size)
        pull, squares = self.given_hubs(left, given, right_side)
        if self.hubs:
            squares += left.precisions.dot(self.hubs.of_corrections(given.hubs, left.dispersion))
        explained = solve_forward(self.cholesky.columns, left.factor.entries, left.factor.reciprocals, pull, whitened)
        misfit = self.misfit(squares, explained)
        deviance = self.n_scaled * math.log(misfit) if self.n_scaled else misfit
        return Point(left, right_side, whitened, misfit, left.log_likelihood - 0.5 * deviance)

    def misfit(self, squares: float, explained: float) -> float:
        return max(squares - explained, LEAST_MISFIT * squares) if self.n_scaled else squares - explained

    def right_side(self, left: LeftSide, given: Given, other: Point | None) -> tuple[Floats, float]:
        if other and not self.moves_residual:
            return other.right_side
        if other and self._is_proportional:
            ratio = left.precisions[-2] / other.left.precisions[-2]
            return ratio * other.right_side[0], ratio * other.right_side[1]
        return self.equations.right_side(given.target, given.prior_target, left.precisions, given.root_weights)

    def given_hubs(self, left: LeftSide, given: Given, right_side: tuple[Floats, float]) -> tuple[Floats, float]:
        if not self.hubs:
            return right_side
        values = left.factor.entries[self.cholesky.n_entries :]
        return self.hubs.taken_out(given.hubs, left.dispersion, values, *right_side)

    def only_hubs(self, left: LeftSide, given: Given) -> Floats:
        return self.hubs.among_unknowns(given.hubs, left.dispersion) if self.hubs else np.zeros(self.equations.size)

    def nominal_dispersion(self) -> Floats:
        shares = dict.fromkeys(self.owners, NOMINAL_SHARE) | dict.fromkeys(self._design.residual.spans, 1.0)
        return self.dispersion({owner: self._design.covariances[owner].nominal(own) for owner, own in shares.items()})

    def solution(self, given: Given, point: Point, noise: Floats | None = None) -> Floats:
        """The conditional mean of the block's unknowns, or with standard normal `noise` a draw of them."""
        solution, work = (
            self.only_hubs(point.left, given),
            point.whitened.copy() if noise is None else point.whitened + noise,
        )
        solve_backward(self.cholesky.columns, point.left.factor.entries, point.left.factor.reciprocals, work, solution)
        return solution

    def residual_scatters(self, given: Given, solution: Floats) -> Floats:
        return self._design.residual.scatters(given.target, self.equations.fitted(solution), given.root_weights)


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
