"""A block's variances with its effects integrated out, and then all its effects in one draw."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from sampler.arrays import Floats, Ints
from sampler.kernels.cholesky import Factor, SparseCholesky
from sampler.kernels.covariance import invert_patterns
from sampler.kernels.ordering import Ordering
from sampler.mixed.design import Design
from sampler.mixed.equations import Equations
from sampler.mixed.plan import Block, sweep_cost
from sampler.mixed.state import State, accept
from sampler.mixed.updates.proposal import LearnedProposal

# Liabilities of categories follow the effects, so fresh draws of the two creep. Overrelaxed effects (Adler 1981)
# land on the far side of their conditional mean, which about doubles the pace.
RECOIL = 0.75
PYTHON_COST = 60_000.0  # of one try, in multiply-adds


@dataclass(frozen=True)
class _Point:
    """The marginal posterior at one value of the covariance matrices."""

    covariances: list[Floats]
    log_density: float
    factor: Factor
    whitened: Floats
    right_side: tuple[Floats, float]


class _Hubs:
    """The unknowns that are given, not integrated out, because they would fill the factor in."""

    def __init__(self, equations: Equations, hubs: Ints) -> None:
        self._hubs, self.others = hubs, np.setdiff1d(np.arange(equations.size), hubs)
        columns = equations.symmetric()[hubs].T
        self._sources, self._columns = columns.data, columns.astype(float)

    def taken_out(self, values: Floats, solution: Floats, right_side: Floats, squares: float) -> tuple[Floats, float]:
        """The others' right side, and the sum of squares, with the hubs at their present values."""
        values.take(self._sources, out=self._columns.data)
        own = solution[self._hubs]
        pushed = self._columns @ own
        return (right_side - pushed)[self.others], squares + float(own @ (pushed - 2.0 * right_side)[self._hubs])


class CollapsedBlock:
    def __init__(self, design: Design, block: Block, ordering: Ordering, key: str) -> None:
        self._design, self._equations = design, Equations(design, block)
        self._hubs = None if block.hubs is None else _Hubs(self._equations, block.hubs)
        self._free = slice(None) if self._hubs is None else self._hubs.others
        self._cholesky = SparseCholesky(self._equations.upper, ordering, self._hubs.others if self._hubs else None)
        self._priors = design.covariances
        effects = [design.effects[index] for index in block.effects]
        # What each matrix is the covariance of: the patterns of components present, and how many of each.
        self._counted = {
            index: (np.ones((1, effect.layout.width), bool), np.array([float(effect.root.shape[0])]))
            for index, effect in zip(block.effects, effects, strict=True)
        }
        self._counted[-1] = design.residual.patterns, design.residual.counts

        # With few records to a level, the residual variance trades off against the effect's, and must move with it.
        self._moves_residual = any(effect.n_records().any(axis=1).sum() > len(design.records) / 5 for effect in effects)
        moving = [*block.effects, *([-1] if self._moves_residual else [])]
        self._moving = [index for index in moving if self._priors[index].n_free]
        self._moves_residual = -1 in self._moving
        self._bounds = np.cumsum([0, *(self._priors[index].n_free for index in self._moving)]).tolist()
        self._proposal = LearnedProposal(key)
        self._recoil = RECOIL * any(trait.n_thresholds for trait in design.layout.traits)

        # Each free coordinate wants a try or two. They are cut back where they would cost more than all else.
        affordable = 1.0 + 0.5 * sweep_cost(design) / (ordering.cost + PYTHON_COST)
        self._n_tries = min(max(round(affordable), 2), 2 * self._bounds[-1] - 1)

    def start(self, state: State, rng: Generator) -> None:
        if self._moving:
            priors = [self._priors[index] for index in self._moving]
            spread = [
                part for prior in priors for part in (prior.scales[prior.free_sds], np.ones(len(prior.free_pairs)))
            ]
            self._proposal.start(state, self._position(state.covariances), 0.2 * np.concatenate(spread))

    def __call__(self, state: State, rng: Generator, warmup_step: int) -> None:
        target, prior_target = self._equations.target(state), self._equations.prior_target(state)
        solution = self._equations.current(state)
        given = target, prior_target, solution
        point = self._evaluate(state.covariances, state, given, None)
        if point is None:
            raise FloatingPointError("The mixed model equations are not positive definite.")
        # The effects' standardised distance from their conditional mean is independent of the variances.
        noise = rng.standard_normal(len(point.whitened))
        if self._recoil:
            distance = self._cholesky.whiten(point.factor, solution[self._free]) - point.whitened
            noise = math.sqrt(1.0 - self._recoil**2) * noise - self._recoil * distance
        if self._moving:
            position, n_accepted = self._position(point.covariances), 0
            for _ in range(self._n_tries):
                proposed, correction = self._proposal.propose(state, position, rng)
                known = None if self._moves_residual else point.right_side
                trial = self._evaluate(self._matrices(proposed, state), state, given, known)
                if trial and accept(trial.log_density - point.log_density + correction, rng):
                    point, position, n_accepted = trial, proposed, n_accepted + 1
            for index in self._moving:
                state.covariances[index][:] = point.covariances[index]
            if warmup_step:
                self._proposal.learn(state, position, n_accepted / self._n_tries, warmup_step)
        solution[self._free] = self._cholesky.backward(point.factor, point.whitened + noise)
        self._equations.store(state, solution, target)

    def _position(self, covariances: list[Floats]) -> Floats:
        return np.concatenate([self._priors[index].coordinates(covariances[index]) for index in self._moving])

    def _matrices(self, position: Floats, state: State) -> list[Floats]:
        matrices = list(state.covariances)
        for index, start, stop in zip(self._moving, self._bounds, self._bounds[1:], strict=False):
            matrices[index] = self._priors[index].matrix(position[start:stop])
        return matrices

    def _evaluate(
        self,
        covariances: list[Floats],
        state: State,
        given: tuple[Floats, Floats, Floats],
        right_side: tuple[Floats, float] | None,
    ) -> _Point | None:
        """None where the density is zero."""
        target, prior_target, solution = given
        log_density = sum(self._priors[index].log_prior(covariances[index]) for index in self._moving)
        if log_density == -math.inf:
            return None
        precisions = []
        for index, (patterns, counts) in self._counted.items():
            precision, log_determinant = invert_patterns(covariances[index], patterns, counts)
            precisions.append(precision)
            log_density -= 0.5 * log_determinant
        values = self._equations.left_side(precisions[:-1], precisions[-1], state.root_weights)
        factor = self._cholesky.factor(values)
        if math.isnan(factor.log_determinant):
            return None
        right_side = right_side or self._equations.right_side(target, prior_target, precisions[-1], state.root_weights)
        pull, squares = self._hubs.taken_out(values, solution, *right_side) if self._hubs else right_side
        whitened = self._cholesky.forward(factor, pull)
        log_density -= 0.5 * (factor.log_determinant + squares - float(whitened @ whitened))
        return _Point(covariances, log_density, factor, whitened, right_side)
