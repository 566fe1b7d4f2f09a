"""Text files of cells: CSV, TSV, and columns set apart by spaces as BLUPF90 and GIBBSTHUR use them."""

from __future__ import annotations

import csv
import re
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice
from typing import cast, get_args

from sampler.data.grid import SAMPLE, Row, is_blank
from sampler.data.options import Separator
from sampler.errors import InputError

_LINE = re.compile(r"[^\r\n]*(?:\r\n?|\n)|[^\r\n]+")
_EXCEL_HINT = re.compile(r'"?sep=([,;\t|])"?[\r\n]', re.IGNORECASE)
_PREFERRED: tuple[Separator, ...] = ("\t", ";", "|", ",")


def rows_of(text: str, separator: Separator, source: str) -> Iterator[Row]:
    lines: Iterator[str] = (line.group() for line in _LINE.finditer(text))
    if separator == "whitespace":
        lines = (line.replace("\t", " ").strip() + "\n" for line in lines)
    reader = csv.reader(lines, delimiter=separator.replace("whitespace", " "), skipinitialspace=True)
    has_hint, number = bool(_EXCEL_HINT.match(text)), 1
    try:
        for cells in reader:
            # A quote that is never closed swallows the rows after it, so a cell may not span anything like a row.
            if reader.line_num > number and _swallows_rows(cells, reader.dialect.delimiter):
                raise csv.Error
            if number > 1 or not has_hint:
                yield number, cells
            number = reader.line_num + 1
    except csv.Error:
        message = f'{source}, row {number}, opens a quote (") that it does not close, or has an overlong cell.'
        raise InputError("unclosed_quote", message, f"{source}, row {number}") from None


def _swallows_rows(cells: list[str], delimiter: str) -> bool:
    later_lines = [line for cell in cells for line in cell.splitlines()[1:]]
    return cells[-1].endswith(("\n", "\r")) or any(
        line.count(delimiter) >= max(len(cells) - 1, 2) for line in later_lines
    )


def find_separator(text: str) -> Separator:
    """The one that cuts the most lines into the same number of cells."""
    if hint := _EXCEL_HINT.match(text):
        return cast(Separator, hint[1])
    fits: dict[Separator, tuple[int, int]] = {}
    for separator in get_args(Separator):
        widths: Counter[int] = Counter()
        with suppress(InputError):
            for _, cells in islice(rows_of(text[: 2**20], separator, ""), SAMPLE):
                widths[len(cells)] += len(cells) > 1 and not is_blank(cells)
        width, count = max(widths.items(), key=lambda item: (item[1], item[0]), default=(1, 0))
        # Rows may lack their empty last cells, which never happens with spaces.
        fits[separator] = (count if separator == "whitespace" else (count + widths.total()) // 2), width
    best = max(_PREFERRED, key=lambda separator: fits[separator][0])
    is_spaced = fits["whitespace"][0] > fits[best][0] and (fits["whitespace"][1] >= fits[best][1] or not fits[best][0])
    return "whitespace" if is_spaced else best if fits[best][0] else ","
