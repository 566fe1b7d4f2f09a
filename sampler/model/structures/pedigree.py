"""K is the numerator relationship matrix A. Its inverse's root comes straight from the pedigree (Henderson 1976)."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Self

import numpy as np
import polars as pl
from scipy.sparse.linalg import spsolve_triangular

from sampler.base.arrays import Mask
from sampler.base.errors import InputError, Notice, listed
from sampler.data.dataset import Dataset
from sampler.data.pedigree import Pedigree, founders, inverse_root, parent_average
from sampler.data.table import natural_order, positions_in
from sampler.model.spec.mixed import RandomEffect
from sampler.model.structures import Groups, Structure
from sampler.model.structures.offspring import PedigreeLevels
from sampler.model.structures.strangers import find_strangers, missing_table


@dataclass
class NumeratorRelationship(Structure):
    pedigree: Pedigree
    levels_kind = PedigreeLevels

    @classmethod
    def build(cls, spec: RandomEffect, dataset: Dataset, recorded: pl.Series, notices: list[Notice]) -> Self:
        if (given := dataset.pedigree) is None:
            raise missing_table(spec, "pedigree")
        strangers = find_strangers(spec, recorded, given.ids, "pedigree", notices)
        given = given.at_ploidy(spec.ploidy, spec.double_reduction)
        pedigree = given.extended(founders(strangers)) if len(strangers) else given
        if spec.groups:
            return cls._with_groups(pedigree, spec.groups, recorded, strangers)
        parents = parent_average(pedigree.sires, pedigree.dams, len(pedigree))
        return cls(pedigree.ids, inverse_root(parents, pedigree.mendelian_variances()), pedigree.diagonal, pedigree)

    @classmethod
    def _with_groups(cls, whole: Pedigree, codes: list[str], found: pl.Series, strangers: pl.Series) -> Self:
        """A group stands in for a parent in its offspring's mean, but adds no relationship (Quaas 1988)."""
        parentage, codes = whole.parentage(), natural_order(pl.Series(codes)).to_list()
        parents = pl.concat([parentage["sire"], parentage["dam"]])
        individuals = pl.concat([parentage.filter(pl.any_horizontal(pl.col("sire", "dam").is_not_null()))["id"], found])
        if wrong := [code for code in codes if code not in parents or code in individuals]:
            message = (
                f"{listed(wrong)} cannot be an unknown-parent group. A group is a code that the pedigree gives as a "
                "parent, other than 0 or NA, and that has no parents or records of its own."
            )
            raise InputError("invalid_group", message, "groups")
        pedigree = whole.without(codes)
        names = pl.concat([pedigree.ids, pl.Series("id", codes)])
        parentage = parentage[positions_in(whole.ids, pedigree.ids)]
        average = parent_average(
            positions_in(names, parentage["sire"]), positions_in(names, parentage["dam"]), len(names)
        )
        root, size = inverse_root(average, pedigree.mendelian_variances()), len(pedigree)
        fractions = np.vstack([spsolve_triangular(root[:, :size], -root[:, size:].toarray()), np.eye(len(codes))])

        # In no group at all, one stranger would become the base against which everyone else is measured.
        is_stranger = names.is_in(strangers.implode()).to_numpy()
        usual = fractions[names.is_in(found.implode()).to_numpy() & ~is_stranger].mean(axis=0)
        fractions[is_stranger] = usual
        diagonal = np.concatenate([pedigree.diagonal, np.full(len(codes), np.nan)])
        built = cls(names, root, diagonal, pedigree, groups=Groups(codes, fractions, usual))
        if len(strangers):
            built.root = root - built.usual_means(is_stranger[:size])
        return built

    def levels(self) -> PedigreeLevels:
        return PedigreeLevels(self.names, self.pedigree)

    def has_relatives(self, among: Mask) -> bool:
        pedigree = self.pedigree
        # Each individual is claimed by one recorded descendant, itself included. A second claim shows two relatives.
        claims = np.append(np.where(among[: len(pedigree)], np.arange(len(pedigree)), -1), -1)
        fresh = np.flatnonzero(claims >= 0)
        while len(fresh):
            parents, owners = np.concatenate([pedigree.sires[fresh], pedigree.dams[fresh]]), np.tile(claims[fresh], 2)
            parents, owners = parents[parents >= 0], owners[parents >= 0]
            unclaimed = claims[parents] < 0
            claims[parents[unclaimed]] = owners[unclaimed]
            if (claims[parents] != owners).any():
                return True
            fresh = np.unique(parents[unclaimed])
        return False
