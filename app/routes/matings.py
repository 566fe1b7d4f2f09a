"""Mating plans, made at once from a job's results."""

from __future__ import annotations

from typing import Annotated, Any

from fastapi import APIRouter, Body

from app import problems
from app.routes.common import AS_CSV, FitDep, JsonOrCsv, as_csv
from sampler.decisions.matings.schemas import MatingPlan, MatingsRequest

router = APIRouter(prefix="/v1/jobs/{job_id}", tags=["predictions"], responses=problems.documented(409, 413))
EXAMPLE = {"sires": ["Ash", "Bay"], "dams": ["Cob", "Dun", "Elm"], "max_matings": 2, "effective_size": 5}


@router.post("/matings", response_model=MatingPlan, responses=AS_CSV)
def plan_matings(
    fit: FitDep, request: Annotated[MatingsRequest, Body(examples=[EXAMPLE])], format: JsonOrCsv = "json"
) -> Any:
    """A sire for each dam: the most gain under a bound on coancestry, and then the least inbreeding.

    Nothing is stored, and the same request gives the same plan.
    """
    plan = fit.matings(**dict(request))
    return as_csv(plan.table(), "matings") if format == "csv" else plan
