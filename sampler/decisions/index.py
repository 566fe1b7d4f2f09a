"""A selection index: a weighted sum of an individual's values in several traits."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np
import polars as pl
from pydantic import Field

from sampler.base.arrays import Floats, Ints
from sampler.base.errors import InputError, Notice, listed
from sampler.base.parsing import Spec
from sampler.data.near_names import did_you_mean
from sampler.decisions.lists import PARTICULARS, Lists
from sampler.decisions.viewing import Standard
from sampler.model.bases.maternal import MATERNAL
from sampler.model.spec.mixed import ABILITY
from sampler.posterior.effects import read_at
from sampler.posterior.posterior import Posterior, Scenario
from sampler.posterior.values import CHUNK


class IndexRequest(Spec):
    weights: Annotated[dict[str, Annotated[float, Field(ge=-1e20, le=1e20)]], Field(min_length=1)] | None = None
    """The worth of one unit of each trait; negative where less is better. `TRAIT.maternal` weighs a maternal value, and
    `TRAIT@150` the value at a point of a curve. By default the first trait's own value, whichever end is its `best`."""
    lower_is_better: list[str] | None = None
    """Without `weights`: the traits whose lowest values are the best, in place of the model's `best`."""
    effect: str | None = None
    """By default the genetic effect, or else `ability`, the sum of those on one column, or the only random one."""
    pedigree: Annotated[list[dict[str, Any]], Field(max_length=5000)] = []
    """Rows of id, sire and dam for candidates that the fit has not seen."""


class Index:
    """`direction` is -1 if lower is better. That is so only without weights, where the index is the trait's value."""

    def __init__(self, lists: Lists, request: IndexRequest, notices: list[Notice]) -> None:
        self._lists, layout = lists, lists.posterior.layout
        ability = [layout.effects[index] for index in layout.ability_effects()]
        name = request.effect or (ABILITY if ability and not ability[0].role else None)
        self.members = _effects(lists.posterior, name)
        self.effect, self.levels = layout.effects[self.members[0]], lists.posterior.levels[self.members[0]]
        self.name, first = name or self.effect.name, layout.traits[self.effect.traits[0]]
        self.weights, self.direction = request.weights or {first.name: 1.0}, 1
        if not request.weights:
            self.direction = lists.directions(Standard(lower_is_better=request.lower_is_better))[first.name]
        elif request.lower_is_better:
            message = "Give `weights` or `lower_is_better`, not both. A negative weight says that less is better."
            raise InputError("invalid_direction", message, "lower_is_better")
        if not request.weights and len(self.effect.traits) > 1:
            message = f"No `weights` were given, so only the first trait counts: '{first.name}'."
            notices.append(Notice(code="first_trait_only", message=message))
        self._by_component: dict[int, dict[int, float]] = defaultdict(lambda: defaultdict(float))
        self._means = np.zeros(len(self.levels.names))  # of the fitted levels
        traits = [self._add(key, weight) for key, weight in self.weights.items()]
        self.main_trait = next((own for own, weight in zip(traits, self.weights.values(), strict=True) if weight), "")
        if not self.main_trait:
            raise InputError("no_weight", "All the weights are zero, so the index ranks nobody.", "weights")

    def _add(self, key: str, weight: float) -> str:
        """Returns the trait's name."""
        posterior = self._lists.posterior
        tables = {
            posterior.layout.traits[table.trait].name + table.name.removeprefix(self.name): table
            for table in posterior.tables
            if table.name in (self.name, self.name + MATERNAL)
        }
        trait, _, at = (key, "", "") if key in tables else key.rpartition("@")
        if (table := tables.get(trait)) is None or (at and not table.curve):
            message = f"'{self.name}' has no values for {listed([key])}. It has {listed(tables, 60)}."
            raise InputError("unknown_trait", message, "weights")
        point, times = read_at(table, at) if at else (None, {})
        if times:
            raise InputError("invalid_at", f"In {listed([key])}: an index takes a drift at its last time.", "weights")
        for member in table.members:
            loadings = table.loadings(member, None if point is None else np.array([point]))[0]
            for component, loading in zip(member.components, loadings.tolist(), strict=True):
                self._by_component[member.index][component] += weight * loading
        rows = self._lists.estimates(table.name, at or None)
        rows = rows.filter(trait=(name := posterior.layout.traits[table.trait].name))
        self._means[self.levels.find(rows["level"])] += weight * rows["mean"].to_numpy()
        return name

    @property
    def component_weights(self) -> dict[int, float]:
        """Of the first effect."""
        return dict(self._by_component[self.members[0]])

    def require_known(self, candidates: pl.Series, announced: list[str], field: str) -> None:
        """Each must be fitted, or among those `announced` with the request."""
        is_new = self.levels.find(candidates) < 0
        if len(strangers := candidates.filter(is_new & ~candidates.is_in(announced).to_numpy())):
            everyone = self.particulars(self.levels.names.head(len(self.levels.names) - len(self.effect.groups)))
            message = f"The fit does not know {listed(strangers)}, of the {field}."
            hint = did_you_mean(strangers, everyone["level"], everyone["name"])
            message += hint or " Check the ids." + " List newcomers under `pedigree`." * self.levels.takes_parentage
            raise InputError("unknown_level", message, field)

    def particulars(self, candidates: pl.Series) -> pl.DataFrame:
        """A row of level, name, sex and birth_year for each."""
        known = self._lists.particulars.select(*PARTICULARS, level="id")
        known = known if self._lists.is_of_individuals(self.name) else known.clear()
        return candidates.alias("level").to_frame().join(known, "level", "left", maintain_order="left")

    def draws(self, scenario: Scenario, candidates: pl.Series) -> Floats:
        """Candidates × joint draws."""
        merits = np.zeros((len(candidates), len(scenario.draws)), "f4")
        for index, weights in self._by_component.items():
            own, levels = sorted(weights), scenario.posterior.levels[index]
            draw = scenario.levels_of(index, own)
            # On a pedigree the new individuals are drawn in one call, so that they share their new ancestors.
            together = (levels.find(candidates) < 0) & levels.takes_parentage
            together |= candidates.is_in(levels.genotyped_later.implode()).to_numpy()
            apart = np.array_split(np.flatnonzero(~together), len(candidates) // CHUNK + 1)
            for chunk in [np.flatnonzero(together), *apart]:
                values = draw(candidates.gather(chunk), scenario.parentage)[0]
                # Not a matrix product, whose rounding differs from row to row and would break ties.
                merits[chunk] += sum(weights[component] * values[:, place] for place, component in enumerate(own))
        return merits

    def means(self, scenario: Scenario, candidates: pl.Series, draws: Floats) -> Floats:
        """Those of the lists, which rest on all iterations, where the joint `draws` may be only a hundred."""
        if len(self.members) > 1 or self.effect.drift or self.effect.concentration:
            found = self.levels.find(candidates)
            is_fitted = (found >= 0) & (len(scenario.posterior.levels[self.members[0]].genotyped_later) == 0)
            return np.where(is_fitted, self._means[found], draws.mean(axis=1, dtype=float))
        of_groups = self._means[len(self._means) - len(self.effect.usual_groups) :]
        expected = _Expected(self._means, float(of_groups @ self.effect.usual_groups))
        return scenario.posterior.levels[self.members[0]].draw(candidates, scenario.parentage, None, expected)[:, 0, 0]


@dataclass(frozen=True)
class _Expected:
    """One draw without noise. A new level is linear in the fitted ones, so this gives its mean."""

    means: Floats
    usual_mean: float
    time_scales = np.empty(0)

    def stored(self, levels: Ints) -> Floats:
        return self.means[levels, None, None]

    def new_term(self) -> Floats:
        return np.zeros((1, 1))


def _effects(posterior: Posterior, name: str | None) -> list[int]:
    """Those that add up to the index. The first names the candidates."""
    names = [effect.name for effect in posterior.layout.effects if not effect.spline]  # splines come last
    ability = posterior.layout.ability_effects()
    if name in names:
        return [names.index(name)]
    if name == ABILITY and ability:
        return posterior.stored_ability or ability
    if name is None and (ability or len(names) == 1):
        return ability[:1] or [0]
    known = listed(names + [ABILITY] * bool(ability)) or "none"
    raise InputError("unknown_effect", f"Name the `effect` to select on. The model has {known}.", "effect")
