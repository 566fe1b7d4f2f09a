"""Handing a finished fit's variances on to another model."""

from __future__ import annotations

import numpy as np
from scipy.special import poch

from sampler.base.arrays import Floats
from sampler.base.errors import InputError, listed
from sampler.model.layout import Covariances, Layout, basis_of
from sampler.model.smooths import smooth_name
from sampler.model.spec.mixed import RESIDUAL, Covariate, MixedModel, RandomEffect
from sampler.model.spec.priors import Known
from sampler.model.spec.ranked_set import RankedSetModel
from sampler.posterior.posterior import Posterior


def with_variances_of(posterior: Posterior, earlier: MixedModel, model: MixedModel | RankedSetModel) -> MixedModel:
    """Effects and traits are matched by name. What the `earlier` model asked for and its fit left out is no fault."""
    if not isinstance(model, MixedModel):
        raise InputError("wrong_kind", "Only a mixed model can take over variances.", "variances_from")
    layout, model = posterior.layout, model.model_copy(deep=True)
    names, matrices = layout.component_names(RESIDUAL), _mean_covariances(posterior, model)
    fitted = {one.name: index for index, one in enumerate(layout.effects) if not one.spline}
    asked = {spec.name: spec.traits or [] for spec in earlier.random}
    for spec in model.random:
        index = fitted.get(spec.name)
        own = [] if index is None else [layout.traits[trait].name for trait in layout.effects[index].traits]
        # An effect that is left out again needs no variance. If new records let it in, it keeps its own prior.
        if kept := [name for name in spec.traits or [] if name in own or name not in asked.get(spec.name, [])]:
            components = [] if index is None else layout.component_names(index)
            spec.traits, matrix = kept, np.empty((0, 0)) if index is None else matrices[index]
            spec.prior = _known(spec.name, basis_of(spec).names(kept), components, matrix)
            assert index is not None
            _hand_on_shape(spec, layout, index, matrices)
    for term in model.covariates:
        if isinstance(term, Covariate) and term.smooth:
            _hand_on_bends(term, model, layout, matrices)

    traits, residual = [trait.name for trait in model.traits], model.residual
    if residual.classes != earlier.residual.classes or residual.weights != earlier.residual.weights:
        message = "Residual variances can be handed on only between models with the same `classes` and `weights`."
        raise InputError("no_such_variance", message, "variances_from")
    _fill_absent_traits(layout, matrices)
    known = {own.name: _known(RESIDUAL, traits, names, matrices[i]) for i, own in layout.residual_classes.items()}
    if residual.classes:  # a class that is new keeps the model's own prior
        residual.class_priors = dict(known)
    else:
        residual.prior = known[""]
    return model


def _fill_absent_traits(layout: Layout, matrices: Covariances) -> None:
    """Where a class had no records of a trait, it gets the other classes' mean variance."""
    for trait in range(len(layout.traits)):
        shares = {owner: own.shares[trait] for owner, own in layout.residual_classes.items()}
        mean = sum(share * matrices[owner][trait, trait] for owner, share in shares.items())
        for owner in (owner for owner, share in shares.items() if not share):
            matrices[owner][trait, trait] = mean


def _hand_on_shape(spec: RandomEffect, layout: Layout, index: int, matrices: Covariances) -> None:
    """The range that a curve's coefficients refer to, and a drift's time scale."""
    fitted = layout.effects[index]
    forms = [
        (one.curve and (one.curve.column, one.curve.order), one.drift and one.drift.column, one.by)
        for one in (spec, fitted)
    ]
    if forms[0] != forms[1] or (spec.curve and fitted.curve and spec.curve.range not in (None, fitted.curve.range)):
        message = f"The earlier job's variances of '{spec.name}' are for another `curve`, `drift` or `by`."
        raise InputError("no_such_variance", message, "variances_from")
    if spec.curve and fitted.curve:
        spec.curve.range = fitted.curve.range
    if spec.drift:
        spec.drift.time_scale = matrices[layout.time_scales[index]].item()


def _hand_on_bends(term: Covariate, model: MixedModel, layout: Layout, matrices: Covariances) -> None:
    """A trait that had no spline keeps a straight line."""
    found = {
        layout.traits[effect.traits[0]].name: matrices[index].item()
        for index, effect in enumerate(layout.effects)
        if effect.spline and effect.name == smooth_name(term)
    }
    if found:
        term.prior = Known(value=[found.get(name, 1e-20) for name in term.traits or [one.name for one in model.traits]])


def _mean_covariances(posterior: Posterior, model: MixedModel) -> Covariances:
    """In the terms of `model`. A t's matrix holds squared scales, which are less than its variances."""
    layout, dispersion = posterior.layout, posterior.joint.dispersion
    matrices = layout.split(dispersion.mean(axis=(0, 1))).covariances
    df, size = model.residual.df, len(layout.traits)
    if model.residual.distribution == "t" and df is None:
        return matrices
    # The median, since a chain may stray to 2 degrees of freedom, where the variance is infinite.
    fitted = np.array([np.median(layout.scale.dfs(layout.split(dispersion).of_scale, trait)) for trait in range(size)])
    if np.array_equal(fitted, wanted := np.full(size, df or np.inf)):
        return matrices
    for owner in layout.residual_classes:
        matrices[owner] = matrices[owner] * _inflation(fitted) / _inflation(wanted)
    # A liability's unit is its residual's scale, so all its effects are measured anew.
    is_liability = [trait.is_liability for trait in layout.traits]
    units = np.where(is_liability, np.sqrt((_inflation(fitted) / _inflation(wanted)).diagonal()), 1.0)
    for owner, components in layout.components.items():
        own = units[[component.trait for component in components]]
        matrices[owner] = matrices[owner] / np.outer(own, own)
    for matrix in (matrices[owner] for owner in layout.residual_classes):
        np.fill_diagonal(matrix, np.where(np.abs(matrix.diagonal() - 1.0) < 1e-12, 1.0, matrix.diagonal()))
    return matrices


def _inflation(dfs: Floats) -> Floats:
    """The covariances of t residuals over their scale matrix. Each trait's weights are independent of the others'."""
    if np.isinf(dfs).all():
        return np.ones((len(dfs), len(dfs)))
    if dfs.min() <= 2.0:
        message = (
            f"t residuals with {dfs.min():.2g} degrees of freedom have no finite variance to hand on. "
            "Give both jobs the same `residual`, or mend the outliers and fit the earlier one again."
        )
        raise InputError("no_such_variance", message, "variances_from")
    spreads = np.sqrt(dfs / 2.0) * poch(dfs / 2.0, -0.5)
    return np.where(np.eye(len(dfs), dtype=bool), dfs / (dfs - 2.0), np.outer(spreads, spreads))


def _known(owner: str, wanted: list[str], names: list[str], matrix: Floats) -> Known:
    if missing := [name for name in wanted if name not in names]:
        message = (
            f"The earlier job has no variance of '{owner}' for {listed(missing)}. "
            "Names must be the same in both, and a trait must have varied in its records."
        )
        raise InputError("no_such_variance", message, "variances_from")
    positions = [names.index(name) for name in wanted]
    return Known(value=matrix[np.ix_(positions, positions)].tolist())
