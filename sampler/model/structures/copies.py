"""Genotype by environment: K is an independent copy of another structure for each environment."""

from __future__ import annotations

from collections.abc import Callable
from copy import copy
from dataclasses import dataclass
from typing import Self

import numpy as np
import polars as pl
from scipy import sparse

from sampler.base.arrays import Floats, Ints, Mask, Sparse
from sampler.base.errors import InputError, Notice
from sampler.data.dataset import array_to_frame, frame_to_array
from sampler.data.table import joined_labels, positions_in, split_labels
from sampler.model.genomic.relationship import Reference
from sampler.model.spec.mixed import RandomEffect
from sampler.model.structures import Structure
from sampler.model.structures.levels import Draws, Levels

MOST_LEVELS, MOST_DENSE = 20_000_000, 150_000_000  # in all copies together


def _names(individuals: pl.Series, environments: pl.Series) -> pl.Series:
    environment, individual = np.divmod(np.arange(len(individuals) * len(environments)), len(individuals))
    return joined_labels([individuals.gather(individual), environments.gather(environment)])


@dataclass
class Copies(Structure):
    """The levels run environment by environment, and are named as an interaction's are."""

    original: Structure
    environments: pl.Series

    @classmethod
    def of(cls, original: Structure, environments: pl.Series, spec: RandomEffect) -> Self:
        size, count = len(original.names), len(environments)
        if size * count > MOST_LEVELS or (
            spec.relationship != "pedigree" and original.n_related**2 * count > MOST_DENSE
        ):
            message = (
                f"'{spec.name}' would have {size:,} individuals in each of {count:,} levels of '{spec.by}', which is "
                "too many. Merge the environments into regions, or leave out the relationship."
            )
            raise InputError("too_many_levels", message, f"{spec.name}.by")
        root, diagonal = sparse.kron(sparse.eye_array(count), original.root, "csr"), np.tile(original.diagonal, count)
        names, unrelated = _names(original.names, environments), original.unrelated_diagonal
        return cls(names, root, diagonal, original, environments, unrelated_diagonal=unrelated)

    def complete(self, n_records: Ints) -> None:
        super().complete(n_records)
        size = len(self.original.names)
        for first in range(0, len(self.names), size):
            (own := copy(self.original)).complete(n_records[first : first + size])
            self.eigenbases |= {first + start: basis for start, basis in own.eigenbases.items()}

    def levels(self) -> CopiedLevels:
        return CopiedLevels(self.names, self.original.levels_to_copy(), self.environments)

    def reference(self) -> Reference | None:
        return self.original.reference()

    @property
    def prior_diagonal(self) -> Floats:
        return np.tile(self.original.prior_diagonal, len(self.environments))

    def mean_diagonal(self, levels: Ints) -> float:
        size = len(self.original.names)
        return self.original.mean_diagonal(np.where(levels < len(self.names), levels % size, size)[levels >= 0])

    def links(self) -> Sparse:
        """An individual is joined to its own copies too."""
        count, n_nameless = len(self.environments), self.n_terms - len(self.names)
        across = sparse.kron(sparse.eye_array(count, k=1), sparse.eye_array(len(self.original.names)))
        named = sparse.kron(sparse.eye_array(count), self.original.links()) + across
        return sparse.block_diag([named, sparse.eye_array(n_nameless)], "csr") > 0

    def has_relatives(self, among: Mask) -> bool:
        return any(map(self.original.has_relatives, np.split(among[: len(self.names)], len(self.environments))))


@dataclass(frozen=True)
class CopiedLevels(Levels):
    original: Levels
    environments: pl.Series

    @property
    def takes_parentage(self) -> bool:
        return self.original.takes_parentage

    def arrays(self) -> dict[str, np.ndarray]:
        return self.original.arrays() | {"environments": frame_to_array(self.environments.alias("name").to_frame())}

    @classmethod
    def around(cls, original: Levels, array: Callable[[str], np.ndarray]) -> Self:
        environments = array_to_frame(array("environments"))["name"]
        return cls(_names(original.names, environments), original, environments)

    def individuals(self, labels: pl.Series) -> pl.Series:
        return split_labels(labels)[0]

    def related(self, wanted: pl.Series, parentage: pl.DataFrame | None, draws: Draws) -> dict[str | None, Floats]:
        individuals, environments = split_labels(wanted.drop_nulls())
        distinct, values = environments.drop_nulls().unique(maintain_order=True), dict[str | None, Floats]()
        for name, number in zip(distinct, positions_in(self.environments, distinct), strict=True):
            own = _InCopy(draws, max(number, 0) * len(self.original.names))
            draw = self.original.afresh if number < 0 else self.original.related
            if found := draw(individuals.filter(environments == name), parentage, own):
                labels = joined_labels([pl.Series(list(found)), pl.Series([name] * len(found))])
                values.update(zip(labels, found.values(), strict=True))
        return values

    def check(self, parentage: pl.DataFrame) -> list[Notice]:
        return self.original.check(parentage)


@dataclass(frozen=True)
class _InCopy:
    draws: Draws
    first: int
    usual_mean = 0.0

    def stored(self, levels: Ints) -> Floats:
        return self.draws.stored(self.first + levels)

    def new_term(self) -> Floats:
        return self.draws.new_term()

    @property
    def time_scales(self) -> Floats:
        return self.draws.time_scales
