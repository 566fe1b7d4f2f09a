"""Which updates a design needs, in what order, and how long they take to warm up."""

from __future__ import annotations

from collections.abc import Callable

from sampler.gibbs.between_events import BetweenEvents
from sampler.gibbs.plan import Block, plan_blocks, with_event_contrasts
from sampler.gibbs.state import Update
from sampler.gibbs.updates.binary_scales import BinaryScales, stretched_effects
from sampler.gibbs.updates.categories import THRESHOLD_UPDATES, Categories, CategoryLiabilities
from sampler.gibbs.updates.censored import CensoredMeasurements
from sampler.gibbs.updates.class_scales import ClassScales, class_scales
from sampler.gibbs.updates.collapsed import CollapsedBlock, moving_matrices, n_scaled, takes_surrogate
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
from sampler.model.design import Design
from sampler.model.distributions.dirichlet import Dirichlet
from sampler.model.layout import Owner
from sampler.model.scales.student_t import StudentT
from sampler.model.spec.mixed import RESIDUAL
from sampler.model.spec.sampling import Sampling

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


def _between_events(design: Design, blocks: list[Block]) -> list[BetweenEvents]:
    """Of each rank trait with normal effects, unless one block draws them all together with every event's mean."""
    if any(block.event_shifts and len(block.effects) == len(design.effects) for block in blocks):
        return []
    traits = {trait for block in blocks for index in block.effects for trait in design.layout.effects[index].traits}
    return [BetweenEvents(design, trait) for trait in sorted(traits) if design.layout.traits[trait].type == "rank"]


def updates_of(design: Design, blocks: list[Block], sampling: Sampling) -> list[Update]:
    all_directions = _between_events(design, blocks)
    blocks = [with_event_contrasts(design, block, all_directions) for block in blocks]
    traits, is_liability = range(len(design.responses)), [trait.is_liability for trait in design.layout.traits]
    updates = [_location_update(design, block, number, sampling.warmup or 0) for number, block in enumerate(blocks)]
    for index, effect in enumerate(design.layout.effects):
        if not effect.distribution.is_normal:
            updates.append(DISTRIBUTION_UPDATES[type(effect.distribution)](design, index))
    is_scaled = any(n_scaled(design, block) for block in blocks)
    rescalings: list[Update] = [Rescaling(design, trait) for trait in traits if is_liability[trait] and not is_scaled]
    is_pinned = _scale_is_pinned(design, blocks)
    updates += _variance_updates(design, blocks, rescalings if is_pinned else [])
    updates += scale_updates(design, moves_hyperparameters=True)
    updates += [BinaryScales(design)] if stretched_effects(design) else []
    updates += [trait_update(design, trait, sampling.threshold_update) for trait in traits]
    updates += [update for trait in traits for update in class_scales(design, trait)]
    updates += _mean_curves(design, blocks)
    updates += [EventTranslation(design, between) for between in all_directions]
    return updates if is_pinned else updates + rescalings


def _variance_updates(design: Design, blocks: list[Block], also_seldom: list[Update]) -> list[Update]:
    """Those given the effects. Where a collapsed block moves the same variances, they would cost it a new factor."""
    estimated = [index for index, effect in enumerate(design.effects) if effect.layout.estimated]
    factored = {index for block in blocks if block.ordering for index in block.effects}
    but_for_hubs = {index for block in blocks if block.hubs is not None for index in block.effects}
    draws: dict[Owner, Update] = {index: EffectCovariance(design, index) for index in estimated}
    draws |= {RESIDUAL: ResidualCovariance(design)} if design.residual.n_free else {}

    spared = [own for one in _whole(blocks) for own in moving_matrices(design, one)]
    on_surrogates = _on_surrogates(design, blocks)
    if not design.is_normal:  # the factor is then renewed anyway, and these free a proposal that lags the liabilities
        spared = [own for own in spared if own not in (RESIDUAL, *on_surrogates) and design.covariances[own].width == 1]
    for index in set(spared) & set(stretched_effects(design)):  # that move is safety net enough
        del draws[index]
    seldom = [draws.pop(own) for own in dict.fromkeys(spared) if own in draws] + also_seldom
    seldom += [Interweaving(design, index) for index in estimated if index in but_for_hubs]
    # A proposal that is learnt from a chain's draws keeps it stuck. A surrogate finds its way by gradients.
    may_stick = not spared or not set(spared) <= set(on_surrogates)
    updates: list[Update] = [Occasionally(seldom, always_in_warmup=may_stick)] if seldom else []
    updates += [draw for index, draw in draws.items() if index != RESIDUAL]
    updates += [Interweaving(design, index) for index in estimated if index not in factored]
    updates += _time_scale_updates(design, blocks)
    return updates + ([draws[RESIDUAL]] if RESIDUAL in draws else [])


def _whole(blocks: list[Block]) -> list[Block]:
    """Those that one factor holds, with no hubs."""
    return [block for block in blocks if block.ordering and block.hubs is None]


def _scale_is_pinned(design: Design, blocks: list[Block]) -> bool:
    """Whether rescaling adds little. Its step is about 1/√records, and a collapsed variance's 1/√levels."""
    collapsed = {index for block in _whole(blocks) for index in block.effects}
    if [trait.type for trait in design.layout.traits] != ["rank"] or len(collapsed) < len(design.effects):
        return False
    n_levels = max((int(effect.n_records().any(axis=1).sum()) for effect in design.effects), default=0)
    return 0 < RECORDS_THAT_PIN * n_levels < len(design.records) and all(one.estimated for one in design.layout.effects)


def _time_scale_updates(design: Design, blocks: list[Block]) -> list[Update]:
    """A collapsed block needs them seldom: only near a variance of zero does its ridge bend from the proposal."""
    left = [index for index, owner in design.layout.time_scales.items() if design.covariances[owner].n_free]
    updates: list[Update] = []
    for block in _whole(blocks):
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
    whole = [one for one in _whole(blocks) if one.all_fixed and splines <= set(one.effects)]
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
    return (Categories if threshold_update else CategoryLiabilities)(design, trait)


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
    return design.is_normal and not _has_slow_moves(design, sampling) and not _settles_late(design)


def default_warmup(design: Design, sampling: Sampling) -> int:
    """Long enough to learn a proposal for the free variances, and longer where the moves are slow."""
    more = 500 if _has_slow_moves(design, sampling) else 100 * _settles_late(design)
    n_free = sum(covariance.n_free for covariance in design.covariances.values())
    if more or all(effect.layout.width == 1 for effect in design.effects):
        return min(150 + 20 * n_free, 1000) + more
    # A surrogate learns from gradients, and so from far fewer iterations.
    quick = _on_surrogates(design, plan_blocks(design, sampling.location_update))
    if design.is_normal and all(i in quick for i, effect in enumerate(design.effects) if effect.layout.estimated):
        return 60 + n_free * min(len(design.residual.patterns), 3)
    return min(150 + 20 * n_free - 15 * sum(design.covariances[index].n_free for index in quick), 1000)
