"""Steps that make a table as it was saved into its clean twin. Each says what it changed."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import polars as pl

from sampler.base.arrays import Mask
from sampler.base.errors import Notice, counted, listed
from sampler.data import dates, durations, parts
from sampler.data.error_cells import NOT_AVAILABLE, is_error
from sampler.data.numbers import Mark, parse_numbers, parse_plain, shown_mark
from sampler.data.options import TableOptions
from sampler.data.pedigree_columns import header_role, usual_role
from sampler.data.table import Table

_BLANKS = " \t\r\n\u00a0\u202f\u2009\u200b\u3000\ufeff"
# A space that does not break, and the full-width letters and digits of East Asian keyboards.
_PLAIN_FORMS = {"\u00a0": " "} | {chr(code + 0xFEE0): chr(code) for code in range(0x21, 0x7F)}
_TOTALS = r"(?i)^(?:(?:grand |sub-? ?)?totals?|sum|mean|average)\s*:?$"
_STATISTICS = r"(?i)^(?:s\.?d\.?|st\.? ?dev|std|se|var|variance|median|min|max|minimum|maximum|n|count)\s*:?$"


def tidy(column: pl.Series) -> pl.Series:
    column = column.str.strip_chars(_BLANKS)
    if column.str.contains(r'[^\x20-\x7e]|^="').any():
        # ="007" is how a CSV asks Excel to keep text as it is.
        column = column.str.replace_many(_PLAIN_FORMS).str.normalize("NFC").str.replace(r'^="(.*)"$', "$1")
    return column.replace("", None)


def whole_numbers(tables: list[Table], notices: list[Notice]) -> list[Table]:
    """pandas writes 12.0 for 12 once a column has a gap, and a sire 12.0 would not be the animal 12."""
    ending, changed = r"^-?(?:0|[1-9]\d*)\.0$", list(tables)
    found = {
        name: own
        for name in tables[0].cells.columns
        if (own := [n for n, table in enumerate(tables) if _all_match(table.labels(name), ending)])
        # Beside a file with 2.5 and 3.0, it is a number that happens to be whole.
        and not any(one.labels(name).str.contains(r"^-?\d+\.\d").any() for n, one in enumerate(tables) if n not in own)
    }
    for name, own in found.items():
        for n in own:
            cells = changed[n].cells
            changed[n] = replace(tables[n], cells=cells.with_columns(cells[name].str.strip_suffix(".0")))
    if found:
        source = parts.name_of([tables[n] for n in sorted({n for own in found.values() for n in own})])
        message = f"In {source}, every number of {listed(found)} ends in .0, and was read without it."
        notices.append(Notice(code="whole_numbers", message=message))
    return changed


def with_dates_and_times(tables: list[Table], options: TableOptions, notices: list[Notice]) -> list[Table]:
    """Over all files at once, since the 13th of a month in one shows the order of day and month in all."""
    whole, columns = parts.as_one(tables), []
    for column in whole.cells:
        if not usual_role(column.name):  # an `entry` or a `foal` may well be a date
            labels = whole.labels(column.name)
            if options.dates != "text" and dates.may_be_dates(labels):
                column = dates.as_iso(column, labels, options.dates, whole.source, notices)
            elif not header_role(column.name):
                column = durations.with_unit(column, labels, options.times, whole.source, notices)
        columns.append(column)
    cells, starts = pl.DataFrame(columns), np.cumsum([0, *map(len, tables)])
    return [replace(table, cells=cells.slice(start, len(table))) for table, start in zip(tables, starts, strict=False)]


def filled_down(table: Table, names: list[str]) -> Table:
    filled = {column.name: column.forward_fill() for column in map(table.written, names)}
    return replace(table, cells=table.cells.with_columns(*filled.values()))


def with_errors_told(table: Table, is_workbook: bool, notices: list[Notice]) -> Table:
    """Among a workbook's numbers, a formula that failed is a missing value. Elsewhere only #N/A is."""
    for column in table.cells:
        if not (failed := is_error(column)).any():
            continue
        others = table.labels(column.name).filter(~failed).drop_nulls().head(200)
        among_numbers = is_workbook and 2 * np.isfinite(parse_numbers(others, ".")).sum() >= len(others)
        is_missing = failed & (column.is_in(NOT_AVAILABLE) | bool(among_numbers))
        outcome = (
            "They count as missing. If they should have values, correct the formulas and send the file again."
            if is_missing.sum() == failed.sum()
            else "Before a model uses this column, correct the formulas, or declare those errors as `missing`."
        )
        message = (
            f"{table.source}, column '{column.name}', has a spreadsheet's error in "
            f"{counted(int(failed.sum()), 'cell')}: {listed(column.filter(failed).unique(maintain_order=True))}, "
            f"first in row {table.rows[np.argmax(failed.to_numpy())]}. {outcome}"
        )
        notices.append(Notice(code="spreadsheet_errors", message=message))
        table = replace(table, cells=table.cells.with_columns(column.set(is_missing & (column != "#N/A"), None)))
    return table


def _all_match(labels: pl.Series, pattern: str) -> bool:
    written = labels.drop_nulls()
    return len(written) > 0 and written.head(10).str.contains(pattern).all() and written.str.contains(pattern).all()


def without_stray_rows(table: Table, is_grid: bool, notices: list[Notice]) -> Table:
    """Blank rows go. So do repeats of the header and rows of totals, which would otherwise pass for records."""
    columns = table.cells.get_columns()
    filled = np.sum([column.is_not_null().to_numpy() for column in columns], axis=0) if columns else np.zeros(0)
    stray: Mask = np.zeros(len(table), bool)
    if is_grid and len(columns) > 1:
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


def with_missing_codes(table: Table, missing: list[str] | dict[str, list[str]]) -> Table:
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


def decimal_mark(table: Table) -> Mark | None:
    """The mark that the columns show, if they agree. It decides for a column that does not show its own."""
    marks = {shown_mark(column.head(2000)) for column in table.cells} - {None}
    return marks.pop() if len(marks) == 1 else None
