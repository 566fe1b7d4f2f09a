"""Draws of a random effect at any level: from the chain if it was fitted, and else from its relatives or its prior."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import polars as pl
from numpy.random import Generator

from sampler.base.arrays import Floats, Ints, Mask
from sampler.base.errors import Notice
from sampler.model.distributions import Newcomers
from sampler.model.layout import EffectLayout
from sampler.model.structures.levels import Levels
from sampler.posterior.joint import JointDraws


@dataclass(frozen=True)
class LevelSampler:
    """Draws of some `components` of one effect. `draws` picks, and may repeat, the stored draws."""

    layout: EffectLayout
    levels: Levels
    joint: JointDraws
    covariances: Floats  # for each of `draws`
    draws: Ints
    components: list[int]
    rng: Generator
    newcomers: Newcomers
    time_scales: Floats  # of a drift, for each of `draws`

    def __call__(
        self, labels: pl.Series, parentage: pl.DataFrame | None, times: Floats | None = None
    ) -> tuple[Floats, Mask]:
        """Labels × components × draws, and which labels are new."""
        return self.levels.draw(labels, parentage, times, self), self.levels.find(labels) < 0

    def stored(self, levels: Ints) -> Floats:
        slots = self.layout.slots(levels.astype(np.int64), 0)[:, None] + np.array(self.components)
        return self.joint.rows(slots.ravel())[:, self.draws].reshape(*slots.shape, len(self.draws))

    @cached_property
    def _roots(self) -> Floats:
        covariances = self.covariances[:, self.components][:, :, self.components]
        return np.linalg.cholesky(self.layout.unrelated_diagonal * covariances)

    @cached_property
    def usual_mean(self) -> Floats | float:
        """With groups, zero is merely the base group. An unknown individual is like the average recorded one."""
        if not self.layout.usual_groups:
            return 0.0
        groups = self.stored(self.levels.find(pl.Series(self.layout.groups)))
        return np.tensordot(self.layout.usual_groups, groups, 1)

    def new_term(self) -> Floats:
        fresh = np.einsum("dij,jd->id", self._roots, self.rng.standard_normal((len(self.components), len(self.draws))))
        return self.newcomers(fresh, self.rng)


def check_new_parentage(parentage: pl.DataFrame, fitted: list[Levels]) -> list[Notice]:
    if levels := next((levels for levels in fitted if levels.takes_parentage), None):
        return levels.check(parentage)
    return [Notice(code="pedigree_unused", message="The model has no effect on a pedigree, so none was used.")]
