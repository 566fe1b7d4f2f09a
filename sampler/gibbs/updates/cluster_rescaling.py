"""The SD of a normal effect that shares its column with a Dirichlet process, with the clustering summed out.

Given who is in which cluster, a genetic effect is pinned by what the clusters leave over, and its variance crawls.
So this move, which is new here, scales u and its SDs by s while the levels are free to change clusters. Each cluster's
first member stays put, and the others may join only clusters that begin before them. Given weights π drawn from
Dirichlet(cluster sizes) they are independent, and Metropolis steps on log s leave invariant

    p(s) ∝ s^width · p(s²·G) · Π_levels Σ_clusters π_c · p(the level's ℓ | s·u, cluster c's value).

The clusters are then drawn afresh, which makes it a partially collapsed step (van Dyk and Park 2008).
"""

from __future__ import annotations

import math

import numpy as np
from numpy.random import Generator

from sampler.base.arrays import Floats, Ints
from sampler.gibbs.state import State, accept, tuned
from sampler.kernels.jit import kernel
from sampler.kernels.streams import Stream, stream_of
from sampler.kernels.urn import choose, renumber
from sampler.model.design import Design

TRIES = 3


class ClusterRescaling:
    def __init__(self, design: Design, clustered: int, normal: int) -> None:
        self._normal, self._index, self._key = design.effects[normal], normal, f"rescaling/{clustered}"
        own = design.effects[clustered]
        self._levels = np.zeros(own.layout.n_levels, np.int64)  # the normal effect's level for each of ours
        for ours, theirs in zip(own.levels_of, self._normal.levels_of, strict=True):
            self._levels[ours[ours >= 0]] = theirs[ours >= 0]

    @classmethod
    def for_effect(cls, design: Design, clustered: int) -> ClusterRescaling | None:
        own = design.layout.effects[clustered]
        for index, other in enumerate(design.layout.effects):
            is_plain = other.estimated and other.distribution.is_normal and other.is_plain and not other.groups
            if is_plain and (other.columns, other.traits) == (own.columns, own.traits):
                return cls(design, clustered, index)
        return None

    def start(self, state: State) -> None:
        state.tuning[self._key] = np.array([-2.0])

    def __call__(
        self,
        state: State,
        labels: Ints,
        values: Floats,
        likelihoods: tuple[Floats, Floats],
        rng: Generator,
        warmup_step: int,
    ) -> None:
        """`likelihoods` are the levels' precisions and informations. Those and the labels are updated."""
        slots = labels.copy()
        centres = values[slots[renumber(labels)]]
        log_weights, (precisions, informations) = np.log(rng.standard_gamma(np.bincount(labels))), likelihoods
        theirs, matrix = self._normal.layout.values(state.locations), state.covariances[self._index]
        pushes = np.einsum("lij,lj->li", precisions, theirs[self._levels])
        slope, curvature = np.sum(informations * theirs[self._levels]), np.sum(pushes * theirs[self._levels])

        def log_density(factor: float) -> float:
            growth, prior = factor - 1.0, self._normal.covariance.log_prior(factor**2 * matrix)
            summed = _over_clusters(
                labels, centres, log_weights, precisions, informations - growth * pushes, False, stream_of(rng)
            )
            return summed + growth * (slope - 0.5 * growth * curvature) + prior + len(matrix) * math.log(factor)

        factor, current, n_accepted, log_step = 1.0, log_density(1.0), 0, state.tuning[self._key]
        for _ in range(TRIES):
            trial = factor * math.exp(math.exp(log_step[0]) * rng.standard_normal())
            if accept((proposed := log_density(trial)) - current, rng):
                factor, current, n_accepted = trial, proposed, n_accepted + 1
        if warmup_step:
            log_step[0] = min(tuned(log_step[0], n_accepted / TRIES, 0.45, warmup_step), 1.0)
        theirs *= factor
        matrix *= factor**2
        informations -= (factor - 1.0) * pushes
        _over_clusters(labels, centres, log_weights, precisions, informations, True, stream_of(rng))


@kernel
def _over_clusters(
    labels: Ints,
    centres: Floats,
    log_weights: Floats,
    precisions: Floats,
    informations: Floats,
    redraw: bool,
    stream: Stream,
) -> float:
    """Each level's likelihood, summed over the clusters open to it. With `redraw`, it joins one of them instead."""
    terms, n_open, total, width = np.empty(len(centres)), 0, 0.0, centres.shape[1]
    for level in range(len(labels)):
        is_first = labels[level] == n_open
        n_open += is_first
        highest = -math.inf
        for cluster in range(n_open):
            term = log_weights[cluster]
            for row in range(width):
                term += informations[level, row] * centres[cluster, row]
                for column in range(width):
                    term -= 0.5 * centres[cluster, row] * precisions[level, row, column] * centres[cluster, column]
            terms[cluster], highest = term, max(highest, term)
        if is_first:
            total += terms[n_open - 1]
        elif redraw:
            labels[level] = choose(terms, n_open, stream)
        else:
            summed = 0.0
            for cluster in range(n_open):
                if terms[cluster] > highest - 25.0:
                    summed += math.exp(terms[cluster] - highest)
            total += highest + math.log(summed)
    return total
