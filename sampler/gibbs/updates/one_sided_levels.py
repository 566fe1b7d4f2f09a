"""Each level of a factor or an effect whose records bound it on one side, with their liabilities integrated out.

Given its n liabilities a level moves by 1/√n residual SDs, though its records may say only that it is low: they are
mostly censored, or all in a trait's first or last category. Here it takes a slice step (Neal 2003) on

    p(level | rest) ∝ prior(level) · Π_exact φ(zᵢ) · Π_above Φ(−zᵢ) · Π_below Φ(zᵢ),

where zᵢ is the recorded value or bound, standardised by the liability's mean and SD given the other traits. The
liabilities are then out of date, so their own update must come next (van Dyk and Park 2008).
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import TypeAlias

import numpy as np
from numpy.random import Generator
from scipy import sparse

from sampler.base.arrays import Floats, Ints, Mask, Sparse
from sampler.gibbs.state import State
from sampler.gibbs.updates.liabilities import TraitUpdate
from sampler.kernels.covariance import Matrices, invert_all
from sampler.kernels.jit import inlined, kernel
from sampler.kernels.normal import quick_log_cdf
from sampler.kernels.streams import Stream, exponential, stream_of, uniform
from sampler.model.design import Design
from sampler.model.effects import indicator
from sampler.model.layout import Owner

LEAST_RECORDS = 8  # of a random level. With fewer, its prior holds it about as much as its liabilities do
SLICE_WIDTH = 8.0  # in rough posterior SDs
WIDEST_SD = 5.0  # of a level, in trait SDs, for where neither a record nor a prior suggests one

ByLevel: TypeAlias = tuple[Ints, Ints, Floats]  # the starts, rows and values of a sparse matrix's columns


def _columns(parts: list[Sparse]) -> ByLevel:
    matrix = sparse.hstack(parts, "csc")
    return matrix.indptr.astype(np.uint32), matrix.indices.astype(np.uint32), matrix.data.astype(float)


class OneSidedLevels(TraitUpdate):
    def __init__(self, design: Design, trait: int, sides: Floats, least_share: float) -> None:
        """`sides` is 1 where a liability lies above its bound, −1 below, and else 0.

        A level moves if this share of its records is on one side. Its others are taken as exact.
        """
        super().__init__(design, trait)
        self._sides, self._least_share, self._incidence = sides, least_share, design.incidence_of(trait)
        # A level's links are its row of the prior's precision, but for the entries of an inverse covariance matrix.
        fixed = self._one_sided(sparse.hstack([*_fixed_levels(design, trait)], "csc"), 0.0)
        directions, links = [fixed], [design.prior_rows.T @ (design.prior_rows @ fixed)]
        firsts, counted, n_entries = [np.full(fixed.shape[1], -1)], dict[Owner, tuple[Mask, Floats]](), 0
        self._positions = np.zeros(design.layout.n_locations, np.int64)
        for index, effect in enumerate(design.effects):
            layout, structure = effect.layout, effect.structure
            # A cluster's levels cannot move alone, and nor can those of a dense matrix. A drift's have few records.
            if not layout.distribution.is_normal or structure.eigenbases or structure.correction or layout.drift:
                continue
            slots = [layout.slots(np.arange(layout.n_levels), own) for own in range(layout.width)]
            of_levels = [indicator(own, design.layout.n_locations).T.tocsc() for own in slots]
            self._positions[layout.span] = np.tile(np.arange(layout.width), layout.n_levels)
            for component in np.flatnonzero(np.equal(layout.component_traits, trait)).tolist():
                directions.append(own := self._one_sided(of_levels[component], LEAST_RECORDS))
                links.append(sum(of_levels) @ (structure.precision @ (of_levels[component].T @ own)))
                firsts.append(np.full(own.shape[1], n_entries + component * layout.width))
            counted[index], n_entries = (np.ones((1, layout.width), bool), np.zeros(1)), n_entries + layout.width**2

        self._moves, self._records = _columns(directions), _columns([self._incidence @ own for own in directions])
        self._links, self._firsts, self._n_entries = _columns(links), np.concatenate(firsts), n_entries
        self._curvatures = sparse.hstack(links).multiply(moves := sparse.hstack(directions, "csc")).sum(axis=0)
        self._pulls, self._matrices = design.prior_targets @ design.prior_rows @ moves, design.matrices(counted, [])

    @property
    def records(self) -> Ints:
        """Those whose liabilities it leaves out of date."""
        return self._records[1]

    def __len__(self) -> int:
        return len(self._firsts)

    def _one_sided(self, directions: Sparse, least_records: float) -> Sparse:
        squares = (self._incidence @ directions).power(2)
        n_records = self.response.observed @ squares
        most = np.maximum((self._sides > 0) @ squares, (self._sides < 0) @ squares)
        return directions[:, (most > 0) & (most >= self._least_share * n_records) & (n_records >= least_records)]

    def __call__(self, state: State, bounds: Floats, rng: Generator) -> None:
        means, precisions = self.conditional(state)
        priors = _inverses(state.dispersion, self._matrices, self._n_entries)
        _slice_levels(
            state.locations, state.fitted[self.trait], bounds - means, precisions, self._sides, self._moves,
            self._records, self._links, self._firsts, self._positions, priors, self._pulls, self._curvatures,
            (WIDEST_SD * self.response.scale) ** -2, stream_of(rng),
        )  # fmt: skip


def _groups(design: Design, trait: int) -> Iterator[Sparse]:
    """Locations × unknown-parent groups: what descends from each."""
    for effect in design.effects:
        for component, its_trait in enumerate(effect.layout.component_traits):
            if effect.layout.groups and its_trait == trait:
                slots = effect.layout.slots(np.arange(effect.layout.n_levels), component)
                yield indicator(slots, design.layout.n_locations).T @ sparse.csc_array(effect.group_fractions())


def _fixed_levels(design: Design, trait: int) -> Iterator[Sparse]:
    """Locations × levels. A reference level rises when the intercept does and the factor's other levels fall."""
    size = design.layout.n_locations
    yield sparse.csc_array((size, 0))
    intercept = indicator(np.array([design.layout.intercept(trait)]), size).T
    for term in design.layout.fixed:
        if term.trait == trait and term.kind == "factor":
            others = indicator(np.array([slot for slot in term.slots if slot >= 0], np.int64), size).T
            yield from (intercept - sparse.csc_array(others.sum(axis=1)[:, None]), others)
    yield from _groups(design, trait)


@kernel
def _inverses(dispersion: Floats, matrices: Matrices, n_entries: int) -> Floats:
    """End to end, and last a 1."""
    inverses = np.ones(n_entries + 1)
    invert_all(dispersion, matrices, inverses)
    return inverses


@inlined
def _log_likelihood(scores: Floats, slopes: Floats, step: float, is_bound: Mask) -> float:
    """Σ log Φ(z) over the records that are bounds and Σ log φ(z) over the others, at z = score + step·slope."""
    total = 0.0
    for record in range(len(scores)):
        score = scores[record] + step * slopes[record]
        total += quick_log_cdf(score) if is_bound[record] else -0.5 * score * score
    return total


@kernel
def _slice_levels(
    locations: Floats,
    fitted: Floats,
    residuals: Floats,
    precisions: Floats,
    sides: Floats,
    moves: ByLevel,
    records: ByLevel,
    links: ByLevel,
    firsts: Ints,
    positions: Ints,
    inverses: Floats,
    pulls: Floats,
    curvatures: Floats,
    least_precision: float,
    stream: Stream,
) -> None:
    """`firsts` says where each level's row of `inverses` begins, and `positions` where each location is in it."""
    (move_starts, slots, amounts), (starts, rows, loads), (link_starts, linked, weights) = moves, records, links
    scores, slopes, is_bound = np.empty(len(fitted)), np.empty(len(fitted)), np.empty(len(fitted), np.bool_)
    for level, first in enumerate(firsts):
        is_random, pull, information = first >= 0, pulls[level], least_precision
        curvature = curvatures[level] * inverses[first + is_random * positions[slots[move_starts[level]]]]
        for link in range(link_starts[level], link_starts[level + 1]):
            pull -= weights[link] * inverses[first + is_random * positions[linked[link]]] * locations[linked[link]]
        own, own_loads = rows[starts[level] : starts[level + 1]], loads[starts[level] :]
        for place, record in enumerate(own):
            root, is_bound[place] = math.copysign(math.sqrt(precisions[record]), sides[record]), sides[record] != 0.0
            scores[place], slopes[place] = -root * residuals[record], root * own_loads[place]
            information += 0.0 if is_bound[place] else slopes[place] ** 2

        own_scores, width = scores[: len(own)], SLICE_WIDTH / math.sqrt(curvature + information)
        height = _log_likelihood(own_scores, slopes, 0.0, is_bound) - exponential(stream)
        lower = -width * uniform(stream)
        upper, step = lower + width, 0.0
        while upper - lower > 1e-12 * width:
            trial = lower + (upper - lower) * uniform(stream)
            if _log_likelihood(own_scores, slopes, trial, is_bound) + trial * (pull - 0.5 * curvature * trial) > height:
                step = trial
                break
            lower, upper = (trial, upper) if trial < 0.0 else (lower, trial)

        for place, record in enumerate(own):
            residuals[record] -= step * own_loads[place]
            fitted[record] += step * own_loads[place]
        for entry in range(move_starts[level], move_starts[level + 1]):
            locations[slots[entry]] += step * amounts[entry]
