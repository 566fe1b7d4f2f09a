"""What a finished job has found. Until it has succeeded once, these answer 409."""

from __future__ import annotations

from typing import Annotated, Any, Literal

from fastapi import APIRouter, Query, Response
from pydantic import BaseModel, Field

from app import problems
from app.routes import examples
from app.routes.common import FitDep, Page, PagingDep, download, example
from app.store.core import RefusedError
from sampler.errors import listed
from sampler.posterior.export import to_csv, to_xlsx
from sampler.posterior.summary import Summary

router = APIRouter(prefix="/v1/jobs/{job_id}", tags=["results"], responses=problems.documented(409))
CSV, NETCDF = "text/csv", "application/x-netcdf"
XLSX = "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet"


class Level(BaseModel):
    level: str
    trait: str
    mean: float
    sd: float
    lower: float = Field(description="With `upper`, the central 95% interval.")
    upper: float
    reliability: float | None = Field(description="1 less the posterior over the prior variance. Null if fixed.")
    rank: int
    n_records: int


class Outlier(BaseModel):
    trait: str
    row: int = Field(description="In the file of records.")
    value: str | None
    weight: float = Field(description="Its posterior mean. An ordinary record's is about 1.")


@router.get("/summary", responses=example(examples.SUMMARY))
def get_summary(fit: FitDep) -> Summary:
    """Heritabilities, variances, coefficients and thresholds, with 95% intervals and convergence diagnostics."""
    return fit.summary


@router.get("/effects")
def list_effects(fit: FitDep) -> Page[str]:
    """The names that have a table of levels."""
    return Page(items=fit.effect_names, total=len(fit.effect_names))


@router.get(
    "/effects/{name:path}",
    response_model=Page[Level],
    responses={200: {"content": {"application/json": {"example": examples.EFFECTS}, CSV: {}, XLSX: {}}}},
)
def get_effects(
    name: str,
    fit: FitDep,
    paging: PagingDep,
    trait: str | None = None,
    level: str | None = None,
    format: Annotated[Literal["json", "csv", "xlsx"], Query(description="A file holds all rows, unpaged.")] = "json",
) -> Any:
    """Breeding values, or another effect's levels, best first. `ability` sums the effects on the genetic column."""
    if name not in fit.effect_names:
        message = f"There is no effect {listed([name])}. This job has {listed(fit.effect_names, 30) or 'none'}."
        raise RefusedError(404, "unknown_effect", message)
    table = fit.effects(name, trait, level)
    if format == "xlsx":
        return download(to_xlsx({"effects": table}), "effects.xlsx", XLSX)
    return paging.of(table) if format == "json" else download(to_csv(table), "effects.csv", CSV)


@router.get("/outliers", response_model=Page[Outlier])
def get_outliers(fit: FitDep, paging: PagingDep) -> Any:
    """The records that Student-t residuals weigh down most, up to 1,000 for each trait."""
    return paging.of(fit.outliers())


@router.get("/draws", response_class=Response, responses={200: {"content": {NETCDF: {}, CSV: {}}}})
def get_draws(fit: FitDep, format: Literal["netcdf", "csv"] = "netcdf") -> Response:
    """The draws of the summary's parameters: netCDF for ArviZ, or CSV for R's posterior and coda."""
    if format == "csv":
        return download(to_csv(fit.draws_table()), "draws.csv", CSV)
    return download(fit.to_netcdf(), "draws.nc", NETCDF)
