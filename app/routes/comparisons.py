"""Which model predicts better."""

from __future__ import annotations

from typing import Annotated

from fastapi import APIRouter, Body, Request
from pydantic import Field

from app import problems
from app.access import StationDep, StoreDep
from app.routes import examples
from app.routes.common import FitDep, JobDep
from app.store import datasets, results
from app.store.tables import DatasetRow, JobRow
from app.unconverged import heed
from rankmerit.schemas import Page
from sampler.base.parsing import Spec
from sampler.posterior.backtest import Backtest
from sampler.posterior.comparison import Assessment, Standing, compare

router = APIRouter(prefix="/v1", tags=["comparisons"], responses=problems.documented(409))


class ComparisonRequest(Spec):
    jobs: Annotated[list[str], Field(min_length=2, max_length=20)]
    """The ids of finished jobs on the same records and traits."""


class BacktestRequest(Spec):
    dataset_id: str
    trait: str | None = None


@router.get("/jobs/{job_id}/loo")
def get_loo(job: JobDep, store: StoreDep) -> Assessment:
    """The mean log-likelihood and PSIS-LOO, by event for ranks. The first request takes some seconds."""
    return results.score(store, job).assessment


@router.post("/comparisons")
def compare_jobs(
    body: Annotated[ComparisonRequest, Body(examples=[{"jobs": [examples.ID, examples.ID[::-1]]}])],
    request: Request,
    store: StoreDep,
    station: StationDep,
) -> Page[Standing]:
    """The jobs by PSIS-LOO, best first. Each item's `name` is its job's id."""
    jobs = [heed(request, store.find(JobRow, station, job_id)) for job_id in body.jobs]
    standings = compare({job.id: results.score(store, job) for job in jobs})
    return Page(items=standings, total=len(standings))


@router.post("/jobs/{job_id}/backtest")
def backtest(fit: FitDep, body: BacktestRequest, store: StoreDep, station: StationDep) -> Backtest:
    """Score the job's predictions on a dataset of later records, whose pedigree may add individuals."""
    later = datasets.load_cached(store, store.find(DatasetRow, station, body.dataset_id).id)
    return fit.backtest(later, trait=body.trait)
