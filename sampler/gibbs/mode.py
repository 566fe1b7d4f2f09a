"""The posterior mode at known variances: a quick routine evaluation. For ranks it is Tavernier's estimator.

It is found by EM with the events absorbed, which always climbs, sped up by Anderson's extrapolation.
"""

from __future__ import annotations

import math

import numpy as np
from scipy import optimize, sparse
from scipy.sparse.linalg import LinearOperator, cg

from sampler.base.arrays import Floats
from sampler.gibbs.residuals import ExpectedResiduals
from sampler.gibbs.state import State
from sampler.gibbs.updates.categories import CategoryLiabilities
from sampler.model.design import Design

MOST_STEPS, MEMORY, TOLERANCE = 300, 6, 1e-3  # the last in residual SDs, of the largest change in a fitted value


def find_mode(design: Design) -> tuple[State, int]:
    step, rng = _Step(design), np.random.default_rng(0)
    state = step.state
    for owner, prior in design.covariances.items():
        state.covariances[owner][:] = prior.start(1, 1, rng)
    for trait, about in enumerate(design.layout.traits):
        if about.n_thresholds:
            CategoryLiabilities(design, trait).start(state, rng)
    step.prepare()
    position, images, changes = step.position(), list[Floats](), list[Floats]()
    for count in range(1, MOST_STEPS + 1):
        image, moved = step(position)
        if moved < TOLERANCE or count == MOST_STEPS:
            break
        change = (image - position) * step.scales
        if changes and change @ change > 4.0 * changes[-1] @ changes[-1] and len(changes) > 1:
            position, images, changes = images[-1], [], []  # the extrapolation went astray
            continue
        images, changes = [*images[-MEMORY:], image], [*changes[-MEMORY:], change]
        weights = np.linalg.lstsq(np.diff(changes, axis=0).T, change, rcond=1e-8)[0]
        position = image - weights @ np.diff(images, axis=0)
    step.load(image)
    return state, count


class _Step:
    """One EM step on a vector of the locations, followed by the log widths of the categories."""

    def __init__(self, design: Design) -> None:
        self._design, self.state, self._eigenbases = (
            design,
            State(design),
            design.eigenbases(range(len(design.effects))),
        )
        self._corrected = design.corrected(range(len(design.effects)))
        self._expected = [ExpectedResiduals(design, trait) for trait in range(len(design.responses))]
        self._events = {i: design.events_of(i) for i, one in enumerate(design.responses) if one.events is not None}

    def prepare(self) -> None:
        design, state = self._design, self.state
        self._precisions = design.residual.precisions(state.covariances)
        related = [
            sparse.kron(design.structure(index, state.covariances).precision, np.linalg.inv(state.covariances[index]))
            for index in range(len(design.effects))
        ]
        nothing = sparse.csr_array((len(design.fixed_slots),) * 2)
        self._prior = (sparse.block_diag([*related, nothing]) + design.prior_rows.T @ design.prior_rows).tocsr()
        self._sds = np.sqrt([design.residual.variances(state.covariances, trait) for trait in range(design.shape[0])])
        of_records = design.incidence.power(2).T @ self._sds.ravel() ** -2
        diagonal = of_records + self._prior.diagonal()
        pivots = self._eigenbases.diagonal(of_records) + self._prior.diagonal()
        for index, correction, unknowns in self._corrected:
            pivots[unknowns] += np.outer(correction.diagonal(), np.linalg.inv(state.covariances[index]).diagonal())
        self._jacobi = sparse.diags_array(1.0 / pivots)
        n_widths = len(self.position()) - len(diagonal)
        self.scales = np.append(np.sqrt(diagonal), np.full(n_widths, math.sqrt(design.shape[1] / (n_widths + 1))))

    def position(self) -> Floats:
        return np.concatenate([self.state.locations, *(np.log(np.diff(cuts)) for cuts in self.state.thresholds)])

    def load(self, position: Floats) -> None:
        self.state.locations[:], widths = np.split(position, [len(self.state.locations)])
        for cuts in self.state.thresholds:
            cuts[1:], widths = np.cumsum(np.exp(widths[: len(cuts[1:])])), widths[len(cuts[1:]) :]
        self.state.fitted[:] = (self._design.incidence @ self.state.locations).reshape(self._design.shape)

    def __call__(self, position: Floats) -> tuple[Floats, float]:
        """The next position, and the largest change in a fitted value."""
        self.load(position)
        design, state, size = self._design, self.state, len(self.state.locations)
        residuals = np.array([expected(state) for expected in self._expected])
        gradient = self._pull(residuals) + design.prior_rows.T @ design.prior_targets
        gradient -= self._prior_times(self._eigenbases.coordinates(state.locations))

        def product(vector: Floats) -> Floats:
            fitted = (design.incidence @ self._eigenbases.values(vector)).reshape(design.shape)
            return self._pull(fitted) + self._prior_times(vector)

        equations = LinearOperator((size, size), product, dtype=float)
        change = self._eigenbases.values(cg(equations, gradient, rtol=1e-3, maxiter=500, M=self._jacobi)[0])
        moved = (design.incidence @ change).reshape(design.shape)
        state.locations += change
        state.fitted += moved
        for trait, cuts in enumerate(state.thresholds):
            if len(cuts) > 1:
                self._move_thresholds(trait, cuts)
        return self.position(), float(np.abs(moved / self._sds).max())

    def _prior_times(self, vector: Floats) -> Floats:
        product = self._prior @ vector
        for index, correction, unknowns in self._corrected:
            product[unknowns] += correction.times(vector[unknowns]) @ np.linalg.inv(self.state.covariances[index])
        return product

    def _pull(self, residuals: Floats) -> Floats:
        for trait, events in self._events.items():
            weights = self._sds[trait] ** -2
            residuals[trait] -= events @ ((weights * residuals[trait]) @ events / (weights @ events))
        weighed = self._design.residual.weigh(residuals, self.state.root_weights, self._precisions)
        return self._eigenbases.by_coordinates(self._design.incidence.T @ weighed.ravel())

    def _move_thresholds(self, trait: int, cuts: Floats) -> None:
        def cost(log_widths: Floats) -> float:
            cuts[1:] = np.cumsum(np.exp(log_widths))
            return -float(self._expected[trait].likelihood(self.state).mean())

        bounds = [(-12.0, 4.0)] * (len(cuts) - 1)
        cost(optimize.minimize(cost, np.log(np.diff(cuts)), bounds=bounds, options={"ftol": 1e-12, "gtol": 1e-6}).x)
