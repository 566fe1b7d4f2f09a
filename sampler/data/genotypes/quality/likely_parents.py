"""Who among the genotyped may be the true parent, where the markers contradict the pedigree's."""

from __future__ import annotations

import numpy as np

from sampler.base.arrays import Floats, Ints, Mask
from sampler.data.genotypes.packed import spans
from sampler.data.genotypes.quality.duplicates import DUPLICATE
from sampler.data.genotypes.quality.links import Links, confirmed, lacks, owed, panel_rates
from sampler.data.genotypes.quality.panel import Panel, spaced
from sampler.data.pedigree import Pedigree
from sampler.data.table import positions_in

N_TRIED, MOST_NEAR = 3, 200  # for each link: those checked on all markers, and those looked at
SAMPLED = 500  # undisputed links, which show how well a true parent fits


def likely_parents(
    panel: Panel, pedigree: Pedigree, wrong: Links, undisputed: Links, bound: float
) -> tuple[Ints, Floats]:
    """For each wrong link, the sample that fits best and its share of conflicts, or -1 and NaN.

    Beside the mate where that can be trusted, since a full sib often passes for a parent on its own. Where both
    parents are wrong, the dam is sought beside the sire that was found.
    """
    trios = undisputed.take((undisputed.mates >= 0) & ~np.isin(undisputed.offspring, wrong.offspring)).as_trios()
    alone = _usual(panel, undisputed, bound)
    bounds = min(alone, bound), _usual(panel, trios, bound) if len(trios.offspring) else 2 * alone
    is_both = (np.bincount(wrong.offspring)[wrong.offspring] > 1) & ~wrong.is_line
    is_later, sire_of = is_both & (wrong.roles == 1), np.full(len(panel.doses), -1)
    likely, rates = np.full(len(is_both), -1), np.full(len(is_both), np.nan)
    for which in (~is_later, is_later):
        links = wrong._replace(mates=np.where(is_both, sire_of[wrong.offspring], wrong.mates)).take(which).as_trios()
        if which.any():
            likely[which], rates[which] = _best(panel, pedigree, links, np.where(links.uses_mate, *bounds[::-1]))
            sire_of[links.offspring] = likely[which]
    return likely, rates


def _usual(panel: Panel, links: Links, bound: float) -> float:
    """The most conflicts that a true parent may have, to judge by these."""
    rates = panel_rates(panel, links.take(spaced(len(links.offspring), SAMPLED)))
    return max(3 * float(np.median(rates)) if len(rates) else 0.0, bound / 4)


def _best(panel: Panel, pedigree: Pedigree, links: Links, bounds: Floats) -> tuple[Ints, Floats]:
    tried = _nearest(panel.for_search(4 * len(links.offspring)), pedigree, links, 2 * bounds)
    link, place = np.nonzero(tried >= 0)
    n_against, n_called = confirmed(panel, links.take(link)._replace(parents=tried[link, place]))
    rates = np.full(tried.shape, np.inf)
    rates[link, place] = np.where(n_called > 0, n_against / np.maximum(n_called, 1), np.inf)
    best, is_found = (np.arange(len(tried)), rates.argmin(axis=1)), rates.min(axis=1) <= bounds
    return np.where(is_found, tried[best], -1), np.where(is_found, rates[best], np.nan)


def _nearest(panel: Panel, pedigree: Pedigree, links: Links, bounds: Floats) -> Ints:
    """Links × the samples with the fewest conflicts, or -1. Left out are those who fit for another reason."""
    ploidy, n_samples = panel.screened.ploidy, len(panel.doses)
    lacking = np.hstack(lacks(panel.doses, ploidy), dtype=np.float32)
    n_called, rows = np.maximum(np.count_nonzero(~np.isnan(panel.doses), axis=1), 1), panel.centred()
    rows /= np.sqrt(np.maximum(np.einsum("ij,ij->i", rows, rows), 1e-12))[:, None]
    member, has_role = positions_in(pedigree.ids, panel.screened.ids), _roles(pedigree)
    # If anyone has both roles, as plants do, there are no sexes.
    is_other_sex = has_role[::-1, member] & ~np.any(has_role[0] & has_role[1])
    # With no mate, a polyploid's sibs conflict with it as seldom as its parents do.
    may_be_sib = ~(has_role[0] | has_role[1])[member] & (ploidy > 2)
    tried = np.full((len(links.offspring), N_TRIED), -1)
    for span in spans(len(tried), max(n_samples, lacking.shape[1])):
        own = links.take(np.arange(span.start, span.stop))
        due = owed(own, panel.doses[own.offspring].T, panel.doses[own.mates].T, ploidy)
        rates = np.vstack(due, dtype=np.float32).T @ lacking.T / n_called.astype(np.float32)
        for row, (offspring, parent, _, role, _, uses_mate) in enumerate(zip(*own, strict=True)):
            is_barred = is_other_sex[role] | (may_be_sib & ~uses_mate)
            near = np.flatnonzero((rates[row] <= bounds[span.start + row]) & ~is_barred)
            near = near[np.argsort(rates[row, near], kind="stable")[:MOST_NEAR]]
            known = [offspring, parent]  # but not the mate, since a plant may have been selfed
            near = near[~np.isin(near, known) & (rows[near] @ rows[known].T <= DUPLICATE).all(axis=1)]
            near = near[~_descend_from(pedigree, member[near], member[offspring])][:N_TRIED]
            tried[span.start + row, : len(near)] = near
    return tried


def _roles(pedigree: Pedigree) -> Mask:
    """Sire and dam × members, with a last column for strangers."""
    has_role = np.zeros((2, len(pedigree) + 1), bool)
    has_role[0, pedigree.sires] = has_role[1, pedigree.dams] = True
    has_role[:, -1] = False
    return has_role


def _descend_from(pedigree: Pedigree, members: Ints, ancestor: int) -> Mask:
    """As its offspring or theirs. Later descendants conflict with it as strangers do."""
    descends, line = np.zeros(len(members), bool), members[None]
    for _ in range(2):
        line = np.concatenate([np.where(line >= 0, parents[line], -1) for parents in (pedigree.sires, pedigree.dams)])
        descends |= (line == ancestor).any(axis=0)
    return descends
