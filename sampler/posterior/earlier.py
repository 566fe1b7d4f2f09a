"""Results that release 0.1.0 stored: corrected where they hold enough for that, and marked where they do not."""

from __future__ import annotations

from collections.abc import Callable
from itertools import combinations_with_replacement

import numpy as np

from sampler.base.arrays import Floats
from sampler.base.errors import Notice
from sampler.model.design import Design
from sampler.model.heritability import ratios
from sampler.model.layout import Covariances, Layout
from sampler.model.parameters import pair_label, variance_name
from sampler.model.spec.mixed import MixedModel
from sampler.model.spec.priors import Known
from sampler.model.spec.sampling import Sampling
from sampler.posterior.summary import Parameter, Summary, summarise

FIRST_RELEASE = "0.1.0"
RATIOS = ("heritability[", "repeatability[", "share[")


def completed(layout: Layout, design: Callable[[], Design]) -> Layout:
    """With the facts about the data that it did not keep."""
    is_binary = any(trait.type == "binary" for trait in layout.traits)
    if not is_binary and not any(effect.groups or effect.relationship == "matrix" for effect in layout.effects):
        return layout
    present = design().layout
    for trait, now in zip(layout.traits, present.traits, strict=True):
        trait.incidence = now.incidence
    for effect, today in zip(layout.effects, present.effects, strict=True):
        effect.diagonals, effect.unrelated_diagonal = today.diagonals, today.unrelated_diagonal
        effect.usual_groups = [today.usual_groups[today.groups.index(code)] for code in effect.groups]
    return layout


def ability_as_listed(layout: Layout) -> list[int]:
    """Its table `ability` is of the first genetic effect in the model, even if that is the dams' sires'."""
    effects = layout.effects
    if (first := next((index for index, effect in enumerate(effects) if effect.role), None)) is None:
        return []
    return [first, *(i for i, effect in enumerate(effects) if i != first and effect.columns == effects[first].columns)]


def corrected(
    layout: Layout, dispersion: Floats, draws: dict[str, Floats], summary: Summary, sampling: Sampling
) -> tuple[dict[str, Floats], Summary]:
    """Heritabilities, repeatabilities and shares, worked out again from the draws of the variances."""
    if not any(name.startswith(RATIOS) for name in draws):
        return draws, summary
    found, rows = ratios(layout, _covariances(layout, dispersion, draws)), {row.name: row for row in summary.parameters}
    for name, values in found.items():
        if name in draws and np.allclose(values, draws[name], rtol=1e-9):
            found[name] = draws[name]
        elif sampling.method == "mode":
            rows[name] = Parameter(name=name, mean=values.item())
        else:
            rows[name] = summarise(name, values, sampling.thin)
    draws = found | {name: values for name, values in draws.items() if not name.startswith(RATIOS)}
    return draws, summary.model_copy(update={"parameters": [rows[name] for name in draws]})


def _covariances(layout: Layout, dispersion: Floats, draws: dict[str, Floats]) -> Covariances:
    """Every draw of the upper triangles. What has no draws is known, and in any joint draw."""
    shape = next(iter(draws.values())).shape
    matrices = layout.split(np.tile(dispersion[0, 0], (*shape, 1))).covariances
    for owner, components in layout.components.items():
        for one, other in combinations_with_replacement(components, 2):
            name = variance_name(one) if one is other else f"covariance[{pair_label(one, other)}]"
            if name in draws:
                matrices[owner][..., one.position, other.position] = draws[name]
    return matrices


def outdated(model: MixedModel, sampling: Sampling) -> list[Notice]:
    """What cannot be corrected without sampling again."""
    if sampling.method == "mode":
        return []
    notices, made = [], f"These results were made by rankmerit {FIRST_RELEASE}"
    priors = [effect.prior for effect in model.random]
    priors += [model.residual.prior for trait in model.traits if trait.type in ("gaussian", "censored")]
    is_estimated = not all(isinstance(prior, Known) for prior in priors)
    if model.random and (is_estimated or any(effect.groups for effect in model.random)):
        message = (
            f"{made}, whose reliabilities are too low, most of all for the best and the worst individuals. They cannot "
            "be corrected from what it stored. Extend the job to get the right ones."
        )
        notices.append(Notice(code="outdated_reliabilities", message=message))
    if is_estimated and any(effect.relationship == "matrix" for effect in model.random):
        message = (
            f"{made}, which got variances and heritabilities wrong if the relationship matrix is singular, as one "
            "made from markers usually is. Extend the job, and it is sampled afresh."
        )
        notices.append(Notice(code="outdated_variances", message=message))
    if is_estimated and any(trait.type == "censored" for trait in model.traits):
        message = (
            f"{made}, whose default priors were too narrow if most records are censored. The mean and the variances "
            "are then too low. Extend the job, and it is sampled afresh."
        )
        notices.append(Notice(code="outdated_priors", message=message))
    return notices
