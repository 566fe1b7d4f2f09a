"""Covariance matrices given the effects or residuals that they describe.

For n terms with sums of squares and products S, each draw leaves invariant

    p(G | u) ∝ p(G) · |G|^(−n/2) · exp(−tr(G⁻¹·S) / 2).

Each residual class's has such a factor for each pattern of missing traits. The draw is from the inverse Wishart,
conditional on the liabilities' unit variances (Korsgaard et al. 2003). Under the half-t prior it is a proposal.
"""

from __future__ import annotations

import math

import numpy as np
from numpy.random import Generator

from sampler.base.arrays import Floats, Mask
from sampler.gibbs.state import State, Update
from sampler.kernels.covariance import Density, log_prior, metropolis_pass
from sampler.kernels.dense import conditional_inverse_wishart
from sampler.kernels.jit import kernel
from sampler.kernels.streams import Stream, exponential, stream_of
from sampler.model.covariance import Covariance
from sampler.model.design import Design

SELDOM = 0.15


class CovarianceDraw:
    """A conditional inverse Wishart draw of all that it can reach, and Metropolis steps for the rest.

    The rest is the correlations among liabilities, whose variances are fixed. It is everything when
    traits are missing or some correlations are held at zero, since the likelihood is then not conjugate.
    """

    def __init__(self, prior: Covariance, patterns: Mask) -> None:
        self._prior, self._patterns, self._free = prior, patterns, prior.free_entries
        self._held = ~np.isin(np.arange(prior.width), prior.free_sds)
        self._among_held = self._free[self._held[self._free].all(axis=1)]
        n_reached = math.comb(prior.width + 1, 2) - math.comb(int(self._held.sum()) + 1, 2)
        is_whole = len(self._free) - len(self._among_held) == n_reached
        self._conjugate = bool(len(prior.free_sds) and patterns.all() and is_whole)
        # Under the half-t prior the draw is a proposal, from the likelihood times a reference prior.
        self._df, scatter = prior.wishart or (0.0, np.zeros((prior.width, prior.width)))
        self._reference = prior.wishart_density(self._df, scatter)

    def __call__(self, matrix: Floats, scatters: Floats, counts: Floats, rng: Generator) -> None:
        prior, stream = self._prior, stream_of(rng)
        conjugate = self._conjugate and (prior.wishart is not None or counts[0] > prior.width + 2)
        if conjugate:
            _draw(matrix, self._df + counts[0], scatters[0], self._held, prior.density, self._reference, stream)
        if len(moving := self._among_held if conjugate else self._free):
            metropolis_pass(matrix, moving, prior.density, self._patterns, counts, scatters, stream)


@kernel
def _draw(
    matrix: Floats, df: float, scatter: Floats, held: Mask, density: Density, reference: Density, stream: Stream
) -> None:
    """A matrix that is singular to working precision has a weight of NaN, and is refused."""
    total = scatter.copy()
    for row, column in np.ndindex(matrix.shape):
        total[row, column] += reference[1][row, column]
    drawn = conditional_inverse_wishart(df, total, matrix, held, stream)
    before = log_prior(matrix, *density) - log_prior(matrix, *reference)
    if log_prior(drawn, *density) - log_prior(drawn, *reference) - before > -exponential(stream):
        for row, column in np.ndindex(matrix.shape):
            matrix[row, column] = drawn[row, column]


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
    """A random scan of moves that are only a safety net. After them, a block must be factored again."""

    def __init__(self, draws: list[Update], always_in_warmup: bool = True) -> None:
        self._draws, self._always_in_warmup = draws, always_in_warmup

    def start(self, state: State, rng: Generator) -> None:
        for draw in self._draws:
            draw.start(state, rng)

    def __call__(self, state: State, rng: Generator, warmup_step: int) -> None:
        if (warmup_step and self._always_in_warmup) or rng.random() < SELDOM:
            for draw in self._draws:
                draw(state, rng, warmup_step)
