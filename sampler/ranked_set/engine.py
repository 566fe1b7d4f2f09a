"""The ranked-set model's sweep, and the random distribution that each draw stands for."""

from __future__ import annotations

import math

import numpy as np
from numpy.random import Generator
from scipy.linalg import blas
from scipy.special import expit

from sampler.base.arrays import Floats
from sampler.gibbs.state import accept
from sampler.kernels.streams import stream_of
from sampler.kernels.urn import draw_concentration, renumber
from sampler.model.spec.priors import GammaPrior
from sampler.ranked_set import curves
from sampler.ranked_set.design import CURVE_POINTS, RankedSetDesign
from sampler.ranked_set.kernels import BERNOULLI, NORMAL, POISSON, reassign_units, slice_atoms, total_log_likelihood

FAMILIES = {"normal": NORMAL, "bernoulli": BERNOULLI, "poisson": POISSON}
URN_PASSES, RAKINGS = 3, 12
LEFT_OF_THE_STICK, MOST_STICKS = 1e-4, 400


class State:
    def __init__(self, design: RankedSetDesign) -> None:
        self.labels = np.zeros(len(design.values), np.int64)
        self.atoms = np.zeros((len(design.values) + 1, design.units.own.shape[1]))
        self.shared = np.zeros(design.units.shared.shape[1])
        self.scalars = np.ones(2)  # the noise variance and the concentration
        # Not saved, since each sweep ends by drawing them: the weights of the random distribution's atoms,
        # their predictors in each cell, and each reported group's weights on the cells.
        self.weights: Floats = np.empty(0)
        self.predictors: Floats = np.empty(0)
        self.groups: Floats = np.empty(0)

    def arrays(self) -> dict[str, np.ndarray]:
        return {"labels": self.labels, "atoms": self.atoms, "shared": self.shared, "scalars": self.scalars}


class RankedSetEngine:
    most_joint = 1200

    def __init__(self, design: RankedSetDesign) -> None:
        self.design, self.model, self._family = design, design.model, FAMILIES[design.model.family]
        self.grid, self.group_names = curves.value_grid(design), curves.group_names(design)
        self._prior = design.model.concentration
        if self.model.rank:
            self._names = [f"mean[{name}]" for name in self.group_names]
        else:
            self._names = [*(f"conditional_mean[{name}]" for name in self.group_names[:-1]), "mean[population]"]
        self._fixed_groups = curves.fixed_groups(design)

    def start(self, rng: Generator) -> State:
        state = State(self.design)
        state.labels[:] = rng.integers(0, rng.integers(1, 6), len(state.labels))
        state.atoms[: len(renumber(state.labels))] = 0.1 * rng.standard_normal(state.atoms.shape[1])
        noise, prior = self.model.prior.noise, self._prior
        state.scalars[0] = noise.scale * math.exp(rng.uniform(-1, 1)) if noise else 1.0
        state.scalars[1] = prior.shape / prior.rate if isinstance(prior, GammaPrior) else prior
        self._draw_distribution(state, rng)
        return state

    def sweep(self, state: State, rng: Generator, warmup_step: int) -> None:
        (offset, shared, own), values, labels = self.design.units, self.design.values, state.labels
        n_clusters = int(labels.max()) + 1
        atoms, predictors = state.atoms[:n_clusters], self._draw_jointly(state, n_clusters, rng)
        if noise := self.model.prior.noise:
            squares = noise.df * noise.scale + np.sum((values - predictors) ** 2)
            state.scalars[0] = squares / rng.chisquare(noise.df + len(values))
        else:  # the joint proposal is only approximate, so these keep the chain moving when it is refused
            others = predictors - shared @ state.shared
            slice_atoms(np.zeros_like(labels), state.shared[None], self._family, values, others, shared, stream_of(rng))
            slice_atoms(labels, atoms, self._family, values, offset + shared @ state.shared, own, stream_of(rng))

        common = offset + shared @ state.shared
        for _ in range(URN_PASSES):
            reassign_units(
                labels,
                state.atoms,
                self._family,
                values,
                common,
                own,
                state.scalars[0],
                state.scalars[1],
                stream_of(rng),
            )
        slots = labels.copy()
        firsts = renumber(labels)
        state.atoms[: len(firsts)] = state.atoms[slots[firsts]]
        if isinstance(prior := self._prior, GammaPrior):
            state.scalars[1], _ = draw_concentration(
                state.scalars[1], prior.shape, prior.rate, len(labels), len(firsts), rng
            )
        self._draw_distribution(state, rng)

    def _draw_jointly(self, state: State, n_clusters: int, rng: Generator) -> Floats:
        """The shared part and all atoms, from a Newton step's normal (Gamerman 1997). Returns the units' predictors.

        For normal values that is their exact conditional. Its precision includes the prior's identity and the noise.
        """
        (offset, shared, own), values, noise = self.design.units, self.design.values, state.scalars[0]
        spread = np.zeros((len(values), n_clusters, own.shape[1]))
        spread[np.arange(len(values)), state.labels] = own
        columns = np.hstack([shared, spread.reshape(len(values), -1)])

        def newton(position: Floats) -> tuple[Floats, Floats, float]:
            """The precision's root, the whitened step to the mode, and the log density."""
            predictors = offset + columns @ position
            means = self._mean(predictors)
            variances = [np.ones(len(values)), means * (1.0 - means), means][self._family]
            precision = (columns.T * (variances / noise)) @ columns
            precision.flat[:: len(position) + 1] += 1.0
            root = np.linalg.cholesky(precision)
            step = blas.dtrsv(root, columns.T @ (values - means) / noise - position, lower=True)
            return (
                root,
                step,
                total_log_likelihood(self._family, values, predictors, noise) - 0.5 * float(position @ position),
            )

        old = np.concatenate([state.shared, state.atoms[:n_clusters].ravel()])
        (root, step, density), jitter = newton(old), rng.standard_normal(len(old))
        new = old + blas.dtrsv(root, step + jitter, lower=True, trans=1)
        if self._family != NORMAL:
            log_ratio = -math.inf
            if np.abs(offset + columns @ new).max() < 25.0 or self._family == BERNOULLI:
                back_root, back_step, new_density = newton(new)
                back = back_root.T @ (old - new) - back_step
                log_ratio = new_density - density + 0.5 * (jitter @ jitter - back @ back)
                log_ratio += np.log(back_root.diagonal() / root.diagonal()).sum()
            new = new if accept(log_ratio, rng) else old
        state.shared[:], state.atoms[:n_clusters] = (
            new[: len(state.shared)],
            new[len(state.shared) :].reshape(n_clusters, -1),
        )
        return offset + columns @ new

    def _mean(self, predictors: Floats) -> Floats:
        if self._family == NORMAL:
            return predictors
        return expit(predictors) if self._family == BERNOULLI else np.exp(np.minimum(predictors, 100.0))

    def _draw_distribution(self, state: State, rng: Generator) -> None:
        """The Dirichlet process itself: Dirichlet weights on the clusters, and a broken stick on new atoms.

        Their expectation alone would make the intervals far too narrow.
        """
        sizes, concentration = np.bincount(state.labels), state.scalars[1]
        n_sticks = min(math.ceil(-math.log(LEFT_OF_THE_STICK) * concentration) + 2, MOST_STICKS)
        left = np.append(np.exp(-np.cumsum(rng.standard_exponential(n_sticks - 1)) / concentration), 0.0)
        weights = np.append(
            rng.standard_gamma(sizes), rng.standard_gamma(concentration) * (np.append(1.0, left[:-1]) - left)
        )
        atoms = np.vstack([state.atoms[: len(sizes)], rng.standard_normal((n_sticks, state.atoms.shape[1]))])
        offset, shared, own = self.design.cells
        state.weights, state.predictors = weights / weights.sum(), offset + shared @ state.shared + atoms @ own.T
        state.groups = self._rake(rng) if self._fixed_groups is None else self._fixed_groups

    def _rake(self, rng: Generator) -> Floats:
        """With several rankers, how often each combination of ranks occurs is unknown, but each margin is even."""
        ranks, counts, size = self.design.cell_ranks, self.design.cell_counts, self.model.set_size
        assert ranks is not None and counts is not None and size
        shares = rng.standard_gamma(counts) + 1e-12
        for ranker in list(ranks.T[::-1]) * RAKINGS:
            shares /= np.bincount(ranker, shares)[ranker]
        return np.vstack([shares * (ranks[:, 0] == np.arange(size)[:, None]), shares / size])

    def tallies(self, state: State) -> dict[str, Floats]:
        return {}

    def observe(self, state: State, tallies: dict[str, Floats], number: int) -> None:
        """All that is reported comes from the draws."""

    def can_continue(self, revision: int) -> bool:
        return True

    def trace(self, state: State) -> Floats:
        means = state.groups @ (state.weights @ self._mean(state.predictors))
        return np.concatenate([means, [state.labels.max() + 1.0], state.scalars])

    def averaged(self, state: State) -> Floats:
        return state.scalars

    def joint(self, state: State) -> tuple[Floats, Floats]:
        """Each group's density and CDF on the grid, and the regression curve."""
        used = state.groups.any(axis=0)
        found = curves.mixtures(
            self.model.family, self.grid, state.weights, state.predictors[:, used], state.scalars[0]
        )
        curve = (
            state.weights @ self._mean(state.predictors[:, -CURVE_POINTS:]) if self.model.concomitant else np.empty(0)
        )
        return (state.groups[:, used] @ found).ravel().astype(np.float32), curve

    def monitored(self, trace: Floats) -> dict[str, Floats]:
        found = {name: trace[..., position] for position, name in enumerate([*self._names, "clusters"])}
        if self.model.prior.noise:
            found["variance[noise]"] = trace[..., -2]
        return found | ({"concentration": trace[..., -1]} if isinstance(self._prior, GammaPrior) else {})
