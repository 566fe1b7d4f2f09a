"""New individuals on a fitted pedigree: their parents' mean plus a Mendelian sampling term."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np
import polars as pl

from sampler.base.arrays import Floats
from sampler.base.errors import InputError, Notice, listed
from sampler.data.dataset import array_to_pedigree, pedigree_to_array
from sampler.data.near_names import did_you_mean
from sampler.data.pedigree import Pedigree
from sampler.data.table import positions_in
from sampler.model.structures.levels import Draws, Levels


@dataclass(frozen=True)
class PedigreeLevels(Levels):
    pedigree: Pedigree  # of all levels but the groups

    @property
    def takes_parentage(self) -> bool:
        return True

    def arrays(self) -> dict[str, np.ndarray]:
        return super().arrays() | {"pedigree": pedigree_to_array(self.pedigree)}

    @classmethod
    def restore(cls, array: Callable[[str], np.ndarray]) -> Self:
        return cls(Levels.restore(array).names, array_to_pedigree(array("pedigree")))

    def extended(self, parentage: pl.DataFrame) -> Pedigree:
        """With the individuals that were not fitted. A group is an unknown parent."""
        new, groups = parentage.filter(self.find(parentage["id"]) < 0), self.names[len(self.pedigree) :].to_list()
        return self.pedigree.extended(new.with_columns(pl.col("sire", "dam").replace(groups, None)))

    def related(self, wanted: pl.Series, parentage: pl.DataFrame | None, draws: Draws) -> dict[str | None, Floats]:
        """Their new ancestors are drawn too, and once."""
        if parentage is None:
            return {}
        fitted = self.pedigree
        parentage = parentage.filter(self.find(parentage["id"]) < 0)
        parents = {child: (sire, dam) for child, sire, dam in parentage.select("id", "sire", "dam").rows()}
        whole = self.extended(parentage)
        new, variances = slice(len(fitted), None), whole.mendelian_variances(len(fitted))

        needed, ancestors = set(wanted), set[str]()
        for child in whole.ids[new].reverse():
            if child in needed:
                ancestors.update(parent for parent in parents.get(child, ()) if parent is not None)
                needed.update(parents.get(child, ()))
        names = pl.Series(sorted(ancestors), dtype=pl.String)
        found = self.find(names)
        values: dict[str | None, Floats] = dict(
            zip(names.filter(found >= 0), draws.stored(found[found >= 0]), strict=True)
        )
        for child, variance in zip(whole.ids[new], variances, strict=True):
            if child in needed:
                known = [values[parent] for parent in parents.get(child, ()) if parent is not None]
                mean = 0.5 * (sum(known) + (2 - len(known)) * draws.usual_mean)
                values[child] = mean + np.sqrt(variance) * draws.new_term()
        return values

    def afresh(self, wanted: pl.Series, parentage: pl.DataFrame | None, draws: Draws) -> dict[str | None, Floats]:
        """They and all their ancestors are new there."""
        fitted, nobody, roles = self.pedigree, self.pedigree.emptied(), ["id", "sire", "dam"]
        rows = nobody.parentage().select(roles) if parentage is None else parentage.select(roles)
        latest = self.find(pl.concat([wanted, rows["sire"], rows["dam"]]))
        is_needed = np.arange(len(fitted) + 1) == len(fitted)  # the last stands for an unknown parent
        while len(latest := np.unique(latest[~is_needed[latest]])):
            is_needed[latest] = True
            latest = np.concatenate([fitted.sires[latest], fitted.dams[latest]])
        rows = pl.concat(
            [fitted.parentage().select(roles).filter(is_needed[:-1]), rows.filter(self.find(rows["id"]) < 0)]
        )
        return PedigreeLevels(nobody.ids, nobody).related(wanted, rows, draws) if rows.height else {}

    def check(self, parentage: pl.DataFrame) -> list[Notice]:
        """A request's pedigree may add individuals, but cannot change the parents of those who were fitted."""
        notices, found = [], self.find(parentage["id"])
        known = (found >= 0) & (found < len(self.pedigree))
        repeated, added = parentage.filter(known), []
        for role, parents in (("sire", self.pedigree.sires), ("dam", self.pedigree.dams)):
            old, given = parents[found[known]], self.find(repeated[role])
            stated = repeated[role].is_not_null().to_numpy() & (given < len(self.pedigree))
            if (changed := np.flatnonzero(stated & (old >= 0) & (old != given))).size:
                row, was = repeated.row(int(changed[0]), named=True), self.names[int(old[changed[0]])]
                message = (
                    f"pedigree, row {row['row']}: '{row['id']}' was fitted with the {role} '{was}', not '{row[role]}'. "
                    "Leave the row out, or use another id for a new individual."
                )
                raise InputError("conflicting_parents", message, f"pedigree, row {row['row']}")
            added += repeated["id"].filter(stated & (old < 0)).to_list()
        if added:
            message = (
                f"{listed(dict.fromkeys(added))} had unknown parents in the fit. Only a new fit can use their parents."
            )
            notices.append(Notice(code="parents_ignored", message=message))
        parents_named = pl.concat([parentage["sire"], parentage["dam"]]).drop_nulls().unique(maintain_order=True)
        strangers = parents_named.filter(
            (self.find(parents_named) < 0) & (positions_in(parentage["id"], parents_named) < 0)
        )
        if len(strangers):
            message = f"These parents are not in the fit, and count as unrelated founders: {listed(strangers)}."
            notices.append(Notice(code="unknown_parents", message=message + did_you_mean(strangers, self.names)))
        return notices
