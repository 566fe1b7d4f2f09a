"""Who moved between two fits, and what had been learnt of them in between."""

from __future__ import annotations

from typing import NamedTuple

import polars as pl

from sampler.base.errors import InputError, Notice, listed
from sampler.decisions.lists import PARTICULARS, Lists
from sampler.decisions.viewing import View
from sampler.model.bases.maternal import MATERNAL
from sampler.model.spec.mixed import MixedModel
from sampler.posterior.expected import transform_of

REASONS = {
    "new": "New in this fit",
    "parents_changed": "Its parents were corrected",
    "own_and_progeny_records": "Its own and its progeny's new records",
    "own_records": "Its own new records",
    "progeny_records": "Its progeny's new records",
    "genotyped": "It has been genotyped",
    "others": "The records of other relatives and of rivals",
}


class Changes(NamedTuple):
    effect: str
    table: pl.DataFrame  # largest move first within each trait, and then the newcomers
    warnings: list[Notice]


def changes(
    now: Lists, then: Lists, name: str, earlier_name: str, trait: str | None, at: str | None, view: View
) -> Changes:
    later = now.whole(name, at, view)
    traits = _shared_traits(now, then, [trait] if trait else later["trait"].unique(maintain_order=True).to_list())
    lowest = [own for own in traits if now.directions(view)[own] < 0]
    try:
        earlier = then.whole(earlier_name, at, view.model_copy(update={"lower_is_better": lowest}))
    except InputError as error:
        raise InputError(error.code, f"In the earlier fit: {error.message}", error.location) from None
    before = earlier.select(
        "level", "trait", earlier_mean="mean", earlier_rank="rank", earlier_reliability="reliability"
    )
    shown = ["level", "trait", *(one for one in PARTICULARS if one in later.columns), "mean", "rank", "reliability"]
    table = now.chosen(name, later, view).filter(pl.col("trait").is_in(traits)).select(shown)
    table = table.join(before, ["level", "trait"], "left", maintain_order="left")
    table = table.join(_news(now, then, name, later, earlier), "level", "left", maintain_order="left")

    own, of_progeny = pl.col("new_records") != 0, pl.col("new_progeny_records") != 0
    causes = [pl.col("earlier_mean").is_null(), pl.col("has_other_parents"), own & of_progeny, own, of_progeny]
    causes += [pl.col("is_newly_genotyped"), pl.lit(True)]
    reason = pl.coalesce(pl.when(cause).then(pl.lit(code)) for code, cause in zip(REASONS, causes, strict=True))
    table = table.with_columns(
        change=pl.col("mean") - pl.col("earlier_mean"), reason=reason, why=reason.replace(REASONS)
    )
    order = pl.col("trait").replace_strict(traits, range(len(traits)), return_dtype=pl.Int64), -pl.col("change").abs()
    table = table.drop("has_other_parents", "is_newly_genotyped").sort(order, nulls_last=True, maintain_order=True)
    return Changes(name, table, _doubts(now.model, then.model, later, earlier))


def _shared_traits(now: Lists, then: Lists, wanted: list[str]) -> list[str]:
    """A trait that has become another type, or has another transform, is on another scale."""
    ours, theirs = (
        {
            one.name: ", ".join(filter(None, [one.type, transform_of(lists.model, one)]))
            for one in lists.posterior.layout.traits
        }
        for lists in (now, then)
    )
    if not (shared := [trait for trait in wanted if theirs.get(trait) == ours[trait]]):
        had = ", ".join(f"'{trait}' ({kind})" for trait, kind in theirs.items())
        message = (
            f"The earlier fit has no trait {listed(wanted)} of the same type and scale to compare with. It has {had}."
        )
        raise InputError("nothing_shared", message, "since")
    return shared


def _news(now: Lists, then: Lists, name: str, later: pl.DataFrame, earlier: pl.DataFrame) -> pl.DataFrame:
    """For each level. Records of all traits count, since each trait tells of the others."""
    counts = [table.select("level", new=sign * pl.col("n_records")) for sign, table in ((1, later), (-1, earlier))]
    found = pl.concat(counts).group_by("level").sum()
    parents, earlier_parents = (_parents(lists, name) for lists in (now, then))
    offspring = parents.unpivot(["sire", "dam"], index="level", value_name="parent").unique(["level", "parent"])
    of_progeny = offspring.join(found, "level").group_by(level="parent").agg(of_progeny=pl.sum("new"))
    found = found.join(of_progeny, "level", "left").fill_null(0)

    both = parents.join(earlier_parents, "level")
    corrected = both.filter(
        pl.col("sire").ne_missing(pl.col("sire_right")) | pl.col("dam").ne_missing(pl.col("dam_right"))
    )
    genotyped = _genotyped(now) - _genotyped(then) if now.is_of_individuals(name) else set()
    # The records that a sire effect or a maternal one counts are those of the progeny.
    of_sires = any(one.members[0].effect.role == "sire" for one in now.posterior.tables if one.name == name)
    is_parent = name.endswith(MATERNAL) or of_sires
    return found.select(
        "level",
        new_records=pl.col("new") * int(not is_parent),
        new_progeny_records=pl.col("new" if is_parent else "of_progeny"),
        has_other_parents=pl.col("level").is_in(corrected["level"].implode()),
        is_newly_genotyped=pl.col("level").is_in(list(genotyped)),
    )


def _parents(lists: Lists, name: str) -> pl.DataFrame:
    """Nobody's, unless relatives tell of each other in this effect."""
    is_related = any(one.members[0].effect.is_related for one in lists.posterior.tables if one.name == name)
    if not (is_related and (pedigree := lists.dataset().pedigree)):
        return pl.DataFrame(schema=dict.fromkeys(("level", "sire", "dam"), pl.String))
    return pedigree.parentage().select("sire", "dam", level="id")


def _genotyped(lists: Lists) -> set[str]:
    genotypes = lists.dataset().genotypes
    return set(genotypes.ids) if genotypes and lists.posterior.references else set()


def _terms(model: MixedModel) -> set[str]:
    fields = {"column", "relationship", "by", "maternal", "ploidy", "distribution"}
    effects = {
        repr((one.model_dump(include=fields), bool(one.groups), bool(one.curve), bool(one.drift)))
        for one in model.random
    }
    return effects | {one.model_dump_json() for one in (*model.factors(), *model.covariate_terms(), model.residual)}


def _doubts(model: MixedModel, earlier_model: MixedModel, later: pl.DataFrame, earlier: pl.DataFrame) -> list[Notice]:
    found = []
    if _terms(model) != _terms(earlier_model):
        message = "The two fits have different models, so a value may have moved for that reason alone."
        found.append(Notice(code="model_differs", message=message))
    if len(gone := earlier["level"].filter(~earlier["level"].is_in(later["level"].implode())).unique().sort()):
        found.append(Notice(code="levels_gone", message=f"Only the earlier fit has {listed(gone)}."))
    return found
