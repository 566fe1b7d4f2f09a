"""Rolling validation: each day's records are forecast from all that came before, and then learnt from.

Each chain goes on from a draw of the fit, and rolls through all the days by itself. A day's design is built from the
earlier records alone, and its generator from the seed, the chain and the day's number. So nothing of that day or a
later one reaches its forecast, and where the segments are cut changes nothing.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Annotated, Literal

import numpy as np
import polars as pl
from numpy.random import Generator
from pydantic import Field

from sampler.base.archive import pack, unpack
from sampler.base.errors import InputError, Notice, counted
from sampler.base.parsing import Spec
from sampler.data.dataset import Dataset
from sampler.data.times import show_time
from sampler.fitting.brief_runs import REUSED_DRAWS, draws_of, mode_of
from sampler.fitting.carried import Carried
from sampler.fitting.finished import Fit, posterior_of
from sampler.fitting.later import LaterRecords
from sampler.fitting.mixed_analysis import MixedAnalysis
from sampler.fitting.prepare import prepare
from sampler.gibbs.engine import MixedEngine
from sampler.gibbs.sweep import default_warmup
from sampler.model.design import Design, build_design
from sampler.model.misreadings import misreadings
from sampler.model.spec.mixed import Column, MixedModel
from sampler.posterior.by_day import RollingChances, RollingMeasurements, score_by_day
from sampler.posterior.forecasts import (
    forecast,
    forecast_names,
    forecast_table,
    read_outcomes,
    refuse_traits_among_inputs,
    require_some,
    scenario_for,
)
from sampler.posterior.joint import JointDraws
from sampler.posterior.posterior import Posterior
from sampler.posterior.scores import is_exact

SETTLING_SWEEPS, MOST_TUNING_SWEEPS = 10, 300
STALE_TUNING = 1.05  # a proposal is fitted to sums over the records, and is learnt anew when those have grown by this


class RollingRequest(Spec):
    method: Literal["rolling"]
    """Forecast each day of the later records from all that came before it, and then learn from it."""
    column: Column
    """The column of dates, or of numbers such as years or rounds. Each value is one day."""
    trait: str | None = None
    """The one to score. It may be left out where the model has one. All are learnt from."""
    chains: Annotated[int, Field(ge=1, le=1024)] = 2
    draws: Annotated[int, Field(ge=10, le=100_000)] = 100
    """From each chain, for each day. Like `chains`, it is ignored for a fit by the method `mode`."""


class Rolling:
    """Making one raises `InputError` for whatever is wrong. A chain's iterations are its days."""

    def __init__(self, fit: Fit, later: Dataset, request: RollingRequest) -> None:
        self.posterior, self.sampling, self.request = posterior_of(fit), fit.sampling, request
        assert isinstance(fit.model, MixedModel) and fit._found.dataset
        self.model, layout = fit.model, self.posterior.layout
        self.about = layout.traits[self.posterior.trait(request.trait)]
        refuse_traits_among_inputs(self.posterior, self.model, self.posterior.trait(request.trait))
        of_pedigree = [
            part.columns[0]
            for effect, levels in zip(layout.effects, self.posterior.levels, strict=True)
            for part in effect.basis.parts * levels.takes_parentage
        ]
        self.later = LaterRecords(self.model, fit._found.dataset(), later, request.column, of_pedigree)
        self.dataset = self.later.whole
        self.warnings = self._warnings(fit)

        outcomes = read_outcomes(self.model, self.about, self.later.checked_records, [])
        self.outcomes = require_some(outcomes.take(np.flatnonzero(outcomes.positions >= self.later.n_fitted)))
        if not is_exact(self.outcomes).any():
            message = f"Every later record of '{self.about.name}' is censored, so no forecast's error is known."
            raise InputError("no_records", message, self.about.column)
        self.times, starts = np.unique(self.later.times[self.outcomes.positions], return_index=True)
        self.rows = np.split(np.arange(len(self.outcomes)), starts[1:])  # each day's, among the outcomes
        self.days = [show_time(time, self.later.is_date) for time in self.times]
        self.n_chains, self.n_iterations = 1 if self.sampling.method == "mode" else request.chains, len(self.days)

    def _warnings(self, fit: Fit) -> list[Notice]:
        """A fit to all the records is prepared, for its refusals and for what the later ones add to its warnings."""
        analysis, earlier = prepare(self.model, self.sampling, self.dataset), fit.summary.warnings
        assert isinstance(analysis, MixedAnalysis)
        added = [
            Notice(code=notice.code, message=f"With the later records added: {notice.message}")
            for notice in [*analysis.design.warnings, *misreadings(analysis.design)]
            if notice.message not in {one.message for one in earlier}
        ]
        return [one for one in earlier if one.code in ("mode_only", "not_converged")] + self.later.warnings + added

    def check(self) -> None:
        """Nothing is left to: a day lacks only later records."""

    def chain(self, number: int, checkpoint: bytes | None = None) -> RollingChain:
        return RollingChain(self, number, checkpoint)

    def finish(self, chains: Sequence[RollingChain]) -> tuple[RollingChances | RollingMeasurements, pl.DataFrame]:
        """The scores, and each record's forecast."""
        forecasts = np.mean([chain.forecasts for chain in chains], axis=0)
        result = score_by_day(self.outcomes, forecasts, dict(zip(self.days, self.rows, strict=True)))
        for code, (message, n_days) in chains[0].warnings.items():
            more = f" Similar warnings arose on {counted(n_days - 1, 'more day')}." * (n_days > 1)
            result.warnings.append(Notice(code=code, message=message + more))
        result.warnings[:0] = self.warnings
        records = self.later.records.take(self.outcomes.positions - self.later.n_fitted)
        return result, forecast_table(records, self.about, forecasts, chains[0].unseen)


class RollingChain:
    def __init__(self, rolling: Rolling, number: int, checkpoint: bytes | None = None) -> None:
        self._rolling, self._number, self.iteration = rolling, number, 0
        self.forecasts = np.empty((0, len(forecast_names(rolling.about))))
        self.unseen: list[str] = []
        self.warnings: dict[str, tuple[str, int]] = {}  # by code: the first message, and the days that had one
        self._carried: Carried | None = None
        self._tuned_on, self._tuning_step = 0, 0  # the records when the tuning was begun, and its sweeps since
        self._warmup = 0  # chosen on the first day, since choosing may cost as much as setting up the sweep
        if checkpoint is not None:
            header, arrays = unpack("rolling checkpoint", checkpoint)
            self.iteration, self.unseen, self.warnings = header["iteration"], header["unseen"], header["warnings"]
            self.forecasts, (self._tuned_on, self._tuning_step, self._warmup) = arrays["forecasts"], header["tuning"]
            self._carried = Carried.restore(header["carried"], arrays) if header["carried"] else None

    def checkpoint(self) -> bytes:
        carried, arrays = self._carried.stored() if self._carried else (None, {})
        header = {name: getattr(self, name) for name in ("iteration", "unseen", "warnings")}
        header |= {"carried": carried, "tuning": [self._tuned_on, self._tuning_step, self._warmup]}
        return pack("rolling checkpoint", header, arrays | {"forecasts": self.forecasts})

    def advance(self, after_sweep: Callable[[], object] = bool) -> None:
        """By one day. `after_sweep` may raise, to give the chain up."""
        rolling, day, notices = self._rolling, self.iteration, list[Notice]()
        seeds = np.random.SeedSequence(rolling.sampling.seed, spawn_key=(self._number, day))
        rng = Generator(np.random.PCG64DXSM(seeds))
        design = build_design(rolling.model, rolling.later.before(rolling.times[day]))
        notices += [one for one in design.warnings if one.code == "order_lowered"]
        joint = mode_of(design, notices) if rolling.sampling.method == "mode" else self._draws(design, rng, after_sweep)
        levels = [effect.structure.levels() for effect in design.effects]
        posterior = Posterior(design.layout, levels, joint, int(rng.integers(2**63)))

        today = rolling.outcomes.take(rolling.rows[day])
        scenario = scenario_for(posterior, len(today), max(REUSED_DRAWS, joint.n_draws))
        scenario.parentage = rolling.later.newcomers if rolling.later.newcomers.height else None
        found, unseen = forecast(scenario, posterior.trait(rolling.about.name), today.records, today.response.events)
        self.forecasts = np.vstack([self.forecasts, found])
        self.unseen += [", ".join(names) for names in unseen]
        for code, message in {one.code: one.message for one in reversed(notices + scenario.warnings)}.items():
            first, n_days = self.warnings.get(code, (f"At {rolling.request.column} {rolling.days[day]}: {message}", 0))
            self.warnings[code] = first, n_days + 1
        self.iteration += 1

    def _draws(self, design: Design, rng: Generator, after_sweep: Callable[[], object]) -> JointDraws:
        rolling, fitted = self._rolling, self._rolling.posterior
        self._warmup = warmup = self._warmup or min(default_warmup(design, rolling.sampling), MOST_TUNING_SWEEPS)
        engine = MixedEngine(design, rolling.sampling.model_copy(update={"warmup": warmup}))
        last_draw = math.ceil((self._number + 1) * fitted.joint.n_draws / rolling.n_chains) - 1
        state, carried = engine.start(rng), self._carried or Carried.of_draw(fitted, last_draw)
        is_whole, n_sweeps = carried.into(design, state, rng), SETTLING_SWEEPS
        if not (is_whole and len(design.records) < STALE_TUNING * self._tuned_on and carried.tuning_into(state)):
            self._tuned_on, self._tuning_step, n_sweeps = len(design.records), 0, warmup
        for _ in range(n_sweeps):
            self._tuning_step += 1
            engine.sweep(state, rng, self._tuning_step)
            after_sweep()
        joint = draws_of(engine, state, rng, rolling.request.draws, after_sweep)
        self._carried = Carried.of_state(design, state)
        return joint
