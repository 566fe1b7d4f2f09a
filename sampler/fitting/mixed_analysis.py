"""A mixed model, ready to run."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property

from sampler.base.arrays import Floats
from sampler.base.errors import Notice
from sampler.data.dataset import Dataset
from sampler.fitting.analysis import Analysis
from sampler.fitting.finished import MOMENTS, PROFILES, RECORDS, Findings
from sampler.gibbs.chain import Chain, pooled_moments, pooled_tallies
from sampler.gibbs.engine import MixedEngine
from sampler.gibbs.feasibility import require_feasible
from sampler.gibbs.schedule import Schedule
from sampler.gibbs.sweep import default_warmup, mixes_quickly
from sampler.model.design import build_design
from sampler.model.genomic_pitfalls import genomic_pitfalls
from sampler.model.parameters import parameters
from sampler.model.pitfalls import pitfalls
from sampler.model.spec.mixed import BinaryTrait, MixedModel, OrdinalTrait
from sampler.model.spec.sampling import Sampling
from sampler.posterior.adequacy.checking import check
from sampler.posterior.clusters import base_notices, describe_clusters
from sampler.posterior.effects import effect_tables, outliers
from sampler.posterior.joint import JointDraws
from sampler.posterior.moments import Moments
from sampler.posterior.posterior import Posterior
from sampler.posterior.prior_weight import inflated_scales, prior_dominated
from sampler.posterior.profiles import profiles
from sampler.posterior.summary import Summary
from sampler.posterior.trajectories import placed_records


class MixedAnalysis(Analysis):
    model: MixedModel

    def __init__(self, model: MixedModel, sampling: Sampling, dataset: Dataset) -> None:
        self.model = model.model_copy(deep=True)
        self.design = build_design(self.model, dataset)
        require_feasible(self.design, sampling)
        super().__init__(sampling, dataset, default_warmup(self.design, sampling))
        found = {trait.name: trait.categories for trait in self.design.layout.traits}
        for trait in self.model.traits:
            if isinstance(trait, OrdinalTrait | BinaryTrait):
                trait.categories = found.get(trait.name, trait.categories)
        built = {effect.name: effect for effect in self.design.layout.effects if not effect.spline}
        for spec in (spec for spec in self.model.random if spec.name in built):
            spec.curve, spec.drift = built[spec.name].curve, built[spec.name].drift

    @cached_property
    def warnings(self) -> list[Notice]:
        doubts = *pitfalls(self.design), *genomic_pitfalls(self.model, self.dataset)
        return list(dict.fromkeys([*self.dataset.warnings, *self.design.warnings, *doubts]))

    @cached_property
    def engine(self) -> MixedEngine:
        return MixedEngine(self.design, self.sampling)

    def first_schedule(self) -> Schedule:
        return Schedule.first(self.sampling, mixes_quickly(self.design, self.sampling))

    def posterior(self, joint: JointDraws) -> Posterior:
        levels = [effect.structure.levels() for effect in self.design.effects]
        references = {i: own for i, effect in enumerate(self.design.effects) if (own := effect.structure.reference())}
        return Posterior(self.design.layout, levels, joint, self.sampling.seed, references)

    def tabulated(self, joint: JointDraws, means: Floats, variances: Floats, reliabilities: Floats) -> Findings:
        """What a full run and a mode both have, but for the draws of the parameters."""
        design, dataset, posterior = self.design, self.dataset, self.posterior(joint)
        moments = Moments.gather(design, self.engine.kept, posterior, means, variances, reliabilities)
        found = Findings({}, effect_tables(design, posterior, moments), posterior=posterior, dataset=lambda: dataset)
        if any(table.curve or table.drifting for table in posterior.tables):
            found.tables |= {MOMENTS: moments.frame(), RECORDS: placed_records(design, posterior, moments)}
        if shapes := profiles(posterior, moments):
            found.reports[PROFILES] = {"items": [one.model_dump() for one in shapes]}
        return found

    def findings(self, chains: list[Chain], trace: Floats, read_joint: Callable[[], JointDraws]) -> Findings:
        reliabilities = self.engine.reliability.estimates(pooled_tallies(chains))
        self.engine.free_memory()
        design, joint, (means, variances) = self.design, read_joint(), pooled_moments(chains)
        found = self.tabulated(joint, means, variances, reliabilities)
        found.draws, found.design = parameters(design.layout, trace), lambda: design
        found.warnings = prior_dominated(design, trace)
        if design.layout.scale.is_sampled:
            found.tables["outliers"] = outliers(design, means)
        for index, effect in enumerate(design.layout.effects):
            if not effect.distribution.is_normal:
                report, found.tables[f"clusters/{effect.name}"] = describe_clusters(design, index, joint, trace)
                found.reports[f"clusters/{effect.name}"] = report.model_dump(mode="json")
                found.warnings += base_notices(design, index, report, trace)
        return found

    def judge(self, summary: Summary, chains: list[Chain], trace: Floats, found: Findings) -> None:
        states, means = [chain.state for chain in chains], {one.name: one.mean for one in summary.parameters}
        joint = found.posterior.joint if found.posterior else None
        summary.adequate, summary.adequacy = check(self.design, states, means, self.sampling.seed, joint)
        # An inflated scale is told even if the chains have not converged, since it may be why.
        summary.warnings += inflated_scales(self.design, trace)
        summary.warnings += summary.adequacy.warnings()
        for name in (name for finding in summary.findings for name in finding.parameters):
            summary[name].identified = False
