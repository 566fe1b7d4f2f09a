"""Algebra on matrices of traits × traits, where a call to LAPACK costs more than the arithmetic."""

from __future__ import annotations

import math

import numpy as np

from sampler.base.arrays import Floats, Mask
from sampler.kernels.jit import kernel
from sampler.kernels.streams import Stream, gamma, normal


@kernel
def cholesky_in_place(matrix: Floats, size: int) -> bool:
    """Overwrite the lower triangle of the leading block with its factor. False if it is not positive definite."""
    for row in range(size):
        for column in range(row + 1):
            value = matrix[row, column]
            for inner in range(column):
                value -= matrix[row, inner] * matrix[column, inner]
            if row > column:
                matrix[row, column] = value / matrix[column, column]
            elif value > 0.0:
                matrix[row, row] = math.sqrt(value)
            else:
                return False
    return True


@kernel
def draw_normal(precision: Floats, pull: Floats, stream: Stream) -> bool:
    """Overwrite `pull` with a draw from N(precision⁻¹·pull, precision⁻¹). False if there is no such distribution."""
    size = len(pull)
    if not cholesky_in_place(precision, size):
        return False
    for row in range(size):
        for column in range(row):
            pull[row] -= precision[row, column] * pull[column]
        pull[row] /= precision[row, row]
    for row in range(size - 1, -1, -1):
        pull[row] += normal(stream)
        for column in range(row + 1, size):
            pull[row] -= precision[column, row] * pull[column]
        pull[row] /= precision[row, row]
    return True


@kernel
def invert_part(covariance: Floats, present: Mask, precision: Floats) -> float:
    """Invert the `present` rows and columns into `precision`, with zeros elsewhere.

    Returns their log determinant, or NaN if they are not positive definite.
    """
    size = len(present)
    for row in range(size):
        for column in range(size):
            precision[row, column] = covariance[row, column] if present[row] and present[column] else 0.0
    log_determinant = 0.0
    for pivot in range(size):
        if not present[pivot]:
            continue
        value = precision[pivot, pivot]
        if not value > 1e-12 * covariance[pivot, pivot]:
            return math.nan
        log_determinant += math.log(value)
        precision[pivot, pivot] = 1.0
        for column in range(size):
            precision[pivot, column] /= value
        for row in range(size):
            if row != pivot:
                factor = precision[row, pivot]
                precision[row, pivot] = 0.0
                for column in range(size):
                    precision[row, column] -= factor * precision[pivot, column]
    return log_determinant


@kernel
def conditional_inverse_wishart(df: float, scatter: Floats, current: Floats, held: Mask, stream: Stream) -> Floats:
    """A draw with density |Σ|^−(df+p+1)/2 · exp(−tr(scatter·Σ⁻¹)/2), given the block of `held` rows and columns.

    Each other variable in turn gets its regression on those before it, and its variance about that. Both are
    independent of the earlier variables' block (Korsgaard et al. 2003). NaN if `scatter` is singular.
    """
    size, drawn, is_known = len(held), current.copy(), held.copy()
    inverse, slopes = np.empty((size, size)), np.empty(size)
    for own in range(size):
        if held[own]:
            continue
        left, n_known = scatter[own, own] + 0.0 * invert_part(scatter, is_known, inverse), 0
        for row in range(size):
            slopes[row], n_known = 0.0, n_known + is_known[row]
            for column in range(size):
                slopes[row] += inverse[row, column] * scatter[column, own]
            left -= slopes[row] * scatter[row, own]
            inverse[row, row] += not is_known[row]
        variance = 0.5 * left / gamma(0.5 * (df - size + n_known + 1.0), stream)
        cholesky_in_place(inverse, size)
        for column in range(size):
            noise = is_known[column] * math.sqrt(variance) * normal(stream)
            for row in range(column, size):
                slopes[row] += inverse[row, column] * noise
        for row in range(size):
            if is_known[row]:
                covariance = 0.0
                for column in range(size):
                    covariance += drawn[row, column] * slopes[column]
                drawn[row, own] = drawn[own, row] = covariance
                variance += covariance * slopes[row]
        drawn[own, own], is_known[own] = variance, True
    return drawn
