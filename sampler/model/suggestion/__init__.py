"""A first model for a dataset, guessed from its headers and values, for a person to check and change."""

from __future__ import annotations

import re
from itertools import combinations
from typing import Any

import numpy as np
import polars as pl
from pydantic import BaseModel, Field

from sampler.base.errors import Notice
from sampler.data.dataset import Dataset
from sampler.data.genotypes.quality.identities import id_column
from sampler.data.options import Tricot
from sampler.data.parentage import is_id_header
from sampler.data.table import ColumnReport, Table, natural_order
from sampler.model.responses import NO_AND_YES, PLACE
from sampler.model.suggestion.relatedness import relatedness

SAMPLE, MOST_VALUES = 50_000, 40
UNPLACED = {"pu", "ur", "f", "fe", "bd", "ro", "ref", "su", "dnf", "tnp", "disq", "dsq", "dq", "el", "elim", "ret"}
ABSENT = {"nr", "wv", "wv-a", "wx", "wx-a", "wxnr", "wd", "dns", "scr", "scratched", "withdrawn", "absent"}
WORDS = {
    "rank": "place placing rank ranking position pos finish result",
    "score": "score grade class severity rating flavor flavour",
    "rider": "jockey rider driver",
    "group": "herd flock farm plot block nest judge consumer taster litter",
    "yield": "yield",
    "factor": "sex parity lact lactation year season treatment",
    "environment": "env environment",
    "layout": "row range col column rep replicate block fold",
    "covariate": "carried draw age dim",
}


class ColumnProfile(ColumnReport):
    values: list[str] = Field(description="In natural order. Empty if there are many.")
    codes: dict[str, int] = Field(description="What is not a place, with counts, if most cells are.")


class Proposal(BaseModel):
    model: dict[str, Any] = Field(description="A guess. Codes that it cannot place are left for the user.")
    columns: list[ColumnProfile]
    reasons: list[Notice] = Field([], description="For how the genotypes are used, or are not.")


def _says(header: str, kind: str) -> bool:
    return bool(
        set(re.findall(r"[a-z]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", header).lower())) & set(WORDS[kind].split())
    )


def _profile(table: Table, report: ColumnReport) -> ColumnProfile:
    labels = table.labels(report.name).drop_nulls()
    codes = labels.filter(~labels.str.contains(PLACE)).alias("code")
    counts = (
        codes.value_counts().sort("count", "code", descending=[True, False]) if 2 * len(codes) < len(labels) else None
    )
    values = natural_order(labels).to_list() if report.n_distinct <= MOST_VALUES else []
    return ColumnProfile(
        **report.model_dump(), values=values, codes={} if counts is None else dict(counts.head(MOST_VALUES).rows())
    )


def propose(dataset: Dataset, layout: object = None) -> Proposal:
    """`layout` is how the records were unfolded, if they were."""
    columns = [_profile(dataset.records, report) for report in dataset.records.describe()]
    table = dataset.records.take(np.arange(min(len(dataset.records), SAMPLE)))
    usable = [column for column in columns if column.n_distinct > 1] or columns
    named = list(layout.traits) if isinstance(layout, Tricot) else [c.name for c in usable if _says(c.name, "rank")][:1]
    ranks = [column for column in usable if column.name in named]
    others = [column for column in usable if column not in ranks]
    event = ["event"] if isinstance(layout, Tricot) else _event(table, ranks[0].name, others) if ranks else []
    others = [column for column in others if column.name not in event]
    individual = _individual(dataset, table, others)
    others = [column for column in others if column is not individual]
    numeric = [column for column in others if column.type in ("integer", "number")]
    if ranks and not event and not individual and numeric and ranks[0].type == "integer" and ranks[0].values:
        fields = {"value": numeric[-1].name, "rank": ranks[0].name, "set_size": ranks[0].n_distinct}
        return Proposal(model={"kind": "ranked_set", **fields}, columns=columns)

    traits = [_rank_trait(column, event) for column in ranks] if event else [_other_trait(others or usable)]
    rest = [column for column in others if column.name not in {trait["column"] for trait in traits}]
    reasons: list[Notice] = []
    random = _genetic(dataset, individual, relatedness(dataset, individual.name, reasons)) if individual else []
    random += [{"name": _name(c.name), "column": c.name} for c in rest if _says(c.name, "rider" if event else "group")]
    complete = [column for column in rest if column.n_missing <= (sum(ranks[0].codes.values()) if event else 0)]
    complete = [column for column in complete if column.name not in {effect["column"] for effect in random}]
    sites = [column.name for column in complete if _says(column.name, "environment") and column.type != "number"][:1]
    factors = [column.name for column in complete if _says(column.name, "factor") and column.name not in sites]
    # An environment is mostly a site in one year, and then says all that the year does.
    fixed = sites + [name for name in factors if not sites or not _settles(dataset.records, sites[0], name)]
    hinted = [c for c in complete if _says(c.name, "covariate") or (event and c.name.lower().startswith("weight"))]
    covariates = [column.name for column in hinted if column in numeric and column.name not in fixed]
    model = {"traits": traits, "fixed": fixed, "covariates": covariates, "random": random}
    return Proposal(model=model, columns=columns, reasons=reasons)


def _settles(table: Table, one: str, other: str) -> bool:
    return table.labels(one, other).n_unique() <= table.labels(one).n_unique()


def _name(header: str) -> str:
    return re.sub(r"[,\[\]/]", "_", header)[:100]


def _event(table: Table, place: str, others: list[ColumnProfile]) -> list[str]:
    """The column, or pair of columns, within whose values there is most often exactly one winner among several."""
    won = table.labels(place).str.extract(PLACE) == "1"
    candidates = [c.name for c in others if not c.n_missing and c.type != "number" and c.n_distinct < len(table)][:10]

    def fit(names: tuple[str, ...]) -> float:
        groups = (
            pl.DataFrame({"event": table.labels(*names), "won": won}).group_by("event").agg(pl.sum("won"), pl.len())
        )
        return float(groups.filter(pl.col("won") == 1, pl.col("len") > 1)["len"].sum()) / len(table) - 0.02 * len(names)

    fits = {names: fit(names) for size in (1, 2) for names in combinations(candidates, size)}
    best = max(fits, key=lambda names: fits[names], default=())
    return list(best) if best and fits[best] > 0.6 else []


def _individual(dataset: Dataset, table: Table, others: list[ColumnProfile]) -> ColumnProfile | None:
    if (related := dataset.pedigree or dataset.matrix) is not None:
        shares = [table.labels(c.name).drop_nulls().unique().is_in(related.ids.implode()) for c in others]
        found = [
            (is_id_header(c.name), s.sum(), i)
            for i, (c, s) in enumerate(zip(others, shares, strict=True))
            if 2 * s.sum() > len(s)
        ]
        if found:
            return others[max(found)[2]]
    if dataset.genotypes and (name := id_column(dataset.records, [c.name for c in others], dataset.genotypes.ids)):
        return next(column for column in others if column.name == name)
    return next((column for column in others if is_id_header(column.name) or column.name == "item"), None)


def _genetic(dataset: Dataset, column: ColumnProfile, related: dict[str, Any]) -> list[dict[str, Any]]:
    is_sire = "sire" in column.name.lower()
    if not related:
        return [{"name": _name(column.name), "column": column.name, **({"role": "sire"} if is_sire else {})}]
    role = "sire" if is_sire else "animal"
    genetic = {"name": role, "column": column.name, **related, "role": role}
    repeats = not is_sire and column.n_distinct < 0.8 * len(dataset.records)
    return [genetic, *[{"name": "permanent", "column": column.name}] * repeats]


def _rank_trait(column: ColumnProfile, event: list[str]) -> dict[str, Any]:
    codes = {
        field: [code for code in column.codes if code.lower() in known]
        for field, known in (("unplaced", UNPLACED), ("absent", ABSENT))
    }
    return {"name": _name(column.name), "column": column.name, "type": "rank", "event": event, **codes}


def _other_trait(columns: list[ColumnProfile]) -> dict[str, Any]:
    """By its header, or else the last column that can be a trait: tables tend to end with what was measured."""

    def is_binary(column: ColumnProfile) -> bool:
        return any({value.lower() for value in column.values} == set(pair) for pair in NO_AND_YES)

    possible = [c for c in columns if (c.type in ("integer", "number") or is_binary(c)) and not _says(c.name, "factor")]
    possible = [c for c in possible if not _says(c.name, "layout") and not _says(c.name, "environment")] or possible
    named = [column for kind in ("score", "yield") for column in possible if _says(column.name, kind)]
    column = (named[:1] or possible or columns)[-1]
    kind = (
        "binary"
        if is_binary(column)
        else "ordinal"
        if 0 < len(column.values) <= 12 and column.type != "number"
        else "gaussian"
    )
    return {"name": _name(column.name), "column": column.name, "type": kind}
