"""Two datasets as one: the first one's pedigree with the second one's newcomers."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import polars as pl

from sampler.base.errors import Notice, listed
from sampler.data.dataset import Dataset
from sampler.data.pedigree import Pedigree
from sampler.data.table import Table, positions_in


def newcomers(first: Pedigree | None, second: Pedigree | None, notices: list[Notice]) -> pl.DataFrame:
    """Rows of id, sire and dam for those whom only the second has. The others keep the parents that they had."""
    old, given = ((pedigree or Pedigree.empty()).parentage().drop("inbreeding") for pedigree in (first, second))
    found = positions_in(old["id"], given["id"])
    before, now, added = old[found[found >= 0]], given.filter(found >= 0), list[str]()
    for role in ("sire", "dam"):
        if len(changed := (before[role] != now[role]).arg_true()):
            message = (
                f"The two pedigrees disagree on the {role} of {listed(now['id'].gather(changed))}: the first has "
                f"'{before[role][changed[0]]}' in the earlier, but '{now[role][changed[0]]}' in the later. The earlier "
                "parents were kept, as they were fitted. To correct them, fit again with the later pedigree."
            )
            notices.append(Notice(code="conflicting_parents", message=message))
        added += now["id"].filter(before[role].is_null() & now[role].is_not_null()).to_list()
    if added:
        message = (
            f"The later pedigree gives parents of {listed(dict.fromkeys(added))} that the earlier one leaves unknown. "
            "They were not used: only new individuals are added."
        )
        notices.append(Notice(code="parents_ignored", message=message))
    return given.filter(found < 0)


def with_ancestors(parentage: pl.DataFrame, wanted: pl.Series) -> pl.DataFrame:
    """The rows of these individuals, and of all from whom they descend."""
    parents = np.array([positions_in(parentage["id"], parentage[role]) for role in ("sire", "dam")])
    kept = np.zeros(parentage.height, bool)
    fresh = np.flatnonzero(parentage["id"].is_in(wanted.implode()))
    while len(fresh):
        kept[fresh] = True
        fresh = np.unique(parents[:, fresh])
        fresh = fresh[(fresh >= 0) & ~kept[fresh]]
    return parentage.filter(kept)


def extended(first: Dataset, records: Table, parentage: pl.DataFrame) -> Dataset:
    """With these records in place of its own, and these `newcomers` in its pedigree."""
    pedigree = (first.pedigree or Pedigree.empty()).extended(parentage) if parentage.height else first.pedigree
    return replace(first, records=records, pedigree=pedigree)
