"""A fit's tables as a breeder reads them: with names, sexes, births and progeny, and in the trait's own terms."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache, cached_property, lru_cache

import numpy as np
import polars as pl
from pydantic import BaseModel, Field

from sampler.base.arrays import Mask
from sampler.base.errors import InputError, listed
from sampler.data.dataset import Dataset
from sampler.data.particulars import free_header, particulars
from sampler.data.pedigree import Pedigree
from sampler.data.pedigree_columns import header_role
from sampler.data.table import Table, natural_order
from sampler.decisions.contrasts import Errors, against_base
from sampler.decisions.viewing import Standard, View, filtered
from sampler.model.layout import EffectLayout
from sampler.model.reported import Reported
from sampler.model.spec.mixed import MixedModel, RandomEffect
from sampler.posterior.effects import read_at, shared_ranks
from sampler.posterior.expected import as_recorded, expected_in_words, expected_records, usual_records
from sampler.posterior.posterior import Posterior

PARTICULARS = ["name", "sex", "birth_year"]
OWN_COLUMNS = [
    "level", "trait", "mean", "sd", "lower", "upper", "reliability", "rank", "n_records", "at", "n_progeny", "expected",
    *PARTICULARS,
]  # fmt: skip
MOST_CACHED, MOST_CHOICES = 4, 200


class FurtherColumn(BaseModel):
    name: str
    values: list[str] = Field(description="Empty if there are too many to choose from.")


class Choices(BaseModel):
    """What a list can be filtered by."""

    effect: str
    has_sexes: bool
    has_progeny: bool
    birth_years: list[int]
    columns: list[FurtherColumn] = Field(description="The pedigree's further columns, for `where`.")
    expected: dict[str, str] = Field(description="For each trait, what `expected` is, as a heading.")


class Lists:
    """`estimates` gives an effect's table as it was fitted, for all traits, at a point or a time."""

    def __init__(
        self,
        model: MixedModel,
        posterior: Posterior,
        dataset: Callable[[], Dataset],
        estimates: Callable[[str, str | None], pl.DataFrame],
    ) -> None:
        self.model, self.posterior, self.dataset, self.estimates = model, posterior, dataset, estimates
        # The latest few are kept, for a reader who pages through one.
        self._described = lru_cache(MOST_CACHED)(self._describe)
        self._standardised = lru_cache(MOST_CACHED)(self._standardise)
        self._usual = cache(self._usual_records)

    @cached_property
    def particulars(self) -> pl.DataFrame:
        """Each individual's id, name, sex, birth_year and n_progeny."""
        dataset, column = self.dataset(), self._judged.columns[0]
        # In a sire model, the sex in a record is not the sire's.
        is_own = self._judged.role != "sire" and header_role(column) in ("id", None)
        return particulars(self.pedigree, dataset.details, dataset.records, column if is_own else None)

    @cached_property
    def groups(self) -> list[str]:
        return sorted({code for effect in self.model.random for code in effect.groups})

    @cached_property
    def pedigree(self) -> Pedigree | None:
        """Without the groups of unknown parents, who are nobody's sire and make nobody inbred."""
        pedigree = self.dataset().pedigree
        return pedigree.without(self.groups) if pedigree and self.groups else pedigree

    @cached_property
    def _judged(self) -> EffectLayout:
        if (index := self.posterior.layout.individual()) is None:
            raise InputError("unknown_effect", "The model has no random effect, so nobody has a value.", "effect")
        return self.posterior.layout.effects[index]

    @cached_property
    def _further(self) -> dict[str, str]:
        """What a list calls each further column of the pedigree. One that only repeats a particular is that one."""
        details, found = self.dataset().details, dict[str, str]()
        if details is None:
            return found
        known = details.select("id").join(self.particulars, "id", "left", maintain_order="left")
        for header in details.columns[1:]:
            same = [one for one in PARTICULARS if details[header].equals(known[one].cast(pl.String))]
            is_known = same and details[header].count()
            found[header] = same[0] if is_known else free_header(header, [*OWN_COLUMNS, "details", *found.values()])
        return found

    def reported(self, name: str, trait: str) -> Reported | None:
        """None for a fixed factor's table."""
        index = self.posterior.trait(trait)
        return next((one for one in self.posterior.tables if (one.name, one.trait) == (name, index)), None)

    def _naming(self, name: str) -> EffectLayout | None:
        """The effect that names a table's levels. None for a fixed factor's table."""
        return next((one.members[0].effect for one in self.posterior.tables if one.name == name), None)

    def spec_of(self, name: str) -> RandomEffect:
        if (own := self._naming(name)) is None:
            raise _not_random(name)
        return next(one for one in self.model.random if one.name == own.name)

    def main_effect(self) -> str:
        """The genetic effect, or else that of whoever is judged."""
        return self._judged.name

    def is_of_individuals(self, name: str) -> bool:
        """A herd may have the number of a cow, and must not get her name."""
        if (own := self._naming(name)) is None or len(own.columns) > 1:
            return False
        judged = [self._judged.columns, *(one.columns for one in self.posterior.layout.effects if one.role)]
        return own.columns in judged or header_role(own.columns[0]) in ("sire", "dam")

    def directions(self, standard: Standard) -> dict[str, int]:
        """For each trait, -1 if lower is better, and else 1."""
        traits = self.posterior.layout.traits
        if standard.lower_is_better is None:
            return {trait.name: trait.direction for trait in traits}
        lowest = [self.posterior.trait(name) for name in standard.lower_is_better if name]
        if ranks := [traits[index].name for index in lowest if traits[index].type == "rank"]:
            message = f"A higher value of {listed(ranks)} always means a better place. The model's `best` says which."
            raise InputError("invalid_direction", message, "lower_is_better")
        return {trait.name: -1 if index in lowest else 1 for index, trait in enumerate(traits)}

    def whole(self, name: str, at: str | None, standard: Standard) -> pl.DataFrame:
        """All levels, best first within each trait."""
        lowest = tuple(trait for trait, direction in self.directions(standard).items() if direction < 0)
        if not (lowest or standard.base or standard.base_year is not None):
            return self._described(name, at)
        return self._standardised(name, at, lowest, tuple(standard.base), standard.base_year)

    def chosen(self, name: str, table: pl.DataFrame, view: View) -> pl.DataFrame:
        """The rows of that effect's list that pass the view's filters."""
        return filtered(table, view, self._further if view.where and self.is_of_individuals(name) else {})

    def choices(self, name: str) -> Choices:
        table = self._described(name, None)
        columns = [
            FurtherColumn(name=header, values=natural_order(own).to_list() if own.n_unique() <= MOST_CHOICES else [])
            for header, column in self._further.items()
            if column not in PARTICULARS
            and column in table.columns
            and not _only_tells_sex(own := table[column], table)
        ]
        traits = [one for one in self.posterior.layout.traits if table.filter(trait=one.name)["expected"].count()]
        years = table["birth_year"].drop_nulls().unique().sort().to_list() if "birth_year" in table.columns else []
        return Choices(
            effect=name,
            has_sexes="sex" in table.columns,
            has_progeny=bool(table["n_progeny"].sum()),
            birth_years=years,
            columns=columns,
            expected={trait.name: expected_in_words(self.model, trait) for trait in traits},
        )

    def _describe(self, name: str, at: str | None) -> pl.DataFrame:
        parts = self.estimates(name, at).partition_by("trait")
        table = pl.concat(part.with_columns(expected=self._expected(name, at, part)) for part in parts)
        if not self.is_of_individuals(name):
            return table.select(pl.exclude("expected"), n_progeny=pl.lit(0, pl.Int64), expected="expected")
        known, details = self.particulars, self.dataset().details
        if details is not None:
            further = [pl.col(key).alias(column) for key, column in self._further.items() if column not in PARTICULARS]
            known = known.join(details.select("id", *further), "id", "left")
        table = table.join(known, left_on="level", right_on="id", how="left", maintain_order="left")
        first = [one for one in OWN_COLUMNS if one in table.columns and (one not in PARTICULARS or table[one].count())]
        return table.select(*first, pl.exclude(OWN_COLUMNS)).with_columns(pl.col("n_progeny").fill_null(0))

    def _expected(self, name: str, at: str | None, part: pl.DataFrame) -> pl.Series:
        table = self.reported(name, part["trait"][0])
        nothing = pl.repeat(None, part.height, dtype=pl.Float64, eager=True)
        if table is None or table.members[0].effect.by or not part["n_records"].sum():
            return nothing
        means, about = part["mean"].to_numpy(), self.posterior.layout.traits[table.trait]
        leads = means - np.average(means, weights=part["n_records"].to_numpy())
        try:
            point = read_at(table, at)[0] if at and table.curve else None
            expected = expected_records(self.posterior, table, leads, self._usual(table.trait), point)
        except InputError:
            # A point of the curve may be no level of a factor, and a later release may refuse the records.
            return nothing
        return pl.Series(as_recorded(self.model, about, expected))

    def _usual_records(self, trait: int) -> Table:
        return usual_records(self.model, self.posterior.layout.traits[trait], self.dataset().records)

    def _standardise(
        self, name: str, at: str | None, lowest: tuple[str, ...], base: tuple[str, ...], base_year: int | None
    ) -> pl.DataFrame:
        parts, standard = [], Standard(base=list(base), base_year=base_year)
        for part in self._described(name, at).partition_by("trait"):
            if (is_base := members_of_base(name, part, standard)).any():
                part = against_base(part, self.errors(name, at, part), is_base)
            if part["trait"][0] in lowest:
                part = part.sort("mean", maintain_order=True)
                part = part.with_columns(rank=shared_ranks(-part["mean"].to_numpy()))
            parts.append(part)
        return pl.concat(parts)

    def errors(self, name: str, at: str | None, part: pl.DataFrame) -> Errors:
        """Of one trait's rows."""
        if (table := self.reported(name, part["trait"][0])) is None:
            raise _not_random(name)
        return Errors(self.posterior, table, part["level"], at)


def _not_random(name: str) -> InputError:
    message = f"'{name}' is a fixed factor, and is held against its first level. This needs a random effect."
    return InputError("unknown_effect", message, "effect")


def _only_tells_sex(codes: pl.Series, table: pl.DataFrame) -> bool:
    """As M and F do. A code for geldings tells more."""
    if "sex" not in table.columns:
        return False
    pairs = table.select("sex", code=codes).drop_nulls().unique()
    return pairs.height == pairs["sex"].n_unique() == pairs["code"].n_unique() == codes.drop_nulls().n_unique() > 1


def members_of_base(name: str, table: pl.DataFrame, standard: Standard) -> Mask:
    """Nobody, if the standard names no base."""
    if (year := standard.base_year) is not None:
        years = table.get_column("birth_year", default=pl.Series([], dtype=pl.Int64))
        if year not in years:
            known = f"The years run from {years.min()!s} to {years.max()!s}" if years.count() else "No births are known"
            raise InputError("unknown_base", f"Nobody in '{name}' was born in {year}. {known}.", "base_year")
        return (years == year).fill_null(False).to_numpy()
    is_base = table["level"].is_in(standard.base)
    if len(strangers := sorted(set(standard.base) - set(table["level"].filter(is_base)))):
        raise InputError("unknown_base", f"'{name}' has no {listed(strangers)} to take as the base.", "base")
    return is_base.to_numpy()
