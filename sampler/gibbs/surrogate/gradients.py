"""A block's exact likelihood and its gradients, in the surrogate's terms."""

from __future__ import annotations

from sampler.base.arrays import Floats
from sampler.gibbs.marginal import Given, LeftSide, Marginal, Point
from sampler.gibbs.slopes import slopes_of_determinant, slopes_of_squares
from sampler.gibbs.state import State
from sampler.gibbs.surrogate.shape import Shape, Surrogate
from sampler.gibbs.surrogate.stacking import Stacking
from sampler.model.design import Design


class Gradients:
    """What follows from a chain's shape is worked out once, and kept with the chain until its anchor moves."""

    def __init__(self, design: Design, marginal: Marginal, key: str) -> None:
        self._marginal, self._key, self._is_weighted = marginal, key, design.layout.scale.is_sampled
        self._layout, self.stacking = design.layout, Stacking(design, marginal.moving, marginal.equations.effects)
        self._is_steady = marginal.is_whole_model and design.is_normal and not marginal.time_scales

    def shape(self, state: State) -> Shape:
        return Shape(*(state.tuning[f"{self._key}/{part}"] for part in Shape._fields))

    def surrogate(self, state: State) -> Surrogate:
        if self._key not in state.derived:
            state.derived[self._key] = Surrogate(self.stacking, self.shape(state))
        return state.derived[self._key]

    def point(self, entries: Floats, given: Given, other: Point) -> Point | None:
        marginal = self._marginal
        matrices = self.stacking.matrices(entries, marginal.covariances(other.left))
        left = marginal.left_side(marginal.dispersion(matrices), given.root_weights)
        return marginal.at(left, given, other) if left else None

    def entries(self, point: Point) -> Floats:
        return self.stacking.entries(self._marginal.covariances(point.left))

    def of_determinant(self, left: LeftSide, given: Given) -> Floats:
        return self.stacking.slopes(slopes_of_determinant(self._marginal, left, given.root_weights))

    def of_squares(self, point: Point, given: Given) -> Floats:
        return self.stacking.slopes(slopes_of_squares(self._marginal, given, point))

    def at_anchor(self, state: State, given: Given) -> Floats:
        """No factorisation is needed, unless the records' weights or a time scale change."""
        if self._is_steady and f"{self._key}/at_anchor" in state.derived:
            return state.derived[f"{self._key}/at_anchor"]
        if self._is_weighted or self._marginal.time_scales:
            state.derived.pop(f"{self._key}/anchor", None)
        left, slopes = self._anchor(state), self.shape(state).anchor_slopes
        slopes = self.of_determinant(left, given) if self._marginal.time_scales else slopes
        slopes = slopes + self.of_squares(self._marginal.at(left, given), given)
        state.derived[f"{self._key}/at_anchor"] = slopes
        return slopes

    def move_anchor(self, state: State, given: Given, entries: Floats, of_determinant: Floats | None = None) -> None:
        shape, stacking = self.shape(state), self.stacking
        shape.anchor[:] = entries
        if stacking.holds_residual:  # which its entries cannot give back
            state.tuning[f"{self._key}/dispersion"][:] = state.dispersion
            shape.anchor[:] = stacking.entries(stacking.matrices(entries, state.covariances))
        for name in (self._key, f"{self._key}/anchor", f"{self._key}/at_anchor"):
            state.derived.pop(name, None)
        if of_determinant is None:
            of_determinant = self.of_determinant(self._anchor(state), given)
        shape.anchor_slopes[:] = of_determinant

    def _anchor(self, state: State) -> LeftSide:
        if (name := f"{self._key}/anchor") not in state.derived:
            matrices = self.stacking.matrices(self.shape(state).anchor, state.covariances)
            if self.stacking.holds_residual:
                then = self._layout.split(state.tuning[f"{self._key}/dispersion"]).covariances
                matrices |= {owner: then[owner] for owner in self._layout.residual_classes}
            state.derived[name] = self._marginal.factored(self._marginal.dispersion(matrices), state.root_weights)
        return state.derived[name]
