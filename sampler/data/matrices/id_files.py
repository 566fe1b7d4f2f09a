"""The list of individuals that goes with a matrix whose rows have only numbers, as GCTA's and PLINK's do."""

from __future__ import annotations

import re
from dataclasses import dataclass

import numpy as np
import polars as pl

from sampler.base.errors import InputError, listed
from sampler.data.files import Opened
from sampler.data.grid import is_blank
from sampler.data.ids import refuse_damaged
from sampler.data.matrix import MOST_INDIVIDUALS, require_room
from sampler.data.parentage import is_id_header
from sampler.data.table import Table
from sampler.data.tidying import tidy

_HEADER = re.compile(r"(?i)#.*|[fi]id|ids|x|v1|names|rownames|row|index|sample|taxa|")


@dataclass(frozen=True)
class IdList:
    source: str
    rows: list[list[str]]  # of one cell or two, and perhaps a header
    has_families: bool = False

    def ids(self, count: int, matrix: str) -> pl.Series:
        """For a matrix of this size."""
        rows = self.rows
        if len(rows) == count + 1 and any(_HEADER.fullmatch(cell) or is_id_header(cell) for cell in rows[0]):
            rows = rows[1:]
        if len(rows) != count:
            message = (
                f"{matrix} has {count:,} individuals, but {self.source} lists {len(rows):,}. "
                "Send the ids that were written with this matrix. A header above them must be `id`."
            )
            raise InputError("matrix_ids", message, self.source)
        own = len(rows[0]) - 1 if self.rows[0][:2] != ["#IID", "SID"] else 0
        if not self.has_families and own == 1:
            if _is_numbered(rows, 0, count):
                rows = sorted(rows, key=lambda row: int(row[0]))
            elif _is_numbered(rows, 1, count):
                rows, own = sorted(rows, key=lambda row: int(row[1])), 0
        return checked([row[min(own, len(row) - 1, 1)] for row in rows], self.source)


def _is_numbered(rows: list[list[str]], column: int, count: int) -> bool:
    return {row[column] for row in rows if len(row) > column} == {str(number) for number in range(1, count + 1)}


def read_id_list(file: Opened, has_families: bool) -> IdList:
    rows: list[list[str]] = []
    for _, cells in file.rows():
        rows += [[cell.strip() for cell in cells[:2]]] * (not is_blank(cells))
        if len(rows) > MOST_INDIVIDUALS + 1:
            require_room(len(rows), f"{file.name} is long: its matrix")
    return IdList(
        file.name, [row[:1] for row in rows] if not any(row[1:2] > [""] for row in rows) else rows, has_families
    )


def checked(names: list[str], source: str) -> pl.Series:
    table = Table(pl.DataFrame([tidy(pl.Series("id", names, pl.String))]), source, np.arange(1, len(names) + 1))
    table.require("id", np.ones(len(names), bool), "each row of a relationship matrix needs its individual's")
    refuse_damaged(table, "id")
    ids = table.written("id")
    if len(twice := ids.filter(ids.is_duplicated()).unique(maintain_order=True)):
        message = f"{source} names {listed(twice)} more than once. Give each individual an id of its own, and one row."
        raise InputError("matrix_ids", message, source)
    return ids


def ids_needed(source: str) -> InputError:
    message = (
        f"{source} does not name its individuals. Send their ids with it, in the order of its rows: as a second file, "
        "such as GCTA's .grm.id or PLINK's .rel.id, or under `columns`."
    )
    return InputError("matrix_ids", message, source)
