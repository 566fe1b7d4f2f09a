"""Variances that owe much to a prior, since the records have said little about them."""

from __future__ import annotations

import numpy as np

from sampler.base.arrays import Floats
from sampler.base.errors import Notice, listed
from sampler.model.design import Design
from sampler.model.parameters import time_scale_name, variance_name

MOST_PUSH = 0.75  # in posterior SDs


def prior_dominated(design: Design, trace: Floats) -> list[Notice]:
    """Variances whose draws are spread over their prior's quantiles almost evenly, as the prior's own would be."""
    layout, found = design.layout, []
    drifts = {owner: time_scale_name(layout.effects[index]) for index, owner in layout.time_scales.items()}
    for owner, draws in layout.split(trace[..., : layout.n_dispersion]).covariances.items():
        prior = design.covariances[owner]
        for position in prior.free_sds:
            quantiles = prior.prior_cdf(position, draws[..., position, position].ravel())
            is_spline = isinstance(owner, int) and layout.effects[owner].spline
            if not is_spline and quantiles.std() > 0.85 * 12**-0.5 and abs(quantiles.mean() - 0.5) < 0.12:
                found.append(drifts.get(owner) or variance_name(layout.components[owner][position]))
    message = (
        f"The data say little about {listed(found)}: the posterior is little more than the prior. "
        "Do not report it, or a heritability made of it, as an estimate."
    )
    return [Notice(code="prior_dominates", message=message)] if found else []


def inflated_scales(design: Design, trace: Floats) -> list[Notice]:
    """A flat prior on k thresholds favours a scale s as s^k, and so raises log s by k times its posterior variance.

    One threshold counts as two, since so wide a posterior has a tail in which the variances have no mean.
    """
    layout, found = design.layout, []
    estimated = {trait for effect in layout.effects if effect.estimated for trait in effect.traits}
    for trait, thresholds in enumerate(layout.split(trace[..., : layout.n_dispersion]).thresholds):
        n_free = thresholds.shape[-1] - 1
        if trait in estimated and n_free > 0 and max(n_free, 2) * np.log(thresholds[..., -1]).std() > MOST_PUSH:
            found.append(layout.traits[trait].name)
    message = (
        f"The scores of {listed(found)} say little about how much of their spread is residual. The flat prior on the "
        "thresholds then pushes the variances and the heritability up, perhaps without limit, and more draws will not "
        'mend that. Fit the scores as a measurement ("type": "gaussian"), or give the variances firmer priors.'
    )
    return [Notice(code="inflated_scale", message=message)] if found else []
