"""What a chain has learnt of a block's likelihood: its strata, an anchor, and the axes to travel along."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from sampler.base.arrays import Floats
from sampler.gibbs.surrogate.hamiltonian import Strata, position_of, trajectories
from sampler.gibbs.surrogate.stacking import Stacking
from sampler.kernels.streams import stream_of

TRAJECTORY = 4.0  # its mean length, in posterior SDs


class Shape(NamedTuple):
    """All of it is saved with the chain. Strata that are not in use have no degrees of freedom."""

    coefficients: Floats
    dfs: Floats
    scatters: Floats
    anchor: Floats
    anchor_slopes: Floats  # of the determinant
    axes: Floats
    log_step: Floats

    @classmethod
    def blank(cls, stacking: Stacking) -> Shape:
        most, size, n_traits = stacking.fit.most_strata, stacking.n_entries, stacking.n_traits
        strata = np.zeros((most, size)), np.zeros(most), np.zeros((most, n_traits, n_traits))
        anchor = np.zeros(size), np.zeros(stacking.fit.n_moving)
        return cls(*strata, *anchor, np.diag(0.2 * stacking.strides), np.zeros(1))

    def take(self, strata: tuple[Floats, Floats, Floats]) -> bool:
        """Whether there are any."""
        for kept, values in zip(self[:3], strata, strict=True):
            kept[: len(values)], kept[len(values) :] = values, 0.0
        return bool(self.dfs.any())


class Surrogate:
    """A shape, ready for use. Its scatters are shifted, as little as may be, to give any gradient at the anchor."""

    def __init__(self, stacking: Stacking, shape: Shape) -> None:
        self._shape, self._stacking, self.stack, fit = shape, stacking, stacking.about(shape.anchor), stacking.fit
        self._coefficients, self._dfs, scatters = (part[shape.dfs > 0] for part in shape[:3])
        centre = stacking.points(shape.anchor[None], shape.anchor_slopes[None], shape.axes)
        ways, effects = fit.deviations(centre, self._coefficients, self._dfs, shape.anchor)
        self.information = effects @ effects.T  # Fisher's, along the axes
        amounts = effects.T @ np.linalg.solve(self.information + 0.02 * np.eye(len(effects)), centre.directions[0])
        by_way = amounts.reshape(*ways.shape[:2], -1)
        self._shifts = np.ascontiguousarray(np.einsum("kwe,kwab->abke", by_way, ways, optimize=True))
        inverses = np.linalg.inv(fit.expected(centre.entries, self._coefficients))
        pulls = 0.5 * (inverses @ scatters @ inverses - self._dfs[:, None, None] * inverses)
        self.own_slopes = fit.slopes(pulls, self._coefficients)[0].sum(axis=1)
        self._scatters = np.ascontiguousarray(scatters.transpose(1, 2, 0) - self._shifts @ self.own_slopes)
        self._stacked = stacking.stacked(self._coefficients.T)

    def strata(self, entries: Floats, at_anchor: Floats) -> Strata:
        """For these slopes at the anchor. Of the entries, only those of the matrices that do not move count."""
        held = np.where(np.arange(len(entries)) < len(at_anchor), 0.0, entries)
        offsets = self._stacking.fit.expected(held[None], self._coefficients)[0].transpose(1, 2, 0)
        # A scatter that is negative in some direction would draw the chain to a singular matrix.
        sizes, vectors = np.linalg.eigh((self._scatters + self._shifts @ at_anchor).T)
        scatters = np.ascontiguousarray(((vectors * np.maximum(sizes, 0.0)[:, None]) @ vectors.mT).T)
        return Strata(self._stacked, np.ascontiguousarray(offsets), self._dfs, scatters)

    def learn_axes(self, strata: Strata, rng: Generator) -> None:
        """The geometric mean of the positions' covariance and the inverse of the gradients', which a normal shares."""
        shape, size = self._shape, self._stacking.n_free
        position, count = position_of(self._stacking.stacked(shape.anchor), self.stack), 30 + size
        for is_last in (False, False, True):
            path, gradients = trajectories(
                position, self.stack, strata, shape.axes, shape.log_step, TRAJECTORY, count, True, stream_of(rng)
            )
            if not is_last:
                position, ridge = path[-1], 0.3 * np.eye(size)
                spread = np.cov(np.linalg.solve(shape.axes.T, path[count // 5 :].T)) + ridge
                root = np.linalg.cholesky(np.cov(shape.axes @ gradients[count // 5 :].T) + ridge)
                sizes, rotation = np.linalg.eigh(root.T @ spread @ root)
                shape.axes[:] = (np.linalg.solve(root.T, rotation) * sizes**0.25).T @ shape.axes
