"""The sweep: which updates a design needs, in what order, and what is recorded after them."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property

import numpy as np
from numpy.random import Generator

from sampler.base.arrays import Floats
from sampler.gibbs.between_events import BetweenEvents
from sampler.gibbs.earlier import changed_since_first_release
from sampler.gibbs.plan import Block, plan_blocks, with_event_contrasts
from sampler.gibbs.reliability import Reliability
from sampler.gibbs.state import State, Update
from sampler.gibbs.updates.binary_scales import BinaryScales
from sampler.gibbs.updates.categories import THRESHOLD_UPDATES, CategoryLiabilities
from sampler.gibbs.updates.censored import CensoredMeasurements
from sampler.gibbs.updates.class_scales import ClassScales, class_scales
from sampler.gibbs.updates.collapsed import CollapsedBlock, moving_matrices, takes_surrogate
from sampler.gibbs.updates.covariances import EffectCovariance, Occasionally, ResidualCovariance
from sampler.gibbs.updates.dirichlet import DirichletEffect
from sampler.gibbs.updates.event_translation import EventTranslation
from sampler.gibbs.updates.interweaving import Interweaving
from sampler.gibbs.updates.liabilities import Measurements
from sampler.gibbs.updates.mean_curve import MeanCurve
from sampler.gibbs.updates.mixture import MixtureMoves
from sampler.gibbs.updates.perturbation import PerturbedBlock
from sampler.gibbs.updates.ranks import RankLiabilities
from sampler.gibbs.updates.rescaling import Rescaling
from sampler.gibbs.updates.single_site import SingleSiteBlock
from sampler.gibbs.updates.student_t import StudentWeights
from sampler.gibbs.updates.time_scales import TimeScaleSteps
from sampler.kernels.rows import Rows
from sampler.model.design import Design
from sampler.model.distributions.dirichlet import Dirichlet
from sampler.model.kept import KeptValues
from sampler.model.layout import Layout, Owner
from sampler.model.parameters import parameters
from sampler.model.scales.student_t import StudentT
from sampler.model.spec.mixed import ON_MARKERS, RESIDUAL
from sampler.model.spec.sampling import Sampling

# Joint draws to keep: as many as fit the bytes, within these counts.
JOINT_BYTES, LEAST_JOINT, MOST_JOINT = 48 * 2**20, 128, 8000
GENOMIC_BYTES, GENOMIC_JOINT = 400 * 2**20, 2000  # the reliabilities of later candidates rest on these draws
DISTRIBUTION_UPDATES: dict[type, Callable[[Design, int], Update]] = {Dirichlet: DirichletEffect}
SCALE_UPDATES: dict[type, Callable[[Design, int, bool], Update]] = {StudentT: StudentWeights}
MOVES_OF_VARIANCES = (
    EffectCovariance,
    ResidualCovariance,
    Occasionally,
    Interweaving,
    TimeScaleSteps,
    Rescaling,
    ClassScales,
    BinaryScales,
)
LARGE = 50_000  # effects, past which a block may have hubs
RECORDS_THAT_PIN = 8  # for each level
WATCHED_LEVELS = 4  # of each effect, to judge convergence by when all variances are known


def most_joint(layout: Layout) -> int:
    fitting = JOINT_BYTES // (4 * layout.n_joint)
    if any(effect.relationship in ON_MARKERS for effect in layout.effects):
        fitting = max(fitting, min(GENOMIC_BYTES // (4 * layout.n_joint), GENOMIC_JOINT))
    return min(max(fitting, LEAST_JOINT), MOST_JOINT)


def _has_slow_moves(design: Design, sampling: Sampling) -> bool:
    effects = design.layout.effects
    return (
        (design.layout.estimates_df and not (design.residual.n_free == design.residual.patterns.size == 1))
        or any(not one.distribution.is_normal and not MixtureMoves.suits(design, i) for i, one in enumerate(effects))
        or sampling.location_update == "single"
        or sampling.threshold_update != "auto"
    )


def _settles_late(design: Design) -> bool:
    return design.layout.n_locations > LARGE or any(not one.distribution.is_normal for one in design.layout.effects)


def mixes_quickly(design: Design, sampling: Sampling) -> bool:
    """Whether successive draws are likely to be nearly independent."""
    return _is_normal(design) and not _has_slow_moves(design, sampling) and not _settles_late(design)


def default_warmup(design: Design, sampling: Sampling) -> int:
    """Long enough to learn a proposal for the free variances, and longer where the moves are slow."""
    more = 500 if _has_slow_moves(design, sampling) else 100 * _settles_late(design)
    n_free = sum(covariance.n_free for covariance in design.covariances.values())
    if more or all(effect.layout.width == 1 for effect in design.effects):
        return min(150 + 20 * n_free, 1000) + more
    # A surrogate learns from gradients, and so from far fewer iterations.
    quick = _on_surrogates(design, plan_blocks(design, sampling.location_update))
    if _is_normal(design) and all(i in quick for i, effect in enumerate(design.effects) if effect.layout.estimated):
        return 90 + n_free * min(len(design.residual.patterns), 3)
    return min(150 + 20 * n_free - 15 * sum(design.covariances[index].n_free for index in quick), 1000)


class MixedEngine:
    def __init__(self, design: Design, sampling: Sampling) -> None:
        self.design, self.layout = design, design.layout
        self._sampling = sampling
        self.kept = KeptValues(design)
        self.most_joint = most_joint(self.layout)
        self._watched = _watched_levels(design)
        self._traced = np.concatenate([self.layout.summarised_slots, np.array(list(self._watched.values()), np.int64)])

    @cached_property
    def updates(self) -> list[Update]:
        blocks = plan_blocks(self.design, self._sampling.location_update)
        all_directions = _between_events(self.design, blocks)
        blocks = [with_event_contrasts(self.design, block, all_directions) for block in blocks]
        return _updates(self.design, blocks, all_directions, self._sampling)

    @cached_property
    def reliability(self) -> Reliability:
        blocks = [update for update in self.updates if isinstance(update, CollapsedBlock)]
        return Reliability(self.design, self.kept, blocks, _is_normal(self.design))

    @cached_property
    def _sums(self) -> Rows:
        return Rows(self.kept.sums)

    def free_memory(self) -> None:
        """The updates hold half of a large fit's memory. They are built again if a chain should go on."""
        for name in ("updates", "reliability"):
            vars(self).pop(name, None)

    def start(self, rng: Generator) -> State:
        """Each chain starts from its own variances, spread over more than the posterior is likely to be."""
        state = State(self.design)
        for owner, prior in self.design.covariances.items():
            state.covariances[owner][:] = prior.start(0.2 if owner in self.design.residual.spans else 0.03, 1.0, rng)
        for update in self.updates:
            update.start(state, rng)
        return state

    def sweep(self, state: State, rng: Generator, warmup_step: int) -> None:
        for update in self.updates:
            update(state, rng, warmup_step)

    def sweep_effects(self, state: State, rng: Generator) -> None:
        """A part of the sweep that holds the variances, and so needs no new factor."""
        for update in self.updates:
            if isinstance(update, CollapsedBlock):
                update(state, rng, 0, holds_variances=True)
            elif not isinstance(update, MOVES_OF_VARIANCES):
                update(state, rng, 0)

    def tallies(self, state: State) -> dict[str, Floats]:
        return self.reliability.blank(state)

    def observe(self, state: State, tallies: dict[str, Floats], number: int) -> None:
        self.reliability.observe(state, tallies, number)

    def can_continue(self, revision: int) -> bool:
        return revision > 0 or not changed_since_first_release(self.design)

    def trace(self, state: State) -> Floats:
        """What is kept of every draw."""
        return np.concatenate([state.dispersion, state.locations[self._traced]])

    def averaged(self, state: State) -> Floats:
        """What has its mean and SD taken over all iterations: locations, their sums, and Student-t weights."""
        weights = [(state.root_weights / self.design.root_weights).ravel() ** 2] if self.layout.scale.is_sampled else []
        return np.concatenate([state.locations, self._sums @ state.locations, *weights])

    def joint(self, state: State) -> tuple[Floats, Floats]:
        """What is kept of a bounded number of draws, for predictions."""
        parts: list[np.ndarray] = [state.locations]
        for index, labels in state.labels.items():
            parts += [labels, self.design.terms(index, state.locations, state.covariances)[state.pools[index]].ravel()]
        return np.concatenate(parts, dtype=np.float32, casting="unsafe"), state.dispersion.copy()

    def monitored(self, trace: Floats) -> dict[str, Floats]:
        """The quantities that must converge, from traces shaped chains × draws × columns."""
        first = trace.shape[-1] - len(self._watched)
        return parameters(self.layout, trace) | {name: trace[..., i] for i, name in enumerate(self._watched, first)}


def _between_events(design: Design, blocks: list[Block]) -> list[BetweenEvents]:
    """Of each rank trait with normal effects, unless one block draws them all together with every event's mean."""
    if any(block.event_shifts and len(block.effects) == len(design.effects) for block in blocks):
        return []
    traits = {trait for block in blocks for index in block.effects for trait in design.layout.effects[index].traits}
    return [BetweenEvents(design, trait) for trait in sorted(traits) if design.layout.traits[trait].type == "rank"]


def _updates(
    design: Design, blocks: list[Block], all_directions: list[BetweenEvents], sampling: Sampling
) -> list[Update]:
    traits = range(len(design.responses))
    estimated = [index for index, effect in enumerate(design.effects) if effect.layout.estimated]
    collapsed = {index for block in blocks if block.ordering and block.hubs is None for index in block.effects}
    but_for_hubs = {index for block in blocks if block.hubs is not None for index in block.effects}
    updates = [_location_update(design, block, number, sampling.warmup or 0) for number, block in enumerate(blocks)]
    for index, effect in enumerate(design.layout.effects):
        if not effect.distribution.is_normal:
            updates.append(DISTRIBUTION_UPDATES[type(effect.distribution)](design, index))
    draws: dict[Owner, Update] = {index: EffectCovariance(design, index) for index in estimated}
    draws |= {RESIDUAL: ResidualCovariance(design)} if design.residual.n_free else {}
    # Whatever changes a collapsed block's variances from outside costs it a new factor.
    stepped = [own for one in blocks if one.ordering and one.hubs is None for own in moving_matrices(design, one)]
    on_surrogates = _on_surrogates(design, blocks)
    spared = [own for own in dict.fromkeys(stepped) if _is_normal(design) or own not in on_surrogates]
    seldom = [draws.pop(own) for own in spared if own in draws and (own != RESIDUAL or _is_normal(design))]
    rescalings = {trait: Rescaling(design, trait) for trait in traits if design.layout.traits[trait].is_liability}
    seldom += [rescalings.pop(trait) for trait in list(rescalings) if _scale_is_pinned(design, trait, collapsed)]
    seldom += [Interweaving(design, index) for index in estimated if index in but_for_hubs]
    updates += [Occasionally(seldom)] if seldom else []
    updates += [draw for index, draw in draws.items() if index != RESIDUAL]
    updates += [Interweaving(design, index) for index in estimated if index not in collapsed | but_for_hubs]
    updates += _time_scale_updates(design, blocks)
    updates += [draws[RESIDUAL]] if RESIDUAL in draws else []
    updates += scale_updates(design, True)
    updates += [BinaryScales(design)] if BinaryScales.suits(design) else []
    updates += [trait_update(design, trait, sampling.threshold_update) for trait in traits]
    updates += [update for trait in traits for update in class_scales(design, trait)]
    updates += _mean_curves(design, blocks)
    updates += [EventTranslation(design, between) for between in all_directions]
    return [*updates, *rescalings.values()]


def _scale_is_pinned(design: Design, trait: int, collapsed: set[int]) -> bool:
    """Whether rescaling adds little. Its step is about 1/√records, and a collapsed variance's 1/√levels."""
    if design.layout.traits[trait].type != "rank" or len(design.responses) > 1 or len(collapsed) < len(design.effects):
        return False
    n_levels = max((int(effect.n_records().any(axis=1).sum()) for effect in design.effects), default=0)
    return 0 < RECORDS_THAT_PIN * n_levels < len(design.records) and all(one.estimated for one in design.layout.effects)


def _time_scale_updates(design: Design, blocks: list[Block]) -> list[Update]:
    """A collapsed block needs them seldom: only near a variance of zero does its ridge bend from the proposal."""
    left = [index for index, owner in design.layout.time_scales.items() if design.covariances[owner].n_free]
    updates: list[Update] = []
    for block in (block for block in blocks if block.ordering and block.hubs is None):
        if own := [index for index in left if index in block.effects]:
            seldom: list[Update] = [
                Interweaving(design, i) for i in block.effects if design.effects[i].layout.estimated
            ]
            updates.append(Occasionally(seldom + [TimeScaleSteps(design, index) for index in own]))
            left = [index for index in left if index not in own]
    return updates + [TimeScaleSteps(design, index) for index in left]


def _mean_curves(design: Design, blocks: list[Block]) -> list[Update]:
    """Unless a factor draws the curves with all that they trade against. Groups, clusters and matrices cannot shift."""
    splines, has_ranks = {i for i, one in enumerate(design.layout.effects) if one.spline}, design.event_starts[-1] > 0
    whole = [
        one for one in blocks if one.ordering and one.hubs is None and one.all_fixed and splines <= set(one.effects)
    ]
    covered = {index for one in whole if one.event_shifts or not has_ranks for index in one.effects}
    return [
        MeanCurve(design, index, component)
        for index, effect in enumerate(design.effects)
        if effect.layout.curve and index not in covered and effect.layout.distribution.is_normal
        if not effect.layout.groups and not effect.structure.eigenbases
        for component in range(effect.layout.width)
    ]


def _on_surrogates(design: Design, blocks: list[Block]) -> list[Owner]:
    moving = {owner for block in blocks if takes_surrogate(design, block) for owner in moving_matrices(design, block)}
    return [owner for owner in (RESIDUAL, *range(len(design.effects))) if owner in moving]


def _is_normal(design: Design) -> bool:
    """If so, one step on a surrogate goes from anywhere in the posterior to anywhere else."""
    return not design.layout.scale.is_sampled and all(trait.type == "gaussian" for trait in design.layout.traits)


def _location_update(design: Design, block: Block, number: int, warmup: int) -> Update:
    if block.ordering:
        return CollapsedBlock(design, block, block.ordering, f"block/{number}", warmup)
    return PerturbedBlock(design, block) if block.solver == "iterative" else SingleSiteBlock(design, block)


def scale_updates(design: Design, moves_hyperparameters: bool) -> list[Update]:
    if not design.layout.scale.is_sampled:
        return []
    update = SCALE_UPDATES[type(design.layout.scale)]
    return [update(design, trait, moves_hyperparameters) for trait in range(len(design.responses))]


def trait_update(design: Design, trait: int, threshold_update: str | None) -> Update:
    """With no `threshold_update`, only the liabilities move."""
    layout = design.layout.traits[trait]
    if layout.type == "rank":
        return RankLiabilities(design, trait)
    if threshold_update and design.responses[trait].has_censored_records:
        return CensoredMeasurements(design, trait)
    if not layout.is_liability:
        return Measurements(design, trait)
    if threshold_update and layout.n_thresholds > 1:
        return THRESHOLD_UPDATES[threshold_update](design, trait)
    return CategoryLiabilities(design, trait)


def _watched_levels(design: Design) -> dict[str, int]:
    if any(effect.estimated and not effect.spline for effect in design.layout.effects):
        return {}
    watched = {}
    for effect in design.effects:
        names, trait = effect.structure.names, design.layout.traits[effect.layout.traits[0]].name
        busiest = np.argsort(-effect.n_records()[: len(names), 0], kind="stable")[:WATCHED_LEVELS]
        for level, slot in zip(names.gather(busiest), effect.layout.slots(busiest, 0), strict=True):
            watched[f"{effect.layout.name}[{level},{trait}]"] = int(slot)
    return watched
