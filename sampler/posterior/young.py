"""The result of a forward validation: young individuals' values before and after their records came in."""

from __future__ import annotations

import numpy as np
from pydantic import BaseModel, Field

from sampler.base.arrays import Floats
from sampler.base.errors import Notice
from sampler.model.layout import TraitLayout

# What is too little to act on, however sure: a bias in genetic SDs, and a dispersion's distance from 1.
SMALL_BIAS, SMALL_DISPERSION = 0.1, 0.15


class ForwardScores(BaseModel):
    """The three figures of Legarra & Reverter (2018)."""

    trait: str
    n_units: int = Field(description="The young individuals: those whose records of the trait all come after the date.")
    bias: float = Field(description="Their mean value without the later records, less that with them. 0 is ideal.")
    dispersion: float | None = Field(
        description="The slope of the later values on the earlier. 1 is ideal. Null if the earlier do not vary."
    )
    correlation: float | None = Field(description="Of the two. It estimates the ratio of their accuracies.")
    meaning: str = Field(description="A verdict on these three figures, and what each says.")
    warnings: list[Notice]


def score_forward(
    about: TraitLayout, earlier: Floats, later: Floats, noise: float, genetic_sd: float, warnings: list[Notice]
) -> ForwardScores:
    """`noise` is the Monte Carlo variance of an `earlier` value, which flattens the slope even of a true model.

    A fault must also exceed two standard errors. Those take the young to be unrelated, and so are too small.
    """
    size, bias, dispersion, correlation = len(earlier), float(np.mean(earlier - later)), None, None
    faults, amount = [], np.format_float_positional(abs(bias), 2, fractional=False, trim="-")
    if abs(bias) > max(SMALL_BIAS * genetic_sd, 2.0 * np.std(earlier - later, ddof=1) / np.sqrt(size)):
        faults.append(f"the young as a group were {'overrated' if bias * about.direction > 0 else 'underrated'}")
    meaning = (
        f"Before the later records came in, the {size:,} young individuals' values were on average {amount} "
        f"{'higher' if bias > 0 else 'lower'}{' on the liability' * about.is_liability} than now, which is "
        f"{abs(bias) / genetic_sd:.2f} genetic standard deviations (bias: 0 is ideal)."
    )
    if min(np.ptp(earlier) - 1e-6 * np.abs(earlier).max(), np.ptp(later)) > 0:
        products = np.cov(earlier, later)
        dispersion = products[0, 1] / products[0, 0]
        correlation = np.clip(products[0, 1] / np.sqrt(products.diagonal()).prod(), -1.0, 1.0)
        error = np.sqrt(products[1, 1] / products[0, 0] * (1.0 - correlation**2) / (size - 2))
        ideal = max(1.0 - noise / products[0, 0], 0.0)
        if abs(dispersion - ideal) > max(SMALL_DISPERSION * ideal, 2.0 * error):
            word = "exaggerated" if dispersion < ideal else "understated"
            faults.append(f"the differences among the young were {word}")
        allowance = f", or {ideal:.2f} with this few draws" * bool(ideal < 0.97)
        meaning += (
            f" A lead of 1 then has become one of {dispersion:.2f}, give or take {2 * error:.2f} (dispersion: 1 is "
            f"ideal{allowance}). Selecting among them then would have gained about {max(correlation, 0):.0%} of "
            "what waiting for their records gains (correlation)."
        )
    else:
        meaning += " They were all alike, so selecting among them then would have gained nothing."
    verdict = "The early values show no clear fault."
    if faults:
        verdict = f"Take care: {', and '.join(faults)}. A few large families can cause that by chance."
    figures = {"bias": bias, "dispersion": dispersion, "correlation": correlation}
    return ForwardScores(trait=about.name, n_units=size, meaning=f"{verdict} {meaning}", warnings=warnings, **figures)
