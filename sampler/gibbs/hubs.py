"""The unknowns of a block that are given, not integrated out, because they would fill its factor in.

Held as they are, thousands of sires would pin their variance far more than the records do. Held in units of its SD σ,
they would pin it through their offspring's records. So h / σ^w is held, with w between (Papaspiliopoulos, Roberts and
Sköld 2007). For a hub whose records say q times as much as its prior, w = 2 / (2 + q) pins σ least. Half
of that does as well, and keeps more of the proposals' acceptance.
"""

from __future__ import annotations

import numpy as np

from sampler.base.arrays import Floats, Ints
from sampler.gibbs.equations import Equations
from sampler.kernels.jit import kernel
from sampler.model.layout import Owner

SHARE_OF_A_RECORD = 0.1  # of q: roughly what a record or an offspring adds


class Hubs:
    def __init__(self, equations: Equations, hubs: Ints, moving: list[Owner]) -> None:
        design, self._equations = equations.design, equations
        self._hubs, self.others = hubs, np.delete(np.arange(equations.size), hubs)
        number_of, entries = np.full(equations.size, -1), equations.upper.tocoo()
        number_of[hubs] = np.arange(len(hubs))
        # Each entry of the hubs' columns: its number among their `positions` in the equations, its row, and its hub.
        right, left = np.flatnonzero(number_of[entries.col] >= 0), np.flatnonzero(number_of[entries.row] >= 0)
        left = left[entries.row[left] != entries.col[left]]
        self.positions = np.union1d(right, left)
        self._sources = np.searchsorted(self.positions, np.append(right, left)).astype(np.uint32)
        self._rows = np.append(entries.row[right], entries.col[left]).astype(np.uint32)
        self._columns = number_of[np.append(entries.col[right], entries.row[left])].astype(np.uint32)
        self._corrected = [
            (index, own, number_of[unknowns]) for index, own, unknowns in design.corrected(equations.effects)
        ]

        powers, variances, first = np.zeros(equations.size), np.zeros(equations.size, int), 0
        for index in equations.effects:
            layout = design.layout.effects[index]
            span = slice(first, first := first + layout.n_levels * layout.width)
            variances[span] = np.tile(design.layout.places[index].diagonal(), layout.n_levels)
            if index in moving:
                effect = design.effects[index]
                n_offspring = np.bincount(effect.structure.root.tocsr().indices, minlength=layout.n_levels)[:, None] - 1
                powers[span] = 1.0 / (2.0 + SHARE_OF_A_RECORD * (effect.n_records() + n_offspring).ravel())
        self._powers, self._variances = 0.5 * powers[hubs], variances[hubs]

    def _log_scales(self, dispersion: Floats) -> Floats:
        return self._powers * np.log(dispersion[self._variances])

    def standardised(self, unknowns: Floats, dispersion: Floats) -> Floats:
        return unknowns[self._hubs] * np.exp(-self._log_scales(dispersion))

    def among_unknowns(self, held: Floats, dispersion: Floats) -> Floats:
        """With zeros for the others."""
        unknowns = np.zeros(self._equations.size)
        unknowns[self._hubs] = held * np.exp(self._log_scales(dispersion))
        return unknowns

    def of_corrections(self, held: Floats, dispersion: Floats) -> Floats:
        """The sums of squares and products that dense corrections add, laid out as the precisions."""
        squares = np.zeros(self._equations.n_precisions)
        for index, correction, numbers in self._corrected:
            own = held * np.exp(self._log_scales(dispersion))
            self._equations.part(squares, index)[0] = correction.scatter(own[numbers])
        return squares

    def taken_out(
        self, held: Floats, dispersion: Floats, values: Floats, right_side: Floats, squares: float
    ) -> tuple[Floats, float]:
        """The others' right side, and the sum of squares less twice the log Jacobian, but for `of_corrections`.

        `values` are at `positions`.
        """
        log_scales, left_over = self._log_scales(dispersion), right_side.copy()
        own = held * np.exp(log_scales)
        _subtract_product(self._sources, self._rows, self._columns, values, own, left_over)
        squares -= own.dot(right_side[self._hubs] + left_over[self._hubs]) + 2.0 * log_scales.sum()
        return left_over, squares


@kernel
def _subtract_product(sources: Ints, rows: Ints, columns: Ints, values: Floats, vector: Floats, total: Floats) -> None:
    for entry in range(len(rows)):
        total[rows[entry]] -= values[sources[entry]] * vector[columns[entry]]
