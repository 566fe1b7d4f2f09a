"""A rank trait's effects and its events' liabilities together, along the directions of `BetweenEvents`.

It leaves p(β, ℓ | θ, w, y) invariant. For directions D, the move is β + D·t and ℓ + M·W·D·t, where M takes each
event's mean, so that no order changes. The translations form a group with Jacobian 1, so t is drawn from

    p(t) ∝ p(ℓ + M·W·D·t | β + D·t, R, w) · p(β + D·t | G),

which is normal. It is a generalised Gibbs step (Liu and Sabatti 2000). The choice of D is new here.
"""

from __future__ import annotations

from functools import reduce
from itertools import pairwise

import numpy as np
from numpy.random import Generator

from sampler.base.arrays import Floats, Ints
from sampler.gibbs.between_events import BetweenEvents
from sampler.gibbs.state import State
from sampler.gibbs.updates.liabilities import TraitUpdate
from sampler.kernels.dense import draw_normal
from sampler.kernels.incidence import CHUNK
from sampler.kernels.jit import kernel, vectorised
from sampler.kernels.rows import Rows
from sampler.kernels.streams import stream_of
from sampler.kernels.threads import each, spans
from sampler.model.design import Design
from sampler.model.structures import Structure


class EventTranslation(TraitUpdate):
    def __init__(self, design: Design, between: BetweenEvents) -> None:
        super().__init__(design, between.trait)
        self._slots, self._event_of = (
            between.slots.astype(np.uint32),
            (between.events @ np.arange(1.0, 1 + between.events.shape[1])).astype(np.uint32),
        )
        # Rows of directions, for each of: the slots, the events' means, the records about those, and the priors.
        self._directions = between.independent_directions()
        self._between = np.zeros((len(self._directions), 1 + between.events.shape[1]))  # the first is of no event
        self._within = np.empty((len(self._directions), len(design.records)))
        for row, direction in enumerate(self._directions):
            along = between.incidence @ direction
            self._between[row, 1:], self._within[row] = between.event_means @ along, between.centred(along)
        self._of_prior, self._prior_rows = (between.prior_rows @ self._directions.T).T, Rows(design.prior_rows)
        self._of_effects = [
            (index, own, self._directions[:, start:stop])
            for (index, own), (start, stop) in zip(between.components.items(), pairwise(between.bounds), strict=False)
        ]
        self._pulled = {
            index: _pulled(design.effects[index].structure, directions)
            for index, _, directions in self._of_effects
            if index not in design.layout.time_scales
        }
        self._spans = spans(len(design.records))
        self._prior_products, self._products = self._of_prior @ self._of_prior.T, None
        if not design.layout.scale.is_sampled:  # for each pattern, at a precision of 1
            weights, pattern_of = design.root_weights[self.trait] ** 2, design.residual.pattern_of
            patterns = range(len(design.residual.patterns))
            self._products = np.stack([self._squares(weights * (pattern_of == own)) for own in patterns], axis=-1)

    def _squares(self, weights: Floats) -> Floats:
        size = len(self._within)
        return np.array([self._within @ (weights * row) for row in self._within]).reshape(size, size)

    def start(self, state: State, rng: Generator) -> None:
        pass

    def __call__(self, state: State, rng: Generator, warmup_step: int) -> None:
        design, (means, precisions) = self.design, self.conditional(state)
        liabilities, trait = state.liabilities[self.trait], self.trait
        if self._products is None:
            curvature = self._prior_products + self._squares(precisions)
        else:
            curvature = (
                self._prior_products + self._products @ design.residual.precisions(state.covariances)[:, trait, trait]
            )
        slope = reduce(
            np.add, each(lambda span: _pull(self._within, liabilities, means, precisions, *span), self._spans)
        )
        if len(design.prior_targets):
            slope += self._of_prior @ (design.prior_targets - self._prior_rows @ state.locations)
        for index, component, directions in self._of_effects:
            pulled, products = self._pulled.get(index) or _pulled(
                design.structure(index, state.covariances), directions
            )
            precision = design.covariances[index].inverse(state.covariances[index])[component]
            curvature += precision[component] * products
            slope -= pulled @ design.effects[index].layout.values(state.locations) @ precision
        if not draw_normal(curvature, slope, stream_of(rng)):
            return
        distances, shifts = slope, slope @ self._between
        _move_slots(state.locations, self._slots, distances @ self._directions)
        moved = liabilities, state.fitted[trait], self._event_of, shifts, self._within, distances
        each(lambda span: _move_records(*moved, *span), self._spans)


def _pulled(structure: Structure, directions: Floats) -> tuple[Floats, Floats]:
    """D·K⁻¹, and D·K⁻¹·Dᵀ."""
    pulled = np.ascontiguousarray(structure.precision_times(directions.T).T)
    return pulled, pulled @ directions.T


@vectorised
def _pull(within: Floats, liabilities: Floats, means: Floats, precisions: Floats, begin: int, end: int) -> Floats:
    slope, weighed = np.zeros(len(within)), np.empty(CHUNK)
    for start in range(begin, end, CHUNK):
        first, count = np.uint64(start), np.uint64(min(CHUNK, end - start))
        for place in range(count):
            weighed[place] = precisions[first + place] * (liabilities[first + place] - means[first + place])
        for direction in range(len(within)):
            total = 0.0
            for place in range(count):
                total += within[direction, first + place] * weighed[place]
            slope[direction] += total
    return slope


@kernel
def _move_slots(locations: Floats, slots: Ints, steps: Floats) -> None:
    for place in range(len(slots)):
        locations[slots[place]] += steps[place]


@vectorised
def _move_records(
    liabilities: Floats,
    fitted: Floats,
    event_of: Ints,
    shifts: Floats,
    within: Floats,
    distances: Floats,
    begin: int,
    end: int,
) -> None:
    for start in range(begin, end, CHUNK):
        first, stop = np.uint64(start), np.uint64(min(start + CHUNK, end))
        for record in range(first, stop):
            shift = shifts[event_of[record]]
            liabilities[record] += shift
            fitted[record] += shift
        for direction, distance in enumerate(distances):
            for record in range(first, stop):
                fitted[record] += distance * within[direction, record]
