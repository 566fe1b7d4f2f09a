"""The samples and markers that pass a model's filters, and their centred doses."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import polars as pl
from pydantic import Field

from sampler.base.arrays import Floats, Ints, Mask
from sampler.base.errors import InputError, Notice, counted, listed
from sampler.base.parsing import Spec
from sampler.data.genotypes.packed import Chips, Genotypes

SLACK = 1e-12  # a rate that equals its bound passes, whatever the rounding
FEWEST_SHARED, LEAST_SHARE = 500, 0.05  # a chip below both, such as a parentage panel, is not worth the other markers


class Filters(Spec):
    min_frequency: float = Field(0.01, ge=0, lt=0.5)
    """Of a marker's rarer allele. A marker that does not vary is always dropped."""
    min_marker_call_rate: float = Field(0.9, ge=0, le=1)
    min_sample_call_rate: float = Field(0.9, ge=0, le=1)


@dataclass(frozen=True, eq=False)
class Screened:
    genotypes: Genotypes
    ploidy: int
    samples: Ints  # those kept, in the order of their ids, so that the order in the file changes no draw
    markers: Ints
    means: Floats  # of the kept markers' doses
    dropped_samples: Ints = field(default_factory=lambda: np.empty(0, np.int64))
    poorly_called: Ints = field(default_factory=lambda: np.empty(0, np.int64))  # markers
    rare: Ints = field(default_factory=lambda: np.empty(0, np.int64))  # markers
    unshared: Ints = field(default_factory=lambda: np.empty(0, np.int64))  # markers that a smaller chip lacks

    @property
    def ids(self) -> pl.Series:
        return self.genotypes.ids.gather(self.samples)

    @property
    def scale(self) -> float:
        """What Z·Zᵀ is divided by, to give G (VanRaden 2008)."""
        return float(np.sum(self.means * (1.0 - self.means / self.ploidy)))

    def centred(self, among: Ints | None = None, dtype: type = np.float64) -> Iterator[tuple[slice, np.ndarray]]:
        """Zᵀ in blocks of markers, for the kept samples or those at the positions `among` them. A gap is the mean."""
        for span, doses in self.genotypes.blocks(self.markers, self.samples if among is None else self.samples[among]):
            yield span, centre(doses, self.means[span], dtype)

    def centred_at(self, span: slice, dtype: type = np.float64) -> np.ndarray:
        return centre(self.genotypes.doses(self.markers[span], self.samples), self.means[span], dtype)

    @cached_property
    def squares(self) -> Floats:
        """The diagonal of Z·Zᵀ."""
        return np.sum([np.einsum("ij,ij->j", own, own) for _, own in self.centred()], axis=0)


def centre(doses: np.ndarray, means: Floats, dtype: type = np.float64) -> np.ndarray:
    centred: np.ndarray = np.subtract(doses, means[:, None], dtype=dtype, order="C")
    centred[np.isnan(centred)] = 0.0
    return centred


def screen(genotypes: Genotypes, filters: Filters, ploidy: int, notices: list[Notice]) -> Screened:
    """Samples are judged first, on their chip's markers. Markers are then judged on the samples that are left."""
    require_ploidy(genotypes, ploidy)
    rates, order = genotypes.sample_call_rates, genotypes.ids.arg_sort().to_numpy().astype(np.int64)
    passes = ((rates >= filters.min_sample_call_rate - SLACK) & (rates > 0))[order]
    poor, is_shared, chips = order[~passes], np.ones(genotypes.n_markers, bool), genotypes.chips
    if chips:
        is_shared, is_usable = _shared_markers(chips, order[passes], filters.min_sample_call_rate)
        notices += _of_small_chips(genotypes.ids.gather(order[passes & ~is_usable[order]]))
        passes &= is_usable[order]
    if passes.sum() < 2:
        message = (
            f"Fewer than two genotyped samples have a call rate of {filters.min_sample_call_rate:g} or more; the "
            f"median is {np.median(rates):.2f}. Lower `min_sample_call_rate`."
        )
        raise InputError("no_samples_left", message, "markers.min_sample_call_rate")
    samples, tally = order[passes], genotypes.tally(order[passes])
    means = tally.totals / np.maximum(tally.n_called, 1)
    n_assayed = _sizes(chips, samples) @ chips.markers if chips else len(samples)
    is_called = tally.n_called >= np.maximum(filters.min_marker_call_rate * n_assayed - SLACK, 1)
    rarer = np.minimum(means, ploidy - means) / ploidy
    is_common = (rarer >= filters.min_frequency - SLACK) & (rarer > SLACK)
    kept, poorly_called, rare = (
        np.flatnonzero(is_shared & own) for own in (is_called & is_common, ~is_called, is_called & ~is_common)
    )
    unshared = np.flatnonzero(~is_shared)
    if not len(kept):
        message = (
            f"No marker is left: {len(poorly_called):,} fall below `min_marker_call_rate`, and {len(rare):,} below "
            "`min_frequency` or do not vary. Lower these bounds."
        )
        message += f" Another {len(unshared):,} are not on every chip." * (len(unshared) > 0)
        raise InputError("no_markers_left", message, "markers")
    screened = Screened(genotypes, ploidy, samples, kept, means[kept], order[~passes], poorly_called, rare, unshared)
    notices += _what_was_dropped(screened, poor, filters)
    return screened


def _sizes(chips: Chips, samples: Ints) -> Ints:
    return np.bincount(chips.of_samples[samples], minlength=len(chips.markers))


def _shared_markers(chips: Chips, samples: Ints, least: float) -> tuple[Mask, Mask]:
    """Markers of which each chip has at least that share, and the samples whose chip is large enough to count.

    A gap counts as the mean. On all markers, a small chip's samples would so seem alike, average and unrelated.
    """
    sizes, is_shared = _sizes(chips, samples), np.ones(chips.markers.shape[1], bool)
    while sizes.any():
        is_shared &= chips.markers[sizes > 0].any(0)
        counts = np.where(sizes > 0, (chips.markers & is_shared).sum(1), len(is_shared))
        if counts[smallest := counts.argmin()] >= (least - SLACK) * is_shared.sum():
            break
        if counts[smallest] < min(FEWEST_SHARED, LEAST_SHARE * is_shared.sum()) and 2 * sizes[smallest] < sizes.sum():
            sizes[smallest] = 0
        else:
            is_shared &= chips.markers[smallest]
    return is_shared, sizes[chips.of_samples] > 0


def _of_small_chips(ids: pl.Series) -> Iterator[Notice]:
    if len(ids):
        message = (
            f"{len(ids):,} of the samples have too few of the others' markers, and count as not genotyped: "
            f"{listed(ids)}. To use them, send them imputed to the larger chip."
        )
        yield Notice(code="small_chip", message=message)


def require_ploidy(genotypes: Genotypes, ploidy: int) -> None:
    if len(above := np.flatnonzero(genotypes.tally().largest > ploidy)):
        doses = genotypes.doses(above[:1])[0]
        sample, largest = int(np.nanargmax(doses)), genotypes.tally().largest.max()
        message = (
            f"{counted(len(above), 'marker')} of the genotypes go above a dose of {ploidy}, which is the `ploidy`: "
            f"'{genotypes.ids[sample]}' has {doses[sample]:g} at '{genotypes.markers['name'][int(above[0])]}', and the "
            f"largest is {largest:g}. For a polyploid, give the effect its `ploidy`. If that number is a code for a "
            "missing call, declare it when you send the file."
        )
        raise InputError("dose_above_ploidy", message, "ploidy")


def _what_was_dropped(screened: Screened, dropped: Ints, filters: Filters) -> Iterator[Notice]:
    genotypes, names = screened.genotypes, screened.genotypes.markers["name"]
    if len(dropped):
        message = (
            f"{len(dropped):,} of {genotypes.n_samples:,} genotyped samples have no calls or a call rate below "
            f"{filters.min_sample_call_rate:g}, and count as not genotyped: {listed(genotypes.ids.gather(dropped))}. "
            "`min_sample_call_rate` sets that bound."
        )
        yield Notice(code="samples_dropped", message=message)
    if len(screened.unshared):
        message = (
            f"The samples are on different chips, so only the {len(names) - len(screened.unshared):,} markers that the "
            "smaller chips have were considered. To use all, send those samples imputed to the larger chip, or leave "
            "them out and send them to the finished fit as candidates. A lower `min_sample_call_rate` would fill their "
            "gaps with the mean, which understates their values and relationships."
        )
        yield Notice(code="chips_differ", message=message)
    reasons = {
        "not being on every chip": screened.unshared,
        f"a call rate below {filters.min_marker_call_rate:g}": screened.poorly_called,
        f"a rarer allele that is absent or below a frequency of {filters.min_frequency:g}": screened.rare,
    }
    if parts := [
        f"{len(own):,} for {why} ({listed(names.gather(own), 3)})" for why, own in reasons.items() if len(own)
    ]:
        message = f"{len(screened.markers):,} of {len(names):,} markers are used. Left out: {'; '.join(parts)}."
        yield Notice(code="markers_dropped", message=message)
