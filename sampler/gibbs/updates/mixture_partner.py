"""A normal effect u that shares its column with a Dirichlet process, and its SD σ, with the clusters summed out.

Given u, the atoms are pinned by what it leaves over, and given the atoms so is u. So while the atoms move, u's *leaves*
are integrated out: levels that no other leaf is linked to, such as horses without offspring. That blurs each atom.

Were the process a normal of the same mean and variance, the rest of u would be normal given σ, with a mean m and a
sparse precision L·Lᵀ. So the move on σ, which is new here, holds

    z = Lᵀ·(u − m),

and draws the atoms in or out so that the two variances keep their sum. It is a Metropolis step on the density of
`mixture`, with the Jacobian of both maps. That normal need only be roughly right.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy import sparse

from sampler.base.arrays import Floats, Ints, Mask, Sparse
from sampler.gibbs.state import State, accept, tuned
from sampler.kernels.atoms import Atoms, Levels, fill
from sampler.kernels.cholesky import Factor, SparseCholesky, whiten
from sampler.kernels.ordering import Ordering, order_within
from sampler.model.design import Design

TRIES = 2
HELD_MOMENTS = 3  # off the power of the atoms' stretch: 1 for their mean, and 2 for the sum of the variances
MOST_COST = 500.0  # of a factor, in multiply-adds for each level


class Sums(NamedTuple):
    """What each level's records say of the sum of the two effects."""

    precisions: Floats
    means: Floats
    present: Floats  # the level's value in the process


class _Point(NamedTuple):
    variance: float
    effect: Floats
    atoms: Atoms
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
        self._effect, self._index, self._clustered = design.effects[index], index, clustered
        self._key, self._precision = f"partner/{index}", self._effect.structure.precision.tocsr()
        self._levels = np.zeros(design.layout.effects[clustered].n_levels, np.int64)  # u's, for each of the process's
        ours, theirs = design.effects[clustered].levels_of[0], self._effect.levels_of[0]
        self._levels[ours[ours >= 0]] = theirs[ours >= 0]

        order, n_sharing = ordering.order, np.bincount(self._levels, minlength=len(ordering.order))
        is_leaf = _unlinked(self._precision, n_sharing == 1)
        self._leaves, self._n_others = np.flatnonzero(is_leaf), int(np.count_nonzero(~is_leaf))
        self._own_variances = (is_leaf / self._precision.diagonal())[self._levels]  # given the others, over σ²
        # With the leaves first, the others' part of the factor is that of their own precision.
        n_sparse = len(order) - np.count_nonzero(~is_leaf[order[ordering.n_sparse :]])
        ordering = Ordering(order[np.argsort(~is_leaf[order], kind="stable")], int(n_sparse), ordering.cost)
        self._upper = sparse.triu(self._precision, format="csr").sorted_indices()
        self._cholesky = SparseCholesky(self._upper, ordering)

    def start(self, state: State) -> None:
        state.tuning[self._key] = np.array([-1.5])

    def _values(self, state: State) -> Floats:
        return self._effect.layout.values(state.locations)[:, 0]

    def sums(self, state: State, precisions: Floats, slopes: Floats, present: Floats) -> Sums:
        """From the `slopes` of the levels' likelihoods at their `present` values."""
        errors = slopes / np.where(precisions > 0.0, precisions, 1.0)
        return Sums(precisions, self._values(state)[self._levels] + present + errors, present)

    def levels(self, state: State, sums: Sums) -> Levels:
        """With the leaves integrated out. `draw_leaves` must follow."""
        effect = self._values(state)
        return self._blurred(sums, effect, self._precision @ effect, state.covariances[self._index].item())

    def _expected(self, effect: Floats, pulled: Floats) -> Floats:
        """For each level of the process: its leaf's prior mean given the others, or else u. `pulled` is K⁻¹·u."""
        return effect[self._levels] - self._own_variances * pulled[self._levels]

    def _blurred(self, sums: Sums, effect: Floats, pulled: Floats, variance: float) -> Levels:
        trust = 1.0 / (1.0 + variance * self._own_variances * sums.precisions)
        precisions, left = trust * sums.precisions, sums.means - self._expected(effect, pulled)
        return Levels(precisions[None, None], (precisions * left)[None], 0.5 * (np.log(trust) - precisions * left**2))

    def draw_leaves(self, state: State, sums: Sums, values: Floats, rng: Generator) -> None:
        """Given each level's value in the process."""
        effect, variances = self._values(state), state.covariances[self._index].item() * self._own_variances
        expected = self._expected(effect, self._precision @ effect)
        variances /= 1.0 + variances * sums.precisions
        means = expected + variances * sums.precisions * (sums.means - values - expected)
        effect[self._levels] = means + np.sqrt(variances) * rng.standard_normal(len(means))

    def move_sd(self, state: State, atoms: Atoms, sums: Sums, is_free: Mask, rng: Generator, warmup_step: int) -> None:
        """The atoms' likelihoods are left at the point that is taken."""
        matrix, effect, base = state.covariances[self._index], self._values(state), state.covariances[self._clustered]
        shares, size = atoms.masses / atoms.masses.sum(), len(effect)
        centre = shares @ atoms.values[:, 0]
        distances, left = atoms.values - centre, sums.means - np.where(is_free, centre, sums.present)
        spread = float(shares @ distances[:, 0] ** 2) if len(shares) > 1 else 0.0
        total, kept = matrix.item() + spread if spread else math.inf, np.flatnonzero(~is_free)

        def spread_at(variance: float) -> float:
            return total - variance if spread else 0.0

        def normal(variance: float) -> tuple[Factor, Floats]:
            """L with the log determinant of the others' part, and Lᵀ·m."""
            weights = sums.precisions / (1.0 + sums.precisions * spread_at(variance) * is_free)
            values, diagonal = self._upper.data / variance, self._upper.indptr[:-1]
            values[diagonal] += np.bincount(self._levels, weights, size)
            factor, of_leaves = self._cholesky.factor(values), np.log(values[diagonal[self._leaves]]).sum()
            mean = self._cholesky.forward(factor, np.bincount(self._levels, weights * left, size).astype(float))
            return factor._replace(log_determinant=factor.log_determinant - of_leaves), mean

        def point(variance: float, own: Floats, factor: Factor) -> _Point:
            stretch, pulled = math.sqrt(spread_at(variance) / spread) if spread else 1.0, self._precision @ own
            moved = Atoms(atoms.masses, centre + stretch * distances, np.empty(atoms.likelihoods.shape))
            levels, values = self._blurred(sums, own, pulled, variance), sums.present[kept]
            log_density = np.log(fill(moved, len(shares), levels.among(is_free))).sum() + levels.offsets[kept].sum()
            log_density += values @ (levels.informations[0, kept] - 0.5 * levels.precisions[0, 0, kept] * values)
            squares = own @ pulled - self._own_variances @ pulled[self._levels] ** 2
            log_density -= 0.5 * (
                squares / variance + (self._n_others - 1) * math.log(variance) + factor.log_determinant
            )
            log_density += (len(shares) - HELD_MOMENTS) * math.log(stretch) - 0.5 * np.sum(moved.values**2 / base)
            return _Point(variance, own, moved, log_density + self._effect.covariance.log_prior(np.array([[variance]])))

        (factor, mean), held, log_step = normal(matrix.item()), np.empty(size), state.tuning[self._key]
        whiten(self._cholesky.columns, factor.entries, factor.reciprocals, effect.copy(), held)
        held, n_accepted, current = held - mean, 0, point(matrix.item(), effect, factor)
        for _ in range(TRIES):
            variance = current.variance * math.exp(2.0 * math.exp(log_step[0]) * rng.standard_normal())
            if variance < total:
                factor, mean = normal(variance)
                trial = point(variance, self._cholesky.backward(factor, mean + held), factor)
                if accept(trial.log_density - current.log_density, rng):
                    current, n_accepted = trial, n_accepted + 1
        if warmup_step:
            log_step[0] = min(tuned(log_step[0], n_accepted / TRIES, 0.45, warmup_step), 1.0)
        matrix[:], effect[:] = current.variance, current.effect
        atoms.values[:], atoms.likelihoods[:] = current.atoms.values, current.atoms.likelihoods


def _unlinked(precision: Sparse, is_eligible: Mask) -> Mask:
    """Eligible levels of which no two are linked: each that has fewer links than any eligible neighbour."""
    places: Ints = np.argsort(np.argsort(np.diff(precision.indptr), kind="stable"))
    links = precision.tocoo()
    is_beaten = is_eligible[links.col] & (places[links.col] < places[links.row])
    return is_eligible & (np.bincount(links.row[is_beaten], minlength=len(places)) == 0)
