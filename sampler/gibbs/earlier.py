"""Which chains of release 0.1.0 cannot be continued, and must be run again from their start."""

from __future__ import annotations

from sampler.model.design import Design
from sampler.model.spec.priors import HalfT


def changed_since_first_release(design: Design) -> bool:
    """Whether the model now has another posterior, or its chains' sums another meaning."""
    model, layout = design.model, design.layout
    if any(effect.relationship == "matrix" or effect.groups for effect in layout.effects):
        return True
    if any(notice.code == "aliased_effects" for notice in design.warnings):
        return True
    genetic = [index for index, effect in enumerate(layout.effects) if effect.role]
    if genetic[:1] != layout.ability_effects()[:1]:
        return True
    priors = [*(effect.prior for effect in model.random), model.residual.prior]
    has_defaults = model.coefficient_prior == "weak" or any(
        isinstance(prior, HalfT) and prior.half_t is None for prior in priors
    )
    return has_defaults and any(response.has_censored_records for response in design.responses)
