"""The terms of a finishing order. Only what differs between the runners of an event can change it."""

from __future__ import annotations

import numpy as np

from sampler.model.hints import names_only, says
from sampler.model.suggestion.columns import FEW_LEVELS, Column, Grouping, combined
from sampler.model.suggestion.conditions import Survey, distinct_factors
from sampler.model.suggestion.covariates import add_covariates
from sampler.model.suggestion.draft import Draft, about

N_PERIODS = 8
MOST_RECORDS_FOR_DRIFT = 100_000  # past this the first fit would take hours


def add_rivals(survey: Survey, shared: list[Column], n_records: int, draft: Draft) -> None:
    """`shared` are the conditions that all runners of an event have in common."""
    factors = distinct_factors(survey, draft)
    found = survey.decomposed(factors)
    rated, kept = [survey.individual] if survey.individual else [], []
    for column in factors:
        part = found.parts[column.names]
        if names_only(column.name, "number", "count"):
            draft.leave_out(column, "it only numbers the runners")
            continue
        if not part.matters(0.003) and not says(column.name, "factor", "rider"):
            draft.leave_out(column, "it explains next to nothing")
            continue
        kept.append(column)
        if column.n_levels <= FEW_LEVELS and column.known.all() and not says(column.name, "rider"):
            draft.fixed.append(column.name)
            draft.say("fixed", column, f"The places are corrected for {column.words}, which makes {about(part)}.")
        else:
            draft.add_effect(column, f"Each {column.words} is rated too, since it makes {about(part)}.")
            rated.append(column)
    add_covariates(survey, survey.decomposed(kept), draft)
    if n_records <= MOST_RECORDS_FOR_DRIFT:
        _add_change(survey, shared, rated, kept, draft)
    for column in shared:
        if not draft.is_used(column.name):
            draft.leave_out(column, "it is the same for all in an event, and cannot change their order")


def _add_change(survey: Survey, shared: list[Column], rated: list[Column], kept: list[Column], draft: Draft) -> None:
    """Form that comes and goes in a sport, or varieties that suit some places and seasons."""
    whole = [one for one in shared if one.known.all()]
    dates = [one for one in whole if one.is_date and one.n_levels >= 3 * N_PERIODS]
    individual = survey.individual
    if individual and (says(individual.name, "variety") or not dates):
        places = [one for one in whole if says(one.name, "site", "time") and 1 < one.n_levels <= 30]
        # A team's car is new each season.
        cells = [(one, place) for one in rated for place in places if one is individual or says(place.name, "time")]
        pairs = [combined(*cell) for cell in cells]
        found = survey.decomposed([*kept, *pairs])
        for (one, place), pair in zip(cells, pairs, strict=True):
            if (part := found.parts[pair.names]).matters():
                draft.add_effect(
                    pair, f"Each {one.words} does better in one {place.words} than in another: {about(part)}."
                )
        return
    if not dates or not rated:
        return
    date = max(dates, key=lambda one: one.n_levels)
    span = np.ptp(date.values)
    length = min(span / N_PERIODS, 365.0)
    periods = Grouping(date.names, ((date.values - date.values.min()) // length).astype(np.int64))
    pairs = [combined(one, periods) for one in rated]
    found = survey.decomposed([*kept, *pairs])
    for column, pair in zip(rated, pairs, strict=True):
        if (part := found.parts[pair.names]).matters(0.05):
            why = f"The form of each {column.words} comes and goes over {date.words}, which makes {about(part)}."
            drift = {"column": date.name}
            if column is individual:
                draft.add_effect(column, why, name="form", drift=drift)
            else:
                next(effect for effect in draft.random if effect["column"] == column.name)["drift"] = drift
                draft.say("random", column, why)
            draft.reasons[-1].columns.append(date.name)
