"""A mixed model, ready to run."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property

from sampler.base.arrays import Floats
from sampler.base.errors import Notice
from sampler.data.dataset import Dataset
from sampler.fitting.analysis import Analysis
from sampler.fitting.finished import Findings
from sampler.gibbs.chain import Chain, pooled_moments, pooled_tallies
from sampler.gibbs.engine import MixedEngine, default_warmup
from sampler.model.design import build_design
from sampler.model.parameters import parameters
from sampler.model.pitfalls import pitfalls
from sampler.model.spec.mixed import BinaryTrait, MixedModel, OrdinalTrait
from sampler.model.spec.sampling import Sampling
from sampler.posterior.clusters import describe_clusters
from sampler.posterior.effects import EffectTables
from sampler.posterior.joint import JointDraws
from sampler.posterior.posterior import Posterior
from sampler.posterior.prior_weight import prior_dominated


class MixedAnalysis(Analysis):
    model: MixedModel

    def __init__(self, model: MixedModel, sampling: Sampling, dataset: Dataset) -> None:
        self.model = model.model_copy(deep=True)
        self.design = build_design(self.model, dataset)
        super().__init__(sampling, dataset, default_warmup(self.design, sampling))
        found = {trait.name: trait.categories for trait in self.design.layout.traits}
        for trait in self.model.traits:
            if isinstance(trait, OrdinalTrait | BinaryTrait):
                trait.categories = found.get(trait.name, trait.categories)

    @cached_property
    def warnings(self) -> list[Notice]:
        return list(dict.fromkeys([*self.dataset.warnings, *self.design.warnings, *pitfalls(self.design)]))

    @cached_property
    def engine(self) -> MixedEngine:
        return MixedEngine(self.design, self.sampling)

    def posterior(self, joint: JointDraws) -> Posterior:
        levels = [effect.structure.levels() for effect in self.design.effects]
        return Posterior(self.design.layout, levels, joint, self.sampling.seed)

    def kept_dataset(self) -> Callable[[], Dataset]:
        dataset = self.dataset  # so that a fit does not keep the engine alive
        return lambda: dataset

    def findings(self, chains: list[Chain], trace: Floats, read_joint: Callable[[], JointDraws]) -> Findings:
        reliabilities = self.engine.reliability.estimates(pooled_tallies(chains))
        self.engine.free_memory()
        joint = read_joint()
        design, posterior = self.design, self.posterior(joint)
        tables = EffectTables(design, *pooled_moments(chains), reliabilities, posterior)
        found = Findings(parameters(design.layout, trace), tables.all(), posterior=posterior, design=lambda: design)
        found.warnings, found.dataset = prior_dominated(design, trace), self.kept_dataset()
        if design.layout.scale.is_sampled:
            found.tables["outliers"] = tables.outliers()
        for index, effect in enumerate(design.layout.effects):
            if not effect.distribution.is_normal:
                report, found.tables[f"clusters/{effect.name}"] = describe_clusters(design, index, joint, trace)
                found.reports[f"clusters/{effect.name}"] = report.model_dump(mode="json")
        return found
