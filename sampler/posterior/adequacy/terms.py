"""The terms that a model might lack: factors, covariates that are straight or bent, interactions and drifts."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations
from typing import Literal

import numpy as np

from sampler.base.arrays import Floats, Ints
from sampler.model.hints import names_only
from sampler.model.suggestion.columns import Column, Grouping, combined, level_means
from sampler.posterior.adequacy.columns import Conditions

N_BINS = 12  # of a covariate. A column with no more values than this is tried as a factor only
MOST_PAIRED = 10  # columns
SPELL = 3  # records
LEAST_REPEATS = 10  # records that share their level with an earlier one


@dataclass(frozen=True, eq=False)
class Term:
    kind: Literal["straight", "bent", "factor", "interaction", "drift"]
    source: Grouping  # the column, or the combination
    codes: Ints
    n_coefficients: int
    loadings: Floats | None = None

    @property
    def names(self) -> list[str]:
        return list(self.source.names)


def factors(conditions: Conditions) -> list[Column]:
    """The columns whose values may be levels."""
    return [column for column in conditions.columns if column.n_repeats >= min(LEAST_REPEATS, column.n_levels)]


def main_terms(conditions: Conditions) -> Iterator[Term]:
    fitted, as_factors = _fitted(conditions), factors(conditions)
    for column in conditions.columns:
        if column.name in conditions.fixed or not conditions.is_seen(column):
            continue
        if covariate := conditions.covariates.get(column.name):
            if not covariate.smooth and not covariate.within and column.is_number and column.n_levels > 2:
                yield Term("bent", column, bins(column), N_BINS)
            continue
        is_label = column.name in conditions.labels or names_only(column.name, "individual", "sire", "dam", "group")
        if column.is_number and not is_label and (column.n_levels > N_BINS or column not in as_factors):
            yield _straight(column, conditions.events)
            if column.n_levels > N_BINS:
                yield Term("bent", column, bins(column), N_BINS)
        if column in as_factors and not any(map(column.is_same_as, fitted)):
            yield Term("factor", column, column.codes, column.n_levels)


def interactions(conditions: Conditions) -> Iterator[Term]:
    fitted = _fitted(conditions)
    paired = [
        column
        for column in factors(conditions)
        if column.name not in conditions.covariates or column.n_levels <= N_BINS
        if not column.is_number or column.is_whole or column.n_levels <= N_BINS or column.name in conditions.labels
    ]
    for pair in combinations(paired[:MOST_PAIRED], 2):
        cells = combined(*pair)
        is_crossed = cells.n_levels > 1.02 * max(column.at(cells.known).n_levels for column in pair)
        is_new = is_crossed and not any(map(cells.is_same_as, fitted))
        if is_new and cells.n_repeats >= LEAST_REPEATS and conditions.is_seen(cells):
            yield Term("interaction", cells, cells.codes, cells.n_levels)


def drifts(conditions: Conditions) -> Iterator[Term]:
    """Records of an individual that follow each other in time make a spell. Repeats on one day are an interaction."""
    for who in (
        column for column in conditions.columns if column.name == conditions.judged and not conditions.has_drift
    ):
        for when in (column for column in conditions.columns if column.is_date and column.known.all()):
            if who.known.all() and who.n_repeats > 2 * who.n_levels and combined(who, when).n_repeats < LEAST_REPEATS:
                order, spells = np.lexsort((when.codes, who.codes)), np.empty(len(who.codes), np.int64)
                spells[order] = (np.arange(len(order)) - np.searchsorted(who.codes[order], who.codes[order])) // SPELL
                cells = combined(who, Grouping(when.names, spells))
                yield Term("drift", cells, cells.codes, who.n_levels)


def _fitted(conditions: Conditions) -> list[Grouping]:
    named = {column.name: column for column in conditions.columns}
    return [combined(*(named[name] for name in term)) for term in conditions.terms if set(term) <= set(named)]


def bins(column: Column) -> Ints:
    """Of about equal size, and one for each value if there are few."""
    values = column.values[column.known]
    edges = np.unique(values if column.n_levels <= N_BINS else np.quantile(values, np.arange(N_BINS) / N_BINS))
    return np.where(column.known, np.searchsorted(edges, column.values, "right") - 1, -1)


def _straight(column: Column, events: Ints | None) -> Term:
    """Its loadings have an SD of 1, so that the square of its slope is the variance that it explains."""
    values, loadings = column.values[column.known], np.zeros(len(column.codes))
    values = values - (values.mean() if events is None else level_means(events[column.known], values))
    loadings[column.known] = values / (values.std() or 1.0)
    return Term("straight", column, np.where(column.known, 0, -1), 1, loadings)
