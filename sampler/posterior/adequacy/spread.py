"""Groups of records, such as sites, whose residuals are more widely spread than the model allows, or less."""

from __future__ import annotations

import math

import numpy as np

from sampler.base.arrays import Floats
from sampler.data.table import positions_in
from sampler.model.scales.classes import FEW_LIABILITIES, FEW_MEASUREMENTS, MOST_CLASSES
from sampler.model.suggestion.columns import level_means
from sampler.posterior.adequacy import mending, pictures
from sampler.posterior.adequacy.columns import Conditions
from sampler.posterior.adequacy.mending import Fault
from sampler.posterior.adequacy.patterns import Scores
from sampler.posterior.adequacy.report import Finding
from sampler.posterior.adequacy.residuals import Residuals
from sampler.posterior.adequacy.stakes import Stakes
from sampler.posterior.adequacy.terms import factors

NOTABLE, LARGE = 0.12, 0.3  # by how much a group's SD typically differs from the model's
NEARLY = 0.65  # fewer groups are preferred if they account for this much of the variation in spread


def unequal_spread(
    residuals: Residuals, conditions: Conditions, stakes: Stakes, lacking: list[list[str]], risk: float
) -> tuple[Fault, Floats] | None:
    """With the fault, each record's SD over the one that the model gives it.

    `lacking` are the columns of the terms that the model was found to lack.
    """
    design, layout = residuals.design, residuals.response.layout
    if layout.n_thresholds == 1:  # a yes or a no has no spread apart from its mean
        return None
    scores = Scores.of(residuals.sizes, conditions.chosen, np.ones(len(conditions.chosen)), residuals.events)
    least = FEW_LIABILITIES if layout.is_liability else FEW_MEASUREMENTS
    columns = [one for one in factors(conditions) if one.n_levels <= min(MOST_CLASSES, one.n_known / least)]
    columns = [one for one in columns if one.name != design.records.find(design.layout.class_column or "")]
    # A factor that is left out, or an individual that does well here and badly there, has been found already.
    named = {name for term in lacking for name in term}
    columns = [one for one in columns if [one.name] not in lacking and one.name not in named & {conditions.judged}]
    if any(one.name in named and not conditions.is_seen(one) for one in conditions.columns):
        # Where the order changes from place to place, some places would seem noisy for that alone.
        columns = [one for one in columns if conditions.is_seen(one)]
    of_events = scores if residuals.events is None else _of_events(residuals, conditions)
    patterns = [(scores if conditions.is_seen(one) else of_events).pattern(one.codes) for one in columns]
    found = [(one, pattern) for one, pattern in zip(columns, patterns, strict=True) if pattern]
    found = [(one, own) for one, own in found if own.chance < risk / len(columns) and own.variance >= NOTABLE**2]
    if not found:
        return None
    enough = NEARLY * max(pattern.variance - 2 * pattern.noise for _, pattern in found)
    column, pattern = min((pair for pair in found if pair[1].variance >= enough), key=lambda pair: pair[0].n_levels)

    sds, size = np.maximum(1 + pattern.effects, 0.05), math.sqrt(pattern.variance)
    widest, narrowest = (column.levels[int(level)] for level in (sds.argmax(), sds.argmin()))
    message = (
        f"The records of '{residuals.name}' are not equally precise across {column.words}. Their scatter is about "
        f"{sds.max() / sds.min():.1f} times as wide for '{widest[:80]}' as for '{narrowest[:80]}', beyond what the "
        "model allows, so the noisy ones count for too much."
    )
    remedy = f"Give each level of {column.words} a residual variance of its own."
    if (change := mending.with_classes(design, column.name)) is None:
        remedy += " That needs estimated residual variances, and one column of classes with no empty cell."
        if design.layout.class_column:
            remedy += f" Make one that combines it with '{design.layout.class_column}'."
    caption = f"The residuals' SD over the one that the model gives them, for levels of {column.words}"
    finding = Finding(
        code="unequal_spread",
        trait=residuals.name,
        columns=[column.name],
        size=size,
        message=message,
        remedy=remedy,
        picture=pictures.of_levels(caption, column, sds, pattern.precisions, 1.0),
    )
    levels = positions_in(column.levels, design.records.labels(column.name))[residuals.records]
    spreads = np.append(sds, 1.0)[levels]
    finding.weigh(stakes.of_spread(spreads[conditions.chosen]), conditions.judged, size >= LARGE)
    return (finding, change), spreads


def _of_events(residuals: Residuals, conditions: Conditions) -> Scores:
    """The spread of a whole event shows only in how far its favourites fall short."""
    events, chosen = residuals.events, conditions.chosen
    assert events is not None
    leads = (np.array([own - level_means(events, own) for own in residuals.fitted]) / residuals.sds)[:, chosen]
    shifts = Scores.of(residuals.shifts, chosen, np.ones(len(chosen)), events)
    return Scores(-leads * shifts.values, shifts.precisions * np.mean(leads**2, axis=0) + 1e-12, shifts.inflation)
