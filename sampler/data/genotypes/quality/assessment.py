"""A dataset's quality report, with the lists that name everything which it counts."""

from __future__ import annotations

from typing import Any, NamedTuple, get_args

import numpy as np
import polars as pl

from sampler.base.errors import InputError, Notice
from sampler.data.dataset import Dataset
from sampler.data.genotypes.packed import Genotypes
from sampler.data.genotypes.quality import duplicates, identities, parents
from sampler.data.genotypes.quality.advice import advise
from sampler.data.genotypes.quality.findings import DROPPED_MARKERS, doubts, examine
from sampler.data.genotypes.quality.panel import spaced
from sampler.data.genotypes.quality.report import Components, ListName, QualityReport, QualitySettings
from sampler.data.genotypes.screening import Filters, require_ploidy
from sampler.data.parentage import is_id_header

MOST_POINTS, FARTHEST_POINTS = 2000, 100


class Quality(NamedTuple):
    report: QualityReport
    lists: dict[str, pl.DataFrame]  # one for each of the report's `counts`


def assess(dataset: Dataset, given: QualitySettings) -> Quality:
    if (genotypes := dataset.genotypes) is None:
        raise InputError("no_genotypes", "The dataset has no genotypes. Send them with the records.", "genotypes")
    advice, records = advise(genotypes), dataset.records
    ploidy, column = given.ploidy or advice.ploidy, given.column or _column(dataset, genotypes)
    filters = advice.filters.model_copy(update=given.model_dump(include=set(Filters.model_fields), exclude_none=True))
    recorded = identities.recorded_ids(dataset, filter(None, [column]))
    rates = pl.DataFrame({"id": genotypes.ids, "call_rate": genotypes.sample_call_rates})
    lists = {
        "samples": rates,
        "dropped_samples": rates.clear(),
        "dropped_markers": pl.DataFrame(schema=DROPPED_MARKERS),
        "above_ploidy": _above_ploidy(genotypes, ploidy),
        "duplicates": pl.DataFrame(schema=duplicates.SCHEMA),
        "parent_conflicts": pl.DataFrame(schema=parents.SCHEMA),
        "unmatched": identities.unmatched(dataset, genotypes.ids, recorded),
        "ungenotyped": identities.ungenotyped(genotypes.ids, recorded),
    }
    figures: dict[str, Any] = {"n_samples": genotypes.n_samples, "n_markers": genotypes.n_markers}
    try:
        require_ploidy(genotypes, ploidy)
    except InputError as error:
        warnings = [Notice(code=error.code, message=error.message)]
    else:
        found = examine(genotypes, dataset.pedigree, filters, ploidy)
        warnings = [*doubts(genotypes, ploidy, found, lists["unmatched"]), *found.dropped]
        lists |= {
            "samples": rates.join(found.kept, on="id", how="left", maintain_order="left"),
            "dropped_samples": rates.join(found.kept, on="id", how="anti").sort("call_rate", "id"),
            "dropped_markers": found.dropped_markers,
            "duplicates": found.duplicates,
            "parent_conflicts": found.parentage.conflicts,
        }
        figures |= {"n_parents_checked": found.parentage.n_checked, "conflict_bound": found.parentage.bound}
        figures["components"] = _plotted(found.kept, found.shares)
    report = QualityReport(
        settings=QualitySettings(column=column and records.find(column), ploidy=ploidy, **filters.model_dump()),
        reasons=[reason for reason in advice.reasons if getattr(given, reason.code) is None],
        counts={name: lists[name].height for name in get_args(ListName)},
        warnings=warnings,
        **figures,
    )
    return Quality(report, lists)


def _column(dataset: Dataset, genotypes: Genotypes) -> str | None:
    """Where few of the recorded are genotyped, the pedigree may still show it."""
    names, pedigree = dataset.records.cells.columns, dataset.pedigree
    return (
        identities.id_column(dataset.records, names, genotypes.ids)
        or (identities.id_column(dataset.records, names, pedigree.ids) if pedigree else None)
        or next(filter(is_id_header, names), None)
    )


def _above_ploidy(genotypes: Genotypes, ploidy: int) -> pl.DataFrame:
    """Each such marker, with the sample that has its largest dose."""
    above = np.flatnonzero(genotypes.tally().largest > ploidy)
    counts, worst = np.zeros((2, len(above)), np.int64)
    for span, doses in genotypes.blocks(above):
        counts[span], worst[span] = np.count_nonzero(doses > ploidy, axis=1), np.fmax(doses, 0).argmax(axis=1)
    largest, names = genotypes.tally().largest[above].round(3), genotypes.markers["name"].gather(above)
    return pl.DataFrame({"marker": names, "n_samples": counts, "largest": largest, "id": genotypes.ids.gather(worst)})


def _plotted(kept: pl.DataFrame, shares: list[float]) -> Components:
    scores = kept.drop("id", "heterozygosity").to_numpy()
    farthest = np.argsort(-np.square(scores).sum(axis=1), kind="stable")[:FARTHEST_POINTS]
    chosen = np.union1d(spaced(len(scores), MOST_POINTS), farthest)
    return Components(shares=shares, ids=kept["id"].gather(chosen).to_list(), scores=scores[chosen].T.round(4).tolist())
