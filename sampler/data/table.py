"""A table of text cells that remembers where it came from, so that a message can point at a cell."""

from __future__ import annotations

import difflib
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Literal

import numpy as np
import polars as pl
from pydantic import BaseModel

from sampler.arrays import Floats, Ints, Mask
from sampler.errors import InputError, counted, listed

MISSING_CODES = ("NA", "N/A", "#N/A", "NaN", ".")
LEVEL_SEPARATOR = ":"


class ColumnReport(BaseModel):
    name: str
    type: Literal["integer", "number", "date", "text", "empty"]
    n_missing: int
    n_distinct: int


@dataclass(frozen=True)
class Table:
    """Every cell is text or null, so that `007` stays `007`. A column becomes numbers when a model asks for them."""

    cells: pl.DataFrame
    source: str
    rows: Ints = field(repr=False)  # each row's number as its author would count it
    missing_codes: Sequence[str] = MISSING_CODES

    def __len__(self) -> int:
        return self.cells.height

    def take(self, positions: Ints) -> Table:
        return Table(self.cells[positions], self.source, self.rows[positions], self.missing_codes)

    def find(self, name: str) -> str | None:
        """The header that is `name`, or else the only one that differs from it by letter case alone."""
        if name in self.cells.columns:
            return name
        alike = [header for header in self.cells.columns if header.casefold() == name.strip().casefold()]
        return alike[0] if len(alike) == 1 else None

    def written(self, name: str) -> pl.Series:
        """A column as it was written, missing-value codes included."""
        if header := self.find(name):
            return self.cells[header]
        by_folded = {header.casefold(): header for header in self.cells.columns}
        nearest = difflib.get_close_matches(name.casefold(), by_folded, n=1)
        hint = f" Did you mean '{by_folded[nearest[0]]}'?" if nearest else ""
        raise InputError(
            "unknown_column",
            f"There is no column '{name}' in {self.source}.{hint} The columns are {listed(self.cells.columns, 30)}.",
            f"{self.source}, column '{name}'",
        )

    def labels(self, *names: str) -> pl.Series:
        """A column with its missing values null. Several columns give their combinations."""
        columns = [self.written(name) for name in names]
        columns = [column.set(column.is_in(self.missing_codes).fill_null(False), None) for column in columns]
        if len(columns) == 1:
            return columns[0]
        # Escaped, or ("a:b", "c") and ("a", "b:c") would be one level.
        escaped = [column.str.replace_all(rf"([\\{LEVEL_SEPARATOR}])", r"\$1") for column in columns]
        return pl.select(pl.concat_str(escaped, separator=LEVEL_SEPARATOR)).to_series()

    def numbers(self, name: str) -> Floats:
        """A column as numbers, with NaN where it is missing."""
        labels = self.labels(name)
        values = parse_numbers(labels)
        if (wrong := np.isnan(values) & labels.is_not_null().to_numpy()).any():
            raise self.fault("not_a_number", name, wrong, "is not a number. Correct it, or leave the cell empty")
        return values

    def require(self, name: str, needed: Mask, why: str) -> None:
        """Refuse a missing value in the rows that need one."""
        if (missing := self.labels(name).is_null().to_numpy() & needed).any():
            raise self.fault("missing_value", name, missing, f"has no value, but {why}")

    def fault(self, code: str, name: str, wrong: Mask, complaint: str) -> InputError:
        """An error that points at the first of the wrong cells and counts the others."""
        first, others = int(np.argmax(wrong)), int(wrong.sum()) - 1
        value = self.written(name)[first]
        location = f"{self.source}, row {self.rows[first]}, column '{name}'"
        more = f" The same holds for {counted(others, 'more row')}." if others else ""
        subject = "the cell" if value is None else listed([value])
        return InputError(code, f"{location}: {subject} {complaint}.{more}", location)

    def describe(self) -> list[ColumnReport]:
        return [_describe(self.labels(name)) for name in self.cells.columns]


def parse_numbers(labels: pl.Series) -> Floats:
    """NaN for whatever is not a number of a size that can be squared and summed."""
    values = labels.cast(pl.Float64, strict=False).to_numpy()
    return np.where(np.abs(values) < 1e50, values, np.nan)


def _describe(labels: pl.Series) -> ColumnReport:
    distinct = labels.drop_nulls().unique()
    kind: Literal["integer", "number", "date", "text", "empty"] = "text"
    if distinct.is_empty():
        kind = "empty"
    elif distinct.str.contains(r"^\d{4}-\d\d-\d\d$").all():
        kind = "date"
    elif not distinct.str.contains(r"^0\d").any() and not np.isnan(parse_numbers(distinct)).any():
        kind = "integer" if distinct.str.contains(r"^[+-]?\d+$").all() else "number"
    return ColumnReport(name=labels.name, type=kind, n_missing=labels.null_count(), n_distinct=len(distinct))


def natural_order(labels: pl.Series) -> pl.Series:
    """The distinct labels as a person would sort them: 9 before 10, and `h9` before `h10`."""
    distinct = labels.drop_nulls().unique().sort()
    values = parse_numbers(distinct)
    if not np.isnan(values).any():
        return distinct.gather(np.argsort(values, kind="stable"))

    def key(label: str) -> list[str | tuple[int, str]]:
        parts = re.split(r"0*([0-9]+)", label.casefold())
        return [(len(part), part) if position % 2 else part for position, part in enumerate(parts)]

    return pl.Series(labels.name, sorted(distinct, key=key), pl.String)


def positions_in(levels: pl.Series, labels: pl.Series) -> Ints:
    """Each label's position among the levels, or -1."""
    index = pl.DataFrame({"label": levels, "position": np.arange(len(levels))})
    joined = pl.DataFrame({"label": labels}).join(index, on="label", how="left", maintain_order="left")
    return joined["position"].fill_null(-1).to_numpy(writable=True)
