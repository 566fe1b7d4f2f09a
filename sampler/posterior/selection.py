"""Selection on an index: each candidate's weighted sum of breeding values, and its chance of being among the best."""

from __future__ import annotations

from typing import Annotated, Any, NamedTuple

import numpy as np
import polars as pl
from pydantic import Field

from sampler.errors import InputError, Notice, listed
from sampler.posterior.effects import CHUNK, TAILS
from sampler.posterior.posterior import Posterior, Scenario
from sampler.validation import Spec


class SelectionRequest(Spec):
    weights: Annotated[dict[str, Annotated[float, Field(ge=-1e20, le=1e20)]], Field(min_length=1)]
    """The worth of one unit of each trait; negative where less is better. `TRAIT.maternal` weighs a maternal value."""
    best: Annotated[int, Field(ge=1)] = 1
    """How many will be chosen."""
    candidates: Annotated[list[str], Field(min_length=1)] | None = None
    """By default, all levels of the effect."""
    effect: str | None = None
    """By default the genetic effect, or the only random one."""
    pedigree: Annotated[list[dict[str, Any]], Field(max_length=5000)] = []
    """Rows of id, sire and dam for candidates that the fit has not seen."""


class Selection(NamedTuple):
    candidates: pl.DataFrame  # level, index, sd, lower, upper, probability and rank, best first
    warnings: list[Notice]


def select(posterior: Posterior, request: SelectionRequest) -> Selection:
    if posterior.joint.n_draws == 1:
        raise InputError("no_mode", "The chance of being among the best needs a full run. A mode has no uncertainty.")
    index = _effect(posterior, request.effect)
    effect, levels = posterior.layout.effects[index], posterior.levels[index]
    names = [posterior.layout.traits[trait].name for trait in effect.traits]
    names += [f"{name}.maternal" for name in names] if effect.maternal else []
    if unknown := [name for name in request.weights if name not in names]:
        message = f"The effect '{effect.name}' has no values for {listed(unknown)}. It has {listed(names, 60)}."
        raise InputError("unknown_trait", message, "weights")
    if not any(request.weights.values()):
        raise InputError("no_weight", "All the weights are zero, so the index ranks nobody.", "weights")

    scenario = Scenario(posterior, np.arange(posterior.joint.n_draws), request.pedigree)
    candidates = levels.names.head(len(levels.names) - len(effect.groups))
    if request.candidates:
        candidates = pl.Series(request.candidates).unique(maintain_order=True)
    new = levels.find(candidates) < 0
    announced = [] if scenario.parentage is None else scenario.parentage["id"].to_list()
    if len(strangers := candidates.filter(new & ~candidates.is_in(announced).to_numpy())):
        message = f"The effect '{effect.name}' has no level {listed(strangers)}. List new individuals under `pedigree`."
        raise InputError("unknown_level", message, "candidates")
    if request.best > len(candidates):
        raise InputError("too_few_candidates", f"`best` exceeds the {len(candidates):,} candidates.", "best")

    draw = scenario.levels_of(index, [names.index(name) for name in request.weights])
    weights, merits = np.array(list(request.weights.values())), np.empty((len(candidates), len(scenario.draws)), "f4")
    # The new individuals are drawn in one call, so that they share their new ancestors.
    for chunk in [np.flatnonzero(new), *np.array_split(np.flatnonzero(~new), len(candidates) // CHUNK + 1)]:
        merits[chunk] = weights @ draw(candidates.gather(chunk), scenario.parentage)[0]
    chosen = np.zeros(len(candidates))
    for one_draw in merits.T:
        chosen[np.argpartition(-one_draw, request.best - 1)[: request.best]] += 1.0
    means, sds = merits.mean(axis=1, dtype=float), merits.std(axis=1, ddof=1).astype(float)
    lower, upper = np.quantile(merits, TAILS, axis=1, overwrite_input=True)
    columns = {"index": means, "sd": sds, "lower": lower, "upper": upper, "probability": chosen / merits.shape[1]}
    table = pl.DataFrame({"level": candidates, **columns}).sort("index", descending=True, maintain_order=True)
    return Selection(table.with_columns(rank=np.arange(1, len(candidates) + 1)), scenario.warnings)


def _effect(posterior: Posterior, name: str | None) -> int:
    names = [effect.name for effect in posterior.layout.effects]
    if name in names:
        return names.index(name)
    if name is None and (genetic := posterior.layout.ability_effects() or [0] * (len(names) == 1)):
        return genetic[0]
    raise InputError(
        "unknown_effect", f"Name the `effect` to select on. The model has {listed(names) or 'none'}.", "effect"
    )
