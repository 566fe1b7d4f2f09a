"""LibreOffice's workbooks. The library that reads xlsx sees neither their merged cells nor their errors."""

from __future__ import annotations

import re
import zipfile
from dataclasses import dataclass, field
from io import BytesIO
from xml.parsers import expat

from sampler.base.limits import Limits
from sampler.data.workbooks.sheets import Merged, Sheet, as_text, kept_rows, require_room

_CELLS = ("table:table-cell", "table:covered-table-cell")
_DURATION = re.compile(r"(-?)P(?:(\d+)D)?T?(?:(\d+)H)?(?:(\d+)M)?(?:([\d.]+)S)?")
_SPACES = {"text:s": " ", "text:tab": "\t", "text:line-break": "\n"}


def read_sheets(content: bytes, source: str, limits: Limits) -> list[Sheet]:
    reader, parser = _Reader(source, limits), expat.ParserCreate()
    parser.StartElementHandler, parser.EndElementHandler = reader.start, reader.end
    parser.CharacterDataHandler, parser.buffer_text = reader.characters, True
    with zipfile.ZipFile(BytesIO(content)).open("content.xml") as stream:
        parser.ParseFile(stream)
    return [
        Sheet(one.name, one.style not in reader.hidden_styles, one.is_table, one.laid_out, one.merged.copy)
        for one in reader.tables
    ]


@dataclass
class _Table:
    name: str
    style: str | None
    rows: dict[int, dict[int, str]] = field(default_factory=dict)  # only what is filled: a million blank rows are usual
    merged: list[Merged] = field(default_factory=list)
    width: int = 0

    def is_table(self) -> bool:
        return len(self.rows) > 1 and len({column for cells in self.rows.values() for column in cells}) > 1

    def laid_out(self) -> dict[int, list[str]]:
        rows = {row: self.rows.get(row, {}) for row in kept_rows(self.rows)}
        return {row: [cells.get(column, "") for column in range(self.width)] for row, cells in rows.items()}


class _Reader:
    def __init__(self, source: str, limits: Limits) -> None:
        self.tables: list[_Table] = []
        self.hidden_styles: set[str] = set()
        self._source, self._limits, self._style = source, limits, ""
        self._row, self._column, self._n_rows, self._n_cells = 0, 0, 1, 0
        self._cells: dict[int, str] = {}
        self._cell: dict[str, str] = {}
        self._open: list[str] = []  # the elements within the present cell
        self._text: list[str] = []

    def start(self, tag: str, attributes: dict[str, str]) -> None:
        if self._open:
            self._open.append(tag)
            if self._is_own_text() and (tag in _SPACES or (len(self._open) == 2 and self._text)):
                self._text.append(_SPACES.get(tag, "\n") * min(int(attributes.get("text:c", 1)), 100))
        elif tag == "style:style":
            self._style = attributes.get("style:name", "")
        elif tag == "style:table-properties" and attributes.get("table:display") == "false":
            self.hidden_styles.add(self._style)
        elif tag == "table:table":
            self.tables.append(_Table(attributes.get("table:name", ""), attributes.get("table:style-name")))
            self._row = 0
        elif tag == "table:table-row":
            self._cells, self._column, self._n_rows = {}, 0, _count(attributes, "rows-repeated")
        elif tag in _CELLS:
            self._cell, self._open, self._text = attributes, [tag], []

    def characters(self, text: str) -> None:
        if self._is_own_text():
            self._text.append(text)

    def _is_own_text(self) -> bool:
        """Not that of a comment or a drawing."""
        return len(self._open) > 1 and self._open[1] == "text:p"

    def end(self, tag: str) -> None:
        if self._open:
            self._open.pop()
            if not self._open:
                self._end_cell(self.tables[-1])
        elif tag == "table:table-row":
            if self._cells:
                table = self.tables[-1]
                self._limits.require("rows", self._row + self._n_rows, self._source)
                require_room(len(table.rows) + self._n_rows, table.width, self._source, self._limits)
                self._n_cells += self._n_rows * len(self._cells)
                self._limits.require("cells", self._n_cells, self._source)
                table.rows |= dict.fromkeys(range(self._row, self._row + self._n_rows), self._cells)
            self._row += self._n_rows

    def _end_cell(self, table: _Table) -> None:
        stop = self._column + _count(self._cell, "columns-repeated")
        if value := _value(self._cell, "".join(self._text)):
            self._limits.require("columns", stop, self._source)
            self._cells |= dict.fromkeys(range(self._column, stop), value)
            table.width = max(table.width, stop)
            height, width = _count(self._cell, "rows-spanned"), _count(self._cell, "columns-spanned")
            if height > 1 or width > 1:
                last = self._row + height - 1
                table.merged += [Merged(self._row, left, last, left + width - 1) for left in range(self._column, stop)]
        self._column = stop


def _count(attributes: dict[str, str], what: str) -> int:
    return max(int(attributes.get(f"table:number-{what}", 1)), 1)


def _value(cell: dict[str, str], shown: str) -> str:
    kind = cell.get("office:value-type")
    if cell.get("calcext:value-type") == "error" or ("table:formula" in cell and re.match(r"#\w|Err:\d", shown)):
        return shown
    if kind in ("float", "percentage", "currency"):
        return as_text(float(cell["office:value"]))
    if kind == "date":
        return cell["office:date-value"].removesuffix("T00:00:00").replace("T", " ")
    if kind == "time" and (parts := _DURATION.fullmatch(cell["office:time-value"])):
        seconds = sum(
            float(part or 0) * unit for part, unit in zip(parts.groups()[1:], (86400, 3600, 60, 1), strict=True)
        )
        minutes, rest = divmod(round(seconds, 6), 60)
        clock = f"{int(minutes) // 60:02}:{int(minutes) % 60:02}:{rest:09.6f}".removesuffix(".000000")
        return as_text(-seconds) if parts[1] else clock
    if kind == "boolean":
        return cell["office:boolean-value"]
    return cell.get("office:string-value") or shown
