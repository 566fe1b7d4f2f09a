"""Where a term that was left out can hide: in the residuals, and in the effects whose levels lie within its own.

Without `herd`, most of a herd's effect passes to its cows, and little stays in the residuals.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from sampler.base.arrays import Floats, Ints
from sampler.posterior.adequacy.columns import Conditions
from sampler.posterior.adequacy.patterns import Pattern, Scores
from sampler.posterior.adequacy.residuals import FAR, Residuals
from sampler.posterior.adequacy.terms import Term

LEAST_LEVELS = 20
STAYING = 0.8  # the share of a level's records that must agree on a column, as some cows change herds


@dataclass
class Stratum:
    """Its units are the records, or an effect's levels."""

    effect: int | None
    scores: Scores
    variance: float
    firsts: Ints  # each unit's first record
    units: Ints  # each record's unit

    def pattern(self, term: Term) -> Pattern | None:
        if n_later := len(self.units) - len(self.firsts):
            codes = term.source.codes
            if np.count_nonzero(codes != codes[self.firsts][self.units]) > (1 - STAYING) * n_later:
                return None
        return self.scores.pattern(*self._of_units(term))

    def remove(self, term: Term, pattern: Pattern) -> None:
        self.scores = self.scores.without(pattern, *self._of_units(term))

    def _of_units(self, term: Term) -> tuple[Ints, Floats | None]:
        return term.codes[self.firsts], None if term.loadings is None else term.loadings[self.firsts]


def strata(residuals: Residuals, conditions: Conditions) -> Iterator[Stratum]:
    """In residual SDs."""
    unit, each = np.sqrt(residuals.variance), np.arange(len(conditions.chosen))
    sds = residuals.sds[:, conditions.chosen].mean(axis=0) / unit
    yield Stratum(None, Scores.of(residuals.shifts, conditions.chosen, sds, residuals.events), 1.0, each, each)

    for index, effect in enumerate(residuals.design.effects):
        layout = effect.layout
        has_own_terms = layout.relationship is None or (layout.relationship == "pedigree" and not layout.by)
        is_simple = has_own_terms and layout.is_plain and layout.distribution.is_normal and not layout.groups
        if not is_simple or residuals.trait not in layout.traits:
            continue
        component, root = layout.traits.index(residuals.trait), effect.structure.root
        recorded = effect.levels_of[component][conditions.records]
        levels, firsts, units = np.unique(recorded, return_index=True, return_inverse=True)
        variances = np.array([state.covariances[index][component, component] for state in residuals.states])
        if len(levels) < LEAST_LEVELS or not variances.all():
            continue
        # With a pedigree, the terms are those of Mendelian sampling.
        terms = np.array([(root @ layout.values(state.locations)[:, component])[levels] for state in residuals.states])
        standard = np.clip(terms / np.sqrt(variances)[:, None], -FAR, FAR)
        variance = float(variances.mean()) / residuals.variance
        roots = root.diagonal()[levels] / np.sqrt(variance)
        yield Stratum(index, Scores(standard * roots, roots**2), variance, firsts, units)
