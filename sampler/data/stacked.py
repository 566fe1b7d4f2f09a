"""The records of several files as one table."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
import polars as pl

from sampler.base.arrays import Floats, Ints, Mask
from sampler.base.errors import InputError, listed
from sampler.data.numbers import Mark, parse_numbers
from sampler.data.table import ColumnReport, Table


@dataclass(frozen=True, kw_only=True)
class JoinedTable(Table):
    """The columns that its files share. Each row keeps its own file's decimal mark, and its name in messages.

    No cell is rewritten, since only a model says whether `1.250` is a number or an id.
    """

    files: tuple[Table, ...] = field(repr=False)
    origins: Ints = field(repr=False)  # each row's file

    def followed_by(self, others: Sequence[Self]) -> Self:
        return replace(super().followed_by(others), origins=np.concatenate([one.origins for one in (self, *others)]))

    def take(self, positions: Ints) -> JoinedTable:
        return replace(self, cells=self.cells[positions], rows=self.rows[positions], origins=self.origins[positions])

    def written(self, name: str) -> pl.Series:
        if not self.find(name):
            for file in self.files:
                file.written(name)  # the one that lacks it says so
        return super().written(name)

    def sources(self) -> pl.Series:
        return pl.Series([file.source for file in self.files]).gather(self.origins)

    def _file_marks(self, name: str) -> dict[int, Mark]:
        """The whole file shows its mark, where a few of its rows might be read either way."""
        return {n: self.files[n]._mark(name, self.files[n].labels(name)) for n in np.unique(self.origins)}

    def _row_marks(self, name: str) -> list[Mark]:
        marks = self._file_marks(name)
        return [marks[origin] for origin in self.origins]

    def _values(self, name: str, labels: pl.Series) -> tuple[Floats, Mask]:
        marks, values = self._file_marks(name), np.full(len(self), np.nan)
        for mark in set(marks.values()):
            own = np.isin(self.origins, [n for n in marks if marks[n] == mark])
            values[own] = parse_numbers(labels.filter(own), mark)
        return values, np.array([file.missing_declared for file in self.files])[self.origins]

    def fault(self, code: str, name: str, wrong: Mask, complaint: str) -> InputError:
        source = self.files[self.origins[np.argmax(wrong)]].source
        return Table.fault(replace(self, source=source), code, name, wrong, complaint)

    def describe(self) -> list[ColumnReport]:
        """A column holds numbers if it does in each file, whatever their decimal marks."""
        reports = super().describe()
        if any(file.decimal == "," for file in self.files):
            parts = [replace(file, cells=self.cells.filter(self.origins == n)) for n, file in enumerate(self.files)]
            for report, *own in zip(reports, *(part.describe() for part in parts), strict=True):
                if report.type == "text" and all(one.type in ("integer", "number", "empty") for one in own):
                    report.type = "number"
        return reports

    @classmethod
    def of(cls, whole: Table, files: list[dict[str, Any]], origins: Ints) -> JoinedTable:
        """From the rows of all files, and each file's other fields."""
        parts = [
            Table(whole.cells.filter(origins == number), rows=whole.rows[origins == number], **fields)
            for number, fields in enumerate(files)
        ]
        return cls(whole.cells, whole.source, whole.rows, files=tuple(parts), origins=origins)


def join_records(first: Table, second: Table) -> JoinedTable:
    shared = {header: other for header in first.cells.columns if (other := second.find(header))}
    cells = pl.DataFrame(
        [pl.concat([first.written(header), second.written(other).alias(header)]) for header, other in shared.items()]
    )
    if not shared:
        message = f"{second.source} has none of the columns of {first.source}: {listed(first.cells.columns, 30)}."
        raise InputError("unknown_column", message, second.source)
    (ours, our_origins), (theirs, their_origins) = _files(first), _files(second)
    files = (*ours, *theirs)
    others = files[1].source if len(files) == 2 else f"{len(files) - 1} more files"
    return JoinedTable(
        cells,
        f"{files[0].source} with {others}",
        np.concatenate([first.rows, second.rows]),
        files=files,
        origins=np.concatenate([our_origins, len(ours) + their_origins]),
    )


def _files(table: Table) -> tuple[tuple[Table, ...], Ints]:
    return (
        (table.files, table.origins) if isinstance(table, JoinedTable) else ((table,), np.zeros(len(table), np.int64))
    )


def with_columns(table: Table, names: list[str]) -> Table:
    """With these further columns, empty."""
    cells = table.cells.with_columns(pl.lit(None, pl.String).alias(name) for name in names)
    if isinstance(table, JoinedTable):
        return replace(table, cells=cells, files=tuple(with_columns(file, names) for file in table.files))
    return replace(table, cells=cells)
