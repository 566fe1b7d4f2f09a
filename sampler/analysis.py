"""A model, its data and its sampling settings, checked and ready to run: in this process, or in a worker's segments."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sampler.chain import Chain, Segment, most_joint_draws, pooled_moments
from sampler.data.dataset import Dataset
from sampler.errors import Notice
from sampler.mixed.design import Design, build_design
from sampler.mixed.engine import MixedEngine, default_warmup
from sampler.mixed.parameters import parameters
from sampler.mixed.pitfalls import pitfalls, prior_dominated
from sampler.posterior.diagnostics import ess_and_rhat
from sampler.posterior.effects import EffectTables
from sampler.posterior.joint import JointDraws, gather
from sampler.posterior.levels import FittedLevels
from sampler.posterior.posterior import Posterior
from sampler.posterior.summary import Summary, convergence_warning, summarise
from sampler.result import Fit
from sampler.schedule import Schedule
from sampler.spec import BinaryTrait, MixedModel, OrdinalTrait, Sampling


@dataclass(frozen=True)
class Analysis:
    """`model` and `sampling` have every default filled in."""

    model: MixedModel
    sampling: Sampling
    dataset: Dataset
    design: Design

    @classmethod
    def prepare(cls, model: MixedModel, sampling: Sampling, dataset: Dataset) -> Analysis:
        """Raises `InputError` for whatever is wrong with the data or the model."""
        model = model.model_copy(deep=True)
        design = build_design(model, dataset)
        found = {trait.name: trait.categories for trait in design.layout.traits}
        for trait in model.traits:
            if isinstance(trait, OrdinalTrait | BinaryTrait):
                trait.categories = found.get(trait.name, trait.categories)
        if sampling.warmup is None:
            sampling = sampling.model_copy(update={"warmup": default_warmup(design, sampling)})
        return cls(model, sampling, dataset, design)

    @cached_property
    def warnings(self) -> list[Notice]:
        return list(dict.fromkeys([*self.dataset.warnings, *self.design.warnings, *pitfalls(self.design)]))

    @cached_property
    def engine(self) -> MixedEngine:
        return MixedEngine(self.design, self.sampling)

    def chain(self, number: int, checkpoint: bytes | None = None) -> Chain:
        return Chain(self.engine, self.sampling, number, checkpoint)

    def next_schedule(self, schedule: Schedule, sampling: Sampling, chains: list[Chain]) -> Schedule | None:
        """To be asked when all chains have reached the schedule's end. None if the run is over."""
        return schedule.after_check(sampling, self.engine.monitored(np.array([chain.trace for chain in chains])))

    def finish(self, schedule: Schedule, sampling: Sampling, chains: list[Chain], segments: Iterable[Segment]) -> Fit:
        """The results, but for `summary.cpu_seconds`, which only the caller can know."""
        layout, trace = self.design.layout, np.array([chain.trace for chain in chains])
        most = most_joint_draws(self.engine.joint_size, self.sampling)
        locations, dispersion = gather(segments, len(chains), schedule.draws, most, layout.n_locations)
        joint = JointDraws.in_memory(locations, dispersion)
        tables = EffectTables(self.design, *pooled_moments(chains), joint, sampling.seed)

        draws, spacing = parameters(layout, trace), schedule.thin * chains[0].trace_stride
        rows = [summarise(name, values, spacing) for name, values in draws.items()]
        figures = {row.name: (row.ess_bulk, row.rhat or np.inf) for row in rows}
        figures |= {name: ess_and_rhat(v) for name, v in self.engine.monitored(trace).items() if name not in figures}
        shortfall, warnings = convergence_warning(figures, sampling.target_ess), [*self.warnings]
        warnings += [] if shortfall else prior_dominated(self.design, trace)
        if schedule.out_of_time and (shortfall or sampling.draws):
            message = f"Sampling stopped at `max_seconds` ({sampling.max_seconds:g}), after {schedule.draws:,} draws."
            warnings.insert(0, Notice(code="out_of_time", message=message))
        summary = Summary(
            converged=shortfall is None,
            cpu_seconds=0.0,
            iterations=sum(chain.iteration for chain in chains),
            parameters=rows,
            warnings=[shortfall, *warnings] if shortfall else warnings,
        )
        levels = [FittedLevels(e.relationship.names, e.relationship.pedigree) for e in self.design.effects]
        posterior = Posterior(layout, levels, joint, sampling.seed)
        return Fit(
            self.model, sampling, summary, trace, tables.all(), tables.outliers(), posterior, lambda: self.design
        )
