"""A model, its data and its sampling settings, checked and ready to run: in this process, or in a worker's segments."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable

import numpy as np

from sampler.base.arrays import Floats
from sampler.base.errors import Notice
from sampler.data.dataset import Dataset
from sampler.fitting.finished import Findings, Fit
from sampler.gibbs.chain import Chain, Engine, Segment, most_joint_draws
from sampler.gibbs.diagnostics import ess_and_rhat
from sampler.gibbs.schedule import Schedule
from sampler.model.spec.mixed import MixedModel
from sampler.model.spec.ranked_set import RankedSetModel
from sampler.model.spec.sampling import Sampling
from sampler.posterior.joint import JointDraws, gather
from sampler.posterior.summary import Summary, convergence_warning, summarise


class Analysis(ABC):
    """Making one raises `InputError` for whatever is wrong. `model` and `sampling` then have their defaults."""

    model: MixedModel | RankedSetModel

    def __init__(self, sampling: Sampling, dataset: Dataset, default_warmup: int) -> None:
        self.sampling = sampling.model_copy(
            update={"warmup": default_warmup if sampling.warmup is None else sampling.warmup}
        )
        self.dataset = dataset

    @property
    @abstractmethod
    def warnings(self) -> list[Notice]: ...

    @property
    @abstractmethod
    def engine(self) -> Engine: ...

    @abstractmethod
    def findings(self, chains: list[Chain], trace: Floats, read_joint: Callable[[], JointDraws]) -> Findings:
        """The joint draws are bulky, so they are read as late as can be, and once."""

    def judge(self, summary: Summary, chains: list[Chain], trace: Floats, found: Findings) -> None:  # noqa: B027
        """Add to the summary whether the model fits, for a kind of model that can be checked."""

    def chain(self, number: int, checkpoint: bytes | None = None) -> Chain:
        return Chain(self.engine, self.sampling, number, checkpoint)

    def first_schedule(self) -> Schedule:
        return Schedule.first(self.sampling)

    def next_schedule(self, schedule: Schedule, sampling: Sampling, chains: list[Chain]) -> Schedule | None:
        """To be asked when all chains have reached the schedule's end. None if the run is over."""
        return schedule.after_check(sampling, self.engine.monitored(np.array([chain.trace for chain in chains])))

    def finish(self, schedule: Schedule, sampling: Sampling, chains: list[Chain], segments: Iterable[Segment]) -> Fit:
        """The results, but for `summary.cpu_seconds`, which only the caller can know."""
        trace, most = np.array([chain.trace for chain in chains]), most_joint_draws(self.engine.most_joint, sampling)
        found = self.findings(
            chains, trace, lambda: JointDraws.in_memory(*gather(segments, len(chains), schedule.draws, most))
        )
        rows = [summarise(name, values, schedule.thin * chains[0].trace_stride) for name, values in found.draws.items()]
        figures = {row.name: (row.ess_bulk or 0.0, row.rhat or np.inf) for row in rows}
        figures |= {name: ess_and_rhat(v) for name, v in self.engine.monitored(trace).items() if name not in figures}

        shortfall = convergence_warning(figures, sampling.target_ess)
        warnings = [shortfall] if shortfall else list(found.warnings)
        if schedule.out_of_time and (shortfall or sampling.draws):
            warnings.append(_cut_short(schedule, sampling))
        summary = Summary(
            converged=shortfall is None,
            cpu_seconds=0.0,
            iterations=sum(chain.iteration for chain in chains),
            parameters=rows,
            warnings=[*warnings, *self.warnings],
        )
        self.judge(summary, chains, trace, found)
        return Fit(self.model, sampling, summary, found)


def _cut_short(schedule: Schedule, sampling: Sampling) -> Notice:
    cause = "on request" if schedule.on_request else f"at `max_seconds` ({sampling.max_seconds:g})"
    message = f"Sampling stopped {cause}, after {schedule.draws:,} draws."
    if schedule.warmup < (sampling.warmup or 0):
        message += " The warm-up was not over, so these values may still lie near where the chains began."
    return Notice(code="stopped" if schedule.on_request else "out_of_time", message=message)
