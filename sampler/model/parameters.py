"""The named parameters of the summary, derived from the raw trace."""

from __future__ import annotations

from itertools import combinations

import numpy as np

from sampler.base.arrays import Floats
from sampler.model.along import Value, covariance, reported_points
from sampler.model.bases import Component
from sampler.model.coefficients import coefficients
from sampler.model.heritability import ratios
from sampler.model.layout import EffectLayout, Layout
from sampler.model.spec.priors import LogNormalPrior


def parameters(layout: Layout, trace: Floats) -> dict[str, Floats]:
    """Each estimated quantity's draws, in the shape of the trace's leading axes. Known ones are left out."""
    dispersion = layout.split(trace[..., : layout.n_dispersion])
    found = ratios(layout, dispersion.covariances)
    for owner, components in layout.components.items():
        if isinstance(owner, int):
            free = list(range(len(components) * layout.effects[owner].estimated))
            pairs = list(combinations(free, 2))
            if free and layout.effects[owner].curve:
                found |= _along_curve(layout, layout.effects[owner], dispersion.covariances[owner])
        else:
            free, pairs = layout.residual_classes[owner].free_variances, layout.residual_classes[owner].free_pairs
        for position in free:
            found[variance_name(components[position])] = dispersion.covariances[owner][..., position, position]
        for one, other in pairs:
            found |= _pair(pair_label(components[one], components[other]), dispersion.covariances[owner], one, other)
    for index, owner in layout.time_scales.items():
        if (drift := layout.effects[index].drift) and isinstance(drift.time_scale, LogNormalPrior):
            found[time_scale_name(layout.effects[index])] = dispersion.covariances[owner][..., 0, 0]
    for effect, own in zip(layout.effects, dispersion.of_distributions, strict=True):
        found |= effect.distribution.parameters(effect.name, own)

    found |= _coefficients(layout, trace[..., layout.n_dispersion :])
    for trait, (about, thresholds) in enumerate(zip(layout.traits, dispersion.thresholds, strict=True)):
        for cut in range(1, about.n_thresholds):
            found[f"threshold[{about.name},{about.first_category + cut + 1}]"] = thresholds[..., cut]
        found |= layout.scale.parameters(dispersion.of_scale, trait, about.name)
    return found


def variance_name(component: Component) -> str:
    return f"variance[{component.effect_name},{_trait_label(component)}{_class_label(component)}]"


def time_scale_name(effect: EffectLayout) -> str:
    return f"time_scale[{effect.name}]"


def pair_label(one: Component, other: Component) -> str:
    second = _trait_label(other) if one.part.suffix == other.part.suffix else other.name
    return f"{one.effect_name},{_trait_label(one)},{second}{_class_label(one)}"


def _trait_label(component: Component) -> str:
    return component.trait_name + component.part.label.removeprefix(component.part.suffix)


def _class_label(component: Component) -> str:
    return "" if component.residual_class is None else f",{component.residual_class}"


def _along_curve(layout: Layout, effect: EffectLayout, matrix: Floats) -> dict[str, Floats]:
    """Variances, on average and at each point. Correlations between a trait's points, and a point's traits."""
    points = [None, *reported_points([effect])]
    values = [Value(trait, suffix, point) for suffix in effect.suffixes for trait in effect.traits for point in points]
    variances = {value: covariance(effect, matrix, value, value) for value in values}

    def label(value: Value, suffix: str = "") -> str:
        return f"{layout.traits[value.trait].name}{suffix}{value.point or ''}"

    found = {f"variance[{effect.name}{one.suffix},{label(one)}]": variance for one, variance in variances.items()}
    for one, other in combinations((value for value in values if value.point), 2):
        is_along = one[:2] == other[:2]
        if (is_along and effect.curve and effect.curve.order) or (one.point == other.point):
            second = label(other, other.suffix * (other.suffix != one.suffix))
            correlation = covariance(effect, matrix, one, other) / np.sqrt(variances[one] * variances[other])
            found[f"correlation[{effect.name}{one.suffix},{label(one)},{second}]"] = correlation
    return found


def _pair(label: str, matrix: Floats, one: int, other: int) -> dict[str, Floats]:
    shared = matrix[..., one, other]
    correlation = shared / np.sqrt(matrix[..., one, one] * matrix[..., other, other])
    return {f"correlation[{label}]": correlation, f"covariance[{label}]": shared}


def _coefficients(layout: Layout, traced: Floats) -> dict[str, Floats]:
    draws = {slot: traced[..., position] for position, slot in enumerate(layout.summarised_slots)}
    found = {}
    for trait, about in enumerate(layout.traits):
        for one in coefficients([term for term in layout.fixed if term.trait == trait and term.is_summarised]):
            if one.weights:
                total = np.sum([weight * draws[slot] for slot, weight in one.weights.items()], axis=0)
                found[f"coefficient[{about.name},{one.label}]"] = total + about.offset * (one.term.kind == "intercept")
    return found
