"""K is G, from the markers. It is singular, so the equations are solved in its eigenbasis."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Self

import numpy as np
import polars as pl
from scipy import sparse

from sampler.base.arrays import Sparse
from sampler.base.errors import InputError, Notice
from sampler.data.dataset import Dataset
from sampler.data.genotypes.screening import Screened, screen
from sampler.data.matrix import MOST_INDIVIDUALS
from sampler.model.genomic.relationship import GenomicRelationship, Reference
from sampler.model.spec.mixed import RandomEffect
from sampler.model.structures.eigenbasis import Spectrum
from sampler.model.structures.matrix import SuppliedMatrix
from sampler.model.structures.strangers import find_strangers, missing_table


def screened_for(spec: RandomEffect, dataset: Dataset, notices: list[Notice]) -> Screened:
    if dataset.genotypes is None:
        raise missing_table(spec, "file of genotypes")
    assert spec.markers
    return screen(dataset.genotypes, spec.markers, spec.ploidy, notices)


@dataclass
class MarkerRelationship(SuppliedMatrix):
    relationship: GenomicRelationship | None = None

    @classmethod
    def build(cls, spec: RandomEffect, dataset: Dataset, recorded: pl.Series, notices: list[Notice]) -> Self:
        screened = screened_for(spec, dataset, notices)
        if (size := len(screened.samples)) > MOST_INDIVIDUALS:
            message = (
                f"'{spec.name}' has {size:,} genotyped individuals, and `markers` takes {MOST_INDIVIDUALS:,}. Use "
                '"relationship": "single_step", which takes more, with or without a pedigree.'
            )
            raise InputError("too_many_genotyped", message, spec.name)
        find_strangers(spec, recorded, screened.genotypes.ids, "file of genotypes", notices)
        if not recorded.is_in(screened.ids.implode()).any():
            message = f"No recorded individual of '{spec.name}' passes `min_sample_call_rate`. Lower that bound."
            raise InputError("no_samples_left", message, "markers.min_sample_call_rate")
        relationship = GenomicRelationship.of_markers(screened)
        built = cls.around(screened.ids, relationship.diagonal, Spectrum(size, relationship.matrix), recorded)
        built.relationship = relationship
        return built

    def links(self) -> Sparse:
        """Markers relate everyone, so a path through the genotyped says as much."""
        path = sparse.diags_array(np.arange(1, self.n_terms) < self.spectrum.size, offsets=1, dtype=bool)
        return (path + sparse.eye_array(self.n_terms, dtype=bool)).tocsr()

    def reference(self) -> Reference:
        relationship, basis = self.relationship, self.eigenbases.get(0)
        assert relationship
        return Reference(lambda: relationship, lambda: basis.inverse_root if basis else self.spectrum.inverse_root())
