"""Columns of a race that look like conditions but were filled in after it, such as points, laps or a status."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from sampler.base.arrays import Floats
from sampler.model.hints import says
from sampler.model.suggestion.columns import Column, Grouping, combined, level_means
from sampler.model.suggestion.decomposition import correlation, scores_within

TELLING = 0.5  # a correlation with the result. What is set beforehand seldom comes near it
CROWDED = 0.25  # of a field. Riders and teams have a runner or two each, while most share one status
LEAST_RECORDS = 50


def tells_the_result(column: Column, event: Grouping, result: Floats, runners: Sequence[Grouping]) -> bool:
    """What each of the `runners` always has, such as a class of boat, may tell much and is still a condition."""
    rows = column.known & event.known & ~np.isnan(result)
    own, events = column.at(rows), event.at(rows)
    if not rows.any() or (cells := combined(own, events)).n_levels == events.n_levels:
        return False
    if says(column.name, "result"):
        return True
    is_named = says(column.name, "covariate", "handicap", "factor")
    if is_named or rows.sum() < LEAST_RECORDS or any(one.settles(column) for one in runners):
        return False
    if (valued := rows & ~np.isnan(column.numbers)).sum() >= LEAST_RECORDS:
        orders = (scores_within(event.codes[valued], one[valued]) for one in (column.numbers, result))
        if correlation(*orders) > TELLING:
            return True
    scores = scores_within(events.codes, result[rows])
    crowding = np.sum(cells.sizes * (cells.sizes - 1)) / max(np.sum(events.sizes * (events.sizes - 1)), 1)
    explained = correlation(level_means(own.codes, scores), scores) ** 2 - own.n_levels / own.n_known
    return bool(crowding > CROWDED and explained > TELLING**2)
