"""The liabilities of a rank trait, redrawn within each event's order (the model of Gianola and Simianer 2006).

It leaves invariant, for each event,

    p(ℓ | rest) ∝ Π N(ℓᵢ | mᵢ, sᵢ²) · 1(ℓ is in the order of the places).

Updating one liability between its neighbours moves a large field very slowly. So this update, which is new here, makes
Gibbs draws of the gaps between places, each of which raises all above it. With the event's mean integrated out, a gap
is a normal truncated at zero. Runners who tie or are unplaced form a tier: they are in no order among themselves.
"""

from __future__ import annotations

import math

import numpy as np
from numpy.random import Generator
from scipy.special import ndtri

from sampler.base.arrays import Floats, Ints
from sampler.gibbs.state import State
from sampler.gibbs.updates.liabilities import TraitUpdate
from sampler.kernels.batches import BATCH, draw_excesses
from sampler.kernels.jit import inlined, kernel
from sampler.kernels.streams import Stream, normal, stream_of
from sampler.kernels.threads import each, spans
from sampler.kernels.variates import positive_normal, stretch_factor, truncated_normal
from sampler.model.design import Design

# A stretch costs a pass over the whole event, so only tiers of this size and this share of it get one.
LEAST_STRETCHED_TIER, LEAST_STRETCHED_SHARE = 4, 0.02
LEAST_SIDE_BY_SIDE = 6  # events. Fewer are quicker one after the other


def tiers(places: Floats, events: Ints) -> tuple[Ints, Ints, Ints]:
    """The records by event and from last to first; where each tier starts there; and where each event's tiers start."""
    records = np.flatnonzero(events >= 0)
    order = records[np.lexsort((-places[records], events[records]))]
    new_event = np.concatenate([[True], events[order][1:] != events[order][:-1]])
    new_tier = new_event | np.concatenate([[True], places[order][1:] != places[order][:-1]])
    event_starts = np.append(np.flatnonzero(new_event[new_tier]), new_tier.sum())
    return order.astype(np.uint32), np.append(np.flatnonzero(new_tier), len(order)), event_starts


def normal_scores(places: Floats, events: Ints, rng: Generator | None = None) -> Floats:
    """What each place would be worth among equals. `rng` breaks ties at random; else they go by row."""
    order, tier_starts, event_starts = tiers(places, events)
    if rng:
        order = order[np.lexsort((rng.random(len(order)), np.repeat(tier_starts[:-1], np.diff(tier_starts))))]
    bounds, scores = tier_starts[event_starts], np.zeros(len(places))
    sizes = np.diff(bounds)
    scores[order] = ndtri((np.arange(len(order)) - np.repeat(bounds[:-1], sizes) + 0.5) / np.repeat(sizes, sizes))
    return scores


class Orders:
    """All events' orders. A gap must wait for the one below it, so a batch of events is drawn side by side."""

    def __init__(self, order: Ints, tier_starts: Ints, event_starts: Ints) -> None:
        self._tiers, sizes = (order, tier_starts, event_starts), np.diff(tier_starts[event_starts])
        by_size = np.lexsort((-sizes, np.arange(len(sizes)) // BATCH))
        self._parts = [
            by_size[BATCH * start : BATCH * stop] for start, stop in spans(-(-len(sizes) // BATCH), len(order))
        ]

    def redraw(self, liabilities: Floats, means: Floats, precisions: Floats, rng: Generator) -> None:
        parts = [(events, stream_of(rng)) for events in self._parts]
        each(lambda part: _redraw_events(liabilities, means, precisions, *self._tiers, *part), parts)


class RankLiabilities(TraitUpdate):
    def __init__(self, design: Design, trait: int) -> None:
        super().__init__(design, trait)
        assert self.response.events is not None
        self._events, self._orders = self.response.events, Orders(*tiers(self.response.values, self.response.events))

    def start(self, state: State, rng: Generator) -> None:
        state.liabilities[self.trait] = self.spread(state) * normal_scores(self.response.values, self._events, rng)

    def __call__(self, state: State, rng: Generator, warmup_step: int) -> None:
        self._orders.redraw(state.liabilities[self.trait], *self.conditional(state), rng)


@kernel
def _redraw_events(
    liabilities: Floats,
    means: Floats,
    precisions: Floats,
    order: Ints,
    tier_starts: Ints,
    event_starts: Ints,
    events: Ints,
    stream: Stream,
) -> None:
    """In each batch the largest events come first. Its runners are laid out by their rank from last, then by event."""
    for start in range(0, len(events), BATCH):
        batch = events[start : start + BATCH]
        firsts, sizes = np.full(len(batch), 0), np.full(len(batch), 0)
        for column, event in enumerate(batch):
            firsts[column] = tier_starts[event_starts[event]]
            sizes[column] = tier_starts[event_starts[event + 1]] - firsts[column]
        rank_starts, width = np.full(sizes[0] + 1, 0), len(batch)
        for rank in range(sizes[0]):
            while sizes[width - 1] <= rank:
                width -= 1
            rank_starts[rank + 1] = rank_starts[rank] + width

        runners, of_event = np.empty((3, rank_starts[-1])), np.empty((4, sizes[0]))
        weights, residuals, gaps = runners[0], runners[1], runners[2]
        value, mean, weight, gap = of_event[0], of_event[1], of_event[2], of_event[3]
        for column, event in enumerate(batch):
            records, last = order[firsts[column] :], math.inf
            n_tiers = event_starts[event + 1] - event_starts[event]
            if n_tiers < sizes[column]:
                for rank in range(sizes[column]):
                    own = records[rank]
                    value[rank], mean[rank], weight[rank] = liabilities[own], means[own], precisions[own]
                _redraw_within_tiers(
                    value, mean, weight, tier_starts[event_starts[event] :][: n_tiers + 1], gap, stream
                )
                for rank in range(sizes[column]):
                    liabilities[records[rank]] = value[rank]
            for rank in range(sizes[column]):
                own, place = records[rank], np.uint64(rank_starts[rank] + column)
                weights[place], residuals[place] = precisions[own], precisions[own] * (liabilities[own] - means[own])
                gaps[place] = gap[rank] if n_tiers < sizes[column] else liabilities[own] - last
                last = liabilities[own]

        shifts = _redraw_gaps(weights, residuals, gaps, rank_starts, stream)
        for column in range(len(batch)):
            records = order[firsts[column] :]
            for rank in range(sizes[column]):
                liabilities[records[rank]] += gaps[np.uint64(rank_starts[rank] + column)] + shifts[column]


@kernel
def _redraw_gaps(weights: Floats, residuals: Floats, gaps: Floats, rank_starts: Ints, stream: Stream) -> Floats:
    """`residuals` are weighted. Each runner's gap, or −∞ for none, becomes its rise. Returns the events' shifts."""
    n_events = rank_starts[1]
    work, lists = np.zeros((9, n_events)), np.empty((3, n_events), np.uint32)
    # Weights and weighted residuals, of the runners done and of those to come. The latter have been raised
    # by `rise`, which is added to them only when their turn comes.
    total, weight_below, sum_below, sum_above, rise = work[0], work[1], work[2], work[3], work[4]
    lowers, widths, sds, found = work[5], work[6], work[7], work[8]
    widths.fill(math.inf)
    for rank in range(len(rank_starts) - 1):
        weight, residual = weights[rank_starts[rank] : rank_starts[rank + 1]], residuals[rank_starts[rank] :]
        for event in range(len(weight)):
            total[event], sum_above[event] = total[event] + weight[event], sum_above[event] + residual[event]

    for rank in range(len(rank_starts) - 1):
        weight = weights[rank_starts[rank] : rank_starts[rank + 1]]
        residual, gap = residuals[rank_starts[rank] :], gaps[rank_starts[rank] :]
        if len(weight) < LEAST_SIDE_BY_SIDE:
            for event in range(len(weight)):
                sums = total[event], weight_below[event], sum_below[event], sum_above[event], rise[event]
                sum_below[event] = _redraw_rest(weights, residuals, gaps, rank_starts[rank:], event, *sums, stream)
            break
        if rank:
            for event in range(len(weight)):
                sums_so_far = total[event], weight_below[event], sum_below[event], sum_above[event]
                pull, precision = _of_gap(*sums_so_far, weight[event], rise[event] - gap[event])
                sds[event] = sd = 1.0 / math.sqrt(precision)
                lowers[event] = -pull * sd if gap[event] > -math.inf else math.nan
            draw_excesses(lowers[: len(weight)], widths, found, lists, stream)
            for event in range(len(weight)):
                rise[event] += found[event] * sds[event] - gap[event] if gap[event] > -math.inf else 0.0
        for event in range(len(weight)):
            weight_below[event] += weight[event]
            sum_below[event] += residual[event] + weight[event] * rise[event]
        for event in range(len(weight)):
            sum_above[event], gap[event] = sum_above[event] - residual[event], rise[event]
    for event in range(n_events):
        found[event] = normal(stream) / math.sqrt(total[event]) - sum_below[event] / total[event]
    return found


@inlined
def _redraw_rest(
    weights: Floats,
    residuals: Floats,
    gaps: Floats,
    rank_starts: Ints,
    event: int,
    total: float,
    weight_below: float,
    sum_below: float,
    sum_above: float,
    rise: float,
    stream: Stream,
) -> float:
    """The same for one event alone, from these ranks on. Returns the sum of its weighted residuals."""
    for rank in range(len(rank_starts) - 1):
        place = rank_starts[rank] + event
        if place >= rank_starts[rank + 1]:
            break
        if gaps[place] > -math.inf:
            pull, precision = _of_gap(total, weight_below, sum_below, sum_above, weights[place], rise - gaps[place])
            rise += positive_normal(pull, precision, stream) - gaps[place]
        weight_below, sum_above, gaps[place] = weight_below + weights[place], sum_above - residuals[place], rise
        sum_below += residuals[place] + weights[place] * rise
    return sum_below


@inlined
def _of_gap(
    total: float, weight_below: float, sum_below: float, sum_above: float, weight: float, rise_if_closed: float
) -> tuple[float, float]:
    """The pull and the precision of the gap below a runner of this weight."""
    share_below, share_above = weight_below / total, max(total - weight_below, weight) / total
    precision = weight_below * share_above
    return sum_below * share_above - sum_above * share_below - precision * rise_if_closed, precision


@inlined
def _extremes(value: Floats, start: int, stop: int) -> tuple[float, float]:
    least, most = math.inf, -math.inf
    for runner in range(start, stop):
        least, most = min(least, value[runner]), max(most, value[runner])
    return least, most


@kernel
def _redraw_within_tiers(
    value: Floats, mean: Floats, weight: Floats, starts: Ints, gap: Floats, stream: Stream
) -> None:
    """Each tied runner between the neighbouring tiers; then each large tier's width, which that cannot change.

    The `gap` below each tier goes to its first runner. The others have none.
    """
    n_tiers, first, size = len(starts) - 1, starts[0], starts[-1] - starts[0]
    for tier in range(n_tiers):
        start, stop = starts[tier] - first, starts[tier + 1] - first
        if stop - start == 1:
            continue
        lower = _extremes(value, starts[max(tier - 1, 0)] - first, start)[1]
        upper = _extremes(value, stop, starts[min(tier + 2, n_tiers)] - first)[0]
        for runner in range(start, stop):
            value[runner] = truncated_normal(mean[runner], 1.0 / math.sqrt(weight[runner]), lower, upper, stream)
        if stop - start < max(LEAST_STRETCHED_TIER, LEAST_STRETCHED_SHARE * size):
            continue
        # Stretching the tier by 1 + x raises each runner by x times its height above the tier's floor, up to
        # the tier's ceiling. The event's mean is integrated out, and drawn again after.
        floor, ceiling = _extremes(value, start, stop)
        total, height_sum, residual_sum, squares, products = 0.0, 0.0, 0.0, 0.0, 0.0
        for runner in range(size):
            height, residual = min(max(value[runner], floor), ceiling) - floor, value[runner] - mean[runner]
            total += weight[runner]
            height_sum += weight[runner] * height
            residual_sum += weight[runner] * residual
            squares += weight[runner] * height * height
            products += weight[runner] * height * residual
        curvature = squares - height_sum * height_sum / total
        slope = curvature - (products - height_sum * residual_sum / total)
        growth = stretch_factor(stop - start - 2.0, curvature, slope, stream) - 1.0
        shift = normal(stream) / math.sqrt(total) - (residual_sum + growth * height_sum) / total
        for runner in range(size):
            value[runner] += growth * (min(max(value[runner], floor), ceiling) - floor) + shift

    below = math.inf
    for tier in range(n_tiers):
        start, stop = starts[tier] - first, starts[tier + 1] - first
        least, most = _extremes(value, start, stop)
        for runner in range(start, stop):
            gap[runner] = least - below if runner == start else -math.inf
        below = most
