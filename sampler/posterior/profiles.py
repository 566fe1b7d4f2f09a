"""What changes along a column in the population: heritability and variances along a curve, and a covariate's shape."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Literal

import numpy as np
from pydantic import BaseModel, Field

from sampler.base.arrays import Floats
from sampler.model.along import Point, Value, covariance, leading_curve
from sampler.model.covariates import evaluate
from sampler.model.heritability import ratios_at
from sampler.model.layout import FixedTerm
from sampler.posterior.moments import Moments
from sampler.posterior.posterior import Posterior, Scenario, spread_over
from sampler.posterior.values import TAILS

N_POINTS, MOST_DRAWS, MOST_LEVELS = 41, 2000, 12


class Band(BaseModel):
    x: list[float]
    mean: list[float]
    lower: list[float] | None = Field(description="With `upper`, a 95% band. Null with the method `mode`.")
    upper: list[float] | None


class Profile(Band):
    kind: Literal["heritability", "variance", "covariate"]
    trait: str
    column: str
    name: str = Field(description="The effect of a variance, or the level of `within` for a covariate. Else empty.")


def profiles(posterior: Posterior, moments: Moments) -> list[Profile]:
    scenario, layout = Scenario(posterior, spread_over(posterior.joint.n_draws, MOST_DRAWS), ()), posterior.layout
    found = [one for trait in range(len(layout.traits)) for one in _along_curves(scenario, trait)]
    return found + [one for term in layout.fixed if term.range for one in _shapes(scenario, moments, term)]


def _band(x: Floats, draws: Floats, means: Floats | None = None) -> dict[str, list[float] | None]:
    """From points × draws."""
    lower, upper = np.quantile(draws, TAILS, axis=1).tolist() if draws.shape[1] > 1 else (None, None)
    return {
        "x": x.tolist(),
        "mean": (draws.mean(axis=1) if means is None else means).tolist(),
        "lower": lower,
        "upper": upper,
    }


def _along_curves(scenario: Scenario, trait: int) -> Iterator[Profile]:
    layout, covariances = scenario.posterior.layout, scenario.dispersion.covariances
    leading = leading_curve(layout, trait)[:1]
    for index in layout.by_standing():
        effect = layout.effects[index]
        if not (effect.curve and effect.curve.range and trait in effect.traits):
            continue
        x, about = (
            np.linspace(effect.curve.range[0], effect.curve.range[1], N_POINTS),
            {"trait": layout.traits[trait].name, "column": effect.curve.column},
        )
        points = [Point(effect.curve.column, value) for value in x]
        ratios = [ratios_at(layout, covariances, trait, point)[0] for point in points if effect in leading]
        if ratios and ratios[0]:
            yield Profile(
                kind="heritability", name="", **about, **_band(x, np.array([own["heritability"] for own in ratios]))
            )
        for suffix in effect.suffixes:
            values = [Value(trait, suffix, point) for point in points]
            variances = np.array([covariance(effect, covariances[index], value, value) for value in values])
            yield Profile(kind="variance", name=effect.name + suffix, **about, **_band(x, variances))


def _shapes(scenario: Scenario, moments: Moments, term: FixedTerm) -> Iterator[Profile]:
    """Each is measured from its height at the covariate's mean."""
    assert term.range
    posterior, x = scenario.posterior, np.linspace(*term.range, N_POINTS)
    smooths = [
        (effect.start, effect.spline)
        for effect in posterior.layout.effects
        if effect.spline
        and (effect.traits[0], effect.spline.column, effect.spline.within) == (term.trait, term.column, term.within)
    ]
    if (term.order == 1 and not smooths and not term.within) or len(term.levels) > MOST_LEVELS:
        return
    places, about = (
        np.append(x, term.centre),
        {"trait": posterior.layout.traits[term.trait].name, "column": term.column},
    )
    columns = np.hstack([evaluate(term, places), *(spline.bends(places) for _, spline in smooths)])
    for level, own in enumerate(np.reshape(term.slots, (-1, term.order))):
        bends = [first + level * spline.n_bends + np.arange(spline.n_bends) for first, spline in smooths]
        slots = np.concatenate([own, *bends])
        loadings, slots = (columns[:-1] - columns[-1])[:, slots >= 0], slots[slots >= 0]
        band = _band(x, loadings @ posterior.joint.rows(slots)[:, scenario.draws], loadings @ moments.means[slots])
        yield Profile(
            kind="covariate", name=f"{term.within}={term.levels[level]}" if term.within else "", **about, **band
        )
