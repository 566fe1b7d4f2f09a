"""Calls in rows and columns, read twice: once to learn how they are coded, and once to pack them."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
import polars as pl

from sampler.base.errors import InputError
from sampler.data.genotypes import packed
from sampler.data.genotypes.cells import Cells, batches, cut, leading
from sampler.data.genotypes.intake import Intake, marker_table
from sampler.data.genotypes.letters import CALL, Letters
from sampler.data.genotypes.numbers import Numbers, as_numbers, is_blank
from sampler.data.genotypes.packed import Genotypes
from sampler.data.genotypes.sources import Line, Source

Rows = Iterator[tuple[list[str], Cells]]  # in batches, with each row's name


@dataclass(frozen=True)
class Grid:
    source: str
    format: str
    across: Sequence[str]  # the names of the columns
    rows: Callable[[], Rows]
    samples_in_rows: bool
    coding: Literal["doses", "letters"] | None = None  # if the format settles it
    missing: Sequence[float] = ()


def read_grid(grid: Grid, intake: Intake) -> Genotypes:
    down: list[str] = []
    coder: Numbers | Letters = Numbers(grid.source, grid.across, intake, grid.missing)
    if _holds_letters(grid, intake):
        coder = Letters(grid.source, grid.across, intake, grid.samples_in_rows)
    for names, cells in grid.rows():
        down += names
        coder.survey(cells)
    ids, names = (down, list(grid.across)) if grid.samples_in_rows else (list(grid.across), down)
    intake.require_size(len(ids), len(names), grid.source)
    coder.settle(grid.coding == "doses")
    intake.require_size(len(ids), len(names), grid.source, bits := coder.bits)

    codes, first = np.zeros((len(names), packed.n_bytes(len(ids), bits)), np.uint8), 0
    for _, cells in grid.rows():
        block, stop = coder.codes(cells, first), first + len(cells.tokens)
        if grid.samples_in_rows:
            codes[:, packed.n_bytes(first, bits) : packed.n_bytes(stop, bits)] = packed.pack(block.T, bits)
        else:
            codes[first:stop] = packed.pack(block, bits)
        first = stop
    samples = pl.Series("id", ids, pl.String)
    if isinstance(coder, Numbers):
        return Genotypes(samples, marker_table(names), codes, bits, grid.format, intake.options.ploidy)
    markers, is_usable = coder.markers(names)
    return Genotypes(samples, markers, codes, bits, grid.format, coder.ploidy).only(is_usable)


def _holds_letters(grid: Grid, intake: Intake) -> bool:
    """By most of the first calls, so that a slip among them is named as one."""
    if coding := grid.coding or intake.options.coding:
        return coding == "letters"
    for _, cells in grid.rows():
        counts = np.bincount(cells.tokens.ravel(), minlength=len(cells.words)) * ~is_blank(cells.words, intake)
        if counts.any():
            is_call = cells.words.str.contains(CALL).to_numpy()
            return bool(counts[is_call].sum() > counts[~is_call & ~np.isnan(as_numbers(cells.words))].sum())
    return False


def rows_of(
    source: Source,
    after: int,
    separator: bytes,
    n_leading: int,
    width: int,
    name: Callable[[list[str]], str],
    tidy: Callable[[bytes], bytes] = lambda calls: calls,
    group: int = 1,
) -> Callable[[], Rows]:
    """The lines past the header. `name` makes a row's name from its leading cells, and `tidy` is given the rest."""

    def rows() -> Rows:
        for batch in batches(source.lines(after), width):
            names, lines = list[str](), list[Line]()
            for number, line in batch:
                first, rest = leading(line, separator, n_leading)
                names.append(name(first))
                lines.append((number, tidy(rest)))
            yield names, cut(source, lines, separator, width, group=group)

    if width < 1:
        message = (
            f"{source.name} has no columns of calls. A table of genotypes has an id, then a column for each marker, "
            "with commas, semicolons, tabs or spaces between them."
        )
        raise InputError("no_calls", message, source.name)
    return rows
