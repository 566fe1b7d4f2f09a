"""What a form must know to ask a fit a question: an entrant's columns, and the points and times of a table."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Literal

import numpy as np
from pydantic import BaseModel, Field

from sampler.data.times import show_time
from sampler.model.reported import Reported
from sampler.model.spec.mixed import ON_PEDIGREE
from sampler.model.structures.copies import CopiedLevels
from sampler.model.structures.drift import DriftLevels
from sampler.posterior.posterior import Posterior

MOST_LEVELS = 2000


class Input(BaseModel):
    column: str
    kind: Literal["random", "factor", "covariate", "time"]
    effect: str | None = Field(default=None, description="Whose levels to search, for a random effect.")
    on_pedigree: bool = False
    levels: list[str] = Field(default=[], description="Of a factor, or the environments of an effect with `by`.")
    typical: float | None = Field(
        default=None, description="A number's mean in the records, or the middle of its range."
    )
    last: str | None = Field(default=None, description="Of the times in the records: a date or a number.")


class TraitInputs(BaseModel):
    trait: str
    type: str
    inputs: list[Input]


class Axis(BaseModel):
    kind: Literal["curve", "drift"]
    column: str
    is_date: bool
    first: str
    last: str


class TableOfEffects(BaseModel):
    name: str
    members: list[str] = Field(description="The effects that it adds up. The first names the levels.")
    axes: list[Axis]


def inputs(posterior: Posterior) -> list[TraitInputs]:
    found = []
    for trait, about in enumerate(posterior.layout.traits):
        by_column: dict[str, Input] = {}
        for one in _of_effects(posterior, trait):
            first = by_column.setdefault(one.column, one)
            first.levels, first.last = first.levels or one.levels, first.last or one.last
        for one in _of_fixed_terms(posterior, trait):
            by_column[one.column] = one.model_copy(update={"last": by_column.get(one.column, one).last})
        found.append(TraitInputs(trait=about.name, type=about.type, inputs=list(by_column.values())))
    return found


def _number(column: str, typical: float) -> Input:
    return Input(
        column=column, kind="covariate", typical=float(np.format_float_positional(typical, 3, fractional=False))
    )


def _of_effects(posterior: Posterior, trait: int) -> Iterator[Input]:
    """Where several use one column, the first says most about it."""
    layout = posterior.layout
    entering = [index for index in layout.by_standing() if trait in layout.effects[index].traits]
    entering.sort(key=lambda index: (len(layout.effects[index].columns), layout.effects[index].role is None, index))
    for index in entering:
        effect, levels = layout.effects[index], posterior.levels[index]
        searchable = effect.name if len(effect.columns) == 1 else None
        for column in [*effect.main_columns, *filter(None, [effect.maternal])]:
            yield Input(column=column, kind="random", effect=searchable, on_pedigree=effect.relationship in ON_PEDIGREE)
        if effect.by:
            names = levels.environments.head(MOST_LEVELS).to_list() if isinstance(levels, CopiedLevels) else []
            yield Input(column=effect.by, kind="random", levels=names)
        if effect.drift and isinstance(levels, DriftLevels):
            yield Input(column=effect.drift.column, kind="time", last=show_time(levels.last_time, effect.has_dates))
        if effect.curve and effect.curve.range:
            yield _number(effect.curve.column, sum(effect.curve.range) / 2)
    if layout.weight_column:
        yield _number(layout.weight_column, 1.0)


def _of_fixed_terms(posterior: Posterior, trait: int) -> Iterator[Input]:
    layout = posterior.layout
    for term in (term for term in layout.fixed if term.trait == trait):
        if term.kind == "covariate":
            yield _number(term.column, term.centre)
        if term.levels:
            yield Input(column=term.within or term.column, kind="factor", levels=term.levels[:MOST_LEVELS])
    if layout.class_column:
        yield Input(
            column=layout.class_column, kind="factor", levels=[one.name for one in layout.classes if one.shares[trait]]
        )


def tables(posterior: Posterior) -> list[TableOfEffects]:
    found: dict[str, TableOfEffects] = {}
    for table in posterior.tables:
        own = found.setdefault(table.name, TableOfEffects(name=table.name, members=[], axes=[]))
        own.members = list(dict.fromkeys([*own.members, *(member.effect.name for member in table.members)]))
        own.axes = list({axis.column: axis for axis in [*own.axes, *_axes(posterior, table)]}.values())
    return list(found.values())


def _axes(posterior: Posterior, table: Reported) -> Iterator[Axis]:
    """Of a curve and a drift on one column, the curve comes last, and sets the bounds."""
    for member in table.drifting:
        if (drift := member.effect.drift) and isinstance(levels := posterior.levels[member.index], DriftLevels):
            first, last = (
                show_time(end, member.effect.has_dates) for end in (float(levels.times.min()), levels.last_time)
            )
            yield Axis(kind="drift", column=drift.column, is_date=member.effect.has_dates, first=first, last=last)
    if table.curve and table.curve.range:
        first, last = (show_time(end, False) for end in table.curve.range)
        yield Axis(kind="curve", column=table.curve.column, is_date=False, first=first, last=last)
