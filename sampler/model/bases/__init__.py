"""A random term's basis: which components a level has, and with what coefficient each enters a record (Z)."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np
import polars as pl

from sampler.base.arrays import Floats
from sampler.data.table import Table


class Part(NamedTuple):
    """A level has a component of each part for each of the term's traits."""

    suffix: str  # of the name of its table
    columns: list[str]  # that name a record's level
    unknown: Sequence[str] = ()  # cells that name no level
    degree: int | None = None  # of a curve's coefficient

    @property
    def label(self) -> str:
        return self.suffix + ("" if self.degree is None else f".degree{self.degree}")

    def labels(self, records: Table) -> pl.Series:
        """Each record's level."""
        labels = records.labels(*self.columns)
        if not self.unknown:
            return labels
        return labels.set(records.labels(self.columns[0]).is_in(self.unknown).fill_null(False), None)


class Component(NamedTuple):
    """A row of a covariance matrix: a random term's, or the residual's."""

    owner: str
    position: int
    trait: int
    trait_name: str
    part: Part
    residual_class: str | None = None

    @property
    def name(self) -> str:
        return self.trait_name + self.part.label

    @property
    def effect_name(self) -> str:
        return self.owner + self.part.suffix


@dataclass(frozen=True)
class Basis:
    parts: list[Part]
    is_plain: ClassVar[bool] = False  # whether each record has one level, with a coefficient of 1

    def names(self, traits: Sequence[str]) -> list[str]:
        return [trait + part.label for part in self.parts for trait in traits]

    def coefficients(self, part: Part, records: Table) -> Floats | None:
        """One for each record. None if all are 1."""
        return None

    def loadings(self, points: Floats | None = None) -> Floats:
        """Points × the parts of one table: what each adds to a level's value there. By default, to its mean value."""
        return np.ones((1 if points is None else len(points), 1))
