"""Forward validation (Legarra & Reverter 2018): the job's breeding values, against those of a fit that ends earlier."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Annotated, Literal

import numpy as np
import polars as pl
from pydantic import BeforeValidator, Field

from sampler.base.arrays import Floats, Ints, Mask
from sampler.base.errors import InputError, Notice, counted, listed
from sampler.base.parsing import Spec
from sampler.data.numbers import parse_plain
from sampler.data.table import natural_order, positions_in
from sampler.data.times import days_of, read_times, show_time
from sampler.fitting.finished import Fit
from sampler.fitting.refits import Draws, Measured, Refit, Refits, too_few_draws
from sampler.model.spec.mixed import Column
from sampler.posterior.forecasts import read_outcomes
from sampler.posterior.posterior import Posterior
from sampler.posterior.young import ForwardScores, score_forward

LEAST_YOUNG, FEW_YOUNG = 3, 50


class ForwardRequest(Spec):
    method: Literal["forward"]
    """Compare the young individuals' values with and without the records after a date."""
    column: Column
    """The column of dates, or of numbers such as years."""
    after: Annotated[str, Field(max_length=100), BeforeValidator(str, json_schema_input_type=str | float)]
    """The last date or number whose records are kept."""
    trait: str | None = None
    """The one to score. It may be left out where the model has one."""
    chains: Annotated[int, Field(ge=1, le=1024)] = 2
    draws: Draws = 1000
    """From each chain, after a warm-up as long as the job's. Like `chains`, it is ignored for a fit by the mode."""


class Forward(Refits):
    """Making one, and then its `check`, raise `InputError` for whatever is wrong. All chains fit the same records."""

    def __init__(self, fit: Fit, request: ForwardRequest) -> None:
        super().__init__(fit, request.trait, request.draws)
        self._request, self.n_chains = request, 1 if self.is_mode else request.chains
        self.warnings += [one for one in fit.summary.warnings if one.code == "not_converged"]
        layout = self.posterior.layout
        related = [layout.effects[index] for index in layout.by_standing()]
        related = [one for one in related if one.is_related and not one.by and self.trait in one.traits]
        if not related:
            message = (
                f"No effect on '{self.about.name}' has a `relationship`, so an individual has no value before its own "
                "records. Fit with a pedigree or markers, or use a rolling validation."
            )
            raise InputError("no_relationship", message, "method")
        self._effects = [one.name for one in related if one.columns == related[0].columns]

        self._is_later = self._later_rows()
        scored = read_outcomes(self.model, self.about, self.records, []).positions
        names, is_later = self.records.labels(*related[0].columns).gather(scored), self._is_later[scored]
        self._young = natural_order(names.filter(~names.is_in(names.filter(~is_later).implode())))
        self._require_enough(len(self._young))
        tables = [fit.effects(name, self.about.name) for name in self._effects]
        self._now = sum(own["mean"].to_numpy()[positions_in(own["level"], self._young)] for own in tables)

    def _later_rows(self) -> Mask:
        column, after = self._request.column, pl.Series([self._request.after.strip()])
        needed = np.any([self.records.labels(trait.column).is_not_null() for trait in self.model.traits], axis=0)
        times, is_date = read_times(self.records, column, needed, "it must say whether the record is a later one")
        if not np.isfinite(last := (days_of if is_date else parse_plain)(after)[0]):
            message = f"`after` must be {'a date such as 2024-03-01' if is_date else 'a number'}, as '{column}' is."
            raise InputError("not_a_time", message, "after")
        if not np.nanmin(times) <= last < np.nanmax(times):
            first, final = (show_time(float(end(times)), is_date) for end in (np.nanmin, np.nanmax))
            message = f"'{column}' runs from {first} to {final}. `after` must leave records on both sides."
            raise InputError("outside_range", message, "after")
        return times > last

    def _require_enough(self, n_young: int) -> None:
        if n_young < LEAST_YOUNG:
            message = (
                f"The records of '{self.about.name}' begin after {self._request.after} for only "
                f"{counted(n_young, 'individual')} with a known relationship, too few to compare. Lower `after`."
            )
            raise InputError("too_few_young", message, "after")

    def learnt_from(self, number: int) -> Ints:
        return np.flatnonzero(~self._is_later)

    def describe(self, number: int) -> str:
        return f"Without the records after {self._request.after}"

    def check(self) -> None:
        own = [one.structure.names for one in self.design(0).effects if one.layout.name in self._effects]
        self._require_enough(sum(self._young.is_in(pl.concat([self._young[:0], *own]).implode())))

    def measure(self, number: int, posterior: Posterior, notices: list[Notice]) -> Measured:
        """Each young individual's value, or NaN for one whom no relationship holds. Of a curve, its mean."""
        trait, values = posterior.trait(self.about.name), np.zeros(len(self._young))
        is_known = np.zeros(len(values), bool)
        for effect, levels in zip(posterior.layout.effects, posterior.levels, strict=True):
            if effect.name in self._effects:
                found = levels.find(self._young)
                for position, loading in zip(effect.positions(trait), effect.basis.loadings()[0], strict=True):
                    draws = posterior.joint.rows(effect.slots(found[found >= 0], position))
                    values[found >= 0] += loading * draws.mean(axis=1, dtype=float)
                is_known |= found >= 0
        return Measured(np.where(is_known, values, np.nan), [])

    def finish(self, chains: Sequence[Refit]) -> tuple[ForwardScores, pl.DataFrame]:
        """The scores, and each young individual's two values."""
        earlier: Floats = np.mean([chain.means for chain in chains], axis=0)
        is_known, noise = np.isfinite(earlier), np.mean([chain.noise for chain in chains], axis=0) / len(chains)
        warnings = self.all_warnings(chains) + too_few_draws(earlier[is_known], noise[is_known])
        if not is_known.all():
            message = f"Not scored, since no relationship holds them: {listed(self._young.filter(~is_known))}."
            warnings.append(Notice(code="unrelated_individuals", message=message))
        if is_known.sum() < FEW_YOUNG:
            message = f"With only {is_known.sum()} young individuals, the three figures owe much to chance."
            warnings.append(Notice(code="few_young", message=message))
        table = pl.DataFrame({"level": self._young, "earlier": earlier, "now": self._now}).filter(is_known)
        values = table["earlier"].to_numpy(), table["now"].to_numpy()
        return score_forward(self.about, *values, noise[is_known].mean(), self._genetic_sd(), warnings), table

    def _genetic_sd(self) -> float:
        """On the scale of the values that are compared."""
        layout, variance = self.posterior.layout, 0.0
        covariances = layout.split(self.posterior.joint.dispersion.mean(axis=(0, 1))).covariances
        for index, effect in enumerate(layout.effects):
            if effect.name in self._effects:
                own = effect.positions(self.trait)
                loadings = effect.basis.loadings()[0] * np.sqrt(effect.mean_diagonals[own])
                variance += loadings @ covariances[index][np.ix_(own, own)] @ loadings
        return float(np.sqrt(variance))
