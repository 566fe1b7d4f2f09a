"""A quick decomposition of the variance, to tell which terms matter. Its figures are rough.

Each term in turn gets the variance that is likeliest for what the others leave, and its levels their shrunken means.
That is a mean-field approximation to maximum likelihood. A term that explains nothing gets exactly zero.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import special, stats

from sampler.base.arrays import Floats, Ints
from sampler.model.suggestion.columns import Grouping, level_means

N_ROUNDS = 25
RATIOS = np.append(0.0, np.geomspace(1e-3, 1e3, 80))  # of a term's variance to the residual one


@dataclass(frozen=True)
class Part:
    share: float  # of the trait's variance
    ratio: float  # to the residual variance. Beside large differences between sites, any share is small
    evidence: float  # the gain in log-likelihood

    def matters(self, least_ratio: float = 0.015) -> bool:
        return self.evidence > 3.5 and self.ratio >= least_ratio


@dataclass(frozen=True)
class Decomposition:
    parts: dict[tuple[str, ...], Part]
    residuals: Floats
    leverages: Floats  # how much of each record its own levels have taken up


def normal_scores(values: Floats) -> Floats:
    """So that outliers, skew and the spacing of categories do not decide."""
    return np.asarray(special.ndtri((stats.rankdata(values) - 0.5) / len(values)))


def scores_within(events: Ints, values: Floats) -> Floats:
    """Normal scores within each event. Neither argument may have gaps."""
    ranks = stats.rankdata(events * len(values) + stats.rankdata(values, "dense") - 1)
    sizes = np.bincount(events)
    return np.asarray(special.ndtri((ranks - (np.cumsum(sizes) - sizes)[events] - 0.5) / sizes[events]))


def correlation(one: Floats, other: Floats) -> float:
    """Of two that are centred already, without its sign. Zero if either is constant."""
    return float(abs(one @ other) / (np.linalg.norm(one) * np.linalg.norm(other) + 1e-12))


def decompose(trait: Floats, terms: Sequence[Grouping]) -> Decomposition:
    """Coarser terms go first, and so keep what a term nested in them could also explain."""
    terms = sorted(terms, key=lambda term: term.n_levels)
    codes = [term.compact for term in terms]
    residuals, total = trait - trait.mean(), max(float(trait.var()), 1e-12)
    effects, spreads = [np.zeros(own.max() + 1) for own in codes], [np.zeros(own.max() + 1) for own in codes]
    sizes = [np.bincount(own) for own in codes]
    noise, parts = total, {}
    for _ in range(N_ROUNDS):
        for i, term in enumerate(terms):
            sums = sizes[i] * effects[i] + np.bincount(codes[i], residuals).astype(float)
            ratio, evidence = _likeliest_ratio(sums, sizes[i], noise)
            spreads[i] = ratio / (1 + sizes[i] * ratio)
            residuals -= (spreads[i] * sums - effects[i])[codes[i]]
            effects[i] = spreads[i] * sums
            explained = sizes[i] @ (effects[i] ** 2 + noise * spreads[i]) / len(trait)
            parts[term.names] = Part(float(explained), float(explained / noise), evidence)
        taken = sum(size @ spread for size, spread in zip(sizes, spreads, strict=True))
        noise = max((residuals @ residuals + noise * taken) / len(trait), 1e-4 * total)
    total = noise + sum(part.share for part in parts.values())
    leverages = sum((spread[own] for spread, own in zip(spreads, codes, strict=True)), np.zeros(len(trait)))
    shares = {names: replace(part, share=part.share / total) for names, part in parts.items()}
    return Decomposition(shares, residuals, np.minimum(leverages, 0.9))


def _likeliest_ratio(sums: Floats, sizes: Ints, noise: float) -> tuple[float, float]:
    n_levels, squares = np.bincount(sizes), np.bincount(sizes, sums**2 / noise)
    size = np.flatnonzero(n_levels)
    widths = 1 + RATIOS[:, None] * size
    gains = (RATIOS[:, None] / widths @ squares[size] - np.log(widths) @ n_levels[size]) / 2
    return float(RATIOS[np.argmax(gains)]), float(gains.max())


def against_replicates(found: Decomposition, cells: Grouping, total: float) -> Part:
    """What cells share beyond the terms found, since replicates agree better than the residuals do.

    The rounds above miss it where few cells have replicates, or where a coarser term has taken up part of it.
    """
    codes, residuals = cells.compact, found.residuals
    pure = float(np.sum((residuals - level_means(codes, residuals)) ** 2)) / cells.n_repeats
    noise = float(residuals @ residuals / np.sum(1 - found.leverages))
    if not 0 < pure < noise:
        return Part(0.0, 0.0, 0.0)
    return Part((noise - pure) / total, noise / pure - 1, cells.n_repeats * (1 - pure / noise) ** 2 / 4)


def polynomial_parts(covariate: Floats, residuals: Floats, total: float, degree: int = 4) -> list[Part]:
    """What each further degree of a polynomial explains of the residuals."""
    scaled = (covariate - covariate.mean()) / covariate.std()
    powers = np.linalg.qr(np.vander(scaled, min(degree, len(np.unique(covariate)) - 1) + 1, increasing=True))[0]
    squares = (residuals @ powers[:, 1:]) ** 2
    ratios = squares / max(float(residuals @ residuals), 1e-12)
    return [Part(one * residuals.var() / total, one, one * len(residuals) / 2) for one in ratios.tolist()]
