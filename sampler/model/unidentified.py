"""Variances that no amount of such data could tell apart, so that only their priors do."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations

import numpy as np
import polars as pl

from sampler.base.arrays import Ints
from sampler.base.errors import Notice, Remedy
from sampler.model.design import Design
from sampler.model.effects import Effect
from sampler.model.layout import EffectLayout
from sampler.model.spec.mixed import RESIDUAL

CONFOUNDED = "confounded_effects"


@dataclass(frozen=True)
class Confounding:
    trait: str
    reason: str
    effect: EffectLayout  # the one to leave out
    twin: str | None = None  # the effect or the residual that it cannot be told from. If none, the total is unknown too
    alternative: str = ""

    @property
    def message(self) -> str:
        return f"In '{self.trait}', {self.reason}. The priors decide, and not the records."

    @property
    def remedy(self) -> str:
        return f"Leave out the effect '{self.effect.name}'{self.alternative}."

    def notice(self) -> Notice:
        remedy = Remedy(field="random", value=None, of=self.effect.name)
        return Notice(code=CONFOUNDED, message=f"{self.message} {self.remedy}", remedy=remedy)


def unidentified(design: Design, trait: int) -> Iterator[Confounding]:
    entering = [one for one in design.effects if trait in one.layout.traits and not one.layout.spline]
    estimated = [one for one in entering if one.layout.estimated]
    yield from _unseen_change(design, trait, estimated)
    yield from _same_groups(design, trait, [one for one in estimated if one.layout.is_plain])
    for genetic in (one for one in estimated if one.layout.role):
        yield from _beside_genetic(design, trait, genetic, estimated)


def _unseen_change(design: Design, trait: int, effects: list[Effect]) -> Iterator[Confounding]:
    """Change within a level shows only in its own repeated records, or in its relatives'."""
    name, observed = design.layout.traits[trait].name, design.responses[trait].observed
    for layout in (effect.layout for effect in effects if not effect.layout.is_related):
        if change := layout.drift or layout.curve:
            cells = {"level": design.records.labels(*layout.columns), "place": design.records.labels(change.column)}
            if not pl.DataFrame(cells).filter(observed).drop_nulls().unique()["level"].is_duplicated().any():
                reason = (
                    f"no level of '{layout.name}' has records at two values of '{change.column}', so the data cannot "
                    "show how it changes"
                )
                yield Confounding(name, reason, layout, layout.name, ", or fit it without that change")


def _same_groups(design: Design, trait: int, plain: list[Effect]) -> Iterator[Confounding]:
    about, observed = design.layout.traits[trait], design.responses[trait].observed
    levels = {effect.layout.name: effect.levels_of[effect.layout.traits.index(trait)][observed] for effect in plain}
    factors = {
        term.column: design.records.labels(term.column).filter(observed).rank("dense").fill_null(0).to_numpy()
        for term in design.layout.fixed
        if (term.trait, term.kind) == (trait, "factor")
    }
    # Known weights, or a known variance, set a measurement's residual apart.
    is_residual_free = design.residual.root_weights is None and trait in design.layout.free_residual_variances
    unrelated = []
    for effect in plain:
        layout, own = effect.layout, levels[effect.layout.name]
        counts = np.bincount(own, minlength=layout.n_levels)
        is_alone = not layout.is_related or (
            layout.relationship == "pedigree" and not effect.structure.has_relatives(counts > 0)
        )
        alike = [other.layout for other in plain if other.layout.columns == layout.columns]
        is_paired = len(alike) > 1 and any(other.role for other in alike)  # which `_beside_genetic` looks at
        if (counts > 0).sum() == 1:
            reason = f"'{layout.name}' has one level, so the data say nothing of its variance"
            yield Confounding(about.name, reason, layout)
        elif factor := next((name for name, codes in factors.items() if _settles(codes, own)), None):
            reason = (
                f"the fixed factor '{factor}' takes up all differences among the levels of '{layout.name}', so the "
                "data say nothing of its variance"
            )
            yield Confounding(about.name, reason, layout, alternative=", or the factor")
        elif is_alone and not is_paired and counts.max() == 1 and layout.distribution.is_normal:
            if is_residual_free or about.is_liability:
                reason = (
                    f"each level of '{layout.name}' has one record and no recorded relative, so the data cannot tell "
                    "it from the residual"
                )
                yield Confounding(
                    about.name, reason, layout, RESIDUAL, ", or relate its levels by a pedigree or markers"
                )
        elif is_alone and layout.distribution.is_normal:
            unrelated.append(layout)
    for one, other in combinations(unrelated, 2):
        first, second = levels[one.name], levels[other.name]
        is_told = one.columns == other.columns and (one.role or other.role)
        if not is_told and _settles(first, second) and _settles(second, first):
            reason = (
                f"'{one.name}' and '{other.name}' group the records in the same way, so the data cannot tell them apart"
            )
            kept, needless = (other, one) if other.role else (one, other)
            yield Confounding(about.name, reason, needless, kept.name)


def _beside_genetic(design: Design, trait: int, genetic: Effect, effects: list[Effect]) -> Iterator[Confounding]:
    name, layout = design.layout.traits[trait].name, genetic.layout
    counts = genetic.n_records()[:, layout.traits.index(trait)]
    for other in (one.layout for one in effects if one is not genetic and one.layout.columns == layout.columns):
        if other.drift and counts.max() > 1:
            continue
        if not genetic.structure.has_relatives(counts > 0):
            pair = f"'{layout.name}' and '{other.name}'"
            reason = f"no two recorded individuals are related, so the data cannot tell {pair} apart"
            # What is left then measures all that lasts, and must not pass for a heritability.
            needless, kept = (layout, other) if layout.is_related and not other.role else (other, layout)
            yield Confounding(name, reason, needless, kept.name, ", or send a pedigree that relates them")
        elif counts.max() == 1 and not other.is_related:
            reason = f"nobody has two records, so the data cannot tell '{other.name}' from the residual"
            yield Confounding(name, reason, other, RESIDUAL)


def _settles(codes: Ints, levels: Ints) -> bool:
    """Whether all records with one code have the same level."""
    one_of_each = np.zeros(codes.max() + 1, levels.dtype)
    one_of_each[codes] = levels
    return bool((one_of_each[codes] == levels).all())
