"""From rows of cells, as a text file or a sheet holds them, to named columns."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, islice, zip_longest

import numpy as np
import polars as pl

from sampler.base.arrays import Ints
from sampler.base.errors import InputError, Notice, counted, listed
from sampler.base.limits import Limits
from sampler.data.blocks import Block, blocks_of, may_hold_header, refuse_other_separator, title_text
from sampler.data.header import Row, find_start, telling_names
from sampler.data.options import TableOptions
from sampler.data.parts import columns_differ, label_columns
from sampler.data.table import column_name, folded

SAMPLE, CELLS_AT_ONCE = 200, 20_000  # small batches die young, and spare the garbage collector


@dataclass(frozen=True)
class Grid:
    cells: pl.DataFrame
    rows: Ints
    header_row: int


def is_blank(cells: Sequence[str]) -> bool:
    return not "".join(cells).strip()


def to_columns(
    rows: Iterator[Row],
    options: TableOptions,
    source: str,
    role: str,
    limits: Limits,
    notices: list[Notice],
    separator: str | None,
    shortcut: Callable[[int, list[str]], tuple[pl.DataFrame, Ints] | None] | None = None,
) -> Grid:
    """`separator` is None for a sheet, whose cells cannot slip into another column.

    `shortcut` may give all rows from a number on at once, or decline to.
    """
    filled = (row for row in rows if not is_blank(row[1]))
    sample: list[Row] = [
        (number, [cell.strip() for cell in cells])
        for number, cells in islice(filled, SAMPLE + (options.header_row or 0))
    ]
    if not sample:
        raise InputError("empty_table", f"There are no rows in {source}.", source)
    limits.require("columns", max(len(_trimmed(cells)) for _, cells in sample), source)
    first, has_header = _find_start(sample, options, source, role)
    if first:
        titles = listed((" ".join(filter(None, cells)) for _, cells in sample[:first]), 3)
        message = f"{source} was read from row {sample[first][0]} on. Taken for titles: {titles}."
        notices.append(Notice(code="title_rows", message=message))
    for title in sample[:first]:
        refuse_other_separator(title, sample[first][1], source)
    body = sample[first + has_header :]
    header = _trimmed(sample[first][1]) if has_header else []
    width = _usual_width(body) if body else 0
    if (
        has_header
        and width == len(header) + 1
        and separator not in (None, ",")
        and _has_row_names(body, header, sample[first][1])
    ):
        header = ["", *header]
    width = max(len(sample[first][1]), len(header)) if has_header else width
    names = _names(options.columns or header, max(width, len(options.columns or [])), source)
    if options.columns and len(options.columns) < len(header):
        message = f"`columns` gives {len(options.columns)} names, but {source} has {len(header)} columns."
        raise InputError("wrong_columns", message, source)

    def collect(own: Iterator[Row], own_names: list[str]) -> tuple[pl.DataFrame, Ints]:
        return _collect(own, own_names, source, limits, short, separator)

    short: list[int] = []
    at_once = shortcut(body[0][0], names) if shortcut and body else None
    telling = telling_names(header, body)
    if at_once and not may_hold_header(at_once[0], header, telling):
        cells, numbers = at_once
    else:
        blocks = blocks_of(chain(body, rows), (sample[first][0], header), sample[:first], telling)
        cells, numbers = _joined(blocks, names, collect, role, source, limits, notices)
    if short:
        message = (
            f"{source} has {counted(len(short), 'row')} with too few cells, first row {short[0]}. "
            "Their last columns were taken as empty. Check that no cell is missing from the middle."
        )
        notices.append(Notice(code="short_rows", message=message))
    unnamed = [name for name, given in zip_longest(names, options.columns or header) if not given]
    empty = [name for name in unnamed if has_header and (cells[name].fill_null("").str.strip_chars() == "").all()]
    return Grid(cells.drop(empty), numbers, sample[first][0] if has_header else 0)


def _trimmed(cells: Sequence[str]) -> Sequence[str]:
    return cells[: max((position + 1 for position, cell in enumerate(cells) if cell.strip()), default=0)]


def _usual_width(rows: list[Row]) -> int:
    return max(Counter(len(cells) for _, cells in rows).items(), key=lambda item: (item[1], item[0]))[0]


def _has_row_names(body: list[Row], header: Sequence[str], written: Sequence[str]) -> bool:
    """R's write.table leaves its column of row names out of the header."""
    names = {cells[0] for _, cells in body}
    return (
        len(header) == len(written) and len(names) == len(body) and all(len(c) > len(header) and c[-1] for _, c in body)
    )


def _find_start(sample: list[Row], options: TableOptions, source: str, role: str) -> tuple[int, bool]:
    """The first row after any titles, and whether it is a header."""
    if options.header_row:
        for position, (number, _) in enumerate(sample):
            if number == options.header_row:
                return position, True
        raise InputError("wrong_header_row", f"Row {options.header_row} of {source} is empty.", source)

    first, has_header = find_start(sample, role)
    return first, has_header and options.header_row is None


def _names(header: Sequence[str], width: int, source: str) -> list[str]:
    padded = zip_longest(header, range(1, width + 1), fillvalue="")
    names = [
        column_name(" ".join(str(name).replace("\ufeff", "").split())) or f"column_{number}" for name, number in padded
    ]
    if repeated := [name for name, count in Counter(names).items() if count > 1]:
        message = f"{source} has two columns named {listed(repeated)}. Rename one, or give `header_row` or `columns`."
        raise InputError("repeated_column", message, source)
    return names


def _joined(
    blocks: Iterator[Block],
    names: list[str],
    collect: Callable[[Iterator[Row], list[str]], tuple[pl.DataFrame, Ints]],
    role: str,
    source: str,
    limits: Limits,
    notices: list[Notice],
) -> tuple[pl.DataFrame, Ints]:
    """Each block's columns go by its own header. `names` are those of the first."""
    first = next(blocks)
    parts, titles, left_out = [collect(first.rows, names)], [title_text(first.titles)], list[int]()
    header = first.header[1]
    known = {folded(cell): name for cell, name in zip(header, names, strict=False) if cell}
    n_rows, every = parts[0][0].height, dict.fromkeys(names)
    for block in blocks:
        number, written = block.header
        own = [known.setdefault(folded(cell), cell) if cell.strip() else "" for cell in written]
        if header and not header[0] and own[0] and len(own) == len(header) - 1:
            own = ["", *own]  # R's row names
        parts.append(collect(block.rows, _names(own, len(own), f"{source}, row {number},")))
        titles.append(title_text(block.titles))
        left_out += [*(row[0] for row in block.titles), number]
        n_rows, every = n_rows + parts[-1][0].height, every | dict.fromkeys(parts[-1][0].columns)
        limits.require_table(n_rows, len(every), source)
    if len(parts) == 1:
        return parts[0]
    message = (
        f"Left out of {source}: {counted(len(left_out), 'row')} with the header again or its titles, "
        f"namely {listed(left_out)}. The rows under each header were read by its order of columns."
    )
    notices.append(Notice(code="stray_rows", message=message))
    cells = pl.concat([part for part, _ in parts], how="diagonal", rechunk=True)
    # Trailing separators make columns with no name and no value.
    padding = [name for name in every if name not in names and re.fullmatch(r"column_\d+", name)]
    cells = cells.drop(name for name in padding if (cells[name].fill_null("").str.strip_chars() == "").all())
    named = [name for name in cells.columns if not re.fullmatch(r"column_\d+", name)]
    lacking = [
        (f"{source} from row {rows[0]}", own)
        for part, rows in parts
        if len(rows) and (own := [name for name in named if name not in part.columns])
    ]
    notices += [columns_differ(lacking)] if lacking else []
    if role == "records" and len(set(titles)) > 1:
        origins = np.repeat(np.arange(len(parts)), [part.height for part, _ in parts])
        new = label_columns(titles, "title", cells, notices)
        cells = cells.with_columns(pl.Series(name, values).gather(origins) for name, values in new.items())
    return cells, np.concatenate([rows for _, rows in parts])


def _collect(
    rows: Iterator[Row], names: list[str], source: str, limits: Limits, short: list[int], separator: str | None
) -> tuple[pl.DataFrame, Ints]:
    """Rows with too few cells are noted in `short`."""
    width, parts, numbers, count = len(names), [], [np.empty(0, np.int64)], 0
    while batch := list(islice(rows, CELLS_AT_ONCE // width + 1)):
        count += len(batch)
        limits.require_table(count, width, source)
        for position, (number, cells) in enumerate(batch):
            if len(cells) == width:
                continue
            if is_blank(cells):
                batch[position] = number, [""] * width
                continue
            if len(cells) == 1 and len(short) < SAMPLE:
                refuse_other_separator((number, cells), names, source)
            is_footnote = len(cells) == 1 or cells[0].startswith("#")
            if len(_trimmed(cells)) > width or (separator == "whitespace" and not is_footnote):
                message = (
                    f"{source}, row {number}, has {len(_trimmed(cells))} cells, but the table has {width} columns. "
                    "Put quotes round a cell that holds the separator, and write NA for one that is missing."
                )
                raise InputError("ragged_row", message, f"{source}, row {number}")
            short += [number] * (len(cells) < width and separator is not None)
            batch[position] = number, [*cells, *[""] * width][:width]
        batch_numbers, cells_by_row = zip(*batch, strict=True)
        numbers.append(np.array(batch_numbers))
        parts.append(pl.DataFrame(dict(zip(names, zip(*cells_by_row, strict=True), strict=True))))
    empty = pl.DataFrame(schema=dict.fromkeys(names, pl.String))
    return pl.concat([empty, *parts], rechunk=True), np.concatenate(numbers)
