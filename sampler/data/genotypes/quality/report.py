"""The quality report of a dataset's genotypes, as it is asked for and answered."""

from __future__ import annotations

from typing import Annotated, Literal

from pydantic import BaseModel, Field

from sampler.base.errors import Notice
from sampler.base.parsing import Spec

ListName = Literal[
    "samples", "dropped_samples", "dropped_markers", "above_ploidy", "duplicates", "parent_conflicts", "unmatched",
    "ungenotyped",
]  # fmt: skip


class QualitySettings(Spec):
    """What is left out is as in the suggested model."""

    column: str | None = None
    """The column of the records that holds the genotyped ids."""
    ploidy: Annotated[int, Field(ge=1, le=12)] | None = None
    min_frequency: Annotated[float, Field(ge=0, lt=0.5)] | None = None
    min_marker_call_rate: Annotated[float, Field(ge=0, le=1)] | None = None
    min_sample_call_rate: Annotated[float, Field(ge=0, le=1)] | None = None


class Components(BaseModel):
    shares: list[float] = Field(description="Each principal component's part of the variance of the doses.")
    ids: list[str] = Field(description="Those to plot: of over 2,000 samples, an even choice and the farthest.")
    scores: list[list[float]] = Field(description="Components × those samples.")


class QualityReport(BaseModel):
    settings: QualitySettings = Field(description="As they were used.")
    reasons: list[Notice] = Field(description="Why a setting that was left out is not a model's default.")
    n_samples: int
    n_markers: int
    counts: dict[ListName, int] = Field(description="The rows of each list.")
    n_parents_checked: int = 0
    conflict_bound: float | None = Field(None, description="The share of markers above which a parent is in conflict.")
    components: Components | None = Field(None, description="Null if doses above the ploidy stopped the checks.")
    warnings: list[Notice]
