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


@dataclass(eq=False)
class Stratum:
    """Its units are the records, or an effect's levels. All is in residual SDs."""

    effect: int | None
    variance: float
    firsts: Ints  # each unit's first record
    units: Ints  # each record's unit
    scores: Scores | None  # where the units have independent terms
    related: Scores | None = None  # the values of relatives, which are alike for good reason

    def holds(self, term: Term) -> bool:
        codes, n_later = term.source.codes, len(self.units) - len(self.firsts)
        return not n_later or int(np.sum(codes != codes[self.firsts][self.units])) <= (1 - STAYING) * n_later

    def pattern(self, term: Term) -> Pattern | None:
        return self.scores.pattern(*self._of_units(term)) if self.scores else None

    def taken_up(self, term: Term, shown: Pattern) -> float:
        """The SD of what relatives hold of a pattern that shows elsewhere. Their own likeness is unrelated to that."""
        own = self.related.pattern(*self._of_units(term)) if self.related else None
        if own is None or own.variance <= 0:
            return 0.0
        size = min(len(own.precisions), len(shown.precisions))
        products = np.mean(own.drawn_means[:, :size] * shown.drawn_means[:, :size], axis=0)
        covariance = products @ shown.precisions[:size] / shown.precisions.sum()
        return float(np.clip(covariance / np.sqrt(shown.variance), 0, np.sqrt(own.variance)))

    def remove(self, term: Term, pattern: Pattern) -> None:
        self.scores = self.scores and self.scores.without(pattern, *self._of_units(term))

    def _of_units(self, term: Term) -> tuple[Ints, Floats | None]:
        return term.codes[self.firsts], None if term.loadings is None else term.loadings[self.firsts]


def strata(residuals: Residuals, conditions: Conditions) -> Iterator[Stratum]:
    """That of the records comes first."""
    unit, each = np.sqrt(residuals.variance), np.arange(len(conditions.chosen))
    yield Stratum(None, 1.0, each, each, Scores.of_records(residuals, conditions.chosen))

    for index, effect in enumerate(residuals.design.effects):
        layout = effect.layout
        if residuals.trait not in layout.traits or layout.curve or layout.drift or layout.spline:
            continue
        component, root = layout.traits.index(residuals.trait), effect.structure.root
        recorded = effect.levels_of[component][conditions.records]
        levels, firsts, units = np.unique(recorded, return_index=True, return_inverse=True)
        variances = np.array([state.covariances[index][component, component] for state in residuals.states]) / unit**2
        if len(levels) < LEAST_LEVELS or not variances.all():
            continue
        values = np.array([layout.values(state.locations)[:, component] for state in residuals.states]) / unit
        stratum = Stratum(index, float(variances.mean() * layout.mean_diagonals[component]), firsts, units, None)
        if layout.is_related:
            stratum.related = Scores(values[:, levels], np.ones(len(levels)))
        is_mendelian = layout.relationship == "pedigree" and not layout.by and not layout.groups
        if layout.distribution.is_normal and (is_mendelian or not layout.is_related):
            standard = np.clip((root @ values.T)[levels].T / np.sqrt(variances)[:, None], -FAR, FAR)
            roots = root.diagonal()[levels] / np.sqrt(variances.mean())
            stratum.scores = Scores(standard * roots, roots**2)
        yield stratum
