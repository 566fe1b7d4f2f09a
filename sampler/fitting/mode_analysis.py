"""A mixed model at known variances, ready for the search for its mode."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from sampler.base.errors import InputError, Notice, listed
from sampler.data.dataset import Dataset
from sampler.fitting.finished import Fit
from sampler.fitting.mixed_analysis import MixedAnalysis
from sampler.gibbs.chain import Chain, Segment
from sampler.gibbs.likelihood import correlated_traits
from sampler.gibbs.mode import MOST_STEPS, find_mode
from sampler.gibbs.residuals import ExpectedResiduals
from sampler.gibbs.schedule import Schedule
from sampler.kernels.order_gradient import MOST_ORDERED
from sampler.model.parameters import parameters
from sampler.model.spec.mixed import MixedModel
from sampler.model.spec.sampling import Sampling
from sampler.posterior.adequacy.report import Adequacy
from sampler.posterior.joint import STORED, JointDraws
from sampler.posterior.summary import Parameter, Summary

MODE_ONLY = Notice(
    code="mode_only",
    message=(
        "These are the most probable values at the variances given, not posterior means. They have no SDs, intervals "
        "or reliabilities. Predictions from them leave out the uncertainty of every fitted effect and variance, and so "
        "are too confident, most of all for individuals with few records. A full run gives all of that."
    ),
)
UNCHECKED = (
    "The mode has no posterior draws to check a model by. See the check of the full run that gave its variances."
)


class ModeAnalysis(MixedAnalysis):
    def __init__(self, model: MixedModel, sampling: Sampling, dataset: Dataset) -> None:
        super().__init__(model, sampling, dataset)
        design = self.design
        drifts = {owner: design.layout.effects[index].name for index, owner in design.layout.time_scales.items()}
        free = [owner for owner, prior in design.covariances.items() if prior.n_free]
        if unknown := dict.fromkeys(design.layout.components[own][0].owner for own in free if own not in drifts):
            raise _refusal(f'needs known variances for {listed(unknown)}: a prior {{"value": …}}, or `variances_from`')
        if free:
            raise _refusal(
                f"needs a number for the `time_scale` of {listed(map(drifts.get, free))}, or `variances_from`"
            )
        if design.layout.scale.is_sampled or any(not effect.layout.distribution.is_normal for effect in design.effects):
            raise _refusal("takes only normal residuals and effects, since others can have many modes")
        bounded = np.array([trait.type != "gaussian" for trait in design.layout.traits])
        if (bounded & correlated_traits(design)).any():
            raise _refusal("allows residual correlations only among Gaussian traits")
        if not all(ExpectedResiduals(design, trait).is_affordable for trait in range(design.shape[0])):
            raise _refusal(f"takes events of up to {MOST_ORDERED} different places")

    def finish(self, schedule: Schedule, sampling: Sampling, chains: list[Chain], segments: Iterable[Segment]) -> Fit:
        design, (state, n_steps) = self.design, find_mode(self.design)
        joint = JointDraws.in_memory(state.locations.astype(STORED)[:, None], state.dispersion[None, None])
        means = np.append(state.locations, self.engine.kept.sums @ state.locations)
        found = self.tabulated(joint, means, *np.full((2, len(means)), np.nan))
        trace = np.append(state.dispersion, state.locations[design.layout.summarised_slots])[None, None]
        found.draws, warnings = parameters(design.layout, trace), [MODE_ONLY, *self.warnings]
        if n_steps == MOST_STEPS:
            message = (
                f"The search for the mode had not settled after {MOST_STEPS} steps. Some coefficient may be infinite."
            )
            warnings.insert(0, Notice(code="not_converged", message=message))
        rows = [Parameter(name=name, mean=value.item()) for name, value in found.draws.items()]
        summary = Summary(
            converged=n_steps < MOST_STEPS, cpu_seconds=0, iterations=n_steps, parameters=rows, warnings=warnings
        )
        summary.adequacy = Adequacy(notes=[UNCHECKED])
        return Fit(self.model, sampling, summary, found)


def _refusal(complaint: str) -> InputError:
    return InputError("no_mode", f'"method": "mode" {complaint}.', "sampling.method")
