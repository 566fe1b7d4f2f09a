"""The Pólya urn of a Dirichlet process: what the mixed model and the ranked-set model have in common."""

from __future__ import annotations

import math

import numpy as np
from numpy.random import Generator
from scipy.special import gammaln, xlogy

from sampler.base.arrays import Floats, Ints
from sampler.kernels.jit import inlined, kernel
from sampler.kernels.streams import Stream, uniform


@inlined
def choose(log_weights: Floats, count: int, stream: Stream) -> int:
    """One of the first `count` positions, by their weights, which are overwritten."""
    highest, total = -math.inf, 0.0
    for position in range(count):
        highest = max(highest, log_weights[position])
    for position in range(count):
        if log_weights[position] > highest - 40.0:
            total += math.exp(log_weights[position] - highest)
        log_weights[position] = total
    mark = total * uniform(stream)
    for position in range(count - 1):
        if mark < log_weights[position]:
            return position
    return count - 1


@kernel
def open_cluster(sizes: Ints, n_used: int) -> int:
    """An empty slot. It is `n_used` only if none has been vacated, so a sweep costs members × clusters."""
    for slot in range(n_used):
        if sizes[slot] == 0:
            return slot
    return n_used


@kernel
def renumber(labels: Ints) -> Ints:
    """Number the clusters from 0 in order of appearance, and return each one's first member."""
    numbers, firsts, count = np.full(labels.max() + 1, -1), np.full(len(labels), 0), 0
    for member in range(len(labels)):
        if numbers[labels[member]] < 0:
            numbers[labels[member]], firsts[count] = count, member
            count += 1
        labels[member] = numbers[labels[member]]
    return firsts[:count]


def _mixture(
    shape: float, rate: float, n_members: int, n_clusters: Floats, log_auxiliary: Floats
) -> tuple[Floats, ...]:
    """Given the auxiliary variable, the concentration is a mix of two gammas: the larger's weight, shape and rate."""
    rates = rate - log_auxiliary
    odds = (shape + n_clusters - 1.0) / (n_members * rates)
    return odds / (1.0 + odds), shape + n_clusters, rates


def draw_concentration(
    concentration: float, shape: float, rate: float, n_members: int, n_clusters: int, rng: Generator
) -> tuple[float, float]:
    """Escobar and West (1995), under a gamma prior. Returns the log of their auxiliary variable too."""
    log_auxiliary = np.log(rng.beta(concentration + 1.0, n_members))
    weight, larger, rates = _mixture(shape, rate, n_members, np.array(n_clusters), log_auxiliary)
    return max(float(rng.gamma(larger - (rng.random() >= weight)) / rates), 1e-100), float(log_auxiliary)


def concentration_density(
    grid: Floats, shape: float, rate: float, n_members: int, n_clusters: Floats, log_auxiliary: Floats
) -> Floats:
    """Its posterior density: those mixtures, averaged over the draws."""
    weight, larger, rates = (part[:, None] for part in _mixture(shape, rate, n_members, n_clusters, log_auxiliary))
    first, second = (
        np.exp(xlogy(a, rates) + xlogy(a - 1.0, grid) - rates * grid - gammaln(a)) for a in (larger, larger - 1.0)
    )
    return (weight * first + (1.0 - weight) * second).mean(axis=0)
