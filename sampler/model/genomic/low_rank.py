"""The correction of A⁻¹ for more genotyped individuals than a dense matrix can hold.

Given a core of them, the others are taken to be independent (APY; Misztal et al. 2014), so that

    K⁻¹ ≈ K_cc⁻¹ + [−P, I]ᵀ·M⁻¹·[−P, I],    P = K_nc·K_cc⁻¹,    M = diag(K_nn − P·K_cn).

A₂₂⁻¹ = A²² − A²¹·(A¹¹)⁻¹·A¹² is exact, and is applied through the sparse blocks of A⁻¹.
"""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import cg

from sampler.base.arrays import Floats, Sparse
from sampler.model.genomic import lapack
from sampler.model.genomic.corrections import factored
from sampler.model.genomic.relationship import GenomicRelationship, Reference

ROWS = 1024  # of the others at a time


class _Regressions(NamedTuple):
    """In the core's whitened coordinates, R·Rᵀ = K_cc⁻¹."""

    inverse_root: np.ndarray
    slopes: np.ndarray  # K_nc·R
    variances: Floats  # M


class LowRankCorrection:
    def __init__(self, relationship: GenomicRelationship, n_core: int, pedigree_precision: Sparse) -> None:
        self._relationship, self.levels, self._precision = relationship, relationship.positions, pedigree_precision
        self.n_core = n_core
        shuffled = np.random.default_rng(0).permutation(len(relationship))
        self._core, self._others = np.sort(shuffled[:n_core]), np.sort(shuffled[n_core:])

    @property
    def prior_diagonal(self) -> Floats:
        """A mode has no reliabilities, so those without genotypes may keep the pedigree's."""
        diagonal = self._relationship.pedigree.diagonal.copy()
        diagonal[self.levels] = self._relationship.diagonal
        return diagonal

    def reference(self) -> Reference:
        return Reference(lambda: self._relationship.among(self._core), lambda: self._regressions.inverse_root)

    def diagonal(self) -> Floats:
        """Near enough to precondition with."""
        (root, slopes, variances), (own, links, rest) = self._regressions, self._blocks
        found = links.power(2) @ (1.0 / rest.diagonal()) - own.diagonal()
        found[self._others] += 1.0 / variances
        found[self._core] += np.einsum("ij,ij->i", root, root)
        for first in range(0, len(slopes), ROWS):
            found[self._core] += (1.0 / variances[first : first + ROWS]) @ (slopes[first : first + ROWS] @ root.T) ** 2
        return found

    def times(self, values: Floats) -> Floats:
        return np.column_stack([self._genomic(own) - self._inherited(own) for own in values.T])

    def scatter(self, values: Floats) -> Floats:
        return values.T @ self.times(values)

    def _genomic(self, values: Floats) -> Floats:
        (root, slopes, variances), found = self._regressions, np.empty(len(values))
        whitened = values[self._core].astype(np.float32) @ root
        found[self._others] = (values[self._others] - slopes @ whitened) / variances
        found[self._core] = root @ (whitened - found[self._others].astype(np.float32) @ slopes)
        return found

    def _inherited(self, values: Floats) -> Floats:
        own, links, rest = self._blocks
        if not links.nnz:
            return own @ values
        return own @ values - links @ cg(rest, values @ links, rtol=1e-9, M=sparse.diags_array(1 / rest.diagonal()))[0]

    @cached_property
    def _blocks(self) -> tuple[Sparse, Sparse, Sparse]:
        rest, of_genotyped = np.delete(np.arange(self._precision.shape[0]), self.levels), self._precision[self.levels]
        return of_genotyped[:, self.levels], of_genotyped[:, rest], self._precision[rest][:, rest]

    @cached_property
    def _regressions(self) -> _Regressions:
        core, others = (self._relationship.among(own) for own in (self._core, self._others))
        root = factored(core)
        lapack.invert_factor(root)
        root = root.astype(np.float32).T
        slopes, variances = others.against(core, np.float32), self._relationship.diagonal[self._others]
        for rows in (slice(first, first + ROWS) for first in range(0, len(slopes), ROWS)):
            slopes[rows] = slopes[rows] @ root
            variances[rows] -= np.einsum("ij,ij->i", slopes[rows], slopes[rows], dtype=float)
        return _Regressions(root, slopes, np.maximum(variances, 1e-4))
