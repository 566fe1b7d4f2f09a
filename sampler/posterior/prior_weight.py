"""Variances about which the records have said next to nothing."""

from __future__ import annotations

from sampler.base.arrays import Floats
from sampler.base.errors import Notice, listed
from sampler.model.design import Design
from sampler.model.parameters import time_scale_name, variance_name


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
