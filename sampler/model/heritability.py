"""Shares of a trait's variance, and the heritabilities and the repeatability that are made of them."""

from __future__ import annotations

import math
from collections import defaultdict
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from sampler.base.arrays import Floats
from sampler.model.along import Point, Value, covariance, leading_curve, reported_points
from sampler.model.bases.maternal import MATERNAL
from sampler.model.layout import Covariances, EffectLayout, Layout


class _Part(NamedTuple):
    """One effect's variances in one trait, on the trait's own scale."""

    effect: EffectLayout
    direct: Floats
    maternal: Floats | None
    covariance: Floats | float


def ratios(layout: Layout, covariances: Covariances) -> dict[str, Floats]:
    """For each trait whose variances are not all known."""
    found: dict[str, Floats] = {}
    for trait, about in enumerate(layout.traits):
        is_free = any(trait in own.free_variances for own in layout.residual_classes.values())
        if is_free or any(one.estimated and trait in one.traits and not one.spline for one in layout.effects):
            for point in [None, *reported_points(leading_curve(layout, trait))]:
                inherited, shares = ratios_at(layout, covariances, trait, point)
                found |= {f"{kind}[{about.name}{point or ''}]": draws for kind, draws in inherited.items()}
                found |= {f"share[{name},{about.name}{point or ''}]": draws for name, draws in shares.items()}
    return found


def ratios_at(
    layout: Layout, covariances: Covariances, trait: int, point: Point | None
) -> tuple[dict[str, Floats], dict[str, Floats]]:
    """The kinds of heritability, and each effect's share."""
    variances, parts = dict[str, Floats](), []
    for index, effect in enumerate(layout.effects):
        if trait in effect.traits and not effect.spline:
            own = {suffix: Value(trait, suffix, point) for suffix in effect.suffixes}
            entry = partial(_entry, effect, covariances[index])
            variances |= {effect.name + suffix: entry(value, value) for suffix, value in own.items()}
            with_dam = entry(own[""], own[MATERNAL]) if MATERNAL in own else 0.0
            parts.append(_Part(effect, variances[effect.name], variances.get(effect.name + MATERNAL), with_dam))
    classes = layout.residual_classes.items()
    total = sum(variances.values()) + sum(own.shares[trait] * covariances[i][..., trait, trait] for i, own in classes)
    inherited = {}
    if (individual := layout.individual(trait)) is not None and layout.effects[individual].role:
        incidence = None if point else layout.traits[trait].incidence
        inherited = _heritabilities(parts, layout.effects[individual].main_columns, np.asarray(total), incidence)
    return inherited, {name: variance / total for name, variance in variances.items()}


def _entry(effect: EffectLayout, matrix: Floats, one: Value, other: Value) -> Floats:
    first, second = (effect.mean_diagonals[effect.positions(own.trait, own.suffix)[0]] for own in (one, other))
    return math.sqrt(first * second) * covariance(effect, matrix, one, other)


def _heritabilities(parts: list[_Part], column: list[str], total: Floats, incidence: float | None) -> dict[str, Floats]:
    animals = [part for part in parts if part.effect.role == "animal"]
    # An animal has half its genes from its dam, so their covariance counts twice a half (Willham 1972).
    phenotypic = total + sum(part.covariance for part in animals if part.effect.is_related)
    genetic = _genetic_variance(parts)
    found = {"heritability": genetic / phenotypic}

    main = [part for part in parts if part.effect.role and not part.effect.by]
    if main and any(part.effect.role and part.effect.by for part in parts):
        found["main_heritability"] = _genetic_variance(main) / phenotypic
        found["environment_correlation"] = _genetic_variance(main) / genetic  # Burdon's (1977) type B
    if len(lasting := [part for part in parts if part.effect.main_columns == column]) > 1:
        permanent = sum(part.direct for part in lasting if not part.effect.role)
        found["repeatability"] = (genetic + permanent) / phenotypic
    if maternal := [part.maternal for part in animals if part.maternal is not None]:
        of_dams, shared = np.sum(maternal, axis=0), sum(part.covariance for part in animals)
        found["maternal_heritability"] = of_dams / phenotypic
        found["total_heritability"] = (genetic + 1.5 * shared + 0.5 * of_dams) / phenotypic
    if incidence:  # Dempster and Lerner (1950)
        height = math.exp(-0.5 * ndtri(incidence) ** 2) / math.sqrt(2.0 * math.pi)
        found["observed_heritability"] = found["heritability"] * height**2 / (incidence * (1.0 - incidence))
    return found


def _genetic_variance(parts: list[_Part]) -> Floats:
    """Effects on one column add up. Sires and dams each measure a quarter of the same variance."""
    animals, parents = [], defaultdict(list)
    for part in parts:
        if part.effect.role == "animal":
            animals.append(part.direct)
        elif part.effect.role == "sire":
            parents[tuple(part.effect.main_columns)].append(part.direct)
    return np.sum([*animals, *(4.0 * np.sum(own, axis=0) / len(parents) for own in parents.values())], axis=0)
