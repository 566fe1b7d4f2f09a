"""Two datasets as one: the records of both, and the first one's pedigree with the second one's newcomers."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np
import polars as pl

from sampler.base.arrays import Floats, Ints, Mask
from sampler.base.errors import InputError, Notice, listed
from sampler.data.dataset import Dataset
from sampler.data.pedigree import Pedigree
from sampler.data.table import Table, positions_in


@dataclass(frozen=True, kw_only=True)
class JoinedTable(Table):
    """The columns that its files share. Each row keeps its own file's decimal mark, and its name in messages.

    No cell is rewritten, since only a model says whether `1.250` is a number or an id.
    """

    files: tuple[Table, ...] = field(repr=False)
    origins: Ints = field(repr=False)  # each row's file

    def take(self, positions: Ints) -> JoinedTable:
        return replace(self, cells=self.cells[positions], rows=self.rows[positions], origins=self.origins[positions])

    def written(self, name: str) -> pl.Series:
        if not self.find(name):
            for file in self.files:
                file.written(name)  # the one that lacks it says so
        return super().written(name)

    def parsed(self, name: str, labels: pl.Series) -> Floats:
        values = np.full(len(self), np.nan)
        for origin, file in enumerate(self.files):
            if (own := self.origins == origin).any():
                # The whole file shows its mark, where a few of its rows might be read either way.
                part = replace(
                    file,
                    cells=self.written(name).filter(own).to_frame(),
                    rows=self.rows[own],
                    decimal=file._mark(name, file.labels(name)),
                    decimal_declared=True,
                    missing_declared=self.missing_declared or file.missing_declared,
                )
                values[own] = part.parsed(name, labels.filter(own))
        return values

    def fault(self, code: str, name: str, wrong: Mask, complaint: str) -> InputError:
        source = self.files[self.origins[np.argmax(wrong)]].source
        return Table.fault(replace(self, source=source), code, name, wrong, complaint)


def join_records(first: Table, second: Table) -> JoinedTable:
    shared = {header: other for header in first.cells.columns if (other := second.find(header))}
    cells = pl.DataFrame(
        [pl.concat([first.written(header), second.written(other).alias(header)]) for header, other in shared.items()]
    )
    if not shared:
        message = f"{second.source} has none of the columns of {first.source}: {listed(first.cells.columns, 30)}."
        raise InputError("unknown_column", message, second.source)
    return JoinedTable(
        cells,
        f"{first.source} with {second.source}",
        np.concatenate([first.rows, second.rows]),
        files=(first, second),
        origins=np.repeat([0, 1], [len(first), len(second)]),
    )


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
