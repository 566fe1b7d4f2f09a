"""K is H, in which the markers' relationships spread through the pedigree (Legarra et al. 2009).

A small pedigree's H is dense, and is worked with in its eigenbasis. A larger one has A⁻¹ and a correction.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
import polars as pl
from scipy import linalg, sparse

from sampler.base.arrays import Floats, Ints, Mask, Sparse
from sampler.base.errors import InputError, Notice
from sampler.data.dataset import Dataset
from sampler.data.genotypes.screening import Screened
from sampler.data.matrix import MOST_INDIVIDUALS
from sampler.data.pedigree import Pedigree, founders, inverse_root, parent_average
from sampler.model.genomic.corrections import DenseCorrection
from sampler.model.genomic.low_rank import LowRankCorrection
from sampler.model.genomic.pedigree_products import relationships
from sampler.model.genomic.relationship import GenomicRelationship, Reference
from sampler.model.layout import basis_of
from sampler.model.spec.mixed import RandomEffect
from sampler.model.structures import Structure
from sampler.model.structures.eigenbasis import Eigenbasis, Spectrum
from sampler.model.structures.levels import Draws
from sampler.model.structures.markers import screened_for
from sampler.model.structures.matrix import MatrixLevels
from sampler.model.structures.offspring import PedigreeLevels
from sampler.model.structures.strangers import check_genotyped, find_strangers

MOST_IN_EIGENBASIS, MOST_VALUES_IN_EIGENBASIS = 2500, 5000  # individuals, and individuals × components
MOST_DENSE = 12_000  # genotyped individuals
USUAL_CORE, MOST_LOW_RANK = 8000, 10**9  # the last in genotyped × core
LEAST_BLEND = 0.01  # for an inverse to be safe


@dataclass(frozen=True)
class CopiedSingleStepLevels(PedigreeLevels):
    matrix: Floats

    def arrays(self) -> dict[str, np.ndarray]:
        return super().arrays() | {"matrix": self.matrix}

    @classmethod
    def restore(cls, array: Callable[[str], np.ndarray]) -> Self:
        plain = PedigreeLevels.restore(array)
        return cls(plain.names, plain.pedigree, array("matrix"))

    def afresh(self, wanted: pl.Series, parentage: pl.DataFrame | None, draws: Draws) -> dict[str | None, Floats]:
        """New individuals have no row in H, so with any of them the pedigree relates all."""
        if parentage is not None and (self.find(wanted) < 0).any():
            return super().afresh(wanted, parentage, draws)
        return MatrixLevels(self.names, self.matrix).afresh(wanted, None, draws)


@dataclass
class SingleStep(Structure):
    relationship: GenomicRelationship
    of_pedigree: Sparse  # A⁻¹
    levels_kind, copied_levels_kind = PedigreeLevels, CopiedSingleStepLevels

    @classmethod
    def build(cls, spec: RandomEffect, dataset: Dataset, recorded: pl.Series, notices: list[Notice]) -> Self:
        assert spec.markers
        screened = screened_for(spec, dataset, notices)
        pedigree = _with_everyone(spec, dataset.pedigree, screened, recorded, notices)
        size, n_genotyped = len(pedigree), len(screened.samples)
        n_core = min(spec.markers.core or (USUAL_CORE if n_genotyped > MOST_DENSE else n_genotyped), n_genotyped)
        in_eigenbasis = n_core == n_genotyped and _takes_eigenbasis(spec, size)
        if not in_eigenbasis:
            _require_an_inverse(spec, size, n_genotyped, n_core)
        relationship = GenomicRelationship.blended(screened, pedigree, spec.markers)
        root = inverse_root(parent_average(pedigree.sires, pedigree.dams, size), pedigree.mendelian_variances())
        built = cls(pedigree.ids, root, pedigree.diagonal, relationship, (root.T @ root).tocsr())
        if in_eigenbasis:
            built.root = sparse.eye_array(size, format="csr")
        elif n_core == n_genotyped:
            built.correction = DenseCorrection(relationship)
        else:
            built.correction = LowRankCorrection(relationship, n_core, built.of_pedigree)
            message = (
                f"'{spec.name}' relates its {n_genotyped:,} genotyped individuals through a random core of {n_core:,} "
                "(APY), which is an approximation. `markers.core` sets that number: raise it to see if values move."
            )
            notices.append(Notice(code="low_rank", message=message))
        return built

    @cached_property
    def _matrix(self) -> Floats:
        """H = A + A·₂·A₂₂⁻¹·(K − A₂₂)·A₂₂⁻¹·A₂·."""
        everyone, genotyped = np.arange(len(self.names)), self.relationship.positions
        matrix = relationships(self.relationship.pedigree, everyone, everyone)
        inherited = matrix[np.ix_(genotyped, genotyped)]
        slopes = linalg.cho_solve(linalg.cho_factor(inherited), matrix[genotyped])
        return matrix + slopes.T @ (self.relationship.matrix() - inherited) @ slopes

    @cached_property
    def _spectrum(self) -> Spectrum:
        return Spectrum(len(self.names), lambda: self._matrix)

    @property
    def prior_diagonal(self) -> Floats:
        if self.correction:
            return self.correction.prior_diagonal
        return self._spectrum.matrix.diagonal()

    def complete(self, n_records: Ints) -> None:
        super().complete(n_records)
        if not self.correction:
            self.eigenbases = {0: Eigenbasis(self._spectrum, n_records)}

    def levels(self) -> PedigreeLevels:
        return PedigreeLevels(self.names, self.relationship.pedigree)

    def levels_to_copy(self) -> CopiedSingleStepLevels:
        return CopiedSingleStepLevels(self.names, self.relationship.pedigree, self._matrix.astype(np.float32))

    def reference(self) -> Reference:
        if self.correction:
            return self.correction.reference()
        return Reference(
            lambda: self.relationship, Spectrum(len(self.relationship), self.relationship.matrix).inverse_root
        )

    def links(self) -> Sparse:
        genotyped, n_nameless = self.relationship.positions, self.n_terms - len(self.names)
        path = sparse.csr_array((np.ones(len(genotyped) - 1), (genotyped[1:], genotyped[:-1])), self.of_pedigree.shape)
        return sparse.block_diag([abs(self.of_pedigree) + path, sparse.eye_array(n_nameless)], "csr") > 1e-9

    def has_relatives(self, among: Mask) -> bool:
        return bool(among[self.relationship.positions].sum() > 1 or super().has_relatives(among))


def _with_everyone(
    spec: RandomEffect, given: Pedigree | None, screened: Screened, recorded: pl.Series, notices: list[Notice]
) -> Pedigree:
    """Whoever the pedigree lacks is a founder."""
    if given is None:
        message = f"The dataset has no pedigree, so in '{spec.name}' only the markers relate individuals."
        notices.append(Notice(code="no_pedigree", message=message))
    pedigree = (given or Pedigree.empty()).at_ploidy(spec.ploidy, spec.double_reduction)
    known = pl.concat([pedigree.ids, screened.genotypes.ids]).unique(maintain_order=True)
    find_strangers(spec, recorded, known, "pedigree or the genotypes", notices)
    check_genotyped(spec, screened.ids, recorded, pedigree.ids, notices)
    wanted = pl.concat([screened.ids, recorded.alias("id")]).unique()
    lacking = wanted.filter(~wanted.is_in(pedigree.ids.implode()))
    return pedigree.extended(founders(lacking)) if len(lacking) else pedigree


def _takes_eigenbasis(spec: RandomEffect, size: int) -> bool:
    assert spec.markers and spec.traits
    if spec.by or spec.markers.blend < LEAST_BLEND:
        return size <= MOST_INDIVIDUALS
    return size <= min(MOST_IN_EIGENBASIS, MOST_VALUES_IN_EIGENBASIS / (len(spec.traits) * len(basis_of(spec).parts)))


def _require_an_inverse(spec: RandomEffect, size: int, n_genotyped: int, n_core: int) -> None:
    assert spec.markers
    whom = f"'{spec.name}' has {size:,} individuals"
    limit = f"takes {MOST_INDIVIDUALS:,} at most, and no `markers.core`"
    if spec.by:
        message = f'{whom}, and `single_step` with `by` {limit}. Give that effect "markers" or "pedigree".'
        raise InputError("too_many_levels", message, f"{spec.name}.by")
    if spec.markers.blend < LEAST_BLEND:
        message = f"{whom}, and a `blend` below {LEAST_BLEND:g} {limit}. Raise `markers.blend`."
        raise InputError("singular_relationship", message, "markers.blend")
    if n_core > MOST_DENSE or n_core * n_genotyped > MOST_LOW_RANK:
        most = min(MOST_DENSE, MOST_LOW_RANK // n_genotyped)
        message = f"'{spec.name}' has {n_genotyped:,} genotyped individuals. Set `markers.core` to {most:,} or less."
        raise InputError("too_many_genotyped", message, "markers.core")
