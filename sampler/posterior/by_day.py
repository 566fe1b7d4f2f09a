"""The result of a rolling validation: the scores of all its forecasts, and those of each day."""

from __future__ import annotations

from collections.abc import Mapping

from pydantic import BaseModel, Field

from sampler.base.arrays import Floats, Ints
from sampler.posterior.forecasts import Outcomes
from sampler.posterior.scores import ChanceScores, MeasurementScores, is_exact, score_chances, score_measurements


class _Day(BaseModel):
    day: str = Field(description="A date as 2024-03-01, or a number.")
    n_units: int


class DayOfChances(_Day):
    log_loss: float
    log_loss_of_equal_chances: float


class DayOfMeasurements(_Day):
    rmse: float
    coverage: float


class RollingChances(ChanceScores):
    """Of a rank, ordinal or binary trait."""

    days: list[DayOfChances]


class RollingMeasurements(MeasurementScores):
    """Of a Gaussian or censored trait."""

    days: list[DayOfMeasurements] = Field(description="Without those on which every record is censored.")


def score_by_day(
    outcomes: Outcomes, forecasts: Floats, days: Mapping[str, Ints]
) -> RollingChances | RollingMeasurements:
    """`days` gives each one's rows among the outcomes."""
    parts = [(day, outcomes.take(rows), forecasts[rows]) for day, rows in days.items()]
    if outcomes.response.layout.is_liability:
        chances = [DayOfChances(day=day, **dict(score_chances(own, given))) for day, own, given in parts]
        return RollingChances(**dict(score_chances(outcomes, forecasts)), days=chances)
    errors = [
        DayOfMeasurements(day=day, **dict(score_measurements(own, given)))
        for day, own, given in parts
        if is_exact(own).any()
    ]
    return RollingMeasurements(**dict(score_measurements(outcomes, forecasts)), days=errors)
