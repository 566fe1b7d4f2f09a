"""A random effect whose levels come from a Dirichlet process about N(0, G) (van der Merwe and Pretorius 2003).

It leaves p(clusters, their values, b, M | ℓ, G, R, w) invariant, where M is the concentration. Each term is
reassigned by the Pólya urn (Neal 2000, algorithm 2):

    P(cluster c) ∝ n_c · p(ℓ | c's value),    P(a new cluster) ∝ M · ∫ p(ℓ | v) · N(v | 0, G) dv.

Independent levels mostly take the moves of `mixture` instead. A joint normal draw of values and coefficients follows,
and M (Escobar and West 1995). On a pedigree the exchangeable terms are the standardised Mendelian sampling terms. The
levels' values are all that the state holds besides the labels: a cluster's value is its first member's term.
"""

from __future__ import annotations

import math

import numpy as np
from numpy.random import Generator
from scipy import linalg, sparse

from sampler.base.arrays import Floats, Ints, Sparse
from sampler.gibbs.equations import Equations
from sampler.gibbs.plan import Block
from sampler.gibbs.state import State
from sampler.gibbs.updates.mixture import MixtureMoves
from sampler.kernels.clusters import reassign
from sampler.kernels.jit import kernel
from sampler.kernels.streams import stream_of
from sampler.kernels.urn import draw_concentration, renumber
from sampler.model.design import Design
from sampler.model.distributions.dirichlet import POOL
from sampler.model.spec.priors import GammaPrior

MOST_COEFFICIENTS = 150  # that are drawn jointly with the cluster values, densely
URN_LEVELS = 200  # beside the mixture's moves, the urn reassigns this many in the average sweep


class DirichletEffect:
    def __init__(self, design: Design, index: int) -> None:
        self._effect, self._index = design.effects[index], index
        self._equations = Equations(design, Block((index,), all_fixed=len(design.fixed_slots) <= MOST_COEFFICIENTS))
        self._whole = self._equations.symmetric()
        assert self._effect.inverse_root is not None
        self._descent: Sparse = self._effect.inverse_root.tocsr()
        by_ancestor = self._effect.inverse_root.tocsc()
        self._heirs = by_ancestor.indptr.astype(np.int64), by_ancestor.indices.astype(np.int64), by_ancestor.data
        self._structure = self._whole.indptr.astype(np.int64), self._whole.indices.astype(np.int64)
        self._matrix = sparse.csr_array((np.zeros(self._whole.nnz), self._whole.indices, self._whole.indptr))
        layout = self._effect.layout
        self._mixture = MixtureMoves(design, index) if MixtureMoves.suits(design, index) else None
        if self._mixture:  # where each level's own precision lies among the equations' values
            unknowns = np.arange(layout.n_levels * layout.width).reshape(-1, layout.width).T
            rows, columns = np.array(np.broadcast_arrays(unknowns[:, None], unknowns))
            self._own_entries = self._whole[rows.ravel(), columns.ravel()].reshape(rows.shape)

    def start(self, state: State, rng: Generator) -> None:
        layout, labels = self._effect.layout, state.labels[self._index]
        labels[:] = rng.integers(0, rng.integers(2, 20), len(labels))
        n_clusters = len(renumber(labels))
        values = rng.standard_normal((n_clusters, layout.width)) @ np.linalg.cholesky(state.covariances[self._index]).T
        layout.values(state.locations)[:] = self._descent @ (0.3 * values[labels])
        if self._mixture:
            self._mixture.start(state)
        prior = layout.concentration
        state.of_distributions[self._index][:2] = (
            n_clusters,
            prior.shape / prior.rate if isinstance(prior, GammaPrior) else prior,
        )

    def __call__(self, state: State, rng: Generator, warmup_step: int) -> None:
        equations, layout, labels, urn = (
            self._equations,
            self._effect.layout,
            state.labels[self._index],
            state.of_distributions[self._index],
        )
        width, base, target = layout.width, state.covariances[self._index], equations.target(state)
        residual = equations.precisions(state.covariances)
        equations.part(residual, self._index)[:] = 0.0  # the levels' prior is the urn's
        upper = equations.left_side(residual, state.root_weights)
        upper.take(self._whole.data, out=self._matrix.data)
        matrix = (*self._structure, self._matrix.data)
        right_side, _ = equations.right_side(target, equations.prior_target(state), residual, state.root_weights)

        current = equations.design.terms(self._index, state.locations, state.covariances, labels)
        values = np.zeros((len(labels) + 1, width))
        values[: len(current)] = current
        base_precision, log_fresh = (
            self._effect.covariance.inverse(base),
            math.log(urn[1]) - 0.5 * np.linalg.slogdet(base)[1],
        )
        gradient = right_side - self._matrix @ equations.current(state)
        if not self._mixture or rng.random() * len(labels) < URN_LEVELS:
            reassign(labels, values, self._heirs, matrix, gradient, base_precision, log_fresh, stream_of(rng))
        if self._mixture:
            slopes = np.ascontiguousarray(gradient[: len(labels) * width].reshape(-1, width).T)
            self._mixture(state, values[: labels.max() + 1], upper[self._own_entries], slopes, rng, warmup_step)
            target = equations.target(state)
            right_side, _ = equations.right_side(target, equations.prior_target(state), residual, state.root_weights)
        urn[0] = n_clusters = len(renumber(labels))

        # The clusters' values, jointly with the coefficients, which their common level trades against.
        ancestors = self._descent.indptr, self._descent.indices, self._descent.data
        reduced, pull = _by_cluster(labels, n_clusters, width, ancestors, matrix, right_side)
        size = n_clusters * width
        reduced[:size, :size] += np.kron(np.eye(n_clusters), base_precision)
        root = np.linalg.cholesky(reduced)
        whitened = linalg.blas.dtrsv(root, pull, lower=True) + rng.standard_normal(len(pull))
        drawn = linalg.blas.dtrsv(root, whitened, lower=True, trans=1)
        levels = self._descent @ drawn[:size].reshape(n_clusters, width)[labels]
        equations.store(state, target, np.concatenate([levels.ravel(), drawn[size:]]))

        if isinstance(prior := layout.concentration, GammaPrior):
            urn[1:] = draw_concentration(urn[1], prior.shape, prior.rate, len(labels), n_clusters, rng)
        state.pools[self._index][:] = rng.integers(0, len(labels), POOL)


@kernel
def _by_cluster(
    labels: Ints,
    n_clusters: int,
    width: int,
    ancestors: tuple[Ints, Ints, Floats],
    equations: tuple[Ints, Ints, Floats],
    right_side: Floats,
) -> tuple[Floats, Floats]:
    """The equations in the clusters' values and the other unknowns. Each level is a weighted sum of those values."""
    (starts, sources, shares), (indptr, indices, entries) = ancestors, equations
    n_own, size = len(labels) * width, n_clusters * width + len(right_side) - len(labels) * width
    # Each unknown as a sparse row over the new ones.
    firsts, targets = np.zeros(len(right_side) + 1, np.int64), np.empty(len(sources) * width + size, np.int64)
    weights, place, count = np.empty(len(targets)), np.full(size, -1), 0
    for unknown in range(len(right_side)):
        if unknown < n_own:
            level, component = divmod(unknown, width)
            for link in range(starts[level], starts[level + 1]):
                new = labels[sources[link]] * width + component
                if place[new] < firsts[unknown]:
                    place[new], targets[count], weights[count] = count, new, 0.0
                    count += 1
                weights[place[new]] += shares[link]
        else:
            targets[count], weights[count] = n_clusters * width + unknown - n_own, 1.0
            count += 1
        firsts[unknown + 1] = count

    reduced, pull = np.zeros((size, size)), np.zeros(size)
    for unknown in range(len(right_side)):
        for one in range(firsts[unknown], firsts[unknown + 1]):
            pull[targets[one]] += weights[one] * right_side[unknown]
            for entry in range(indptr[unknown], indptr[unknown + 1]):
                if entries[entry] != 0.0:
                    for other in range(firsts[indices[entry]], firsts[indices[entry] + 1]):
                        reduced[targets[one], targets[other]] += weights[one] * entries[entry] * weights[other]
    return reduced, pull
