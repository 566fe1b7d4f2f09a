"""What a fit would use, leave out and cost, without running it."""

from __future__ import annotations

import math

import numpy as np
from pydantic import BaseModel, Field

from sampler.base.errors import InputError, Notice, counted
from sampler.base.memory import gigabytes
from sampler.fitting.analysis import Analysis
from sampler.fitting.dense_costs import set_up
from sampler.fitting.mixed_analysis import MixedAnalysis
from sampler.fitting.ranked_set_analysis import RankedSetAnalysis
from sampler.gibbs.engine import most_joint
from sampler.gibbs.plan import FACTORS_PER_SWEEP, plan_blocks, sweep_cost
from sampler.model.in_words import model_in_words
from sampler.model.spec.any_model import Model
from sampler.model.spec.sampling import Sampling

# Measured on one core of an AMD EPYC. Other machines and other data differ by a factor of a few.
SECONDS_PER_MULTIPLY_ADD, SECONDS_PER_UPDATE = 0.8e-9, 5e-5
ITERATIONS_PER_DRAW = {"cholesky": 3, "hubs": 7, "iterative": 40, "single": 40}
IDLE_MEGABYTES, USUAL_WORKERS = 350, 2
OVERESTIMATE = 1.25  # of memory, in the large fits that were measured
STEPS_TO_THE_MODE, SWEEPS_PER_STEP = 15, 40
DRIFT_SLOWDOWN = 2  # the Newton steps on a time scale take further factors
LEAVES_OUT = (
    "aliased_effects", "constant_term", "constant_trait", "constant_within_events", "event_without_order",
    "missing_records", "stray_rows", "title_rows", "best_is_worst", "zero_counts", "samples_dropped", "markers_dropped",
    "small_chip",
)  # fmt: skip


class UsedTrait(BaseModel):
    name: str
    type: str
    n_records: int
    n_events: int | None
    categories: list[str] | None


class UsedTerm(BaseModel):
    name: str
    kind: str = Field(description="factor, covariate, smooth or random.")
    traits: list[str]
    n_levels: int | None


class Used(BaseModel):
    n_records: int = Field(description="Those with at least one trait.")
    traits: list[UsedTrait]
    terms: list[UsedTerm]


class Estimate(BaseModel):
    """A rough guide. How well the chains mix is known only once they run."""

    memory_mb: int = Field(description="Of each worker process.")
    cpu_seconds: float = Field(description="Of all chains. Divide by the workers for the time that it takes.")
    iterations: int


class Preview(BaseModel):
    used: Used
    left_out: list[Notice]
    warnings: list[Notice]
    estimate: Estimate
    model: Model
    in_words: list[str] = Field(description="A mixed model in sentences.")
    sampling: Sampling


def preview(analysis: Analysis) -> Preview:
    left_out = [notice for notice in analysis.warnings if notice.code in LEAVES_OUT]
    if isinstance(analysis, MixedAnalysis):
        used, estimate = _used(analysis, left_out), _estimate(analysis)
    else:
        assert isinstance(analysis, RankedSetAnalysis)
        model, count, iterations = analysis.design.model, len(analysis.design.values), _iterations(analysis.sampling, 6)
        trait = UsedTrait(name=model.value, type=model.family, n_records=count, n_events=None, categories=None)
        used, seconds = Used(n_records=count, traits=[trait], terms=[]), iterations * (4e-4 + 3e-6 * count)
        estimate = Estimate(
            memory_mb=IDLE_MEGABYTES + count // 100, cpu_seconds=round(seconds, 1), iterations=iterations
        )
    fields = {"warnings": analysis.warnings, "model": analysis.model, "sampling": analysis.sampling}
    words = model_in_words(analysis.model, analysis.design.layout) if isinstance(analysis, MixedAnalysis) else []
    return Preview(used=used, left_out=left_out, estimate=estimate, in_words=words, **fields)


def require_memory(analysis: Analysis, most: int) -> None:
    """Refuse what cannot fit. The factors are left out, since planning them is slow."""
    if (
        isinstance(analysis, MixedAnalysis)
        and (needed := IDLE_MEGABYTES * 2**20 + _held(analysis)) > OVERESTIMATE * most
    ):
        message = (
            f"This job would need about {gigabytes(needed)} in each worker, and there is {gigabytes(most)} "
            "(RANKMERIT_MAX_JOB_MEMORY). Fit fewer traits, effects, records or genotyped individuals, or use a larger "
            "machine."
        )
        raise InputError("out_of_memory", message)


def _held(analysis: MixedAnalysis) -> float:
    """The bytes in a worker, but for the Cholesky factors."""
    design, genotypes = analysis.design, analysis.dataset.genotypes
    held = 150.0 * design.incidence.nnz + 600 * design.layout.n_locations
    held += 16 * int(np.prod(design.shape)) * analysis.sampling.chains
    held += 4 * design.layout.n_joint * most_joint(design.layout)
    held += 4 * analysis.dataset.records.cells.estimated_size() + 2 * (genotypes.codes.nbytes if genotypes else 0)
    return held + sum(set_up(effect.structure).n_bytes for effect in design.effects)


def _iterations(sampling: Sampling, per_effective_draw: int) -> int:
    if sampling.method == "mode":
        return STEPS_TO_THE_MODE
    kept = (
        sampling.chains * sampling.draws * sampling.thin if sampling.draws else sampling.target_ess * per_effective_draw
    )
    return sampling.chains * (sampling.warmup or 0) + kept


def _used(analysis: MixedAnalysis, left_out: list[Notice]) -> Used:
    design, names = analysis.design, [trait.name for trait in analysis.design.layout.traits]
    traits = []
    for response in design.responses:
        about, n_events = response.layout, None if response.events is None else int(response.events.max()) + 1
        counts = {"n_records": int(response.observed.sum()), "n_events": n_events}
        traits.append(UsedTrait(name=about.name, type=about.type, categories=about.categories or None, **counts))
        if response.n_absent:
            message = f"Left out of '{about.name}': {counted(response.n_absent, 'runner')} that did not start."
            left_out.append(Notice(code="absent", message=message))
    terms = [
        UsedTerm(
            name=":".join(filter(None, [term.column, term.within])),
            kind=term.kind,
            traits=[names[term.trait]],
            n_levels=len(term.levels) or None,
        )
        for term in design.layout.fixed
        if term.kind != "intercept"
    ]
    for effect in design.layout.effects:
        kind, size = ("smooth", None) if effect.spline else ("random", effect.n_drifting or effect.n_levels)
        terms.append(UsedTerm(name=effect.name, kind=kind, traits=[names[t] for t in effect.traits], n_levels=size))
    return Used(n_records=len(design.records), traits=traits, terms=terms)


def _estimate(analysis: MixedAnalysis) -> Estimate:
    design, sampling = analysis.design, analysis.sampling
    blocks = plan_blocks(design, sampling.location_update)
    factors = sum(block.cost for block in blocks if block.ordering)
    work = sweep_cost(design) * (1.0 + 0.5 * len(blocks)) + FACTORS_PER_SWEEP * factors
    pace = SECONDS_PER_MULTIPLY_ADD * work + SECONDS_PER_UPDATE * (len(design.effects) + 2 * len(design.responses))
    pace *= SWEEPS_PER_STEP if sampling.method == "mode" else DRIFT_SLOWDOWN if design.layout.time_scales else 1
    solvers = ["hubs"] if any(block.hubs is not None for block in blocks) else [block.solver for block in blocks]
    solvers += ["single" for effect in design.layout.effects if not effect.distribution.is_normal]
    iterations = _iterations(sampling, max(ITERATIONS_PER_DRAW[solver] for solver in solvers))
    held, dense = _held(analysis) + 40 * factors ** (2 / 3), [set_up(effect.structure) for effect in design.effects]
    n_set_ups = 1 if sampling.method == "mode" else min(sampling.chains, USUAL_WORKERS)
    seconds = float(f"{pace * iterations + n_set_ups * sum(cost.seconds for cost in dense):.2g}")
    return Estimate(memory_mb=IDLE_MEGABYTES + math.ceil(held / 2**20), cpu_seconds=seconds, iterations=iterations)
