"""PLINK's fam file as a pedigree: family, id, father, mother, sex and phenotype."""

from __future__ import annotations

import re
from dataclasses import replace

import polars as pl

from sampler.base.errors import Notice, listed
from sampler.data.pedigree_columns import has_no_header, header_role
from sampler.data.pedigree_words import plain
from sampler.data.sources import uncompressed_name
from sampler.data.table import Table
from sampler.data.unknown_parents import without_codes

SEXES = ("0", "1", "2", "-9", "M", "F")


def as_plain_pedigree(table: Table, notices: list[Notice]) -> Table:
    """With the columns id, sire, dam, family and sex, if it is a fam file. Any other table is returned as it is."""
    headers = table.cells.columns
    is_headed = plain(headers[0]) in ("fid", "famid") and list(map(header_role, headers[1:4])) == ["id", "sire", "dam"]
    if not is_headed and not (has_no_header(table) and _looks_like_one(table)):
        return table
    family = table.written(headers[0]).fill_null("0").alias("family")
    rows = pl.DataFrame(dict(zip(("id", "sire", "dam"), map(table.labels, headers[1:4]), strict=True)))
    if not is_headed:
        message = (
            f"{table.source} was read as PLINK's fam: family, id, sire and dam. `columns` can name them otherwise."
        )
        notices.append(Notice(code="no_header", message=message))
    rows = rows.with_columns(family)
    if not is_headed or not _shares_parents(rows):
        rows = _told_apart(rows, table.source, notices)
    sexes = [table.written(header).replace({"1": "male", "2": "female"}).alias("sex") for header in headers[4:5]]
    return replace(table, cells=rows.with_columns(sexes))


def _looks_like_one(table: Table) -> bool:
    """BLUPF90's pedigrees may be as wide, but have the id first."""
    if table.cells.width < 5:
        return False
    family, ids, sires, dams, sex = (table.labels(header).alias("") for header in table.cells.columns[:5])
    if re.search(r"(?i)\.t?fam$", uncompressed_name(table.source)):
        return True
    if not sex.drop_nulls().is_in(SEXES).all() or without_codes(ids).has_nulls():
        return False
    if not pl.DataFrame({"family": family, "id": ids}).is_unique().all():
        return False
    if not family.is_unique().all() or (family == ids).all():
        return True
    parents = without_codes(pl.concat([sires, dams]).unique()).drop_nulls()
    is_listed = 2 * parents.is_in(ids.implode()).sum() > len(parents)
    return is_listed and ids.is_unique().all() and not ids.is_in(family.implode()).any()


def _shares_parents(rows: pl.DataFrame) -> bool:
    """Whether a few individuals are merely listed in each of their families, with the same parents in all."""
    repeated = rows.with_columns(without_codes(rows[role]) for role in ("sire", "dam")).filter(
        pl.col("id").is_duplicated()
    )
    return 2 * len(repeated) <= len(rows) and repeated.n_unique(["id", "sire", "dam"]) == repeated.n_unique("id")


def _told_apart(rows: pl.DataFrame, source: str, notices: list[Notice]) -> pl.DataFrame:
    """Namesakes become FAMILY_ID, as PLINK writes them. If most are namesakes, so does everyone."""
    is_namesake = rows.select(pl.col("family").n_unique().over("id") > 1).to_series()
    if not is_namesake.any():
        return rows
    namesakes, is_usual = rows["id"].filter(is_namesake).unique(maintain_order=True), 2 * is_namesake.sum() > len(rows)
    # A parent that only one family lists is that family's, whoever names it.
    homes = rows.filter(~is_namesake).drop_nulls("id").unique("id")

    def renamed(role: str) -> pl.Series:
        names = without_codes(rows[role])
        home = names.replace_strict(homes["id"], homes["family"], default=None, return_dtype=pl.String)
        is_changed = names.is_not_null() if is_usual else names.is_in(namesakes.implode()).fill_null(False)
        return (home.fill_null(rows["family"]) + "_" + names).zip_with(is_changed, rows[role]).alias(role)

    result = rows.with_columns(map(renamed, ("id", "sire", "dam")))
    message = (
        f"In {source}, more than one family has the ids {listed(namesakes, 5)}. They were taken for different "
        f"individuals, and {'every id now has' if is_usual else 'now have'} the family in front, as in "
        f"'{result['id'].filter(is_namesake)[0]}'. Write them so in the records and the genotypes. If an id is the "
        "same individual in every family, send the file again with `columns` naming family, id, sire, dam and the rest."
    )
    notices.append(Notice(code="family_prefix", message=message))
    return result
