"""The genetic trend: mean breeding value and inbreeding, by year of birth or by generation."""

from __future__ import annotations

from typing import Literal

import numpy as np
import polars as pl
from pydantic import BaseModel, Field

from sampler.base.arrays import Floats
from sampler.base.errors import InputError, Notice, counted
from sampler.decisions.contrasts import described, group_errors
from sampler.decisions.lists import Lists, members_of_base
from sampler.decisions.viewing import View
from sampler.kernels.ancestry import generations

By = Literal["birth_year", "generation"]


class Cohort(BaseModel):
    trait: str
    cohort: int = Field(description="The year of birth, or the generation: the longest line of known ancestors.")
    n_individuals: int
    mean: float
    sd: float | None = Field(description="Of the mean. Null, like the interval, with the method `mode`.")
    lower: float | None = Field(description="With `upper`, the central 95% interval of the mean.")
    upper: float | None
    inbreeding: float | None = Field(description="Their mean, from the pedigree.")
    max_inbreeding: float | None


class Gain(BaseModel):
    """The slope of the individuals' values on their year of birth or generation."""

    trait: str
    mean: float
    lower: float | None
    upper: float | None
    meaning: str


class Trend(BaseModel):
    effect: str
    by: By
    items: list[Cohort]
    total: int
    gains: list[Gain] = Field(description="For each trait that has two cohorts or more.")
    warnings: list[Notice]


def trend(lists: Lists, name: str, trait: str | None, by: By | None, at: str | None, view: View) -> Trend:
    whole = lists.whole(name, at, view)
    if trait and (whole := whole.filter(trait=trait)).is_empty():
        raise InputError("no_trend", f"'{name}' does not enter the trait '{trait}', so there is no trend.", "trait")
    cohorts, by, warnings = _cohorts(lists, name, whole, by, view)
    items, gains = [], []
    for part in whole.partition_by("trait"):
        own, rows = part["trait"][0], part.select("level", "trait", "mean")
        rows = rows.join(cohorts, ["level", "trait"], "left", maintain_order="left")
        if rows["cohort"].count():
            groups = rows["cohort"].rank("dense").cast(pl.Int64).fill_null(0).to_numpy() - 1
            errors = group_errors(lists.errors(name, at, part), groups, members_of_base(name, part, view))
            table = _by_cohort(rows, errors)
            items += [Cohort(trait=own, **row) for row in table.to_dicts()]
            gains += [_gain(own, table, errors, by, lists.directions(view)[own])] if table.height > 1 else []
    return Trend(effect=name, by=by, items=items, total=len(items), gains=gains, warnings=warnings)


def _cohorts(
    lists: Lists, name: str, table: pl.DataFrame, by: By | None, view: View
) -> tuple[pl.DataFrame, By, list[Notice]]:
    """The level, cohort and inbreeding of each who counts in a trait. Records and reliabilities differ by trait."""
    spec = lists.spec_of(name)
    rows = lists.chosen(name, table, view).filter(~pl.col("level").is_in(lists.groups))
    years = rows.get_column("birth_year", default=pl.repeat(None, rows.height, dtype=pl.Int64, eager=True))
    rows = rows.select("level", "trait", birth_year=years)
    ancestry = pl.DataFrame(schema={"level": pl.String, "generation": pl.Int64, "inbreeding": pl.Float64})
    if (pedigree := lists.pedigree) and lists.is_of_individuals(name):
        pedigree = pedigree if spec.ploidy % 2 else pedigree.at_ploidy(spec.ploidy, spec.double_reduction)
        depths = generations(pedigree.sires, pedigree.dams)[0]
        ancestry = pl.DataFrame({"level": pedigree.ids, "generation": depths, "inbreeding": pedigree.inbreeding})
    rows = rows.join(ancestry, "level", "left")
    by = by or ("birth_year" if years.drop_nulls().n_unique() > 1 or not ancestry.height else "generation")
    lacking = "year of birth" if by == "birth_year" else "place in the pedigree"
    if not rows[by].count():
        problem = f"Nobody in '{name}' has a {lacking}" if rows.height else "Nobody passes these filters"
        remedy = " Give the pedigree a column such as `birth_year`." * (by == "birth_year" and rows.height > 0)
        raise InputError("no_trend", f"{problem}, so there is no trend.{remedy}", "by")
    warnings = []
    if n_lacking := rows.filter(pl.col(by).is_null())["level"].n_unique():
        message = f"The trend leaves out {counted(n_lacking, 'individual')} with no {lacking}."
        warnings.append(Notice(code="no_cohort", message=message))
    if not spec.relationship:
        message = f"'{name}' has no relationship, so its values are pulled to one mean, and the trend is too flat."
        warnings.append(Notice(code="no_relationship", message=message))
    return rows.select("level", "trait", "inbreeding", cohort=by), by, warnings


def _by_cohort(rows: pl.DataFrame, errors: Floats) -> pl.DataFrame:
    figures = pl.len().alias("n_individuals"), pl.mean("mean", "inbreeding"), pl.max("inbreeding").name.prefix("max_")
    table = rows.drop_nulls("cohort").group_by("cohort").agg(figures).sort("cohort")
    return table.hstack(pl.DataFrame(_spread(table["mean"].to_numpy(), errors), nan_to_null=True))


def _spread(means: Floats, errors: Floats) -> dict[str, Floats]:
    found = described(means, errors) if errors.shape[1] > 1 else np.full((3, len(means)), np.nan)
    return dict(zip(("sd", "lower", "upper"), found, strict=True))


def _gain(trait: str, table: pl.DataFrame, errors: Floats, by: By, direction: int) -> Gain:
    cohorts, sizes = table["cohort"].to_numpy(), table["n_individuals"].to_numpy()
    centred = cohorts - np.average(cohorts, weights=sizes)
    weights = (sizes * centred / (sizes @ centred**2))[None]
    slope = weights @ table["mean"].to_numpy()
    _, lower, upper = (None if np.isnan(own[0]) else float(own[0]) for own in _spread(slope, weights @ errors).values())
    step = "year" if by == "birth_year" else "generation"
    meaning = (
        f"The mean value for {trait} has {'risen' if slope[0] > 0 else 'fallen'} by {_short(abs(slope[0]))} a {step}"
    )
    if lower is None or upper is None:
        meaning += "."
    elif lower < 0 < upper:
        meaning = f"The mean value for {trait} shows no clear change: from {_short(lower)} to {_short(upper)} a {step}."
    else:
        low, high = sorted([abs(lower), abs(upper)])
        verdict = "progress" if slope[0] * direction > 0 else "the wrong way"
        meaning += f" (95% interval {_short(low)} to {_short(high)}). That is {verdict}."
    return Gain(trait=trait, mean=slope[0], lower=lower, upper=upper, meaning=meaning)


def _short(value: float) -> str:
    return np.format_float_positional(value, 2, fractional=False, trim="-")
