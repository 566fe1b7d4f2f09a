"""Parents that the markers contradict."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import polars as pl

from sampler.data.genotypes.quality.likely_parents import likely_parents
from sampler.data.genotypes.quality.links import Links, confirmed, lacks, owed_by_both, panel_rates
from sampler.data.genotypes.quality.panel import Panel
from sampler.data.pedigree import Pedigree
from sampler.data.table import positions_in

CONFLICT, LEAST_CONFLICTS = 0.01, 4  # the share of markers, and their number
INBRED = 0.6  # of the expected heterozygosity. One generation of selfing leaves a half
ROLES = ("sire", "dam")
SCHEMA = {
    "id": pl.String, "role": pl.String, "parent": pl.String, "rate": pl.Float64, "n_markers": pl.Int64,
    "is_line": pl.Boolean, "likely_parent": pl.String, "likely_rate": pl.Float64,
}  # fmt: skip


class Parentage(NamedTuple):
    conflicts: pl.DataFrame
    n_checked: int
    bound: float


def check_parents(panel: Panel, pedigree: Pedigree) -> Parentage:
    links, bound = _links(panel, pedigree), _bound(panel)
    n_checked, is_suspect = len(links.offspring), panel_rates(panel, links) > bound / 2
    undisputed, links = links.take(~is_suspect), links.take(is_suspect)
    n_against, n_called = confirmed(panel, links)
    is_wrong = (n_against > bound * n_called) & (n_against >= LEAST_CONFLICTS)
    if not is_wrong.any():
        return Parentage(pl.DataFrame(schema=SCHEMA), n_checked, bound)
    links, n_against, n_called = links.take(is_wrong), n_against[is_wrong], n_called[is_wrong]
    likely, likely_rates = likely_parents(panel, pedigree, links, undisputed, bound)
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
    links = Links(offspring, parents, mates, roles, is_line, is_line)
    return links.take((offspring >= 0) & (parents >= 0) & (~is_line | (mates >= 0)))


def _bound(panel: Panel) -> float:
    """Less than the usual where even unrelated samples seldom conflict, as with rare alleles or a high ploidy."""
    ploidy, doses = panel.screened.ploidy, panel.doses[:: 1 + len(panel.doses) // 2000]
    alleles = zip(owed_by_both(doses, ploidy), lacks(doses, ploidy), strict=True)
    unrelated = np.mean(sum(owed.mean(axis=0) * lacking.mean(axis=0) for owed, lacking in alleles))
    return float(min(CONFLICT, unrelated / 2) or CONFLICT)
