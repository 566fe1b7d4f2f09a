"""Moves on the atoms of a Dirichlet process, with its levels' clusters summed out.

`gibbs/updates/mixture.py` gives the density. Only the first `count` atoms are in use, and the rest is room for more.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy.special import exp1

from sampler.base.arrays import Floats, Ints, Mask
from sampler.kernels.exponentials import exponentiate
from sampler.kernels.jit import inlined, kernel, vectorised
from sampler.kernels.streams import Stream, exponential, gamma, normal, uniform

LEAST_MASS = 0.2
EMPTY_ATOMS = float(exp1(LEAST_MASS))  # their expected number, for each unit of M
BLOCK = 128  # factors of a product, between its logarithms


class Levels(NamedTuple):
    """Each log likelihood is offset + information·v − v·precision·v/2. The last axis runs over the levels."""

    precisions: Floats
    informations: Floats
    offsets: Floats

    def among(self, kept: Mask) -> Levels:
        return Levels(*(np.compress(kept, own, axis=-1) for own in self))


class Atoms(NamedTuple):
    masses: Floats
    values: Floats
    likelihoods: Floats  # atoms × levels


@vectorised
def _likelihoods(levels: Levels, value: Floats, found: Floats) -> None:
    precisions, informations, offsets = levels
    for level in range(len(found)):
        found[level] = offsets[level]
    for row in range(len(value)):
        for column in range(len(value)):
            linear, square = value[row] * (row == column), -0.5 * value[row] * value[column]
            for level in range(len(found)):
                found[level] += linear * informations[row, level] + square * precisions[row, column, level]
    exponentiate(found)


@vectorised
def _totals(atoms: Atoms, count: int) -> Floats:
    totals = np.zeros(atoms.likelihoods.shape[1])
    for atom in range(count):
        mass, likelihoods = atoms.masses[atom], atoms.likelihoods[atom]
        for level in range(len(totals)):
            totals[level] += mass * likelihoods[level]
    return totals


@kernel
def fill(atoms: Atoms, count: int, levels: Levels) -> Floats:
    """Returns each level's likelihood, summed over the atoms."""
    for atom in range(count):
        _likelihoods(levels, atoms.values[atom], atoms.likelihoods[atom])
    return _totals(atoms, count)


@vectorised
def _tried(
    totals: Floats, kept: float, mass: float, one: Floats, other_mass: float, other: Floats, least_gain: float
) -> bool:
    """Each total becomes kept·total + mass·one + other_mass·other, if the log likelihood then gains enough."""
    gain = 0.0
    for start in range(0, len(totals), BLOCK):
        product = 1.0
        for level in range(np.uint64(start), np.uint64(min(start + BLOCK, len(totals)))):
            ratio = kept + (mass * one[level] + other_mass * other[level]) / totals[level]
            product *= ratio if ratio > 1e-10 else 0.0  # below that it is mostly rounding
        gain += math.log(product)
    if not gain > least_gain:
        return False
    for level in range(len(totals)):
        totals[level] = kept * totals[level] + mass * one[level] + other_mass * other[level]
    return True


@inlined
def _pick(count: int, stream: Stream) -> int:
    return int(uniform(stream) * count)


@kernel
def move_atoms(
    atoms: Atoms,
    count: int,
    levels: Levels,
    root: Floats,
    concentration: float,
    of_urn: tuple[float, float, float, float],
    n_rounds: int,
    stream: Stream,
) -> tuple[int, float]:
    """`of_urn` is the shape and rate of M's prior, the clusters that are kept, and the levels. Returns count and M."""
    (masses, values, likelihoods), (shape, rate, n_kept, n_levels) = atoms, of_urn
    totals = fill(atoms, count, levels)
    for _ in range(n_rounds):
        count = _birth_or_death(atoms, count, levels, totals, root, concentration, stream)
        if count > 1:
            one = _pick(count, stream)
            other = (one + 1 + _pick(count - 1, stream)) % count
            both, odds = masses[one] + masses[other], masses[one] / masses[other] * math.exp(1.5 * normal(stream))
            change = both * odds / (1.0 + odds) - masses[one]  # the prior is flat in the log of those odds
            if min(masses[one] + change, masses[other] - change) > LEAST_MASS and _tried(
                totals, 1.0, change, likelihoods[one], -change, likelihoods[other], -exponential(stream)
            ):
                masses[one], masses[other] = masses[one] + change, masses[other] - change
        if count:
            one = _pick(count, stream)
            step = min(4.0 * math.sqrt(n_levels) ** 0.5 / masses[one], 1.0) * uniform(stream)
            _draw_value(root, step, values[one], values[count], stream)
            _likelihoods(levels, values[count], likelihoods[count])
            if _tried(
                totals, 1.0, masses[one], likelihoods[count], -masses[one], likelihoods[one], -exponential(stream)
            ):
                _copy(atoms, count, one)
        if shape:  # as Escobar and West (1995) do, but the empty atoms count too
            own = gamma(concentration + 1.0, stream)
            log_share = math.log(own / (own + gamma(n_levels, stream)))
            power, decay = shape + count + n_kept, rate + EMPTY_ATOMS - log_share
            odds = (power - 1.0) / (n_levels * decay)
            concentration = max(gamma(power - (uniform(stream) * (1.0 + odds) > odds), stream) / decay, 1e-100)
    return count, concentration


@kernel
def _birth_or_death(
    atoms: Atoms, count: int, levels: Levels, totals: Floats, root: Floats, concentration: float, stream: Stream
) -> int:
    """A new atom takes its mass from all others in proportion, and a dying one gives it back. Returns the count."""
    (masses, values, likelihoods), whole, least = atoms, 0.0, math.inf
    for atom in range(count):
        whole, least = whole + masses[atom], min(least, masses[atom])
    if not count or whole <= 2.0 * LEAST_MASS:
        return count
    # The log odds of its share are uniform. In them the prior is flat, and the Jacobian cancels.
    reach = math.log(whole / LEAST_MASS - 1.0)
    log_rate, is_birth = math.log(concentration * reach), uniform(stream) < 0.5
    if is_birth:
        atom, share = count, 1.0 / (1.0 + math.exp(reach * uniform(stream)))
        if least * (1.0 - share) <= LEAST_MASS:
            return count
        _draw_value(root, 1.0, values[0], values[atom], stream)
        _likelihoods(levels, values[atom], likelihoods[atom])
        kept, mass, prior = 1.0 - share, share * whole, log_rate - math.log(count + 1.0)
    else:
        atom = _pick(count, stream)
        if 2.0 * masses[atom] > whole:
            return count
        kept = 1.0 / (1.0 - masses[atom] / whole)
        mass, prior = -kept * masses[atom], math.log(count) - log_rate
    if not _tried(totals, kept, mass, likelihoods[atom], 0.0, likelihoods[atom], -exponential(stream) - prior):
        return count
    for other in range(count):
        masses[other] *= kept
    masses[atom] = mass if is_birth else masses[count - 1]
    if not is_birth:
        _copy(atoms, count - 1, atom)
    return count + 1 if is_birth else count - 1


@inlined
def _draw_value(root: Floats, step: float, old: Floats, new: Floats, stream: Stream) -> None:
    """A Crank-Nicolson step, which is reversible for the base. With a step of 1 it is a fresh draw."""
    for row in range(len(new)):
        new[row] = math.sqrt(1.0 - step**2) * old[row]
    for column in range(len(new)):
        noise = step * normal(stream)
        for row in range(column, len(new)):
            new[row] += root[row, column] * noise


@inlined
def _copy(atoms: Atoms, source: int, target: int) -> None:
    """Its value and likelihoods."""
    for row in range(atoms.values.shape[1]):
        atoms.values[target, row] = atoms.values[source, row]
    for level in range(atoms.likelihoods.shape[1]):
        atoms.likelihoods[target, level] = atoms.likelihoods[source, level]


@kernel
def drawn_labels(atoms: Atoms, count: int, stream: Stream) -> Ints:
    left = _totals(atoms, count)
    labels = np.full(len(left), 0)
    for level in range(len(left)):
        left[level] *= uniform(stream)
    for atom in range(count - 1):
        mass, likelihoods = atoms.masses[atom], atoms.likelihoods[atom]
        for level in range(len(left)):
            left[level] -= mass * likelihoods[level]
            labels[level] += left[level] > 0.0
    return labels
