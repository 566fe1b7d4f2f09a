"""Reading who descends from whom: from a pedigree file, from columns of the records, or from both."""

from __future__ import annotations

import polars as pl

from sampler.base.errors import InputError, Notice, counted, listed
from sampler.data.fam import as_plain_pedigree
from sampler.data.ids import refuse_damaged, warn_of_look_alikes
from sampler.data.options import ParentColumns
from sampler.data.particulars import further_columns
from sampler.data.pedigree import Pedigree
from sampler.data.pedigree_columns import header_role, pedigree_columns
from sampler.data.table import Table
from sampler.data.unknown_parents import without_codes, without_placeholders

_PARENTS = ["sire", "dam", "dam_sire"]


def is_id_header(header: str) -> bool:
    return header_role(header) is not None


def read_pedigree(table: Table, notices: list[Notice]) -> pl.DataFrame:
    """A pedigree file, as `read_parentage` gives it."""
    return read_pedigree_with_details(table, notices)[0]


def read_pedigree_with_details(table: Table, notices: list[Notice]) -> tuple[pl.DataFrame, pl.DataFrame | None]:
    """And its further columns, if it has any."""
    table = as_plain_pedigree(table, notices)
    columns = pedigree_columns(table, notices)
    details = further_columns(table, without_codes(table.labels(columns.id)), list(columns.model_dump().values()))
    return read_parentage(table, columns, notices), details


def read_parentage(
    table: Table, columns: ParentColumns, notices: list[Notice], *, of_records: bool = False
) -> pl.DataFrame:
    """Rows of id, sire and dam, with unknown parents null, and where each came from. An id may still come twice."""
    named = {}
    for role, header in columns.model_dump().items():
        labels = pl.repeat(None, len(table), dtype=pl.String, eager=True) if header is None else table.labels(header)
        if header:
            refuse_damaged(table, header)
        named[role] = without_codes(labels)
    rows = pl.DataFrame({**named, "row": table.rows}).with_row_index("position")
    if not of_records and (nameless := rows["id"].is_null()).any():
        has_parents = rows.select(pl.any_horizontal(pl.col(_PARENTS).is_not_null())).to_series()
        if (wrong := nameless if nameless.all() else nameless & has_parents).any():
            complaint = "cannot be an id: it stands for an unknown parent"
            raise table.fault("missing_id", columns.id, wrong.to_numpy(), complaint)
        message = f"Left out of {table.source}: rows that name nobody, namely {listed(rows['row'].filter(nameless))}."
        notices.append(Notice(code="stray_rows", message=message))
    rows = rows.with_columns(source=table.sources()).drop_nulls("id")
    if not table.missing_declared:
        rows = without_placeholders(rows, _PARENTS, table.source, notices)
    if columns.dam_sire is None:
        return rows.drop("dam_sire")
    # A dam who is known only by her sire gets a name of her own.
    known_dam = pl.col("dam").drop_nulls().first().over("id")
    stand_in = pl.when(pl.col("dam_sire").is_not_null()).then("dam of " + pl.col("id"))
    rows = rows.with_columns(dam=pl.coalesce("dam", known_dam, stand_in))
    dams = rows.drop_nulls("dam_sire").with_columns(id="dam", sire="dam_sire", dam=pl.lit(None, pl.String))
    return pl.concat([rows, dams]).drop("dam_sire")


def merged(parentage: pl.DataFrame) -> pl.DataFrame:
    """One row for each individual. What one row leaves unknown another may give, but they may not disagree."""
    parentage = parentage.unique(["id", "sire", "dam"], keep="first", maintain_order=True)
    if parentage["id"].is_unique().all():
        return parentage
    for role in ("sire", "dam"):
        given = parentage.drop_nulls(role).unique(["id", role], keep="first", maintain_order=True)
        if (conflicts := given.filter(pl.col("id").is_duplicated())).height:
            one, other = conflicts.filter(pl.col("id") == conflicts["id"][0]).head(2).to_dicts()
            raise InputError(
                "conflicting_parents",
                f"'{one['id']}' has the {role} '{one[role]}' in {one['source']}, row {one['row']}, but '{other[role]}' "
                f"in {other['source']}, row {other['row']}. Correct one, or give two namesakes different ids. "
                f"Listed with more than one {role}: {listed(conflicts['id'].unique(maintain_order=True))}.",
                f"{other['source']}, row {other['row']}",
            )
    return parentage.group_by("id", maintain_order=True).agg(pl.all().drop_nulls().first())


def build_pedigree(parentage: pl.DataFrame, notices: list[Notice]) -> Pedigree:
    """From one row for each individual."""
    source = " with ".join(parentage["source"].unique(maintain_order=True))
    pedigree = Pedigree.empty().extended(parentage, source)
    both = parentage["sire"].drop_nulls().unique().sort()
    both = both.filter(both.is_in(parentage["dam"].drop_nulls().implode()))
    if len(both):
        message = (
            f"{counted(len(both), 'individual')} in {source} served as both sire and dam: {listed(both)}. "
            "That is right for many plants. For animals, look for a slip or for two that share a name."
        )
        notices.append(Notice(code="sire_and_dam", message=message))
    warn_of_look_alikes(pedigree.ids, f"the pedigree ({source})", notices)
    return pedigree
