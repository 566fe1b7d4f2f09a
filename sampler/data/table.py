"""A table of text cells that remembers where it came from, so that a message can point at a cell."""

from __future__ import annotations

import difflib
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import reduce
from typing import Literal, Self

import numpy as np
import polars as pl
from pydantic import BaseModel

from sampler.base.arrays import Floats, Ints, Mask
from sampler.base.errors import InputError, counted, listed
from sampler.data.durations import doubt
from sampler.data.error_cells import is_error
from sampler.data.numbers import EITHER_WAY, Mark, looks_like_missing, parse_numbers, parse_plain, shown_mark

MISSING_CODES = ("NA", "N/A", "n/a", "#N/A", "<NA>", "NaN", "nan", "NULL", "null", ".")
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
    separator: str | None = None
    decimal: Mark | None = None  # as the file shows it, or as the user declared it
    decimal_declared: bool = False
    missing_declared: bool = False
    is_part: bool = False  # of records that a model has passed. Too few values for a curve are then no fault of it

    def __len__(self) -> int:
        return self.cells.height

    def followed_by(self, others: Sequence[Self]) -> Self:
        """By more rows that were taken from the same table."""
        parts = [self, *others]
        return replace(self, cells=pl.concat(p.cells for p in parts), rows=np.concatenate([p.rows for p in parts]))

    def sources(self) -> pl.Series:
        """The name of each row's file."""
        return pl.repeat(self.source, len(self), eager=True)

    def take(self, positions: Ints) -> Table:
        return replace(self, cells=self.cells[positions], rows=self.rows[positions])

    def with_number(self, name: str, number: str) -> Self:
        """In every row of that column. It is given with a decimal point, and written as the row's file would."""
        cells = pl.Series(self.written(name).name, [number.replace(".", mark) for mark in self._row_marks(name)])
        return replace(self, cells=self.cells.with_columns(cells))

    def _row_marks(self, name: str) -> list[Mark]:
        return [self.decimal or "."] * len(self)

    def find(self, name: str) -> str | None:
        """The header that is `name`, or else the only one that differs by letter case or by spaces for underscores."""
        if name in self.cells.columns:
            return name
        alike = [header for header in self.cells.columns if folded(header) == folded(name)]
        return alike[0] if len(alike) == 1 else None

    def written(self, name: str) -> pl.Series:
        """A column as it was written, missing-value codes included."""
        if header := self.find(name):
            return self.cells.get_column(header)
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
        columns = [
            column.replace(MISSING_CODES, None) if column.is_in(MISSING_CODES).any() else column for column in columns
        ]
        return columns[0] if len(columns) == 1 else joined_labels(columns)

    def numbers(self, name: str) -> Floats:
        """A column as numbers, with NaN where it is missing."""
        labels = self.labels(name)
        values = self.parsed(name, labels)
        if (wrong := np.isnan(values) & labels.is_not_null().to_numpy()).any():
            complaint = "is not a number written like the others. Correct it, or declare it as `missing`"
            if (failed := wrong & is_error(labels).to_numpy()).any():
                complaint = "is a spreadsheet's error. Correct its formula, or declare it as `missing`"
                raise self.fault("not_a_number", name, failed, complaint)
            raise self.fault("not_a_number", name, wrong, complaint)
        return values

    def parsed(self, name: str, labels: pl.Series) -> Floats:
        """Those of a column's `labels` that are numbers, and NaN for the rest."""
        values, declared = self._values(name, labels)
        if not self.is_part and (doubted := doubt(labels)):
            raise self.fault("ambiguous_time", name, *doubted)
        if not self.missing_declared and (suspect := looks_like_missing(values) & ~declared).any():
            complaint = (
                "lies far from the other values, and looks like a code for missing. Send the file again with that code "
                "under `missing`, or with `missing` empty if the value is real"
            )
            raise self.fault("undeclared_missing", name, suspect, complaint)
        return values

    def _values(self, name: str, labels: pl.Series) -> tuple[Floats, Mask]:
        """With the rows whose file has its codes for missing declared."""
        return parse_numbers(labels, self._mark(name, labels)), np.full(len(labels), self.missing_declared)

    def _mark(self, name: str, labels: pl.Series) -> Mark:
        if self.decimal and self.decimal_declared:
            return self.decimal
        unsure = labels.str.contains(EITHER_WAY).fill_null(False)
        if not unsure.any() and not labels.str.contains(",", literal=True).any():
            return "."
        if mark := shown_mark(labels) or self.decimal:
            return mark
        # Programs that separate cells by commas write decimal points. With semicolons, anything goes.
        has_commas = labels.filter(unsure).str.contains(",", literal=True).any()
        if not unsure.any() or self.separator == "," or (self.separator != ";" and not has_commas):
            return "."
        complaint = 'may have a decimal mark or a thousands separator. Send the file again with `decimal` "." or ","'
        raise self.fault("ambiguous_number", name, unsure.to_numpy(), complaint)

    def require(self, name: str, needed: Mask, why: str) -> None:
        """Refuse a missing value in the rows that need one."""
        if (missing := self.labels(name).is_null().to_numpy() & needed).any():
            is_implied = not missing[0] and 2 * missing.sum() >= len(missing)
            hint = ". If each value also holds for the rows below it, list the column under `fill_down`" * bool(
                is_implied
            )
            raise self.fault("missing_value", name, missing, f"has no value, but {why}{hint}")

    def fault(self, code: str, name: str, wrong: Mask, complaint: str) -> InputError:
        """An error that points at the first of the wrong cells and counts the others."""
        first, others = int(np.argmax(wrong)), int(wrong.sum()) - 1
        value = self.written(name)[first]
        location = f"{self.source}, row {self.rows[first]}, column '{name}'"
        more = f" The same holds for {counted(others, 'more row')}." if others else ""
        subject = "the cell" if value is None else listed([value])
        return InputError(code, f"{location}: {subject} {complaint}.{more}", location)

    def plain_rows(self) -> list[dict[str, str | None]]:
        """The rows for a JSON request, which knows no decimal commas."""
        commas = [name for name in self.cells.columns if shown_mark(self.labels(name)) == ","]
        numbers = [pl.Series(name, self.numbers(name), nan_to_null=True).cast(pl.String) for name in commas]
        return self.cells.with_columns(numbers).to_dicts()

    def describe(self) -> list[ColumnReport]:
        return [_describe(self.labels(name), self.decimal) for name in self.cells.columns]


def joined_labels(columns: list[pl.Series]) -> pl.Series:
    """Escaped, or ("a:b", "c") and ("a", "b:c") would be one level."""
    escaped = [column.str.replace_all(rf"([\\{LEVEL_SEPARATOR}])", r"\$1") for column in columns]
    return reduce(lambda joined, column: joined + LEVEL_SEPARATOR + column, escaped)


def split_labels(labels: pl.Series) -> tuple[pl.Series, pl.Series]:
    """The inverse of `joined_labels`, for two columns. Nulls for a label of another form."""
    part = rf"((?:[^\\{LEVEL_SEPARATOR}]|\\.)*)"
    first, second = (
        labels.str.extract(rf"(?s)^{part}{LEVEL_SEPARATOR}{part}$", group).str.replace_all(r"\\(.)", "$1")
        for group in (1, 2)
    )
    return first, second


def column_name(header: str) -> str:
    """polars takes `*` and `^…$` for patterns, not names."""
    return f"{header}_" if header == "*" or (header.startswith("^") and header.endswith("$")) else header


def folded(header: str) -> str:
    return "_".join(header.casefold().split())


def _describe(labels: pl.Series, mark: Mark | None) -> ColumnReport:
    distinct = labels.drop_nulls().unique()
    kind: Literal["integer", "number", "date", "text", "empty"] = "text"
    if distinct.is_empty():
        kind = "empty"
    elif distinct.str.contains(r"^\d{4}-\d\d-\d\d$").all():
        kind = "date"
    elif not (
        distinct.str.contains(r"^0\d").any() or np.isnan(parse_numbers(distinct, mark or ".")).any() or doubt(distinct)
    ):
        kind = "integer" if distinct.str.contains(r"^[+-]?\d+$").all() else "number"
    return ColumnReport(name=labels.name, type=kind, n_missing=labels.null_count(), n_distinct=len(distinct))


def natural_order(labels: pl.Series) -> pl.Series:
    """The distinct labels as a person would sort them: 9 before 10, and `h9` before `h10`."""
    distinct = labels.drop_nulls().unique().sort()
    values = parse_plain(distinct)
    if not np.isnan(values).any():
        return distinct.gather(np.argsort(values, kind="stable"))
    # Every run of digits is padded with zeros to one length, and then sorts as its number.
    padded = distinct.str.to_lowercase().str.replace_all("[0-9]+", "0" * 20 + "$0")
    keys = padded.str.replace_all(r"0+([0-9]{20})", "$1")
    return distinct.gather(pl.DataFrame({"key": keys}).with_row_index().sort("key", maintain_order=True)["index"])


def positions_in(levels: pl.Series, labels: pl.Series) -> Ints:
    """Each label's position among the levels, or -1."""
    index = pl.DataFrame({"label": levels, "position": np.arange(len(levels))})
    joined = pl.DataFrame({"label": labels}).join(index, on="label", how="left", maintain_order="left")
    return joined["position"].fill_null(-1).to_numpy(writable=True)
