"""From what a user hands over (a file, a list of records, a data frame) to a `Table`."""

from __future__ import annotations

import os
import re
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from sampler.base.arrays import Ints, Mask
from sampler.base.errors import InputError, Notice, counted, listed
from sampler.base.limits import Limits
from sampler.data import dates, delimited, grid, objects, preflib, rankings, unpacking
from sampler.data.numbers import Mark, parse_plain, shown_mark
from sampler.data.options import HowRead, Plain, TableOptions
from sampler.data.parentage import is_id_header
from sampler.data.table import Table

_BLANKS = " \t\r\n\u00a0\u202f\u2009\u200b\u3000\ufeff"
# A space that does not break, and the full-width letters and digits of East Asian keyboards.
_PLAIN_FORMS = {"\u00a0": " "} | {chr(code + 0xFEE0): chr(code) for code in range(0x21, 0x7F)}
_TOTALS = r"(?i)^(?:(?:grand |sub-? ?)?totals?|sum|mean|average)\s*:?$"
_STATISTICS = r"(?i)^(?:s\.?d\.?|st\.? ?dev|std|se|var|variance|median|min|max|minimum|maximum|n|count)\s*:?$"


@dataclass(frozen=True)
class File:
    name: str
    content: bytes


@dataclass(frozen=True)
class ReadTable:
    table: Table
    how: HowRead
    warnings: list[Notice]


def read_table(source: Any, role: str) -> Table:
    return read(source, role, TableOptions(layout=Plain(kind="plain")), Limits()).table


def read(source: Any, role: str, options: TableOptions, limits: Limits) -> ReadTable:
    """Read a path, a `File`, a list of dictionaries, a dictionary of columns, or a polars or pandas frame."""
    notices: list[Notice] = []
    if isinstance(source, str | os.PathLike):
        source = File(Path(source).name, Path(source).read_bytes())
    if isinstance(source, File):
        name, (cells, rows, how) = source.name, _read_file(source, role, options, limits, notices)
    else:
        name, cells, how = role, objects.to_frame(source, role, limits), HowRead(format="memory")
        rows = np.arange(1, cells.height + 1)

    table = Table(
        pl.DataFrame([tidy(column) for column in cells]), name, rows, missing_declared=options.missing is not None
    )
    table = _without_stray_rows(table, how, notices)
    table = _with_missing_codes(table, options.missing or [])
    is_file = isinstance(source, File)
    table = _whole_numbers(table, notices) if is_file else table
    if options.dates != "text" and role == "records":
        columns = [
            c if is_id_header(c.name) else dates.as_iso(c, table.labels(c.name), options.dates, name, notices)
            for c in table.cells
        ]
        table = replace(table, cells=pl.DataFrame(columns))
    how.decimal = options.decimal or (_decimal_mark(table) if is_file else None)
    table = replace(table, decimal=how.decimal, decimal_declared=options.decimal is not None, separator=how.separator)
    how.layout = options.layout or (rankings.detect_layout(table) if role == "records" else None)
    if how.layout and not isinstance(how.layout, Plain):
        table = rankings.unfold(table, how.layout, limits, notices)
    if not len(table):
        raise InputError("empty_table", f"There are no rows of data in {name}.", name)
    return ReadTable(table, how, notices)


def _read_file(
    file: File, role: str, options: TableOptions, limits: Limits, notices: list[Notice]
) -> tuple[pl.DataFrame, Ints, HowRead]:
    name, content, how = file.name, file.content, HowRead(format="text", gzipped=file.content.startswith(b"\x1f\x8b"))
    limits.require("bytes", len(content), name)
    if how.gzipped:
        content = unpacking.gunzip(content, name, limits)
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        message = f"{name} is an old Excel file, or has a password. Save it as xlsx without one, or as CSV."
        raise InputError("unreadable_file", message, name)
    shortcut = None
    if content.startswith(b"PK\x03\x04"):
        from sampler.data.workbook import sheet_rows  # seldom needed

        how.format, (rows, how.sheet) = "xlsx", sheet_rows(content, options.sheet, role, name, limits, notices)
    else:
        text, how.encoding = unpacking.decode(content, options.encoding, name, notices)
        if re.match(r'\s*(?:\[\s*[{\[\]]|\{\s*["}])', text):
            cells = objects.to_frame(_json_table(text, role, name, how, limits), name, limits)
            return cells, np.arange(1, cells.height + 1), how
        if preflib.is_preflib(name, text):
            how.format = "preflib"
            return *preflib.read_preflib(text, name, limits), how
        how.separator = options.separator or delimited.find_separator(text)
        rows, separator = delimited.rows_of(text, how.separator, name), how.separator

        def shortcut(first_row: int, names: list[str]) -> tuple[pl.DataFrame, Ints] | None:
            limits.require_table(text.count("\n") - first_row + 1, len(names), name)
            return delimited.regular_body(text, separator, first_row, names)

    found = grid.to_columns(rows, options, name, role, limits, notices, how.separator, shortcut)
    how.header_row = found.header_row
    if not found.header_row and not options.columns and role == "records":
        message = f"{name} has no header, so its columns are {listed(found.cells.columns, 3)}. `columns` can name them."
        notices.append(Notice(code="no_header", message=message))
    return found.cells, found.rows, how


def _json_table(text: str, role: str, name: str, how: HowRead, limits: Limits) -> Any:
    unpacking.require_shallow(text.encode(errors="replace"), name, limits)
    if re.match(r"\s*\{[^\r\n]*\}[ \t]*[\r\n]\s*\{", text):
        how.format, lines = "jsonl", enumerate(re.split(r"\r\n?|\n", text), 1)
        limits.require("rows", text.count("\n"), name)
        return [unpacking.parse_json(line, f"{name}, line {number},") for number, line in lines if line.strip()]
    how.format, parsed = "json", unpacking.parse_json(text, name)
    if isinstance(parsed, dict):
        for key in (role, "data", "items"):
            if isinstance(rows := parsed.get(key), list) and rows and isinstance(rows[0], dict):
                return rows
        if not any(isinstance(value, list | dict) for value in parsed.values()):
            return [parsed]
    return parsed


def tidy(column: pl.Series) -> pl.Series:
    column = column.str.strip_chars(_BLANKS)
    if column.str.contains(r'[^\x20-\x7e]|^="').any():
        # ="007" is how a CSV asks Excel to keep text as it is.
        column = column.str.replace_many(_PLAIN_FORMS).str.normalize("NFC").str.replace(r'^="(.*)"$', "$1")
    return column.replace("", None)


def _whole_numbers(table: Table, notices: list[Notice]) -> Table:
    """pandas writes 12.0 for 12 once a column has a gap, and a sire 12.0 would not be the animal 12."""
    names = [name for name in table.cells.columns if _all_match(table.labels(name), r"^-?(?:0|[1-9]\d*)\.0$")]
    if names:
        message = f"In {table.source}, every number of {listed(names)} ends in .0, and was read without it."
        notices.append(Notice(code="whole_numbers", message=message))
    return replace(table, cells=table.cells.with_columns(table.written(n).str.strip_suffix(".0") for n in names))


def _all_match(labels: pl.Series, pattern: str) -> bool:
    written = labels.drop_nulls()
    return len(written) > 0 and written.head(10).str.contains(pattern).all() and written.str.contains(pattern).all()


def _without_stray_rows(table: Table, how: HowRead, notices: list[Notice]) -> Table:
    """Blank rows go. So do repeats of the header and rows of totals, which would otherwise pass for records."""
    columns = table.cells.get_columns()
    filled = np.sum([column.is_not_null().to_numpy() for column in columns], axis=0) if columns else np.zeros(0)
    stray: Mask = np.zeros(len(table), bool)
    if how.format in ("text", "xlsx") and len(columns) > 1:
        stray = np.all([(column == column.name).fill_null(False).to_numpy() for column in columns], axis=0)
        is_total, is_statistic = (_labelled(columns[:3], pattern) for pattern in (_TOTALS, _STATISTICS))
        # Max may be a horse, so such a word counts only in a last block of rows that also has a total or a mean.
        in_last_block = np.logical_and.accumulate((is_total | is_statistic | (filled == 0))[::-1])[::-1]
        stray |= (is_total & (filled < len(columns))) | (
            in_last_block & (filled > 0) & (is_total & in_last_block).any()
        )
        stray |= (filled == 1) & columns[0].str.contains("^(?:#|```)").fill_null(False).to_numpy()
    if stray.any():
        message = (
            f"Left out of {table.source}: {counted(int(stray.sum()), 'row')} with totals, a comment or the header "
            f"again, namely {listed(table.rows[stray])}."
        )
        notices.append(Notice(code="stray_rows", message=message))
    kept = (filled > 0) & ~stray
    return table if kept.all() else table.take(np.flatnonzero(kept))


def _labelled(columns: list[pl.Series], pattern: str) -> Mask:
    """Rows with such a word in a column where it is the exception."""
    matches = [column.str.contains(pattern).fill_null(False).to_numpy() for column in columns]
    rare = [found for found, column in zip(matches, columns, strict=True) if 2 * found.sum() < len(column)]
    return np.any([np.zeros(len(columns[0]), bool), *rare], axis=0)


def _with_missing_codes(table: Table, missing: list[str] | dict[str, list[str]]) -> Table:
    cells = table.cells
    for name, codes in (missing if isinstance(missing, dict) else dict.fromkeys(cells.columns, missing)).items():
        if codes:
            column, stated = table.written(name), pl.Series([code.strip() for code in codes], dtype=pl.String)
            # -999 also stands for -999.0 and -999,00.
            plain = column.str.replace(r"[.,]0+$", "")
            is_code = column.is_in(stated.implode()) | plain.is_in(
                stated.filter(np.isfinite(parse_plain(stated))).implode()
            )
            cells = cells.with_columns(column.set(is_code.fill_null(False), None))
    return replace(table, cells=cells)


def _decimal_mark(table: Table) -> Mark | None:
    """The mark that the columns show, if they agree. It decides for a column that does not show its own."""
    marks = {shown_mark(column.head(2000)) for column in table.cells} - {None}
    return marks.pop() if len(marks) == 1 else None
