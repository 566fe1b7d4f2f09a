"""Cells that name no parent: codes, phrases, and lists of those who may be the parent."""

from __future__ import annotations

import polars as pl

from sampler.base.errors import Notice, counted, listed
from sampler.data.pedigree_words import says_unknown

UNKNOWN = (
    r"(?i)^(?:0+(?:[.,]0+)?|\*+|-+|[–—?]|none|na|n/a|null|-1|-9+"
    r"|(?:unknown|unk)(?:[ _-]?(?:sire|dam|father|mother|parent))?)$"
)
COMMAS = r"\s*[,;|、]\s*"
OR = rf"{COMMAS}|\s+(?:or|oder|ou|eller|tai|lub|nebo|или)\s+"  # in lower case, since `Now Or Never` is a horse
_GROUPED_DIGITS = r"^\d{1,3}(?:,\d{3})+$"


def without_codes(labels: pl.Series) -> pl.Series:
    return labels.set(labels.str.contains(UNKNOWN).fill_null(False), None)


def parts_known(cells: pl.Series, separator: str, ids: pl.Series, parents: pl.Series) -> pl.DataFrame:
    """The `cell`s that fall into parts, and the `share` of their parts that are individuals of the pedigree.

    None, if the ids themselves have such a separator.
    """
    cells = cells.filter(cells.str.contains(separator) & ~cells.str.contains(_GROUPED_DIGITS))
    if cells.is_empty() or ids.str.contains(separator).sum() > len(ids) / 20:
        return pl.DataFrame(schema={"cell": pl.String, "share": pl.Float64})
    parts = cells.str.strip_chars("()[]{}").str.replace_all(separator, "\n").str.split("\n")
    known = pl.concat([ids.alias(""), parents.alias("")]).implode()
    each = pl.DataFrame({"cell": cells, "part": parts}).explode("part")
    share = pl.col("part").str.strip_chars("'\"").is_in(known).mean()
    return each.group_by("cell", maintain_order=True).agg(share=share)


def without_placeholders(rows: pl.DataFrame, roles: list[str], source: str, notices: list[Notice]) -> pl.DataFrame:
    """Such a parent would relate all its offspring. Whoever has parents of its own is real, whatever its name."""
    parents = pl.concat([rows[role].alias("") for role in roles]).drop_nulls().unique(maintain_order=True)
    phrases = parents.filter(says_unknown(parents))
    is_bred = pl.any_horizontal(~pl.col(roles).is_in(phrases.implode()))
    phrases = phrases.filter(~phrases.is_in(rows.filter(is_bred)["id"].implode()))
    lists = parts_known(parents, OR, rows["id"], parents).filter(share=1)["cell"]
    lists = lists.filter(~lists.is_in(rows["id"].implode()))
    for code, cells, what in (
        ("placeholder_parent", phrases, "says that a parent is not known"),
        ("candidate_parents", lists, "lists several who may be the parent"),
    ):
        if len(cells):
            n_offspring = rows.filter(pl.any_horizontal(pl.col(roles).is_in(cells.implode())))["id"].n_unique()
            message = (
                f"In {source}, {'each of ' * (len(cells) > 1)}{listed(cells)} {what}. That parent of "
                f"{counted(n_offspring, 'individual')} was read as unknown. If it is one individual's name, send the "
                "file again with `missing` empty."
            )
            notices.append(Notice(code=code, message=message))
            unknown = pl.col(roles).replace(cells, None)
            rows = rows.filter(~pl.col("id").is_in(cells.implode())).with_columns(unknown)
    return rows
