"""A Dirichlet process of independent levels, with the levels' clusters summed out.

Given who is in which cluster, sizes and values barely move, and so the number of clusters crawls. But the process is
a set of atoms with values v and masses s (Ferguson 1973). Scaled to be expected counts (James, Lijoi and Prünster
2009), the masses have the intensity M·e⁻ˢ/s. Atoms below a least mass keep their members. The others, of which some are
empty, have

    p(atoms) ∝ Π_atoms M·e⁻ˢ/s·N(v | 0, G) · Π_levels Σ_atoms s·p(the level's ℓ | v),

which births, deaths (Geyer and Møller 1994), trades of mass and steps in value leave invariant. M moves among them.

The clusters are then drawn afresh, which makes it a partially collapsed step (van Dyk and Park 2008).
"""

from __future__ import annotations

import math

import numpy as np
from numpy.random import Generator

from sampler.base.arrays import Floats
from sampler.gibbs.state import State
from sampler.gibbs.updates.mixture_partner import Partner
from sampler.kernels.atoms import EMPTY_ATOMS, LEAST_MASS, Atoms, Levels, drawn_labels, move_atoms
from sampler.kernels.streams import stream_of
from sampler.model.design import Design
from sampler.model.spec.priors import GammaPrior

MOST_ROUNDS = 200  # a round has one move of each kind
MOST_LIKELIHOODS = 2e7  # levels × the clusters that the prior expects


class MixtureMoves:
    @staticmethod
    def suits(design: Design, index: int) -> bool:
        effect = design.layout.effects[index]
        if effect.is_related or not effect.basis.is_plain:
            return False
        prior, size = effect.concentration, effect.n_levels
        usual = prior.shape / prior.rate if isinstance(prior, GammaPrior) else prior or 0.0
        return size * usual * (math.log1p(size / usual) + EMPTY_ATOMS) <= MOST_LIKELIHOODS

    def __init__(self, design: Design, index: int) -> None:
        self._index, self._partner, prior = index, Partner.of(design, index), design.layout.effects[index].concentration
        self._prior = (prior.shape, prior.rate) if isinstance(prior, GammaPrior) else (0.0, 0.0)
        self._n_rounds = min(2 + design.layout.effects[index].n_levels // 10, MOST_ROUNDS)

    def start(self, state: State) -> None:
        if self._partner:
            self._partner.start(state)

    def __call__(
        self, state: State, values: Floats, precisions: Floats, slopes: Floats, rng: Generator, warmup_step: int
    ) -> None:
        """The levels' likelihoods have these `precisions`, and these `slopes` at their clusters' `values`."""
        labels, urn, stream = state.labels[self._index], state.of_distributions[self._index], stream_of(rng)
        present, root = values[labels].T, np.linalg.cholesky(state.covariances[self._index])
        if partner := self._partner:
            sums = partner.sums(state, precisions[0, 0], slopes[0], present[0])
            levels = partner.levels(state, sums)
        else:
            informations = slopes + np.sum(precisions * present, axis=1)
            levels = Levels(precisions, informations, -0.5 * np.sum((informations + slopes) * present, axis=0))

        masses = rng.standard_gamma(np.bincount(labels, minlength=len(values)))
        is_free, n_kept = masses[labels] > LEAST_MASS, np.count_nonzero((masses > 0.0) & (masses <= LEAST_MASS))
        empty = _empty_masses(urn[1], rng)
        masses, values = masses[is_large := masses > LEAST_MASS], values[is_large]
        count, room = len(masses) + len(empty), len(empty) + self._n_rounds + 2
        atoms = Atoms(
            np.concatenate([masses, empty, np.zeros(room - len(empty))]),
            np.vstack([values, rng.standard_normal((room, len(root))) @ root.T]),
            np.empty((len(masses) + room, np.count_nonzero(is_free))),
        )
        of_urn = (*self._prior, float(n_kept), float(len(labels)))
        count, urn[1] = move_atoms(atoms, count, levels.among(is_free), root, urn[1], of_urn, self._n_rounds, stream)
        if partner and count:
            partner.move_sd(state, Atoms(*(own[:count] for own in atoms)), sums, is_free, rng, warmup_step)
        drawn = drawn_labels(atoms, count, stream)
        labels[is_free], present[:, is_free] = len(is_large) + drawn, atoms.values[drawn].T
        if partner:
            partner.draw_leaves(state, sums, present[0], rng)


def _empty_masses(concentration: float, rng: Generator) -> Floats:
    """By thinning a process of the intensity M·e⁻ˢ / LEAST_MASS."""
    masses = LEAST_MASS + rng.standard_exponential(rng.poisson(concentration * math.exp(-LEAST_MASS) / LEAST_MASS))
    return masses[rng.random(len(masses)) * masses < LEAST_MASS]
