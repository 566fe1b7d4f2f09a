"""From what a user hands over (a file, a list of records, a data frame) to a `Table`."""

from __future__ import annotations

import math
import os
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from sampler.data.table import Table
from sampler.errors import InputError, listed


@dataclass(frozen=True)
class File:
    name: str
    content: bytes


def read_table(source: Any, role: str) -> Table:
    """Read a path, a `File`, a list of dictionaries, a dictionary of columns, or a polars or pandas frame."""
    if isinstance(source, Table):
        return source
    if isinstance(source, str | os.PathLike):
        source = File(Path(source).name, Path(source).read_bytes())
    if isinstance(source, File):
        return _read_csv(source)
    if isinstance(source, Sequence):
        source = _columns_of(source, role)
    elif isinstance(source, pl.DataFrame):
        source = source.to_dict()
    elif hasattr(source, "isna"):
        source = {name: column.astype(object).where(~column.isna(), None) for name, column in source.items()}
    if not isinstance(source, Mapping) or len({len(column) for column in source.values()}) > 1:
        raise InputError("not_a_table", f"The {role} must be a table: a list of objects, one for each row.", role)
    columns = {str(name): [_as_text(cell, role, name) for cell in column] for name, column in source.items()}
    return _finish(pl.DataFrame(columns, schema=dict.fromkeys(columns, pl.String)), role, first_row=1)


def _columns_of(rows: Sequence[Any], role: str) -> dict[str, list[Any]]:
    for number, row in enumerate(rows, 1):
        if not isinstance(row, Mapping):
            raise InputError("not_a_table", f"{role}, row {number}: each row must be an object.", role)
    return {name: [row.get(name) for row in rows] for name in {name: None for row in rows for name in row}}


def _as_text(cell: Any, role: str, column: str) -> str | None:
    if cell is None or isinstance(cell, str):
        return cell
    if isinstance(cell, bool | np.bool_):
        return "true" if cell else "false"
    if isinstance(cell, float | np.floating):
        # A frame holds whole numbers as floats once one is missing, and 7.0 must still be the level 7.
        return None if math.isnan(cell) else str(cell).removesuffix(".0")
    if isinstance(cell, list | dict):
        raise InputError("nested_value", f"{role}, column '{column}': a cell holds a list or an object.", role)
    return str(cell)


def _read_csv(file: File) -> Table:
    try:
        grid = pl.read_csv(file.content, has_header=False, infer_schema=False)
    except pl.exceptions.PolarsError as error:
        reason = str(error).splitlines()[0]
        raise InputError("unreadable_file", f"{file.name} cannot be read as UTF-8 CSV: {reason}.", file.name) from error
    headers = [(cell or "").strip() or f"column_{number}" for number, cell in enumerate(grid.row(0), 1)]
    if repeated := [name for name, count in Counter(headers).items() if count > 1]:
        raise InputError("repeated_column", f"{file.name} has two columns named {listed(repeated)}.", file.name)
    return _finish(grid.slice(1).rename(dict(zip(grid.columns, headers, strict=True))), file.name, first_row=2)


def _finish(cells: pl.DataFrame, source: str, first_row: int) -> Table:
    cells = cells.select(pl.all().str.strip_chars().replace("", None))
    filled = np.flatnonzero(cells.select(pl.any_horizontal(pl.all().is_not_null()))) if cells.width else []
    if not len(filled):
        raise InputError("empty_table", f"There are no rows in {source}.", source)
    return Table(cells[filled], source, np.asarray(filled) + first_row)
