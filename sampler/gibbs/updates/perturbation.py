"""A joint draw of location effects without a factor: solve the equations for perturbed data.

    β = C⁻¹·(r + η),    η ~ N(0, C),

is an exact draw from p(β | ℓ, θ, w) = N(C⁻¹·r, C⁻¹). η is built from residuals and effects that are drawn from their
priors (García-Cortés and Sorensen 1996), and the equations are solved by conjugate gradients.
"""

from __future__ import annotations

import numpy as np
from numpy.random import Generator
from scipy import sparse
from scipy.sparse.linalg import cg

from sampler.gibbs.equations import Equations
from sampler.gibbs.plan import Block
from sampler.gibbs.state import State
from sampler.model.design import Design

TOLERANCE = 1e-6  # of each equation, in SDs of its noise


class PerturbedBlock:
    def __init__(self, design: Design, block: Block) -> None:
        self._design, self._equations = design, Equations(design, block)
        self._whole = self._equations.symmetric()

    def start(self, state: State, rng: Generator) -> None:
        pass

    def __call__(self, state: State, rng: Generator, warmup_step: int) -> None:
        design, equations, whole = self._design, self._equations, self._whole
        target, prior_target = equations.target(state), equations.prior_target(state)
        upper, precisions = equations.at_state(state)
        roots, noise = (
            np.linalg.cholesky(design.residual.by_pattern(state.covariances)),
            rng.standard_normal(target.shape),
        )
        errors = np.einsum("rij,jr->ir", roots[design.residual.pattern_of], noise) / state.root_weights
        prior_target = prior_target + rng.standard_normal(len(prior_target))
        right_side, _ = equations.right_side(target + errors, prior_target, precisions, state.root_weights)
        first = 0
        for index in equations.effects:
            structure, precision = design.structure(index, state.covariances), np.linalg.inv(state.covariances[index])
            terms = rng.standard_normal((structure.n_terms, len(precision)))
            pull = structure.root_transposed_times(terms) @ np.linalg.cholesky(precision).T
            right_side[first : first + pull.size] += pull.ravel()
            first += pull.size

        scales = upper[equations.upper.indptr[:-1]] ** -0.5
        values = upper[whole.data] * scales[whole.indices] * np.repeat(scales, np.diff(whole.indptr))
        matrix = sparse.csr_array((values, whole.indices, whole.indptr))
        tolerance, guess = TOLERANCE * np.sqrt(len(scales)), equations.current(state) / scales
        scaled, failed = cg(matrix, right_side * scales, guess, rtol=0.0, atol=tolerance)
        if failed:
            raise FloatingPointError("Conjugate gradients did not converge. Use another `location_update`.")
        equations.store(state, target, scaled * scales)
