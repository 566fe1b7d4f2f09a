"""What is asked of a mating plan, and what it answers."""

from __future__ import annotations

from typing import Annotated, Literal

import polars as pl
from pydantic import BaseModel, Field

from sampler.base.errors import Notice
from sampler.decisions.index import IndexRequest
from sampler.posterior.export import to_csv

MOST_SIRES, MOST_DAMS = 1000, 10_000
Count = Annotated[int, Field(ge=0, le=10**9)]


class MatingsRequest(IndexRequest):
    sires: Annotated[list[str], Field(min_length=1, max_length=MOST_SIRES)]
    dams: Annotated[list[str], Field(min_length=1, max_length=MOST_DAMS)]
    """Each gets one mating. A plant may be in both lists."""
    max_matings: Count | dict[str, Count] | None = None
    """For each sire: one number for all, or one for each of those that have a limit."""
    max_inbreeding: Annotated[float, Field(ge=0, le=1)] = 0.0625
    """Of any offspring. That of first cousins has 0.0625."""
    effective_size: Annotated[float, Field(ge=0.1, le=1e9)] | None = None
    """Coancestry may rise as much as it would in an ideal population of this size. Without it, it has no bound."""


class Mating(BaseModel):
    sire: str
    dam: str
    inbreeding: float = Field(
        description="Of the offspring. From markers it is relative to the genotyped, and may be negative."
    )
    mean: float = Field(description="The offspring's expected index.")
    sd: float | None = Field(description="Of its true index, Mendelian sampling included. Null with the method `mode`.")
    sire_name: str | None
    dam_name: str | None


class Contribution(BaseModel):
    sire: str
    name: str | None
    index: float
    n_matings: int
    share: float = Field(description="Of all the matings.")


class Balance(BaseModel):
    """Of a plan: what it gains, and what that costs in diversity."""

    gain: float = Field(description="How much better the offspring's mean index is than with equal use of all sires.")
    coancestry: float = Field(description="Of the parents, by their contributions: the mean among their offspring.")
    effective_size: float | None = Field(description="That which its rise corresponds to. Null if it does not rise.")
    n_sires: int = Field(description="Those with a mating.")


class MatingPlan(BaseModel):
    matings: list[Mating] = Field(description="In the order of the dams.")
    unmated: list[str]
    reasons: dict[str, Notice] = Field(description="For each of the `unmated` dams.")
    contributions: list[Contribution] = Field(description="Of all the sires, most used first.")
    balance: Balance | None = Field(description="Null if there are no matings.")
    frontier: list[Balance] = Field(description="The best plans, from the least coancestry to the most gain.")
    candidates_coancestry: float = Field(
        description="The mean of two different candidates, from which the rise counts."
    )
    max_coancestry: float | None = Field(description="The bound that `effective_size` sets.")
    weights: dict[str, float]
    direction: Literal[-1, 1] = Field(description="-1 if a lower index is better, as it can be without `weights`.")
    warnings: list[Notice]

    def table(self) -> pl.DataFrame:
        """A row for each dam. The unmated come last, with their reason."""
        rows = [one.model_dump() for one in self.matings]
        rows += [{"dam": dam, "reason": reason.message} for dam, reason in self.reasons.items()]
        texts, numbers = ("dam", "dam_name", "sire", "sire_name"), ("inbreeding", "mean", "sd")
        schema = dict.fromkeys(texts, pl.String) | dict.fromkeys(numbers, pl.Float64) | {"reason": pl.String}
        return pl.DataFrame(rows, schema)

    def to_csv(self) -> bytes:
        """That table, in which no name can be taken for a formula."""
        return to_csv(self.table())
