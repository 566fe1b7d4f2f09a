"""The answers that both the routes and the client know."""

from __future__ import annotations

from collections.abc import Sequence
from datetime import datetime
from typing import Generic, Literal, TypeVar

from pydantic import BaseModel, Field

from sampler.base.errors import Notice
from sampler.data.genotypes.packed import GenotypesReport
from sampler.data.options import HowRead
from sampler.data.pedigree import PedigreeReport
from sampler.data.table import ColumnReport
from sampler.decisions.changes import REASONS
from sampler.model.spec.any_model import Model
from sampler.model.spec.sampling import Sampling

Item = TypeVar("Item")
Status = Literal["queued", "running", "succeeded", "failed", "cancelled"]
NOT_CONVERGED_HEADER = "Rankmerit-Not-Converged"  # it lists the jobs that an answer rests on, and that have not


class Page(BaseModel, Generic[Item]):
    items: Sequence[Item]
    total: int


class Report(BaseModel):
    n_records: int
    columns: list[ColumnReport]
    pedigree: PedigreeReport | None
    genotypes: GenotypesReport | None = None
    reading: dict[str, HowRead] = Field(description="How each table was read.")
    warnings: list[Notice]
    extends: str | None = Field(None, description="The dataset to which these tables were added.")


class Dataset(Report):
    id: str
    name: str | None
    created_at: datetime


class Individual(BaseModel):
    id: str
    sire: str | None
    dam: str | None
    inbreeding: float
    details: dict[str, str | None] | None = Field(default=None, description="The pedigree's further columns, if any.")


class Progress(BaseModel):
    fraction: float = Field(description="From 0 to 1. It never falls, but slows if more draws prove needed.")
    iterations: int = Field(description="Of all chains, warm-up included.")
    seconds_left: float | None = Field(description="Only a guess from the kind of model, until `ess` is known.")
    ess: float | None = Field(
        default=None,
        exclude_if=lambda ess: ess is None,
        description="While a job of open length runs: the least ESS of any parameter at the last check.",
    )
    compiling: bool = Field(
        default=False,
        exclude_if=lambda compiling: not compiling,
        description="Present while a worker compiles what this model needs, which it does only once. That time "
        "counts towards neither `seconds_left` nor `max_seconds`.",
    )


class Job(BaseModel):
    id: str
    name: str | None
    dataset_id: str
    continues: str | None = Field(None, description="The job that it continues, which may since have been deleted.")
    status: Status
    stop_asked: bool = Field(False, description="Whether it was asked to stop early, since it was last extended.")
    progress: Progress
    error: str | None
    warnings: list[Notice]
    model: Model
    in_words: list[str] = Field([], description="A mixed model in sentences.")
    sampling: Sampling
    has_results: bool = Field(description="True once it has succeeded, and from then on while it is extended.")
    converged: bool | None = Field(None, description="Of those results. A job may succeed and not have converged.")
    created_at: datetime
    finished_at: datetime | None


class Level(BaseModel):
    level: str
    trait: str
    mean: float
    sd: float | None = Field(description="Null, like the interval, with the method `mode`.")
    lower: float | None = Field(description="With `upper`, the central 95% interval.")
    upper: float | None
    reliability: float | None = Field(
        description="The share of its prior variance that the records remove, at given variances. Null if fixed."
    )
    rank: int = Field(description="Equal means share a rank.")
    n_records: int
    at: str | None = Field(default=None, description="Where a curve or a drift was read, such as `dim 150`.")
    n_progeny: int = Field(default=0, description="Its offspring in the pedigree.")
    expected: float | None = Field(
        default=None,
        description="The value in the trait's own terms: the measurement or score to expect, the chance of a yes, or "
        "that of beating an average rival. For a sire effect, its progeny's.",
    )
    name: str | None = Field(default=None, description="Absent, like the next three, if no file gives it.")
    sex: Literal["male", "female"] | None = None
    birth_year: int | None = None
    details: dict[str, str | None] = Field(default={}, description="The pedigree's further columns.")


class Change(BaseModel):
    level: str
    trait: str
    name: str | None = None
    sex: Literal["male", "female"] | None = None
    birth_year: int | None = None
    mean: float
    rank: int
    reliability: float | None
    earlier_mean: float | None = Field(description="Null, like `earlier_rank` and `change`, for a newcomer.")
    earlier_rank: int | None
    earlier_reliability: float | None
    change: float | None
    new_records: int = Field(description="Its own, of all traits.")
    new_progeny_records: int
    reason: str = Field(description=f"The first that holds of: {', '.join(REASONS)}.")
    why: str = Field(description="The reason in words.")


class Changes(Page[Change]):
    since: str
    effect: str
    warnings: list[Notice]
