"""A workbook's sheets, and which of them holds the table."""

from __future__ import annotations

import datetime
from collections.abc import Callable, Collection
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from sampler.base.errors import InputError, Notice, listed
from sampler.base.limits import Limits

_SHEET_NAMES = {
    "records": ("records", "data", "results"),
    "pedigree": ("pedigree", "ped"),
    "relationship": ("relationship", "matrix"),
    "genotypes": ("genotypes", "markers", "snps"),
}
ALL_SHEETS = "*"  # no sheet may have it in its name
MOST_CELLS_OF_A_SHEET = 50_000_000  # a reader lays out the whole rectangle, filled or not
TOP_ROWS, MOST_BLANK_ROWS = 1000, 3  # those that `header_row` can name; and how many in a row are kept below them


class Merged(NamedTuple):
    """Counted from 0, with both ends included."""

    top: int
    left: int
    bottom: int
    right: int


@dataclass(frozen=True)
class Sheet:
    name: str
    is_visible: bool
    is_table: Callable[[], bool]
    rows: Callable[[], dict[int, list[str]]]  # at least the `kept_rows`, by number. From column A, and of one length
    merged: Callable[[], list[Merged]] = field(default=list)


def kept_rows(filled: Collection[int]) -> list[int]:
    """The rows worth laying out, counted from 0. A stray cell may lie a million blank rows below its table."""
    rows = np.fromiter(filled, np.int64, len(filled))
    kept = np.union1d(np.arange(TOP_ROWS), rows[:, None] + np.arange(MOST_BLANK_ROWS + 1))
    return kept[(kept >= 0) & (kept <= rows.max(initial=-1))].tolist()


def require_room(n_rows: int, n_columns: int, source: str, limits: Limits) -> None:
    limits.require_table(n_rows, n_columns, source)
    if n_rows * n_columns > MOST_CELLS_OF_A_SHEET:
        message = (
            f"A sheet of {source} spans {n_rows:,} rows and {n_columns} columns. "
            "Delete any stray cell far to the right of the table, or save it as CSV."
        )
        raise InputError("sheet_too_large", message, source)


def chosen_sheets(
    sheets: list[Sheet], wanted: str | None, role: str, source: str, notices: list[Notice]
) -> list[Sheet]:
    if not sheets:
        raise InputError("empty_table", f"There are no sheets in {source}.", source)
    if wanted not in (None, ALL_SHEETS):
        by_label = {str(n): sheet for n, sheet in enumerate(sheets, 1)} | {one.name.casefold(): one for one in sheets}
        if (label := str(wanted).casefold()) not in by_label:
            message = f"{source} has no sheet '{wanted}', only {listed(sheet.name for sheet in sheets)}."
            raise InputError("unknown_sheet", message, source)
        return [by_label[label]]
    tables = [sheet for sheet in sheets if sheet.is_visible and sheet.is_table()]
    if wanted == ALL_SHEETS:
        return tables or sheets[:1]
    named = [sheet for sheet in tables if sheet.name.strip().casefold() in _SHEET_NAMES[role]]
    if len(tables) > 1 and not named:
        message = (
            f"{source} has tables on several sheets: {listed(sheet.name for sheet in tables)}. "
            f"Give the `sheet` that holds the {role}, or {ALL_SHEETS} if they all do."
        )
        raise InputError("sheet_needed", message, source)
    chosen = (named or tables or sheets)[0]
    if others := [sheet.name for sheet in tables if sheet is not chosen]:
        message = f"The {role} came from the sheet '{chosen.name}' of {source}. Not read as {role}: {listed(others)}."
        notices.append(Notice(code="other_sheets", message=message))
    return [chosen]


def as_text(cell: Any) -> str:
    match cell:
        case str():
            return cell
        case bool():
            return str(cell).lower()
        case float() | int():
            # A spreadsheet keeps 15 digits. A longer id has lost some, and is written so as to show it.
            return f"{cell:.14E}" if abs(cell) >= 1e15 else f"{cell:.15g}"
        case datetime.timedelta():
            return f"{cell.total_seconds():.15g}"
        case datetime.time():
            return cell.isoformat()
    return str(cell)
