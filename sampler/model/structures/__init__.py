"""A random term's structure: how its levels covary (K).

Each kind is the one subclass of `Structure` in the module that a model's `relationship` names. `copies` and `drift`
are built on those.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property
from importlib import import_module
from typing import ClassVar, Protocol, Self

import numpy as np
import polars as pl
from scipy import sparse

from sampler.base.arrays import Floats, Ints, Mask, Sparse
from sampler.base.errors import Notice
from sampler.data.dataset import Dataset
from sampler.model.genomic.relationship import Reference
from sampler.model.spec.mixed import RandomEffect
from sampler.model.structures.eigenbasis import Eigenbases, Eigenbasis, Placed
from sampler.model.structures.levels import Levels


@dataclass(frozen=True)
class Groups:
    """Unknown-parent groups: the last named levels. They are fixed effects, and have no row in the root."""

    codes: list[str]  # in natural order, so that the order in the model does not decide which is the base
    fractions: Floats  # levels × groups: the share of each level's genes
    usual: Floats  # their mean among the recorded, which stands for an individual that the pedigree lacks


class Correction(Protocol):
    """A dense term of K⁻¹ among some levels, beside the root's sparse one. Values are those levels × components."""

    @property
    def levels(self) -> Ints: ...
    @property
    def prior_diagonal(self) -> Floats: ...
    def diagonal(self) -> Floats: ...
    def times(self, values: Floats) -> Floats: ...
    def scatter(self, values: Floats) -> Floats: ...
    def reference(self) -> Reference: ...


@dataclass
class Structure:
    """A kind must give `build`. The rest serves any K with a sparse root, whose new levels are unrelated to the old."""

    names: pl.Series
    root: Sparse  # rootᵀ·root = K⁻¹; of the coordinates, where there are `eigenbases`
    diagonal: Floats  # of K
    groups: Groups | None = field(default=None, kw_only=True)
    eigenbases: dict[int, Eigenbasis] = field(default_factory=dict, kw_only=True)  # by each one's first level
    correction: Correction | None = field(default=None, kw_only=True)  # `root`, `precision` and `terms` leave it out
    unrelated_diagonal: float = field(default=1.0, kw_only=True)  # that of a level about which nothing is known
    levels_kind: ClassVar[type[Levels]] = Levels
    copied_levels_kind: ClassVar[type[Levels] | None] = None  # that of `levels_to_copy`, if it is another

    @classmethod
    def build(cls, spec: RandomEffect, dataset: Dataset, recorded: pl.Series, notices: list[Notice]) -> Self:
        """Its levels must include those that are `recorded`."""
        raise NotImplementedError

    def complete(self, n_records: Ints) -> None:
        """Called once, with a count for each level. Those after the named ones stand for cells that are empty."""
        if n_nameless := len(n_records) - len(self.names):
            means = self.usual_means(np.ones(n_nameless, bool))
            own = sparse.eye_array(n_nameless) / np.sqrt(self.unrelated_diagonal)
            self.root = sparse.block_array([[self.root, None], [-means, own]], format="csr")

    def usual_means(self, is_unknown: Mask) -> Sparse:
        """Rows × named levels: the usual mix of groups, in the rows that are marked."""
        usual = np.empty(0) if self.groups is None else self.groups.usual
        row = sparse.csr_array(np.pad(usual, (len(self.names) - len(usual), 0))[None])
        return sparse.csr_array(is_unknown[:, None].astype(float)) @ row

    def levels(self) -> Levels:
        return Levels(self.names)

    def levels_to_copy(self) -> Levels:
        """With all that it takes to draw a whole new copy."""
        return self.levels()

    def reference(self) -> Reference | None:
        """Only a structure from markers has one."""
        return None

    @property
    def prior_diagonal(self) -> Floats:
        """K's own, where that is dear and `diagonal` only comes near it."""
        return self.diagonal

    def at(self, time_scale: float) -> Structure:
        """Only a drift has one. The pattern of `precision` stays as it is."""
        return self

    @property
    def log_determinant(self) -> float:
        """Of K, but for a constant that no parameter changes."""
        return 0.0

    @cached_property
    def precision(self) -> Sparse:
        return (self.root.T @ self.root).tocsr()

    @property
    def n_related(self) -> int:
        """The named levels, less any that K is known to leave unrelated."""
        return len(self.names)

    @property
    def n_terms(self) -> int:
        """Of the root's rows. An eigenbasis's null directions count, though `terms` leaves them out."""
        return self.root.shape[0]

    def terms(self, values: Floats) -> Floats:
        """The levels' values, standardised to independent draws from the effect's distribution."""
        if not self.eigenbases:
            return self.root @ values
        null = [first + np.arange(basis.n_null) for first, basis in self.eigenbases.items()]
        return np.delete(self.root @ self._turn.recalled(values), np.concatenate(null), axis=0)

    def root_transposed_times(self, terms: Floats) -> Floats:
        return self.root.T @ terms

    def precision_times(self, values: Floats) -> Floats:
        pulled = self._turn.by_values(self.precision @ self._turn.coordinates(values))
        if self.correction:
            own = values[self.correction.levels]
            pulled[self.correction.levels] += self.correction.times(own.reshape(len(own), -1)).reshape(own.shape)
        return pulled

    @property
    def _turn(self) -> Eigenbases:
        return Eigenbases(Placed(basis, first, 1) for first, basis in self.eigenbases.items())

    def mean_diagonal(self, levels: Ints) -> float:
        """What a variance is multiplied by, to be on its trait's scale, given each record's level."""
        return 1.0

    def links(self) -> Sparse:
        """Levels × levels: relatives are joined, directly or through others."""
        return abs(self.precision) > 1e-9

    def has_relatives(self, among: Mask) -> bool:
        return bool(self.links().nnz > len(among))


def structure_kind(relationship: str | None) -> type[Structure]:
    module = import_module(f"{__name__}.{relationship or 'independent'}")
    own = [kind for kind in vars(module).values() if getattr(kind, "__module__", "") == module.__name__]
    return next(kind for kind in own if isinstance(kind, type) and issubclass(kind, Structure))
