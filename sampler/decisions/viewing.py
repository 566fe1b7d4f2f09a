"""How a breeder wants a list shown: who is in it, against which base, and which end is the good one."""

from __future__ import annotations

import operator
from typing import Annotated, Literal, Self

import polars as pl
from pydantic import Field, model_validator

from sampler.base.errors import InputError, listed
from sampler.base.parsing import Spec
from sampler.data.table import folded

Year = Annotated[int, Field(ge=0, le=9999)]
Count = Annotated[int, Field(ge=0, le=10**12)]


class Standard(Spec):
    """What the values are held against."""

    base: list[str] = []
    """Ids, such as a check variety. Values are then differences from their mean."""
    base_year: Year | None = None
    """Values are then differences from the mean of those born in this year."""
    lower_is_better: list[str] | None = None
    """The traits whose lowest values rank first, or `` for none. By default, those whose `best` is `lowest`."""

    @model_validator(mode="after")
    def _one_base(self) -> Self:
        if self.base and self.base_year is not None:
            raise ValueError("give `base` or `base_year`, not both")
        return self


class Filters(Spec):
    """Whom to list."""

    search: Annotated[str, Field(max_length=10_000)] = ""
    """Part of an id or a name, in any letter case."""
    sex: Literal["male", "female"] | None = None
    born_from: Year | None = None
    born_to: Year | None = None
    min_progeny: Count | None = None
    min_records: Count | None = None
    min_reliability: Annotated[float, Field(ge=0, le=1)] | None = None
    where: list[str] = []
    """Each is COLUMN=VALUE, on a further column of the pedigree. Of several on one column, any may hold."""


class View(Filters, Standard):
    """Ranks stay those among all."""


_BOUNDS = {
    "sex": ("sex", operator.eq, "anyone's sex"),
    "born_from": ("birth_year", operator.ge, "anyone's year of birth"),
    "born_to": ("birth_year", operator.le, "anyone's year of birth"),
    "min_progeny": ("n_progeny", operator.ge, ""),
    "min_records": ("n_records", operator.ge, ""),
    "min_reliability": ("reliability", operator.ge, "reliabilities"),
}


def filtered(table: pl.DataFrame, view: View, further: dict[str, str]) -> pl.DataFrame:
    """`further` gives the table's column for each of the pedigree's."""
    conditions = []
    for option, (column, compare, what) in _BOUNDS.items():
        if bound := getattr(view, option):
            if table.height and (column not in table.columns or not table[column].count()):
                raise InputError(
                    "unknown_filter", f"This list does not have {what}, so it cannot filter by it.", option
                )
            conditions.append(compare(pl.col(column), bound))
    if view.search:
        pattern = f"(?i){pl.escape_regex(view.search[:200])}"
        conditions.append(pl.any_horizontal(pl.col({"level", "name"} & set(table.columns)).str.contains(pattern)))
    wanted: dict[str, list[str]] = {}
    for condition in view.where:
        column, value = _split(condition, further)
        wanted.setdefault(column, []).append(value)
    conditions += [pl.col(column).fill_null("").is_in(values) for column, values in wanted.items()]
    return table.filter(conditions) if conditions and table.height else table


def _split(condition: str, further: dict[str, str]) -> tuple[str, str]:
    """A header may itself hold an equals sign, and so may a value."""
    alike = {folded(header): column for header, column in further.items()}
    for position in (position for position, letter in enumerate(condition) if letter == "="):
        if column := further.get(condition[:position]) or alike.get(folded(condition[:position])):
            return column, condition[position + 1 :]
    known = f"Its further columns are {listed(further, 30)}" if further else "It has no further columns for this list"
    message = f"{listed([condition])} is not COLUMN=VALUE for a column of the pedigree. {known}."
    raise InputError("unknown_filter", message, "where")
