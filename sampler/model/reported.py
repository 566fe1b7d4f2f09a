"""The tables of effects that a fit reports, and the sums of locations whose moments the chains must keep for them.

Along a curve of order k, a level's mean and variance are polynomials of degree k and 2k. So its value is kept at
2k + 1 points, from which both follow exactly at any other.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.polynomial import chebyshev, legendre

from sampler.base.arrays import Floats, Ints
from sampler.model.bases.curve import scaled
from sampler.model.layout import EffectLayout, Layout
from sampler.model.spec.mixed import ABILITY, Curve


@dataclass(frozen=True)
class Member:
    """An effect's part in a table."""

    index: int
    effect: EffectLayout
    components: list[int]


@dataclass(frozen=True)
class Reported:
    """One trait's rows of a table: an effect's values, or their sum in `ability`. The first member names the levels."""

    name: str
    trait: int
    members: list[Member]
    n_levels: int
    first_row: int | None = None  # among the kept moments, whose first are the locations'. None if those suffice

    @cached_property
    def lasting(self) -> list[Member]:
        return [member for member in self.members if not member.effect.drift]

    @cached_property
    def drifting(self) -> list[Member]:
        return [member for member in self.members if member.effect.drift]

    @cached_property
    def curve(self) -> Curve | None:
        """The first member's that has one, with the highest order on its column."""
        if not (curves := [member.effect.curve for member in self.members if member.effect.curve]):
            return None
        return curves[0].model_copy(
            update={"order": max(one.order for one in curves if one.column == curves[0].column)}
        )

    @property
    def n_rows(self) -> int:
        return 0 if self.first_row is None else len(self.kept_loadings(self.lasting[0])) * self.n_levels

    def rows(self, levels: Ints) -> Ints:
        """Levels × the rows of their lasting values: the mean over the curve's range, and then each kept point."""
        if self.first_row is None:
            return self.members[0].effect.slots(levels, self.members[0].components[0])[:, None]
        return self.first_row + levels[:, None] + np.arange(0, self.n_rows, self.n_levels)

    def loadings(self, member: Member, points: Floats | None) -> Floats:
        """Points × the member's components. With no points, or on another column, its mean over the range."""
        basis, own = member.effect.basis, member.effect.curve
        if not (self.curve and own and own.column == self.curve.column):
            return np.repeat(basis.loadings(), 1 if points is None else len(points), axis=0)
        if points is not None:
            return basis.loadings(points)
        places, weights = legendre.leggauss(own.order + 1)
        return 0.5 * weights[None] @ basis.loadings(self._on_range(places))

    def kept_loadings(self, member: Member) -> Floats:
        """For each of a level's `rows`."""
        at_points = [self.loadings(member, self._on_range(self._kept_places))] if self.curve else []
        return np.vstack([self.loadings(member, None), *at_points])

    def interpolation(self, points: Floats | None) -> Floats:
        """Points × a level's `rows`: the weights that give a mean or a variance there."""
        if self.curve is None:
            return np.ones((1, 1))
        size = len(self._kept_places)
        if points is None:
            return np.eye(1, 1 + size)
        wanted, kept = (chebyshev.chebvander(own, size - 1) for own in (scaled(self.curve, points), self._kept_places))
        return np.pad(wanted @ np.linalg.inv(kept), ((0, 0), (1, 0)))

    @cached_property
    def _kept_places(self) -> Floats:
        assert self.curve
        return chebyshev.chebpts1(2 * self.curve.order + 1)

    def _on_range(self, places: Floats) -> Floats:
        assert self.curve and self.curve.range
        return np.interp(places, [-1.0, 1.0], self.curve.range)


def reported(layout: Layout, sizes: list[int], ability: list[int] | None = None) -> list[Reported]:
    """`sizes` counts each effect's named levels. The first table sums `ability`, by default the layout's."""
    effects, found = layout.effects, []
    members = ability or layout.ability_effects()
    for trait in effects[members[0]].traits if members else []:
        own = [Member(i, effects[i], effects[i].positions(trait)) for i in members if trait in effects[i].traits]
        found.append(Reported(ABILITY, trait, own, sizes[members[0]]))
    for index, effect in enumerate(effects):
        for suffix in [] if effect.spline else effect.suffixes:
            for trait in effect.traits:
                member = Member(index, effect, effect.positions(trait, suffix))
                found.append(Reported(effect.name + suffix, trait, [member], effect.n_drifting or sizes[index]))
    first = layout.n_locations
    for position, one in enumerate(found):
        if one.name == ABILITY or one.curve:
            found[position] = replace(one, first_row=first)
            first += found[position].n_rows
    return found
