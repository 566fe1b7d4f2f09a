"""An effect's (co)variances on its traits' scale: at a point of its curve, or on average over the records."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from sampler.base.arrays import Floats
from sampler.data.times import show_time
from sampler.model.layout import EffectLayout, Layout


class Point(NamedTuple):
    column: str
    value: float

    def __str__(self) -> str:
        return f"@{show_time(self.value, False)}"


class Value(NamedTuple):
    """Which of a level's values is meant."""

    trait: int
    suffix: str = ""
    point: Point | None = None


def covariance(effect: EffectLayout, matrix: Floats, one: Value, other: Value) -> Floats:
    """At a point that is not on the effect's curve, it is the mean over the first trait's records."""
    rows, columns = (effect.positions(value.trait, value.suffix) for value in (one, other))
    products = np.ones((1, 1))
    if effect.curve and one.point and other.point and one.point.column == effect.curve.column:
        products = np.outer(*effect.basis.loadings(np.array([one.point.value, other.point.value])))
    elif effect.curve:
        products = np.array(effect.mean_loadings[effect.traits.index(one.trait)])
    return np.einsum("...ij,ij->...", matrix[..., rows, :][..., columns], products)


def leading_curve(layout: Layout, trait: int) -> list[EffectLayout]:
    """The curves along which a trait's heritability is given: those on the column of the one most like the genetic."""
    ranked = [layout.effects[index] for index in layout.by_standing()]
    columns = [(effect, effect.curve.column) for effect in ranked if effect.curve and trait in effect.traits]
    return [effect for effect, column in columns if column == columns[0][1]]


def reported_points(effects: list[EffectLayout]) -> list[Point]:
    return sorted({Point(one.curve.column, value) for one in effects if one.curve for value in one.curve.at or []})
