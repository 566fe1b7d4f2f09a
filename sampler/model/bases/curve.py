"""Random regression: a level's value is a polynomial in a column, with normalised Legendre coefficients."""

from __future__ import annotations

import math

import numpy as np
from numpy.polynomial import legendre

from sampler.base.arrays import Floats, Mask
from sampler.base.errors import InputError, Notice, counted
from sampler.data.table import Table
from sampler.data.times import days_of
from sampler.model.bases import Basis, Part
from sampler.model.spec.mixed import Curve


class Legendre(Basis):
    def __init__(self, inner: Basis, curve: Curve) -> None:
        super().__init__([part._replace(degree=degree) for part in inner.parts for degree in range(curve.order + 1)])
        self._curve = curve

    def coefficients(self, part: Part, records: Table) -> Floats:
        """Zero where the column is empty."""
        return np.nan_to_num(self.loadings(records.numbers(self._curve.column))[:, part.degree])

    def loadings(self, points: Floats | None = None) -> Floats:
        degrees = np.arange(self._curve.order + 1)
        plain = degrees[None] == 0 if points is None else legendre.legvander(scaled(self._curve, points), degrees[-1])
        return plain * np.sqrt(degrees + 0.5)


def scaled(curve: Curve, points: Floats) -> Floats:
    """The range becomes −1 to 1."""
    assert curve.range
    low, high = curve.range
    return (2.0 * np.asarray(points, float) - low - high) / (high - low)


def with_defaults(curve: Curve, effect: str, table: Table, recorded: Mask, notices: list[Notice]) -> Curve:
    table.require(curve.column, recorded, f"the curve of '{effect}' needs it. Fill it in, or empty the trait's cell")
    if np.isfinite(days_of(table.labels(curve.column).filter(recorded))).all():
        message = (
            f"'{curve.column}' holds dates, and the curve of '{effect}' needs numbers, such as the age or the day "
            "of the season. For change over dates, use `drift`."
        )
        raise InputError("not_a_number", message, f"{effect}.curve")
    values = table.numbers(curve.column)[recorded]
    # Over a known range, the prior holds what a part of the records cannot show.
    if (n_distinct := len(np.unique(values))) <= max(curve.order, 1) and not (table.is_part and curve.range):
        problem = f"is {values[0]:g} in every record" if n_distinct == 1 else f"has only {n_distinct} different values"
        remedy = "Name a column that varies, or leave `curve` out" if n_distinct == 1 else "Lower its `order`"
        message = f"'{curve.column}' {problem}, so '{effect}' cannot have a curve of order {curve.order}. {remedy}."
        raise InputError("constant_curve", message, f"{effect}.curve")
    low, high = curve.range or (float(values.min()), float(values.max()))
    if n_outside := int(((values < low) | (values > high)).sum()):
        message = (
            f"'{curve.column}' lies outside the `range` of '{effect}', {low:g} to {high:g}, in "
            f"{counted(n_outside, 'record')}. They were fitted on the curve's continuation. Widen the range."
        )
        notices.append(Notice(code="outside_range", message=message))
    if outside := [point for point in curve.at or [] if not low <= point <= high]:
        message = (
            f"The curve of '{effect}' runs from {low:g} to {high:g}, so it cannot be reported `at` {outside[0]:g}."
        )
        raise InputError("outside_range", message, f"{effect}.curve.at")
    middle = round(0.5 * (low + high), 1 - math.floor(math.log10(high - low)))
    return curve.model_copy(update={"range": [low, high], "at": curve.at or [low, middle, high]})
