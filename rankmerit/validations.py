"""A validation, as both the routes and the client know it."""

from __future__ import annotations

from datetime import datetime
from typing import Any

from pydantic import BaseModel, Field

from rankmerit.schemas import Progress, Status
from sampler.base.errors import Notice
from sampler.posterior.validated import ValidationResult


class ValidationProgress(Progress):
    fraction: float = Field(description="From 0 to 1.")
    iterations: int = Field(description="The days or the batches of sweeps done, summed over the chains.")


class Validation(BaseModel):
    id: str
    job_id: str
    dataset_id: str = Field(description="That of the later records if there are any, and otherwise the job's.")
    request: dict[str, Any] = Field(description="The rest of the request, with its defaults.")
    status: Status
    progress: ValidationProgress
    error: str | None
    warnings: list[Notice] = Field(description="Those known from the start, and then all of the result's.")
    result: ValidationResult | None = Field(description="Null until it has succeeded.")
    created_at: datetime
    finished_at: datetime | None
