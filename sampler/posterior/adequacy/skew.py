"""Lopsided residuals, and the scale that would even them out."""

from __future__ import annotations

import numpy as np

from sampler.base.arrays import Floats
from sampler.model.suggestion.decomposition import normal_scores
from sampler.model.suggestion.traits import MOST_CATEGORIES
from sampler.model.transforms import TRANSFORMS
from sampler.posterior.adequacy import mending, pictures
from sampler.posterior.adequacy.mending import Change, Fault
from sampler.posterior.adequacy.report import Finding
from sampler.posterior.adequacy.residuals import Residuals
from sampler.posterior.adequacy.stakes import Stakes

VERY_SKEWED = 0.9
EVENED = 0.6  # a transform must leave no more than this part of the skewness


def lopsided(residuals: Residuals, stakes: Stakes, skewness: float, standard: Floats) -> Fault:
    message = (
        f"The residuals of '{residuals.name}' are lopsided, with a long tail of {'high' if skewness > 0 else 'low'} "
        f"records (skewness {skewness:.1f}). Those records sway the results more than they should."
    )
    remedy, change = _remedy(residuals)
    picture = pictures.of_quantiles(standard)
    finding = Finding(code="skew", trait=residuals.name, size=skewness, message=message, remedy=remedy, picture=picture)
    needless = 1 - float(np.corrcoef(standard, normal_scores(standard))[0, 1]) ** 2
    finding.weigh(stakes.of_tails(needless), stakes.judged, abs(skewness) >= VERY_SKEWED)
    return finding, change


def _remedy(residuals: Residuals) -> tuple[str, Change | None]:
    design, trait, about = residuals.design, residuals.trait, residuals.response.layout
    values = design.records.numbers(about.column)[residuals.records]
    if about.type == "gaussian" and len(np.unique(values)) <= MOST_CATEGORIES:
        remedy = "It has few different values, so analyse it as a score in ordered categories."
        return remedy, mending.with_categories(design, trait)
    if best := _best_transform(residuals, values):
        remedy = f"Analyse its {TRANSFORMS[best].words}. The results are then on that scale."
        return remedy, mending.with_transform(design, trait, best)
    remedy = "No usual scale evens it out. If the furthest records are failures or slips, empty their cells."
    change = mending.with_heavy_tails(design)
    return remedy + " Otherwise use Student-t residuals, which let them count for less." * bool(change), change


def _best_transform(residuals: Residuals, values: Floats) -> str | None:
    """Each is tried by how lopsided it leaves the records about a smooth function of their fitted values."""
    from scipy import stats  # slow to import

    if any(getattr(one, "transform", None) for one in residuals.design.model.traits if one.name == residuals.name):
        return None
    fitted = residuals.fitted[0] - residuals.fitted[0].mean()
    powers = np.vander(fitted / (fitted.std() or 1.0), 3)

    def left(scaled: Floats) -> float:
        return abs(float(stats.skew(scaled - powers @ np.linalg.lstsq(powers, scaled)[0])))

    tried = {name: left(one.apply(values)) for name, one in TRANSFORMS.items() if values.min() >= one.least}
    best = min(tried, key=tried.__getitem__, default=None)
    return best if best and tried[best] <= EVENED * left(values) else None
