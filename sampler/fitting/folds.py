"""Validation by folds: each fold's individuals are left out with all their traits, and forecast from the others.

They stay in the pedigree and among the genotyped. Each fold is one chain. In a rank trait, the runners who stay keep
their order, and those who are left out together are scored against each other.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Annotated, Literal, Self

import numpy as np
import polars as pl
from pydantic import Field, model_validator
from scipy.special import ndtri

from sampler.base.arrays import Floats, Ints
from sampler.base.errors import InputError, Notice, listed
from sampler.base.parsing import Spec
from sampler.fitting.brief_runs import REUSED_DRAWS
from sampler.fitting.dealing import MOST_FOLDS, deal, lone_levels, number_individuals, read_folds
from sampler.fitting.finished import Fit
from sampler.fitting.refits import BATCH, Draws, Measured, Refit, Refits, too_few_draws
from sampler.model.spec.mixed import Column
from sampler.posterior.ability import genetic_effects, known_parts, on_scale_of_merit, products_within
from sampler.posterior.by_fold import FoldChances, FoldMeasurements, LeftOut, score_by_fold
from sampler.posterior.forecasts import (
    Outcomes,
    forecast,
    forecast_table,
    read_outcomes,
    refuse_traits_among_inputs,
    scenario_for,
)
from sampler.posterior.posterior import Posterior
from sampler.posterior.scores import is_exact
from sampler.posterior.values import TAILS

DEFAULT_FOLDS = 5
EXPECTED = ("unseen_level", "new_fixed_level", "missing_level")  # of a forecast's warnings: said before, or the point


class FoldsRequest(Spec):
    method: Literal["folds"]
    """Leave out the individuals of each fold in turn, and forecast their records from those of the others."""
    folds: Annotated[int, Field(ge=2, le=MOST_FOLDS)] | None = None
    """How many to deal the individuals into, at random. 5, unless `column` is given."""
    column: Column | None = None
    """One that names each record's fold. Records with an empty cell are always learnt from."""
    individual: Column | None = None
    """The column whose levels are left out whole. By default that of the genetic effect, or else of the largest."""
    trait: str | None = None
    """The one to score. It may be left out where the model has one."""
    seed: Annotated[int, Field(ge=0, lt=2**63)] = 1
    """Of the dealing. Jobs on the same individuals get the same folds from the same seed."""
    draws: Draws = 1000
    """For each fold, after a warm-up as long as the job's. It is ignored for a fit by the method `mode`."""

    @model_validator(mode="after")
    def _one_way(self) -> Self:
        if self.folds and self.column:
            raise ValueError("give the number of `folds`, or a `column` that names them, but not both")
        self.folds = None if self.column else self.folds or DEFAULT_FOLDS
        return self


class Folds(Refits):
    """Making one, and then its `check`, raise `InputError` for whatever is wrong."""

    def __init__(self, fit: Fit, request: FoldsRequest) -> None:
        super().__init__(fit, request.trait, request.draws)
        refuse_traits_among_inputs(self.posterior, self.model, self.trait)
        self._who = self._individual_columns(request)
        self._individuals = number_individuals(self.records, self._who)
        outcomes = read_outcomes(self.model, self.about, self.records, [])
        if request.column:
            dealt = read_folds(self.records, request.column, self._individuals, self._who, self.warnings)
        else:
            assert request.folds
            dealt = deal(self._individuals, outcomes.positions, request.folds, request.seed, self.about.name)
        self._names, self._folds = dealt
        folds = self._folds[outcomes.positions]
        self._merits = np.full(len(self.records), np.nan)
        self._merits[outcomes.positions] = on_scale_of_merit(outcomes)

        scored = {fold: _scored(outcomes.take(np.flatnonzero(folds == fold))) for fold in range(len(self._names))}
        self._left_out = [(fold, own) for fold, own in scored.items() if is_exact(own).any()]
        self.n_chains = len(self._left_out)
        self._say_what_is_not_scored([self._names[fold] for fold, own in scored.items() if not is_exact(own).any()])
        self.warnings += lone_levels(outcomes.records, folds, self._factors()) + self._unrelated()
        if not (fit.summary.converged or self.is_mode):
            message = (
                "The job has not converged, so the folds may not either. See whether more `draws` move the scores."
            )
            self.warnings.append(Notice(code="not_converged", message=message))

    def _individual_columns(self, request: FoldsRequest) -> list[str]:
        """None if each row is an individual."""
        if request.individual:
            return [self.records.written(request.individual).name]
        if (index := self.posterior.layout.individual(self.trait)) is not None:
            return self.posterior.layout.effects[index].main_columns
        if self.model.counts and not request.column:
            message = (
                "The model names no individuals, and a row with `counts` stands for many. Say which column's levels "
                "are left out together, as `individual`, or give a `column` of folds."
            )
            raise InputError("no_individuals", message, "individual")
        return []

    def _say_what_is_not_scored(self, idle: list[str]) -> None:
        why = f"no record of '{self.about.name}' can be scored"
        if self.about.type == "rank":
            why = "no two runners meet in an event and take different places"
        if not self._left_out:
            raise InputError("no_records", f"Within each fold, {why}. Use fewer and larger folds.", "folds")
        if idle:
            message = f"Not scored: the fold{'s' * (len(idle) > 1)} {listed(idle)}, within which {why}."
            self.warnings.append(Notice(code="idle_fold", message=message))

    def _factors(self) -> list[str]:
        layout = self.posterior.layout
        fixed = [term.within or term.column for term in layout.fixed if term.trait == self.trait and term.levels]
        return list(dict.fromkeys([*fixed, *filter(None, [layout.class_column])]))

    def _unrelated(self) -> list[Notice]:
        effects = [self.posterior.layout.effects[i] for i in genetic_effects(self.posterior.layout, self.trait)]
        if not effects or any(one.is_related or not set(self._who or [""]) <= set(one.columns) for one in effects):
            return []
        message = (
            f"No `relationship` links the levels of {listed(self._who)}, so nothing is known of one that is left out. "
            "The scores show what the model's other terms forecast. Fit with a pedigree or markers to do better."
        )
        return [Notice(code="unrelated_individuals", message=message)]

    def learnt_from(self, number: int) -> Ints:
        return np.flatnonzero(self._folds != self._left_out[number][0])

    def describe(self, number: int) -> str:
        return f"Without the fold {listed([self._names[self._left_out[number][0]]])}"

    def measure(self, number: int, posterior: Posterior, notices: list[Notice]) -> Measured:
        """For each record its forecast, and then its `known_parts`."""
        own, trait = self._left_out[number][1], posterior.trait(self.about.name)
        scenario = scenario_for(posterior, len(own), REUSED_DRAWS if self.is_mode else BATCH)
        found, unseen = forecast(scenario, trait, own.records, own.response.events)
        notices += [one for one in scenario.warnings if one.code not in EXPECTED]
        parts = known_parts(posterior, trait, own.records)
        return Measured(np.column_stack([found, *parts]), [", ".join(names) for names in unseen])

    def finish(self, chains: Sequence[Refit]) -> tuple[FoldChances | FoldMeasurements, pl.DataFrame]:
        """The scores, and each record's forecast."""
        parts, terms = [], [term for term in self.posterior.layout.fixed if term.trait == self.trait]
        for (fold, own), chain in zip(self._left_out, chains, strict=True):
            products = products_within(terms, own, self._merits[own.positions], *chain.means[:, -2:].T)
            n_individuals = len(np.unique(self._individuals[self._folds == fold]))
            parts.append(LeftOut(self._names[fold], n_individuals, own, self._forecasts(chain), products))
        result = score_by_fold(parts, ":".join(self._who) or None)
        genetic, noise = (np.concatenate([getattr(one, name)[:, -2] for one in chains]) for name in ("means", "noise"))
        result.warnings[:0] = self.all_warnings(chains) + too_few_draws(genetic, noise)
        if result.predictive_ability is None and np.ptp(genetic):
            message = (
                "There is no predictive ability: within the folds, too few individuals differ in their genetic values "
                "and share their fixed effects. Use fewer and larger folds."
            )
            result.warnings.append(Notice(code="no_predictive_ability", message=message))

        records = self.records.take(np.concatenate([part.outcomes.positions for part in parts]))
        forecasts, unseen = np.vstack([part.forecasts for part in parts]), [n for one in chains for n in one.unseen]
        more = {
            "genetic_value": genetic,
            "left_out_in": [part.name for part in parts for _ in range(len(part.outcomes))],
        }
        return result, forecast_table(records, self.about, forecasts, unseen, more).sort("row", maintain_order=True)

    def _forecasts(self, chain: Refit) -> Floats:
        """A batch's interval lacks the spread between the batches' means."""
        found = chain.means[:, :-2].copy()
        if not self.about.is_liability:
            means, lacking = found[:, :1], ndtri(TAILS[1]) * np.sqrt(chain.between_batches[:, :1])
            found[:, 1:] = means + [-1.0, 1.0] * np.hypot(found[:, 1:] - means, lacking)
        return found


def _scored(left_out: Outcomes) -> Outcomes:
    """Of ranks, those who meet another of their fold, and are not all level with them."""
    if (events := left_out.response.events) is None or not len(left_out):
        return left_out
    places = pl.DataFrame({"event": events, "place": left_out.response.values})
    is_contest = places.select(pl.col("place").n_unique().over("event") > 1).to_series()
    return left_out.take(np.flatnonzero(is_contest))
