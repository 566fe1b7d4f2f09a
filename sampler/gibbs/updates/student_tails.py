"""The degrees of freedom ν and scale σ of one trait's t residuals e, with their weights integrated out.

Heavier tails go with a smaller scale, and the weights pin both. Metropolis steps along that ridge leave invariant

    p(ν, σ | e) ∝ p(ν) · p(σ) · Π t_ν(eᵢ / σ) / σ.

The weights are then out of date, so their own draw must come next (van Dyk and Park 2008).
"""

from __future__ import annotations

import math

import numpy as np

from sampler.base.arrays import Floats
from sampler.kernels.covariance import Density, log_prior
from sampler.kernels.jit import kernel
from sampler.kernels.streams import Stream, exponential, normal

# Below 1 a flat prior on coefficients can leave the posterior improper. Above 1,000 a t is a normal.
LEAST_DF, MOST_DF = 1.0, 1000.0
TRIES = 12
RIDGE = -1.2  # the change of log σ with 1/(1 + ν)


@kernel
def _log_likelihood(squares: Floats, df: float, variance: float) -> float:
    total, product, inverse = 0.0, 1.0, 1.0 / (df * variance)
    for square in squares:
        product *= 1.0 + square * inverse
        if product > 1e100:  # a logarithm for every record would cost ten times as much
            total, product = total + math.log(product), 1.0
    constant = math.lgamma(0.5 * (df + 1.0)) - math.lgamma(0.5 * df) + 0.5 * math.log(inverse)
    return len(squares) * constant - 0.5 * (df + 1.0) * (total + math.log(product))


@kernel
def move_tails(
    squares: Floats, df: float, matrix: Floats, density: Density, moves_df: bool, moves_scale: bool, stream: Stream
) -> float:
    """Returns ν, and leaves σ² in `matrix`. The walk is in 1/(1 + ν), where the prior 1/(1 + ν)² is uniform."""
    step, trial = 2.0 / math.sqrt(len(squares)), np.empty((1, 1))
    current = _log_likelihood(squares, df, matrix[0, 0]) + log_prior(matrix, *density)
    for number in range(TRIES):
        change, new_df = step * normal(stream), df
        if moves_df and (number % 2 or not moves_scale):
            position, change = 1.0 / (1.0 + df) + change, RIDGE * change * moves_scale
            if not 1.0 / (1.0 + MOST_DF) < position < 1.0 / (1.0 + LEAST_DF):
                continue
            new_df = 1.0 / position - 1.0
        trial[0, 0] = matrix[0, 0] * math.exp(2.0 * change)
        proposed = _log_likelihood(squares, new_df, trial[0, 0]) + log_prior(trial, *density)
        if proposed - current + change > -exponential(stream):
            df, matrix[0, 0], current = new_df, trial[0, 0], proposed
    return df
