"""Predictions for a future event or record, from the stored draws."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from typing import Annotated, Any

import numpy as np
import polars as pl
from pydantic import BaseModel, Field
from scipy.special import ndtr, ndtri, stdtr

from sampler.base.arrays import Floats
from sampler.base.errors import InputError, Notice, listed
from sampler.base.parsing import Spec
from sampler.data.genotypes.packed import Genotypes
from sampler.data.reading import read_table
from sampler.data.table import Table
from sampler.gibbs.diagnostics import array_stats
from sampler.kernels.orders import grid_step, log_order_probabilities, place_probabilities
from sampler.posterior.candidates import with_candidates
from sampler.posterior.entrants import as_fitted, expected_liabilities, residual_sds
from sampler.posterior.parents import doubts_about_offspring
from sampler.posterior.posterior import Posterior, Scenario, spread_over
from sampler.posterior.values import TAILS

LEAST_DRAWS = 2000  # stored draws are reused up to this, with fresh noise for what is unseen
# Work allowed for one request: normal probabilities for the places, and grid points for the orders.
PLACES_BUDGET, ORDERS_BUDGET = 1.6e6, 1.2e7
# Orders may take more for the sake of 200 draws each, but never more than this, which is some seconds.
ORDERS_CEILING, USUAL_ORDER_DRAWS, LEAST_ORDER_DRAWS = 2e9, 200, 20


class PredictionRequest(Spec):
    trait: str | None = None
    """May be left out where the model has one."""
    entrants: Annotated[list[dict[str, Any]], Field(min_length=1)]
    """For each, the columns that the model uses, as in the records."""
    pedigree: Annotated[list[dict[str, Any]], Field(max_length=5000)] = []
    """Rows of id, sire and dam for individuals that the fit has not seen."""
    orders: Annotated[list[list[int]], Field(max_length=1000)] = []
    """Positions in `entrants`, winner first. A list shorter than the field means that these finish first."""


class Interval(BaseModel):
    lower: float
    upper: float


class Entrant(BaseModel):
    win: float
    positions: list[float] = Field(description="The probability of each place, from first to last.")
    expected_position: float
    unseen: list[str] = Field(description="Effects whose level is new, and was drawn from its parents or its prior.")
    categories: dict[str, float] | None = Field(None, description="For an ordinal or binary trait.")
    category_intervals: dict[str, Interval] | None = Field(None, description="95% intervals of those probabilities.")
    mean: float | None = Field(None, description="For a Gaussian or censored trait: of a future record.")
    sd: float | None = Field(None, description="Null if t residuals have no finite variance.")
    lower: float | None = None
    upper: float | None = None


class OrderProbability(BaseModel):
    probability: float
    mcse: float


class Prediction(BaseModel):
    entrants: list[Entrant]
    beats: list[list[float]] = Field(description="beats[i][j] is the probability that i finishes ahead of j.")
    orders: list[OrderProbability]
    warnings: list[Notice]


def predict(
    posterior: Posterior,
    request: PredictionRequest,
    genotypes: Genotypes | None,
    particulars: Callable[[], pl.DataFrame],
) -> Prediction:
    trait, size = posterior.trait(request.trait), len(request.entrants)
    _check_orders(request.orders, size)
    stored = posterior.joint.n_draws
    scenario = Scenario(posterior, np.repeat(np.arange(stored), math.ceil(LEAST_DRAWS / stored)), request.pedigree)
    if genotypes:
        scenario.posterior = with_candidates(posterior, genotypes, scenario.parentage, scenario.warnings)
    table = _entrants(request.entrants)
    means, unseen = expected_liabilities(scenario, trait, table)
    _warn_of_repeats(scenario, trait, table, request.entrants)
    scenario.warnings += doubts_about_offspring(posterior, scenario.parentage, table, particulars)
    sds, dfs = residual_sds(scenario, trait, table), scenario.dfs(trait)
    about = posterior.layout.traits[trait]
    orders = _order_probabilities(request.orders, about.direction * means, sds, dfs)

    places, beats, merits = _simulate(about.direction * means, sds, dfs, scenario.rng)
    if about.n_thresholds:
        extras = [_categories(about.categories, own) for own in category_probabilities(scenario, trait, means, sds)]
    else:
        extras = [{}] * size if about.is_liability else _measurements(means, sds, dfs, about.direction * merits)
    entrants = [
        Entrant(win=row[0], positions=row.tolist(), expected_position=row @ np.arange(1, size + 1), unseen=new, **extra)
        for row, new, extra in zip(places, unseen, extras, strict=True)
    ]
    return Prediction(entrants=entrants, beats=beats.tolist(), orders=orders, warnings=scenario.warnings)


def _check_orders(orders: list[list[int]], size: int) -> None:
    for number, order in enumerate(orders):
        if not order or len(set(order)) < len(order) or min(order) < 0 or max(order) >= size:
            message = f"orders[{number}] must list different entrants by their positions, which are 0 to {size - 1}."
            raise InputError("invalid_order", message, f"orders.{number}")


def _entrants(rows: list[dict[str, Any]]) -> Table:
    # A column that is never empty keeps the row of an entrant about whom nothing is known.
    return read_table([{**row, "#": number} for number, row in enumerate(rows)], "entrants")


def _warn_of_repeats(scenario: Scenario, trait: int, entrants: Table, rows: list[dict[str, Any]]) -> None:
    """A sire may have several runners. And where there is no race, one individual may be tried in several settings."""
    layout = scenario.posterior.layout
    if (index := layout.individual(trait)) is None or not all(map(entrants.find, layout.effects[index].columns)):
        return
    effect, names = layout.effects[index], entrants.labels(*layout.effects[index].columns)
    names = as_fitted(names, scenario.posterior.levels[index].find)
    is_entrant = effect.role == "animal" or (effect.role is None and layout.traits[trait].type == "rank")
    changes = any(one.curve or one.drift or one.by for one in layout.effects)
    is_entrant &= layout.traits[trait].type == "rank" or not changes
    keys = names if is_entrant else pl.Series([repr(sorted(row.items())) for row in rows])
    if len(repeated := names.filter(keys.is_duplicated()).drop_nulls().unique(maintain_order=True)):
        message = (
            f"The entrants list {listed(repeated)} more than once. Each listing was taken for a separate start, "
            "with the same effects but its own luck. If that is a slip, everyone's chances are wrong: remove it."
        )
        scenario.warnings.append(Notice(code="repeated_entrant", message=message))


def _simulate(means: Floats, sds: Floats, dfs: Floats, rng: np.random.Generator) -> tuple[Floats, Floats, Floats]:
    """Entrants × places, entrants × those they beat, and the simulated events × entrants."""
    n_draws, size = means.shape
    wanted = int(min(max(PLACES_BUDGET / size**2, 400), 24_000))
    draws = np.tile(np.arange(n_draws), wanted // n_draws) if wanted >= n_draws else spread_over(n_draws, wanted)
    means, scales = means[draws], sds[draws]
    if np.isfinite(dfs).all():
        halves = 0.5 * dfs[draws, None]
        scales /= np.sqrt(rng.standard_gamma(halves, means.shape) / halves)
    # Each entrant gets the same evenly spaced quantiles of luck, in an order of its own.
    quantiles = ndtri((np.arange(len(draws)) + 0.5) / len(draws))
    outcomes = means + scales * rng.permuted(np.tile(quantiles, (size, 1)), axis=1).T
    outcomes = np.ascontiguousarray(outcomes)
    places, beats = place_probabilities(means, scales, outcomes, np.argsort(-outcomes, axis=1))

    places = np.maximum(places, 1e-300)
    for _ in range(500):  # each entrant takes one place, and each place is taken once
        places /= places.sum(axis=1, keepdims=True)
        totals = places.sum(axis=0)
        places /= totals
        if np.abs(totals - 1.0).max() < 1e-12:
            break
    beats = 0.5 * (beats + 1.0 - beats.T)
    np.fill_diagonal(beats, 0.0)
    return places, beats, outcomes


def _order_probabilities(orders: list[list[int]], means: Floats, sds: Floats, dfs: Floats) -> list[OrderProbability]:
    size, tails = means.shape[1], 8.0 if np.isfinite(dfs).all() else 1.0
    named = [tuple(order[: size - 1]) for order in orders]
    costs = {own: size * 15.0 / grid_step(len(own)) * tails for own in named if own}  # grid points, for one draw
    affordable = ORDERS_CEILING / max(sum(costs.values()), 1.0)
    if affordable < LEAST_ORDER_DRAWS and len(costs) > 1:
        most = max(int(ORDERS_CEILING / LEAST_ORDER_DRAWS / max(costs.values())), 1)
        message = (
            f"{len(costs):,} orders of this length among {size} entrants are too much work for one request. Send up to "
            f"{most:,} at a time, or name fewer places in each."
        )
        raise InputError("too_many_orders", message, "orders")
    found = {(): OrderProbability(probability=1.0, mcse=0.0)} | {
        own: _order_probability(own, means, sds, dfs, _order_draws(cost, len(orders), affordable))
        for own, cost in costs.items()
    }
    return [found[own] for own in named]


def _order_draws(cost: float, n_orders: int, affordable: float) -> int:
    usual = min(USUAL_ORDER_DRAWS, affordable) if cost < 1e6 else 0
    return int(max(ORDERS_BUDGET / n_orders / cost, usual, LEAST_ORDER_DRAWS))


def _order_probability(
    named: tuple[int, ...], means: Floats, sds: Floats, dfs: Floats, n_draws: int
) -> OrderProbability:
    size = means.shape[1]
    runners = [*sorted(set(range(size)).difference(named)), *named[::-1]]
    tier_starts = np.append(0, np.arange(size - len(named), size + 1))
    draws = spread_over(len(means), n_draws)
    field, spreads = (np.ascontiguousarray(own[draws][:, runners]) for own in (means, sds))
    logs = log_order_probabilities(field, spreads, dfs[draws], tier_starts)
    if logs.max() == -math.inf:
        return OrderProbability(probability=0.0, mcse=0.0)
    relative, scale = np.exp(logs - logs.max()), math.exp(logs.max())
    mcse = float(array_stats().mcse(relative[None])) if np.ptp(relative) > 1e-12 else 0.0
    return OrderProbability(probability=scale * relative.mean(), mcse=scale * mcse)


def category_probabilities(scenario: Scenario, trait: int, means: Floats, sds: Floats) -> Iterator[Floats]:
    """For each entrant, draws × categories."""
    about, thresholds = scenario.posterior.layout.traits[trait], scenario.dispersion.thresholds[trait]
    after, dfs = len(about.categories) - about.first_category - about.n_thresholds - 1, scenario.dfs(trait)
    for own, sd in zip(means.T, sds.T, strict=True):
        distances = (thresholds - own[:, None]) / sd[:, None]
        below = stdtr(dfs[:, None], distances) if np.isfinite(dfs).all() else ndtr(distances)
        yield np.pad(np.diff(below, prepend=0.0, append=1.0), ((0, 0), (about.first_category, after)))


def _categories(labels: list[str], chances: Floats) -> dict[str, Any]:
    intervals = [Interval(lower=low, upper=high) for low, high in np.quantile(chances, TAILS, axis=0).T]
    return {
        "categories": dict(zip(labels, chances.mean(axis=0).tolist(), strict=True)),
        "category_intervals": dict(zip(labels, intervals, strict=True)),
    }


def _measurements(means: Floats, sds: Floats, dfs: Floats, outcomes: Floats) -> list[dict[str, Any]]:
    residuals = np.mean(sds.T**2 / (1.0 - 2.0 / dfs), axis=1) if dfs.min() > 2.0 else [None] * len(means.T)
    return [
        {"mean": own.mean(), "sd": residual and math.sqrt(own.var() + residual), "lower": lower, "upper": upper}
        for own, residual, (lower, upper) in zip(
            means.T, residuals, np.quantile(outcomes, TAILS, axis=0).T, strict=True
        )
    ]
