"""A value in its trait's own terms: the record to expect of it, over the conditions that the records were made in."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import polars as pl
from scipy.interpolate import PchipInterpolator
from scipy.special import ndtr, stdtr

from sampler.base.arrays import Floats
from sampler.data.table import Table
from sampler.data.times import show_time
from sampler.model.counts import counted_rows, repeated_rows
from sampler.model.layout import TraitLayout
from sampler.model.reported import Reported
from sampler.model.responses import as_numbers, read_response
from sampler.model.spec.mixed import MixedModel, Trait
from sampler.model.transforms import TRANSFORMS
from sampler.posterior.entrants import expected_liabilities, random_parts, residual_sds
from sampler.posterior.posterior import Posterior, Scenario, spread_over

MOST_RECORDS, MOST_CASES, GRID = 10_000, 30_000, 25  # a case is a record in one draw
LEAST_DRAWS = 100


def _spec(model: MixedModel, trait: TraitLayout) -> Trait:
    return next(one for one in model.traits if one.name == trait.name)


def transform_of(model: MixedModel, trait: TraitLayout) -> str | None:
    return getattr(_spec(model, trait), "transform", None)


def usual_records(model: MixedModel, trait: TraitLayout, records: Table) -> Table:
    """An even sample of those that have the trait."""
    rows = counted_rows(model.counts, records, [])
    spec = _spec(model, trait)
    rows = repeated_rows(model.counts, rows.take(np.flatnonzero(read_response(spec, rows, []).observed)))
    return replace(rows.take(spread_over(len(rows), MOST_RECORDS)), is_part=True)


def expected_records(posterior: Posterior, table: Reported, leads: Floats, usual: Table, point: float | None) -> Floats:
    """For each lead over the average record's level: a measurement, a mean score, or the chance of a yes.

    For a rank trait it is the chance of finishing ahead of an average rival, all else being equal.
    """
    about = posterior.layout.traits[table.trait]
    if table.curve and point is not None:
        usual = usual.with_number(table.curve.column, show_time(point, False))
    scenario = Scenario(posterior, spread_over(posterior.joint.n_draws, max(MOST_CASES // len(usual), LEAST_DRAWS)), ())
    if not about.is_liability:
        return expected_liabilities(scenario, table.trait, usual)[0].mean() + leads
    # Each record is taken in a few draws, and not all in the same ones, whose errors would then be shared.
    cases = np.arange(min(MOST_CASES // len(usual), len(scenario.draws)) * len(usual))
    turns, records = np.divmod(cases, len(usual))
    draws = (records + turns) % len(scenario.draws)
    sds, dfs = residual_sds(scenario, table.trait, usual)[draws, records], scenario.dfs(table.trait)[draws]
    conditions: Floats
    thresholds: Floats
    steps: Floats
    if about.type == "rank":
        luck = scenario.rng.standard_t(np.minimum(dfs, 1e9), sds.shape) * sds
        conditions, thresholds, steps = np.stack([luck, -luck]), np.zeros((len(sds), 1)), np.ones(1)
        lowest = 0.0
    else:
        conditions = _conditions(scenario, table, usual)[draws, records]
        thresholds = scenario.dispersion.thresholds[table.trait][draws]
        scores = _scores(about)[about.first_category :][: about.n_thresholds + 1]
        lowest, steps = scores[0], np.diff(scores)

    def expected(lead: float) -> float:
        distances = ((conditions + lead - threshold) / sds for threshold in thresholds.T)
        return lowest + steps @ [(stdtr(dfs, one) if np.isfinite(dfs).all() else ndtr(one)).mean() for one in distances]

    grid = np.linspace(leads.min() - 0.01, leads.max() + 0.01, GRID)
    return PchipInterpolator(grid, [expected(lead) for lead in grid])(leads)


def _conditions(scenario: Scenario, table: Reported, usual: Table) -> Floats:
    """Draws × records: their mean liabilities, had each been made by the table's average level."""
    own, components = np.zeros((len(scenario.draws), len(usual))), scenario.posterior.layout.components
    for member in table.members:
        part = member.effect.suffixes.index(components[member.index][member.components[0]].part.suffix)
        own += random_parts(scenario, member.index, table.trait, usual)[0][part].T
    return expected_liabilities(scenario, table.trait, usual)[0] - own + own.mean(axis=1, keepdims=True)


def _scores(trait: TraitLayout) -> Floats:
    """The categories' own numbers if they have them, and else 1, 2, 3. A no is 0 and a yes is 1."""
    if trait.type == "ordinal" and np.isfinite(numbers := _numbers(trait)).all():
        return numbers
    return np.arange(len(trait.categories), dtype=float) + (trait.type == "ordinal")


def _numbers(trait: TraitLayout) -> Floats:
    """Times and dates count as words, since nobody could read their mean in seconds or days."""
    labels = pl.Series(trait.categories)
    return np.where(labels.str.contains(r"\d[:-]\d"), np.nan, as_numbers(labels))


def as_recorded(model: MixedModel, trait: TraitLayout, expected: Floats) -> Floats:
    """Back from the scale of a `transform`. That gives the record in the middle, and not the mean."""
    transform = transform_of(model, trait)
    return TRANSFORMS[transform].undo(expected) if transform else expected


def expected_in_words(model: MixedModel, trait: TraitLayout) -> str:
    """What is expected, as a column's heading."""
    if transform_of(model, trait):
        return f"Typical {trait.column}"
    if trait.type == "rank":
        return "Beats an average rival"
    if trait.type == "binary":
        is_plain = trait.categories[1].casefold() in ("1", "1.0", "y", "yes", "true", "t")
        return f"Chance of {trait.name}" + f": {trait.categories[1]}" * (not is_plain)
    if trait.type == "ordinal" and np.isnan(_numbers(trait)).any():
        return f"Expected {trait.name} (1 is {trait.categories[0]}, {len(trait.categories)} is {trait.categories[-1]})"
    return f"Expected {trait.name}"
