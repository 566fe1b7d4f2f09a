"""Text files of cells: CSV, TSV, and columns set apart by spaces as BLUPF90 and GIBBSTHUR use them."""

from __future__ import annotations

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice
from typing import cast, get_args

import numpy as np
import polars as pl

from sampler.base.arrays import Ints
from sampler.base.errors import InputError
from sampler.data.grid import SAMPLE, is_blank
from sampler.data.header import Row
from sampler.data.options import Separator

CHARACTERS_AT_ONCE = 2**22
_EXCEL_HINT = re.compile(r'"?sep=([,;\t|])"?[\r\n]', re.IGNORECASE)
# A title's words may be as many as the columns, and would then speak for spaces.
_TITLES_OVER_TABS = re.compile(r"(?m)^[^\t\n,;| ]*+ [^\t\n,;|]*+\n\s*+(?=[^\d\t\n]*+\t[^\d\n]*+\n[^\d\n]*+\d)")
_PREFERRED: tuple[Separator, ...] = ("\t", ";", "|", ",")


def without_seams(text: str) -> str:
    """Files joined end to end leave their marks within the text, and one may lack its last line end."""
    if hint := _EXCEL_HINT.match(text):
        text = hint[0] + re.sub(rf"(?m)^\ufeff?{re.escape(hint[0][:-1])}(?=\r?$)", "", text[hint.end() :])
    first, second, *_ = [*re.split(r"\r\n?|\n", text[:10_000], maxsplit=2), ""]
    if "\ufeff" in text or "\x1a" in text:
        text = re.sub(r"(?<=[\r\n])[\ufeff\x1a]+", "", text)
        text = re.sub(rf"(?<![\ufeff\x1a])[\ufeff\x1a]++(?={re.escape(first)})", "\n", text) if first else text
    separator = max(_PREFERRED, key=first.count)
    if (
        (n := first.count(separator))
        and n == second.count(separator)
        and text.count(first) > text.count("\n" + first) + 1
    ):
        # A whole row and the header in one line.
        row = rf"(?:[^{separator}\r\n]*+[{separator}]){{{n}}}[^{separator}\r\n]*?"
        text = re.sub(rf"(?m)^({row})(?={re.escape(first)}\r?$)", "\\1\n", text)
    return text


def rows_of(text: str, separator: Separator, source: str) -> Iterator[Row]:
    lines: Iterator[str] = io.TextIOWrapper(io.BytesIO(text.encode(errors="replace")), "utf-8", newline="")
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


def regular_body(text: str, separator: str, first_row: int, names: list[str]) -> tuple[pl.DataFrame, Ints] | None:
    """The rows from `first_row` on, several times faster, if each is one line with no separator or quote in a cell."""
    if separator == "whitespace" or text.count("\r") != text.count("\r\n"):
        return None
    parts, start, number = [], 0, 1
    while start < len(text):
        stop = text.find("\n", start + CHARACTERS_AT_ONCE) + 1 or len(text)
        lines = pl.Series("line", [text[start:stop].removesuffix("\n")]).str.split("\n").explode()
        rows = lines.to_frame().with_row_index("row", number).filter(pl.col("row") >= first_row)
        rows = rows.filter(pl.col("line").str.strip_chars() != "")
        if not (rows["line"].str.count_matches(separator, literal=True) == len(names) - 1).all():
            return None
        cells = rows["line"].str.split_exact(separator, len(names) - 1).struct.unnest()
        if rows["line"].str.contains('"', literal=True).any():
            cells = cells.select(pl.all().str.replace(r'^ *"([^"]*)"\s*$', "$1"))
            if any(column.str.contains('"', literal=True).any() for column in cells):
                return None
        parts.append((cells.rename(dict(zip(cells.columns, names, strict=True))), rows["row"]))
        start, number = stop, number + len(lines)
    cells, numbers = (pl.concat(side, rechunk=True) for side in zip(*parts, strict=True))
    return cells, numbers.to_numpy().astype(np.int64)


def _swallows_rows(cells: list[str], delimiter: str) -> bool:
    later_lines = [line for cell in cells for line in cell.splitlines()[1:]]
    return cells[-1].endswith(("\n", "\r")) or any(
        line.count(delimiter) >= max(len(cells) - 1, 2) for line in later_lines
    )


def find_separator(text: str) -> Separator:
    """The one that cuts the most lines into the same number of cells."""
    if hint := _EXCEL_HINT.match(text):
        return cast(Separator, hint[1])
    if re.fullmatch(r"[^\W\d]\w*(?:\r?\n-?\d+(?:,\d+)?)+\s*", text[:4000].rpartition("\n")[0]) and "," in text[:4000]:
        return ";"  # one column, of numbers with decimal commas
    text = _TITLES_OVER_TABS.sub("", text[: 2**20]) if "\t" in text[: 2**20] else text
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
