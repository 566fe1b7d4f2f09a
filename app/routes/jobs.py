"""Jobs: a model fitted to a dataset by the workers."""

from __future__ import annotations

import logging
from typing import Annotated, Literal

from fastapi import APIRouter, BackgroundTasks, Body, Request, Response
from starlette.concurrency import run_in_threadpool

from app import broker, problems
from app.access import StationDep, StoreDep
from app.routes import examples
from app.routes.common import IdempotencyKey, Label, PagingDep, Renaming, Wait, digest, ended, example, moment
from app.store import datasets, jobs, results, steps
from app.store.core import Store
from app.store.tables import ACTIVE, DatasetRow, JobRow
from rankmerit.schemas import Job, Page, Progress, Status
from sampler.base.errors import InputError
from sampler.base.parsing import Spec
from sampler.fitting.analysis import Analysis
from sampler.fitting.prepare import admit
from sampler.fitting.preview import Preview, preview, require_memory
from sampler.fitting.starts import continued_sampling, starts_from
from sampler.model.in_words import model_in_words
from sampler.model.spec.any_model import Model, parse_model
from sampler.model.spec.mixed import MixedModel
from sampler.model.spec.sampling import Extension, Sampling
from sampler.posterior.earlier import outdated

router = APIRouter(prefix="/v1/jobs", tags=["jobs"])
log = logging.getLogger(__name__)


class JobRequest(Spec):
    dataset_id: str
    model: Model | None = None
    """Required, unless the job `continues` another."""
    sampling: Sampling | None = None
    name: Label | None = None
    method: Literal["gibbs", "mode"] | None = None
    """Short for `sampling.method`."""
    variances_from: str | None = None
    """A finished job, whose posterior means become this model's known variances."""
    continues: str | None = None
    """A finished job. `model` and `sampling` default to its own, and the chains start from its state."""

    def _wanted(self, store: Store, station: str) -> tuple[Model, Sampling]:
        if self.continues is not None:
            earlier = store.find(JobRow, station, self.continues)
            results.of_job(store, earlier)  # or there is no state to start from
            model = parse_model(earlier.model)
            has_new_model = self.model not in (None, model) or bool(self.variances_from)
            return self.model or model, continued_sampling(Sampling(**earlier.sampling), self.sampling, has_new_model)
        if self.model is None:
            raise InputError("missing", "'model' is required, unless the job `continues` another.", "model")
        return self.model, self.sampling or Sampling()

    def starts(self, store: Store, station: str, analysis: Analysis) -> bytes | None:
        if self.continues is None:
            return None
        return starts_from(results.of_job(store, store.find(JobRow, station, self.continues)), analysis)

    def checked(self, store: Store, station: str) -> Analysis:
        model, sampling = self._wanted(store, station)
        dataset = datasets.load_cached(store, store.find(DatasetRow, station, self.dataset_id).id)
        sampling = sampling.model_copy(update={"method": self.method or sampling.method})
        if self.variances_from:
            model = results.of_job(store, store.find(JobRow, station, self.variances_from)).known_variances(model)
        for what, amount in (
            ("traits", len(getattr(model, "traits", ()))),
            ("chains", sampling.chains),
            ("draws", sampling.draws),
        ):
            store.settings.require(what, amount or 0, "The job")
        analysis = admit(model, sampling, dataset)
        if store.settings.max_job_memory:
            require_memory(analysis, store.settings.max_job_memory)
        return analysis


def _described(store: Store, row: JobRow) -> Job:
    model, sampling, warnings = parse_model(row.model), Sampling(**row.sampling), list(row.warnings)
    if row.result and row.result_version is None and isinstance(model, MixedModel):
        warnings += outdated(model, sampling)
    return Job(
        **{name: getattr(row, name) for name in ("id", "name", "dataset_id", "continues")},
        **{name: getattr(row, name) for name in ("status", "stop_asked", "error", "converged")},
        warnings=warnings,
        progress=Progress(
            fraction=row.fraction,
            iterations=row.iterations,
            seconds_left=jobs.seconds_left(row),
            ess=row.schedule.get("ess") if row.status in ACTIVE else None,
            compiling=steps.is_compiling(store, row),
        ),
        model=model,
        in_words=model_in_words(model),
        sampling=sampling,
        has_results=row.result is not None,
        created_at=moment(row.created_at),
        finished_at=None if row.finished_at is None else moment(row.finished_at),
    )


def _accepted(store: Store, job: JobRow, request: Request, response: Response, after: BackgroundTasks) -> Job:
    log.info("job accepted", extra={"job_id": job.id, "station": job.station})
    after.add_task(broker.wake, request.app.state.celery, job.sampling["chains"])
    response.headers["Location"] = f"/v1/jobs/{job.id}"
    return _described(store, job)


@router.post("", status_code=202, responses=example(examples.JOB, 202) | problems.documented(429))
def create_job(
    body: Annotated[JobRequest, Body(examples=[examples.JOB_REQUEST])],
    request: Request,
    response: Response,
    after: BackgroundTasks,
    store: StoreDep,
    station: StationDep,
    idempotency_key: IdempotencyKey = None,
) -> Job:
    """Checks the model against the data, and queues the job. Whatever is wrong with either is a 422 now."""
    job = JobRow(
        station=station,
        dataset_id=body.dataset_id,
        name=body.name,
        continues=body.continues,
        idempotency_key=idempotency_key or None,
        request_digest=digest(body),
    )
    if (queued := jobs.repeated_or_admitted(store, job)) is None:
        analysis = body.checked(store, station)
        queued = jobs.submit(store, job, analysis, body.starts(store, station, analysis))
    return _accepted(store, queued, request, response, after)


@router.post("/check")
def check_job(
    body: Annotated[JobRequest, Body(examples=[examples.JOB_REQUEST])], store: StoreDep, station: StationDep
) -> Preview:
    """What this job would use and leave out, its warnings, and its likely cost. Nothing is stored or run."""
    return preview(body.checked(store, station))


@router.get("")
def list_jobs(
    store: StoreDep,
    station: StationDep,
    paging: PagingDep,
    status: Status | None = None,
    dataset_id: Label | None = None,
) -> Page[Job]:
    """Newest first."""
    wanted = {"station": station, "status": status, "dataset_id": dataset_id}
    rows, total = store.page(JobRow, paging.limit, paging.offset, JobRow.parent_id.is_(None), **wanted)
    return Page(items=[_described(store, row) for row in rows], total=total)


@router.get("/{job_id}", responses=example(examples.JOB))
async def get_job(job_id: str, request: Request, store: StoreDep, station: StationDep, wait: Wait = 0) -> Job:
    # Not `JobDep`, which would mark the answer by how the job stood before the wait.
    job = await run_in_threadpool(store.find, JobRow, station, job_id)
    return await run_in_threadpool(_described, store, await ended(job, wait, request, store))


@router.patch("/{job_id}")
def rename_job(job_id: str, body: Renaming, store: StoreDep, station: StationDep) -> Job:
    return _described(store, store.rename(JobRow, station, job_id, body.name))


@router.post("/{job_id}/stop", status_code=202, responses=problems.documented(409))
def stop_job(job_id: str, request: Request, after: BackgroundTasks, store: StoreDep, station: StationDep) -> Job:
    """Stop, and make results of what there is. The job succeeds once its chains are level, and can be extended.

    During the warm-up no draw has been kept yet. The warm-up then ends at once, and each chain takes 10 draws.
    """
    job = jobs.stop(store, station, job_id)
    log.info("job asked to stop", extra={"job_id": job.id})
    after.add_task(broker.wake, request.app.state.celery, 1)
    return _described(store, job)


@router.post("/{job_id}/cancel", responses=problems.documented(409))
def cancel_job(job_id: str, store: StoreDep, station: StationDep) -> Job:
    """The chains stop within seconds. Their checkpoints stay, so extending takes the job up again."""
    job = jobs.cancel(store, station, job_id)
    log.info("job cancelled", extra={"job_id": job.id})
    return _described(store, job)


@router.post("/{job_id}/extend", status_code=202, responses=problems.documented(409, 429))
def extend_job(
    job_id: str,
    request: Request,
    response: Response,
    after: BackgroundTasks,
    store: StoreDep,
    station: StationDep,
    body: Annotated[Extension | None, Body(examples=[{"target_ess": 2000}])] = None,
) -> Job:
    """More draws from the saved state of a job that has ended. Its results stay readable until new ones are ready."""
    return _accepted(store, jobs.extend(store, station, job_id, body or Extension()), request, response, after)


@router.delete("/{job_id}", status_code=204)
def delete_job(job_id: str, store: StoreDep, station: StationDep) -> None:
    """Stops it if need be, and removes its results, checkpoints and validations."""
    jobs.remove(store, station, job_id)
    log.info("job deleted", extra={"job_id": job_id})
