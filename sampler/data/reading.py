"""From what a user hands over (files, a list of records, a data frame) to a `Table`."""

from __future__ import annotations

import re
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import polars as pl

from sampler.base.arrays import Ints
from sampler.base.errors import InputError, Notice, listed
from sampler.base.limits import Limits
from sampler.data import delimited, files, grid, objects, parts, preflib, rankings, tidying, unpacking
from sampler.data.encodings import guess_encoding, is_unicode
from sampler.data.options import HowRead, OrderedColumns, Plain, RankedColumns, TableOptions, Tricot
from sampler.data.parts import Part
from sampler.data.sources import File as File
from sampler.data.sources import Packed, uncompressed_name
from sampler.data.table import Table

_WORKBOOKS = ("xlsx", "xls", "ods")


@dataclass(frozen=True)
class ReadTable:
    table: Table
    how: HowRead
    warnings: list[Notice]


def read_table(source: Any, role: str) -> Table:
    """One table, such as a request's rows. A list of strings is never taken for paths."""
    if isinstance(source, list | tuple):
        source = objects.to_frame(source, role, Limits())
    return read(source, role, TableOptions(layout=Plain(kind="plain")), Limits()).table


def read(source: Any, role: str, options: TableOptions, limits: Limits, named: bool = False) -> ReadTable:
    """Read a path or a `File`, a list of those, a list of dictionaries, a dictionary of columns, or a frame.

    Records from several files get a column with the file's name. With `named`, so do those of one.
    """
    notices: list[Notice] = []
    if files.is_files(source):
        return read_files(files.unpacked(source, role, limits, notices), role, options, limits, notices, named)
    cells = objects.to_frame(source, role, limits)
    part = _part(cells, np.arange(1, cells.height + 1), role, HowRead(format="memory"), role, options, [])
    return _as_table([part], role, options, limits, notices, None)


def read_files(
    sent: list[Packed], role: str, options: TableOptions, limits: Limits, notices: list[Notice], named: bool = False
) -> ReadTable:
    found: list[Part] = []
    hint, n_rows = _common_encoding(sent) if len(sent) > 1 and not options.encoding else None, 0
    for file, label in zip(sent, _labels(sent), strict=True):
        own: list[Notice] = []
        opened = files.opened(file, options, role, limits, own, hint)
        for one in opened:
            try:
                cells, rows = _cells(one, role, options, limits, own)
            except InputError as error:
                if error.code != "empty_table" or len(sent) == 1:
                    raise
                cells, rows = pl.DataFrame(), np.zeros(0, np.int64)
            sheet = [str(one.how.sheet)] * (len(opened) > 1)
            name = "/".join([label] * (len(sent) > 1 or not sheet) + sheet)
            found.append(_part(cells, rows, one.name, one.how, name, options, own))
            own, n_rows = [], n_rows + cells.height
            limits.require_table(n_rows, cells.width, f"The upload of {role}")
    column = "sheet" if len(sent) == 1 and len(found) > 1 else "file"
    if len(found) > 1:
        found = parts.aligned(found, role, notices)
        limits.require_table(n_rows, found[0].table.cells.width, f"The upload of {role}")
    return _as_table(found, role, options, limits, notices, column if named or len(found) > 1 else None)


def _common_encoding(sent: list[Packed]) -> str | None:
    """One day's file may have too few words to show it, and all must spell a name the same."""
    texts = [content for file in sent if not files.is_workbook(file) and not is_unicode(content := file.content())]
    return guess_encoding(texts) if texts else None


def _labels(sent: list[Packed]) -> list[str]:
    """The files' names without their endings, with those of their archives or folders where these differ."""
    is_spread = len({file.within for file in sent}) > 1
    paths = [(*(file.within if is_spread else ()), file.name) for file in sent]
    return ["/".join(re.sub(r"\.[A-Za-z]\w{1,4}$", "", uncompressed_name(name)) for name in path) for path in paths]


def _cells(
    file: files.Opened, role: str, options: TableOptions, limits: Limits, notices: list[Notice]
) -> tuple[pl.DataFrame, Ints]:
    name, text, how = file.name, file.text, file.how
    if how.format == "json":
        cells = objects.to_frame(_json_table(text, role, name, how, limits), name, limits)
        return cells, np.arange(1, cells.height + 1)
    if how.format == "text" and preflib.is_preflib(uncompressed_name(name), text):
        how.format, how.separator = "preflib", None
        return preflib.read_preflib(text, name, limits)

    def shortcut(first_row: int, names: list[str]) -> tuple[pl.DataFrame, Ints] | None:
        limits.require_table(text.count("\n") - first_row + 1, len(names), name)
        return delimited.regular_body(text, how.separator, first_row, names) if how.separator else None

    found = grid.to_columns(file.rows(), options, name, role, limits, notices, how.separator, shortcut)
    how.header_row = found.header_row
    if not found.header_row and not options.columns and role == "records":
        message = f"{name} has no header, so its columns are {listed(found.cells.columns, 3)}. `columns` can name them."
        notices.append(Notice(code="no_header", message=message))
    return found.cells, found.rows


def _part(
    cells: pl.DataFrame, rows: Ints, name: str, how: HowRead, label: str, options: TableOptions, notices: list[Notice]
) -> Part:
    tidied = pl.DataFrame([tidying.tidy(column) for column in cells])
    table = Table(tidied, name, rows, how.separator, missing_declared=options.missing is not None)
    return Part(tidying.without_stray_rows(table, how.format in ("text", *_WORKBOOKS), notices), how, label, notices)


def _as_table(
    found: list[Part], role: str, options: TableOptions, limits: Limits, notices: list[Notice], column: str | None
) -> ReadTable:
    """`column` is to name each record's part."""
    how, tables = found[0].how, list[Table]()
    for part in found:
        table = tidying.with_missing_codes(
            tidying.filled_down(part.table, options.fill_down or []), options.missing or []
        )
        tables.append(tidying.with_errors_told(table, part.how.format in _WORKBOOKS, part.notices))
    notices += parts.told_once(found)
    if column:
        how.files = [table.source for table in tables]
    if column and role == "records":
        parts.warn_of_overlap(tables, notices)
        new = parts.label_columns(_distinct([part.label for part in found]), column, tables[0].cells, notices)
        for n, table in enumerate(tables):
            tables[n] = replace(table, cells=table.cells.with_columns(**{k: pl.lit(v[n]) for k, v in new.items()}))

    is_file = how.format != "memory"
    tables = tidying.whole_numbers(tables, notices) if is_file else tables
    tables = tidying.with_dates_and_times(tables, options, notices) if role == "records" else tables
    marks = [options.decimal or (tidying.decimal_mark(table) if is_file else None) for table in tables]
    for n, table in enumerate(tables):
        # A file that does not show its mark has that of its like.
        shown = {mark for mark, other in zip(marks, tables, strict=True) if mark and other.separator == table.separator}
        mark = marks[n] or (shown.pop() if len(shown) == 1 else None)
        tables[n] = replace(table, decimal=mark, decimal_declared=options.decimal is not None)
    table = parts.as_one(tables)
    how.decimal = tables[0].decimal
    how.layout = options.layout or (rankings.detect_layout(table) if role == "records" else None)
    if how.layout and not isinstance(how.layout, Plain):
        unfolded = [replace(part, notices=[]) for part in found]
        tables = [
            rankings.unfold(one, how.layout, limits, part.notices) for one, part in zip(tables, unfolded, strict=True)
        ]
        notices += parts.told_once(unfolded)
        tables = parts.with_all_columns(tables, notices)
        limits.require_table(sum(map(len, tables)), tables[0].cells.width, f"{table.source}, unfolded,")
        table = parts.as_one(tables)
    if isinstance(how.layout, OrderedColumns | RankedColumns | Tricot) or how.format == "preflib":
        table = parts.as_one(_with_own_events(tables, notices))
    if not len(table):
        raise InputError("empty_table", f"There are no rows of data in {table.source}.", table.source)
    return ReadTable(table, how, notices)


def _distinct(labels: list[str]) -> list[str]:
    return [label if labels.count(label) == 1 else f"{label} (file {n})" for n, label in enumerate(labels, 1)]


def _with_own_events(tables: list[Table], notices: list[Notice]) -> list[Table]:
    """Rankings are numbered within each file, and those of two files must not be taken for one event."""
    if len(tables) == 1:
        return tables
    events = [table.written("event").cast(pl.Int64) for table in tables]
    starts = np.cumsum([0, *(own.to_numpy().max(initial=0) for own in events[:-1])])
    message = "In each later file, the numbers under `event` were raised to follow those of the file before."
    notices.append(Notice(code="events_renumbered", message=message))
    return [
        replace(table, cells=table.cells.with_columns((own + int(start)).cast(pl.String)))
        for table, own, start in zip(tables, events, starts, strict=True)
    ]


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
