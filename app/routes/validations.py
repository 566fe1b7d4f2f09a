"""Validations: how well a job's model forecasts records that it has not seen, worked out by the workers."""

from __future__ import annotations

import logging
from typing import Annotated

from fastapi import APIRouter, BackgroundTasks, Body, Depends, Request, Response
from pydantic import Tag
from starlette.concurrency import run_in_threadpool

from app import broker, problems
from app.access import StationDep, StoreDep
from app.routes import examples
from app.routes.common import IdempotencyKey, JobDep, PagingDep, Wait, digest, download, ended, example, moment
from app.store import jobs, steps, validations
from app.store.core import Store
from app.store.tables import VALIDATION, DatasetRow, JobRow
from app.unconverged import heed
from rankmerit.schemas import Page
from rankmerit.validations import Validation, ValidationProgress
from sampler.fitting.rolling import RollingRequest
from sampler.fitting.validation import BY_METHOD, OnFittedRecords

router = APIRouter(prefix="/v1", tags=["validations"])
log = logging.getLogger(__name__)


class LaterRecordsRequest(RollingRequest):
    dataset_id: str
    """The later records, with the fitted ones' columns. Their pedigree may add individuals."""


ValidationRequest = Annotated[Annotated[LaterRecordsRequest, Tag("rolling")] | OnFittedRecords, BY_METHOD]


def _validation(validation_id: str, store: StoreDep, station: StationDep) -> JobRow:
    return store.find(JobRow, station, validation_id, VALIDATION)


ValidationDep = Annotated[JobRow, Depends(_validation)]


def _described(store: Store, row: JobRow) -> Validation:
    assert row.parent_id and row.validation
    left, compiling = jobs.seconds_left(row), steps.is_compiling(store, row)
    return Validation(
        **{name: getattr(row, name) for name in ("id", "dataset_id", "status", "error", "warnings")},
        job_id=row.parent_id,
        request=row.validation,
        progress=ValidationProgress(
            fraction=row.fraction, iterations=row.iterations, seconds_left=left, compiling=compiling
        ),
        result=validations.result_of(store, row),
        created_at=moment(row.created_at),
        finished_at=None if row.finished_at is None else moment(row.finished_at),
    )


@router.post(
    "/jobs/{job_id}/validations",
    status_code=202,
    responses=example(examples.VALIDATION, 202) | problems.documented(409, 429),
)
def create_validation(
    job: JobDep,
    body: Annotated[ValidationRequest, Body(examples=examples.VALIDATION_REQUESTS)],
    request: Request,
    response: Response,
    after: BackgroundTasks,
    store: StoreDep,
    idempotency_key: IdempotencyKey = None,
) -> Validation:
    """`folds` leaves out individuals in turn. `forward` compares the young ones' values with and without the records
    after a date. `rolling` forecasts each day of later records, and then learns from it. The job itself is not changed.
    Whatever is wrong with the request is a 422 now."""
    dataset_id = getattr(body, "dataset_id", job.dataset_id)
    row = JobRow(
        station=job.station,
        parent_id=job.id,
        dataset_id=store.find(DatasetRow, job.station, dataset_id).id,
        validation=body.model_dump(mode="json", exclude={"dataset_id"}),
        idempotency_key=idempotency_key or None,
        request_digest=job.id + digest(body),
    )
    for what, amount in (("chains", getattr(body, "chains", 1)), ("draws", body.draws)):
        store.settings.require(what, amount, "The validation")
    row = jobs.repeated_or_admitted(store, row) or validations.submit(store, row, validations.prepare(store, row))
    log.info("validation accepted", extra={"job_id": row.id, "parent_id": job.id, "station": row.station})
    after.add_task(broker.wake, request.app.state.celery, row.sampling["chains"])
    response.headers["Location"] = f"/v1/validations/{row.id}"
    return _described(store, row)


@router.get("/jobs/{job_id}/validations")
def list_validations(job: JobDep, store: StoreDep, paging: PagingDep) -> Page[Validation]:
    """Newest first."""
    rows, total = store.page(JobRow, paging.limit, paging.offset, parent_id=job.id)
    return Page(items=[_described(store, row) for row in rows], total=total)


@router.get("/validations/{validation_id}", responses=example(examples.VALIDATED))
async def get_validation(row: ValidationDep, request: Request, store: StoreDep, wait: Wait = 0) -> Validation:
    """Its progress, and at the end its scores: log loss for ranks and categories, and errors for measurements."""
    return await run_in_threadpool(_described, store, await ended(row, wait, request, store))


@router.get(
    "/validations/{validation_id}/forecasts",
    response_class=Response,
    responses={200: {"content": {"text/csv": {}}}} | problems.documented(409),
)
def get_forecasts(row: ValidationDep, request: Request, store: StoreDep) -> Response:
    """Each scored record with its forecast, as CSV. Of `forward`, each young individual's two values."""
    heed(request, store.find(JobRow, row.station, str(row.parent_id)))
    return download(validations.forecasts_of(store, row), "forecasts.csv", "text/csv")


@router.post("/validations/{validation_id}/cancel", responses=problems.documented(409))
def cancel_validation(validation_id: str, store: StoreDep, station: StationDep) -> Validation:
    """The chains stop within seconds. It cannot be taken up again."""
    row = jobs.cancel(store, station, validation_id, VALIDATION)
    log.info("validation cancelled", extra={"job_id": row.id})
    return _described(store, row)


@router.delete("/validations/{validation_id}", status_code=204)
def delete_validation(validation_id: str, store: StoreDep, station: StationDep) -> None:
    """Stops it if need be, and removes its result. The dataset of later records stays."""
    jobs.remove(store, station, validation_id, VALIDATION)
    log.info("validation deleted", extra={"job_id": validation_id})
