"""Selection on an index: each candidate's weighted sum of breeding values, and its chance of being among the best."""

from __future__ import annotations

from typing import Annotated, NamedTuple

import numpy as np
import polars as pl
from pydantic import Field

from sampler.base.errors import InputError, Notice, listed
from sampler.data.genotypes.packed import Genotypes
from sampler.decisions.index import Index, IndexRequest
from sampler.decisions.lists import Lists
from sampler.decisions.viewing import Filters, View
from sampler.posterior.candidates import with_candidates
from sampler.posterior.effects import shared_ranks
from sampler.posterior.posterior import Scenario
from sampler.posterior.values import TAILS


class SelectionRequest(IndexRequest):
    best: Annotated[int, Field(ge=1)] = 1
    """How many will be chosen."""
    candidates: Annotated[list[str], Field(min_length=1)] | None = None
    """By default, all levels of the effect, or the samples of the genotypes that are sent."""
    among: Filters | None = None
    """The list's filters, which candidates must pass. Records and reliability are of the first trait with a weight."""


class Selection(NamedTuple):
    candidates: pl.DataFrame  # level, index, sd, lower, upper, probability, rank and any particulars, best first
    warnings: list[Notice]


def select(lists: Lists, request: SelectionRequest, genotypes: Genotypes | None = None) -> Selection:
    posterior = lists.posterior
    if posterior.joint.n_draws == 1:
        raise InputError("no_mode", "The chance of being among the best needs a full run. A mode has no uncertainty.")
    scenario = Scenario(posterior, np.arange(posterior.joint.n_draws), request.pedigree)
    index = Index(lists, request, scenario.warnings)
    candidates = index.levels.names.head(len(index.levels.names) - len(index.effect.groups))
    announced = [] if scenario.parentage is None else scenario.parentage["id"].to_list()
    if genotypes:
        scenario.posterior = with_candidates(posterior, genotypes, scenario.parentage, scenario.warnings)
        candidates, announced = genotypes.ids, announced + genotypes.ids.to_list()
    if request.candidates:
        candidates = pl.Series(request.candidates).unique(maintain_order=True)
        index.require_known(candidates, announced, "candidates")
    unseen: list[Notice] = []
    if request.among and request.among != Filters():
        candidates = _passing(lists, index, candidates, request.among, unseen)
        scenario.warnings += unseen
    if request.best > len(candidates):
        message = f"There are too few candidates to choose {request.best:,}: only {len(candidates):,}."
        message = " ".join([message, *(notice.message for notice in unseen)])
        raise InputError("too_few_candidates", message, "best")

    merits, chosen = index.draws(scenario, candidates), np.zeros(len(candidates))
    for one_draw in (index.direction * own for own in merits.T):
        least = np.partition(one_draw, -request.best)[-request.best]
        above, level = one_draw > least, one_draw == least  # the members of a cluster tie
        chosen += above + level * ((request.best - above.sum()) / level.sum())
    means, sds = index.means(scenario, candidates, merits), merits.std(axis=1, ddof=1).astype(float)
    shifts = means - merits.mean(axis=1, dtype=float)
    lower, upper = np.quantile(merits, TAILS, axis=1, overwrite_input=True) + shifts
    columns = {"index": means, "sd": sds, "lower": lower, "upper": upper, "probability": chosen / merits.shape[1]}
    known = [column for column in index.particulars(candidates).drop("level") if column.count()]
    table = pl.DataFrame({"level": candidates, **columns, "rank": 0}).with_columns(known)
    table = table.sort("index", descending=index.direction > 0, maintain_order=True)
    return Selection(
        table.with_columns(rank=shared_ranks(index.direction * table["index"].to_numpy())), scenario.warnings
    )


def _passing(lists: Lists, index: Index, candidates: pl.Series, among: Filters, notices: list[Notice]) -> pl.Series:
    if len(unseen := candidates.filter(index.levels.find(candidates) < 0)):
        message = (
            f"The filters left out {listed(unseen)}, whom the fit has not seen. To choose among newcomers, "
            "name the `candidates` and give no filters."
        )
        notices.append(Notice(code="unseen_candidates", message=message))
    view = View(**dict(among))
    passed = lists.chosen(index.name, lists.whole(index.name, None, view).filter(trait=index.main_trait), view)
    return candidates.filter(candidates.is_in(passed["level"].implode()))
