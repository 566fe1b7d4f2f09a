"""Exports joined end to end. Each block has the header again, perhaps in another order and under titles of its own."""

from __future__ import annotations

import re
from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import polars as pl

from sampler.base.errors import InputError
from sampler.data.header import MOST_TITLES, Row, repeats_header
from sampler.data.table import folded


@dataclass(frozen=True)
class Block:
    titles: list[Row]
    header: Row
    rows: Iterator[Row]  # to be used up before the next block is asked for


def blocks_of(rows: Iterator[Row], header: Row, titles: list[Row], names: set[str]) -> Iterator[Block]:
    """`names` are the header's `telling_names`."""
    following, width = [(titles, header)], len(_filled(header))
    spellings = {form for cell in header[1] if cell for form in _spellings(cell)}

    def body() -> Iterator[Row]:
        held: deque[Row] = deque()  # until it is clear that they are not the next block's titles
        for row in rows:
            if not spellings.isdisjoint(map(str.strip, row[1][:3])) and repeats_header(row[1], names):
                last = [one for one in held if _filled(one)]
                n_records = len(last) - _n_titles(last, titles, width)
                following.append((last[n_records:], row))
                yield from last[:n_records]
                return
            held.append(row)
            if len(held) > 2 * MOST_TITLES:
                yield held.popleft()
        yield from held

    while following:
        yield Block(*following.pop(), body())


def refuse_other_separator(row: Row, names: Sequence[str], source: str) -> None:
    """For a row that stayed in one piece."""
    for separator in ",;\t|":
        if repeats_header([cell.strip('" ') for cell in row[1][0].split(separator)], set(map(folded, names))):
            message = (
                f"{source}, row {row[0]}, has the header with {separator!r} between its cells, unlike other rows. "
                "Send exports that differ in this as separate files."
            )
            raise InputError("mixed_separators", message, f"{source}, row {row[0]}")


def may_hold_header(cells: pl.DataFrame, header: Sequence[str], names: set[str]) -> bool:
    """A quick look at rows that are already cut into columns."""
    spellings = [form for cell in header if cell for form in _spellings(cell)]
    suspects = cells.filter(
        pl.any_horizontal(cells.to_series(n).str.strip_chars().is_in(spellings) for n in range(min(cells.width, 3)))
    )
    return any(repeats_header([cell or "" for cell in row], names) for row in suspects.iter_rows())


def _spellings(name: str) -> set[str]:
    forms = (name, name.replace(" ", "_"), name.replace("_", " "))
    return {cased for form in forms for cased in (form, form.lower(), form.upper(), form.title(), form.capitalize())}


def title_text(rows: list[Row]) -> str:
    return " ".join(cell for row in rows for cell in _filled(row))


def _filled(row: Row) -> list[str]:
    return [cell.strip() for cell in row[1] if cell.strip()]


def _n_titles(last: list[Row], first_titles: list[Row], width: int) -> int:
    """How many of a block's last rows read like the first block's titles, or are too short for records."""

    def wording(row: Row) -> str:
        return re.sub(r"[\d\W]+", "", title_text([row]).casefold())

    known, most = {wording(row) for row in first_titles} - {""}, len(first_titles) or 3
    least_of_records = min((len(_filled(row)) for row in last[:-most]), default=width)
    longest = min(max((len(_filled(row)) for row in first_titles), default=1), least_of_records - 1)
    for count, row in enumerate(reversed(last[-most:])):
        is_prose = bool(first_titles) or len(row[1]) == 1 or " " in title_text([row])
        if wording(row) not in known and not (is_prose and len(_filled(row)) <= longest):
            return count
    return min(most, len(last))
