"""How the suggested model relates individuals: by their markers, their pedigree, both, or a matrix."""

from __future__ import annotations

from typing import Any

import numpy as np
import polars as pl

from sampler.base.errors import Notice, counted, listed
from sampler.data.dataset import Dataset
from sampler.data.genotypes.quality.advice import advise
from sampler.data.genotypes.screening import SLACK
from sampler.data.pedigree import Pedigree


def relatedness(dataset: Dataset, column: str, reasons: list[Notice]) -> dict[str, Any]:
    """The fields of an effect on this column. Empty if its levels are best taken as unrelated."""
    plain = {"relationship": "pedigree"} if dataset.pedigree else {"relationship": "matrix"} if dataset.matrix else {}
    if (genotypes := dataset.genotypes) is None:
        return plain
    ploidy, filters, advice = advise(genotypes)
    recorded = dataset.records.labels(column).drop_nulls().unique(maintain_order=True)
    usable = genotypes.ids.filter(genotypes.sample_call_rates >= max(filters.min_sample_call_rate - SLACK, SLACK))
    pedigree = dataset.pedigree if dataset.pedigree and _share(dataset.pedigree.ids, recorded) else Pedigree.empty()
    if len(usable) < 2 or not (_share(usable, recorded) or _share(usable, pedigree.ids)):
        message = (
            f"The genotypes are not used, since too few of their ids ({listed(genotypes.ids, 3)}) are those of "
            f"'{column}' ({listed(recorded, 3)}). Both must use the same ids."
        )
        reasons.append(Notice(code="relationship", message=message))
        return plain
    n_others = _n_ungenotyped_relatives(pedigree, usable) if ploidy % 2 == 0 else 0
    message = (
        f"Markers and pedigree are used together, since the pedigree adds {counted(n_others, 'relative')} without "
        "usable genotypes."
        if n_others
        else "The markers alone relate them, since the pedigree adds nobody."
    )
    reasons += [*[Notice(code="relationship", message=message)] * bool(len(pedigree)), *advice]
    fields = {"relationship": "single_step" if n_others else "markers", "ploidy": ploidy}
    return fields | {"markers": filters.model_dump()}


def _share(some: pl.Series, others: pl.Series) -> bool:
    return bool(some.is_in(others.implode()).any())


def _n_ungenotyped_relatives(pedigree: Pedigree, genotyped: pl.Series) -> int:
    is_linked = np.append((pedigree.sires >= 0) | (pedigree.dams >= 0), False)
    is_linked[pedigree.sires] = is_linked[pedigree.dams] = True
    return int(np.sum(is_linked[:-1] & ~pedigree.ids.is_in(genotyped.implode()).to_numpy()))
