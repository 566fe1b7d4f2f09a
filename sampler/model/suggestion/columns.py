"""The records' columns as codes and numbers, and how any two of them are nested or crossed."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import polars as pl

from sampler.base.arrays import Floats, Ints, Mask
from sampler.data.numbers import parse_numbers, parse_plain, shown_mark
from sampler.data.table import Table, natural_order, positions_in

MOST_ROWS, N_STRETCHES = 60_000, 12
FEW_LEVELS = 8  # too few for a variance
SLIPS = 0.02  # the share of records that may break a nesting, as slips of the pen do


@dataclass(frozen=True, eq=False)
class Grouping:
    """The levels of a column, or of a combination of columns. `codes` is -1 where a cell is empty."""

    names: tuple[str, ...]
    codes: Ints

    @cached_property
    def known(self) -> Mask:
        return self.codes >= 0

    @cached_property
    def sizes(self) -> Ints:
        sizes = np.bincount(self.codes[self.known])
        return sizes[sizes > 0]

    @property
    def compact(self) -> Ints:
        """Codes with no gaps. A record with no level has one to itself, as in a fit."""
        codes = np.where(self.known, self.codes, self.codes.max(initial=0) + 1 + np.arange(len(self.codes)))
        return np.unique(codes, return_inverse=True)[1]

    @property
    def n_levels(self) -> int:
        return len(self.sizes)

    @property
    def n_known(self) -> int:
        return int(self.sizes.sum())

    @property
    def n_repeats(self) -> int:
        """The records beyond the first of each level."""
        return self.n_known - self.n_levels

    @property
    def words(self) -> str:
        return " by ".join(f"'{name}'" for name in self.names)

    def at(self, rows: Mask) -> Self:
        return replace(self, codes=self.codes[rows])

    def settles(self, other: Grouping) -> bool:
        """Whether each level lies within one of the other's, beyond what chance or single records would give."""
        both = self.known & other.known
        own, theirs = self.at(both), other.at(both)
        if own.n_repeats == 0 or theirs.n_levels < 2:
            return False
        by_chance = own.n_repeats * (1 - theirs.sizes.max() / theirs.n_known)
        return by_chance >= 2 and combined(own, theirs).n_levels - own.n_levels <= SLIPS * min(by_chance, own.n_levels)

    def is_finer_than(self, other: Grouping) -> bool:
        return self.n_levels > other.n_levels and self.settles(other)

    def is_same_as(self, other: Grouping) -> bool:
        return self.n_levels == other.n_levels == combined(self, other).n_levels

    def never_repeats_in(self, other: Grouping) -> bool:
        """As a lactation's number within a cow, or a horse within a race. Chance must not explain it."""
        both = self.known & other.known
        own, theirs = self.at(both), other.at(both)
        if not own.n_known:
            return False
        pairs = float(np.sum(theirs.sizes * (theirs.sizes - 1) / 2))
        by_chance = min(pairs * float(np.sum((own.sizes / own.n_known) ** 2)), theirs.n_repeats)
        return by_chance >= 5 and combined(own, theirs).n_repeats <= SLIPS * by_chance


@dataclass(frozen=True, eq=False)
class Column(Grouping):
    """Its codes follow the natural order of its `levels`."""

    levels: pl.Series
    level_values: Floats | None  # if all are numbers or dates
    is_date: bool

    @property
    def name(self) -> str:
        return self.names[0]

    @cached_property
    def values(self) -> Floats:
        """NaN where a cell is empty, and everywhere if the column holds text."""
        if self.level_values is None:
            return np.full(len(self.codes), np.nan)
        return np.append(self.level_values, np.nan)[self.codes]

    @cached_property
    def numbers(self) -> Floats:
        """Also of a column with some words or codes, which are NaN."""
        return self.values if self.is_number else np.append(parse_plain(self.levels), np.nan)[self.codes]

    @property
    def is_number(self) -> bool:
        return self.level_values is not None and not self.is_date

    @cached_property
    def is_whole(self) -> bool:
        return self.is_number and bool(np.all(self.values[self.known] % 1 == 0))


def combined(*parts: Grouping) -> Grouping:
    codes = parts[0].codes
    for part in parts[1:]:
        known = (codes >= 0) & part.known
        pairs = codes[known] * (int(part.codes.max(initial=0)) + 1) + part.codes[known]
        codes = np.full(len(codes), -1)
        codes[known] = np.unique(pairs, return_inverse=True)[1]
    return Grouping(tuple(dict.fromkeys(name for part in parts for name in part.names)), codes)


def level_means(codes: Ints, values: Floats) -> Floats:
    """For each record, the mean of its level. Neither argument may have gaps."""
    return (np.bincount(codes, values) / np.maximum(np.bincount(codes), 1))[codes]


def sampled_rows(n_rows: int) -> Ints:
    """Of a long table, some unbroken stretches, so that events and the order of the rows stay whole."""
    if n_rows <= MOST_ROWS:
        return np.arange(n_rows)
    length = MOST_ROWS // N_STRETCHES
    starts = np.linspace(0, n_rows - length, N_STRETCHES).astype(np.int64)
    return (starts[:, None] + np.arange(length)).ravel()


def survey(table: Table, names: Sequence[str] | None = None) -> list[Column]:
    table = table.take(sampled_rows(len(table)))
    return [_column(table, name) for name in names or table.cells.columns]


def _column(table: Table, name: str) -> Column:
    labels = table.labels(name)
    levels = natural_order(labels)
    is_date = len(levels) > 0 and bool(levels.str.contains(r"^\d{4}-\d\d-\d\d$").all())
    values = parse_numbers(levels, table.decimal or shown_mark(levels) or ".")
    is_text = not len(levels) or np.isnan(values).any() or levels.str.contains(r"^0\d+$").any()
    return Column((name,), positions_in(levels, labels), levels, None if is_text else values, is_date)
