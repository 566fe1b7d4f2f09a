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
from sampler.kernels.jit import inlined, kernel
from sampler.kernels.streams import Stream, normal, stream_of
from sampler.kernels.variates import positive_normal, stretch_factor, truncated_normal
from sampler.model.design import Design

# A stretch costs a pass over the whole event, so only tiers of this size and this share of it get one.
LEAST_STRETCHED_TIER, LEAST_STRETCHED_SHARE = 4, 0.02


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


class RankLiabilities(TraitUpdate):
    def __init__(self, design: Design, trait: int) -> None:
        super().__init__(design, trait)
        assert self.response.events is not None
        self._events = self.response.events
        self._order, self._tier_starts, self._event_starts = tiers(self.response.values, self._events)

    def start(self, state: State, rng: Generator) -> None:
        state.liabilities[self.trait] = self.spread(state) * normal_scores(self.response.values, self._events, rng)

    def __call__(self, state: State, rng: Generator, warmup_step: int) -> None:
        means, precisions = self.conditional(state)
        structure = self._order, self._tier_starts, self._event_starts
        redraw_events(state.liabilities[self.trait], means, precisions, *structure, stream_of(rng))


@kernel
def redraw_events(
    liabilities: Floats,
    means: Floats,
    precisions: Floats,
    order: Ints,
    tier_starts: Ints,
    event_starts: Ints,
    stream: Stream,
) -> None:
    largest = 0
    for event in range(len(event_starts) - 1):
        largest = max(largest, tier_starts[event_starts[event + 1]] - tier_starts[event_starts[event]])
    value, mean, weight, gap = np.empty(largest), np.empty(largest), np.empty(largest), np.empty(largest)
    for event in range(len(event_starts) - 1):
        first_tier, end_tier = event_starts[event], event_starts[event + 1]
        first = tier_starts[first_tier]
        size, last, total, sum_above = tier_starts[end_tier] - first, math.inf, 0.0, 0.0
        for runner in range(size):
            record = order[np.uint64(first + runner)]
            value[runner], mean[runner], weight[runner] = liabilities[record], means[record], precisions[record]
            gap[runner], last = value[runner] - last, value[runner]
            total, sum_above = total + weight[runner], sum_above + weight[runner] * (last - mean[runner])
        if size > end_tier - first_tier:
            _redraw_within_tiers(value, mean, weight, tier_starts[first_tier : end_tier + 1], gap, stream)
            sum_above = 0.0
            for runner in range(size):
                sum_above += weight[runner] * (value[runner] - mean[runner])

        # Weights and weighted residuals, of the runners done and of those to come. The latter have been raised
        # by `rise`, which is added to them only when their turn comes.
        weight_below, sum_below, rise, per_total = 0.0, 0.0, 0.0, 1.0 / total
        for runner in range(size):
            if gap[runner] > -math.inf:
                share_above = max(total - weight_below, weight[runner]) * per_total
                precision, rise = weight_below * share_above, rise - gap[runner]
                pull = sum_below * share_above - sum_above * (weight_below * per_total) - precision * rise
                rise += positive_normal(pull, precision, stream)
            residual = weight[runner] * (value[runner] - mean[runner])
            weight_below, sum_below = weight_below + weight[runner], sum_below + residual + weight[runner] * rise
            sum_above -= residual
            value[runner] += rise

        shift = normal(stream) * math.sqrt(per_total) - sum_below * per_total
        for runner in range(size):
            liabilities[order[np.uint64(first + runner)]] = value[runner] + shift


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
