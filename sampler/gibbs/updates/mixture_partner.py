"""The SD σ of a normal effect u that shares its column with a Dirichlet process, with the clusters summed out.

Given the clusters, u is pinned by what they leave over, and σ crawls. Were the process a normal of the same mean and
variance, u would be normal given σ, with a mean m and a sparse precision L·Lᵀ. So this move, which is new here, holds

    z = Lᵀ·(u − m)

while σ changes, and draws the atoms in or out so that the two variances keep their sum. It is a Metropolis step on the
density of `mixture`, with the Jacobian of both maps. That normal need only be roughly right.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy import sparse

from sampler.base.arrays import Floats, Mask
from sampler.gibbs.state import State, accept, tuned
from sampler.kernels.atoms import Atoms, Levels, fill
from sampler.kernels.cholesky import Factor, SparseCholesky, whiten
from sampler.kernels.ordering import Ordering, order_within
from sampler.model.design import Design

TRIES = 2
HELD_MOMENTS = 3  # off the power of the atoms' stretch: 1 for their mean, and 2 for the sum of the variances
MOST_COST = 500.0  # of a factor, in multiply-adds for each level


class _Point(NamedTuple):
    variance: float
    effect: Floats
    values: Floats  # of the atoms
    log_density: float


class Partner:
    @classmethod
    def of(cls, design: Design, clustered: int) -> Partner | None:
        own = design.layout.effects[clustered]
        for index, other in enumerate(design.layout.effects):
            structure = design.effects[index].structure
            is_plain = other.estimated and other.distribution.is_normal and other.is_plain and other.width == 1
            is_sparse = not (other.groups or structure.eigenbases or structure.correction)
            if is_plain and is_sparse and (other.columns, other.traits) == (own.columns, own.traits):
                ordering = order_within(structure.precision.copy(), MOST_COST * other.n_levels + 1e6)
                return cls(design, clustered, index, ordering) if ordering else None
        return None

    def __init__(self, design: Design, clustered: int, index: int, ordering: Ordering) -> None:
        self._effect, self._index, self._clustered, self._key = (
            design.effects[index],
            index,
            clustered,
            f"partner/{index}",
        )
        self._levels = np.zeros(design.layout.effects[clustered].n_levels, np.int64)  # u's, for each of the process's
        ours, theirs = design.effects[clustered].levels_of[0], self._effect.levels_of[0]
        self._levels[ours[ours >= 0]] = theirs[ours >= 0]
        self._upper = sparse.triu(self._effect.structure.precision, format="csr").sorted_indices()
        self._cholesky = SparseCholesky(self._upper, ordering)

    def start(self, state: State) -> None:
        state.tuning[self._key] = np.array([-1.5])

    def __call__(
        self,
        state: State,
        atoms: Atoms,
        levels: Levels,
        is_free: Mask,
        present: Floats,
        rng: Generator,
        warmup_step: int,
    ) -> None:
        """`present` is each level's value. The atoms' likelihoods are left at the point that is taken."""
        matrix, effect = state.covariances[self._index], self._effect.layout.values(state.locations)[:, 0]
        precisions, start, size = levels.precisions[0, 0], effect[self._levels], len(effect)
        informations = levels.informations[0] + precisions * start  # on the sum of the two effects
        shares, base = atoms.masses / atoms.masses.sum(), state.covariances[self._clustered].item()
        centre, free = shares @ atoms.values[:, 0], levels.among(is_free)
        distances = atoms.values - centre
        spread = float(shares @ distances[:, 0] ** 2) if len(shares) > 1 else 0.0
        total = matrix.item() + spread if spread else math.inf

        def spread_at(variance: float) -> float:
            return total - variance if spread else 0.0

        def normal(variance: float) -> tuple[Factor, Floats]:
            """L, and Lᵀ·m."""
            trust, values = 1.0 / (1.0 + precisions * spread_at(variance) * is_free), self._upper.data / variance
            values[self._upper.indptr[:-1]] += np.bincount(self._levels, trust * precisions, size)
            pull = trust * (informations - precisions * np.where(is_free, centre, present))
            factor = self._cholesky.factor(values)
            return factor, self._cholesky.forward(factor, np.bincount(self._levels, pull, size).astype(float))

        def point(variance: float, own: Floats, factor: Factor) -> _Point:
            stretch, change = math.sqrt(spread_at(variance) / spread) if spread else 1.0, own[self._levels] - start
            moved, terms = atoms._replace(values=centre + stretch * distances), self._effect.structure.terms(own)
            given = free._replace(informations=free.informations - (precisions * change)[is_free])
            log_density = np.log(fill(moved, len(shares), given)).sum()
            log_density += change @ (levels.informations[0] - precisions * (0.5 * change + present * ~is_free))
            log_density -= 0.5 * (terms @ terms / variance + (size - 1) * math.log(variance) + factor.log_determinant)
            log_density += (len(shares) - HELD_MOMENTS) * math.log(stretch) - 0.5 * np.sum(moved.values**2) / base
            return _Point(
                variance, own, moved.values, log_density + self._effect.covariance.log_prior(np.array([[variance]]))
            )

        (factor, mean), held, log_step = normal(matrix.item()), np.empty(size), state.tuning[self._key]
        whiten(self._cholesky.columns, factor.entries, factor.reciprocals, effect.copy(), held)
        held, n_accepted = held - mean, 0
        current = filled = point(matrix.item(), effect, factor)
        for _ in range(TRIES):
            variance = current.variance * math.exp(2.0 * math.exp(log_step[0]) * rng.standard_normal())
            if variance < total:
                factor, mean = normal(variance)
                filled = point(variance, self._cholesky.backward(factor, mean + held), factor)
                if accept(filled.log_density - current.log_density, rng):
                    current, n_accepted = filled, n_accepted + 1
        if warmup_step:
            log_step[0] = min(tuned(log_step[0], n_accepted / TRIES, 0.45, warmup_step), 1.0)
        matrix[:], effect[:], atoms.values[:] = current.variance, current.effect, current.values
        if filled is not current:
            change = (precisions * (effect[self._levels] - start))[is_free]
            fill(atoms, len(shares), free._replace(informations=free.informations - change))
