"""The points of the findings' pictures."""

from __future__ import annotations

import numpy as np
from scipy.special import ndtri

from sampler.base.arrays import Floats
from sampler.model.suggestion.columns import Column, level_means
from sampler.posterior.adequacy.patterns import Scores
from sampler.posterior.adequacy.report import Picture
from sampler.posterior.adequacy.terms import Term, bins

MOST_LEVELS, N_QUANTILES = 60, 80


def rounded(values: Floats) -> list[float]:
    return [float(f"{value:.5g}") for value in values]


def of_term(term: Term, scores: Scores) -> Picture | None:
    column = term.source
    if not isinstance(column, Column):
        return None
    codes = column.codes if term.kind == "factor" else bins(column)
    if (pattern := scores.pattern(codes)) is None:
        return None
    caption = "How far the records lie above or below the model's expectation, in residual SDs, "
    if term.kind == "factor":
        return of_levels(f"{caption}for levels of {column.words}", column, pattern.effects, pattern.precisions, 0.0)
    filled, firsts = np.unique(codes[column.known], return_index=True)
    x = level_means(codes[column.known], column.values[column.known])[firsts]
    y, flat = rounded(pattern.means[filled]), [0.0] * len(x)
    return Picture(caption=f"{caption}along {column.words}", along=column.name, x=x.tolist(), y=y, expected=flat)


def of_levels(caption: str, column: Column, values: Floats, precisions: Floats, expected: float) -> Picture:
    """Of the largest levels, from the lowest value to the highest."""
    largest = np.argsort(-precisions, kind="stable")[: min(MOST_LEVELS, np.count_nonzero(precisions))]
    shown = largest[np.argsort(values[largest], kind="stable")]
    x, labels = [float(place) for place in range(len(shown))], [name[:80] for name in column.levels.gather(shown)]
    return Picture(caption=caption, x=x, y=rounded(values[shown]), expected=[expected] * len(x), labels=labels)


def of_quantiles(standard: Floats) -> Picture:
    count = len(standard)
    reach = -ndtri(0.5 / count)
    normal = ndtri((np.arange(count) + 0.5) / count)
    places = np.unique(np.searchsorted(normal, np.linspace(-reach, reach, N_QUANTILES)).clip(max=count - 1))
    x, y = rounded(normal[places]), rounded(np.sort(standard)[places])
    caption = "The residuals in order, in SDs"
    return Picture(caption=caption, along="where a normal residual would lie", x=x, y=y, expected=x)
