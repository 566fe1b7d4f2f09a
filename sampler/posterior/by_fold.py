"""The result of a validation by folds: the scores of all its forecasts, and those of each fold."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from pydantic import BaseModel, Field

from sampler.base.arrays import Floats
from sampler.posterior.ability import correlation_of
from sampler.posterior.forecasts import Outcomes
from sampler.posterior.scores import ChanceScores, MeasurementScores, score_chances, score_measurements


class _Ability(BaseModel):
    predictive_ability: float | None = Field(
        description="The correlation of the forecast genetic values with the records, within folds and fixed effects."
    )


class _Fold(_Ability):
    fold: str
    n_individuals: int
    n_units: int


class ChancesInFold(_Fold):
    log_loss: float
    log_loss_of_equal_chances: float


class MeasurementsInFold(_Fold):
    correlation: float | None
    rmse: float
    coverage: float


class _Folds(_Ability):
    individual: str | None = Field(description="The column whose levels were left out whole. Null if single rows were.")


class FoldChances(_Folds, ChanceScores):
    """Of a rank, ordinal or binary trait. A unit of ranks is those of one event who were left out together."""

    folds: list[ChancesInFold]


class FoldMeasurements(_Folds, MeasurementScores):
    """Of a Gaussian or censored trait."""

    folds: list[MeasurementsInFold]


class LeftOut(NamedTuple):
    name: str
    n_individuals: int
    outcomes: Outcomes
    forecasts: Floats
    products: Floats  # from `products_within`


def score_by_fold(parts: list[LeftOut], individual: str | None) -> FoldChances | FoldMeasurements:
    outcomes, forecasts = _together([part.outcomes for part in parts]), np.vstack([part.forecasts for part in parts])
    score = score_chances if outcomes.response.layout.is_liability else score_measurements
    folds = [
        dict(score(part.outcomes, part.forecasts))
        | {"fold": part.name, "n_individuals": part.n_individuals, "predictive_ability": correlation_of(part.products)}
        for part in parts
    ]
    ability = correlation_of(np.sum([part.products for part in parts], axis=0))
    whole: dict[str, Any] = {"individual": individual, "predictive_ability": ability, "folds": folds}
    whole |= dict(score(outcomes, forecasts))
    if not outcomes.response.layout.is_liability:
        return FoldMeasurements(**whole)
    result = FoldChances(**whole)
    result.se = max(result.se, _se_between_folds(result))
    return result


def _se_between_folds(result: FoldChances) -> float:
    """An individual's records are not independent. Where it has many, the folds differ by more than the units show."""
    if (n_folds := len(result.folds)) == 1:
        return 0.0
    excesses = [fold.n_units * (fold.log_loss - result.log_loss) / result.n_units for fold in result.folds]
    return float(np.linalg.norm(excesses) * np.sqrt(n_folds / (n_folds - 1)))


def _together(parts: list[Outcomes]) -> Outcomes:
    """Each fold's events stay its own."""
    first, responses = parts[0], [part.response for part in parts]
    response = replace(first.response, values=np.concatenate([one.values for one in responses]))
    if events := [one.events for one in responses if one.events is not None]:
        starts = np.cumsum([0, *(own.max() + 1 for own in events[:-1])])
        response = replace(response, events=np.concatenate([*map(np.add, events, starts)]))
    if censored := [one.censored for one in responses if one.censored is not None]:
        response = replace(response, censored=np.concatenate(censored))
    positions, counts = (np.concatenate([getattr(part, name) for part in parts]) for name in ("positions", "counts"))
    return Outcomes(first.records.followed_by([part.records for part in parts[1:]]), positions, response, counts)
