"""The ploidy and the filters that suit a set of genotypes, with the reason wherever they are not the defaults."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from sampler.base.arrays import Floats
from sampler.base.errors import Notice
from sampler.data.genotypes.packed import Genotypes
from sampler.data.genotypes.quality.memory import remembered
from sampler.data.genotypes.quality.panel import spaced
from sampler.data.genotypes.screening import SLACK, Filters

MANY_SAMPLES, FEW_SAMPLES = 0.1, 0.05  # shares that the filter drops
ENOUGH_MARKERS, ENOUGH_SHARE = 1000, 0.5  # either will do
MOST_PLOIDY, SAMPLED, SEEN_SHARE = 12, 500, 0.01


class Advice(NamedTuple):
    ploidy: int
    filters: Filters
    reasons: list[Notice]


def advise(genotypes: Genotypes) -> Advice:
    return remembered(genotypes, "advice", partial(_advise, genotypes))


def _advise(genotypes: Genotypes) -> Advice:
    ploidy, reasons = genotypes.ploidy or _ploidy(genotypes), []
    if ploidy != 2:
        shown = "The file's calls have that many alleles" if genotypes.ploidy else f"The doses run from 0 to {ploidy}"
        reasons.append(Notice(code="ploidy", message=f"The ploidy is taken to be {ploidy}. {shown}."))
    for_samples = _sample_bound(genotypes.sample_call_rates, reasons)
    kept = np.flatnonzero(genotypes.sample_call_rates >= max(for_samples - SLACK, SLACK))
    chosen = kept if len(kept) == genotypes.n_samples else kept[spaced(len(kept), SAMPLED)]
    chips, n_assayed = genotypes.chips, np.array(len(chosen))
    if chips:
        n_assayed = np.bincount(chips.of_samples[chosen], minlength=len(chips.markers)) @ chips.markers
    for_markers = _marker_bound(genotypes.tally(chosen).n_called / np.maximum(n_assayed, 1), reasons)
    return Advice(ploidy, Filters(min_sample_call_rate=for_samples, min_marker_call_rate=for_markers), reasons)


def _ploidy(genotypes: Genotypes) -> int:
    """The largest dose, if those below it occur too. A slip, or a code such as 9 for a missing call, stands apart."""
    if genotypes.tally().largest.max() <= 2:
        return 2
    doses, ploidy = np.rint(genotypes.doses(spaced(genotypes.n_markers, SAMPLED))), 2
    while ploidy < MOST_PLOIDY and all((doses == ploidy + step).any(axis=1).mean() > SEEN_SHARE for step in (1, 2)):
        ploidy += 2
    return ploidy


def _lower_bounds(usual: float) -> Iterator[float]:
    return (tenths / 10 for tenths in range(round(10 * usual) - 1, -1, -1))


def _sample_bound(rates: Floats, reasons: list[Notice]) -> float:
    def n_below(bound: float) -> int:
        return int(np.sum(rates < bound - SLACK))

    usual = Filters().min_sample_call_rate
    if n_below(usual) <= MANY_SAMPLES * len(rates):
        return usual
    bound = next(bound for bound in _lower_bounds(usual) if n_below(bound) <= FEW_SAMPLES * len(rates))
    message = (
        f"Samples are kept down to a call rate of {bound:g}. The usual {usual:g} would drop {n_below(usual):,} of "
        f"{len(rates):,}, whose median is {np.median(rates[rates < usual - SLACK]):.2f}. So many gaps mostly come from "
        "poor markers, which have a filter of their own."
    )
    reasons.append(Notice(code="min_sample_call_rate", message=message))
    return bound


def _marker_bound(rates: Floats, reasons: list[Notice]) -> float:
    def is_enough(bound: float) -> bool:
        return bool(np.sum(rates >= bound - SLACK) >= min(ENOUGH_MARKERS, ENOUGH_SHARE * len(rates)))

    usual = Filters().min_marker_call_rate
    if is_enough(usual):
        return usual
    bound = next(filter(is_enough, _lower_bounds(usual)))
    message = (
        f"Markers are kept down to a call rate of {bound:g}, since only {np.mean(rates >= usual - SLACK):.0%} of them "
        f"reach the usual {usual:g}. A missing call counts as the mean, so imputing them first would be better."
    )
    reasons.append(Notice(code="min_marker_call_rate", message=message))
    return bound
