"""One level's value along its curve, or over time, with its records beside it."""

from __future__ import annotations

import numpy as np
import polars as pl
from pydantic import BaseModel, Field

from sampler.base.arrays import Floats
from sampler.base.errors import InputError, listed
from sampler.data.table import positions_in
from sampler.data.times import read_times
from sampler.gibbs.residuals import ExpectedResiduals
from sampler.gibbs.state import State
from sampler.model.design import Design
from sampler.model.reported import Reported
from sampler.posterior.moments import Moments
from sampler.posterior.posterior import Posterior, spread_over
from sampler.posterior.profiles import Band
from sampler.posterior.values import LevelValues

N_POINTS, MOST_RECORDS = 81, 1000


class PlacedRecord(BaseModel):
    row: int = Field(description="In the file of records.")
    x: float
    written: str | None = Field(description="The trait's cell.")
    value: float | None = Field(
        description="The line's height plus the record's residual: the record less all else in the model. For a rank, "
        "a category or a censored record, the residual is its expectation."
    )


class Trajectory(Band):
    effect: str
    level: str
    trait: str
    column: str
    is_date: bool = Field(description="If so, `x` counts the days since 1970-01-01.")
    columns: list[str] = Field(description="All along which this effect changes.")
    records: list[PlacedRecord] = Field(description="Up to 1,000, evenly chosen.")


def columns_of(table: Reported) -> list[str]:
    """Along which it changes, the times first."""
    drifts = [member.effect.drift.column for member in table.drifting if member.effect.drift]
    return list(dict.fromkeys(drifts + ([table.curve.column] if table.curve else [])))


def placed_records(design: Design, posterior: Posterior, moments: Moments) -> pl.DataFrame:
    """What `trajectory` needs of each record, so that it does not have to build the design again."""
    state, records = State(design), design.records
    state.locations[:] = moments.means[: len(state.locations)]
    state.dispersion[:] = posterior.joint.dispersion.mean(axis=(0, 1))
    state.fitted[:] = (design.incidence @ state.locations).reshape(design.shape)
    found: dict[str, np.ndarray | pl.Series] = {"row": records.rows}
    for table in filter(columns_of, posterior.tables):
        trait, first, response = table.trait, table.members[0], design.responses[table.trait]
        if f"residual/{trait}" not in found:
            expected = ExpectedResiduals(design, trait)
            residuals = expected(state) if expected.is_affordable else np.full(len(records), np.nan)
            found[f"residual/{trait}"] = residuals.astype(np.float32)
            found[f"written/{trait}"] = records.written(response.layout.column)
        labels = design.layout.components[first.index][first.components[0]].part.labels(records)
        levels = positions_in(posterior.levels[first.index].names, labels)
        found[f"level/{trait}/{table.name}"] = np.where(response.observed, levels, -1).astype(np.int32)
        for column in columns_of(table):
            earlier = np.asarray(found.get(f"along/{column}", np.full(len(records), np.nan)))
            found[f"along/{column}"] = np.fmax(earlier, read_times(records, column, response.observed, "")[0])
    return pl.DataFrame(found)


def changing_table(posterior: Posterior, name: str, trait: str | None) -> Reported:
    changing = [table for table in posterior.tables if columns_of(table)]
    tables = [table for table in changing if table.name == name]
    if len(tables) > 1 or (tables and trait is not None):
        tables = [table for table in tables if table.trait == posterior.trait(trait)]
    if not tables:
        others = listed(dict.fromkeys(table.name for table in changing))
        message = f"{listed([name])} has no curve and no drift{' in that trait' * (trait is not None)}."
        raise InputError("no_trajectory", message + f" These have: {others}." * bool(others), "effect")
    return tables[0]


def trajectory(
    posterior: Posterior, moments: Moments, records: pl.DataFrame, table: Reported, level: str, along: str | None
) -> Trajectory:
    values, columns = LevelValues(posterior, moments, table), columns_of(table)
    if (column := along or columns[0]) not in columns:
        raise InputError("no_trajectory", f"'{table.name}' changes only along {listed(columns)}.", "along")
    if (position := posterior.levels[table.members[0].index].find(pl.Series([level]))[0]) < 0:
        raise InputError("unknown_level", f"The effect '{table.name}' has no level {listed([level])}.", "level")
    own = records.filter(records[f"level/{table.trait}/{table.name}"] == position)
    own = own[np.argsort(own[f"along/{column}"].to_numpy(), kind="stable")[spread_over(own.height, MOST_RECORDS)]]
    drifts = [one for one in table.drifting if one.effect.drift and one.effect.drift.column == column]
    is_curve, places = bool(table.curve and table.curve.column == column), own[f"along/{column}"].to_numpy()
    ends = (table.curve and is_curve and table.curve.range) or _span(places, values.nodes(drifts[0]).times)
    x = np.union1d(np.linspace(ends[0], ends[1], N_POINTS), places if drifts else [])
    both = np.concatenate([x, places])
    estimates = values(np.full(len(both), position), both if is_curve else None, {one.index: both for one in drifts})
    heights = estimates.mean[len(x) :] + own[f"residual/{table.trait}"].to_numpy()
    cells = {"row": own["row"], "x": places, "written": own[f"written/{table.trait}"], "value": heights}
    has_band = posterior.joint.n_draws > 1
    return Trajectory(
        effect=table.name,
        level=level,
        trait=posterior.layout.traits[table.trait].name,
        column=column,
        is_date=any(one.effect.has_dates for one in drifts),
        columns=columns,
        x=x.tolist(),
        mean=estimates.mean[: len(x)].tolist(),
        lower=estimates.lower[: len(x)].tolist() if has_band else None,
        upper=estimates.upper[: len(x)].tolist() if has_band else None,
        records=pl.DataFrame(cells, nan_to_null=True).to_dicts(),
    )


def _span(own: Floats, everyones: Floats) -> list[float]:
    """From a little before the level's first record, to the last time in the data."""
    first, last = everyones.min(), everyones.max()
    start = own.min(initial=last) if len(own) else first
    return [max(min(start - 0.05 * (last - start), last - 0.1 * (last - first)), first), last]
