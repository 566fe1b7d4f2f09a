"""Whether two files count the same allele of a marker."""

from __future__ import annotations

from dataclasses import dataclass
from enum import IntEnum
from functools import lru_cache

import numpy as np
import polars as pl

from sampler.base.arrays import Ints, Mask
from sampler.base.errors import counted, listed
from sampler.data.table import positions_in

Pair = tuple[str | None, str | None]  # the counted allele and the other; None where the file does not show it
UNNAMED = "?"  # counted by a file that names neither allele of this marker, though it names those of others
COMPLEMENT = {"A": "T", "C": "G", "G": "C", "T": "A"}
STRAY_FLIPS = 0.01  # up to this share of markers on the other strand, two files still count as on the same one


class Verdict(IntEnum):
    LACKING = 0
    AGREED = 1
    FLIPPED = 2  # on the other strand
    UNCHECKED = 3  # only one file names the alleles
    AMBIGUOUS = 4  # would look the same on the other strand
    INCOMPATIBLE = 5


@dataclass(frozen=True)
class Match:
    """For each of the wanted markers."""

    markers: pl.DataFrame  # with any allele that only the given file shows
    positions: Ints  # among the given markers, or -1 if it cannot be used
    verdicts: Ints
    is_turned: Mask

    def remarks(self) -> list[str]:
        """What was done to the markers that both files name."""
        cases = {
            "counted the other allele, so the doses were turned": self.is_turned,
            "were read from the other strand, and matched by their complements": self.verdicts == Verdict.FLIPPED,
            "have alleles named in only one of the files, and were taken to count the same allele": (
                self.verdicts == Verdict.UNCHECKED
            ),
            "may be A/T or C/G, whose strand cannot be told as the files differ in strand, and count as missing": (
                self.verdicts == Verdict.AMBIGUOUS
            ),
            "have other or unnamed alleles, and count as missing": self.verdicts == Verdict.INCOMPATIBLE,
        }
        return [
            f"{counted(int(own.sum()), 'marker')} ({listed(self.markers['name'].filter(own), 3)}) {what}"
            for what, own in cases.items()
            if own.any()
        ]


def match(wanted: pl.DataFrame, given: pl.DataFrame) -> Match:
    positions = positions_in(given["name"], wanted["name"])
    verdicts, is_turned = np.zeros(wanted.height, np.int64), np.zeros(wanted.height, bool)
    ours, theirs = (markers.select("counted", "other").rows() for markers in (wanted, given))
    completed = list(ours)
    for number in np.flatnonzero(positions >= 0).tolist():
        verdicts[number], is_turned[number], completed[number] = _compared(ours[number], theirs[positions[number]])
    n_agreed, n_flipped = (np.count_nonzero(verdicts == verdict) for verdict in (Verdict.AGREED, Verdict.FLIPPED))
    if n_flipped <= STRAY_FLIPS * (n_agreed + n_flipped):
        verdicts[verdicts == Verdict.AMBIGUOUS] = Verdict.AGREED
    if any(map(any, ours)) != any(map(any, theirs)):
        verdicts[verdicts == Verdict.AGREED] = Verdict.UNCHECKED
    usable = np.isin(verdicts, (Verdict.AGREED, Verdict.FLIPPED, Verdict.UNCHECKED))
    pairs = [new if is_usable else old for old, new, is_usable in zip(ours, completed, usable, strict=True)]
    alleles = pl.DataFrame(pairs, {"counted": pl.String, "other": pl.String}, orient="row")
    return Match(wanted.with_columns(alleles), np.where(usable, positions, -1), verdicts, is_turned & usable)


@lru_cache(maxsize=4096)
def _compared(ours: Pair, theirs: Pair) -> tuple[Verdict, bool, Pair]:
    """Also whether their doses must be turned, and our pair with the allele that it lacked."""
    if not any(ours) or not any(theirs):
        return Verdict.AGREED, False, ours if any(ours) else theirs
    if UNNAMED in (*ours, *theirs):
        return Verdict.INCOMPATIBLE, False, ours
    straight = _overlaid(ours, theirs)
    opposite = None
    if all(allele in COMPLEMENT for allele in theirs if allele):
        opposite = _overlaid(ours, (COMPLEMENT.get(theirs[0] or ""), COMPLEMENT.get(theirs[1] or "")))
    if straight:
        return Verdict.AMBIGUOUS if opposite else Verdict.AGREED, *straight
    return (Verdict.FLIPPED, *opposite) if opposite else (Verdict.INCOMPATIBLE, False, ours)


def _overlaid(ours: Pair, theirs: Pair) -> tuple[bool, Pair] | None:
    """The one way round, if any, in which both pairs describe a marker of two alleles."""
    for is_turned, (first, second) in ((False, theirs), (True, theirs[::-1])):
        both = ours[0] or first, ours[1] or second
        if first in (None, both[0]) and second in (None, both[1]) and both[0] != both[1]:
            return is_turned, both
    return None
