"""Pedigrees: reading, ordering, inbreeding, and the sparse square root of A⁻¹."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import polars as pl
from pydantic import BaseModel
from scipy import sparse

from sampler.base.arrays import Floats, Ints, Sparse
from sampler.base.errors import InputError
from sampler.data.table import positions_in
from sampler.kernels.ancestry import fill_inbreeding, generations, mendelian_variances


class PedigreeReport(BaseModel):
    n_individuals: int
    n_founders: int
    n_inbred: int
    max_inbreeding: float


@dataclass(frozen=True)
class Pedigree:
    """Parents come before their offspring. `sires` and `dams` hold positions, with -1 for unknown."""

    ids: pl.Series
    sires: Ints
    dams: Ints
    inbreeding: Floats  # the chance that two of an individual's alleles are identical by descent
    ploidy: int = 2
    double_reduction: float = 0.0  # the chance that two alleles of a gamete are copies of one of the parent's

    def __len__(self) -> int:
        return len(self.ids)

    @classmethod
    def empty(cls) -> Pedigree:
        return cls(pl.Series("id", [], pl.String), np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0))

    def at_ploidy(self, ploidy: int, double_reduction: float = 0.0) -> Pedigree:
        """The same individuals, with the inbreeding that they have as autopolyploids."""
        if (ploidy, double_reduction) == (self.ploidy, self.double_reduction):
            return self
        if ploidy % 2:
            raise InputError("odd_ploidy", "A pedigree needs an even `ploidy`, since each parent gives half.", "ploidy")
        if double_reduction and ploidy < 4:
            message = "`double_reduction` needs a `ploidy` of 4 or more."
            raise InputError("needs_polyploid", message, "double_reduction")
        return replace(self, ploidy=ploidy, double_reduction=float(double_reduction))._inbred_after(0)

    def _inbred_after(self, n_known: int) -> Pedigree:
        """With the inbreeding worked out for all but the first `n_known`."""
        sires, dams = self.sires, self.dams
        inbreeding = np.concatenate([self.inbreeding[:n_known], np.zeros(len(self) - n_known)])
        bred = n_known + np.flatnonzero((sires[n_known:] >= 0) & (dams[n_known:] >= 0))
        by_sire = bred[np.argsort(sires[bred], kind="stable")]
        fill_inbreeding(sires, dams, n_known, by_sire, inbreeding, self.ploidy, self.double_reduction)
        return replace(self, inbreeding=inbreeding)

    def emptied(self) -> Pedigree:
        """Nobody, at the same ploidy."""
        return replace(Pedigree.empty(), ploidy=self.ploidy, double_reduction=self.double_reduction)

    def extended(self, parentage: pl.DataFrame, source: str = "the pedigree") -> Pedigree:
        """With more individuals after these: rows of id, sire and dam, and a founder for each unlisted parent."""
        parents = pl.concat([parentage["sire"], parentage["dam"]]).drop_nulls().unique()
        known = self.ids.filter(self.ids.is_in(parents.implode()))
        unlisted = parents.filter(~parents.is_in(pl.concat([known, parentage["id"]]).implode()))
        # Sorted by id and then by generation, so that the order of the user's rows changes no draw.
        new = pl.concat([parentage.select("id", "sire", "dam"), founders(unlisted)]).sort("id")
        depth, loop = generations(positions_in(new["id"], new["sire"]), positions_in(new["id"], new["dam"]))
        if len(loop):
            raise _loop_error(new["id"].gather(loop), parentage, source)
        new = new[np.argsort(depth, kind="stable")]

        ids = pl.concat([self.ids, new["id"]])
        relevant = np.flatnonzero(ids.is_in(parents.implode()).fill_null(False))
        place, named = np.append(relevant, -1), ids.gather(relevant)
        sires = np.concatenate([self.sires, place[positions_in(named, new["sire"])]])
        dams = np.concatenate([self.dams, place[positions_in(named, new["dam"])]])
        return replace(self, ids=ids, sires=sires, dams=dams)._inbred_after(len(self))

    def parentage(self) -> pl.DataFrame:
        """A row of id, sire, dam and inbreeding for each individual."""
        padded = pl.concat([self.ids, pl.Series("id", [None], pl.String)])
        sires, dams = padded.gather(self.sires), padded.gather(self.dams)
        return pl.DataFrame({"id": self.ids, "sire": sires, "dam": dams, "inbreeding": self.inbreeding})

    def without(self, codes: Sequence[str]) -> Pedigree:
        """The pedigree in which these parents are unknown."""
        kept = self.parentage().filter(~pl.col("id").is_in(codes))
        return self.emptied().extended(kept.with_columns(pl.col("sire", "dam").replace(codes, None)))

    @property
    def diagonal(self) -> Floats:
        """Of A."""
        return 1.0 + (self.ploidy - 1) * self.inbreeding

    def mendelian_variances(self, start: int = 0) -> Floats:
        """Of the individuals from `start` on."""
        sires, dams = self.sires[start:], self.dams[start:]
        return mendelian_variances(sires, dams, self.inbreeding, self.ploidy, self.double_reduction)

    def report(self) -> PedigreeReport:
        return PedigreeReport(
            n_individuals=len(self),
            n_founders=int(((self.sires < 0) & (self.dams < 0)).sum()),
            n_inbred=int((self.inbreeding > 0).sum()),
            max_inbreeding=float(self.inbreeding.max(initial=0)),
        )


def founders(ids: pl.Series) -> pl.DataFrame:
    unknown = pl.lit(None, pl.String)
    return pl.DataFrame({"id": ids}, schema={"id": pl.String}).with_columns(sire=unknown, dam=unknown)


def parent_average(sires: Ints, dams: Ints, n_columns: int) -> Sparse:
    """The matrix P that takes breeding values to each individual's mean of its parents."""
    offspring, parents = np.tile(np.arange(len(sires), dtype=np.int32), 2), np.append(sires, dams).astype(np.int32)
    known = parents >= 0
    halves = np.full(known.sum(), 0.5)
    return sparse.csr_array((halves, (offspring[known], parents[known])), shape=(len(sires), n_columns))


def inverse_root(parents: Sparse, variances: Floats) -> Sparse:
    """B = D^-½·(I − P), so that A⁻¹ = BᵀB and B·a holds the standardised Mendelian sampling terms."""
    return (sparse.diags_array(variances**-0.5) @ (sparse.eye_array(*parents.shape) - parents)).tocsr()


def _loop_error(loop: pl.Series, parentage: pl.DataFrame, source: str) -> InputError:
    steps = [f"'{name}'" for name in loop.head(200)]
    if "row" in parentage.columns:
        rows = parentage["row"].gather(positions_in(parentage["id"], loop.head(200)))
        steps = [step if row is None else f"{step} (row {row})" for step, row in zip(steps, rows, strict=True)]
    if len(loop) == 1:
        return InputError("own_parent", f"{source}: {steps[0]} is its own parent. Correct that row.", source)
    steps += [f"… {len(loop) - len(steps):,} more"] * (len(loop) > len(steps))
    return InputError(
        "pedigree_loop",
        f"{source} has a loop, in which each is the offspring of the next: {' → '.join(steps)} → '{loop[0]}'. "
        "Nobody can be their own ancestor: correct one of these rows, or give namesakes different ids.",
        source,
    )
