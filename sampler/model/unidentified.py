"""Variances that no amount of such data could tell apart, so that only their priors do."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import combinations

import numpy as np

from sampler.base.arrays import Ints
from sampler.base.errors import Notice, listed
from sampler.model.design import Design
from sampler.model.effects import Effect


def unidentified(design: Design, trait: int, entering: list[Effect]) -> Iterator[Notice]:
    about, observed = design.layout.traits[trait], design.responses[trait].observed
    plain = [effect for effect in entering if effect.layout.is_plain and effect.layout.estimated]
    levels = {effect.layout.name: effect.levels_of[effect.layout.traits.index(trait)][observed] for effect in plain}
    factors = {
        term.column: design.records.labels(term.column).filter(observed).rank("dense").fill_null(0).to_numpy()
        for term in design.layout.fixed
        if (term.trait, term.kind) == (trait, "factor")
    }
    # Known weights, or a known variance, set a measurement's residual apart.
    is_residual_free = design.residual.root_weights is None and trait in design.layout.free_residual_variances
    reasons, unrelated = [], []
    for effect in plain:
        layout, own = effect.layout, levels[effect.layout.name]
        counts = np.bincount(own, minlength=layout.n_levels)
        is_alone = not layout.is_related or (
            layout.relationship == "pedigree" and not effect.structure.has_relatives(counts > 0)
        )
        # Of a genetic effect and another on its column, `pitfalls` says what is wrong.
        alike = [other.layout for other in plain if other.layout.columns == layout.columns]
        is_paired = len(alike) > 1 and any(other.role for other in alike)
        if (counts > 0).sum() == 1:
            reasons.append(f"'{layout.name}' has one level, so the data say nothing of its variance. Leave it out")
        elif factor := next((name for name, codes in factors.items() if _settles(codes, own)), None):
            reasons.append(
                f"the fixed factor '{factor}' takes up all differences among the levels of '{layout.name}', so the "
                "data say nothing of its variance. Leave out one of the two"
            )
        elif is_alone and not is_paired and counts.max() == 1 and layout.distribution.is_normal:
            if is_residual_free or about.is_liability:
                reasons.append(
                    f"each level of '{layout.name}' has one record and no recorded relative, so the data cannot tell "
                    f"it from the residual. Leave it out, or relate its levels by a pedigree or by markers"
                )
        elif is_alone and layout.distribution.is_normal:
            unrelated.append(layout)
    for one, other in combinations(unrelated, 2):
        first, second = levels[one.name], levels[other.name]
        is_told = one.columns == other.columns and (one.role or other.role)
        if not is_told and _settles(first, second) and _settles(second, first):
            reasons.append(
                f"{listed([one.name])} and {listed([other.name])} group the records in the same way, so the data "
                "cannot tell them apart. Leave out one of the two"
            )
    for reason in reasons:
        yield Notice(code="confounded_effects", message=f"In '{about.name}', {reason}. As it is, the priors decide.")


def _settles(codes: Ints, levels: Ints) -> bool:
    """Whether all records with one code have the same level."""
    one_of_each = np.zeros(codes.max() + 1, levels.dtype)
    one_of_each[codes] = levels
    return bool((one_of_each[codes] == levels).all())
