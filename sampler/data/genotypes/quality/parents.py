"""Parents that the markers contradict, and who the true ones may be.

A marker contradicts a parent that lacks an allele which the offspring must have had from it. An offspring had an
allele from both parents if it fills more than half of its dose: in a diploid, the two are opposite homozygotes. An
inbred line may have both copies from either parent, so it must have had the allele from one only if the other lacks it.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import polars as pl

from sampler.base.arrays import Floats, Ints, Mask
from sampler.data.genotypes.packed import spans
from sampler.data.genotypes.quality.duplicates import DUPLICATE
from sampler.data.genotypes.quality.panel import Panel
from sampler.data.pedigree import Pedigree
from sampler.data.table import positions_in

CONFLICT, LEAST_CONFLICTS = 0.01, 4  # the share of markers, and their number
INBRED = 0.6  # of the expected heterozygosity. One generation of selfing leaves a half
N_TRIED = 3  # of those who might be the true parent
ROLES = ("sire", "dam")
SCHEMA = {
    "id": pl.String, "role": pl.String, "parent": pl.String, "rate": pl.Float64, "n_markers": pl.Int64,
    "is_line": pl.Boolean, "likely_parent": pl.String, "likely_rate": pl.Float64,
}  # fmt: skip


class Parentage(NamedTuple):
    conflicts: pl.DataFrame
    n_checked: int
    bound: float


class Links(NamedTuple):
    """From offspring to one parent each, as positions among the kept samples."""

    offspring: Ints
    parents: Ints
    mates: Ints  # the other parent, or -1
    roles: Ints
    is_line: Mask

    def take(self, which: np.ndarray) -> Links:
        return Links(*(column[which] for column in self))


def check_parents(panel: Panel, pedigree: Pedigree) -> Parentage:
    links, bound = _links(panel, pedigree), _bound(panel)
    n_checked, rates = len(links.offspring), _panel_rates(panel, links)
    usual = float(np.median(rates[rates <= bound])) if (rates <= bound).any() else 0.0
    links = links.take(rates > bound / 2)
    n_against, n_called = _confirmed(panel, links)
    is_wrong = (n_against > bound * n_called) & (n_against >= LEAST_CONFLICTS)
    if not is_wrong.any():
        return Parentage(pl.DataFrame(schema=SCHEMA), n_checked, bound)
    links, n_against, n_called = links.take(is_wrong), n_against[is_wrong], n_called[is_wrong]
    # A full sib can come close to the bound, so a true parent must do about as well as the undisputed ones.
    likely, likely_rates = _likely_parents(panel, pedigree, links, float(np.clip(3 * usual, bound / 4, bound)))
    names = panel.screened.ids.extend_constant(None, 1)
    columns = (
        names.gather(links.offspring), pl.Series(ROLES).gather(links.roles), names.gather(links.parents),
        n_against / n_called, n_called, links.is_line, names.gather(likely), pl.Series(likely_rates).fill_nan(None),
    )  # fmt: skip
    # A line contradicts its parents as a pair. If replacing one of them mends that, the other is cleared.
    is_mended = pl.col("likely_parent").is_not_null()
    found = pl.DataFrame(dict(zip(SCHEMA, columns, strict=True)))
    found = found.filter(~pl.col("is_line") | is_mended | ~is_mended.any().over("id"))
    return Parentage(found.sort(-pl.col("rate"), "id", "role"), n_checked, bound)


def _links(panel: Panel, pedigree: Pedigree) -> Links:
    """Those that can be tested: a line needs the genotypes of both parents."""
    sample_of = np.append(positions_in(panel.screened.ids, pedigree.ids), -1)
    offspring, roles = np.tile(sample_of[:-1], 2), np.repeat([0, 1], len(pedigree))
    parents, mates = sample_of[np.r_[pedigree.sires, pedigree.dams]], sample_of[np.r_[pedigree.dams, pedigree.sires]]
    is_line = (panel.heterozygosities() <= INBRED * panel.expected_heterozygosity())[offspring]
    links = Links(offspring, parents, mates, roles, is_line)
    return links.take((offspring >= 0) & (parents >= 0) & (~is_line | (mates >= 0)))


def _owed(offspring: np.ndarray, mates: np.ndarray, is_line: Mask, ploidy: int) -> tuple[Mask, Mask]:
    """Where the parent must have the counted allele, and where it must have the other."""
    owed = offspring > ploidy / 2 + 0.5, offspring < ploidy / 2 - 0.5
    if not is_line.any():
        return owed
    own, mate = _lacks(offspring, ploidy), _lacks(mates, ploidy)
    return np.where(is_line, own[1] & mate[0], owed[0]), np.where(is_line, own[0] & mate[1], owed[1])


def _lacks(doses: np.ndarray, ploidy: int) -> tuple[Mask, Mask]:
    return doses < 0.5, doses > ploidy - 0.5


def _count(offspring: np.ndarray, parents: np.ndarray, mates: np.ndarray, is_line: Mask, ploidy: int) -> Ints:
    """For each column of doses, the markers against the parent, and those that could be compared."""
    owed, lacks = _owed(offspring, mates, is_line, ploidy), _lacks(parents, ploidy)
    is_missing = np.isnan(offspring + parents) | (is_line & np.isnan(mates))
    return np.count_nonzero([(owed[0] & lacks[0]) | (owed[1] & lacks[1]), ~is_missing], axis=1)


def _bound(panel: Panel) -> float:
    """Less than the usual where even unrelated samples seldom conflict, as with rare alleles or a high ploidy."""
    ploidy, doses = panel.screened.ploidy, panel.doses[:: 1 + len(panel.doses) // 2000]
    owed, lacks = _owed(doses, doses, np.zeros(1, bool), ploidy), _lacks(doses, ploidy)
    unrelated = np.mean(sum(one.mean(axis=0) * other.mean(axis=0) for one, other in zip(owed, lacks, strict=True)))
    return float(min(CONFLICT, unrelated / 2) or CONFLICT)


def _panel_rates(panel: Panel, links: Links) -> Floats:
    rates = np.zeros(len(links.offspring))
    for span in spans(len(rates), len(panel.means)):
        offspring, parents, mates = (panel.doses[positions[span]].T for positions in links[:3])
        n_against, n_called = _count(offspring, parents, mates, links.is_line[span], panel.screened.ploidy)
        rates[span] = n_against / np.maximum(n_called, 1)
    return rates


def _confirmed(panel: Panel, links: Links) -> Ints:
    counts = np.zeros((2, len(links.offspring)), np.int64)
    for _, (offspring, parents, mates) in panel.confirming(*links[:3]) if len(links.offspring) else ():
        counts += _count(offspring, parents, mates, links.is_line, panel.screened.ploidy)
    return counts


def _likely_parents(panel: Panel, pedigree: Pedigree, links: Links, bound: float) -> tuple[Ints, Floats]:
    """For each link, the sample that fits best within the bound, or -1."""
    tried = _nearest(panel.for_search(4 * len(links.offspring)), pedigree, links, 2 * bound)
    link, place = np.nonzero(tried >= 0)
    n_against, n_called = _confirmed(panel, links.take(link)._replace(parents=tried[link, place]))
    rates = np.full(tried.shape, np.inf)
    rates[link, place] = np.where(n_called > 0, n_against / np.maximum(n_called, 1), np.inf)
    best, is_found = (np.arange(len(tried)), rates.argmin(axis=1)), rates.min(axis=1) <= bound
    return np.where(is_found, tried[best], -1), np.where(is_found, rates[best], np.nan)


def _nearest(panel: Panel, pedigree: Pedigree, links: Links, bound: float) -> Ints:
    """Links × the samples with the fewest conflicts, or -1. Left out are those who fit for another reason."""
    ploidy, n_samples = panel.screened.ploidy, len(panel.doses)
    lacks = np.hstack(_lacks(panel.doses, ploidy), dtype=np.float32)
    n_called, rows = np.maximum(np.count_nonzero(~np.isnan(panel.doses), axis=1), 1), panel.centred()
    rows /= np.sqrt(np.maximum(np.einsum("ij,ij->i", rows, rows), 1e-12))[:, None]
    member = positions_in(pedigree.ids, panel.screened.ids)
    is_barred = _of_the_other_sex(pedigree)[:, member]
    tried = np.full((len(links.offspring), N_TRIED), -1)
    for span in spans(len(tried), max(n_samples, lacks.shape[1])):
        own = links.take(np.arange(span.start, span.stop))
        owed = _owed(panel.doses[own.offspring], panel.doses[own.mates], own.is_line[:, None], ploidy)
        rates = np.hstack(owed, dtype=np.float32) @ lacks.T / n_called.astype(np.float32)
        for row, (offspring, parent, mate, role, _) in enumerate(zip(*own, strict=True)):
            near = np.flatnonzero((rates[row] <= bound) & ~is_barred[role])
            near = near[np.argsort(rates[row, near], kind="stable")[:200]]
            known = [offspring, parent, *[mate] * int(mate >= 0)]
            near = near[~np.isin(near, known) & (rows[near] @ rows[known].T <= DUPLICATE).all(axis=1)]
            near = near[~_descend_from(pedigree, member[near], member[offspring])][:N_TRIED]
            tried[span.start + row, : len(near)] = near
    return tried


def _of_the_other_sex(pedigree: Pedigree) -> Mask:
    """Roles × members, and a last column for strangers. If anyone has both roles, as plants do, there are no sexes."""
    has_role = np.zeros((2, len(pedigree) + 1), bool)
    has_role[0, pedigree.sires] = has_role[1, pedigree.dams] = True
    has_role[:, -1] = False
    return has_role[::-1] & ~has_role.all(axis=0).any()


def _descend_from(pedigree: Pedigree, members: Ints, ancestor: int) -> Mask:
    """As its offspring or theirs. Later descendants conflict with it as strangers do."""
    descends, line = np.zeros(len(members), bool), members[None]
    for _ in range(2):
        line = np.concatenate([np.where(line >= 0, parents[line], -1) for parents in (pedigree.sires, pedigree.dams)])
        descends |= (line == ancestor).any(axis=0)
    return descends
