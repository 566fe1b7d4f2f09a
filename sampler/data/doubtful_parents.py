"""Parents that may be no individuals, but groups, pollen mixes or codes. Only the user can tell, so nothing is changed.

A parent with parents of its own is never in doubt, and one with a row of its own seldom.
"""

from __future__ import annotations

import re

import polars as pl

from sampler.data.pedigree_words import plain, plain_labels, says_unknown
from sampler.data.table import Table
from sampler.data.unknown_parents import COMMAS, parts_known

FEW, MANY = 3, 8  # offspring
REASONS = {
    "pollination": "is the father in open pollinations or polycrosses, where the pollen comes from many",
    "several": "seems to name several individuals",
    "code": "is written like the code of a group, a pollen mix or an unknown parent",
    "both_sexes": "is both sire and dam of many, as no other parent is",
    "prolific": "has far more offspring than other parents, and no known parents",
}
_CODE = (
    r"(?i)^(?:-\d+|9{3,}\d?|x{2,}|nn|nd|nk|op|open|wind|mix|other|various|tbd)$"
    r"|^(?:upg|gg|grp|pg|mf|pmx|op|unk|pop)[\W_]*\d+|^(?:upg|gg|grp|pmx|unk)(?:[\W_]|[mfsd]?$)"
    r"|(?:^|[\W_])(?:group|groep|gruppe|groupe|grupo|gruppo|phantom|metafounder|unknown|bulk|population|polycross"
    r"|polymix|pollen|multi[\W_]?sire)[\W_]*(?:\d.*|[a-z]|sires?|dams?|males?|females?|mix)?$"
)
_MIXED_POLLEN = r"polycross|polymix|pollenmix|(?:open|wind)pollinat|bulkopen"
_TYPE_OF_CROSS = r"typ|tipo|cross|pollin|mating|method"


def of_mixed_pollen(table: Table, rows: pl.DataFrame) -> list[str]:
    """The sires that stand for a population, going by a column of the type of cross such as Breedbase's."""
    is_open = pl.repeat(False, len(table), eager=True)
    for column in table.cells:
        if column.head(1000).n_unique() <= 20:
            kinds = column.drop_nulls().unique()
            pattern = _MIXED_POLLEN + "|^(?:open|op|bulk|wind)$" * bool(re.search(_TYPE_OF_CROSS, plain(column.name)))
            is_open |= column.is_in(kinds.filter(plain_labels(kinds).str.contains(pattern)).implode()).fill_null(False)
    crosses = rows.drop_nulls("sire").with_columns(is_open=pl.col("position").is_in(is_open.arg_true().implode()))
    # Where markers have shown the true fathers, a mother's seedlings have several.
    sires = (
        crosses.with_columns(is_alone=pl.col("sire").n_unique().over("dam", "is_open") == 1)
        .group_by("sire", maintain_order=True)
        .agg(pl.len(), pl.mean("is_open", "is_alone"))
    )
    is_likely = (pl.col("is_alone") > 0.5) | ~pl.col("sire").is_in(rows["id"].implode())
    is_mother = pl.col("sire").is_in(rows["dam"].implode())
    return sires.filter(pl.col("len") > 1, pl.col("is_open") > 0.8, is_likely, ~is_mother)["sire"].to_list()


def doubtful_parents(rows: pl.DataFrame, pollen: list[str]) -> dict[str, str]:
    """Each with a key of `REASONS`. There is one row of id, sire and dam for each individual that was listed."""
    uses = pl.concat(
        rows.select(parent=role, mate=other, is_sire=pl.lit(role == "sire"))
        for role, other in (("sire", "dam"), ("dam", "sire"))
    ).drop_nulls("parent")
    bred = rows.filter(pl.any_horizontal(pl.col("sire", "dam").is_not_null()))["id"]
    parents = uses.group_by("parent").agg(n=pl.len(), as_sire=pl.sum("is_sire")).sort("parent")
    parents = parents.with_columns(
        as_dam=pl.col("n") - pl.col("as_sire"),
        is_listed=pl.col("parent").is_in(rows["id"].implode()),
        is_founder=~pl.col("parent").is_in(bred.implode()),
    )
    founders = parents.filter("is_founder")
    found = {
        "pollination": founders.filter(pl.col("parent").is_in(pollen))["parent"].to_list(),
        "several": _several(parents, rows["id"]),
        "code": _coded(founders, parents, rows["id"]),
        "both_sexes": _of_both_sexes(parents, n_listed_founders=len(rows) - len(bred)),
        "prolific": [name for role in ("sire", "dam") for name in _prolific(parents, uses, role)],
    }
    return {name: reason for reason, names in reversed(found.items()) for name in names}


def _several(parents: pl.DataFrame, ids: pl.Series) -> list[str]:
    unlisted = parents.filter(~pl.col("is_listed"))["parent"]
    # Two words of a horse's name may each be another horse's.
    spaced = unlisted.filter(unlisted.str.contains(r"^\S*\d\S*(?: (?:\p{L}+ )?\S*\d\S*)+$"))
    return [
        cell
        for cells, separator, least in (
            (unlisted, COMMAS, 0.5),
            (unlisted, r"\s*[/+&]\s*", 1),
            (spaced, r" (?:\p{L}+ )?", 1),
        )
        for cell in parts_known(cells, separator, ids, parents["parent"]).filter(pl.col("share") >= least)["cell"]
    ]


def _coded(founders: pl.DataFrame, parents: pl.DataFrame, ids: pl.Series) -> list[str]:
    shared = founders.filter(pl.col("n") > 1)
    names = shared["parent"]
    is_coded = names.str.contains(_CODE) & ((shared["n"] >= FEW) | names.str.starts_with("-"))
    # Where individuals are numbered 998, 999, 1000 or named OP1, OP2, …, such a name says nothing.
    others = ids.filter(~ids.is_in(names.implode()))
    if is_coded.any() and others.str.contains(_CODE).sum() > len(others) / 4:
        is_coded &= False
    is_coded &= ~(names.str.contains(r"^\d+$") & _is_among_numbers(names, others))
    return [*names.filter(is_coded | says_unknown(names)), *_numbered_on(parents, ids)]


def _is_among_numbers(names: pl.Series, ids: pl.Series) -> pl.Series:
    numbers, known = names.cast(pl.Int64, strict=False), ids.cast(pl.Int64, strict=False).drop_nulls()
    near = [(numbers + step).is_in(known.implode()).fill_null(False) for step in (-3, -2, -1, 1, 2, 3)]
    return pl.DataFrame({str(step): one for step, one in enumerate(near)}).max_horizontal()


def _numbered_on(parents: pl.DataFrame, ids: pl.Series) -> list[str]:
    """RENUMF90 numbers the individuals from 1, and the groups after the last of them."""
    unlisted = parents.filter(~pl.col("is_listed"))
    if not 0 < 4 * len(unlisted) <= len(parents) or (unlisted["n"].sum() < FEW * len(unlisted)):
        return []
    numbers, codes = (one.cast(pl.Int64, strict=False) for one in (ids, unlisted["parent"]))
    follows = numbers.is_between(1, len(ids)).fill_null(False).all() and not codes.has_nulls()
    return unlisted["parent"].to_list() if follows and (codes - len(ids)).is_between(1, 3 * len(codes)).all() else []


def _of_both_sexes(parents: pl.DataFrame, n_listed_founders: int) -> list[str]:
    """In plants many serve as both, or the one that does is a listed founder like any other."""
    is_both = (pl.col("as_sire") > 0) & (pl.col("as_dam") > 0)
    both, others = parents.filter(is_both), parents.filter(~is_both)
    if len(others) < 4 or len(both) > max(1, len(others) / 20):
        return []
    stands_out = pl.lit(len(others) >= 50 or others["is_listed"].sum() >= 0.8 * len(others))
    stands_out |= pl.col("n") >= 3 * others["n"].to_numpy().max()
    is_apart = ~pl.col("is_listed") | (n_listed_founders == 1)
    is_many = (pl.min_horizontal("as_sire", "as_dam") >= FEW) & (pl.col("n") >= MANY)
    return both.filter("is_founder", is_many, is_apart, stands_out)["parent"].to_list()


def _prolific(parents: pl.DataFrame, uses: pl.DataFrame, role: str) -> list[str]:
    """The less a parent looks like the others, the smaller the lead in offspring that casts doubt on it."""
    own = uses.filter(is_sire=role == "sire")
    listed_parents = parents.filter("is_listed")["parent"].implode()
    matings = own.group_by("parent").agg(
        no_mate=pl.col("mate").is_null().mean(),
        listed_mate=pl.col("mate").is_in(listed_parents).fill_null(False).mean(),
    )
    ranked = parents.with_columns(n=f"as_{role}").join(matings, "parent").sort("n", "parent", descending=[True, False])
    is_open_to_doubt = pl.col("is_founder") & (pl.col("n") >= MANY)
    if len(ranked) == 1:
        has_mates = own["mate"].n_unique() > FEW
        is_odd_one_out = ~pl.col("is_listed") & (pl.col("listed_mate") > 0.8) & has_mates
        return ranked.filter(is_open_to_doubt, is_odd_one_out)["parent"].to_list()
    if len(ranked) <= FEW:
        return []
    top, rest = ranked.row(0, named=True), ranked[1:]
    if top["is_founder"] and top["n"] >= MANY:
        if top["no_mate"] > 0.9 and (rest["no_mate"] < 0.5).sum() > 0.8 * len(rest):
            is_doubted = top["n"] >= 2 * rest["n"][0] and (not top["is_listed"] or top["n"] >= 2 * MANY)
        elif top["is_listed"]:
            is_doubted = len(rest) >= 10 and top["n"] >= max(50, 10 * rest["n"][0])
        else:
            is_doubted = top["n"] >= (3 if rest["is_listed"].all() else 5) * rest["n"][0]
        if is_doubted:
            return [top["parent"]]
    # Groups stand at the top of a pedigree that lists its real parents. An outside sire has listed mates.
    with_rows, without = ranked.filter("is_listed"), ranked.filter(~pl.col("is_listed"))
    is_plant = parents.filter("is_listed", pl.min_horizontal("as_sire", "as_dam") > 0).height > len(parents) / 20
    if is_plant or len(with_rows) < 2 * len(without):
        return []
    leads = pl.col("n") >= 1.5 * with_rows["n"][0]
    return without.filter(is_open_to_doubt, leads, pl.col("listed_mate") < 0.25)["parent"].to_list()
