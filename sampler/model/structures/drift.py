"""Each level wanders as a stationary Ornstein–Uhlenbeck process, with the correlation exp(−gap / time scale).

The chain holds a node for each level and time that has a record. The process is Markov, so the nodes' precision is
tridiagonal, and any other time follows from the node before and the node after.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
import polars as pl
from scipy import linalg, sparse

from sampler.base.arrays import Floats, Ints, Mask, Sparse
from sampler.model.structures import Structure
from sampler.model.structures.levels import Draws, Levels

# Bounds on a step's correlation and new variance, which keep the precision's pattern whole and its pivots sound.
LEAST_CORRELATION, LEAST_VARIANCE = 1e-30, 1e-11


class _Steps:
    """From each node to the next, whatever the time scale. A level's first node comes after an infinite gap."""

    def __init__(self, gaps: Floats) -> None:
        self.gaps, self.gap_of, self.counts = np.unique(gaps, return_inverse=True, return_counts=True)
        self.is_linked = np.isfinite(gaps)
        nodes, later = np.arange(len(gaps)), np.flatnonzero(self.is_linked)
        rows, columns = np.concatenate([nodes, later, later - 1]), np.concatenate([nodes, later - 1, later])
        # Each entry says where its value lies: among the diagonal's, or after them among the distinct gaps'.
        sources = np.concatenate([nodes, np.tile(len(nodes) + self.gap_of[later], 2)])
        self.pattern = sparse.csr_array((sources, (rows, columns)), shape=(len(nodes),) * 2)


@dataclass
class Wandering(Structure):
    nodes: DriftLevels
    time_scale: float
    steps: _Steps = field(repr=False)

    @classmethod
    def over(cls, names: pl.Series, levels: Ints, times: Floats, time_scale: float) -> tuple[Self, Ints]:
        """And each record's node, or -1 where it has no level or no time."""
        present, nodes = (levels >= 0) & np.isfinite(times), np.full(len(levels), -1)
        distinct, moments = np.unique(times[present], return_inverse=True)
        keys, nodes[present] = np.unique(levels[present] * len(distinct) + moments, return_inverse=True)
        owners, moments = np.divmod(keys, len(distinct))
        kept = DriftLevels(names, np.searchsorted(owners, np.arange(len(names) + 1)), distinct[moments])
        return cls(kept.chain_names, None, np.ones(len(keys)), kept, time_scale, _Steps(np.empty(0))), nodes

    def complete(self, n_records: Ints) -> None:
        gaps = np.full(len(n_records), np.inf)
        gaps[1 : len(self.names)] = np.diff(self.nodes.times)
        gaps[self.nodes.starts[:-1]] = np.inf
        self.steps = _Steps(gaps)
        correlations, variances = (own[self.steps.gap_of] for own in self._decay)
        before = sparse.diags_array(correlations[1:], offsets=-1, shape=(len(gaps),) * 2)
        self.root = (sparse.diags_array(variances**-0.5) @ (sparse.eye_array(len(gaps)) - before)).tocsr()

    def at(self, time_scale: float) -> Wandering:
        """It shares this one's `root`, for its shape alone. `terms` and `precision` are its own."""
        return self if time_scale == self.time_scale else replace(self, time_scale=time_scale)

    def levels(self) -> DriftLevels:
        return self.nodes

    @cached_property
    def _decay(self) -> tuple[Floats, Floats]:
        """For each distinct gap, its correlation and the variance that is new."""
        lengths = self.steps.gaps / self.time_scale
        correlations = np.maximum(np.exp(-lengths), LEAST_CORRELATION * np.isfinite(lengths))
        return correlations, np.maximum(-np.expm1(-2.0 * lengths), LEAST_VARIANCE)

    @cached_property
    def precision(self) -> Sparse:
        (correlations, variances), gap_of, pattern = self._decay, self.steps.gap_of, self.steps.pattern
        diagonal = (1.0 / variances)[gap_of]
        diagonal[:-1] += (correlations**2 / variances)[gap_of[1:]]
        values = np.concatenate([diagonal, -correlations / variances])[pattern.data]
        return sparse.csr_array((values, pattern.indices, pattern.indptr), shape=pattern.shape)

    @property
    def log_determinant(self) -> float:
        return float(self.steps.counts @ np.log(self._decay[1]))

    def terms(self, values: Floats) -> Floats:
        correlations, variances = self._decay
        steps = values.copy()
        steps[1:] -= correlations[self.steps.gap_of[1:], None] * values[:-1]
        return steps * (variances**-0.5)[self.steps.gap_of, None]

    def root_transposed_times(self, terms: Floats) -> Floats:
        correlations, variances = self._decay
        pulls = terms * (variances**-0.5)[self.steps.gap_of, None]
        pulls[:-1] -= correlations[self.steps.gap_of[1:], None] * pulls[1:]
        return pulls

    def values(self, terms: Floats) -> Floats:
        """The inverse of `terms`."""
        correlations, variances = (own[self.steps.gap_of] for own in self._decay)
        bands = np.array([np.ones(len(terms)), -np.roll(correlations, -1)])
        return linalg.solve_banded((1, 0), bands, terms * np.sqrt(variances)[:, None], check_finite=False)

    def membership(self) -> Sparse:
        """Nodes × levels."""
        owners = np.cumsum(~self.steps.is_linked) - 1
        return sparse.csr_array((np.ones(len(owners)), owners, np.arange(len(owners) + 1)))

    def links(self) -> Sparse:
        return self.precision != 0

    def has_relatives(self, among: Mask) -> bool:
        return False


class Bridge(NamedTuple):
    """A value between two known ones is `before` times the first and `after` times the second, plus something new."""

    before: Floats
    after: Floats
    new_variance: Floats  # as a share of the effect's

    @classmethod
    def across(cls, since: Floats | float, until: Floats | float, time_scales: Floats) -> Bridge:
        """A gap is infinite where there is no such value. `until` is never 0."""
        early, late = since / time_scales, until / time_scales
        lost_early, lost_late, lost = (-np.expm1(-2.0 * length) for length in (early, late, early + late))
        return cls(np.exp(-early) * lost_late / lost, np.exp(-late) * lost_early / lost, lost_early * lost_late / lost)


@dataclass(frozen=True)
class DriftLevels(Levels):
    starts: Ints  # of each level's nodes, and the end of the last
    times: Floats  # of each node

    @cached_property
    def chain_names(self) -> pl.Series:
        owners = self.names.gather(np.repeat(np.arange(len(self.names)), np.diff(self.starts)))
        return owners + "@" + pl.Series(self.times).cast(pl.String).str.strip_suffix(".0")

    @cached_property
    def last_time(self) -> float:
        return float(self.times.max())

    def arrays(self) -> dict[str, np.ndarray]:
        return super().arrays() | {"starts": self.starts, "times": self.times}

    @classmethod
    def restore(cls, array: Callable[[str], np.ndarray]) -> Self:
        return cls(Levels.restore(array).names, array("starts"), array("times"))

    def neighbours(self, levels: Ints, times: Floats) -> tuple[Ints, Ints, Floats, Floats]:
        """The node at or before each time, the one after, and the gaps to them. -1 and infinity where there is none."""
        first, stop = (np.where(levels >= 0, self.starts[levels + end], 0) for end in (0, 1))
        low, high = first.copy(), stop.copy()
        while len(rows := np.flatnonzero(low < high)):  # each bisects its own level's nodes
            middle = (low[rows] + high[rows]) // 2
            is_later = self.times[middle] > times[rows]
            high[rows[is_later]], low[rows[~is_later]] = middle[is_later], middle[~is_later] + 1
        before, after = np.where(low > first, low - 1, -1), np.where(low < stop, low, -1)
        since = np.where(before >= 0, times - self.times[before], np.inf)
        return before, after, since, np.where(after >= 0, self.times[after] - times, np.inf)

    def draw(self, labels: pl.Series, parentage: pl.DataFrame | None, times: Floats | None, draws: Draws) -> Floats:
        """By default at the last time in the data. The times of one level are drawn in turn, as one path."""
        times = np.full(len(labels), self.last_time) if times is None else times
        before, after, since, until = self.neighbours(self.find(labels), times)
        values, later = draws.stored(np.maximum(before, 0)).astype(float), np.flatnonzero(after >= 0)
        ends = dict(zip(later.tolist(), draws.stored(after[later]), strict=True))
        names, latest = labels.to_list(), dict[str, int]()
        for row in np.argsort(times, kind="stable").tolist():
            last = None if names[row] is None else latest.get(names[row])
            if last is not None and before[last] == before[row]:
                values[row], since[row] = values[last], times[row] - times[last]
            bridge = Bridge.across(since[row], until[row], draws.time_scales)
            values[row] = bridge.before * values[row] + bridge.after * ends.get(row, 0.0)
            values[row] += np.sqrt(bridge.new_variance) * draws.new_term()
            latest[names[row]] = row
        return values
