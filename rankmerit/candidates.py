"""Candidates for selection and marker effects, as both the routes and the client know them."""

from __future__ import annotations

from pydantic import BaseModel, Field

from rankmerit.schemas import Page
from sampler.base.errors import Notice


class Candidate(BaseModel):
    level: str
    index: float = Field(description="The posterior mean of the weighted sum of its breeding values.")
    sd: float
    lower: float
    upper: float
    probability: float = Field(description="Of being among the `best` of the candidates.")
    rank: int
    name: str | None = Field(default=None, description="Like `sex` and `birth_year`, only if the data have it.")
    sex: str | None = None
    birth_year: int | None = None


class Selection(Page[Candidate]):
    warnings: list[Notice]


class CandidateValue(BaseModel):
    level: str
    trait: str
    mean: float = Field(description="On the scale of the fit's own breeding values.")
    sd: float | None = Field(description="Null, like the interval and the reliability, with the method `mode`.")
    lower: float | None = Field(description="With `upper`, the central 95% interval.")
    upper: float | None
    reliability: float | None
    rank: int = Field(description="Among these candidates.")
    call_rate: float = Field(description="The share of the fitted markers at which it has a call.")


class Evaluation(Page[CandidateValue]):
    warnings: list[Notice]


class MarkerEffect(BaseModel):
    marker: str
    trait: str
    counted: str | None = Field(description="The allele that a dose counts. Null if the file names none.")
    other: str | None
    frequency: float = Field(description="Of the counted allele, among the fit's genotyped.")
    effect: float = Field(description="The posterior mean effect of one more copy.")
