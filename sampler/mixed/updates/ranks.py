"""The liabilities of a rank trait, redrawn within each event's order.

Updating one liability between its neighbours moves a large field very slowly. So the update redraws
the gaps between places, each of which lifts all above it, with the event's mean integrated out.
Runners who tie or are unplaced form a tier: they are in no order among themselves.
"""

from __future__ import annotations

import math

import numpy as np
from numpy.random import Generator
from scipy.special import ndtri

from sampler.arrays import Floats, Ints
from sampler.kernels.jit import kernel
from sampler.kernels.variates import normal_excess, stretch_factor, truncated_normal
from sampler.mixed.design import Design
from sampler.mixed.state import State
from sampler.mixed.updates.liabilities import TraitUpdate

# A stretch costs a pass over the whole event, so only tiers of this size and this share of it get one.
LEAST_STRETCHED_TIER, LEAST_STRETCHED_SHARE = 4, 0.02


def tiers(places: Floats, events: Ints) -> tuple[Ints, Ints, Ints]:
    """The records by event and from last to first; where each tier starts there; and where each event's tiers start."""
    records = np.flatnonzero(events >= 0)
    order = records[np.lexsort((-places[records], events[records]))]
    new_event = np.concatenate([[True], events[order][1:] != events[order][:-1]])
    new_tier = new_event | np.concatenate([[True], places[order][1:] != places[order][:-1]])
    event_starts = np.append(np.flatnonzero(new_event[new_tier]), new_tier.sum())
    return order, np.append(np.flatnonzero(new_tier), len(order)), event_starts


class RankLiabilities(TraitUpdate):
    def __init__(self, design: Design, trait: int) -> None:
        super().__init__(design, trait)
        assert self.response.events is not None
        self._order, self._tier_starts, self._event_starts = tiers(self.response.values, self.response.events)
        self._bounds = self._tier_starts[self._event_starts]
        self._largest = int(np.diff(self._bounds).max())

    def start(self, state: State, rng: Generator) -> None:
        """Normal scores, dealt at random within each tier."""
        sizes = np.diff(self._bounds)
        tier_of = np.repeat(np.arange(len(self._tier_starts) - 1), np.diff(self._tier_starts))
        shuffled = self._order[np.lexsort((rng.random(len(tier_of)), tier_of))]
        positions = np.arange(len(tier_of)) - np.repeat(self._bounds[:-1], sizes)
        state.liabilities[self.trait, shuffled] = self.spread(state) * ndtri(
            (positions + 0.5) / np.repeat(sizes, sizes)
        )

    def __call__(self, state: State, rng: Generator, warmup_step: int) -> None:
        structure = self._order, self._tier_starts, self._event_starts, self._largest
        redraw_events(state.liabilities[self.trait], *self.conditional(state), *structure, rng)


@kernel
def redraw_events(
    liabilities: Floats,
    means: Floats,
    precisions: Floats,
    order: Ints,
    tier_starts: Ints,
    event_starts: Ints,
    largest: int,
    rng: Generator,
) -> None:
    value, mean, weight = np.empty(largest), np.empty(largest), np.empty(largest)
    for event in range(len(event_starts) - 1):
        first_tier, end_tier = event_starts[event], event_starts[event + 1]
        first = tier_starts[first_tier]
        size = tier_starts[end_tier] - first
        for runner in range(size):
            record = order[first + runner]
            value[runner], mean[runner], weight[runner] = liabilities[record], means[record], precisions[record]
        if size > end_tier - first_tier:
            _redraw_within_tiers(value, mean, weight, tier_starts[first_tier : end_tier + 1] - first, rng)

        # Weights and weighted residuals, of the tiers done and of those to come. The latter have been lifted
        # by `lift`, which is added to their values only when their turn comes.
        weight_below, sum_below, weight_above, sum_above = 0.0, 0.0, 0.0, 0.0
        for runner in range(size):
            weight_above += weight[runner]
            sum_above += weight[runner] * (value[runner] - mean[runner])
        total_weight, lift, ceiling = weight_above, 0.0, 0.0
        for tier in range(first_tier, end_tier):
            start, stop = tier_starts[tier] - first, tier_starts[tier + 1] - first
            if tier > first_tier:
                floor = value[start]
                for runner in range(start + 1, stop):
                    floor = min(floor, value[runner])
                gap = floor + lift - ceiling
                sd = math.sqrt(total_weight / (weight_below * weight_above))
                preferred = gap + sum_below / weight_below - sum_above / weight_above
                rise = sd * normal_excess(-preferred / sd, rng) - gap
                lift += rise
                sum_above += rise * weight_above
            ceiling = -math.inf
            for runner in range(start, stop):
                value[runner] += lift
                ceiling = max(ceiling, value[runner])
                residual = weight[runner] * (value[runner] - mean[runner])
                weight_below, sum_below = weight_below + weight[runner], sum_below + residual
                weight_above, sum_above = max(weight_above - weight[runner], 1e-300), sum_above - residual

        shift = rng.standard_normal() / math.sqrt(total_weight) - sum_below / total_weight
        for runner in range(size):
            liabilities[order[first + runner]] = value[runner] + shift


@kernel
def _redraw_within_tiers(value: Floats, mean: Floats, weight: Floats, starts: Ints, rng: Generator) -> None:
    """Each tied runner between the neighbouring tiers; then each large tier's width, which that cannot change."""
    n_tiers, size = len(starts) - 1, starts[-1]
    for tier in range(n_tiers):
        start, stop = starts[tier], starts[tier + 1]
        if stop - start == 1:
            continue
        lower = value[starts[tier - 1] : start].max() if tier > 0 else -math.inf
        upper = value[stop : starts[tier + 2]].min() if tier < n_tiers - 1 else math.inf
        for runner in range(start, stop):
            value[runner] = truncated_normal(mean[runner], weight[runner] ** -0.5, lower, upper, rng)
        if stop - start < max(LEAST_STRETCHED_TIER, LEAST_STRETCHED_SHARE * size):
            continue
        # Stretching the tier by 1 + x raises each runner by x times its height above the tier's floor, up to
        # the tier's ceiling. The event's mean is integrated out, and drawn again after.
        floor, ceiling = value[start:stop].min(), value[start:stop].max()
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
        growth = stretch_factor(stop - start - 2.0, curvature, slope, rng) - 1.0
        shift = rng.standard_normal() / math.sqrt(total) - (residual_sum + growth * height_sum) / total
        for runner in range(size):
            value[runner] += growth * (min(max(value[runner], floor), ceiling) - floor) + shift
