"""A row and a column for each individual: the square or either triangle, with names on two sides, one or none."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
import polars as pl

from sampler.base.arrays import Floats
from sampler.base.errors import InputError, listed
from sampler.base.limits import Limits
from sampler.data.header import Row
from sampler.data.matrices.id_files import IdList, checked, ids_needed
from sampler.data.matrix import GivenMatrix, require_room
from sampler.data.table import MISSING_CODES

Form = Literal["square", "lower", "upper"]
_EMPTY = ("", "-", *MISSING_CODES)


@dataclass(frozen=True)
class _Line:
    number: int
    leading: Sequence[str]  # the cells that may be names
    values: Floats  # up to the last filled cell, with NaN for an empty one and infinity for text
    fault: str  # the first text among the other cells


def is_square_form(sample: list[list[str]]) -> bool:
    """By a dozen first rows, without their empty ends. Pairs have three cells or four, however many rows there are."""
    widths = {len(cells) for cells in sample}
    if max(widths, default=0) > 5 or not sample:
        return bool(sample)
    # So small a square may look like pairs, but those list each individual with itself.
    body = sample[1:] or sample
    if widths <= {3, 4} and {cells[0] for cells in body} <= {
        cells[0] for cells in sample if cells[0] == cells[1] != ""
    }:
        return False
    lines = [_line(number, cells) for number, cells in enumerate(sample)]
    try:
        has_header, n_leading, _ = _shape(lines, sample[0], "")
    except InputError:
        return False
    return n_leading < 2 and not any(np.isinf(line.values[n_leading:]).any() for line in lines[has_header:])


def read_square(
    rows: Iterable[Row], source: str, id_list: IdList | None, limits: Limits
) -> tuple[GivenMatrix, Form, int]:
    """With the number of the row of names, or 0. `rows` begin after any titles, and none is blank."""
    lines, header, n_cells = list[_Line](), list[str](), 0
    for number, cells in rows:
        header = header if lines else [cell.strip() for cell in cells]
        require_room(max(len(lines), len(cells)) - 2, source)
        lines.append(_line(number, cells))
        limits.require("cells", n_cells := n_cells + len(cells), source)
    while header and not header[-1]:
        header.pop()
    has_header, n_leading, form = _shape(lines, header, source)
    body = lines[has_header:]
    n, values = len(body), np.full((len(body), len(body)), np.nan)
    require_room(n, source)
    for row, line in enumerate(body):
        own = line.values[n_leading:]
        if np.isinf(own).any():
            text = line.fault or line.leading[n_leading + int(np.argmax(np.isinf(own)))]
            location = f"{source}, row {line.number}"
            raise InputError("not_a_number", f"{location}: {listed([text])} is not a number. Correct it.", location)
        start = row if form == "upper" else 0
        values[row, start : start + len(own)] = own
    down = [line.leading[n_leading - 1] for line in body] if n_leading else None
    ids, order = _names(down, header[-n:] if has_header else None, id_list, n, source)
    return *symmetric(source, ids, values if order is None else values[:, order], None), has_header * lines[0].number


def _line(number: int, cells: Sequence[str]) -> _Line:
    text = pl.Series(cells, dtype=pl.String)
    values = text.cast(pl.Float64, strict=False).to_numpy(writable=True)
    if len(odd := np.flatnonzero(~(np.abs(values) < 1e50))):
        # No relationship reaches a thousand, so a comma is the decimal mark.
        rest = text.gather(odd).str.strip_chars()
        again = rest.str.replace_many([",", "−"], [".", "-"]).cast(pl.Float64, strict=False).to_numpy()
        values[odd] = np.where(rest.is_in(_EMPTY), np.nan, np.where(np.abs(again) < 1e50, again, np.inf))
    faults = np.flatnonzero(np.isinf(values[2:]))
    stop = np.flatnonzero(~np.isnan(values)).max(initial=-1) + 1
    return _Line(number, [one.strip() for one in cells[:2]], values[:stop], cells[2 + faults[0]] if len(faults) else "")


def _shape(lines: list[_Line], header: list[str], source: str) -> tuple[bool, int, Form]:
    """Whether the first row has names, how many columns do, and how long the rows are. Names may be numbers too."""
    first, nearest = lines[0].values, (len(lines) + 1, 0, 0, 0)
    # A first row of distinct whole numbers is one of ids, unless it fits only as values.
    is_named = np.isinf(first[2:]).any() or np.isnan(first[:1]).any() or np.isinf(first[-1:]).any()
    is_named |= (
        len(first) > 3
        and len(np.unique(first[1:])) == len(first) - 1
        and not (first[1:][np.isfinite(first[1:])] % 1).any()
    )
    for has_header in (True,) if is_named else (False, True):
        lengths = np.array([len(line.values) for line in lines[has_header:]])
        if not (n := len(lengths)):
            continue
        has_two = not any(re.fullmatch(r"-?\d[.,]\d+", line.leading[-1]) for line in lines[has_header:])  # family, id
        for n_leading in range(2 + has_two):
            forms: dict[Form, np.ndarray] = {
                "square": np.full(n, n),
                "lower": np.arange(1, n + 1),
                "upper": np.arange(n, 0, -1),
            }
            for form, expected in forms.items():
                wrong = np.flatnonzero(lengths - n_leading != expected)
                if not len(wrong) and (not has_header or n <= len(header) <= n + max(n_leading, 1)):
                    return has_header, n_leading, form
                if len(wrong):
                    at = int(wrong[0])
                    nearest = min(
                        nearest, (len(wrong), lines[has_header + at].number, lengths[at] - n_leading, expected[at])
                    )
    n_wrong, number, found, due = nearest
    fault = (
        f"Row {number} has {found} values where {due} are due."
        if 2 * n_wrong < len(lines)
        else (f"It has {len(lines):,} rows of up to {max(len(line.values) for line in lines):,} cells.")
    )
    message = (
        f"{source} is neither a square matrix nor a triangle with its diagonal. {fault} Send a row and a column for "
        "each individual, or rows of id1, id2 and value."
    )
    raise InputError("matrix_shape", message, source)


def _names(
    down: list[str] | None, across: list[str] | None, id_list: IdList | None, n: int, source: str
) -> tuple[pl.Series, list[int] | None]:
    """The rows' ids, and each one's column if the columns come in another order."""
    if down and across and down != across and sorted(down) == sorted(across):
        ids, places = checked(down, source), {name: place for place, name in enumerate(across)}
        return ids, [places[name] for name in down]
    named = [side for side in (down, across) if side and not _only_counts(side)]
    if len(named) == 2 and (differ := [pair for pair in zip(*named, strict=True) if not _is_same(*pair)]):
        message = (
            f"In {source}, the row '{differ[0][0]}' has the place of the column '{differ[0][1]}'. "
            "The rows and the columns of a relationship matrix must name the same individuals."
        )
        raise InputError("matrix_ids", message, source)
    if named:
        return checked(named[0], source), None
    if id_list:
        return id_list.ids(n, source), None
    sides = [side for side in (down, across) if side]
    if not sides or not sides[0][0].isdigit() or not all(all(map(_is_same, sides[0], side)) for side in sides):
        raise ids_needed(source)
    return checked(sides[0], source), None


def _only_counts(names: list[str]) -> bool:
    """As R and pandas label what has no names: V1, V2, … or 0, 1, …"""
    return any(
        all(name == f"{prefix}{number}" for number, name in enumerate(names, start))
        for prefix, start in (("", 0), ("", 1), ("V", 1), ("X", 1))
    )


def _is_same(row: str, column: str) -> bool:
    """R puts an X before a column's name that begins with a digit, and points for most signs."""
    return row == column or re.sub(r"[^\w.]", ".", row) in (column, column.removeprefix("X"))


def symmetric(source: str, ids: pl.Series, values: Floats, form: Form | None) -> tuple[GivenMatrix, Form]:
    """A triangle that is empty, or all zeros beside one that is not, is the other's mirror."""
    below = np.tri(len(ids), k=-1, dtype=bool)
    lower, upper = values[below], values.T[below]
    is_void = [
        np.isnan(side).all() or (not side.any() and np.nan_to_num(other).any())
        for side, other in ((upper, lower), (lower, upper))
    ]
    if form == "lower" or (is_void[0] and len(lower)):
        form, values.T[below] = "lower", lower
    elif is_void[1] and len(lower):
        form, values[below] = "upper", upper
    else:
        form = "square"
    if (empty := ~(np.abs(values) < 1e50)).any():
        row, column = divmod(int(np.argmax(empty)), len(ids))
        message = f"{source} has no value for '{ids[row]}' with '{ids[column]}'. Write 0 if they are unrelated."
        raise InputError("missing_value", message, source)
    if form == "square":
        # The two halves may have been rounded apart.
        gaps = np.abs(values - values.T)
        if gaps.max() > 1.5e-3 * np.abs(values.diagonal()).mean():
            row, column = divmod(int(np.argmax(gaps)), len(ids))
            message = (
                f"{source} has {values[row, column]:g} for '{ids[row]}' with '{ids[column]}', but "
                f"{values[column, row]:g} the other way round. Correct it, or send one triangle."
            )
            raise InputError("asymmetric_matrix", message, source)
        values[below] = values.T[below] = 0.5 * (lower + upper)
    return GivenMatrix(source, ids, values), form
