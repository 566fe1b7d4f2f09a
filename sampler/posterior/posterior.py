"""What predictions need of a fit, and the first steps that all of them share."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import polars as pl

from sampler.base.arrays import Floats, Ints
from sampler.base.errors import InputError, Notice, listed
from sampler.data.parentage import merged, read_pedigree
from sampler.data.reading import read_table
from sampler.model.distributions import Fitted
from sampler.model.genomic.relationship import Reference
from sampler.model.layout import Dispersion, Layout
from sampler.model.reported import Reported, reported
from sampler.model.structures.levels import Levels
from sampler.posterior.joint import JointDraws
from sampler.posterior.levels import LevelSampler, check_new_parentage


@dataclass(frozen=True)
class Posterior:
    layout: Layout
    levels: list[Levels]
    joint: JointDraws
    seed: int
    references: dict[int, Reference] = field(default_factory=dict)  # of the effects on markers
    stored_ability: list[int] | None = None  # the effects that release 0.1.0 summed as `ability`

    @cached_property
    def tables(self) -> list[Reported]:
        return reported(self.layout, [len(levels.names) for levels in self.levels], self.stored_ability)

    def trait(self, name: str | None) -> int:
        names = [trait.name for trait in self.layout.traits]
        if name in names or (name is None and len(names) == 1):
            return names.index(name or names[0])
        problem = "Say which trait is meant" if name is None else f"The model has no trait '{name}'"
        raise InputError("unknown_trait", f"{problem}. Its traits are {listed(names, 30)}.", "trait")


class Scenario:
    """One request's view of the posterior. Its noise is seeded, so the same request gives the same answer."""

    def __init__(self, posterior: Posterior, draws: Ints, pedigree: Any) -> None:
        self.posterior, self.draws = posterior, draws
        self.rng = np.random.default_rng(posterior.seed)
        self.warnings: list[Notice] = []
        self.parentage: pl.DataFrame | None = None
        self.takes_new_levels = False  # of fixed factors. They are then drawn like the fitted ones, and not refused
        if pedigree is not None and (not isinstance(pedigree, Sequence) or len(pedigree)):
            self.parentage = merged(read_pedigree(read_table(pedigree, "pedigree"), self.warnings))
            self.warnings += check_new_parentage(self.parentage, posterior.levels)

    @cached_property
    def dispersion(self) -> Dispersion:
        joint = self.posterior.joint
        return self.posterior.layout.split(joint.dispersion.reshape(joint.n_draws, -1)[self.draws])

    def levels_of(self, effect: int, components: list[int]) -> LevelSampler:
        posterior, covariances = self.posterior, self.dispersion.covariances[effect]
        layout, levels = posterior.layout.effects[effect], posterior.levels[effect]
        first, own = posterior.layout.joint_start(effect), self.dispersion.of_distributions[effect]
        fitted = Fitted(
            layout.n_levels, layout.width, own, lambda rows: posterior.joint.rows(first + rows)[:, self.draws]
        )
        newcomers = layout.distribution.newcomers(fitted, components)
        return LevelSampler(
            layout,
            levels,
            posterior.joint,
            covariances,
            self.draws,
            components,
            self.rng,
            newcomers,
            self.time_scales(effect),
        )

    def time_scales(self, effect: int) -> Floats:
        """In each draw. Empty unless the effect drifts."""
        owner = self.posterior.layout.time_scales.get(effect)
        return np.empty(0) if owner is None else self.dispersion.covariances[owner][:, 0, 0]

    def dfs(self, trait: int) -> Floats:
        return self.posterior.layout.scale.dfs(self.dispersion.of_scale, trait)


def spread_over(count: int, wanted: int) -> Ints:
    """Up to `wanted` evenly spaced positions among `count`."""
    return np.linspace(0, count - 1, min(count, wanted)).round().astype(np.int64)
