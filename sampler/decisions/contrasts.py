"""Differences from a base, and means of groups. Levels err together, so their spread must come from joint draws."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import chain

import numpy as np
import polars as pl

from sampler.base.arrays import Floats, Ints, Mask
from sampler.model.reported import Reported
from sampler.posterior.effects import read_at
from sampler.posterior.posterior import Posterior, Scenario
from sampler.posterior.values import CHUNK, interval


class Errors:
    """Joint draws of the rows of one trait's table, less their means."""

    def __init__(self, posterior: Posterior, table: Reported, names: pl.Series, at: str | None) -> None:
        self._scenario = Scenario(posterior, np.arange(posterior.joint.n_draws), ())
        self._table, self._names = table, names
        self._point, self._times = read_at(table, at) if at and (table.curve or table.drifting) else (None, {})
        self._levels = posterior.levels[table.members[0].index].find(names)

    @property
    def n_draws(self) -> int:
        return len(self._scenario.draws)

    def of(self, wanted: Mask) -> Iterator[tuple[Ints, Floats]]:
        """Some rows at a time, with their draws. They come in the order in which they are stored."""
        rows = np.flatnonzero(wanted)
        rows = rows[np.argsort(self._levels[rows])]
        for first in range(0, len(rows), CHUNK):
            yield rows[first : first + CHUNK], self._draws(self._names.gather(rows[first : first + CHUNK]))

    def _draws(self, names: pl.Series) -> Floats:
        total = np.zeros((len(names), self.n_draws))
        for member in self._table.members:
            times = np.full(len(names), self._times[member.index]) if member.index in self._times else None
            draws = self._scenario.levels_of(member.index, member.components)(names, None, times)[0]
            total += self._table.loadings(member, None if self._point is None else np.array([self._point]))[0] @ draws
        return total - total.mean(axis=1, keepdims=True)


def against_base(table: pl.DataFrame, errors: Errors, is_base: Mask) -> pl.DataFrame:
    """One trait's table, with the mean of the base taken off. The reliabilities stay those of the values themselves."""
    means = table["mean"].to_numpy() - table["mean"].to_numpy()[is_base].mean()
    if errors.n_draws == 1:
        return table.with_columns(mean=means)
    of_base, spread = list(errors.of(is_base)), np.empty((3, table.height))
    base = sum(draws.sum(axis=0) for _, draws in of_base) / is_base.sum()
    for rows, draws in chain(of_base, errors.of(~is_base)):
        spread[:, rows] = described(means[rows], draws - base)
    return table.with_columns(mean=means, sd=spread[0], lower=spread[1], upper=spread[2])


def group_errors(errors: Errors, groups: Ints, is_base: Mask) -> Floats:
    """Groups × draws: those of each group's mean, less that of the base if it has members. -1 is in no group."""
    sums, base = np.zeros((groups.max() + 2, errors.n_draws)), np.zeros(errors.n_draws)
    for rows, draws in errors.of((groups >= 0) | is_base):
        np.add.at(sums, groups[rows], draws)
        base += draws[is_base[rows]].sum(axis=0)
    return sums[:-1] / np.bincount(groups[groups >= 0])[:, None] - base / max(is_base.sum(), 1)


def described(means: Floats, errors: Floats) -> Floats:
    """The SDs, and the two ends of the intervals."""
    sds = errors.std(axis=1, ddof=1)
    return np.vstack([sds, interval(means, sds, means[:, None] + errors)])
