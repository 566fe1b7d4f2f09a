"""Excel's workbooks since 2007."""

from __future__ import annotations

import posixpath
import re
import zipfile
from bisect import bisect_right
from collections.abc import Iterator
from functools import lru_cache, partial
from io import BytesIO
from typing import NamedTuple
from xml.parsers import expat

from python_calamine import CalamineWorkbook, SheetVisibleEnum

from sampler.base.limits import Limits
from sampler.data.workbooks.sheets import Merged, Sheet, as_text, kept_rows, require_room

_FILLED_CELL = re.compile(rb"""<(?:\w+:)?c\s[^>]*?\br=["']([A-Za-z]+)(\d+)["'][^>]*+(?<!/)>""")
_ERROR = re.compile(rb"""\st=["']e["']""")
_ROW_NUMBER = re.compile(rb"""(<(?:\w+:)?(?:c|row)\s[^>]*?\br=["'][A-Za-z]*)(\d{1,12})\d*""")
MOST_IDLE_CELLS = 100_000  # in blank rows. With more, a sheet is closed up before the library lays it out


class _Survey(NamedTuple):
    has_errors: bool  # or may have
    kept: list[int] | None  # its rows, if it is to be closed up


def read_sheets(content: bytes, source: str, limits: Limits) -> list[Sheet]:
    archive = zipfile.ZipFile(BytesIO(content))
    surveys = {part: _survey(archive, part, source, limits) for part in archive.namelist()}
    if any(survey.kept for survey in surveys.values()):
        archive = zipfile.ZipFile(BytesIO(content := _closed_up(archive, surveys)))
    parts = _parts(archive) if any(map(any, surveys.values())) else {}
    workbook = CalamineWorkbook.from_filelike(BytesIO(content))
    opened = lru_cache(maxsize=1)(workbook.get_sheet_by_name)

    def rows(name: str) -> dict[int, list[str]]:
        found = [[as_text(cell) for cell in cells] for cells in opened(name).to_python(skip_empty_area=False)]
        has_errors, kept = surveys.get(parts.get(name, ""), (False, None))
        # The library gives an error as an empty cell.
        for row, column, error in _errors(archive, parts[name]) if has_errors else ():
            if 0 <= row < len(found) and 0 <= column < len(found[row]):
                found[row][column] = error
        return dict(zip(kept[: len(found)], found, strict=True) if kept else enumerate(found))

    def is_table(name: str) -> bool:
        return opened(name).height > 1 and opened(name).width > 1

    def merged(name: str) -> list[Merged]:
        return [Merged(*first, *last) for first, last in opened(name).merged_cell_ranges or []]

    is_visible = {one.name: one.visible == SheetVisibleEnum.Visible for one in workbook.sheets_metadata}
    return [
        Sheet(name, is_visible[name], partial(is_table, name), partial(rows, name), partial(merged, name))
        for name in is_visible
    ]


def _survey(archive: zipfile.ZipFile, part: str, source: str, limits: Limits) -> _Survey:
    """Refuses a part whose cells lie too far apart, before the library lays them out."""
    filled, n_columns, rest, has_errors = set[int](), 0, b"", False
    with archive.open(part) as stream:
        while chunk := stream.read(2**22):
            cells, has_errors = _FILLED_CELL.findall(rest + chunk), has_errors or bool(_ERROR.search(rest + chunk))
            filled |= {int(row[:12]) - 1 for row in {row for _, row in cells}}
            n_columns = max([n_columns, *map(_column_number, {letters for letters, _ in cells})])
            limits.require_table(len(filled), n_columns, source)
            rest = chunk[-200:]
    kept = kept_rows(filled)
    require_room(len(kept), n_columns, source, limits)
    n_left_out = max(filled, default=-1) + 1 - len(kept)
    return _Survey(has_errors, kept if n_left_out * n_columns > MOST_IDLE_CELLS else None)


def _closed_up(archive: zipfile.ZipFile, surveys: dict[str, _Survey]) -> bytes:
    """The workbook with only the rows that are kept, numbered anew. Its merged cells keep the old numbers."""

    def renumbered(kept: list[int], found: re.Match[bytes]) -> bytes:
        return b"%s%d" % (found[1], bisect_right(kept, int(found[2]) - 1))

    buffer = BytesIO()
    with zipfile.ZipFile(buffer, "w") as copy:
        for part, (_, kept) in surveys.items():
            content = archive.read(part)
            copy.writestr(part, _ROW_NUMBER.sub(partial(renumbered, kept), content) if kept else content)
    return buffer.getvalue()


def _column_number(letters: bytes) -> int:
    return sum((letter - ord("A") + 1) * 26**place for place, letter in enumerate(letters.upper()[:8][::-1]))


def _parts(archive: zipfile.ZipFile) -> dict[str, str]:
    """Each sheet's file in the zip."""
    links = (found for tag, found, _ in _elements(archive, "xl/_rels/workbook.xml.rels") if tag == "Relationship")
    targets = {link["Id"]: posixpath.normpath(posixpath.join("/xl", link["Target"])).lstrip("/") for link in links}
    sheets = (found for tag, found, _ in _elements(archive, "xl/workbook.xml") if tag == "sheet")
    return {sheet["name"]: targets[sheet["id"]] for sheet in sheets}


def _errors(archive: zipfile.ZipFile, part: str) -> Iterator[tuple[int, int, str]]:
    row, column, is_error = -1, -1, False
    for tag, attributes, text in _elements(archive, part):
        if tag == "row":
            row, column = int(attributes.get("r", row + 2)) - 1, -1
        elif tag == "c":
            column, is_error = column + 1, attributes.get("t") == "e"
            if place := re.fullmatch(r"([A-Za-z]+)(\d+)", attributes.get("r", "")):
                row, column = int(place[2]) - 1, _column_number(place[1].encode()) - 1
        elif tag == "v" and is_error:
            yield row, column, "".join(text).strip()


def _elements(archive: zipfile.ZipFile, part: str) -> Iterator[tuple[str, dict[str, str], list[str]]]:
    """Each element's name and attributes, without their prefixes, and the text that follows its start."""
    found: list[tuple[str, dict[str, str], list[str]]] = []
    parser = expat.ParserCreate()
    parser.StartElementHandler = lambda tag, attributes: found.append(
        (tag.rpartition(":")[2], {name.rpartition(":")[2]: value for name, value in attributes.items()}, [])
    )
    parser.CharacterDataHandler = lambda text: found[-1][2].append(text)
    with archive.open(part) as stream:
        while chunk := stream.read(2**18):
            parser.Parse(chunk)
            yield from found[:-1]
            del found[:-1]
    yield from found
