"""Which of a file's first rows is its header, if any is. Those above it are titles."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import zip_longest

from sampler.data.parentage import is_id_header
from sampler.data.table import MISSING_CODES, folded

_NUMERIC = re.compile(r"[-+−]?[\d.,:/' \u00a0\u202f-]*\d(?:[eE][-+]?\d+)?")
MOST_TITLES = 20

Row = tuple[int, Sequence[str]]  # with its number in the file


@dataclass(frozen=True)
class _Signs:
    n_filled: int
    of_header: float
    of_data: float
    has_known_name: bool
    ends_early: bool


def find_start(sample: list[Row], role: str) -> tuple[int, bool]:
    """The position of the first row after any titles, and whether it is a header. No row of `sample` is blank."""
    width = max(Counter(len(cells) for _, cells in sample[len(sample) // 2 :]).items(), key=lambda item: item[::-1])[0]
    found: list[tuple[int, _Signs]] = []
    for position, (_, cells) in enumerate(sample[:MOST_TITLES]):
        is_comment = cells[0].startswith(("#", "```")) and (len(cells[0]) > 1 or len(cells) != width)
        if is_comment and position < len(sample) - 1:
            continue
        signs = _signs_among_exports(cells, [later for _, later in sample[position + 1 :]], role)
        is_whole_row = signs.n_filled > 0.5 * width or len(cells) == width
        if signs.of_data > signs.of_header and is_whole_row:
            if not found:
                return position, False
            break
        if signs.n_filled > 1 or width == 1:
            found.append((position, signs))
    if not found:
        return 0, True

    best, signs = found[0]
    for position, rival in found[1:]:
        stands_apart = sample[best + 1][0] > sample[best][0] + 1
        is_title = signs.ends_early or len(sample[best][1]) not in (width - 1, width) or stands_apart
        is_fuller = rival.n_filled > signs.n_filled and (rival.of_header > 0 or not signs.of_header)
        if (is_title and is_fuller) or (rival.of_header > signs.of_header and (is_title or not signs.has_known_name)):
            best, signs = position, rival
    return best, True


def repeats_header(cells: Sequence[str], names: set[str]) -> bool:
    """Whether a row is mostly these `folded` names, in any order. Numbers and single letters may as well be values."""
    own = [folded(cell) for cell in cells if cell.strip()]
    shared = names.intersection(own)
    return (
        len(shared) >= max(2, len(own) // 2 + 1)
        and len(set(own)) == len(own)
        and any(map(_is_word, shared))
        and not any(_NUMERIC.fullmatch(name) for name in own if name not in shared)
    )


def telling_names(header: Sequence[str], body: list[Row]) -> set[str]:
    """The `folded` names by which the header is known again. One that records also have as a value tells nothing."""
    names = {folded(cell) for cell in header} - {""}
    rows = [cells for _, cells in body if list(cells[: len(header)]) != list(header)]
    records = [cells for cells in rows if not repeats_header(cells, names)]
    if 2 * len(records) < len(rows) - 1:  # each row is an order of the names
        return set()
    values = {folded(cell) for cells in records if 2 * sum(map(bool, cells)) > len(names) for cell in cells}
    return {name for name in names if name not in values or not _is_word(name)}


def _is_word(name: str) -> bool:
    return not _NUMERIC.fullmatch(name) and (len(name) > 1 or not name.isascii())


def _signs_among_exports(cells: Sequence[str], below: list[Sequence[str]], role: str) -> _Signs:
    """A header that comes again in another order would pass for data, so the rows up to there are asked first."""
    names = {folded(cell) for cell in cells if cell}
    again = [position for position, later in enumerate(below) if later != cells and repeats_header(later, names)]
    if again and again[0]:
        signs = _signs(cells, [later for later in below[: again[0]] if later != cells], role)
        if signs.of_header and not signs.of_data:
            return signs
    return _signs(cells, [later for later in below if later != cells], role)


def _signs(cells: Sequence[str], below: list[Sequence[str]], role: str) -> _Signs:
    """A word over numbers, or a name that we know, is a header's. A number, a code or a value that recurs is data."""
    columns = list(zip_longest(*below, fillvalue=""))
    everywhere = {cell for column in columns for cell in column} if role == "pedigree" else set()
    of_header, of_data, has_known_name = 0.0, 0.0, False
    for cell, column in zip(cells, [*columns, *[()] * len(cells)], strict=False):
        values = [value for value in column if value and value not in MISSING_CODES]
        is_numeric = sum(map(bool, map(_NUMERIC.fullmatch, values))) > 0.6 * len(values) and set(values) != {"0"}
        if not cell:
            continue
        if cell in MISSING_CODES or cell == "0" or (is_numeric and _NUMERIC.fullmatch(cell)):
            of_data += 1.0
        elif (len(cell) > 1 and cell in column) or cell in everywhere:
            of_data += 1.5
        elif is_numeric or is_id_header(cell):
            of_header += 1.0
            has_known_name |= is_id_header(cell)
    n_filled = sum(map(bool, cells))
    n_used = sum(any(column) for column in columns)
    return _Signs(n_filled, of_header, of_data, has_known_name, n_filled < n_used and all(cells[:n_filled]))
