"""The result of a forward validation: young individuals' values before and after their records came in."""

from __future__ import annotations

import numpy as np
from pydantic import BaseModel, Field

from sampler.base.arrays import Floats
from sampler.base.errors import Notice
from sampler.model.layout import TraitLayout


class ForwardScores(BaseModel):
    """The three figures of Legarra & Reverter (2018)."""

    trait: str
    n_units: int = Field(description="The young individuals: those whose records of the trait all come after the date.")
    bias: float = Field(description="Their mean value without the later records, less that with them. 0 is ideal.")
    dispersion: float | None = Field(
        description="The slope of the later values on the earlier. 1 is ideal. Null if the earlier do not vary."
    )
    correlation: float | None = Field(description="Of the two. It estimates the ratio of their accuracies.")
    meaning: str = Field(description="The three figures in a sentence.")
    warnings: list[Notice]


def score_forward(about: TraitLayout, earlier: Floats, later: Floats, warnings: list[Notice]) -> ForwardScores:
    bias, dispersion, correlation = float(np.mean(earlier - later)), None, None
    size = np.format_float_positional(abs(bias), 2, fractional=False, trim="-")
    meaning = (
        f"Before the later records came in, the {len(earlier):,} young individuals' values were on average {size} "
        f"{'higher' if bias > 0 else 'lower'}{' on the liability' * about.is_liability} than now (bias: 0 is ideal)"
    )
    if min(np.ptp(earlier) - 1e-6 * np.abs(earlier).max(), np.ptp(later)) > 0:
        products = np.cov(earlier, later)
        dispersion = products[0, 1] / products[0, 0]
        correlation = np.clip(products[0, 1] / np.sqrt(products.diagonal()).prod(), -1.0, 1.0)
        meaning += (
            f"; a lead of 1 then has become one of {dispersion:.2f} (dispersion: 1 is ideal, and less means that the "
            f"best were overrated); and the values were {correlation:.2f} times as accurate as now (correlation: the "
            "nearer to 1, the less is lost by selecting early)"
        )
    figures = {"bias": bias, "dispersion": dispersion, "correlation": correlation}
    return ForwardScores(trait=about.name, n_units=len(earlier), meaning=f"{meaning}.", warnings=warnings, **figures)
