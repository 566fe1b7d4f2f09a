"""How good forecasts were: log loss and calibration of chances, and the errors of measurements."""

from __future__ import annotations

from itertools import pairwise

import numpy as np
from pydantic import BaseModel, Field

from sampler.base.arrays import Floats, Ints, Mask
from sampler.base.errors import Notice, counted
from sampler.posterior.forecasts import Outcomes

BINS = (0.0, 0.025, 0.05, 0.075, 0.1, 0.15, 0.2, 0.3, 0.45, 0.6, 0.8, 1.0001)
LEAST_CHANCE = 1e-300


class Bin(BaseModel):
    predicted: float
    observed: float
    se: float = Field(description="Of `observed`, if the predictions are right.")
    n: int


class ChanceScores(BaseModel):
    """Of a rank, ordinal or binary trait."""

    trait: str
    n_units: int = Field(description="Events for a rank trait, and otherwise records.")
    log_loss: float = Field(description="On each event's winner, or each record's category. Lower is better.")
    se: float
    log_loss_of_equal_chances: float
    calibration: list[Bin]
    warnings: list[Notice]


class MeasurementScores(BaseModel):
    """Of a Gaussian or censored trait."""

    trait: str
    n_units: int = Field(description="Records, without the censored ones.")
    correlation: float | None = Field(description="Of the forecasts and the records. Null if either does not vary.")
    rmse: float = Field(description="The root mean square error, in the trait's units.")
    coverage: float = Field(description="The share of the records that lay within their 95% intervals.")
    warnings: list[Notice]


def score_chances(outcomes: Outcomes, chances: Floats) -> ChanceScores:
    response, counts, warnings = outcomes.response, outcomes.counts, []
    units = np.arange(len(counts)) if response.events is None else response.events
    if response.events is None:
        came_true = np.eye(chances.shape[1])[response.values.astype(int)]
        n_choices = np.full(len(counts), chances.shape[1])
    else:
        came_true = _winners(response.values, response.events)[:, None]
        n_choices = np.bincount(response.events)
    losses = np.bincount(units, -(came_true * np.log(np.maximum(chances, LEAST_CHANCE))).sum(axis=1))
    weights = np.bincount(units, counts) / np.bincount(units)
    if (ruled_out := ((came_true > 0) & (chances <= LEAST_CHANCE)).any(axis=1)).any():
        message = (
            f"What happened had been given no chance at all in {counted(int(counts[ruled_out].sum()), 'record')}, "
            f"first in row {outcomes.records.rows[np.argmax(ruled_out)]}, as when no fitted record lay in a category. "
            f"Each counts with a loss of {-np.log(LEAST_CHANCE):.0f}, which swamps the log loss."
        )
        warnings.append(Notice(code="ruled_out", message=message))
    mean = np.average(losses, weights=weights)
    return ChanceScores(
        trait=response.layout.name,
        n_units=round(weights.sum()),
        log_loss=mean,
        se=np.sqrt(weights @ (losses - mean) ** 2) / weights.sum(),
        log_loss_of_equal_chances=np.average(np.log(n_choices), weights=weights),
        calibration=_calibration(chances.ravel(), came_true.ravel(), np.repeat(counts, chances.shape[1])),
        warnings=warnings,
    )


def _winners(places: Floats, events: Ints) -> Floats:
    """Those in a dead heat share the win."""
    best = np.full(events.max() + 1, np.inf)
    np.minimum.at(best, events, places)
    won = places == best[events]
    return won / np.bincount(events, won)[events]


def _calibration(chances: Floats, came_true: Floats, counts: Floats) -> list[Bin]:
    members = [counts * ((low <= chances) & (chances < high)) for low, high in pairwise(BINS)]
    return [
        Bin(
            predicted=np.average(chances, weights=own),
            observed=np.average(came_true, weights=own),
            se=np.sqrt(own @ (chances * np.maximum(1.0 - chances, 0))) / own.sum(),
            n=round(own.sum()),
        )
        for own in members
        if own.any()
    ]


def is_exact(outcomes: Outcomes) -> Mask:
    """A censored record is only a bound, so the error of its forecast is unknown."""
    return np.ones(len(outcomes), bool) if outcomes.response.censored is None else ~outcomes.response.censored


def score_measurements(outcomes: Outcomes, forecasts: Floats) -> MeasurementScores:
    exact, warnings = is_exact(outcomes), []
    values, counts, (means, lower, upper) = outcomes.response.values[exact], outcomes.counts[exact], forecasts[exact].T
    if not exact.all():
        message = (
            f"Not scored: {counted(int(outcomes.counts[~exact].sum()), 'censored record')} of "
            f"{outcomes.counts.sum():,.0f}, whose real values are unknown. They were forecast, and learnt from as "
            "lower bounds. The others tend to be the lower values, so the scores are best used to compare models."
        )
        warnings.append(Notice(code="censored_not_scored", message=message))
    correlation = None
    if np.ptp(values) > 0 and np.ptp(means) > 1e-12 * np.abs(means).max():
        products = np.cov(values, means, aweights=counts, ddof=0)
        correlation = np.clip(products[0, 1] / np.sqrt(products.diagonal()).prod(), -1.0, 1.0)
    return MeasurementScores(
        trait=outcomes.response.layout.name,
        n_units=round(counts.sum()),
        correlation=correlation,
        rmse=np.sqrt(np.average((values - means) ** 2, weights=counts)),
        coverage=np.average((lower <= values) & (values <= upper), weights=counts),
        warnings=warnings,
    )
