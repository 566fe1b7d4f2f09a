"""What the model says of rows that it has not seen: the mean and the residual SD of each one's liability, in each draw."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np
import polars as pl

from sampler.base.arrays import Floats, Ints
from sampler.base.errors import Notice, listed
from sampler.data.dates import other_spellings
from sampler.data.table import Table, positions_in
from sampler.model.bases import Component
from sampler.posterior.posterior import Scenario


def residual_sds(scenario: Scenario, trait: int, entrants: Table) -> Floats:
    """Draws × entrants."""
    return np.repeat(scenario.sds(trait)[:, None], len(entrants), axis=1)


def expected_liabilities(scenario: Scenario, trait: int, entrants: Table) -> tuple[Floats, list[list[str]]]:
    """Draws × entrants, and each entrant's unseen effects."""
    layout = scenario.posterior.layout
    means = np.full((len(entrants), len(scenario.draws)), layout.traits[trait].offset)
    for term in layout.fixed:
        if term.trait != trait:
            continue
        slots = np.full(len(entrants), term.slots[0])
        values: Floats = np.ones(len(entrants))
        if term.kind != "intercept":
            entrants.require(term.column, np.ones(len(entrants), bool), "the model uses it")
        if term.kind == "covariate":
            values = entrants.numbers(term.column) - term.centre
        elif term.kind == "factor":
            find = partial(positions_in, pl.Series(term.levels))
            levels = find(as_fitted(entrants.labels(term.column), find))
            if (levels < 0).any():
                complaint = f"is not a level that the fit has seen. Use one of {listed(term.levels, 20)}"
                raise entrants.fault("unknown_level", term.column, levels < 0, complaint)
            slots = np.array(term.slots)[levels]
        means[slots >= 0] += (
            values[slots >= 0, None] * scenario.posterior.joint.rows(slots[slots >= 0])[:, scenario.draws]
        )

    unseen: list[list[str]] = [[] for _ in range(len(entrants))]
    for index, effect in enumerate(layout.effects):
        if not (components := [component for component in layout.components[index] if component.trait == trait]):
            continue
        find_level = scenario.posterior.levels[index].find
        labels = [as_fitted(_labels(entrants, component, scenario.warnings), find_level) for component in components]
        draw = scenario.levels_of(index, [component.position for component in components])
        drawn, new = draw(pl.concat(labels), scenario.parentage)
        for number, component in enumerate(components):
            own = slice(number * len(entrants), (number + 1) * len(entrants))
            coefficients = effect.basis.coefficients(component.part, entrants)
            means += drawn[own, number] if coefficients is None else coefficients[:, None] * drawn[own, number]
            for entrant in np.flatnonzero(new[own]):
                unseen[entrant].append(component.effect_name)
        _warn_of_strangers(scenario, index, labels[0].filter(new[: len(entrants)]))
    return np.ascontiguousarray(means.T), unseen


def as_fitted(labels: pl.Series, find: Callable[[pl.Series], Ints]) -> pl.Series:
    """A date or a whole number may be written as it was in the file, if just one reading of it is a fitted level."""
    changes: dict[str, str] = {}
    for label in labels.filter(find(labels) < 0).drop_nulls().unique():
        if spellings := sorted(other_spellings(label) - {label}):
            known = pl.Series(spellings).filter(find(pl.Series(spellings)) >= 0)
            changes |= {label: known[0]} if len(known) == 1 else {}
    return labels.replace(changes) if changes else labels


def _labels(entrants: Table, component: Component, warnings: list[Notice]) -> pl.Series:
    labels, columns = pl.Series([None] * len(entrants), dtype=pl.String), component.part.columns
    if all(entrants.find(column) for column in columns):
        labels = entrants.labels(*columns).alias("").replace(component.part.unknown, None)
    if labels.null_count():
        message = (
            f"{labels.null_count()} of the {len(entrants)} entrants give no {listed(columns)}. "
            f"For each, the effect '{component.effect_name}' was drawn from its prior."
        )
        warnings.append(Notice(code="missing_level", message=message))
    return labels


def _warn_of_strangers(scenario: Scenario, index: int, new: pl.Series) -> None:
    """A misspelt name would otherwise pass for an average newcomer."""
    effect, strangers = scenario.posterior.layout.effects[index], new.drop_nulls().unique(maintain_order=True)
    everyone = zip(scenario.posterior.layout.effects, scenario.posterior.levels, strict=True)
    takes_parentage = scenario.posterior.levels[index].takes_parentage
    if not effect.is_related and any(
        own.takes_parentage and other.columns == effect.columns for other, own in everyone
    ):
        return  # the genetic effect speaks for its column
    if scenario.parentage is not None and takes_parentage:
        strangers = strangers.filter(positions_in(scenario.parentage["id"], strangers) < 0)
    if len(strangers):
        message = f"The fit has not seen {listed(strangers)}, so the effect '{effect.name}' was drawn from its prior."
        message += " Give their parents under `pedigree`, if known." * takes_parentage
        scenario.warnings.append(Notice(code="unseen_level", message=message))
