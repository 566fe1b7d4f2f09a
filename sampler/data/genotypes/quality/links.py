"""The markers that speak against a parent: those at which it lacks an allele that its offspring had from it.

An offspring had an allele from both parents if it fills more than half of its dose: in a diploid, the two are then
opposite homozygotes. It also had from one parent any allele that the other, the mate, lacks. For an inbred line only
the second holds, since both copies may come from either parent.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from sampler.base.arrays import Floats, Ints, Mask
from sampler.data.genotypes.packed import spans
from sampler.data.genotypes.quality.panel import Panel


class Links(NamedTuple):
    """From offspring to one parent each, as positions among the kept samples."""

    offspring: Ints
    parents: Ints
    mates: Ints  # the other parent, or -1
    roles: Ints
    is_line: Mask
    uses_mate: Mask  # always, for a line

    def take(self, which: np.ndarray) -> Links:
        return Links(*(column[which] for column in self))

    def as_trios(self) -> Links:
        return self._replace(uses_mate=self.mates >= 0)


def lacks(doses: np.ndarray, ploidy: int) -> tuple[Mask, Mask]:
    """The counted allele, and the other."""
    return doses < 0.5, doses > ploidy - 0.5


def owed_by_both(offspring: np.ndarray, ploidy: int) -> tuple[Mask, Mask]:
    return offspring > ploidy / 2 + 0.5, offspring < ploidy / 2 - 0.5


def owed(links: Links, offspring: np.ndarray, mates: np.ndarray, ploidy: int) -> tuple[Mask, Mask]:
    """For markers × links, where the parent must have the counted allele, and where it must have the other."""
    counted, other = (own & ~links.is_line for own in owed_by_both(offspring, ploidy))
    if links.uses_mate.any():
        mate = lacks(mates, ploidy)
        counted |= (offspring >= 0.5) & mate[0] & links.uses_mate
        other |= (offspring <= ploidy - 0.5) & mate[1] & links.uses_mate
    return counted, other


def _count(links: Links, offspring: np.ndarray, parents: np.ndarray, mates: np.ndarray, ploidy: int) -> Ints:
    due, lacking = owed(links, offspring, mates, ploidy), lacks(parents, ploidy)
    is_missing = np.isnan(offspring + parents) | (links.uses_mate & np.isnan(mates))
    return np.count_nonzero([(due[0] & lacking[0]) | (due[1] & lacking[1]), ~is_missing], axis=1)


def panel_rates(panel: Panel, links: Links) -> Floats:
    """The share of the panel's markers that are against each parent."""
    rates = np.zeros(len(links.offspring))
    for span in spans(len(rates), len(panel.means)):
        own = links.take(np.arange(span.start, span.stop))
        offspring, parents, mates = (panel.doses[positions].T for positions in own[:3])
        n_against, n_called = _count(own, offspring, parents, mates, panel.screened.ploidy)
        rates[span] = n_against / np.maximum(n_called, 1)
    return rates


def confirmed(panel: Panel, links: Links) -> Ints:
    """Beyond the panel: the markers against each parent, and those that could be compared."""
    counts = np.zeros((2, len(links.offspring)), np.int64)
    for _, (offspring, parents, mates) in panel.confirming(*links[:3]) if len(links.offspring) else ():
        counts += _count(links, offspring, parents, mates, panel.screened.ploidy)
    return counts
