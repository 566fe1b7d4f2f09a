"""Calls written as alleles, such as AB, A/G or AAAB. Each marker counts the later of its two in the alphabet."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np
import polars as pl

from sampler.base.errors import InputError, counted, listed
from sampler.data.genotypes import packed
from sampler.data.genotypes.cells import Cells
from sampler.data.genotypes.intake import OPTIONS, Intake, marker_table
from sampler.data.genotypes.numbers import is_blank
from sampler.data.options import MOST_PLOIDY

CALL = r"(?i)^(?:[ABCDGTI]{1,12}|[RYSWKMH]|[1-4]{2}|\w+(?:[/|:]\w+)+)$"
_HETEROZYGOTES = {"R": "AG", "Y": "CT", "S": "CG", "W": "AT", "K": "GT", "M": "AC", "H": "AB"}
# In these codings the alleles are the same at every marker, even where a few samples show only one.
_FIXED_PAIRS = (("B", "A"), ("2", "1"), ("1", "0"))
_NONE = np.iinfo(np.int32).max


def alleles_of(word: str) -> list[str] | None:
    """Empty if the call is missing in whole or in part, and None if it is no call. One letter is a diploid's."""
    word = word.upper()
    if len(alleles := re.split(r"[/|:]", word)) > 1:
        if any(allele in ("", "-", ".", "N", "?") for allele in alleles):
            return []
        return alleles if all(re.fullmatch(r"[A-Z]+|\d|[*+]", allele) for allele in alleles) else None
    if re.fullmatch(r"[ABCDGTI1-4]+", word := _HETEROZYGOTES.get(word, word)):
        return list(word * 2 if len(word) == 1 else word)
    return [] if re.fullmatch(r"[ABCDGTI1-4]*[-0N.?][-0N.?ABCDGTI1-4]*", word) else None


class Letters:
    """Is shown all cells, then `settle`s each marker's alleles, and then gives the `codes`."""

    def __init__(self, source: str, across: Sequence[str], intake: Intake, samples_in_rows: bool) -> None:
        self._source, self._across, self._intake, self._samples_in_rows = source, across, intake, samples_in_rows
        self._alleles: dict[str, int] = {}
        self._ranges: list[np.ndarray] = []  # for each marker, the lowest and the highest number of its alleles
        self.ploidy, self.bits = intake.options.ploidy, 2

    def _calls(self, cells: Cells) -> np.ndarray:
        """For each word: the lowest and the highest of its alleles, and the copies of each."""
        calls = np.tile(np.array([_NONE, -1, 0, 0], np.int32), (len(cells.words), 1))
        for number in np.flatnonzero(~is_blank(cells.words, self._intake)).tolist():
            if (alleles := alleles_of(cells.words[number])) == []:
                continue
            if alleles is None or len(alleles) > MOST_PLOIDY:
                complaint = f"is not a call. If it stands for a missing one, list it under `missing` in {OPTIONS}"
                raise cells.fault("not_a_call", np.arange(len(calls)) == number, self._across, complaint)
            self.ploidy = self.ploidy or len(alleles)
            if len(alleles) != self.ploidy:
                complaint = f"has {len(alleles)} alleles, where {self.ploidy} are due. All calls must have one ploidy"
                raise cells.fault("mixed_ploidy", np.arange(len(calls)) == number, self._across, complaint)
            own = [self._alleles.setdefault(allele, len(self._alleles)) for allele in alleles]
            low, high = min(own), max(own)
            calls[number] = low, high, own.count(low), own.count(high) * (high != low)
        return calls.T

    def survey(self, cells: Cells) -> None:
        (low, high, *_), axis = self._calls(cells), 0 if self._samples_in_rows else 1
        found = np.array([low.take(cells.tokens).min(axis), high.take(cells.tokens).max(axis)])
        if self._samples_in_rows and self._ranges:
            before = self._ranges.pop()
            found = np.array([np.minimum(before[0], found[0]), np.maximum(before[1], found[1])])
        self._ranges.append(found)

    def settle(self, is_plain: bool) -> None:
        if not self._alleles:
            raise InputError("no_calls", f"Every call in {self._source} is missing.", self._source)
        low, high = np.concatenate(self._ranges, axis=1)
        names = [*self._alleles, None]
        ends = [{names[one], names[other]} if other >= 0 else set() for one, other in zip(low, high, strict=True)]
        self._pairs = [(*sorted(filter(None, own), reverse=True), None, None)[:2] for own in ends]
        for pair in _FIXED_PAIRS:
            if set(self._alleles) <= set(pair):
                self._pairs = [pair] * len(ends)
        self._counted, self._other = np.array(
            [[self._alleles.get(allele or "", -2) for allele in pair] for pair in self._pairs], np.int32
        ).T
        self._has_third = np.zeros(len(ends), bool)
        self.bits = packed.bits_for(np.array([self.ploidy]))

    def codes(self, cells: Cells, first: int) -> np.ndarray:
        """`first` is the number of lines of calls before these."""
        own = np.s_[:] if self._samples_in_rows else np.s_[first : first + len(cells.tokens), None]
        calls = self._calls(cells)
        low, high = calls[:2].take(cells.tokens, axis=1)
        n_low, n_high = calls[2:].astype(np.uint8).take(cells.tokens, axis=1)
        doses, others = (
            n_low * (low == allele[own]) + n_high * (high == allele[own]) for allele in (self._counted, self._other)
        )
        is_stray = (doses + others != self.ploidy) & (n_low > 0)
        self._has_third[own] |= is_stray.any(0) if self._samples_in_rows else is_stray.any(1, keepdims=True)
        table = packed.codes_of(np.append(np.arange(MOST_PLOIDY + 1), np.nan), self.bits)
        return table.take(np.where(n_low > 0, doses, np.uint8(MOST_PLOIDY + 1)))

    def markers(self, names: Sequence[str]) -> tuple[pl.DataFrame, np.ndarray]:
        """After all `codes`: the markers, and which of them can be used."""
        markers = marker_table(names, *zip(*self._pairs, strict=True))
        if n_stray := int(self._has_third.sum()):
            message = (
                f"{counted(n_stray, 'marker')} of {self._source} show more than two alleles: "
                f"{listed(markers['name'].filter(self._has_third), 3)}."
            )
            if 2 * n_stray > len(names):
                remedy = f"Are the samples and markers the other way round? Then give `orientation` in {OPTIONS}."
                raise InputError("too_many_alleles", f"{message} {remedy}", self._source)
            self._intake.warn("too_many_alleles", f"{message} They were left out. Samples may differ in strand.")
        return markers, ~self._has_third
