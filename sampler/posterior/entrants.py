"""What the model says of rows that it has not seen: each one's mean liability and residual SD, in each draw."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np
import polars as pl

from sampler.base.arrays import Floats, Ints, Mask
from sampler.base.errors import Notice, listed
from sampler.data.dates import other_spellings
from sampler.data.near_names import did_you_mean
from sampler.data.table import Table, positions_in
from sampler.data.times import read_times, show_time
from sampler.model.bases import Component
from sampler.model.bases.spline import Spline
from sampler.model.covariates import by_level, evaluate
from sampler.model.layout import EffectLayout, FixedTerm
from sampler.model.scales.weights import read_weights
from sampler.model.structures.drift import DriftLevels
from sampler.posterior.posterior import Scenario, spread_over

MOST_ALIKE = 200  # fitted levels of a factor, that show what a new one may be


def residual_sds(scenario: Scenario, trait: int, entrants: Table) -> Floats:
    """Draws × entrants."""
    layout = scenario.posterior.layout
    classes = {own.name: owner for owner, own in layout.residual_classes.items() if own.shares[trait]}
    variances = np.array([scenario.dispersion.covariances[owner][:, trait, trait] for owner in classes.values()])
    own = _levels(scenario, entrants, layout.class_column, list(classes))
    if layout.class_column:  # the last row is for a new class
        variances = np.vstack(
            [variances, [layout.residual_classes[i].shares[trait] for i in classes.values()] @ variances]
        )
    sds = np.sqrt(variances[own].T)
    if layout.weight_column and entrants.find(layout.weight_column):
        sds /= np.sqrt(read_weights(layout.weight_column, entrants))
    elif layout.weight_column:
        message = f"The entrants give no '{layout.weight_column}', so each was taken for a record of weight 1."
        scenario.warnings.append(Notice(code="missing_weight", message=message))
    return np.ascontiguousarray(sds)


def expected_liabilities(scenario: Scenario, trait: int, entrants: Table) -> tuple[Floats, list[list[str]]]:
    """Draws × entrants, and each entrant's unseen effects."""
    layout = scenario.posterior.layout
    means = np.full((len(entrants), len(scenario.draws)), layout.traits[trait].offset)
    for term in layout.fixed:
        if term.trait == trait:
            means += _fixed(scenario, term, entrants)
    unseen: list[list[str]] = [[] for _ in range(len(entrants))]
    for index, effect in enumerate(layout.effects):
        if trait in effect.traits and effect.spline:
            means += bends(scenario, effect, effect.spline, entrants)
        elif trait in effect.traits:
            values, is_new = random_parts(scenario, index, trait, entrants)
            means += values.sum(axis=0)
            for part, entrant in np.argwhere(is_new):
                unseen[entrant].append(effect.name + effect.suffixes[part])
    return np.ascontiguousarray(means.T), unseen


def _fixed(scenario: Scenario, term: FixedTerm, entrants: Table) -> Floats:
    """Entrants × draws."""
    columns: Floats = np.ones((len(entrants), 1))
    if term.kind == "covariate":
        columns = evaluate(term, _numbers(scenario, entrants, term.column, term.range if term.order > 1 else None))
    levels = _levels(scenario, entrants, term.column if term.kind == "factor" else term.within, term.levels)
    slots = np.reshape(term.slots, (-1, term.order))

    def draws_of(own: Ints) -> Floats:
        rows = scenario.posterior.joint.rows(np.maximum(own, 0).ravel())[:, scenario.draws]
        return rows.reshape(*own.shape, -1) * (own >= 0)[..., None]

    values = draws_of(slots[levels]).astype(float)
    if (levels < 0).any():
        # Nothing is known of a new level, but that it may be like the others.
        fitted, names = (
            draws_of(slots[spread_over(len(slots), MOST_ALIKE)]),
            entrants.labels(term.within or term.column),
        )
        spread = fitted.std(axis=0, ddof=int(len(fitted) > 1)) * np.sqrt(1.0 + 1.0 / len(fitted))
        for name in names.filter(levels < 0).unique(maintain_order=True):
            values[(names == name).to_numpy()] = fitted.mean(axis=0) + spread * scenario.rng.standard_normal(
                spread.shape
            )
    return np.einsum("ek,ekd->ed", columns, values)


def bends(scenario: Scenario, effect: EffectLayout, spline: Spline, entrants: Table) -> Floats:
    columns = spline.bends(_numbers(scenario, entrants, spline.column, spline.range))
    loadings = by_level(columns, _levels(scenario, entrants, spline.within, spline.levels), len(spline.levels))
    used = np.unique(loadings.indices).astype(np.int64)
    return loadings[:, used] @ scenario.posterior.joint.rows(effect.start + used)[:, scenario.draws]


def random_parts(scenario: Scenario, index: int, trait: int, entrants: Table) -> tuple[Floats, Mask]:
    """An effect's tables × entrants × draws, and which levels are new. A dam who is in two is drawn once."""
    layout, find = scenario.posterior.layout, scenario.posterior.levels[index].find
    effect, components = layout.effects[index], [one for one in layout.components[index] if one.trait == trait]
    if effect.curve:
        assert effect.curve.range
        _numbers(scenario, entrants, effect.curve.column, (effect.curve.range[0], effect.curve.range[1]))
    firsts = [one for one in components if not one.part.degree]
    labels = [as_fitted(_labels(entrants, component, scenario.warnings), find) for component in firsts]
    draw = scenario.levels_of(index, [component.position for component in components])
    drawn, new = draw(pl.concat(labels), scenario.parentage, _times(scenario, index, entrants))
    drawn, new = drawn.reshape(len(firsts), len(entrants), *drawn.shape[1:]), new.reshape(len(firsts), -1)
    values = np.zeros((len(firsts), len(entrants), len(scenario.draws)))
    for number, component in enumerate(components):
        part, coefficients = (
            effect.suffixes.index(component.part.suffix),
            effect.basis.coefficients(component.part, entrants),
        )
        values[part] += (
            drawn[part, :, number] if coefficients is None else coefficients[:, None] * drawn[part, :, number]
        )
    _warn_of_strangers(scenario, index, labels[0].filter(new[0]))
    return values, new


def _warn(scenario: Scenario, code: str, message: str) -> None:
    if (notice := Notice(code=code, message=message)) not in scenario.warnings:
        scenario.warnings.append(notice)


def _numbers(scenario: Scenario, entrants: Table, column: str, trusted: tuple[float, float] | None) -> Floats:
    entrants.require(column, np.ones(len(entrants), bool), "the model uses it")
    values = entrants.numbers(column)
    if trusted and len(outside := values[(values < trusted[0]) | (values > trusted[1])]):
        message = (
            f"'{column}' is {outside[0]:g} for an entrant, outside the range of {trusted[0]:g} to {trusted[1]:g} over "
            "which its curve was fitted. The curve was continued, which can go far wrong."
        )
        _warn(scenario, "outside_range", message)
    return values


def _levels(scenario: Scenario, entrants: Table, column: str | None, names: list[str]) -> Ints:
    """-1 for a new one, if the scenario takes those. With no column all have the first."""
    if column is None:
        return np.zeros(len(entrants), np.int64)
    entrants.require(column, np.ones(len(entrants), bool), "the model uses it")
    find = partial(positions_in, pl.Series(names))
    levels = find(as_fitted(entrants.labels(column), find))
    if (levels < 0).any():
        if not scenario.takes_new_levels:
            complaint = f"is not a level that the fit has seen. Use one of {listed(names, 20)}"
            raise entrants.fault("unknown_level", column, levels < 0, complaint)
        _warn(scenario, "new_fixed_level", f"New levels of '{column}' were forecast as being like the earlier ones.")
    return levels


def _times(scenario: Scenario, index: int, entrants: Table) -> Floats | None:
    effect, levels = scenario.posterior.layout.effects[index], scenario.posterior.levels[index]
    if not (effect.drift and isinstance(levels, DriftLevels)):
        return None
    column, times = effect.drift.column, np.full(len(entrants), levels.last_time)
    given = entrants.labels(column).is_not_null().to_numpy() if entrants.find(column) else np.zeros(len(entrants), bool)
    if given.any():
        found, is_date = read_times(entrants, column, given, "")
        if is_date != effect.has_dates:
            complaint = f"must be {'a date such as 2024-03-01' if effect.has_dates else 'a number'}, as in the records"
            raise entrants.fault("not_a_time", column, given, complaint)
        times[given] = found[given]
    if not given.all():
        message = (
            f"{(~given).sum()} of the {len(entrants)} entrants give no '{column}'. They were taken to be at "
            f"{show_time(levels.last_time, effect.has_dates)}, the last in the records."
        )
        _warn(scenario, "missing_time", message)
    return times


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
        labels = component.part.labels(entrants).alias("")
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
    levels = scenario.posterior.levels[index]
    if not effect.is_related and any(
        (own.takes_parentage or len(own.genotyped_later)) and other.columns == effect.columns for other, own in everyone
    ):
        return  # the genetic effect speaks for its column
    if scenario.parentage is not None and levels.takes_parentage:
        strangers = strangers.filter(positions_in(scenario.parentage["id"], levels.individuals(strangers)) < 0)
    strangers = strangers.filter(positions_in(levels.genotyped_later, levels.individuals(strangers)) < 0)
    if len(strangers):
        message = f"The fit has not seen {listed(strangers)}, so the effect '{effect.name}' was drawn from its prior."
        message += did_you_mean(strangers, levels.names)
        message += " Give their parents under `pedigree`, if known." * (levels.takes_parentage and not effect.by)
        message += " Send their `genotypes`, if you have them." * (index in scenario.posterior.references)
        scenario.warnings.append(Notice(code="unseen_level", message=message))
