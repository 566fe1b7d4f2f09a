"""Hamiltonian Monte Carlo (Neal 2011) for covariance matrices whose likelihood is a sum of Wishart strata.

The matrices lie along the diagonal of one `stack`. A position holds the inverse hyperbolic tangent of each free
canonical partial correlation (Lewandowski, Kurowicka and Joe 2009), and an x for each free SD = knee·log(1 + eˣ).
So a nearly singular matrix is far out along an axis, and no step leaves the positive definite ones. An SD's
logarithm would not do: where the SD may be zero, it has a long tail on one side and a wall on the other.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from sampler.base.arrays import Floats, Ints
from sampler.kernels.jit import kernel
from sampler.kernels.streams import Stream, normal, uniform

MOST_STEPS = 64  # of one trajectory
TARGET_ACCEPTANCE = 0.92


class Stack(NamedTuple):
    """Which entries of the stack are free, and their prior as `Density` describes it."""

    firsts: Ints  # for each row, the first row of its matrix
    slots: Ints  # for each entry on or below the diagonal, its place in a position, or -1 if it is held
    traits: Ints  # of each row
    knees: Floats
    powers: Floats
    scatter_root: Floats
    sd_powers: Floats
    steepness: Floats


class Strata(NamedTuple):
    """The log-likelihood −½ Σ [df·log|V| + tr(V⁻¹·scatter)], where each stratum's V is linear in the stack.

    The last axis of each array runs over the strata.
    """

    coefficients: Floats  # of each entry of the stack, in the entry of V for its two traits
    offsets: Floats  # the rest of V
    dfs: Floats
    scatters: Floats


@kernel
def _unpack(position: Floats, stack: Stack, sds: Floats, root: Floats) -> float:
    """Fill in the SDs and the Cholesky factor of the correlations. Returns the log Jacobian, or NaN."""
    product = 1.0
    for row in range(len(sds)):
        first, own, remaining = stack.firsts[row], stack.slots[row, row], 1.0
        sds[row] = 1.0
        if own >= 0:
            small = math.exp(-abs(position[own]))
            sds[row] = stack.knees[row] * (max(position[own], 0.0) + math.log1p(small))
            product *= (1.0 if position[own] > 0.0 else small) / (1.0 + small)
        for column in range(first, row):
            if stack.slots[row, column] >= 0:
                growth, length = math.exp(2.0 * position[stack.slots[row, column]]), math.sqrt(remaining)
                root[row, column], rest = length * (growth - 1.0) / (growth + 1.0), 4.0 * growth / (growth + 1.0) ** 2
                product *= root[column, column] * length * rest
                remaining *= rest
            else:
                overlap = 0.0
                for inner in range(first, column):
                    overlap += root[row, inner] * root[column, inner]
                root[row, column] = -overlap / root[column, column]
                remaining -= root[row, column] ** 2
        if not remaining > 0.0:
            return math.nan
        root[row, row] = math.sqrt(remaining)
    return math.log(product)


@kernel
def stacked(positions: Floats, stack: Stack) -> Floats:
    """The stack at each of these positions."""
    width = len(stack.firsts)
    matrices, sds, root = np.zeros((len(positions), width, width)), np.empty(width), np.zeros((width, width))
    for number in range(len(positions)):
        _unpack(positions[number], stack, sds, root)
        _multiply_out(stack, sds, root, matrices[number])
    return matrices


@kernel
def _multiply_out(stack: Stack, sds: Floats, root: Floats, matrix: Floats) -> None:
    for row in range(len(sds)):
        matrix[row, row] = sds[row] * sds[row]
        for column in range(stack.firsts[row], row):
            correlation = 0.0
            if stack.slots[row, column] >= 0:
                for inner in range(stack.firsts[row], column + 1):
                    correlation += root[row, inner] * root[column, inner]
            matrix[row, column] = matrix[column, row] = correlation * sds[row] * sds[column]


def position_of(matrix: Floats, stack: Stack) -> Floats:
    """The inverse of `stacked`."""
    root = np.linalg.cholesky(matrix)
    # The length of each row after each column. Their ratio is the sinh of a coordinate, exact near a correlation of 1.
    after = np.sqrt(np.cumsum(root[:, :0:-1] ** 2, axis=1)[:, ::-1])
    rows, columns = np.nonzero(np.tril(stack.slots >= 0, -1))
    free = np.flatnonzero(stack.slots.diagonal() >= 0)
    position = np.empty(len(rows) + len(free))
    position[stack.slots[rows, columns]] = np.arcsinh(root[rows, columns] / after[rows, columns])
    heights = np.sqrt(matrix[free, free]) / stack.knees[free]
    position[stack.slots[free, free]] = heights + np.log(-np.expm1(-heights))
    return position


@kernel
def _log_likelihood(matrix: Floats, stack: Stack, strata: Strata, with_value: bool, slopes: Floats) -> float:
    """`slopes` gets the gradient in the lower triangle of the stack. All strata are worked side by side."""
    size, n_strata = len(strata.offsets), len(strata.dfs)
    inverse, determinants, factors = strata.offsets.copy(), np.ones(n_strata), np.empty(n_strata)
    for row in range(len(matrix)):
        for column in range(stack.firsts[row], row + 1):
            one, other, value = stack.traits[row], stack.traits[column], matrix[row, column]
            for k in range(n_strata):
                inverse[one, other, k] += value * strata.coefficients[row, column, k]
            if column < row:
                for k in range(n_strata):
                    inverse[other, one, k] += value * strata.coefficients[row, column, k]
    for pivot in range(size):
        for k in range(n_strata):
            determinants[k] *= inverse[pivot, pivot, k]
            factors[k], inverse[pivot, pivot, k] = 1.0 / inverse[pivot, pivot, k], 1.0
        for column in range(size):
            for k in range(n_strata):
                inverse[pivot, column, k] *= factors[k]
        for row in range(size):
            if row != pivot:
                for k in range(n_strata):
                    factors[k], inverse[row, pivot, k] = inverse[row, pivot, k], 0.0
                for column in range(size):
                    for k in range(n_strata):
                        inverse[row, column, k] -= factors[k] * inverse[pivot, column, k]

    misfit, pull = np.zeros(inverse.shape), np.zeros(inverse.shape)  # V⁻¹·S − df, and that times V⁻¹
    for row in range(size):
        for k in range(n_strata):
            misfit[row, row, k] = -strata.dfs[k]
        for inner in range(size):
            for column in range(size):
                for k in range(n_strata):
                    misfit[row, column, k] += inverse[row, inner, k] * strata.scatters[inner, column, k]
        for inner in range(size):
            for column in range(row + 1):
                for k in range(n_strata):
                    pull[row, column, k] += misfit[row, inner, k] * inverse[inner, column, k]
    for row in range(len(matrix)):
        for column in range(stack.firsts[row], row + 1):
            one, other = max(stack.traits[row], stack.traits[column]), min(stack.traits[row], stack.traits[column])
            total = 0.0
            for k in range(n_strata):
                total += strata.coefficients[row, column, k] * pull[one, other, k]
            slopes[row, column] = 0.5 * total
    total = 0.0
    if with_value:
        for k in range(n_strata):
            total += strata.dfs[k] * math.log(determinants[k])
            for row in range(size):
                total += misfit[row, row, k]
    return -0.5 * total


@kernel
def _add_wishart_priors(stack: Stack, sds: Floats, root: Floats, by_factor: Floats) -> float:
    """Their log density. Its gradient in the stack's Cholesky factor is added to `by_factor`."""
    total, solved, twice = 0.0, np.zeros(len(sds)), np.zeros(len(sds))
    for start in range(len(sds)):
        if stack.powers[start] == 0.0:
            continue
        first, stop = stack.firsts[start], start + 1
        while stop < len(sds) and stack.firsts[stop] == first:
            stop += 1
        total -= 2.0 * stack.powers[start] * math.log(sds[start] * root[start, start])
        by_factor[start, start] -= 2.0 * stack.powers[start] / (sds[start] * root[start, start])
        for row in range(first, stop):
            value = stack.scatter_root[row, start] / sds[row]
            for column in range(first, row):
                value -= root[row, column] * solved[column]
            solved[row] = value / root[row, row]
            total -= 0.5 * solved[row] ** 2
        for row in range(stop - 1, first - 1, -1):
            value = solved[row]
            for later in range(row + 1, stop):
                value -= root[later, row] * twice[later]
            twice[row] = value / root[row, row]
            for column in range(first, row + 1):
                by_factor[row, column] += twice[row] / sds[row] * solved[column]
    return total


@kernel
def log_density(position: Floats, stack: Stack, strata: Strata, with_value: bool, gradient: Floats) -> float:
    """The log posterior over positions, or NaN where it is zero. Without `with_value`, only the gradient is right."""
    width = len(stack.firsts)
    sds, work = np.empty(width), np.zeros((4, width, width))
    root, matrix, slopes, by_root = work[0], work[1], work[2], work[3]
    total = _unpack(position, stack, sds, root)
    _multiply_out(stack, sds, root, matrix)
    total += _log_likelihood(matrix, stack, strata, with_value, slopes)
    total += _add_wishart_priors(stack, sds, root, by_root)

    for row in range(width):
        first, by_log_sd = stack.firsts[row], 0.0
        for other in range(first, width):
            if stack.firsts[other] == first:
                slope = 2.0 * sds[other] * slopes[max(row, other), min(row, other)]
                for column in range(first, min(row, other) + 1):
                    by_root[row, column] += slope * root[other, column]
        for column in range(first, row + 1):
            by_root[row, column] *= sds[row]
            by_log_sd += by_root[row, column] * root[row, column]
        if stack.slots[row, row] >= 0:
            ratio, rise = stack.steepness[row] * matrix[row, row], -math.expm1(-sds[row] / stack.knees[row])
            by_log_sd += stack.sd_powers[row] - 4.0 * ratio / (1.0 + ratio)
            gradient[stack.slots[row, row]] = by_log_sd * rise * stack.knees[row] / sds[row] + 1.0 - rise
            if with_value:
                total += stack.sd_powers[row] * math.log(sds[row]) - 2.0 * math.log1p(ratio)

    for row in range(width - 1, -1, -1):  # back through `_unpack`, Jacobian included
        first, remaining = stack.firsts[row], root[row, row] ** 2
        by_remaining = 0.5 * by_root[row, row] / root[row, row]
        for column in range(row - 1, first - 1, -1):
            entry, pivot = root[row, column], root[column, column]
            by_entry, after, remaining = (
                by_root[row, column] - 2.0 * entry * by_remaining,
                remaining,
                remaining + entry**2,
            )
            if stack.slots[row, column] >= 0:
                gradient[stack.slots[row, column]] = (by_entry * after - 2.0 * entry) / math.sqrt(remaining)
                by_remaining += 0.5 * (by_entry * entry + 1.0) / remaining
                by_root[column, column] += 1.0 / pivot
            else:
                for inner in range(first, column):
                    by_root[row, inner] -= by_entry * root[column, inner] / pivot
                    by_root[column, inner] -= by_entry * root[row, inner] / pivot
                by_root[column, column] -= by_entry * entry / pivot
    return total


@kernel
def log_likelihood(matrix: Floats, stack: Stack, strata: Strata) -> float:
    return _log_likelihood(matrix, stack, strata, True, np.empty(matrix.shape))


@kernel
def trajectories(
    start: Floats,
    stack: Stack,
    strata: Strata,
    axes: Floats,
    log_step: Floats,
    duration: float,
    count: int,
    tunes: bool,
    stream: Stream,
) -> tuple[Floats, Floats]:
    """The position and gradient after each of `count` trajectories. Without `tunes`, the whole is reversible.

    The rows of `axes` are about one posterior SD long. Steps and durations are jittered, for the narrow places.
    """
    size, across = len(start), axes.T.copy()
    positions, gradients = np.empty((count, size)), np.empty((count, size))
    position, gradient, momentum = start.copy(), np.empty(size), np.empty(size)
    current = log_density(position, stack, strata, True, gradient)
    for number in range(count):
        step, length = math.exp(log_step[0] - 1.5 * uniform(stream) ** 3), duration * (0.5 + uniform(stream))
        n_steps = min(math.ceil(length / step), MOST_STEPS)
        step, energy, proposed = min(step, length / n_steps), -current, math.nan
        trial, slope = position.copy(), gradient.copy()
        for axis in range(size):
            momentum[axis] = normal(stream)
            energy += 0.5 * momentum[axis] ** 2
        _add_product(momentum, 0.5 * step, slope, across)
        for left in range(n_steps - 1, -1, -1):
            _add_product(trial, step, momentum, axes)
            proposed = log_density(trial, stack, strata, left == 0, slope)
            if math.isnan(proposed):
                break
            _add_product(momentum, step if left else 0.5 * step, slope, across)
        gain = energy + proposed - 0.5 * (momentum**2).sum()
        chance = math.exp(min(gain, 0.0)) if math.isfinite(gain) else 0.0
        if uniform(stream) < chance:
            position, gradient, current = trial, slope, proposed
        if tunes:
            log_step[0] += 2.0 * (chance - TARGET_ACCEPTANCE) / math.sqrt(number + 4.0)
            log_step[0] = min(max(log_step[0], -2.5), 0.0)
        for axis in range(size):
            positions[number, axis], gradients[number, axis] = position[axis], gradient[axis]
    return positions, gradients


@kernel
def _add_product(total: Floats, factor: float, vector: Floats, matrix: Floats) -> None:
    for row in range(len(vector)):
        value = factor * vector[row]
        for column in range(len(total)):
            total[column] += value * matrix[row, column]
