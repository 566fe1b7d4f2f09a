"""What a user does to a job: send, stop, cancel, extend and delete it. `steps` holds what a worker does."""

from __future__ import annotations

import time
from collections.abc import Sequence

from sqlalchemy import delete, func, select
from sqlalchemy.orm import Session

from app.settings import Settings
from app.store.core import RefusedError, Store, lock_station, owned, require_room
from app.store.tables import ACTIVE, REVIEW, DatasetRow, JobRow, StepRow, Trash, new_id
from sampler.base.archive import DamagedArchiveError
from sampler.base.errors import Notice
from sampler.fitting.analysis import Analysis
from sampler.gibbs.schedule import Schedule, fraction_done
from sampler.model.spec.sampling import Extension, Sampling

HEAD_START, MOST_HANDICAP = 5.0, 120.0


def folder(job_id: str) -> str:
    return f"jobs/{job_id}"


def starts_key(job_id: str) -> str:
    """A job that continues another keeps its own copy of where its chains begin."""
    return f"{folder(job_id)}/starts"


def read_starts(store: Store, job_id: str) -> bytes:
    try:
        return store.artifacts.get(starts_key(job_id))
    except FileNotFoundError:
        raise DamagedArchiveError("The job's stored starting values are missing.") from None


def steps_of(session: Session, job_id: str) -> Sequence[StepRow]:
    """The review, and then the chains."""
    return session.scalars(select(StepRow).where(StepRow.job_id == job_id).order_by(StepRow.number)).all()


def active_among(store: Store, job_ids: list[str]) -> set[str]:
    with store.session() as session:
        return set(session.scalars(select(JobRow.id).where(JobRow.id.in_(job_ids), JobRow.status.in_(ACTIVE))))


def arrange(job: JobRow, steps: Sequence[StepRow]) -> int:
    """Queue the chains that are short of the schedule, or else the review. Returns how many steps now wait."""
    review, *chains = steps
    schedule = Schedule(**job.schedule)
    halted = must_halt(job)
    # A job's chains take turns. A validation's go in order, since each may have a design of its own to set up.
    due_at = job.created_at if job.parent_id else time.time()
    for chain in chains:
        if chain.lease is None:
            wanted = chain.iteration < schedule.until and not halted
            chain.due_at = (chain.due_at or due_at) if wanted else None
    review.due_at = None if any(chain.due_at for chain in chains) else job.created_at

    # A job keeps its place for its first few seconds, so small ones finish in order. After that it steps back by a
    # bounded time at each turn, so new ones start soon and none starves.
    if job.running_seconds > HEAD_START:
        job.turn_at = time.time() + min(job.running_seconds, MOST_HANDICAP)
    before, job.iterations = job.iterations, sum(chain.iteration for chain in chains)
    done, left = job.iterations - job.earlier_iterations, iterations_left(job)
    by_time = job.running_seconds / job.sampling["max_seconds"]
    job.fraction = min(max(fraction_done(job.fraction, job.iterations - before, done, left), by_time), 0.99)
    return sum(step.due_at is not None and step.lease is None for step in steps)


def must_halt(job: JobRow) -> bool:
    """At the time limit, or when asked to stop, the chains all halt, so that the review can give them a common end."""
    is_due = job.stop_asked or job.running_seconds >= job.sampling["max_seconds"]
    return is_due and not Schedule(**job.schedule).out_of_time


def iterations_left(job: JobRow) -> int:
    return max(Schedule(**job.schedule).likely_end * int(job.sampling["chains"]) - job.iterations, 0)


def seconds_left(job: JobRow) -> float | None:
    """At the pace so far, for as many draws as the ESS reached calls for."""
    done = job.iterations - job.earlier_iterations
    if job.status not in ACTIVE or done <= 0:
        return 0.0 if job.status == "succeeded" else None
    allowed = max(job.sampling["max_seconds"] - job.running_seconds, 0.0)
    return round(min(iterations_left(job) * job.running_seconds / done, allowed), 1)


def end(job: JobRow, steps: Sequence[StepRow], status: str, error: str | None = None) -> None:
    """Taking the leases away also stops the workers that hold them."""
    job.status, job.error, job.finished_at = status, error, time.time()
    for step in steps:
        step.due_at, step.lease, step.leased_until, step.attempts, step.outages = None, None, 0.0, 0, 0


def _repeated(session: Session, asked: JobRow) -> JobRow | None:
    """The job that this very request has already made."""
    if asked.idempotency_key is None:
        return None
    job = session.scalar(select(JobRow).filter_by(station=asked.station, idempotency_key=asked.idempotency_key))
    if job and job.request_digest != asked.request_digest:
        message = (
            f"This Idempotency-Key made the {job.noun} {job.id} from another request. Use a new key for a new one."
        )
        raise RefusedError(422, "idempotency_key_reused", message)
    return job


def repeated_or_admitted(store: Store, job: JobRow) -> JobRow | None:
    """Before the work of checking a request: the job that it has already made, or a refusal if there is no room."""
    with store.session() as session:
        if not (earlier := _repeated(session, job)):
            _admit(session, store.settings, job.station)
    return earlier


def _admit(session: Session, settings: Settings, station: str) -> None:
    active = session.scalar(select(func.count()).where(JobRow.station == station, JobRow.status.in_(ACTIVE))) or 0
    if active >= settings.max_active_jobs:
        message = f"Your station has {active} jobs queued or running, which is its limit. Try again when one has ended."
        raise RefusedError(429, "too_many_jobs", message, {"Retry-After": "10"})
    require_room(session, settings, station)


def submit(store: Store, job: JobRow, analysis: Analysis, starts: bytes | None = None) -> JobRow:
    """`job` says who asks for what, and `analysis` is the request once checked."""
    job.id, job.model, job.n_bytes = new_id(), analysis.model.model_dump(mode="json"), len(starts or b"")
    if starts:
        store.artifacts.put(starts_key(job.id), starts)
    try:
        queued = enqueue(store, job, analysis.sampling, analysis.first_schedule(), analysis.warnings)
    except RefusedError:
        store.artifacts.delete_folder(folder(job.id))
        raise
    if queued is not job:  # a repeat of the request came first
        store.artifacts.delete_folder(folder(job.id))
    return queued


def enqueue(store: Store, job: JobRow, sampling: Sampling, schedule: Schedule, warnings: list[Notice]) -> JobRow:
    job.sampling, job.schedule = sampling.model_dump(mode="json"), schedule.model_dump()
    job.warnings = [notice.model_dump() for notice in warnings]
    with store.session.begin() as session:
        lock_station(session, job.station)
        if earlier := _repeated(session, job):
            return earlier
        owned(session, DatasetRow, job.station, job.dataset_id, lock=True)
        if job.parent_id:
            owned(session, JobRow, job.station, job.parent_id, lock=True)
        _admit(session, store.settings, job.station)
        session.add(job)
        session.flush()
        session.add_all(StepRow(job_id=job.id, number=number) for number in range(REVIEW, sampling.n_chains))
        arrange(job, steps_of(session, job.id))
    return job


def cancel(store: Store, station: str, job_id: str, noun: str = "job") -> JobRow:
    with store.session.begin() as session:
        job = owned(session, JobRow, station, job_id, noun, lock=True)
        if job.status in ACTIVE:
            end(job, steps_of(session, job_id), "cancelled")
        elif job.status != "cancelled":
            raise RefusedError(409, "job_ended", f"The {noun} has already {job.status}, so there is nothing to cancel.")
    return job


def stop(store: Store, station: str, job_id: str) -> JobRow:
    with store.session.begin() as session:
        job = owned(session, JobRow, station, job_id, lock=True)
        if job.status in ACTIVE:
            job.stop_asked = True
            arrange(job, steps_of(session, job_id))
        elif not (job.stop_asked and job.status == "succeeded"):
            raise RefusedError(409, "job_ended", "The job has already ended, so there is nothing to stop.")
    return job


def extend(store: Store, station: str, job_id: str, extension: Extension) -> JobRow:
    with store.session.begin() as session:
        lock_station(session, station)
        job = owned(session, JobRow, station, job_id, lock=True)
        if job.status in ACTIVE:
            raise RefusedError(409, "job_active", f"The job is still {job.status}. Extend it when it has ended.")
        _admit(session, store.settings, station)
        finished = job.converged if job.status == "succeeded" else None
        steps = steps_of(session, job_id)
        iterations = [step.iteration for step in steps]
        schedule, sampling = Schedule(**job.schedule).extended(
            Sampling(**job.sampling), extension, finished, iterations
        )
        store.settings.require("draws", sampling.draws or 0, "The extended job")
        job.schedule, job.sampling = schedule.model_dump(), sampling.model_dump(mode="json")
        job.status, job.error, job.finished_at, job.turn_at = "queued", None, None, time.time()
        job.fraction, job.running_seconds, job.earlier_iterations, job.stop_asked = 0.0, 0.0, job.iterations, False
        arrange(job, steps)
    return job


def remove(store: Store, station: str, job_id: str, noun: str = "job") -> None:
    """With its validations. Whatever still runs is stopped by this, as by cancelling."""
    with store.session.begin() as session:
        owned(session, JobRow, station, job_id, noun, lock=True)
        going = delete(JobRow).where((JobRow.id == job_id) | (JobRow.parent_id == job_id))
        folders = [folder(gone) for gone in session.scalars(going.returning(JobRow.id))]
        session.add_all(Trash(folder=own) for own in folders)
    for own in folders:
        store.artifacts.delete_folder(own)
