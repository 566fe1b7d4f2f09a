"""Scoring a finished fit on later records: log loss, and whether its probabilities come true as often as they say."""

from __future__ import annotations

from itertools import pairwise

import numpy as np
from pydantic import BaseModel, Field

from sampler.base.arrays import Floats, Ints
from sampler.base.errors import InputError, Notice
from sampler.data.dataset import Dataset
from sampler.data.table import Table
from sampler.kernels.orders import win_probabilities
from sampler.model.responses import Response, category_codes, read_response
from sampler.model.spec.mixed import MixedModel
from sampler.posterior.entrants import expected_liabilities, residual_sds
from sampler.posterior.levels import check_new_parentage
from sampler.posterior.posterior import Posterior, Scenario
from sampler.posterior.predictions import category_probabilities

VALUES_BUDGET = 1e7
BINS = (0.0, 0.025, 0.05, 0.075, 0.1, 0.15, 0.2, 0.3, 0.45, 0.6, 0.8, 1.0001)


class Bin(BaseModel):
    predicted: float
    observed: float
    se: float = Field(description="Of `observed`, if the predictions are right.")
    n: int


class Backtest(BaseModel):
    trait: str
    n_units: int = Field(description="Events for a rank trait, and otherwise records.")
    log_loss: float = Field(description="On each event's winner, or each record's category. Lower is better.")
    se: float
    log_loss_of_equal_chances: float
    calibration: list[Bin]
    warnings: list[Notice]


def backtest(posterior: Posterior, model: MixedModel, later: Dataset, name: str | None) -> Backtest:
    trait, notices = posterior.trait(name), list[Notice]()
    about = posterior.layout.traits[trait]
    if not about.is_liability:
        raise InputError(
            "no_backtest", f"'{about.name}' is a measurement. Backtests score ranks and categories.", "trait"
        )
    if about.categories:
        codes = category_codes(about, about.categories, later.records)
        response = Response(about, np.where(codes >= 0, codes, np.nan))
    else:
        response = read_response(next(spec for spec in model.traits if spec.name == about.name), later.records, notices)
    if not len(rows := np.flatnonzero(response.observed)):
        raise InputError("no_records", f"The later records have no value of '{about.column}'.", about.column)
    response, records = response.take(rows), later.records.take(rows)
    wanted = int(min(max(VALUES_BUDGET / len(rows), 50), 2000))
    scenario = Scenario(posterior, np.arange(wanted) * posterior.joint.n_draws // wanted, ())
    if later.pedigree and any(levels.takes_parentage for levels in posterior.levels):
        scenario.parentage = later.pedigree.parentage().with_row_index("row", 1)
        notices += check_new_parentage(scenario.parentage, posterior.levels)

    if response.events is None:
        chances = np.array(
            [
                draws.mean(axis=0)
                for draws in category_probabilities(scenario, trait, *_moments(scenario, trait, records))
            ]
        )
        came_true = np.eye(chances.shape[1])[response.values.astype(int)]
        losses, blind = -np.log(np.maximum(chances[came_true > 0], 1e-300)), np.log(chances.shape[1])
    else:
        chances, came_true = (
            _wins(scenario, trait, records, response.events),
            _winners(response.values, response.events),
        )
        losses = np.bincount(response.events, -came_true * np.log(np.maximum(chances, 1e-300)))
        blind = np.log(np.bincount(response.events)).mean()
    return Backtest(
        trait=about.name,
        n_units=len(losses),
        log_loss=losses.mean(),
        se=losses.std() / np.sqrt(len(losses)),
        log_loss_of_equal_chances=blind,
        calibration=_calibration(chances.ravel(), came_true.ravel()),
        warnings=notices + scenario.warnings,
    )


def _moments(scenario: Scenario, trait: int, records: Table) -> tuple[Floats, Floats]:
    return expected_liabilities(scenario, trait, records)[0], residual_sds(scenario, trait, records)


def _wins(scenario: Scenario, trait: int, records: Table, events: Ints) -> Floats:
    moments, chances, order = (
        _moments(scenario, trait, records),
        np.empty(len(events)),
        np.argsort(events, kind="stable"),
    )
    for runners in np.split(order, np.cumsum(np.bincount(events))[:-1]):
        means, sds = (np.ascontiguousarray(own[:, runners]) for own in moments)
        chances[runners] = win_probabilities(means, sds, scenario.dfs(trait))
    return chances


def _winners(places: Floats, events: Ints) -> Floats:
    """Those in a dead heat share the win."""
    best = np.full(events.max() + 1, np.inf)
    np.minimum.at(best, events, places)
    won = places == best[events]
    return won / np.bincount(events, won)[events]


def _calibration(chances: Floats, came_true: Floats) -> list[Bin]:
    members = [(low <= chances) & (chances < high) for low, high in pairwise(BINS)]
    return [
        Bin(
            predicted=chances[own].mean(),
            observed=came_true[own].mean(),
            se=np.sqrt(np.sum(chances[own] * np.maximum(1.0 - chances[own], 0))) / own.sum(),
            n=own.sum(),
        )
        for own in members
        if own.any()
    ]
