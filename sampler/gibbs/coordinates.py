"""Between a dispersion vector and some owners' free coordinates: SDs, correlations, and logs of time scales.

The records see little but the sum of two variances on one column, such as the genetic and the permanent. In their SDs
that ridge is an arc, so those two may go as a radius and an angle.

Where the liabilities' scale is integrated out, a heritability of 1 may fit nearly as well as any. In SDs that is a
long tail, in which a chain would stick. So their vector is then shrunk from its length to the arctangent of that.
"""

from __future__ import annotations

import math

import numpy as np

from sampler.base.arrays import Floats, Ints
from sampler.kernels.exponentials import MOST_EXPONENT
from sampler.kernels.jit import inlined, kernel
from sampler.model.design import Design
from sampler.model.layout import Owner

SD, CORRELATION, LOG, RADIUS, ANGLE = range(5)
MOST_SHRUNK = math.atan(1000.0)  # beside larger SDs the residual would be lost in rounding


def _pairs(design: Design, owners: list[Owner]) -> dict[Owner, Owner]:
    """Effects of one trait on the same column, two by two."""
    pairs, waiting = dict[Owner, Owner](), dict[object, Owner]()
    for index, effect in enumerate(design.layout.effects):
        if index in owners and effect.width == 1 and effect.is_plain:
            if (column := (*effect.columns, *effect.traits)) in waiting:
                pairs[waiting.pop(column)] = index
            else:
                waiting[column] = index
    return pairs


class Coordinates:
    def __init__(self, design: Design, owners: list[Owner], with_arcs: bool) -> None:
        places, pairs = design.layout.places, _pairs(design, owners) if with_arcs else {}
        arcs = {
            own: [kind, places[own].item(), places[own].item(), places[first].item(), places[second].item()]
            for first, second in pairs.items()
            for own, kind in ((first, RADIUS), (second, ANGLE))
        }
        rows, units = [], []
        for owner in owners:
            is_log = owner in design.layout.time_scales.values()
            for one, other in design.covariances[owner].free_entries:
                kind = LOG if is_log else SD if one == other else CORRELATION
                rows.append(
                    arcs.get(owner) or [kind, *places[owner][[one, other, one, other], [other, one, one, other]]]
                )
                scale = max(design.covariances[own].scales[one] for own in (owner, pairs.get(owner, owner)))
                units.append(1.0 if rows[-1][0] in (CORRELATION, ANGLE) else scale)
        # For each: its kind, its entry, that entry's mirror image, and the two variances.
        self._table, self.size, self.units = np.array(rows), len(rows), np.array(units)
        self._radii, self.has_arcs = [number for number, row in enumerate(rows) if row[0] == RADIUS], bool(pairs)

    def of(self, dispersion: Floats) -> Floats:
        return _coordinates(self._table, dispersion)

    def placed(self, position: Floats, dispersion: Floats) -> Floats:
        """A copy with these coordinates. A negative SD gives a matrix whose prior is zero."""
        return _placed(self._table, position, dispersion)

    def log_jacobian_ratio(self, proposed: Floats, position: Floats) -> float:
        """From these coordinates to the SDs."""
        return sum([math.log(proposed[number] / position[number]) for number in self._radii])


class ShrunkCoordinates(Coordinates):
    def __init__(self, design: Design, owners: list[Owner], with_arcs: bool) -> None:
        super().__init__(design, owners, with_arcs)
        self._weights = np.isin(self._table[:, 0], (SD, RADIUS)) / self.units
        self._n_sideways = int(np.count_nonzero(self._weights)) - 1 + len(self._radii)

    def of(self, dispersion: Floats) -> Floats:
        return _resized(super().of(dispersion), self._weights, True)

    def placed(self, position: Floats, dispersion: Floats) -> Floats:
        return super().placed(_resized(position, self._weights, False), dispersion)

    def log_jacobian_ratio(self, proposed: Floats, position: Floats) -> float:
        given = self._weights, self._n_sideways
        growth = _log_growth(proposed, *given) - _log_growth(position, *given)
        return super().log_jacobian_ratio(proposed, position) + growth


@inlined
def _length(position: Floats, weights: Floats) -> float:
    squares = 0.0
    for number in range(len(position)):
        squares += (weights[number] * position[number]) ** 2
    return math.sqrt(squares)


@kernel
def _resized(position: Floats, weights: Floats, shrinks: bool) -> Floats:
    """Past the bound they grow to SDs of zero, which no prior allows."""
    length, resized = _length(position, weights), position.copy()
    new_length = math.atan(length) if shrinks else math.tan(length) * (length < MOST_SHRUNK)
    for number in range(len(position)):
        resized[number] *= new_length / length if weights[number] else 1.0
    return resized


@kernel
def _log_growth(position: Floats, weights: Floats, n_sideways: int) -> float:
    """Of a volume, along the vector and across it."""
    length = _length(position, weights)
    return n_sideways * math.log(math.tan(length) / length) - 2.0 * math.log(math.cos(length))


@kernel
def _coordinates(table: Ints, dispersion: Floats) -> Floats:
    position = np.empty(len(table))
    for number in range(len(table)):
        kind, value = table[number, 0], dispersion[table[number, 1]]
        one, other = math.sqrt(dispersion[table[number, 3]]), math.sqrt(dispersion[table[number, 4]])
        if kind == CORRELATION:
            position[number] = value / one / other
        elif kind in (RADIUS, ANGLE):
            position[number] = math.hypot(one, other) if kind == RADIUS else math.atan2(other, one)
        else:
            position[number] = one if kind == SD else math.log(value)
    return position


@kernel
def _placed(table: Ints, position: Floats, dispersion: Floats) -> Floats:
    placed = dispersion.copy()
    for number in range(len(table)):
        kind, value = table[number, 0], position[number]
        if kind == CORRELATION:
            value *= math.sqrt(placed[table[number, 3]]) * math.sqrt(placed[table[number, 4]])
        elif kind == ANGLE:  # its radius came earlier, and left its square in the first variance
            square = placed[table[number, 3]] if 0.0 < value < 0.5 * math.pi else -1.0
            placed[table[number, 3]], value = square * math.cos(value) ** 2, square * math.sin(value) ** 2
        else:
            value = value * abs(value) if kind != LOG else math.exp(min(max(value, -MOST_EXPONENT), MOST_EXPONENT))
        placed[table[number, 1]] = placed[table[number, 2]] = value
    return placed
