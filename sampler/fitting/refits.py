"""Fitting a job's model afresh to a part of its records, as the validations `folds` and `forward` do.

A refit takes the job's model, seed and length of warm-up, and nothing that the job has learnt: no state, no variance
and no tuning. So a record that it is not given cannot reach it. It runs in batches, each with a generator of its own,
and averages what is measured after each. Where the segments are cut changes nothing.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Annotated, NamedTuple

import numpy as np
from numpy.random import Generator
from pydantic import Field

from sampler.base.archive import pack, unpack
from sampler.base.arrays import Floats, Ints
from sampler.base.errors import InputError, Notice
from sampler.fitting.brief_runs import draws_of, mode_of
from sampler.fitting.finished import Fit, posterior_of
from sampler.gibbs.engine import MixedEngine
from sampler.gibbs.state import State
from sampler.model.counts import counted_rows
from sampler.model.design import Design, build_design
from sampler.model.spec.mixed import MixedModel
from sampler.posterior.posterior import Posterior

BATCH, LEAST_WARMUP = 50, 150  # sweeps
MOST_NOISE = 0.05  # Monte Carlo error's share of the variance among the genetic values
PASSED_ON = ("order_lowered", "constant_term", "constant_trait", "empty_category")  # of a refit's own warnings

Draws = Annotated[int, Field(ge=2 * BATCH, le=100_000)]


class Measured(NamedTuple):
    values: Floats
    unseen: list[str]  # for each row, the effects whose level the refit has not seen


class Refits(ABC):
    """What the two methods share. A chain's iterations are its batches."""

    n_chains: int

    def __init__(self, fit: Fit, trait: str | None, draws: int) -> None:
        self.posterior = posterior_of(fit)
        assert isinstance(fit.model, MixedModel) and fit._found.dataset
        self.model, self.dataset, self.trait = fit.model, fit._found.dataset(), self.posterior.trait(trait)
        self.about, self.is_mode = self.posterior.layout.traits[self.trait], fit.sampling.method == "mode"
        rows = counted_rows(self.model.counts, self.dataset.records, [])
        self.records = replace(rows, missing_declared=True, is_part=True)

        self.n_warming = 0 if self.is_mode else math.ceil(max(fit.sampling.warmup or 0, LEAST_WARMUP) / BATCH)
        self.n_iterations = 1 if self.is_mode else self.n_warming + math.ceil(draws / BATCH)
        self.sampling = fit.sampling.model_copy(update={"warmup": self.n_warming * BATCH})
        self._of_job = fit.summary.warnings
        self.warnings = [one for one in self._of_job if one.code == "mode_only"]
        if any(not effect.estimated for effect in self.posterior.layout.effects):
            message = (
                "The model's variances are given, so they were not estimated again. If they came from these same "
                "records, as with `variances_from`, the scores are a little too good."
            )
            self.warnings.append(Notice(code="variances_given", message=message))
        self._latest: tuple[int, MixedEngine] | None = None

    @abstractmethod
    def learnt_from(self, number: int) -> Ints:
        """A chain's rows among the `records`."""

    @abstractmethod
    def describe(self, number: int) -> str:
        """How a message about a chain's records begins."""

    @abstractmethod
    def measure(self, number: int, posterior: Posterior, notices: list[Notice]) -> Measured:
        """From one batch of a chain's draws."""

    def design(self, number: int) -> Design:
        try:
            design = build_design(
                self.model, replace(self.dataset, records=self.records.take(self.learnt_from(number)))
            )
        except InputError as error:
            message = f"{self.describe(number)}, the model cannot be fitted. {error.message}"
            raise InputError(error.code, message, error.location) from error
        if self.about.name not in (trait.name for trait in design.layout.traits):
            message = f"{self.describe(number)}, the trait '{self.about.name}' does not vary, so nothing can be learnt."
            raise InputError("constant_trait", message, self.about.column)
        return design

    def check(self) -> None:
        for number in range(self.n_chains):
            self.design(number)

    def engine(self, number: int) -> MixedEngine:
        """Only the latest is kept. Each is as large as the job's own, and a worker stays with a chain to its end."""
        if self._latest is None or self._latest[0] != number:
            self._latest = None
            self._latest = number, MixedEngine(self.design(number), self.sampling)
        return self._latest[1]

    def chain(self, number: int, checkpoint: bytes | None = None) -> Refit:
        return Refit(self, number, checkpoint)

    def all_warnings(self, chains: Sequence[Refit]) -> list[Notice]:
        """Those known from the start, and the first of each kind that only a refit had."""
        found: dict[str, Notice] = {}
        for chain in chains:
            for one in (one for one in chain.warnings if one not in self._of_job):
                found.setdefault(
                    one.code, Notice(code=one.code, message=f"{self.describe(chain.number)}: {one.message}")
                )
        return [*self.warnings, *found.values()]


class Refit:
    def __init__(self, refits: Refits, number: int, checkpoint: bytes | None = None) -> None:
        self._refits, self.number, self.iteration = refits, number, 0
        self.means = self._squares = np.zeros(())  # of the batches' values; the squares are summed about the means
        self.unseen: list[str] = []
        self.warnings: list[Notice] = []
        self._state: State | None = None
        arrays: dict[str, np.ndarray] = {}
        if checkpoint is not None:
            header, arrays = unpack("refit checkpoint", checkpoint)
            self.iteration, self.unseen = header["iteration"], header["unseen"]
            self.means, self._squares = arrays["means"], arrays["squares"]
            self.warnings = [Notice(**one) for one in header["warnings"]]
        if self.iteration < refits.n_iterations and not refits.is_mode:
            self._state = refits.engine(number).start(self._rng(0))
            for name, values in self._state.arrays().items() if arrays else ():
                values[...] = arrays[f"state/{name}"]

    def checkpoint(self) -> bytes:
        header = {"iteration": self.iteration, "unseen": self.unseen, "warnings": list(map(dict, self.warnings))}
        state = {f"state/{name}": values for name, values in self._state.arrays().items()} if self._state else {}
        return pack("refit checkpoint", header, state | {"means": self.means, "squares": self._squares})

    @property
    def n_batches(self) -> int:
        return self.iteration - self._refits.n_warming

    @property
    def between_batches(self) -> Floats:
        """The variance of each value from batch to batch."""
        return self._squares / self.n_batches

    @property
    def noise(self) -> Floats:
        """The variance of each mean's Monte Carlo error."""
        return self.between_batches / max(self.n_batches - 1, 1)

    def advance(self, after_sweep: Callable[[], object] = bool) -> None:
        """By one batch. `after_sweep` may raise, to give the chain up."""
        refits, state = self._refits, self._state
        engine, rng = refits.engine(self.number), self._rng(self.iteration + 1)
        if state and self.iteration < refits.n_warming:
            for step in range(1, BATCH + 1):
                engine.sweep(state, rng, self.iteration * BATCH + step)
                after_sweep()
            self.iteration += 1
            return
        design = engine.design
        self.warnings = [one for one in design.warnings if one.code in PASSED_ON]
        joint = draws_of(engine, state, rng, BATCH, after_sweep) if state else mode_of(design, self.warnings)
        levels = [effect.structure.levels() for effect in design.effects]
        posterior = Posterior(design.layout, levels, joint, int(rng.integers(2**63)))
        values, self.unseen = refits.measure(self.number, posterior, self.warnings)
        self.iteration += 1
        change = values - self.means
        self.means = self.means + change / self.n_batches
        self._squares = self._squares + change * (values - self.means)
        if self.iteration == refits.n_iterations:
            self._state = None

    def _rng(self, batch: int) -> Generator:
        seeds = np.random.SeedSequence(self._refits.sampling.seed, spawn_key=(self.number, batch))
        return Generator(np.random.PCG64DXSM(seeds))


def too_few_draws(values: Floats, noise: Floats) -> list[Notice]:
    """Monte Carlo error in the genetic values pulls their correlations towards zero."""
    if not np.ptp(values) or (share := noise.mean() / values.var()) <= MOST_NOISE:
        return []
    message = (
        f"About {min(share, 1):.0%} of the variance among the forecast genetic values is Monte Carlo error, which "
        "makes the scores too poor. Raise `draws`."
    )
    return [Notice(code="few_draws", message=message)]
