"""Covariance matrices given the effects or residuals that they describe.

For n terms with sums of squares and products S, each draw leaves invariant

    p(G | u) ∝ p(G) · |G|^(−n/2) · exp(−tr(G⁻¹·S) / 2).

Each residual class's has such a factor for each pattern of missing traits. The draw is from the inverse Wishart,
conditional on the liabilities' unit variances (Korsgaard et al. 2003). Under the half-t prior it is a proposal.
"""

from __future__ import annotations

import numpy as np
from numpy.random import Generator

from sampler.base.arrays import Floats, Mask
from sampler.gibbs.state import State, Update, accept
from sampler.kernels.covariance import log_prior, metropolis_pass
from sampler.kernels.dense import conditional_inverse_wishart
from sampler.model.covariance import Covariance
from sampler.model.design import Design

SELDOM = 0.15


class CovarianceDraw:
    """A conditional inverse Wishart draw of all that it can reach, and Metropolis steps for the rest.

    The rest is the correlations among liabilities, whose variances are fixed. It is everything when
    traits are missing or some correlations are held at zero, since the likelihood is then not conjugate.
    """

    def __init__(self, prior: Covariance, patterns: Mask) -> None:
        self._prior, self._patterns = prior, patterns
        self._held = ~np.isin(np.arange(prior.width), prior.free_sds)
        among_held = self._held[prior.free_pairs].all(axis=1)
        n_held = int(self._held.sum())
        unconstrained = (~among_held).sum() == (prior.width * (prior.width - 1) - n_held * (n_held - 1)) // 2
        # Under the half-t prior the draw is a proposal, from the likelihood times a reference prior.
        flat: tuple[float, Floats] = 0.0, np.zeros((prior.width, prior.width))
        self._df, self._scatter = prior.wishart or flat
        self._reference = prior.wishart_density(self._df, self._scatter)
        self._conjugate = bool(len(prior.free_sds) and patterns.all() and unconstrained)
        self._among_held = len(prior.free_sds) + np.flatnonzero(among_held)

    def __call__(self, matrix: Floats, scatters: Floats, counts: Floats, rng: Generator) -> None:
        prior = self._prior
        conjugate = self._conjugate and (prior.wishart is not None or counts[0] > prior.width + 2)
        if conjugate:
            df, scatter = self._df + counts[0], self._scatter + scatters[0]
            drawn = conditional_inverse_wishart(df, scatter, matrix, self._held, rng)
            if accept(self._log_weight(drawn) - self._log_weight(matrix), rng):
                matrix[:] = drawn
        if len(moving := self._among_held if conjugate else np.arange(prior.n_free)):
            position, structure = prior.coordinates(matrix), (prior.free_sds, prior.free_pairs, prior.density)
            metropolis_pass(position, moving, *structure, self._patterns, counts, scatters, rng)
            matrix[:] = prior.matrix(position)

    def _log_weight(self, matrix: Floats) -> float:
        """The prior over the one that the draw assumes. NaN for a matrix that is singular to working precision."""
        return self._prior.log_prior(matrix) - log_prior(matrix, *self._reference)


class EffectCovariance:
    def __init__(self, design: Design, index: int) -> None:
        self._design, self._index, prior = design, index, design.covariances[index]
        self._draw = CovarianceDraw(prior, np.ones((1, prior.width), bool))

    def start(self, state: State, rng: Generator) -> None:
        pass

    def __call__(self, state: State, rng: Generator, warmup_step: int) -> None:
        index = self._index
        scatter, count = self._design.scatter(index, state.locations, state.covariances, state.labels.get(index))
        self._draw(state.covariances[index], scatter[None], np.array([float(count)]), rng)


class ResidualCovariance:
    def __init__(self, design: Design) -> None:
        self._residual = residual = design.residual
        free = {owner: prior for owner, prior in residual.covariances.items() if prior.n_free}
        self._draws = {
            own: CovarianceDraw(prior, residual.patterns[residual.spans[own]]) for own, prior in free.items()
        }

    def start(self, state: State, rng: Generator) -> None:
        pass

    def __call__(self, state: State, rng: Generator, warmup_step: int) -> None:
        scatters = self._residual.scatters(state.liabilities, state.fitted, state.root_weights)
        for owner, draw in self._draws.items():
            span = self._residual.spans[owner]
            draw(state.covariances[owner], scatters[span], self._residual.counts[span], rng)


class Occasionally:
    """A random scan of draws that are a safety net. Whenever they are made, their block must be factored again."""

    def __init__(self, draws: list[Update]) -> None:
        self._draws = draws

    def start(self, state: State, rng: Generator) -> None:
        for draw in self._draws:
            draw.start(state, rng)

    def __call__(self, state: State, rng: Generator, warmup_step: int) -> None:
        if rng.random() < SELDOM:
            for draw in self._draws:
                draw(state, rng, warmup_step)
