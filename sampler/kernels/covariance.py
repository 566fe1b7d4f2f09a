"""Densities of covariance matrices over their SDs and correlations, and draws from them."""

from __future__ import annotations

import math
from typing import NamedTuple, TypeAlias

import numpy as np

from sampler.base.arrays import Floats, Ints, Mask
from sampler.kernels.dense import invert_part
from sampler.kernels.jit import kernel
from sampler.kernels.streams import Stream, exponential, normal, uniform

# The power of the determinant, the scatter matrix, the power of each SD, and each half-t's 1/(df·scale²).
Density: TypeAlias = tuple[float, Floats, Floats, Floats]


class Matrices(NamedTuple):
    """Several of the matrices that lie in one vector, for a kernel to work through."""

    starts: Ints
    widths: Ints
    densities: Floats  # a row for each: the parts of its `Density`, end to end
    pattern_starts: Ints
    patterns: Mask  # of present components, padded to the widest
    counts: Floats  # of the vectors that have each pattern


@kernel
def invert_patterns(matrix: Floats, patterns: Mask, counts: Floats) -> tuple[Floats, float]:
    """The precision of each pattern of present components, and the log determinant of all the vectors counted."""
    precisions, log_determinant = np.empty((len(patterns), len(matrix), len(matrix))), 0.0
    for pattern in range(len(patterns)):
        log_determinant += counts[pattern] * invert_part(matrix, patterns[pattern], precisions[pattern])
    return precisions, log_determinant


@kernel
def log_prior(matrix: Floats, power: float, scatter: Floats, sd_powers: Floats, steepness: Floats) -> float:
    """An inverse Wishart or a product of half-t densities, as `Density` describes. -inf if not positive definite."""
    width = len(matrix)
    precision = np.empty((width, width))
    total = -power * invert_part(matrix, np.ones(width, np.bool_), precision)
    if math.isnan(total):
        return -math.inf
    for row in range(width):
        variance = matrix[row, row]
        total += 0.5 * sd_powers[row] * math.log(variance) - 2.0 * math.log1p(steepness[row] * variance)
        for column in range(width):
            total -= 0.5 * scatter[row, column] * precision[row, column]
    return total


@kernel
def log_priors(dispersion: Floats, matrices: Matrices) -> float:
    total = 0.0
    for number, width in enumerate(matrices.widths):
        size, density = width * width, matrices.densities[number]
        matrix, scatter = dispersion[matrices.starts[number] :][:size], density[1 : 1 + size]
        by_sd = density[1 + size :], density[1 + size + width :]
        total += log_prior(matrix.reshape(width, width), density[0], scatter.reshape(width, width), *by_sd)
    return total


@kernel
def invert_all(dispersion: Floats, matrices: Matrices, precisions: Floats) -> tuple[float, float]:
    """Fill in each pattern's precision, end to end. Returns the log prior, and the log determinant of all counted."""
    log_determinant, filled = 0.0, 0
    for number, width in enumerate(matrices.widths):
        matrix = dispersion[matrices.starts[number] :][: width * width].reshape(width, width)
        for pattern in range(matrices.pattern_starts[number], matrices.pattern_starts[number + 1]):
            precision = precisions[filled : filled + width * width].reshape(width, width)
            present = matrices.patterns[pattern][:width]
            log_determinant += matrices.counts[pattern] * invert_part(matrix, present, precision)
            filled += width * width
    return log_priors(dispersion, matrices), log_determinant


@kernel
def _log_likelihood(matrix: Floats, patterns: Mask, counts: Floats, scatters: Floats, precision: Floats) -> float:
    total = 0.0
    for pattern in range(len(patterns)):
        total += counts[pattern] * invert_part(matrix, patterns[pattern], precision)
        for row in range(len(matrix)):
            for column in range(len(matrix)):
                total += scatters[pattern, row, column] * precision[row, column]
    return -0.5 * total


@kernel
def metropolis_pass(
    matrix: Floats, moving: Ints, density: Density, patterns: Mask, counts: Floats, scatters: Floats, stream: Stream
) -> None:
    """Move some SDs and correlations one at a time, given the sums of squares and products of each pattern.

    `moving` has a row and a column for each. A try costs next to nothing, so there are many, with lengths spread from
    a fraction of the posterior SD up to the whole range. That leaves nothing to tune.
    """
    shortest, trial, work = 0.5 / math.sqrt(counts.sum()), matrix.copy(), matrix.copy()
    current = log_prior(matrix, *density) + _log_likelihood(matrix, patterns, counts, scatters, work)
    for _ in range(12):
        for number in range(len(moving)):
            one, other, step = moving[number, 0], moving[number, 1], shortest ** uniform(stream) * normal(stream)
            if one == other:
                growth = math.exp(step)
                for column in range(len(matrix)):
                    trial[one, column] *= growth
                    trial[column, one] *= growth
            else:
                trial[one, other] += step * math.sqrt(trial[one, one] * trial[other, other])
                trial[other, one] = trial[one, other]
            proposed = log_prior(trial, *density) + _log_likelihood(trial, patterns, counts, scatters, work)
            accepted = proposed - current + (one == other) * step > -exponential(stream)
            current = proposed if accepted else current
            for column in range(len(matrix)):
                value = trial[one, column] if accepted else matrix[one, column]
                matrix[one, column] = matrix[column, one] = trial[one, column] = trial[column, one] = value
