"""Selection on an index: each candidate's weighted sum of breeding values, and its chance of being among the best."""

from __future__ import annotations

from collections import defaultdict
from typing import Annotated, Any, NamedTuple

import numpy as np
import polars as pl
from pydantic import Field

from sampler.base.arrays import Floats
from sampler.base.errors import InputError, Notice, listed
from sampler.base.parsing import Spec
from sampler.data.genotypes.packed import Genotypes
from sampler.model.bases.maternal import MATERNAL
from sampler.model.spec.mixed import ABILITY
from sampler.posterior.candidates import with_candidates
from sampler.posterior.effects import read_at, shared_ranks
from sampler.posterior.posterior import Posterior, Scenario
from sampler.posterior.values import CHUNK, TAILS


class SelectionRequest(Spec):
    weights: Annotated[dict[str, Annotated[float, Field(ge=-1e20, le=1e20)]], Field(min_length=1)]
    """The worth of one unit of each trait; negative where less is better. `TRAIT.maternal` weighs a maternal value, and
    `TRAIT@150` the value at a point of a curve."""
    best: Annotated[int, Field(ge=1)] = 1
    """How many will be chosen."""
    candidates: Annotated[list[str], Field(min_length=1)] | None = None
    """By default, all levels of the effect, or the samples of the genotypes that are sent."""
    effect: str | None = None
    """By default the genetic effect, or else `ability`, the sum of those on one column, or the only random one."""
    pedigree: Annotated[list[dict[str, Any]], Field(max_length=5000)] = []
    """Rows of id, sire and dam for candidates that the fit has not seen."""


class Selection(NamedTuple):
    candidates: pl.DataFrame  # level, index, sd, lower, upper, probability and rank, best first
    warnings: list[Notice]


def select(posterior: Posterior, request: SelectionRequest, genotypes: Genotypes | None = None) -> Selection:
    if posterior.joint.n_draws == 1:
        raise InputError("no_mode", "The chance of being among the best needs a full run. A mode has no uncertainty.")
    ability = [posterior.layout.effects[index] for index in posterior.layout.ability_effects()]
    name = request.effect or (ABILITY if ability and not ability[0].role else None)
    index, *others = _effects(posterior, name)
    effect, levels = posterior.layout.effects[index], posterior.levels[index]
    weights = _by_component(posterior, name or effect.name, request.weights)
    if not any(request.weights.values()):
        raise InputError("no_weight", "All the weights are zero, so the index ranks nobody.", "weights")

    scenario = Scenario(posterior, np.arange(posterior.joint.n_draws), request.pedigree)
    candidates = levels.names.head(len(levels.names) - len(effect.groups))
    announced = [] if scenario.parentage is None else scenario.parentage["id"].to_list()
    if genotypes:
        scenario.posterior = with_candidates(posterior, genotypes, scenario.parentage, scenario.warnings)
        candidates, announced = genotypes.ids, announced + genotypes.ids.to_list()
    if request.candidates:
        candidates = pl.Series(request.candidates).unique(maintain_order=True)
    new = levels.find(candidates) < 0
    if len(strangers := candidates.filter(new & ~candidates.is_in(announced).to_numpy())):
        message = f"The effect '{effect.name}' has no level {listed(strangers)}. List new individuals under `pedigree`."
        raise InputError("unknown_level", message, "candidates")
    if request.best > len(candidates):
        raise InputError("too_few_candidates", f"`best` exceeds the {len(candidates):,} candidates.", "best")

    merits = np.zeros((len(candidates), len(scenario.draws)), "f4")
    for member in (index, *others):
        _add_merits(merits, scenario, member, candidates, weights[member])
    chosen = np.zeros(len(candidates))
    for one_draw in merits.T:
        least = np.partition(one_draw, -request.best)[-request.best]
        above, level = one_draw > least, one_draw == least  # the members of a cluster tie
        chosen += above + level * ((request.best - above.sum()) / level.sum())
    means, sds = merits.mean(axis=1, dtype=float), merits.std(axis=1, ddof=1).astype(float)
    lower, upper = np.quantile(merits, TAILS, axis=1, overwrite_input=True)
    columns = {"index": means, "sd": sds, "lower": lower, "upper": upper, "probability": chosen / merits.shape[1]}
    table = pl.DataFrame({"level": candidates, **columns}).sort("index", descending=True, maintain_order=True)
    return Selection(table.with_columns(rank=shared_ranks(table["index"].to_numpy())), scenario.warnings)


def _by_component(posterior: Posterior, name: str, weights: dict[str, float]) -> dict[int, dict[int, float]]:
    """For each effect, the weight of each component."""
    tables = {
        posterior.layout.traits[table.trait].name + table.name.removeprefix(name): table
        for table in posterior.tables
        if table.name in (name, name + MATERNAL)
    }
    found: dict[int, dict[int, float]] = defaultdict(lambda: defaultdict(float))
    for key, weight in weights.items():
        trait, _, at = (key, "", "") if key in tables else key.rpartition("@")
        if trait not in tables or (at and not tables[trait].curve):
            message = f"'{name}' has no values for {listed([key])}. It has {listed(tables, 60)}."
            raise InputError("unknown_trait", message, "weights")
        point, times = read_at(tables[trait], at) if at else (None, {})
        if times:
            raise InputError("invalid_at", f"In {listed([key])}: an index takes a drift at its last time.", "weights")
        for member in tables[trait].members:
            loadings = tables[trait].loadings(member, None if point is None else np.array([point]))[0]
            for component, loading in zip(member.components, loadings.tolist(), strict=True):
                found[member.index][component] += weight * loading
    return found


def _add_merits(
    merits: Floats, scenario: Scenario, index: int, candidates: pl.Series, weights: dict[int, float]
) -> None:
    if not (own := sorted(weights)):
        return
    draw, levels = scenario.levels_of(index, own), scenario.posterior.levels[index]
    # On a pedigree the new individuals are drawn in one call, so that they share their new ancestors.
    together = (levels.find(candidates) < 0) & levels.takes_parentage
    together |= candidates.is_in(levels.genotyped_later.implode()).to_numpy()
    for chunk in [np.flatnonzero(together), *np.array_split(np.flatnonzero(~together), len(candidates) // CHUNK + 1)]:
        values = draw(candidates.gather(chunk), scenario.parentage)[0]
        # Not a matrix product, whose rounding differs from row to row and would break ties.
        merits[chunk] += sum(weights[component] * values[:, position] for position, component in enumerate(own))


def _effects(posterior: Posterior, name: str | None) -> list[int]:
    """Those that add up to the index. The first names the candidates."""
    names = [effect.name for effect in posterior.layout.effects if not effect.spline]  # splines come last
    ability = posterior.layout.ability_effects()
    if name in names:
        return [names.index(name)]
    if name == ABILITY and ability:
        return ability
    if name is None and (ability or len(names) == 1):
        return ability[:1] or [0]
    known = listed(names + [ABILITY] * bool(ability)) or "none"
    raise InputError("unknown_effect", f"Name the `effect` to select on. The model has {known}.", "effect")
