"""Between a dispersion vector and some owners' free coordinates: SDs, correlations, and logs of time scales."""

from __future__ import annotations

import math

import numpy as np

from sampler.base.arrays import Floats, Ints
from sampler.kernels.jit import kernel
from sampler.model.design import Design
from sampler.model.layout import Owner
from sampler.model.time_scale import MOST_LOG

SD, CORRELATION, LOG = range(3)


class Coordinates:
    def __init__(self, design: Design, owners: list[Owner]) -> None:
        rows = []
        for owner in owners:
            places, is_log = design.layout.places[owner], owner in design.layout.time_scales.values()
            for one, other in design.covariances[owner].free_entries:
                kind = LOG if is_log else SD if one == other else CORRELATION
                rows.append([kind, *places[[one, other, one, other], [other, one, one, other]]])
        # For each: its kind, its entry, that entry's mirror image, and the two variances.
        self._table, self.size = np.array(rows), len(rows)

    def of(self, dispersion: Floats) -> Floats:
        return _coordinates(self._table, dispersion)

    def placed(self, position: Floats, dispersion: Floats) -> Floats:
        """A copy with these coordinates. A negative SD gives a matrix whose prior is zero."""
        return _placed(self._table, position, dispersion)


@kernel
def _coordinates(table: Ints, dispersion: Floats) -> Floats:
    position = np.empty(len(table))
    for number in range(len(table)):
        kind, value = table[number, 0], dispersion[table[number, 1]]
        if kind == CORRELATION:
            position[number] = value / math.sqrt(dispersion[table[number, 3]]) / math.sqrt(dispersion[table[number, 4]])
        else:
            position[number] = math.sqrt(value) if kind == SD else math.log(value)
    return position


@kernel
def _placed(table: Ints, position: Floats, dispersion: Floats) -> Floats:
    placed = dispersion.copy()
    for number in range(len(table)):
        kind, value = table[number, 0], position[number]
        if kind == CORRELATION:
            value *= math.sqrt(placed[table[number, 3]]) * math.sqrt(placed[table[number, 4]])
        else:
            value = value * abs(value) if kind == SD else math.exp(min(max(value, -2.0 * MOST_LOG), 2.0 * MOST_LOG))
        placed[table[number, 1]] = placed[table[number, 2]] = value
    return placed
