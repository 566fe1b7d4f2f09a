"""Which model predicts better."""

from __future__ import annotations

from typing import Annotated

from fastapi import APIRouter, Body
from pydantic import Field

from app import problems
from app.access import StationDep, StoreDep
from app.routes import examples
from app.routes.common import JobDep, Page
from app.store import results
from app.store.tables import JobRow
from sampler.posterior.comparison import Assessment, Standing, compare
from sampler.validation import Spec

router = APIRouter(prefix="/v1", tags=["comparisons"], responses=problems.documented(409))


class ComparisonRequest(Spec):
    jobs: Annotated[list[str], Field(min_length=2, max_length=20)]
    """The ids of finished jobs on the same records and traits."""


@router.get("/jobs/{job_id}/loo")
def get_loo(job: JobDep, store: StoreDep) -> Assessment:
    """The mean log-likelihood and PSIS-LOO, by event for ranks. The first request takes some seconds."""
    return results.score(store, job).assessment


@router.post("/comparisons")
def compare_jobs(
    body: Annotated[ComparisonRequest, Body(examples=[{"jobs": [examples.ID, examples.ID[::-1]]}])],
    store: StoreDep,
    station: StationDep,
) -> Page[Standing]:
    """The jobs by PSIS-LOO, best first. Each item's `name` is its job's id."""
    jobs = [store.find(JobRow, station, job_id) for job_id in body.jobs]
    standings = compare({job.id: results.score(store, job) for job in jobs})
    return Page(items=standings, total=len(standings))
