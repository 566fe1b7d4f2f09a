"""xlsx workbooks."""

from __future__ import annotations

import datetime
import io
import re
import zipfile
import zlib
from collections.abc import Iterator
from typing import Any

from python_calamine import CalamineError, CalamineWorkbook, SheetVisibleEnum

from sampler.base.errors import InputError, Notice, listed
from sampler.base.limits import Limits
from sampler.data.header import Row

_FILLED_CELL = re.compile(rb"""<(?:\w+:)?c\s[^>]*?\br=["']([A-Za-z]+)(\d+)["'][^>]*+(?<!/)>""")
_SHEET_NAMES = {
    "records": ("records", "data", "results"),
    "pedigree": ("pedigree", "ped"),
    "relationship": ("relationship", "matrix"),
    "genotypes": ("genotypes", "markers", "snps"),
}
MOST_CELLS_OF_A_SHEET = 50_000_000  # the reader lays out the whole rectangle, filled or not


def sheet_rows(
    content: bytes, wanted: str | None, role: str, source: str, limits: Limits, notices: list[Notice]
) -> tuple[Iterator[Row], str]:
    """The rows of one sheet, and its name."""
    try:
        _require_modest(content, source, limits)
        workbook = CalamineWorkbook.from_filelike(io.BytesIO(content))
        name = _choose_sheet(workbook, wanted, role, source, notices)
        rows = workbook.get_sheet_by_name(name).to_python(skip_empty_area=False)
    except (zipfile.BadZipFile, zlib.error, CalamineError, NotImplementedError, RuntimeError, EOFError) as error:
        raise InputError("unreadable_file", f"{source} is not a readable xlsx workbook: {error}.", source) from error
    return ((number, [_as_text(cell) for cell in cells]) for number, cells in enumerate(rows, 1)), name


def _require_modest(content: bytes, source: str, limits: Limits) -> None:
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        if "xl/workbook.xml" not in archive.namelist():
            message = f"{source} is a zip file, but no xlsx workbook. Unzip it, or save it as xlsx or CSV."
            raise InputError("unreadable_file", message, source)
        limits.require("bytes", sum(member.file_size for member in archive.infolist()), f"{source}, unpacked,")
        for member in archive.infolist():
            n_rows, n_columns, rest = 0, 0, b""
            with archive.open(member) as stream:
                while chunk := stream.read(2**22):
                    cells, rest = _FILLED_CELL.findall(rest + chunk), chunk[-200:]
                    n_rows = max([n_rows, *(int(row[:12]) for row in {row for _, row in cells})])
                    n_columns = max([n_columns, *map(_column_number, {letters for letters, _ in cells})])
                    limits.require_table(n_rows, n_columns, source)
            if n_rows * n_columns > MOST_CELLS_OF_A_SHEET:
                message = f"A sheet of {source} spans {n_rows:,} rows and {n_columns} columns. Save it as CSV."
                raise InputError("sheet_too_large", message, source)


def _column_number(letters: bytes) -> int:
    return sum((letter - ord("A") + 1) * 26**place for place, letter in enumerate(letters.upper()[:8][::-1]))


def _choose_sheet(workbook: CalamineWorkbook, wanted: str | None, role: str, source: str, notices: list[Notice]) -> str:
    names = workbook.sheet_names
    if wanted is not None:
        by_label = {str(number): name for number, name in enumerate(names, 1)} | {n.casefold(): n for n in names}
        if wanted.casefold() not in by_label:
            raise InputError("unknown_sheet", f"{source} has no sheet '{wanted}', only {listed(names)}.", source)
        return by_label[wanted.casefold()]
    visible = [sheet.name for sheet in workbook.sheets_metadata if sheet.visible == SheetVisibleEnum.Visible]
    sheets = {name: workbook.get_sheet_by_name(name) for name in visible}
    tables = [name for name, sheet in sheets.items() if sheet.height > 1 and sheet.width > 1]
    named = [name for name in tables if name.strip().casefold() in _SHEET_NAMES[role]]
    if len(tables) > 1 and not named:
        message = f"{source} has tables on several sheets: {listed(tables)}. Give the `sheet` that holds the {role}."
        raise InputError("sheet_needed", message, source)
    chosen = (named or tables or names or [""])[0]
    if others := [name for name in tables if name != chosen]:
        message = f"The {role} came from the sheet '{chosen}' of {source}. Not read as {role}: {listed(others)}."
        notices.append(Notice(code="other_sheets", message=message))
    return chosen


def _as_text(cell: Any) -> str:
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
