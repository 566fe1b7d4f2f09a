"""Variances that owe much to a prior, since the records have said little about them."""

from __future__ import annotations

import numpy as np

from sampler.base.arrays import Floats
from sampler.base.errors import Notice, listed
from sampler.model.design import Design
from sampler.model.parameters import time_scale_name, variance_name

MOST_PUSH, MOST_PUSH_IN_SDS = 0.04, 0.75  # on the log of an SD. One that passes both is reported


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
    """Vague priors on k thresholds and coefficients favour a score's scale s as s^k.

    That raises the log of the liabilities' SD by about k times its covariance with log s.
    """
    layout, found = design.layout, []
    dispersion = layout.split(trace[..., : layout.n_dispersion].reshape(-1, layout.n_dispersion))
    is_vague = design.model.coefficient_prior in ("weak", "flat")
    for trait, thresholds in enumerate(dispersion.thresholds):
        variances = [
            effect.mean_diagonals[own] * dispersion.covariances[index][:, own, own]
            for index, effect in enumerate(layout.effects)
            for own, its_trait in enumerate(effect.component_traits)
            if its_trait == trait and effect.estimated and not effect.spline
        ]
        if variances and thresholds.shape[1] > 1:
            count = thresholds.shape[1] - 1 + is_vague * len(design.coefficient_slots(trait))
            log_sds = 0.5 * np.log1p(np.sum(variances, axis=0))
            push = count * np.cov(log_sds, np.log(thresholds[:, -1]), bias=True)[0, 1]
            if push > max(MOST_PUSH, MOST_PUSH_IN_SDS * log_sds.std()):
                found.append(layout.traits[trait].name)
    message = (
        f"The variances of {listed(found)}, and any heritability, are probably too high. More draws will not mend "
        "that. The scores say little about how much of their spread is residual, and each fixed level and category "
        'then pushes them up. Make any factor of many levels random, or fit a measurement ("type": "gaussian").'
    )
    return [Notice(code="inflated_scale", message=message)] if found else []
