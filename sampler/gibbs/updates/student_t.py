"""Student-t residuals: a gamma weight w for each record of each trait, and each trait's degrees of freedom ν.

It leaves p(w, ν | ℓ, β, R) invariant (Strandén and Gianola 1999). With e the residual and Q = R⁻¹,

    p(w | rest) ∝ w^((ν − 1)/2) · exp(−w·(ν + Qₜₜ·e²)/2 − √w·e·Σ_others Qₜₖ·√wₖ·eₖ),

which for one trait is a gamma. ν takes Metropolis steps under the prior 1/(1 + ν)², with the weights carried along.
With one residual variance they are integrated out instead, in `student_tails`.
"""

from __future__ import annotations

import math

import numpy as np
from numpy.random import Generator
from scipy.special import digamma, zeta

from sampler.base.arrays import Floats
from sampler.gibbs.state import State, accept, tuned
from sampler.gibbs.updates.liabilities import TraitUpdate
from sampler.gibbs.updates.student_tails import LEAST_DF, MOST_DF, move_tails
from sampler.kernels.jit import kernel
from sampler.kernels.streams import Stream, gamma, stream_of
from sampler.kernels.variates import stretch_factor
from sampler.model.design import Design
from sampler.model.spec.mixed import RESIDUAL

TRIES = 3


class StudentWeights(TraitUpdate):
    def __init__(self, design: Design, trait: int, moves_parameters: bool) -> None:
        super().__init__(design, trait)
        self._moves_df = moves_parameters and design.layout.estimates_df
        self._moves_scale = moves_parameters and design.residual.n_free > 0
        self._moves_tails = design.residual.patterns.size == 1 and (self._moves_df or self._moves_scale)
        self._records, self._key = np.flatnonzero(self.response.observed), f"df/{trait}"

    def start(self, state: State, rng: Generator) -> None:
        state.of_scale[self.trait] = self.design.model.residual.df or math.exp(rng.uniform(math.log(4), math.log(40)))
        state.tuning[self._key] = np.array([-0.5 * math.log(len(self._records))])

    def __call__(self, state: State, rng: Generator, warmup_step: int) -> None:
        trait, records = self.trait, self._records
        if self._moves_tails:
            squares = ((state.liabilities[0] - state.fitted[0]) * self.design.root_weights[0]) ** 2
            residual = state.covariances[RESIDUAL], self.design.covariances[RESIDUAL].density
            moving = self._moves_df, self._moves_scale
            state.of_scale[0] = move_tails(squares, state.of_scale[0], *residual, *moving, stream_of(rng))
        means, precisions = (values[records] for values in self.conditional(state))
        known = self.design.root_weights[trait, records]
        roots, fitted = state.root_weights[trait, records] / known, state.fitted[trait, records]
        residuals = state.liabilities[trait, records] - fitted
        # In a record's root weight r, its log density has the terms slope·r − square·r²/2.
        squares, slopes = precisions * (residuals / roots) ** 2, precisions * residuals * (means - fitted) / roots
        _redraw_roots(roots, squares, slopes, state.of_scale[trait], stream_of(rng))
        if self._moves_df and not self._moves_tails:
            standard = residuals**2 / self.design.residual.variances(state.covariances, trait)[records]
            roots = self._move_df(state, roots, squares, slopes, standard, rng, warmup_step)
        state.root_weights[trait, records] = roots * known

    def _move_df(
        self,
        state: State,
        roots: Floats,
        squares: Floats,
        slopes: Floats,
        standard: Floats,
        rng: Generator,
        warmup_step: int,
    ) -> Floats:
        """The weights pin the degrees of freedom, so they move too: each keeps its standing in its own conditional.

        The walk is in 1/(1 + df), where the prior 1/(1 + df)² is uniform.
        """

        def log_density(df: float, log_weights: Floats) -> float:
            root = np.exp(0.5 * log_weights)
            constant = 0.5 * df * math.log(0.5 * df) - math.lgamma(0.5 * df)
            terms = 0.5 * (df + 1.0) * log_weights + root * (slopes - 0.5 * (df + squares) * root)
            return len(root) * constant + float(terms.sum())

        def conditional(df: float) -> tuple[Floats, float]:
            """The mean and SD of the log weights, if the traits were uncorrelated."""
            shape = 0.5 * (df + 1.0)
            return digamma(shape) - np.log(0.5 * (df + standard)), math.sqrt(zeta(2.0, shape))

        df, log_step, log_weights = state.of_scale[self.trait], state.tuning[self._key], 2.0 * np.log(roots)
        centres, sd = conditional(df)
        standing = (log_weights - centres) / sd
        current, n_accepted = log_density(df, log_weights) + len(roots) * math.log(sd), 0
        for _ in range(TRIES):
            position = 1.0 / (1.0 + df) + math.exp(log_step[0]) * rng.standard_normal()
            if not 1.0 / (1.0 + MOST_DF) < position < 1.0 / (1.0 + LEAST_DF):
                continue
            new_df = 1.0 / position - 1.0
            centres, sd = conditional(new_df)
            moved = centres + sd * standing
            proposed = log_density(new_df, moved) + len(roots) * math.log(sd)
            if accept(proposed - current, rng):
                df, log_weights, current, n_accepted = new_df, moved, proposed, n_accepted + 1
        state.of_scale[self.trait] = df
        if warmup_step:
            log_step[0] = tuned(log_step[0], n_accepted / TRIES, 0.4, warmup_step)
        return np.exp(0.5 * log_weights)


@kernel
def _redraw_roots(roots: Floats, squares: Floats, slopes: Floats, df: float, stream: Stream) -> None:
    for record in range(len(roots)):
        if slopes[record] == 0.0:
            roots[record] = math.sqrt(2.0 * gamma(0.5 * (df + 1.0), stream) / (df + squares[record]))
        else:
            roots[record] = stretch_factor(df, df + squares[record], slopes[record], stream)
