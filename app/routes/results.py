"""What a finished job has found. Until it has succeeded once, these answer 409."""

from __future__ import annotations

from typing import Annotated, Any, Literal

from fastapi import APIRouter, Query, Response
from pydantic import BaseModel, Field

from app import problems
from app.routes import examples
from app.routes.common import FitDep, PagingDep, download, example
from rankmerit.schemas import Page
from sampler.posterior.clusters import Clusters
from sampler.posterior.export import to_csv
from sampler.posterior.profiles import Profile
from sampler.posterior.summary import Summary
from sampler.posterior.trajectories import Trajectory
from sampler.ranked_set.curves import Curves

router = APIRouter(prefix="/v1/jobs/{job_id}", tags=["results"], responses=problems.documented(409))
CSV, NETCDF = "text/csv", "application/x-netcdf"


class Outlier(BaseModel):
    trait: str
    row: int = Field(description="In the file of records.")
    value: str | None
    weight: float = Field(description="Its posterior mean. An ordinary record's is about 1.")


class Member(BaseModel):
    level: str
    cluster: int
    apart: float = Field(description="The probability that it lies over two of the levels' SDs from their median.")


class Pair(BaseModel):
    probability: float


@router.get("/summary", responses=example(examples.SUMMARY))
def get_summary(fit: FitDep) -> Summary:
    """Heritabilities, variances, coefficients and thresholds, with 95% intervals, and the verdict in two parts.

    `converged` says whether the run is long enough, and `adequate` whether the model fits. To apply a remedy, send
    the `model` of `adequacy`, or that of one of its findings, as a new job.
    """
    return fit.summary


@router.get("/trajectory")
def get_trajectory(
    effect: str,
    level: str,
    fit: FitDep,
    trait: str | None = None,
    along: Annotated[str | None, Query(description="The column, where `ability` changes along two.")] = None,
) -> Trajectory:
    """One level's curve, or its form over time, with a 95% band and its records."""
    return fit.trajectory(effect, level, trait, along)


@router.get("/profiles")
def get_profiles(fit: FitDep) -> Page[Profile]:
    """Heritabilities and variances along each curve, and the shapes of polynomial, smooth and nested covariates."""
    return Page(items=(found := fit.profiles()), total=len(found))


@router.get("/outliers", response_model=Page[Outlier])
def get_outliers(fit: FitDep, paging: PagingDep) -> Any:
    """The records that Student-t residuals weigh down most, up to 1,000 for each trait."""
    return paging.of(fit.outliers())


@router.get("/clusters/{name}")
def get_clusters(name: str, fit: FitDep) -> Clusters:
    """What a Dirichlet process effect has found: how many clusters, and the levels' distribution."""
    return fit.clusters(name)


@router.get("/clusters/{name}/levels", response_model=Page[Member])
def get_partition(name: str, fit: FitDep, paging: PagingDep) -> Any:
    """Each level's cluster in a representative partition. Those most likely to stand apart come first."""
    return paging.of(fit.partition(name))


@router.get("/clusters/{name}/pair")
def get_pair(name: str, one: str, other: str, fit: FitDep) -> Pair:
    """The probability that two levels share a cluster."""
    return Pair(probability=fit.share_cluster(name, one, other))


@router.get("/curves")
def get_curves(fit: FitDep) -> Curves:
    """Of a ranked-set model: densities, CDFs and the regression curve with 95% bands, and the classical estimates."""
    return fit.curves()


@router.get("/draws", response_class=Response, responses={200: {"content": {NETCDF: {}, CSV: {}}}})
def get_draws(fit: FitDep, format: Literal["netcdf", "csv"] = "netcdf") -> Response:
    """The draws of the summary's parameters: netCDF for ArviZ, or CSV for R's posterior and coda."""
    if format == "csv":
        return download(to_csv(fit.draws_table()), "draws.csv", CSV)
    return download(fit.to_netcdf(), "draws.nc", NETCDF)
