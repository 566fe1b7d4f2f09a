"""Which location effects are drawn together, and how.

Drawing effects from one Cholesky factor mixes best, and lets their variances move with the effects
integrated out. The plan buys as much of that as is worth its cost, judged by the predicted fill-in
and never by a clock, so that a seed always gives the same draws. Costs are in multiply-adds.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from scipy import sparse

from sampler.base.arrays import Ints, Sparse
from sampler.gibbs.between_events import BetweenEvents
from sampler.kernels.ordering import Ordering, order_within
from sampler.model.design import Design
from sampler.model.effects import indicator
from sampler.model.structures.drift import Wandering

MOST_RECORDS_FOR_EVENT_MEANS = 50_000
LARGEST_FACTOR_COST = 1.5e8
MOST_SWEEPS_FOR_A_FACTOR = 25.0  # past this it is quicker to leave the hubs out of it
FACTORS_PER_SWEEP = 3.5  # one for the present variances, and one for each try at new ones


@dataclass(frozen=True)
class Block:
    """Random effects that are drawn together, with the intercepts and perhaps all other coefficients.

    A rank trait has no intercept, but its liabilities may be shifted freely within each event. So the
    block also draws a shift of all liabilities, or one for each event, and takes it off them afterwards.
    """

    effects: tuple[int, ...]
    all_fixed: bool = True
    event_shifts: bool = False
    solver: Literal["cholesky", "single", "iterative"] = "single"
    ordering: Ordering | None = None
    hubs: Ints | None = None  # unknowns that are left out of the factor, and are drawn by another block
    covered: Ints | None = None  # slots that a block with hubs has just drawn, and that need no draw of their own
    contrasts: tuple[Sparse, ...] = ()  # further shifts, each a column over the events
    links: Sparse | None = None  # its pattern, if the plan has worked it out

    @property
    def cost(self) -> float:
        return self.ordering.cost if self.ordering else np.inf

    def width(self, design: Design) -> int:
        """Of its largest covariance matrix that is estimated."""
        layouts = [design.effects[index].layout for index in self.effects]
        return max((layout.width for layout in layouts if layout.estimated), default=1)

    def slots(self, design: Design) -> Ints:
        spans = [design.effects[index].layout.span for index in self.effects]
        intercepts = np.array([term.slots[0] for term in design.layout.fixed if term.kind == "intercept"], np.int64)
        fixed = design.fixed_slots if self.all_fixed else intercepts
        return np.concatenate([*(np.arange(span.start, span.stop) for span in spans), fixed])

    def is_whole_model(self, design: Design) -> bool:
        """Whether one factor holds every location."""
        return bool(self.ordering) and self.hubs is None and len(self.slots(design)) == design.layout.n_locations

    def factored_slots(self, design: Design) -> Ints:
        slots = self.slots(design)
        return slots if self.hubs is None else np.delete(slots, self.hubs[self.hubs < len(slots)])

    def shifts(self, design: Design) -> Sparse:
        """The events of all rank traits × shifts."""
        sizes = np.diff(design.event_starts)
        shifts = np.arange(sizes.sum()) if self.event_shifts else np.repeat(np.cumsum(sizes > 0) - 1, sizes)
        return sparse.hstack([indicator(shifts, shifts.max(initial=-1) + 1), *self.contrasts], "csr")

    def incidence(self, design: Design) -> Sparse:
        return sparse.hstack([design.incidence[:, self.slots(design)], design.events @ self.shifts(design)], "csr")

    def pattern(self, design: Design) -> Sparse:
        """Where the block's mixed model equations can be other than zero."""
        if self.links is not None:
            return self.links
        incidence, (n_traits, n_records) = self.incidence(design).astype(bool), design.shape
        by_record: Sparse = sum(incidence[trait * n_records : (trait + 1) * n_records] for trait in range(n_traits))
        size, prior = incidence.shape[1], design.prior_rows[:, self.slots(design)].astype(bool)
        prior.resize(prior.shape[0], size)
        effects = [design.effects[index] for index in self.effects]
        related = [
            sparse.kron(e.structure.precision.astype(bool), np.ones((e.layout.width,) * 2, bool), "csr")
            for e in effects
        ]
        rest = sparse.eye_array(size - sum(part.shape[0] for part in related), dtype=bool)
        of_records = design.eigenbases(self.effects).pattern(by_record.T @ by_record)
        return (of_records + prior.T @ prior + sparse.block_diag([*related, rest])).tocsr()


def sweep_cost(design: Design) -> float:
    """The cost of an iteration without any factorisation, Python's overhead included."""
    drawn = sum(int(response.observed.sum()) for response in design.responses if response.layout.type != "gaussian")
    turned = sum(basis.size**2 for effect in design.effects for basis in effect.structure.eigenbases.values())
    corrected = sum(own.unknowns.size * len(own.unknowns) for own in design.corrected(range(len(design.effects))))
    return 30.0 * drawn + 4.0 * design.incidence.nnz + 2.0 * turned + 0.6 * corrected + 200_000.0


def plan_blocks(design: Design, choice: Literal["auto", "single", "joint"]) -> list[Block]:
    everything = Block(tuple(i for i, effect in enumerate(design.effects) if effect.layout.distribution.is_normal))
    if not everything.effects and not len(design.fixed_slots):
        return []
    if choice == "single":
        return [everything]
    sweep = sweep_cost(design)
    if choice == "joint":
        return [_factored(design, everything, 100 * sweep) or replace(everything, solver="iterative")]

    factored: list[Block] = []
    partial: list[Block] = []
    unfactored: list[int] = []
    for family in _families(design):
        gain, block = _gain_from_collapsing(design, family), Block(family, all_fixed=False)
        block = replace(block, links=block.pattern(design))
        # Correlations near 1 hold back every move that is given the levels, so several traits gain far more.
        if alone := _factored(design, block, sweep * min(gain, MOST_SWEEPS_FOR_A_FACTOR) * block.width(design) ** 2):
            _merge(design, factored, alone, sweep)
            continue
        unfactored += family
        # A drift's nodes crawl when drawn one at a time, and without the relatives they hardly fill in.
        unrelated = tuple(index for index in family if not design.effects[index].layout.is_related)
        if any(index in design.layout.time_scales for index in unrelated):
            factored += filter(None, [_factored(design, Block(unrelated, all_fixed=False), 100.0 * sweep)])
        if not design.eigenbases(family) and (partly := _without_hubs(design, block, sweep * min(gain / 4.0, 2.0))):
            partial.append(partly)
    blocks = [*(_enlarged(design, block, sweep) for block in factored), *partial]
    if unfactored:
        overlapping = [i for i in everything.effects if any(_overlap(design, i, j) > 0.5 for j in unfactored)]
        covered = [one.factored_slots(design) for one in partial]
        blocks.append(
            Block(tuple(sorted({*unfactored, *overlapping})), covered=np.concatenate(covered) if partial else None)
        )
    elif not any(block.all_fixed for block in blocks):
        blocks.append(_factored(design, Block(()), 10 * sweep) or Block(()))
    return blocks


def with_event_contrasts(design: Design, block: Block, all_directions: list[BetweenEvents]) -> Block:
    """Lets the variances move with contrasts between events integrated out. Each is a last, full row of the factor."""
    if block.ordering is None or block.event_shifts:
        return block
    contrasts = []
    for between in all_directions:
        for own in between.contrasts(block.effects):
            first, stop, last = design.event_starts[[between.trait, between.trait + 1, -1]]
            contrasts.append(sparse.csr_array(np.pad(own, (first, last - stop))[:, None]))
    if not contrasts:
        return block
    order = np.append(block.ordering.order, len(block.ordering.order) + np.arange(len(contrasts)))
    links = block.pattern(design)
    border = sparse.csr_array(np.ones((len(contrasts), links.shape[0]), bool))
    links = sparse.block_array([[links, border.T], [border, np.ones((len(contrasts),) * 2, bool)]], format="csr")
    return replace(block, ordering=replace(block.ordering, order=order), contrasts=tuple(contrasts), links=links)


def _factored(design: Design, block: Block, budget: float) -> Block | None:
    if design.corrected(block.effects):
        return None
    links = block.pattern(design)
    ordering = order_within(links, min(budget, LARGEST_FACTOR_COST * min(block.width(design), 4)))
    return replace(block, solver="cholesky", ordering=ordering, links=links) if ordering else None


def _without_hubs(design: Design, block: Block, budget: float) -> Block | None:
    """Fill-in comes from the few with many relatives. Given the sires, a pedigree is a forest of dams.

    The levels that a dense correction links are hubs too.
    """
    pattern = block.pattern(design)
    degrees = np.diff(pattern.indptr)
    for share in (0.04, 0.1, 0.2):
        is_hub = degrees >= np.quantile(degrees, 1.0 - share)
        is_selective = is_hub.mean() < 0.5
        for own in design.corrected(block.effects):
            is_hub[own.unknowns] = True
        rest = np.flatnonzero(~is_hub)
        if is_selective and is_hub.mean() < 0.8 and (ordering := order_within(pattern[rest][:, rest], budget)):
            return replace(block, solver="cholesky", ordering=ordering, hubs=np.flatnonzero(is_hub))
    return None


def _families(design: Design) -> list[tuple[int, ...]]:
    """Effects on the same column, such as genetic and permanent ones: the data see little but their sum."""
    families: dict[tuple[str, ...], tuple[int, ...]] = {}
    for index, effect in enumerate(design.effects):
        if effect.layout.distribution.is_normal:  # a Dirichlet process has an update of its own
            column = tuple(effect.layout.columns)
            families[column] = (*families.get(column, ()), index)
    return list(families.values())


def _gain_from_collapsing(design: Design, family: tuple[int, ...]) -> float:
    """Roughly how many single-site iterations one collapsed one is worth.

    Given the levels, a variance is known from all of them, but the data inform only on those with
    many records. Single-site steps are short by that ratio.
    """
    counts = [design.effects[index].n_records().max(axis=1) for index in family]
    gain = max(len(count) / np.sum((count / (count + 4.0)) ** 2) for count in counts)
    return float(gain * (20.0 if len(family) > 1 else 1.0))


def _by_level(design: Design, index: int) -> Sparse:
    """Records × levels, for each degree of a curve. A drift's prior holds each level's nodes together."""
    effect = design.effects[index]
    incidence = sparse.hstack(
        [effect.incidence(own) for own in effect.layout.positions(effect.layout.traits[0])], "csr"
    )
    return incidence @ effect.structure.membership() if isinstance(effect.structure, Wandering) else incidence


def _overlap(design: Design, one: int, other: int) -> float:
    """The mean squared canonical correlation of two effects: 1 if one is nested in the other, near 0 if crossed.

    Of a spline it is that of the bend which overlaps most, since each bend is far better known than any level.
    """
    first, second = _by_level(design, one), _by_level(design, other)
    table, counts = (first.T @ second).tocoo(), (first.power(2).sum(axis=0), second.power(2).sum(axis=0))
    shared = table.data**2 / np.maximum(counts[0][table.row] * counts[1][table.col], 1e-300)
    for index, levels in ((one, table.row), (other, table.col)):
        if design.effects[index].layout.spline:
            return float(min(np.bincount(levels, shared).max(initial=0.0), 1.0))
    return float(min(shared.sum() / min(np.count_nonzero(count) for count in counts), 1.0))


def _fixed_overlap(design: Design, index: int) -> float:
    """The largest share of any coefficient's column that the effect's levels explain. Intercepts do not count."""
    if design.effects[index].layout.curve:
        return 1.0  # the fixed terms hold the mean curve
    if any(term.kind == "factor" for term in design.layout.fixed):
        return 0.9  # levels are often nested in sums of a factor's columns, which no single column shows
    effect = design.effects[index]
    trait, levels = effect.layout.traits[0], _by_level(design, index)
    slots = [s for t in design.layout.fixed if t.trait == trait and t.kind != "intercept" for s in t.slots if s >= 0]
    columns = design.incidence_of(trait)[:, slots]
    explained = (1.0 / np.maximum(levels.power(2).sum(axis=0), 1e-9)) @ (levels.T @ columns).power(2)
    return float(min(np.max(explained / columns.power(2).sum(axis=0), initial=0.0), 1.0))


def _worth(overlap: float, factor_cost: float, other_cost: float) -> float:
    """The factor cost at which drawing overlapping terms together stops paying for its better mixing."""
    gain = 1.0 / (1.03 - overlap**2) + 0.05
    return gain * factor_cost + (gain - 1.0) * other_cost / FACTORS_PER_SWEEP


def _merge(design: Design, blocks: list[Block], new: Block, sweep: float) -> None:
    """Join the first block that is worth joining, or else stand alone."""
    for position, block in enumerate(blocks):
        overlap = max(_overlap(design, one, other) for one in block.effects for other in new.effects)
        own_passes = (8.0 * design.incidence.nnz / len(design.effects) + 200_000.0) / FACTORS_PER_SWEEP
        joint = Block(tuple(sorted(block.effects + new.effects)), all_fixed=False)
        if merged := _factored(design, joint, _worth(overlap, block.cost + new.cost + own_passes, sweep)):
            blocks[position] = merged
            return
    blocks.append(new)


def _enlarged(design: Design, block: Block, sweep: float) -> Block:
    """With all coefficients, and then a shift for each event, where they are worth it."""
    overlap = max(_fixed_overlap(design, index) for index in block.effects)
    block = _factored(design, replace(block, all_fixed=True, links=None), _worth(overlap, block.cost, sweep)) or block
    has_ranks = any(response.events is not None for response in design.responses)
    if has_ranks and len(design.records) <= MOST_RECORDS_FOR_EVENT_MEANS:
        block = (
            _factored(design, replace(block, event_shifts=True, links=None), _worth(0.5, block.cost, sweep)) or block
        )
    return block
