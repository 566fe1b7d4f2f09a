"""Ids that have come to harm: rounded by a spreadsheet, or written in two ways."""

from __future__ import annotations

import polars as pl

from sampler.base.errors import Notice
from sampler.data.error_cells import is_error
from sampler.data.table import Table

SCIENTIFIC = r"^\d(?:[.,]\d+)?[eE]\+\d\d+$"
LOOK_ALIKE = "letter case, spaces, or zeros that would not change a number"


def refuse_damaged(table: Table, name: str) -> None:
    """For a column of ids or levels, where any text would otherwise pass as one."""
    if (broken := is_error(table.labels(name)).fill_null(False).to_numpy()).any():
        raise table.fault("spreadsheet_error", name, broken, "is a spreadsheet's error, not a name. Correct the cell")
    if (rounded := table.labels(name).str.contains(SCIENTIFIC).fill_null(False).to_numpy()).any():
        complaint = (
            "is an id that a spreadsheet or a program has turned into scientific notation, which loses digits. "
            "Export the column again from its source, formatted as text"
        )
        raise table.fault("rounded_id", name, rounded, complaint)


def _folded(ids: pl.Series) -> pl.DataFrame:
    plain = (
        ids.str.to_lowercase().str.replace(r"^(\d{1,3})[.,'](\d{3})$", "${1}${2}").str.replace(r"^(\d+)[.,]0+$", "$1")
    )
    return pl.DataFrame(
        {"id": ids, "key": plain.str.replace_all(r"\s|\.$", "").str.replace(r"^(\D*)0+(\d)", "${1}${2}")}
    )


def look_alikes(some: pl.Series, others: pl.Series) -> list[tuple[str, str]]:
    """Pairs, one from each, that are not the same id but would be taken for it. Each of `some` is in one at most."""
    if some.is_empty():
        return []
    left, right = _folded(some), _folded(others)
    right = right.filter(pl.col("key").is_in(left["key"].implode())).sort("id").group_by("key").head(2)
    pairs = left.join(right, on="key").filter(pl.col("id") != pl.col("id_right"))
    return pairs.sort("id", "id_right").unique("id", keep="first", maintain_order=True).select("id", "id_right").rows()


def show_pairs(pairs: list[tuple[str, str]]) -> str:
    more = f"; and {len(pairs) - 5:,} more" if len(pairs) > 5 else ""
    return "; ".join(f"'{one}' and '{other}'" for one, other in pairs[:5]) + more


def warn_of_look_alikes(ids: pl.Series, where: str, notices: list[Notice]) -> None:
    if pairs := sorted({(min(pair), max(pair)) for pair in look_alikes(ids, ids)}):
        message = (
            f"In {where}, some names differ only by {LOOK_ALIKE}: {show_pairs(pairs)}. "
            "They count as different. If they are the same, write them the same."
        )
        notices.append(Notice(code="similar_ids", message=message))
