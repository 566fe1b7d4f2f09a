"""Excel's workbooks up to 2003."""

from __future__ import annotations

import datetime
import io
import re
from contextlib import suppress
from functools import partial
from typing import Any

import xlrd

from sampler.base.limits import Limits
from sampler.data.workbooks.sheets import Merged, Sheet, as_text, kept_rows, require_room


def read_sheets(content: bytes, source: str, limits: Limits) -> list[Sheet]:
    options = {"formatting_info": True, "ragged_rows": True, "on_demand": True, "logfile": io.StringIO()}
    book, sheets, n_cells = xlrd.open_workbook(file_contents=content, **options), list[Sheet](), 0
    for number in range(book.nsheets):
        sheet = book.sheet_by_index(number)
        limits.require("cells", n_cells := n_cells + sum(map(sheet.row_len, range(sheet.nrows))), source)
        filled = [
            [
                column
                for column, kind in enumerate(sheet.row_types(row))
                if xlrd.XL_CELL_EMPTY < kind < xlrd.XL_CELL_BLANK
            ]
            for row in range(sheet.nrows)
        ]
        kept = kept_rows([row for row, columns in enumerate(filled) if columns])
        width = max((columns[-1] + 1 for columns in filled if columns), default=0)
        require_room(len(kept), width, source, limits)
        is_table = sum(map(bool, filled)) > 1 and len({column for columns in filled for column in columns}) > 1
        merged = [Merged(top, left, bottom - 1, right - 1) for top, bottom, left, right in sheet.merged_cells]
        rows = partial(_rows, book, sheet, kept, width)
        sheets.append(Sheet(sheet.name, sheet.visibility == 0, partial(bool, is_table), rows, merged.copy))
    return sheets


def _rows(book: Any, sheet: Any, kept: list[int], width: int) -> dict[int, list[str]]:
    rows = ([as_text(_value(book, cell)) for cell in sheet.row(row)[:width]] for row in kept)
    return {row: cells + [""] * (width - len(cells)) for row, cells in zip(kept, rows, strict=True)}


def _value(book: Any, cell: Any) -> Any:
    if cell.ctype == xlrd.XL_CELL_ERROR:
        return xlrd.error_text_from_code.get(cell.value, "#VALUE!")
    if cell.ctype == xlrd.XL_CELL_BOOLEAN:
        return bool(cell.value)
    if cell.ctype == xlrd.XL_CELL_DATE:
        with suppress(OverflowError, ValueError):
            if re.search(r"(?i)\[(?:h+|m+|s+)\]", book.format_map[book.xf_list[cell.xf_index].format_key].format_str):
                return datetime.timedelta(milliseconds=round(cell.value * 86_400_000))
            moment = xlrd.xldate_as_datetime(cell.value, book.datemode)
            return moment.time() if cell.value < 1 else moment.date() if cell.value.is_integer() else moment
    return cell.value
