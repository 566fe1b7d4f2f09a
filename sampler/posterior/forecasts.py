"""Forecasts of records that a fit has not seen, and what came of them."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import polars as pl
from scipy.special import ndtr, ndtri, stdtr, stdtrit

from sampler.base.arrays import Floats, Ints
from sampler.base.errors import InputError, Notice, listed
from sampler.data.table import Table
from sampler.kernels.orders import win_probabilities
from sampler.model.counts import repeated_events
from sampler.model.layout import TraitLayout
from sampler.model.responses import Response, category_codes, read_response
from sampler.model.spec.mixed import Measurement, MixedModel
from sampler.model.transforms import measurements
from sampler.posterior.entrants import expected_liabilities, residual_sds
from sampler.posterior.inputs import inputs
from sampler.posterior.posterior import Posterior, Scenario
from sampler.posterior.predictions import category_probabilities
from sampler.posterior.values import TAILS

VALUES_BUDGET, LEAST_DRAWS = 1e7, 50  # records × draws that are held at once
HALVINGS = 14


@dataclass(frozen=True)
class Outcomes:
    """The records that have a trait. A category counts from the first label, and a measurement is as recorded."""

    records: Table
    positions: Ints  # in the table that they were read from
    response: Response
    counts: Floats  # how many records each row stands for

    def __len__(self) -> int:
        return len(self.positions)

    def take(self, rows: Ints) -> Outcomes:
        response = self.response.take(rows)
        if response.events is not None:
            response = replace(response, events=np.unique(response.events, return_inverse=True)[1])
        return Outcomes(self.records.take(rows), self.positions[rows], response, self.counts[rows])


def read_outcomes(model: MixedModel, about: TraitLayout, records: Table, notices: list[Notice]) -> Outcomes:
    """The records are from `counted_rows`."""
    if about.categories:
        codes = category_codes(about, about.categories, records)
        response = Response(about, np.where(codes >= 0, codes, np.nan))
    else:
        spec = next(spec for spec in model.traits if spec.name == about.name)
        response = read_response(spec, records, notices)
        response = replace(response, values=measurements(spec, records)) if isinstance(spec, Measurement) else response
    repeated_events(model.counts, records, response)  # it refuses counts that differ within an event
    counts = records.numbers(model.counts) if model.counts else np.ones(len(records))
    return Outcomes(records, np.arange(len(records)), response, counts).take(np.flatnonzero(response.observed))


def traits_among_inputs(posterior: Posterior, model: MixedModel, trait: int) -> list[str]:
    """The columns that a forecast of this trait is given, though they are themselves results of the same day."""
    results = {name.casefold() for one in model.traits for name in (one.column, getattr(one, "censored", one.column))}
    return [one.column for one in inputs(posterior)[trait].inputs if one.column.casefold() in results]


def refuse_traits_among_inputs(posterior: Posterior, model: MixedModel, trait: int) -> None:
    if seen := traits_among_inputs(posterior, model, trait):
        message = (
            f"'{posterior.layout.traits[trait].name}' is corrected for {listed(seen)}, which is a trait too, so its "
            "forecast would know a result that is meant to be hidden. Validate a model without that correction."
        )
        raise InputError("result_as_input", message, "trait")


def require_some(outcomes: Outcomes) -> Outcomes:
    if not len(outcomes):
        column = outcomes.response.layout.column
        raise InputError("no_records", f"The later records have no value of '{column}' that can be scored.", column)
    return outcomes


def scenario_for(posterior: Posterior, n_records: int, most_draws: int) -> Scenario:
    """Draws are reused up to `most_draws`, with fresh noise for what is unseen."""
    wanted = int(min(max(VALUES_BUDGET / n_records, LEAST_DRAWS), most_draws))
    scenario = Scenario(posterior, np.arange(wanted) * posterior.joint.n_draws // wanted, ())
    scenario.takes_new_levels = True
    return scenario


def forecast_names(about: TraitLayout) -> list[str]:
    if about.categories:
        return [f"chance_of_{label}" for label in about.categories]
    return ["win"] if about.is_liability else ["mean", "lower", "upper"]


def forecast(scenario: Scenario, trait: int, records: Table, events: Ints | None) -> tuple[Floats, list[list[str]]]:
    """Records × `forecast_names`, and each record's unseen effects. It is told who meets whom, and no result."""
    means, unseen = expected_liabilities(scenario, trait, records)
    sds, dfs = residual_sds(scenario, trait, records), scenario.dfs(trait)
    if events is not None:
        return _wins(means, sds, dfs, events)[:, None], unseen
    if scenario.posterior.layout.traits[trait].categories:
        return np.array([own.mean(axis=0) for own in category_probabilities(scenario, trait, means, sds)]), unseen
    return np.column_stack([means.mean(axis=0), *(_quantiles(means, sds, dfs, tail) for tail in TAILS)]), unseen


def _wins(means: Floats, sds: Floats, dfs: Floats, events: Ints) -> Floats:
    chances = np.empty(len(events))
    for runners in np.split(np.argsort(events, kind="stable"), np.cumsum(np.bincount(events))[:-1]):
        field, spreads = (np.ascontiguousarray(own[:, runners]) for own in (means, sds))
        chances[runners] = win_probabilities(field, spreads, dfs)
    return chances


def _quantiles(means: Floats, sds: Floats, dfs: Floats, share: float) -> Floats:
    """Of each record's mixture over the draws. It lies between the least and the greatest of the draws' own."""
    is_t = np.isfinite(dfs).all()
    own = means + sds * (stdtrit(dfs, share)[:, None] if is_t else ndtri(share))
    low, high = own.min(axis=0), own.max(axis=0)
    for _ in range(HALVINGS):
        middle = 0.5 * (low + high)
        distances = (middle - means) / sds
        is_short = (stdtr(dfs[:, None], distances) if is_t else ndtr(distances)).mean(axis=0) < share
        low, high = np.where(is_short, middle, low), np.where(is_short, high, middle)
    return 0.5 * (low + high)


def forecast_table(
    records: Table, about: TraitLayout, forecasts: Floats, unseen: list[str], more: Mapping[str, Any] | None = None
) -> pl.DataFrame:
    """Each record as it was written, between its row's number and its forecast."""
    ours = {"row": records.rows, **dict(zip(forecast_names(about), forecasts.T, strict=True)), **(more or {})}
    table = pl.DataFrame(ours).with_columns(unseen=pl.Series(unseen, dtype=pl.String).replace("", None))
    taken, theirs = {*table.columns, *records.cells.columns}, []
    for column in records.cells:
        name = column.name
        while column.name in table.columns and name in taken:
            name += "_"
        theirs.append(column.alias(name))
    return pl.DataFrame([table["row"], *theirs, *table.drop("row")])
