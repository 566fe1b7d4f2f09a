"""Genotypes of several files on one set of markers, matched by name and allele."""

from __future__ import annotations

import numpy as np
import polars as pl

from sampler.base.errors import InputError, Notice, listed
from sampler.data.genotypes.alleles import Match, Verdict, match
from sampler.data.genotypes.packed import Genotypes, spans
from sampler.data.genotypes.screening import require_ploidy


def aligned(genotypes: Genotypes, markers: pl.DataFrame, ploidy: int, notices: list[Notice]) -> Genotypes:
    """The samples on exactly these markers, counting their alleles. A marker that the genotypes lack is missing."""
    require_ploidy(genotypes, ploidy)
    found = match(markers, genotypes.markers)
    _require_shared(found, genotypes, "The genotypes", "the fitted ones")
    remarks = found.remarks()
    if (lacking := found.verdicts == Verdict.LACKING).any():
        names = listed(markers["name"].filter(lacking), 3)
        remarks.insert(0, f"{lacking.sum():,} ({names}) are not in the file, and count as missing")
    if remarks:
        message = f"Of the {markers.height:,} markers that were fitted, {'; '.join(remarks)}."
        notices.append(Notice(code="markers_aligned", message=message))
    blocks = (_doses_on(genotypes, found, span, ploidy) for span in spans(markers.height, genotypes.n_samples))
    return Genotypes.of(genotypes.ids, markers, blocks)


def _doses_on(genotypes: Genotypes, found: Match, span: slice, ploidy: int) -> np.ndarray:
    positions, is_turned = found.positions[span], found.is_turned[span]
    doses = genotypes.doses(np.maximum(positions, 0))
    doses[is_turned] = ploidy - doses[is_turned]
    doses[positions < 0] = np.nan
    return doses


def _require_shared(found: Match, given: Genotypes, source: str, others: str) -> None:
    if not (n_named := np.count_nonzero(found.verdicts != Verdict.LACKING)):
        message = (
            f"{source} and {others} have no marker's name in common: {listed(given.markers['name'], 3)} against "
            f"{listed(found.markers['name'], 3)}. Markers are matched by name, so name them the same."
        )
        raise InputError("no_shared_markers", message, "genotypes")
    clashes = np.flatnonzero(found.verdicts == Verdict.INCOMPATIBLE)
    if 2 * len(clashes) > n_named or (found.positions < 0).all():
        name, *ours = found.markers.row(int(clashes[0]))
        _, *theirs = given.markers.filter(name=name).row(0)
        message = (
            f"{source} and {others} name other alleles at {len(clashes):,} of their {n_named:,} shared markers: "
            f"'{name}' has {'/'.join(filter(None, theirs))} against {'/'.join(filter(None, ours))}. Export both in "
            "the same coding, either A/B or nucleotides."
        )
        raise InputError("incompatible_alleles", message, "genotypes")
