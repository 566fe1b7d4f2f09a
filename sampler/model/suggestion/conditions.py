"""The conditions that could enter a model, sorted into factors and quantities."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sampler.base.arrays import Floats, Mask
from sampler.base.errors import counted
from sampler.model.hints import names_only, says
from sampler.model.suggestion.columns import FEW_LEVELS, Column, Grouping
from sampler.model.suggestion.decomposition import (
    Decomposition,
    decompose,
    normal_scores,
)
from sampler.model.suggestion.draft import Draft
from sampler.model.suggestion.traits import Candidate

MOST_FACTORS = 16


@dataclass(frozen=True)
class Survey:
    """What is known before the terms are chosen. All columns are cut to the rows that have the trait."""

    trait: Candidate
    rows: Mask
    individual: Column | None
    conditions: list[Column]
    handicaps: frozenset[str] = frozenset()

    @cached_property
    def scores(self) -> Floats:
        values = self.trait.values[self.rows]
        return values if self.trait.order else normal_scores(values)

    def decomposed(self, terms: Sequence[Grouping]) -> Decomposition:
        own = [self.individual] if self.individual and self.individual.n_repeats else []
        return decompose(self.scores, [*own, *terms])

    @property
    def quantities(self) -> list[Column]:
        return [one for one in self.conditions if one.name in self.handicaps or _is_a_quantity(one, self.trait)]


def _is_a_quantity(column: Column, trait: Candidate) -> bool:
    """Rather than a label that is written as a number."""
    if not column.is_number or names_only(column.name, "individual", "sire", "dam", "rider", "group", "site", "layout"):
        return False
    if column.n_levels <= FEW_LEVELS:
        return says(column.name, "covariate", "handicap") and column.n_levels > 4
    if trait.order and np.nanmin(column.values) == 1 and column.n_levels <= 1.5 * trait.order.event.sizes.max():
        return True  # a draw
    return not column.is_whole or says(column.name, "covariate", "handicap")


def distinct_factors(survey: Survey, draft: Draft) -> list[Column]:
    """Without those that say the same as another, or that would take away the individuals' own differences."""
    factors: list[Column] = []
    individual, quantities = survey.individual, survey.quantities
    for column in sorted(survey.conditions, key=lambda one: one.is_number):
        if column in quantities:
            continue
        if column.n_repeats < max(2, 0.2 * column.n_known):
            draft.leave_out(column, "nearly every record has a value of its own")
        elif column.n_known < 0.9 * len(column.codes):
            draft.leave_out(column, f"it is empty in {counted(len(column.codes) - column.n_known, 'record')}")
        elif twin := next((one for one in filter(None, [individual, *factors]) if one.is_same_as(column)), None):
            draft.leave_out(column, f"it says the same as {twin.words}")
        elif individual and individual.settles(column) and not _is_where_they_are_kept(column, survey):
            draft.leave_out(column, f"it describes each {individual.words}, whose differences it would take away")
        elif individual and column.settles(individual) and says(column.name, "factor"):
            draft.leave_out(column, f"each is of one {individual.words}, whose differences it would take away")
        elif len(factors) < MOST_FACTORS:
            factors.append(column)
    return factors


def _is_where_they_are_kept(column: Column, survey: Survey) -> bool:
    """A cow's herd or sex is corrected for. A variety's type or breeder is part of what is judged."""
    if says(column.name, "site", "layout", "rider"):
        return True
    return (
        survey.individual is not None and not says(survey.individual.name, "variety") and not says(column.name, "sire")
    )
