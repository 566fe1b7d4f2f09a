"""K is a matrix that the user supplies. It may be singular, so the equations are solved in its eigenbasis."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np
import polars as pl
from scipy import sparse

from sampler.base.arrays import Floats, Ints, Sparse
from sampler.base.errors import Notice
from sampler.data.dataset import Dataset
from sampler.model.spec.mixed import RandomEffect
from sampler.model.structures import Structure
from sampler.model.structures.eigenbasis import Eigenbasis, Spectrum
from sampler.model.structures.levels import Draws, Levels
from sampler.model.structures.strangers import find_strangers, missing_table


@dataclass(frozen=True)
class MatrixLevels(Levels):
    matrix: Floats  # over its mean diagonal

    def arrays(self) -> dict[str, np.ndarray]:
        return super().arrays() | {"matrix": self.matrix}

    @classmethod
    def restore(cls, array: Callable[[str], np.ndarray]) -> Self:
        return cls(Levels.restore(array).names, array("matrix"))

    def afresh(self, wanted: pl.Series, parentage: pl.DataFrame | None, draws: Draws) -> dict[str | None, Floats]:
        found = np.unique(self.find(wanted))
        if not len(found := found[(found >= 0) & (found < len(self.matrix))]):
            return {}
        sizes, vectors = np.linalg.eigh(self.matrix[np.ix_(found, found)].astype(float))
        values = np.tensordot(vectors * np.sqrt(np.maximum(sizes, 0.0)), np.array([draws.new_term() for _ in found]), 1)
        return dict(zip(self.names.gather(found), values, strict=True))


@dataclass
class SuppliedMatrix(Structure):
    spectrum: Spectrum  # of the first levels. Those that the matrix lacks come after, and are unrelated
    copied_levels_kind = MatrixLevels

    @classmethod
    def build(cls, spec: RandomEffect, dataset: Dataset, recorded: pl.Series, notices: list[Notice]) -> Self:
        if (given := dataset.matrix) is None:
            raise missing_table(spec, "relationship matrix")
        find_strangers(spec, recorded, given.ids, "relationship matrix", notices)
        return cls.around(given.ids, given.values.diagonal(), Spectrum(len(given.ids), lambda: given.values), recorded)

    @classmethod
    def around(cls, ids: pl.Series, own: Floats, spectrum: Spectrum, recorded: pl.Series) -> Self:
        """`own` is the matrix's diagonal."""
        strangers = recorded.filter(~recorded.is_in(ids.implode()))
        added, names = np.full(len(strangers), own.mean()), pl.concat([ids, strangers])
        root = sparse.diags_array(np.append(np.ones(len(own)), added**-0.5), format="csr")
        return cls(names, root, np.append(own, added), spectrum, unrelated_diagonal=float(own.mean()))

    def complete(self, n_records: Ints) -> None:
        super().complete(n_records)
        self.eigenbases = {0: Eigenbasis(self.spectrum, n_records)}

    @property
    def n_related(self) -> int:
        return self.spectrum.size

    def levels_to_copy(self) -> MatrixLevels:
        return MatrixLevels(self.names, (self.spectrum.matrix / self.unrelated_diagonal).astype(np.float32))

    def mean_diagonal(self, levels: Ints) -> float:
        """Among the recorded individuals, since the matrix's scale is arbitrary."""
        diagonal = np.append(self.diagonal, self.unrelated_diagonal)
        return float(diagonal[np.minimum(np.unique(levels[levels >= 0]), len(diagonal) - 1)].mean())

    def links(self) -> Sparse:
        related = sparse.csr_array(np.abs(self.spectrum.matrix) > 1e-9 * self.unrelated_diagonal)
        return sparse.block_diag([related, sparse.eye_array(self.n_terms - related.shape[0], dtype=bool)], "csr")
