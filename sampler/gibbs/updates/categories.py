"""The liabilities and thresholds τ of ordinal and binary traits. Thresholds have a flat prior, and the first is zero.

Every move here leaves invariant

    p(ℓ, τ | rest) ∝ Π N(ℓᵢ | mᵢ, sᵢ²) · 1(τ[yᵢ − 1] < ℓᵢ ≤ τ[yᵢ]),

where m and s are given the effects and the other traits. The classical three are those of Albert and Chib (1993),
Cowles (1996), and Nandram and Chen (1996). The default is new here: a generalised Gibbs step (Liu and Sabatti 2000)
over the scalings of each category's width, with ordered overrelaxation (Neal 1998).

A liability far inside an end category is nearly normal. It may take a Metropolis step whose proposal is overrelaxed
(Adler 1981), and so keep up with the overrelaxed effects.
"""

from __future__ import annotations

import math

import numpy as np
from numpy.random import Generator
from scipy.special import gammaln, ndtri

from sampler.base.arrays import Floats, Ints
from sampler.gibbs.state import State, accept, tuned
from sampler.gibbs.updates.binary_scales import stretched_effects
from sampler.gibbs.updates.liabilities import TraitUpdate
from sampler.gibbs.updates.one_sided_levels import OneSidedLevels
from sampler.kernels.batches import BATCH, draw_excesses
from sampler.kernels.jit import kernel
from sampler.kernels.normal import log_normal_mass
from sampler.kernels.rows import Rows
from sampler.kernels.streams import Stream, normal, stream_of
from sampler.kernels.threads import each, spans
from sampler.kernels.variates import overrelaxed_stretch, truncated_normal
from sampler.model.design import Design

RANKED_DRAWS = 8  # of an overrelaxed width. The liabilities follow a threshold, so plain draws creep
OVERRELAXATION, FAR = 0.8, 1.0  # of a liability whose mean is this many SDs inside its end category
NO_BOUND = 40.0  # SDs


class CategoryLiabilities(TraitUpdate):
    """Liabilities alone."""

    def __init__(self, design: Design, trait: int) -> None:
        super().__init__(design, trait)
        records = np.flatnonzero(self.response.observed)
        categories = self.response.values[records].astype(np.int64)
        self.records = records[np.argsort(categories, kind="stable")].astype(np.uint32)
        self.counts = np.bincount(categories)
        self.starts = np.cumsum([0, *self.counts]).astype(np.uint32)
        self._parts = [self.starts.clip(*span) for span in spans(len(records))]
        self.intercept = design.layout.intercept(trait)

    def start(self, state: State, rng: Generator) -> None:
        padded, spread = self.counts + 0.5, self.spread(state)
        cuts = spread * ndtri(np.cumsum(padded)[:-1] / padded.sum())
        state.thresholds[self.trait][:], state.locations[self.intercept] = cuts - cuts[0], -cuts[0]
        everywhere = np.ones(len(self.response.values))
        self.redraw(state, -cuts[0] * everywhere, everywhere / spread**2, rng)

    def __call__(self, state: State, rng: Generator, warmup_step: int) -> None:
        self.redraw(state, *self.conditional(state), rng)

    def redraw(
        self, state: State, means: Floats, precisions: Floats, rng: Generator, overrelaxes: bool = False
    ) -> None:
        given = state.liabilities[self.trait], means, precisions, self.records, state.thresholds[self.trait]
        parts = [(starts, overrelaxes, stream_of(rng)) for starts in self._parts]
        each(lambda part: _redraw_between(*given, *part), parts)


class Categories(CategoryLiabilities):
    """Before the liabilities, it moves the levels whose records all lie in the first category, or all in the last."""

    def __init__(self, design: Design, trait: int) -> None:
        super().__init__(design, trait)
        values = self.response.values
        self._is_last = 1.0 * (values == self.response.layout.n_thresholds)
        self._levels = OneSidedLevels(design, trait, self._is_last - (values == 0), 1.0)
        # Overrelaxing slows the residuals' squares, which weights and residual variances go by. And after a move
        # that has integrated the liabilities out, there is nothing to step from.
        self._overrelaxes = self._is_constant and not stretched_effects(design)

    def __call__(self, state: State, rng: Generator, warmup_step: int) -> None:
        if self._levels:
            self._levels(state, state.thresholds[self.trait][-1] * self._is_last, rng)
            if self._overrelaxes:
                state.liabilities[self.trait, self._levels.records] = math.nan
        means, precisions = self.conditional(state)
        self.redraw(state, means, precisions, rng, self._overrelaxes)
        self.move_thresholds(state, means, precisions, rng)

    def move_thresholds(self, state: State, means: Floats, precisions: Floats, rng: Generator) -> None:
        """A yes or a no has none that is free."""


class StretchedThresholds(Categories):
    """Redraws each category's width, carrying its liabilities along and raising all above it.

    It takes long steps like the moves that integrate the liabilities out, but needs no normal CDF: just
    five sums for each category. The intercept is integrated out, so the first threshold is as free as any.
    """

    def __init__(self, design: Design, trait: int) -> None:
        super().__init__(design, trait)
        rows = design.prior_rows[:, [self.intercept]].tocoo()
        self._prior_rows, self._prior_targets = Rows(design.prior_rows[rows.row]), design.prior_targets[rows.row]
        self._prior_weights = rows.data
        self._observed = self.response.observed.astype(float)

    def move_thresholds(self, state: State, means: Floats, precisions: Floats, rng: Generator) -> None:
        # Lowering the intercept raises every residual, so its prior acts as one more record in the first category.
        weights, misfit = self._prior_weights, self._prior_targets - self._prior_rows @ state.locations
        shift = _stretch_categories(
            state.liabilities[self.trait], means, precisions, self.records, self.starts,
            state.thresholds[self.trait], float(weights @ weights), float(weights @ misfit), stream_of(rng),
        )  # fmt: skip
        state.locations[self.intercept] -= shift
        state.fitted[self.trait] -= shift * self._observed


class AlbertChib(CategoryLiabilities):
    """Each threshold uniformly between the liabilities on either side. Its steps shrink as the records grow."""

    def __call__(self, state: State, rng: Generator, warmup_step: int) -> None:
        self.redraw(state, *self.conditional(state), rng)
        thresholds, members = state.thresholds[self.trait], state.liabilities[self.trait, self.records]
        for cut in range(1, len(thresholds)):
            bounds = _bounds(thresholds)
            lower = members[self.starts[cut] : self.starts[cut + 1]].max(initial=bounds[cut])
            upper = members[self.starts[cut + 1] : self.starts[cut + 2]].min(initial=bounds[cut + 2])
            thresholds[cut] = rng.uniform(lower, upper)


class _MarginalThresholds(CategoryLiabilities):
    """A Metropolis step on all thresholds with the liabilities integrated out, and then the liabilities."""

    def start(self, state: State, rng: Generator) -> None:
        super().start(state, rng)
        state.tuning[f"thresholds/{self.trait}"] = np.zeros(1)

    def __call__(self, state: State, rng: Generator, warmup_step: int) -> None:
        thresholds, log_step = state.thresholds[self.trait], state.tuning[f"thresholds/{self.trait}"]
        given = (*self.conditional(state), self.records, self.starts)
        proposed, correction = self.propose(thresholds, math.exp(log_step[0]), rng)
        gain = _log_likelihood(*given, _bounds(proposed)) - _log_likelihood(*given, _bounds(thresholds))
        if accepted := accept(gain + correction, rng):
            thresholds[:] = proposed
        if warmup_step:
            log_step[0] = min(tuned(log_step[0], accepted, 0.3, warmup_step), 4.0)
        self.redraw(state, given[0], given[1], rng)

    def propose(self, thresholds: Floats, step: float, rng: Generator) -> tuple[Floats, float]:
        """New thresholds, and the log Hastings correction."""
        raise NotImplementedError


class Cowles(_MarginalThresholds):
    """Each threshold from a normal about its value, between the new one below and the old one above."""

    def propose(self, thresholds: Floats, step: float, rng: Generator) -> tuple[Floats, float]:
        old, new = np.append(thresholds, math.inf), np.append(thresholds, math.inf)
        sds = step / np.sqrt(self.counts[:-1] + self.counts[1:] + 1.0)
        cuts = range(1, len(thresholds))
        for cut in cuts:
            new[cut] = truncated_normal(old[cut], sds[cut], new[cut - 1], old[cut + 1], stream_of(rng))
        if (old[1:-1] >= new[2:]).any():
            return thresholds, -math.inf  # the way back could not be proposed

        def log_mass(centres: Floats, below: Floats) -> float:
            gaps = [(below[cut - 1] - centres[cut], centres[cut + 1] - centres[cut]) for cut in cuts]
            return sum(log_normal_mass(low / sd, high / sd) for (low, high), sd in zip(gaps, sds[1:], strict=True))

        return new[:-1], log_mass(old, new) - log_mass(new, old)


class NandramChen(_MarginalThresholds):
    """The categories' shares of the last threshold from a Dirichlet. The move on the scale shifts that one.

    The Dirichlet is centred on the present shares. The published one, on the categories' counts, is seldom
    accepted unless all categories are about equally likely.
    """

    def propose(self, thresholds: Floats, step: float, rng: Generator) -> tuple[Floats, float]:
        concentration = (self.counts[1:-1].sum() + 1.0) / step**2
        old = np.diff(thresholds) / thresholds[-1]
        new = rng.dirichlet(1.0 + concentration * old)

        def log_density(shares: Floats, centre: Floats) -> float:
            return float(concentration * centre @ np.log(shares) - gammaln(1.0 + concentration * centre).sum())

        return thresholds[-1] * np.append(0.0, np.cumsum(new)), log_density(old, new) - log_density(new, old)


THRESHOLD_UPDATES = {
    "auto": StretchedThresholds,
    "albert-chib": AlbertChib,
    "cowles": Cowles,
    "nandram-chen": NandramChen,
}


def _bounds(thresholds: Floats) -> Floats:
    return np.concatenate([[-math.inf], thresholds, [math.inf]])


@kernel
def _redraw_between(
    liabilities: Floats,
    means: Floats,
    precisions: Floats,
    records: Ints,
    thresholds: Floats,
    starts: Ints,
    overrelaxes: bool,
    stream: Stream,
) -> None:
    """A liability that is NaN, or outside its category, is drawn afresh."""
    work, lists = np.empty((7, BATCH)), np.empty((3, BATCH), np.uint32)
    offsets, sds, lowers, widths, found, old, depths = work[0], work[1], work[2], work[3], work[4], work[5], work[6]
    for category in range(len(starts) - 1):
        lower = thresholds[category - 1] if category else -math.inf
        upper = thresholds[category] if category < len(thresholds) else math.inf
        for start in range(starts[category], starts[category + 1], BATCH):
            batch = records[start : min(start + BATCH, starts[category + 1])]
            for draw in range(len(batch)):
                offsets[draw], sds[draw] = means[batch[draw]], precisions[batch[draw]]
            # Each is drawn from the bound that is nearer its mean. Its SD's sign says which way.
            for draw in range(len(batch)):
                root, above, below = math.sqrt(sds[draw]), lower - offsets[draw], offsets[draw] - upper
                lowers[draw], widths[draw] = max(above, below) * root, (upper - lower) * root
                offsets[draw], sds[draw] = (lower, 1.0 / root) if above >= below else (upper, -1.0 / root)
            if overrelaxes and upper - lower == math.inf:
                for draw in range(len(batch)):
                    old[draw] = liabilities[batch[draw]]
                for draw in range(len(batch)):
                    old[draw] = (old[draw] - offsets[draw]) / sds[draw]
                _overrelax(lowers[: len(batch)], widths, old, depths, found, lists, stream)
            else:
                draw_excesses(lowers[: len(batch)], widths, found, lists, stream)
            for draw in range(len(batch)):
                liabilities[batch[draw]] = min(max(offsets[draw] + sds[draw] * found[draw], lower), upper)


@kernel
def _overrelax(
    lowers: Floats, widths: Floats, old: Floats, depths: Floats, found: Floats, lists: Ints, stream: Stream
) -> None:
    """As `draw_excesses`, but those whose mean lies deep inside step on from their `old` excess, by a plain normal."""
    for draw in range(len(lowers)):
        depths[draw] = -lowers[draw] if (lowers[draw] < -FAR) & (old[draw] >= 0.0) else 0.0
        lowers[draw] = -NO_BOUND if depths[draw] else lowers[draw]
    draw_excesses(lowers, widths, found, lists, stream)
    for draw in range(len(lowers)):
        noise = math.sqrt(1.0 - OVERRELAXATION**2) * (found[draw] - NO_BOUND)
        proposed = depths[draw] - OVERRELAXATION * (old[draw] - depths[draw]) + noise
        stepped = proposed if proposed >= 0.0 else old[draw]
        found[draw] = stepped if depths[draw] else found[draw]


@kernel
def _log_likelihood(means: Floats, precisions: Floats, records: Ints, starts: Ints, bounds: Floats) -> float:
    total = 0.0
    for category in range(1, len(starts) - 1):
        for position in range(starts[category], starts[category + 1]):
            mean, root = means[records[position]], math.sqrt(precisions[records[position]])
            total += log_normal_mass((bounds[category] - mean) * root, (bounds[category + 1] - mean) * root)
    return total


@kernel
def _stretch_categories(
    liabilities: Floats,
    means: Floats,
    precisions: Floats,
    records: Ints,
    starts: Ints,
    thresholds: Floats,
    prior_weight: float,
    prior_residual: float,
    stream: Stream,
) -> float:
    """Returns the amount to take off the intercept."""
    n_categories = len(starts) - 1
    # For each category, weighted sums of 1, the residual, the height above its floor, height², and height·residual.
    weight, residual = np.zeros(n_categories), np.zeros(n_categories)
    height, squares, products = np.zeros(n_categories), np.zeros(n_categories), np.zeros(n_categories)
    weight[0], residual[0] = prior_weight, prior_residual
    for category in range(n_categories):
        floor = thresholds[max(category - 1, 0)]
        a, b, c, d, e = 0.0, 0.0, 0.0, 0.0, 0.0  # in registers, which the arrays' cells would not be
        for position in range(starts[category], starts[category + 1]):
            record = records[position]
            precision, above = precisions[record], liabilities[record] - floor
            weighted = precision * (liabilities[record] - means[record])
            a, b, c = a + precision, b + weighted, c + precision * above
            d, e = d + precision * above * above, e + weighted * above
        weight[category], residual[category] = weight[category] + a, residual[category] + b
        height[category], squares[category], products[category] = c, d, e

    total, residual_sum = weight.sum(), residual.sum()
    weight_above, residual_above = total - weight[0], residual_sum - residual[0]
    old, rise = thresholds.copy(), 0.0
    factors = np.ones(n_categories)
    for category in range(1, n_categories - 1):
        width = old[category] - old[category - 1]
        weight_above -= weight[category]
        residual_above -= residual[category]
        moved = height[category] + width * weight_above
        curvature = squares[category] + width * width * weight_above - moved * moved / total
        pull = products[category] + rise * height[category] + width * (residual_above + rise * weight_above)
        slope = curvature - (pull - moved * residual_sum / total)
        power = float(starts[category + 1] - starts[category])
        factors[category] = overrelaxed_stretch(power, curvature, slope, RANKED_DRAWS, stream)
        residual_sum += (factors[category] - 1.0) * moved
        rise += (factors[category] - 1.0) * width
        thresholds[category] = thresholds[category - 1] + factors[category] * width

    for category in range(1, n_categories):
        for position in range(starts[category], starts[category + 1]):
            above = liabilities[records[position]] - old[category - 1]
            liabilities[records[position]] = thresholds[category - 1] + factors[category] * above
    return normal(stream) / math.sqrt(total) - residual_sum / total
