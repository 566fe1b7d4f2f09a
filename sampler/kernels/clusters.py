"""Moving levels between the clusters of a Dirichlet process whose base and likelihood are both normal."""

from __future__ import annotations

import math

import numpy as np

from sampler.base.arrays import Floats, Ints
from sampler.kernels.dense import cholesky_in_place
from sampler.kernels.jit import inlined, kernel
from sampler.kernels.streams import Stream, normal
from sampler.kernels.urn import choose, open_cluster


@inlined
def _log_marginal(precision: Floats, information: Floats) -> float:
    """log ∫ exp(information·x − x·precision·x/2) dx, less a constant. Leaves L and L⁻¹·information behind."""
    width, total = len(information), 0.0
    cholesky_in_place(precision, width)
    for row in range(width):
        for column in range(row):
            information[row] -= precision[row, column] * information[column]
        information[row] /= precision[row, row]
        total += 0.5 * information[row] ** 2 - math.log(precision[row, row])
    return total


@kernel
def _level_likelihood(
    level: int,
    descent: tuple[Ints, Ints, Floats],
    equations: tuple[Ints, Ints, Floats],
    gradient: Floats,
    share_of: Floats,
    precision: Floats,
    slope: Floats,
) -> None:
    """The curvature and slope of the log-likelihood in one level's term, which passes on to its descendants."""
    (starts, heirs, shares), (indptr, indices, entries), width = descent, equations, len(slope)
    for row in range(width):
        slope[row] = 0.0
        for column in range(width):
            precision[row, column] = 0.0
    for link in range(starts[level], starts[level + 1]):
        share_of[heirs[link]] = shares[link]
    for link in range(starts[level], starts[level + 1]):
        for row in range(width):
            unknown = heirs[link] * width + row
            slope[row] += shares[link] * gradient[unknown]
            for entry in range(indptr[unknown], indptr[unknown + 1]):
                other, column = divmod(indices[entry], width)
                if other < len(share_of):
                    precision[row, column] += shares[link] * entries[entry] * share_of[other]
    for link in range(starts[level], starts[level + 1]):
        share_of[heirs[link]] = 0.0


@kernel
def reassign(
    labels: Ints,
    values: Floats,
    descent: tuple[Ints, Ints, Floats],
    equations: tuple[Ints, Ints, Floats],
    gradient: Floats,
    base_precision: Floats,
    log_fresh: float,
    stream: Stream,
) -> None:
    """The urn: each level in turn joins a cluster or founds one. `values` has a row for each possible cluster.

    `log_fresh` is the log of the concentration times the base's normalising constant.
    """
    (starts, heirs, shares), (indptr, indices, entries) = descent, equations
    n_levels, width, n_used = len(labels), len(base_precision), labels.max() + 1
    precision, information = np.empty((width, width)), np.empty(width)
    sizes, log_sizes, log_weights = np.zeros(n_levels + 1, np.int64), np.zeros(n_levels + 1), np.empty(n_levels + 1)
    for label in labels:
        sizes[label] += 1
    for cluster in range(n_used):
        log_sizes[cluster] = math.log(sizes[cluster])
    share_of, old, root, whitened = np.zeros(n_levels), np.empty(width), np.empty((width, width)), np.empty(width)
    for level in range(n_levels):
        own = labels[level]
        _level_likelihood(level, descent, equations, gradient, share_of, precision, information)
        for row in range(width):
            old[row] = values[own, row]
            for column in range(width):
                information[row] += precision[row, column] * values[own, column]
                root[row, column] = precision[row, column] + base_precision[row, column]
            whitened[row] = information[row]
        sizes[own] -= 1
        log_sizes[own] = math.log(sizes[own]) if sizes[own] else -math.inf
        for cluster in range(n_used):
            total = log_sizes[cluster]
            for row in range(width):
                total += information[row] * values[cluster, row]
                for column in range(width):
                    total -= 0.5 * values[cluster, row] * precision[row, column] * values[cluster, column]
            log_weights[cluster] = total
        log_weights[n_used] = log_fresh + _log_marginal(root, whitened)

        chosen = choose(log_weights, n_used + 1, stream)
        if chosen == n_used:
            chosen = open_cluster(sizes, n_used)
            n_used = max(n_used, chosen + 1)
            for row in range(width - 1, -1, -1):
                value = whitened[row] + normal(stream)
                for column in range(row + 1, width):
                    value -= root[column, row] * values[chosen, column]
                values[chosen, row] = value / root[row, row]
        labels[level] = chosen
        sizes[chosen] += 1
        log_sizes[chosen] = math.log(sizes[chosen])
        for row in range(width):
            step = values[chosen, row] - old[row]
            if step != 0.0:
                for link in range(starts[level], starts[level + 1]):
                    unknown = heirs[link] * width + row
                    for entry in range(indptr[unknown], indptr[unknown + 1]):
                        gradient[indices[entry]] -= entries[entry] * shares[link] * step
