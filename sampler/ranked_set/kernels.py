"""The ranked-set model's moves on single units and single clusters, for all three families."""

from __future__ import annotations

import math

import numpy as np

from sampler.base.arrays import Floats, Ints
from sampler.kernels.jit import kernel
from sampler.kernels.streams import Stream, exponential, normal, uniform
from sampler.kernels.urn import choose, open_cluster

NORMAL, BERNOULLI, POISSON = range(3)
CANDIDATES = 3


@kernel
def log_likelihood(family: int, value: float, predictor: float, noise: float) -> float:
    if family == NORMAL:
        return -0.5 * (value - predictor) ** 2 / noise
    if family == BERNOULLI:
        return value * predictor - max(predictor, 0.0) - math.log1p(math.exp(-abs(predictor)))
    return value * predictor - math.exp(min(predictor, 600.0))


@kernel
def total_log_likelihood(family: int, values: Floats, predictors: Floats, noise: float) -> float:
    total = 0.0
    for unit in range(len(values)):
        total += log_likelihood(family, values[unit], predictors[unit], noise)
    return total


@kernel
def _dot(one: Floats, other: Floats) -> float:
    total = 0.0
    for position in range(len(one)):
        total += one[position] * other[position]
    return total


@kernel
def reassign_units(
    labels: Ints,
    atoms: Floats,
    family: int,
    values: Floats,
    common: Floats,
    own: Floats,
    noise: float,
    concentration: float,
    stream: Stream,
) -> None:
    """The urn, with candidates for a new cluster drawn from the base (Neal 2000, algorithm 8).

    A candidate is only its predictor at this unit. The rest of its curve is drawn if it is chosen.
    """
    n_units, n_used = len(labels), labels.max() + 1
    sizes, log_weights = np.zeros(n_units + 1, np.int64), np.empty(n_units + CANDIDATES + 1)
    candidates = np.empty(CANDIDATES)
    for label in labels:
        sizes[label] += 1
    for unit in range(n_units):
        row, was = own[unit], labels[unit]
        sizes[was] -= 1
        for cluster in range(n_used):
            log_weights[cluster] = -math.inf
            if sizes[cluster]:
                fit = log_likelihood(family, values[unit], common[unit] + _dot(row, atoms[cluster]), noise)
                log_weights[cluster] = math.log(sizes[cluster]) + fit
        variance = _dot(row, row)
        for number in range(CANDIDATES):
            is_own = number == 0 and sizes[was] == 0
            candidates[number] = _dot(row, atoms[was]) if is_own else math.sqrt(variance) * normal(stream)
            fit = log_likelihood(family, values[unit], common[unit] + candidates[number], noise)
            log_weights[n_used + number] = math.log(concentration / CANDIDATES) + fit
        chosen = choose(log_weights, n_used + CANDIDATES, stream)
        if chosen >= n_used:
            predictor, chosen = candidates[chosen - n_used], open_cluster(sizes, n_used)
            n_used = max(n_used, chosen + 1)
            for position in range(len(row)):
                atoms[chosen, position] = normal(stream)
            shortfall = (predictor - _dot(row, atoms[chosen])) / variance
            for position in range(len(row)):
                atoms[chosen, position] += shortfall * row[position]
        labels[unit] = chosen
        sizes[chosen] += 1


@kernel
def slice_atoms(
    labels: Ints, atoms: Floats, family: int, values: Floats, others: Floats, rows: Floats, stream: Stream
) -> None:
    """Elliptical slice sampling (Murray, Adams and MacKay 2010) of each row of `atoms`."""
    members, along, across = np.empty(len(labels), np.int64), np.empty(len(labels)), np.empty(len(labels))
    direction = np.empty(atoms.shape[1])
    for cluster in range(len(atoms)):
        for position in range(len(direction)):
            direction[position] = normal(stream)
        count, level = 0, -exponential(stream)
        for unit in range(len(labels)):
            if labels[unit] == cluster:
                members[count], along[count], across[count] = (
                    unit,
                    _dot(rows[unit], atoms[cluster]),
                    _dot(rows[unit], direction),
                )
                level += log_likelihood(family, values[unit], others[unit] + along[count], 1.0)
                count += 1
        angle = 2.0 * math.pi * uniform(stream)
        low, high = angle - 2.0 * math.pi, angle
        while high - low > 1e-12:
            total, cosine, sine = 0.0, math.cos(angle), math.sin(angle)
            for member in range(count):
                predictor = others[members[member]] + cosine * along[member] + sine * across[member]
                total += log_likelihood(family, values[members[member]], predictor, 1.0)
            if total > level:
                for position in range(len(direction)):
                    atoms[cluster, position] = cosine * atoms[cluster, position] + sine * direction[position]
                break
            low, high = (angle, high) if angle < 0.0 else (low, angle)
            angle = low + (high - low) * uniform(stream)
