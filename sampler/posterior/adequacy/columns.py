"""The columns that one trait's residuals are held against, and those that its model already has."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import numpy as np

from sampler.model.effects import varies_within_events
from sampler.model.spec.mixed import CensoredTrait, Covariate, RankTrait, as_list
from sampler.model.suggestion.columns import Column, Grouping, sampled_rows
from sampler.model.suggestion.outcomes import no_predictors
from sampler.posterior.adequacy.residuals import Residuals

MOST_COLUMNS = 40


class Conditions:
    """Of a long table, only a sample. `chosen` is where its records lie in the residuals, and codes follow it."""

    def __init__(self, residuals: Residuals, surveyed: Sequence[Column]) -> None:
        design, name = residuals.design, residuals.name
        model, table = design.model, design.records
        sample = sampled_rows(len(table))
        has_trait = residuals.response.observed[sample]
        self.records = sample[has_trait]
        self.chosen = np.searchsorted(residuals.records, self.records)
        self.events = None if residuals.events is None else residuals.events[self.chosen]

        def headers(names: Iterable[str | None]) -> list[str]:
            return [table.find(one) or one for one in names if one]

        own = [effect.layout for effect in design.effects if residuals.trait in effect.layout.traits]
        own = [effect for effect in own if not effect.spline]
        self.fixed = headers(term.column for term in model.factors() if name in (term.traits or [name]))
        self.covariates: dict[str, Covariate] = {
            headers([term.column])[0]: term for term in model.covariate_terms() if name in (term.traits or [name])
        }
        # An effect with a relationship leaves room for a permanent one on its column, and a drift for a lasting one.
        free = [effect.columns for effect in own if not effect.is_related and not effect.drift]
        self.terms = [[column] for column in self.fixed] + free
        labels = list(dict.fromkeys([*(column for effect in own for column in effect.columns), *self.fixed]))

        spec = next(trait for trait in model.traits if trait.name == name)
        event = headers(as_list(spec.event)) if isinstance(spec, RankTrait) else []
        flags = [trait.censored for trait in model.traits if isinstance(trait, CensoredTrait)]
        taken = headers([*(trait.column for trait in model.traits), *flags, model.counts, model.residual.weights])
        along = [change.column for effect in own if (change := effect.curve or effect.drift)]
        trusted = [*labels, *event, *self.covariates, *headers([*along, model.residual.classes])]
        values = np.where(np.isinf(residuals.response.values), np.nan, residuals.response.values)
        doubtful = no_predictors(surveyed, values[sample] + residuals.response.layout.offset, labels, event) - {
            *trusted
        }

        varying = [column.at(has_trait) for column in surveyed if column.name not in taken]
        varying = [column for column in varying if column.n_levels > 1]
        self.barred = [column.name for column in varying if column.name in doubtful]
        usable = [column for column in varying if column.name not in doubtful]
        usable.sort(key=lambda column: trusted.index(column.name) if column.name in trusted else len(trusted))
        self.columns, self.beyond = usable[:MOST_COLUMNS], [column.name for column in usable[MOST_COLUMNS:]]
        self.labels = labels
        effects = design.layout.effects
        ranked = [i for i in design.layout.by_standing() if effects[i] in own and len(effects[i].main_columns) == 1]
        self.judged_effect = next(iter(ranked), None)
        self.judged = effects[ranked[0]].columns[0] if ranked else None
        nobody = Grouping((), np.full(len(self.records), -1))
        self.individuals = next((one for one in varying if one.name == self.judged), nobody).compact
        self.has_drift = any(one.drift and one.columns == [self.judged] for one in own)

    def is_seen(self, grouping: Grouping) -> bool:
        """Ranks cannot see what all runners of an event share."""
        return self.events is None or varies_within_events(grouping.codes, self.events)
