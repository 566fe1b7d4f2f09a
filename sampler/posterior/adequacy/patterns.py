"""Whether the units of a level agree more than chance allows, and by how much the levels differ.

With s a unit's score, the statistic adds up the products s·s′ of all pairs within a level. It is the score test of
a variance component, less the squares, so that unequal spread is not taken for a shared effect.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import chdtrc

from sampler.base.arrays import Floats, Ints
from sampler.posterior.adequacy.residuals import Residuals, Signal

HALF_WEIGHT = 10  # a level of this many units counts half as much as a very large one


@dataclass(frozen=True)
class Pattern:
    chance: float  # of so much agreement, if the levels do not differ
    chance_in_a_draw: float  # if one draw had shown it. Only so are the strata independent
    variance: float  # among the levels
    noise: float  # the SD of `variance` if they do not
    drawn_means: Floats  # draws × levels. Zero for those with no units
    precisions: Floats

    @property
    def means(self) -> Floats:
        return self.drawn_means.mean(axis=0)

    @property
    def effects(self) -> Floats:
        """The means, shrunk for their noise."""
        weights = max(self.variance, 0.0) * self.precisions
        return self.means * weights / (1 + weights)


@dataclass(frozen=True)
class Scores:
    """Independent units. If one is shifted by δ, its score has the mean δ·precision and the variance precision."""

    values: Floats  # draws × units
    precisions: Floats
    inflation: float = 1.0  # of the statistic's variance, where the units are not quite independent
    has_spread: bool = True  # a yes or a no has none apart from its mean

    @classmethod
    def of(cls, signal: Signal, chosen: Ints, sds: Floats, events: Ints | None) -> Scores:
        values = signal.values[:, chosen] - signal.values[:, chosen].mean()
        if isinstance(signal.slope, np.ndarray):
            return cls(values / sds, signal.slope[chosen] / sds**2, has_spread=False)
        gain = signal.slope / max(float(values.var()), 1e-12)
        # What one runner gains its rivals lose, so that in a field of two each result is counted twice.
        inflation = 1.0 if events is None else len(events) / (len(events) - events.max() - 1)
        return cls(values * gain / sds, signal.slope * gain / sds**2, inflation)

    @classmethod
    def of_records(cls, residuals: Residuals, chosen: Ints) -> Scores:
        """Of shifts in residual SDs."""
        sds = residuals.sds[:, chosen].mean(axis=0) / math.sqrt(residuals.variance)
        return cls.of(residuals.shifts, chosen, sds, residuals.events)

    def without(self, pattern: Pattern, codes: Ints, loadings: Floats | None) -> Scores:
        shifts = np.where(codes >= 0, pattern.effects[codes] * (1.0 if loadings is None else loadings), 0.0)
        return replace(self, values=self.values - self.precisions * shifts)

    def pattern(self, codes: Ints, loadings: Floats | None = None) -> Pattern | None:
        """A code of -1 leaves a unit out, and `loadings` make each level's effect a slope. None if no two share one."""
        scores, weights = self.values, self.precisions
        if not (known := codes >= 0).all():
            scores, weights, codes = scores[:, known], weights[known], codes[known]
            loadings = None if loadings is None else loadings[known]
        if len(codes) < 2:
            return None
        scores = scores - weights * (scores.sum(axis=1, keepdims=True) / weights.sum())
        standard = scores[0] / np.sqrt(weights)
        skewness = float(np.mean(standard * standard * standard))
        if loadings is not None:
            scores, weights = scores * loadings, weights * loadings**2

        sums = np.array([np.bincount(codes, own) for own in scores])
        squares = np.bincount(codes, np.mean(scores * scores, axis=0))
        first, second, third, halves = (
            np.bincount(codes, own) for own in (weights, weights**2, weights**2 * weights, weights * np.sqrt(weights))
        )
        pairs = first**2 - second
        if not (pairs > 1e-9 * second).any():
            return None
        counted = 1 / (first + HALF_WEIGHT * weights.mean())
        statistic, expected = counted @ (np.mean(sums**2, axis=0) - squares), counted @ pairs

        # Its first three cumulants give a shifted chi-square. A level that is noisier than it should be counts as that.
        noisy = counted * np.maximum(1.0, self.has_spread * squares / np.maximum(first, 1e-300))
        variance = 2 * self.inflation * (noisy**2 @ pairs)
        triples = first**3 - 3 * first * second + 2 * third
        cumulant = self.inflation**2 * (noisy**3 @ (8 * triples + 4 * skewness**2 * (halves**2 - third)))
        df = min(8 * variance**3 / max(cumulant, 1e-9) ** 2, 1e6)
        steadied = variance * _steadiness(sums.astype(float), first.astype(float), noisy**2 * pairs)
        chance, in_a_draw = chdtrc(df, np.maximum(df + statistic * np.sqrt(2 * df / np.array([steadied, variance])), 0))
        means, noise = sums / np.maximum(first, 1e-300), math.sqrt(steadied) / expected
        return Pattern(chance, in_a_draw, float(statistic / expected), noise, means, first.astype(float))


def _steadiness(sums: Floats, precisions: Floats, weights: Floats) -> float:
    """The variance of the statistic's mean over the draws, against that of one draw. It errs on the high side.

    What differs from draw to draw averages out. That is much, where a genetic effect competes with the residual.
    With S the covariance of the levels' standardised sums over the draws, it is the weighted mean of (I − S)².
    """
    if (count := len(sums)) < 2:
        return 1.0
    weights = weights / weights.sum()
    apart = (sums - sums.mean(axis=0)) / np.sqrt(np.maximum(precisions, 1e-300) * count)
    drawn = float(np.sum(apart**2 @ weights)) / (1 + 2 * math.sqrt(2 * (weights @ weights) / (count - 1)))
    products = (apart * np.sqrt(weights)) @ apart.T
    squared = 1 - 2 * drawn + float(np.sum(products**2) - np.trace(products) ** 2 / (count - 1))
    return max(min(1 - drawn, squared + 2 / count), 1 / count)  # I − S has no eigenvalue above 1
