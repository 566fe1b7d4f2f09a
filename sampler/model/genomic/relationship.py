"""How the genotyped are related: K = of_markers·Z·Zᵀ + of_pedigree·A₂₂ + shift. For `markers` it is just G."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from sampler.base.arrays import Floats, Ints
from sampler.base.errors import InputError
from sampler.data.dataset import array_to_pedigree, pedigree_to_array
from sampler.data.genotypes.packed import Genotypes, spans
from sampler.data.genotypes.screening import Screened
from sampler.data.pedigree import Pedigree
from sampler.data.table import positions_in
from sampler.model.genomic import lapack
from sampler.model.genomic.pedigree_products import products
from sampler.model.spec.mixed import Markers


class Weights(NamedTuple):
    of_markers: float
    of_pedigree: float = 0.0
    shift: float = 0.0


@dataclass(frozen=True, eq=False)
class GenomicRelationship:
    """Nothing bulky is worked out until it is asked for, so that checking a model is quick."""

    screened: Screened
    pedigree: Pedigree  # holds all the genotyped, unless it has no weight
    weights: Weights

    @classmethod
    def of_markers(cls, screened: Screened) -> Self:
        return cls(screened, Pedigree.empty(), Weights(1.0 / screened.scale))

    @classmethod
    def blended(cls, screened: Screened, pedigree: Pedigree, options: Markers) -> Self:
        """Tuning matches the mean diagonal and the overall mean to those of A₂₂ (Christensen et al. 2012)."""
        plain = cls(screened, pedigree, Weights((1.0 - options.blend) / screened.scale, options.blend))
        if not options.tune:
            return plain
        positions, size = plain.positions, len(plain)
        overall = next(products(pedigree, positions, np.ones((size, 1))))[1][positions].sum() / size**2
        # The doses are centred, so G's overall mean is zero.
        own_diagonal, own_overall = plain.diagonal.mean(), options.blend * overall
        if own_diagonal - own_overall < 1e-9:
            message = "The markers tell no two genotyped samples apart, so they cannot be matched to the pedigree."
            raise InputError("no_markers_left", message, "markers")
        scale = float((pedigree.diagonal[positions].mean() - overall) / (own_diagonal - own_overall))
        of_markers, of_pedigree, _ = plain.weights
        return replace(plain, weights=Weights(scale * of_markers, scale * of_pedigree, overall - scale * own_overall))

    def __len__(self) -> int:
        return len(self.screened.samples)

    @cached_property
    def positions(self) -> Ints:
        """In the pedigree."""
        return positions_in(self.pedigree.ids, self.screened.ids)

    @property
    def diagonal(self) -> Floats:
        of_markers, of_pedigree, shift = self.weights
        inherited = self.pedigree.diagonal[self.positions] if of_pedigree else 0.0
        return of_markers * self.screened.squares + of_pedigree * inherited + shift

    def among(self, positions: Ints) -> Self:
        """For some of the samples. Frequencies and weights stay those of all."""
        return replace(self, screened=replace(self.screened, samples=self.screened.samples[positions]))

    def matrix(self, precision: type = np.float64) -> Floats:
        """Single `precision` halves the time of Z·Zᵀ, but blurs the eigenvalues that are zero."""
        total: np.ndarray = np.zeros((len(self), len(self)), precision)
        for _, centred in self.screened.centred(dtype=precision):
            lapack.add_squares(total, centred)
        lapack.mirror(total)
        return self._completed(total.astype(float, copy=False), self)

    def against(self, other: Self, precision: type = np.float64) -> np.ndarray:
        """These samples × the other's, which are on the same markers and in this one's pedigree, at its start."""
        total: np.ndarray = np.zeros((len(self), len(other)), precision)
        for span in spans(len(self.screened.markers), max(own.screened.genotypes.n_samples for own in (self, other))):
            lapack.add_products(total, *(own.screened.centred_at(span, precision) for own in (self, other)))
        return self._completed(total, other)

    def _completed(self, total: np.ndarray, other: Self) -> np.ndarray:
        of_markers, of_pedigree, shift = self.weights
        total *= of_markers
        total += shift
        if of_pedigree:
            sides = (total, self, other) if len(self) <= len(other) else (total.T, other, self)
            for span, columns in products(self.pedigree, sides[1].positions):
                sides[0][span] += of_pedigree * columns[sides[2].positions].T
        return total

    def arrays(self) -> dict[str, np.ndarray]:
        """All but the genotypes, which the dataset keeps."""
        arrays = {name: getattr(self.screened, name) for name in ("ploidy", "samples", "markers", "means")}
        return arrays | {"weights": np.array(self.weights), "pedigree": pedigree_to_array(self.pedigree)}

    @classmethod
    def restore(cls, array: Callable[[str], np.ndarray], genotypes: Genotypes) -> Self:
        screened = Screened(genotypes, int(array("ploidy")), array("samples"), array("markers"), array("means"))
        return cls(screened, array_to_pedigree(array("pedigree")), Weights(*array("weights").tolist()))


class Reference(NamedTuple):
    """What a fit keeps, to relate new genotypes to its own. Both parts are fetched only when they are needed."""

    relationship: Callable[[], GenomicRelationship]
    inverse_root: Callable[[], np.ndarray]  # R, with R·Rᵀ a generalised inverse of K
