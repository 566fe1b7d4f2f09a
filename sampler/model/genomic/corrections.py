"""H⁻¹ is A⁻¹ plus a correction among the genotyped, K⁻¹ − A₂₂⁻¹ (Aguilar et al. 2010). This is its dense form."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from scipy import linalg

from sampler.base.arrays import Floats, Ints
from sampler.base.errors import InputError
from sampler.kernels.jit import kernel
from sampler.model.genomic import lapack
from sampler.model.genomic.pedigree_products import products, relationships
from sampler.model.genomic.relationship import GenomicRelationship, Reference

MOST_PROBES = 2000


class _Inverted(NamedTuple):
    matrix: np.ndarray  # in single precision, since a sweep waits for memory, not for arithmetic
    inverse_root: np.ndarray
    prior_diagonal: Floats


@dataclass
class DenseCorrection:
    relationship: GenomicRelationship
    _latest: tuple[Floats, Floats] | None = None

    @property
    def levels(self) -> Ints:
        return self.relationship.positions

    @property
    def matrix(self) -> np.ndarray:
        return self._inverted.matrix

    @property
    def prior_diagonal(self) -> Floats:
        return self._inverted.prior_diagonal

    def diagonal(self) -> Floats:
        return self.matrix.diagonal().astype(float)

    def times(self, values: Floats) -> Floats:
        return _times(self.matrix, np.ascontiguousarray(values.T), False).T

    def scatter(self, values: Floats) -> Floats:
        """valuesᵀ·correction·values. Several moves in a row ask for the same."""
        if self._latest is None or not np.array_equal(self._latest[0], values):
            half = _times(self.matrix, np.ascontiguousarray(values.T), True) @ values
            self._latest = values.copy(), half + half.T
        return self._latest[1]

    def reference(self) -> Reference:
        return Reference(lambda: self.relationship, lambda: self._inverted.inverse_root)

    @cached_property
    def _inverted(self) -> _Inverted:
        related = self.relationship
        genomic, inherited = factored(related), relationships(related.pedigree, self.levels, self.levels)
        lapack.factor(inherited)
        prior_diagonal = _diagonal_of_h(related, genomic, inherited)
        for matrix in (inherited, genomic):
            lapack.invert_factor(matrix)
        inverse_root = genomic.astype(np.float32).T
        for matrix in (inherited, genomic):
            lapack.square(matrix)
        genomic -= inherited
        del inherited
        lapack.mirror(genomic)
        return _Inverted(genomic.astype(np.float32), inverse_root, prior_diagonal)


def factored(relationship: GenomicRelationship) -> Floats:
    matrix = relationship.matrix(np.float32)
    try:
        lapack.factor(matrix)
    except np.linalg.LinAlgError:
        message = (
            "The relationships of the genotyped have no inverse, as happens with clones or with fewer markers than "
            "individuals. Raise `markers.blend`."
        )
        raise InputError("singular_relationship", message, "markers.blend") from None
    return matrix


def _diagonal_of_h(related: GenomicRelationship, genomic: Floats, inherited: Floats) -> Floats:
    """From the two Cholesky factors. Those without genotypes vary more, or less, as their genotyped relatives do.

    Past `MOST_PROBES` genotyped, that difference comes from paired random probes, with an error below 0.01.
    """
    size, solve = len(related), partial(linalg.solve_triangular, inherited.T, check_finite=False)
    probes = np.eye(min(size, MOST_PROBES))
    if size > MOST_PROBES:
        probes = np.random.default_rng(0).choice([-1.0, 1.0], (size, MOST_PROBES)) / np.sqrt(MOST_PROBES)
    diagonal = related.pedigree.diagonal.copy()
    for part in np.array_split(probes, len(probes.T) // 256 + 1, axis=1):
        for sign, whitened in ((1.0, solve(genomic @ part, trans="T")), (-1.0, part)):
            for _, columns in products(related.pedigree, related.positions, solve(whitened)):
                diagonal += sign * np.einsum("ij,ij->i", columns, columns)
    diagonal[related.positions] = related.diagonal
    return diagonal


@kernel
def _times(matrix: np.ndarray, rows: Floats, half: bool) -> Floats:
    """rows·matrix. With `half`, only for one triangle and half the diagonal."""
    found = np.empty(rows.shape)
    for level in range(len(matrix)):
        line = matrix[level, : level + 1 if half else len(matrix)]
        for component in range(len(rows)):
            found[component, level] = _dot(line, rows[component]) - 0.5 * half * line[level] * rows[component, level]
    return found


@partial(kernel, fastmath=True)
def _dot(line: np.ndarray, values: Floats) -> float:
    """In double precision."""
    total = 0.0
    for position in range(len(line)):
        total += line[position] * values[position]
    return total
