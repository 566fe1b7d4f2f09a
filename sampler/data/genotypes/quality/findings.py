"""What the genotypes show under one model's filters, and the warnings that come of it."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
import polars as pl

from sampler.base.errors import Notice, counted, listed
from sampler.data import ids
from sampler.data.genotypes.packed import Genotypes
from sampler.data.genotypes.quality.duplicates import DUPLICATE, duplicates
from sampler.data.genotypes.quality.memory import remembered
from sampler.data.genotypes.quality.panel import Panel
from sampler.data.genotypes.quality.parents import Parentage, check_parents
from sampler.data.genotypes.screening import Filters, Screened, screen
from sampler.data.pedigree import Pedigree

WHERE = "The dataset's quality report lists them all."
MOST_NAMED = 3
DROPPED_MARKERS = {"marker": pl.String, "reason": pl.String, "call_rate": pl.Float64, "frequency": pl.Float64}


@dataclass(frozen=True)
class Findings:
    pedigree: Pedigree | None  # held, so that no other can take its place in memory while these are kept
    kept: pl.DataFrame  # the samples' ids, heterozygosities and principal components
    shares: list[float]  # of the components
    dropped_markers: pl.DataFrame
    dropped: list[Notice]
    duplicates: pl.DataFrame
    parentage: Parentage


def examine(genotypes: Genotypes, pedigree: Pedigree | None, filters: Filters, ploidy: int) -> Findings:
    key = id(pedigree), ploidy, *(getattr(filters, name) for name in Filters.model_fields)
    return remembered(genotypes, key, partial(_examine, genotypes, pedigree, filters, ploidy))


def _examine(genotypes: Genotypes, pedigree: Pedigree | None, filters: Filters, ploidy: int) -> Findings:
    dropped: list[Notice] = []
    panel = Panel.of(screened := screen(genotypes, filters, ploidy, dropped))
    scores, shares = panel.components()
    components = {f"pc{number}": values.round(6) for number, values in enumerate(scores.T, 1)}
    kept = pl.DataFrame({"id": screened.ids, "heterozygosity": panel.heterozygosities(), **components})
    parentage = check_parents(panel, pedigree or Pedigree.empty())
    return Findings(pedigree, kept, shares.tolist(), _dropped_markers(screened), dropped, duplicates(panel), parentage)


def _dropped_markers(screened: Screened) -> pl.DataFrame:
    """With their call rates and frequencies among the samples that were kept, on which they were judged."""
    reasons = {"call_rate": screened.poorly_called, "frequency": screened.rare, "chip": screened.unshared}
    positions = np.concatenate(list(reasons.values()))
    n_called, totals = np.zeros((2, len(positions)))
    for span, doses in screened.genotypes.blocks(positions, screened.samples):
        n_called[span], totals[span] = np.sum(~np.isnan(doses), axis=1), np.fmax(doses, 0).sum(axis=1, dtype=float)
    columns = {
        "marker": screened.genotypes.markers["name"].gather(positions),
        "reason": [reason for reason, own in reasons.items() for _ in own],
        "call_rate": n_called / len(screened.samples),
        "frequency": totals / np.where(n_called > 0, screened.ploidy * n_called, np.nan),
    }
    return pl.DataFrame(columns, DROPPED_MARKERS).fill_nan(None)


def doubts(genotypes: Genotypes, ploidy: int, found: Findings, unmatched: pl.DataFrame) -> Iterator[Notice]:
    if ploidy > 2 and genotypes.tally().largest.max() <= 2:
        message = (
            f"The `ploidy` is {ploidy}, but no dose is above 2. If the markers were called as for a diploid, allele "
            f"frequencies and relationships come out wrong. Send doses from 0 to {ploidy}, or set `ploidy` to 2."
        )
        yield Notice(code="doses_below_ploidy", message=message)
    if found.parentage.conflicts.height:
        yield _parent_conflicts(found.parentage)
    if found.duplicates.height:
        yield _duplicate_samples(found.duplicates)
    if unmatched.height:
        yield _unmatched_samples(unmatched)


def _parent_conflicts(parentage: Parentage) -> Notice:
    conflicts = parentage.conflicts
    named = [
        f"'{row['parent']}' as {row['role']} of '{row['id']}' ({row['rate']:.1%}"
        + (f", while '{row['likely_parent']}' fits)" if row["likely_parent"] else ")")
        for row in conflicts.head(MOST_NAMED).to_dicts()
    ]
    message = (
        f"The markers contradict {conflicts.height:,} of the {counted(parentage.n_checked, 'parent')} that they can "
        f"test, at over {100 * parentage.bound:.2g}% of the markers: {'; '.join(named)}{_rest(conflicts)} The "
        "pedigree was left as it is. Correct it, or look for swapped samples."
    )
    return Notice(code="parent_conflicts", message=message)


def _duplicate_samples(pairs: pl.DataFrame) -> Notice:
    named = [f"'{one}' and '{other}' ({value:.3f})" for one, other, value, *_ in pairs.head(MOST_NAMED).rows()]
    message = (
        f"{pl.concat([pairs['id'], pairs['other']]).n_unique():,} samples have nearly the genotypes of another, with a "
        f"correlation above {DUPLICATE:g}: {'; '.join(named)}{_rest(pairs)} All are kept, as is right for clones, "
        "twins and sister lines. Otherwise a sample was sent twice, or has the wrong id."
    )
    return Notice(code="duplicate_samples", message=message)


def _unmatched_samples(unmatched: pl.DataFrame) -> Notice:
    message = (
        f"No record and no row of a pedigree matches {counted(unmatched.height, 'genotyped id')}: "
        f"{listed(unmatched['id'], 5)}. "
    )
    if pairs := unmatched.drop_nulls().rows():
        message += f"Some differ from one there only by {ids.LOOK_ALIKE}: {ids.show_pairs(pairs)}. Write them alike."
    else:
        message += "That is as it should be for untested candidates, whose values come from their markers alone."
    return Notice(code="unmatched_genotypes", message=message)


def _rest(table: pl.DataFrame) -> str:
    return f"; and {table.height - MOST_NAMED:,} more. {WHERE}" if table.height > MOST_NAMED else "."
