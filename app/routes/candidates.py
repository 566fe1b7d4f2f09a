"""What a genomic fit says of new genotypes and of its markers, with no new fit."""

from __future__ import annotations

from functools import lru_cache
from typing import Annotated, Any, Literal

import polars as pl
from fastapi import APIRouter, Depends, Query
from pydantic import Field

from app import problems
from app.routes import examples
from app.routes.bodies import Sent, WithGenotypes, documented, sent
from app.routes.common import AS_CSV, FitDep, JsonOrCsv, PagingDep, as_csv
from rankmerit.candidates import Evaluation, MarkerEffect
from rankmerit.schemas import Page
from sampler.fitting.finished import Fit, posterior_of

router = APIRouter(prefix="/v1/jobs/{job_id}", tags=["candidates"], responses=problems.documented(409))
EFFECT, AT = "One on markers. By default the genetic one.", "A point of a curve. By default the mean over its range."

_marker_effects = lru_cache(maxsize=4)(Fit.marker_effects)  # a pass over all genotypes is too slow for each page


class CandidatesRequest(WithGenotypes):
    pedigree: list[dict[str, Any]] = []
    """Rows of id, sire and dam for the candidates, which `single_step` uses."""
    effect: str | None = Field(None, description=EFFECT)
    at: str | None = Field(None, max_length=100, description=AT)


@router.post(
    "/candidates",
    response_model=Evaluation,
    responses=AS_CSV | problems.documented(413),
    openapi_extra=documented(CandidatesRequest, examples.CANDIDATES_REQUEST),
)
def evaluate_candidates(
    fit: FitDep,
    request: Annotated[Sent[CandidatesRequest], Depends(sent(CandidatesRequest))],
    format: JsonOrCsv = "json",
) -> Any:
    """Breeding values and reliabilities of newly genotyped individuals: all of them, best first. Nothing is stored."""
    table, warnings = fit.candidates(**request.arguments)
    if format == "csv":
        return as_csv(table, "candidates")
    return {"items": table.to_dicts(), "total": table.height, "warnings": request.warnings + warnings}


@router.get("/markers", response_model=Page[MarkerEffect], responses=AS_CSV)
def get_marker_effects(
    fit: FitDep,
    paging: PagingDep,
    effect: Annotated[str | None, Query(description=EFFECT)] = None,
    trait: str | None = None,
    at: Annotated[str | None, Query(max_length=100, description=AT)] = None,
    search: Annotated[str, Query(description="Part of a marker's name, in any letter case.")] = "",
    sort: Annotated[Literal["file", "size"], Query(description="As in the file, or largest effect first.")] = "file",
    format: JsonOrCsv = "json",
) -> Any:
    """For each marker that was used and each trait, the effect of one more copy of the counted allele."""
    table = _marker_effects(fit, effect, at or None)
    if trait is not None:
        posterior_of(fit).trait(trait)
        table = table.filter(trait=trait)
    if search:
        table = table.filter(pl.col("marker").str.contains(f"(?i){pl.escape_regex(search[:200])}"))
    if sort == "size":
        table = table.sort(-pl.col("effect").abs(), maintain_order=True)
    return as_csv(table, "markers") if format == "csv" else paging.of(table)
