"""Allele doses, packed marker by marker, and unpacked a block at a time."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np
import polars as pl
from pydantic import BaseModel, Field

from sampler.base.arrays import Floats, Ints, Mask

BLOCK_CALLS = 8_000_000
STEPS = 1000  # to a dose, where doses are not whole
MARKER_SCHEMA = {"name": pl.String, "counted": pl.String, "other": pl.String}  # an allele is null if the file has none


class Tally(NamedTuple):
    n_called: Ints
    totals: Floats
    largest: Floats


class Chips(NamedTuple):
    """Where joined files have different markers: which were assayed for whom."""

    of_samples: Ints
    markers: Mask  # chips × markers


class GenotypesReport(BaseModel):
    n_samples: int
    n_markers: int
    format: str = Field(description="As in `reading.genotypes`. Joined files list theirs, such as `bed, vcf`.")
    largest_dose: float
    call_rate: float = Field(description="The share of all samples × markers that have a call.")


@dataclass(frozen=True, eq=False)
class Genotypes:
    """A call takes 2 or 4 bits if all doses are whole, and otherwise 16. The highest code is a missing call."""

    ids: pl.Series
    markers: pl.DataFrame
    codes: np.ndarray  # markers × bytes, the first sample in the lowest bits
    bits: int
    format: str = "table"
    ploidy: int | None = None  # where the calls show it, as 0/1/1/1 does
    chips: Chips | None = None

    @classmethod
    def of(cls, ids: pl.Series, markers: pl.DataFrame, blocks: Iterable[np.ndarray]) -> Genotypes:
        """Each block holds the doses of some markers × all samples, from 0 to 65, with NaN for a missing call."""
        return cls.of_parts(ids, markers, packed_parts(blocks))

    @classmethod
    def of_parts(cls, ids: pl.Series, markers: pl.DataFrame, parts: list[tuple[int, np.ndarray]]) -> Genotypes:
        """Empties `parts` as it goes, so that no call is held twice."""
        most, stop = max(bits for bits, _ in parts), markers.height
        codes = np.empty((stop, n_bytes(len(ids), most)), np.uint8)
        while parts:
            bits, own = parts.pop()
            codes[stop - len(own) : stop] = own if bits == most else _packed(_unpacked(own, bits, len(ids)), most)
            stop -= len(own)
        return cls(ids.alias("id"), markers, codes, most)

    def only(self, is_kept: Mask) -> Genotypes:
        """These markers."""
        if is_kept.all():
            return self
        chips = self.chips and Chips(self.chips.of_samples, self.chips.markers[:, is_kept])
        return replace(self, markers=self.markers.filter(is_kept), codes=self.codes[is_kept], chips=chips)

    @property
    def n_samples(self) -> int:
        return len(self.ids)

    @property
    def n_markers(self) -> int:
        return self.markers.height

    def doses(self, markers: Ints | slice = slice(None), samples: Ints | None = None) -> np.ndarray:
        """Markers × samples in single precision, with NaN for a missing call. The array is the caller's to change."""
        doses = _unpacked(self.codes[markers], self.bits, self.n_samples)
        return doses if samples is None else doses.take(samples, axis=1)

    def blocks(self, markers: Ints | None = None, samples: Ints | None = None) -> Iterator[tuple[slice, np.ndarray]]:
        """Their `doses` in parts of a bounded size, each with its span of the markers that were asked for."""
        for span in spans(self.n_markers if markers is None else len(markers), self.n_samples):
            yield span, self.doses(span if markers is None else markers[span], samples)

    def tally(self, samples: Ints | None = None) -> Tally:
        """For each marker."""
        return self._counted[0] if samples is None or len(samples) == self.n_samples else self._count(samples)[0]

    @property
    def sample_call_rates(self) -> Floats:
        """Among the markers of each sample's own chip."""
        return self._counted[1] / (self.chips.markers.sum(1)[self.chips.of_samples] if self.chips else self.n_markers)

    def report(self) -> GenotypesReport:
        return GenotypesReport(
            n_samples=self.n_samples,
            n_markers=self.n_markers,
            format=self.format,
            largest_dose=round(self.tally().largest.max(), 3),
            call_rate=self.tally().n_called.mean() / self.n_samples,
        )

    @cached_property
    def _counted(self) -> tuple[Tally, Ints]:
        return self._count(None)

    def _count(self, samples: Ints | None) -> tuple[Tally, Ints]:
        tally = Tally(np.zeros(self.n_markers, np.int64), np.zeros(self.n_markers), np.zeros(self.n_markers))
        if self.bits == 2:
            return tally, self._count_bits(np.arange(self.n_samples) if samples is None else samples, tally)
        of_samples = np.zeros(self.n_samples if samples is None else len(samples), np.int64)
        for span, doses in self.blocks(None, samples):
            is_called = ~np.isnan(doses)
            np.fmax(doses, 0.0, out=doses)
            tally.n_called[span], tally.largest[span] = np.count_nonzero(is_called, axis=1), doses.max(axis=1)
            tally.totals[span] = doses.sum(axis=1, dtype=float)
            of_samples += is_called.sum(axis=0, dtype=np.int32)
        return tally, of_samples

    def _count_bits(self, samples: Ints, tally: Tally) -> Ints:
        """The same without unpacking, and ten times as fast. A 1 has the low bit, a 2 the high, and a gap both."""
        is_chosen = np.zeros((1, self.n_samples), np.uint8)
        is_chosen[0, samples] = 1
        chosen, gaps = pack(is_chosen, 2), np.zeros((self.codes.shape[1], 4), np.int64)
        for span in spans(self.n_markers, self.n_samples):
            low, high = self.codes[span] & chosen, self.codes[span] >> 1 & chosen
            both = low & high
            n_gaps, n_low, n_high = (np.bitwise_count(own).sum(1, np.int32) for own in (both, low, high))
            tally.n_called[span], tally.totals[span] = len(samples) - n_gaps, n_low + 2 * n_high - 3 * n_gaps
            tally.largest[span] = np.where(n_high > n_gaps, 2, n_low > n_gaps)
            for place in range(4):
                gaps[:, place] += (both >> 2 * place & 1).sum(0, np.int32)
        return self.n_markers - gaps.ravel()[samples]


def spans(count: int, width: int) -> Iterator[slice]:
    """Rows of this width, in blocks of a bounded size."""
    size = max(BLOCK_CALLS // width, 1)
    return (slice(first, min(first + size, count)) for first in range(0, count, size))


def bits_for(doses: np.ndarray) -> int:
    called = np.fmax(doses, 0.0)
    if (called != np.rint(called)).any():
        return 16
    return 2 if (largest := called.max(initial=0.0)) <= 2 else 4 if largest <= 14 else 16


def n_bytes(n_samples: int, bits: int) -> int:
    return -(-n_samples * bits // 8)


def codes_of(doses: np.ndarray, bits: int) -> np.ndarray:
    if bits == 16:
        return np.fmin(np.rint(doses * STEPS), 2**16 - 1).astype("<u2")
    return np.fmin(doses, 2**bits - 1).astype(np.uint8)


def pack(codes: np.ndarray, bits: int) -> np.ndarray:
    """From markers × samples to markers × bytes."""
    if bits == 16:
        return np.ascontiguousarray(codes).view(np.uint8)
    per_byte = 8 // bits
    words = codes[:, ::per_byte].copy(order="K")
    for place in range(1, per_byte):
        own = codes[:, place::per_byte]
        words[:, : own.shape[1]] |= own << place * bits
    return words


def packed_parts(blocks: Iterable[np.ndarray]) -> list[tuple[int, np.ndarray]]:
    return [(bits := bits_for(block), _packed(block, bits)) for block in blocks]


def _packed(doses: np.ndarray, bits: int) -> np.ndarray:
    return pack(codes_of(doses, bits), bits)


def _unpacked(codes: np.ndarray, bits: int, n_samples: int) -> np.ndarray:
    words = np.ascontiguousarray(codes).view("<u2") if bits == 16 else codes
    table = _doses_of_words(bits)
    return table.take(words, axis=0).reshape(len(codes), words.shape[1] * table.shape[1])[:, :n_samples]


@cache
def _doses_of_words(bits: int) -> np.ndarray:
    missing = 2**bits - 1
    codes = (np.arange(max(2**bits, 256))[:, None] >> np.arange(0, max(bits, 8), bits)) & missing
    return np.where(codes == missing, np.nan, codes / (STEPS if bits == 16 else 1)).astype(np.float32)
