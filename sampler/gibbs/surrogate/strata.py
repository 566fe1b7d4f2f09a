"""A sum of Wishart strata that stands in for a block's likelihood, fitted to that likelihood's exact gradients.

In a balanced design the likelihood is such a sum exactly: each stratum of the analysis of variance has a scatter
matrix, whose expectation is a weighted sum of the covariance matrices. A pedigree or unequal counts give a
continuum of strata, which a few dozen match closely. They are picked from random candidates by non-negative
least squares. Matrices are handled as vectors of their entries, each divided by its traits' scales.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy import linalg, optimize

from sampler.base.arrays import Floats, Ints, Mask

ROUNDS, CANDIDATES = 2, 25  # new ones in each round, for each matrix
RIDGE = 0.3  # on a scatter's deviations, in their SDs


class Rows(NamedTuple):
    """The rows of all the block's matrices, with the residual's among them."""

    owners: Ints
    traits: Ints
    is_maternal: Mask
    most_records: Floats  # that share a value of the row's effect; 0 for the residual
    together: Floats  # traits × traits: the share of records that have both
    patterns: Mask  # sets of traits that a stratum may cover
    is_uneven: bool  # whether a level's records say more of some traits than of others


class Points(NamedTuple):
    """Where the exact gradient is known."""

    entries: Floats  # points × entries, of all matrices
    directions: Floats  # points × axes × moving entries: the change over about one posterior SD
    slopes: Floats  # points × moving entries

    def along(self, slopes: Floats) -> Floats:
        """Points × moving entries × anything, as (points · axes) × anything."""
        return (self.directions @ slopes).reshape(-1, slopes.shape[-1])


class StrataFit:
    def __init__(self, rows: Rows, n_moving_rows: int) -> None:
        self._rows, self._n_traits = rows, rows.patterns.shape[1]
        self.ones, self.others = np.nonzero(rows.owners[:, None] == rows.owners)
        self.n_moving = int((self.ones < n_moving_rows).sum())
        self._pairs = rows.traits[self.ones] * self._n_traits + rows.traits[self.others]
        self._to_traits = np.eye(self._n_traits**2)[self._pairs]
        self.most_strata = 8 * int(rows.owners.max() + 1 + rows.is_maternal.any()) + 4 * min(len(rows.patterns), 8)

    def expected(self, entries: Floats, coefficients: Floats) -> Floats:
        """Each stratum's V at each point. A trait that it does not cover gets a variance of 1."""
        size = self._n_traits
        maps = (coefficients.T[:, :, None] * self._to_traits[:, None]).reshape(len(self._pairs), -1)
        absent = (coefficients @ self._to_traits)[:, :: size + 1] == 0
        return (entries @ maps).reshape(len(entries), -1, size, size) + absent[:, :, None] * np.eye(size)

    def slopes(self, pulls: Floats, coefficients: Floats) -> Floats:
        """From gradients in each V, points × strata × traits × traits, to points × moving entries × strata."""
        flat = pulls.reshape(*pulls.shape[:2], -1)[..., self._pairs[: self.n_moving]]
        return (flat * coefficients[:, : self.n_moving]).mT

    def deviations(self, points: Points, coefficients: Floats, dfs: Floats, centre: Floats) -> tuple[Floats, Floats]:
        """Ways in which each scatter matrix varies by chance about df·V(centre), and what each does to the gradient."""
        size = self._n_traits
        roots = np.linalg.cholesky(self.expected(centre[None], coefficients)[0])
        ones, others = np.tril_indices(size)
        ways = roots.mT[:, ones, :, None] * roots.mT[:, others, None, :]
        spread = np.outer(dfs / np.sqrt(dfs + 4.0), np.where(ones == others, 0.5**0.5, 1.0))
        ways = (ways + ways.mT) * spread[..., None, None]
        inverses = np.linalg.inv(self.expected(points.entries, coefficients))[:, :, None]
        pulls = (0.5 * inverses @ ways @ inverses).reshape(len(points.entries), -1, size, size)
        return ways, points.along(self.slopes(pulls, np.repeat(coefficients, len(ones), axis=0)))

    def sized(self, points: Points, coefficients: Floats, rng: Generator) -> tuple[Floats, Floats, Floats]:
        """As `fitted`, from the determinant's slopes alone. They hold no data, so this works far from the mode too."""
        for _ in range(ROUNDS):
            candidates = self._candidates(coefficients, rng)
            expected = self.expected(points.entries, candidates)
            columns = points.along(self.slopes(-0.5 * np.linalg.inv(expected), candidates))
            kept, dfs = _non_negative_fit(columns, points.along(points.slopes[..., None])[:, 0], self.most_strata)
            coefficients = candidates[kept]
        return coefficients, dfs, dfs[:, None, None] * expected[0, kept]

    def fitted(self, points: Points, coefficients: Floats, rng: Generator) -> tuple[Floats, Floats, Floats] | None:
        """Coefficients, degrees of freedom and scatters, from earlier coefficients. The first point is central.

        None if no stratum fits, as where the records say next to nothing of some matrix.
        """
        centre = points.entries[0]
        exact = points.along(points.slopes[..., None])[:, 0]
        # The strata's sizes show in how the gradient changes, and the scatters' deviations in the rest.
        by_chance = np.broadcast_to(points.slopes[0], points.slopes.shape)[..., None]
        change = exact - points.along(by_chance)[:, 0]
        for _ in range(ROUNDS):
            candidates = self._candidates(coefficients, rng)
            inverses = np.linalg.inv(expected := self.expected(points.entries, candidates))
            columns = points.along(self.slopes(0.5 * (inverses @ expected[0] @ inverses - inverses), candidates))
            kept, dfs = _non_negative_fit(columns, change, self.most_strata)
            if not len(kept):
                return None
            coefficients, left_over = candidates[kept], exact - columns[:, kept] @ dfs
            ways, effects = self.deviations(points, coefficients, dfs, centre)
            amounts = linalg.solve(
                effects.T @ effects + RIDGE * np.eye(effects.shape[1]), left_over @ effects, assume_a="pos"
            )
            change = exact - effects @ amounts
        deviations = (amounts.reshape(*ways.shape[:2], 1, 1) * ways).sum(axis=1)
        return coefficients, dfs, dfs[:, None, None] * expected[0, kept] + deviations

    def _candidates(self, coefficients: Floats, rng: Generator) -> Floats:
        twice = np.repeat(coefficients, 2, axis=0)
        new = np.vstack([twice * self._nudges(len(twice), rng), self._random(rng)])
        if self._rows.is_uneven:
            new *= self._gaps(len(new), rng)
        possible = (new[:, self.ones == self.others] <= np.maximum(2.0 * self._rows.most_records, 1.0)).all(axis=1)
        return np.vstack([coefficients, new[possible]])

    def _random(self, rng: Generator) -> Floats:
        """An effect adds to a stratum from a little up to as much as its largest group of records would."""
        rows, n_matrices = self._rows, int(self._rows.owners.max()) + 1
        count, halves = CANDIDATES * n_matrices, 2 * rows.owners + rows.is_maternal
        heights, chances = rng.random((2, count, 2 * n_matrices))[..., halves]
        sizes = np.where(rows.most_records > 0, (chances < 0.65) * 0.1 * (10.0 * rows.most_records) ** heights, 1.0)
        pattern = rng.integers(len(rows.patterns), size=count) * (rng.random(count) < 0.5)
        loadings = np.sqrt(sizes) * rows.patterns[pattern][:, rows.traits]
        mixed = rows.is_maternal[self.ones] != rows.is_maternal[self.others]
        likeness = np.where(mixed, np.sin(rng.uniform(-0.5, 0.5 * np.pi, (count, 1))), 1.0)
        return loadings[:, self.ones] * loadings[:, self.others] * likeness

    def _nudges(self, count: int, rng: Generator) -> Floats:
        rows = self._rows
        steps = rng.standard_normal((count, 2 * len(rows.owners)))[:, 2 * rows.owners + rows.is_maternal]
        steps *= 0.2 * (rows.most_records > 0)
        return np.exp(steps[:, self.ones] + steps[:, self.others])

    def _gaps(self, count: int, rng: Generator) -> Floats:
        """Where traits are missing, a level has fewer records of some, and not the same records of each."""
        rows, (ones, others) = self._rows, (self._rows.traits[self.ones], self._rows.traits[self.others])
        shares = rows.together.diagonal()
        extents = rng.random((2, count, 1)) * (rng.random((2, count, 1)) < 0.5)
        sizes = shares ** extents[0] * np.exp(0.5 * extents[0] * rng.standard_normal((count, len(shares))))
        overlap = (rows.together / np.sqrt(np.outer(shares, shares)))[ones, others]
        of_effects = np.sqrt(sizes[:, ones] * sizes[:, others])
        return np.where(rows.most_records[self.ones] > 0, of_effects, 1.0 + extents[1] * (overlap - 1.0))


def _non_negative_fit(columns: Floats, target: Floats, most: int) -> tuple[Ints, Floats]:
    """At most so many columns, and their positive weights."""
    gram, pull = columns.T @ columns, target @ columns
    lengths, kept = np.sqrt(gram.diagonal() + 1e-12), np.arange(len(gram))
    gram, pull = gram / np.outer(lengths, lengths) + 1e-9 * np.eye(len(gram)), pull / lengths
    while True:
        root = np.linalg.cholesky(gram[np.ix_(kept, kept)])
        weights = optimize.nnls(root.T, linalg.solve_triangular(root, pull[kept], lower=True), maxiter=50 * len(kept))[
            0
        ]
        if np.count_nonzero(weights) <= most:
            return kept[weights > 0], (weights / lengths[kept])[weights > 0]
        kept = kept[np.argsort(-weights, kind="stable")[:most]]
