"""What is amiss with parents who are proposed: their sexes, or their kinship."""

from __future__ import annotations

from collections.abc import Callable

import polars as pl

from sampler.base.errors import Notice, listed
from sampler.data.particulars import FEMALE, MALE
from sampler.data.pedigree import Pedigree
from sampler.data.table import Table
from sampler.model.structures.offspring import PedigreeLevels
from sampler.posterior.posterior import Posterior

LEAST_INBREEDING = 1 / 64  # that of second cousins' offspring. In a deep pedigree, nearly everyone has some
MOST_NAMED = 8


def wrong_sexes(sires: pl.Series, dams: pl.Series, particulars: pl.DataFrame) -> list[Notice]:
    """Only a warning, since a plant that has so far been a mother can be a father too."""
    found = []
    for role, parents, other_role, wrong in (("sire", sires, "dam", FEMALE), ("dam", dams, "sire", MALE)):
        if len(ids := particulars.filter(pl.col("id").is_in(parents.implode()), sex=wrong)["id"]):
            message = (
                f"Given as a {role}, but {wrong} in the data or a {other_role} in the pedigree: {listed(ids)}. "
                "Unless these are plants, see if sire and dam have changed places."
            )
            found.append(Notice(code="wrong_sex", message=message))
    return found


def doubts_about_offspring(
    posterior: Posterior, parentage: pl.DataFrame | None, entrants: Table, particulars: Callable[[], pl.DataFrame]
) -> list[Notice]:
    """About the entrants whose parents come with the request."""
    for effect, levels in zip(posterior.layout.effects, posterior.levels, strict=True):
        if parentage is not None and isinstance(levels, PedigreeLevels) and all(map(entrants.find, effect.columns)):
            is_entered = pl.col("id").is_in(entrants.labels(*effect.columns).implode())
            if (new := parentage.filter(is_entered, levels.find(parentage["id"]) < 0)).height:
                inbred = _inbred(levels.extended(parentage), len(levels.pedigree), new["id"])
                return wrong_sexes(new["sire"], new["dam"], particulars()) + inbred
    return []


def _inbred(pedigree: Pedigree, n_fitted: int, ids: pl.Series) -> list[Notice]:
    new = pl.DataFrame({"id": pedigree.ids[n_fitted:], "inbreeding": pedigree.inbreeding[n_fitted:]})
    new = new.filter(pl.col("id").is_in(ids.implode()), pl.col("inbreeding") >= LEAST_INBREEDING)
    inbred = new.sort(-pl.col("inbreeding"), "id").rows()
    if not inbred:
        return []
    shown = ", ".join(f"'{name[:80]}' at {100 * inbreeding:.3g}%" for name, inbreeding in inbred[:MOST_NAMED])
    shown += f" and {len(inbred) - MOST_NAMED:,} more" * (len(inbred) > MOST_NAMED)
    message = f"Inbred, by the pedigree: {shown}. The forecast does not allow for inbreeding depression."
    message += " First cousins' offspring have 6.25%." * (pedigree.ploidy == 2)
    return [Notice(code="inbred_offspring", message=message)]
