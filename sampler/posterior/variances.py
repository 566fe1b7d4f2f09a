"""Handing a finished fit's variances on to another model."""

from __future__ import annotations

import numpy as np

from sampler.arrays import Floats
from sampler.errors import InputError, listed
from sampler.posterior.posterior import Posterior
from sampler.ranked_set.spec import RankedSetModel
from sampler.spec import RESIDUAL, Known, MixedModel


def with_variances_of(posterior: Posterior, model: MixedModel | RankedSetModel) -> MixedModel:
    """Effects and traits are matched by name."""
    if not isinstance(model, MixedModel):
        raise InputError("wrong_kind", "Only a mixed model can take over variances.", "variances_from")
    layout, model = posterior.layout, model.model_copy(deep=True)
    means = layout.split(posterior.joint.dispersion.mean(axis=(0, 1))).covariances
    names = [trait.name for trait in layout.traits]
    fitted = {RESIDUAL: (names, means[-1])}
    for effect, matrix in zip(layout.effects, means, strict=False):
        fitted[effect.name] = _components([names[trait] for trait in effect.traits], effect.maternal), matrix
    for spec in model.random:
        spec.prior = _known(spec.name, _components(spec.traits or [], spec.maternal), fitted)
    model.residual.prior = _known(RESIDUAL, [trait.name for trait in model.traits], fitted)
    return model


def _components(traits: list[str], maternal: str | None) -> list[str]:
    return traits + [f"{name}.maternal" for name in traits if maternal]


def _known(owner: str, wanted: list[str], fitted: dict[str, tuple[list[str], Floats]]) -> Known:
    names, matrix = fitted.get(owner, ([], np.empty((0, 0))))
    if missing := [name for name in wanted if name not in names]:
        message = f"The earlier job has no variance of '{owner}' for {listed(missing)}. Names must be the same in both."
        raise InputError("no_such_variance", message, "variances_from")
    positions = [names.index(name) for name in wanted]
    return Known(value=matrix[np.ix_(positions, positions)].tolist())
