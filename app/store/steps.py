"""What a worker does to a job: claim a step under a lease, and commit what came of it.

Every commit first locks the job and checks that the lease is still the worker's own. So a worker that
stalled, or whose job was cancelled, changes nothing, and a step that nobody commits is claimed again.
"""

from __future__ import annotations

import logging
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field

from sqlalchemy import Select, Update, delete, func, select, update
from sqlalchemy.orm import Session

from app.store import jobs
from app.store.core import Store, locked
from app.store.tables import REVIEW, JobRow, SegmentRow, StepRow, new_id
from sampler.base.errors import Notice
from sampler.fitting.compiling import REPORT_SECONDS, clock, cpu_clock
from sampler.gibbs.schedule import Schedule
from sampler.posterior.summary import Summary
from sampler.version import __version__

MOST_OUTAGES = 240  # one for each lease, so about an hour
log = logging.getLogger(__name__)


class LeaseLostError(Exception):
    """The step is another worker's now, or its job was cancelled or deleted."""


@dataclass(frozen=True)
class Claim:
    """The job and its steps as they were when the lease was taken. Its clocks leave out the time spent compiling."""

    job: JobRow
    steps: Sequence[StepRow]
    number: int
    lease: str
    started: float = field(default_factory=clock)
    started_cpu: float = field(default_factory=cpu_clock)

    @property
    def chains(self) -> Sequence[StepRow]:
        return self.steps[1:]

    @property
    def cpu_seconds(self) -> float:
        return cpu_clock() - self.started_cpu

    def artifact(self, name: str) -> str:
        """A key that no other attempt at this step will use."""
        return f"{jobs.folder(self.job.id)}/{self.lease}.{name}"


def _waiting() -> Select[str, int]:
    return select(StepRow.job_id, StepRow.number).where(StepRow.due_at.is_not(None), StepRow.leased_until < time.time())


def count_waiting(store: Store) -> int:
    with store.session() as session:
        return session.scalar(select(func.count()).select_from(_waiting().subquery())) or 0


def claim(store: Store) -> Claim | None:
    """The step whose turn it is, be it queued or left by a worker that died."""
    while True:
        with store.session.begin() as session:
            first = session.execute(
                _waiting().join(JobRow).order_by(JobRow.turn_at, StepRow.due_at, StepRow.number).limit(1)
            ).first()
        if first is None:
            return None
        with store.session.begin() as session:
            job, steps = locked(session, JobRow, first.job_id), jobs.steps_of(session, first.job_id)
            if job is None:
                continue
            step = steps[first.number - REVIEW]
            if step.due_at is None or step.leased_until >= time.time():
                continue
            if error := _given_up(job, step, store.settings.max_attempts):
                jobs.end(job, steps, "failed", error)
                log.error("job failed", extra={"job_id": job.id, "error": job.error})
                continue
            if step.lease:
                log.warning("taking over a step whose lease has passed", extra={"job_id": job.id, "step": step.number})
            step.lease, step.leased_until = new_id(), time.time() + store.settings.lease_seconds
            step.attempts, job.status = step.attempts + 1, "running"
            return Claim(job, steps, step.number, step.lease)


def _given_up(job: JobRow, step: StepRow, max_attempts: int) -> str | None:
    if step.outages >= MOST_OUTAGES:
        return f"The database or the artifact store stayed out of reach. The log says why. {job.way_on.capitalize()}."
    if step.attempts >= max_attempts:
        return (
            f"The {job.noun} was tried {step.attempts} times without progress. Its worker died each time, most likely "
            "for lack of memory. Give the workers more, or run fewer."
        )
    return None


def renew(store: Store, job_id: str, lease: str) -> bool:
    """False if the lease is lost."""
    return _update_own(store, job_id, lease, leased_until=time.time() + store.settings.lease_seconds)


def note_outage(store: Store, claim: Claim) -> None:
    """For trouble that may pass, and is not the job's fault. The step is tried again when its lease runs out."""
    _update_own(store, claim.job.id, claim.lease, attempts=StepRow.attempts - 1, outages=StepRow.outages + 1)


def note_compiling(store: Store, claim: Claim) -> None:
    """The note lapses unless it is repeated, so a worker that dies leaves none behind."""
    review = update(StepRow).filter_by(job_id=claim.job.id, number=REVIEW)
    _update_at_once(store, review.values(traces={"compiling_until": time.time() + 4 * REPORT_SECONDS}))


def is_compiling(store: Store, job: JobRow) -> bool:
    if job.status != "running":
        return False
    with store.session() as session:
        note = session.scalar(select(StepRow.traces).filter_by(job_id=job.id, number=REVIEW))
    return note is not None and note["compiling_until"] > time.time()


def _update_own(store: Store, job_id: str, lease: str, **values: object) -> bool:
    return _update_at_once(store, update(StepRow).filter_by(job_id=job_id, lease=lease).values(**values))


def _update_at_once(store: Store, change: Update) -> bool:
    """In one call: a thread that had to wait for the GIL to commit would keep the database locked meanwhile."""
    with store.engine.connect().execution_options(isolation_level="AUTOCOMMIT") as connection:
        return connection.execute(change).rowcount == 1


@contextmanager
def _commit(store: Store, claim: Claim) -> Iterator[tuple[Session, JobRow, Sequence[StepRow]]]:
    """A transaction that holds only if the lease does. It gives the lease back and books the time spent."""
    with store.session.begin() as session:
        job, steps = locked(session, JobRow, claim.job.id), jobs.steps_of(session, claim.job.id)
        if job is None or steps[claim.number - REVIEW].lease != claim.lease:
            raise LeaseLostError
        step, now = steps[claim.number - REVIEW], time.time()
        step.due_at, step.lease, step.leased_until, step.attempts, step.outages = None, None, 0.0, 0, 0
        job.cpu_seconds += claim.cpu_seconds
        job.running_seconds += max(min(clock() - claim.started, now - job.advanced_at), 0.0)
        job.advanced_at = now
        yield session, job, steps


def commit_segment(
    store: Store, claim: Claim, iteration: int, draws: str | None, n_bytes: int, traces: dict[str, list[float]]
) -> int:
    """Like the commits below, it returns how many of the job's steps now wait."""
    with _commit(store, claim) as (session, job, steps):
        step = steps[claim.number - REVIEW]
        outdated = step.earlier_checkpoint
        step.earlier_iteration, step.earlier_checkpoint = step.iteration, step.checkpoint
        step.iteration, step.checkpoint, step.traces = iteration, claim.artifact("checkpoint"), traces
        if draws:
            session.add(SegmentRow(job_id=job.id, chain=claim.number, iteration=iteration, artifact=draws))
        job.n_bytes += n_bytes
        waiting = jobs.arrange(job, steps)
    store.artifacts.delete([outdated])
    return waiting


def commit_schedule(store: Store, claim: Claim, schedule: Schedule) -> int:
    with _commit(store, claim) as (_, job, steps):
        job.schedule = schedule.model_dump()
        return jobs.arrange(job, steps)


def commit_rewind(store: Store, claim: Claim, chain: int, before: int) -> int:
    """Take a chain back to its last checkpoint before this iteration. It will retrace the very same steps."""
    with _commit(store, claim) as (session, job, steps):
        step = steps[chain - REVIEW]
        usable = step.earlier_iteration < before
        step.iteration, step.checkpoint = (step.earlier_iteration, step.earlier_checkpoint) if usable else (0, None)
        step.earlier_iteration, step.earlier_checkpoint = 0, None
        lost = delete(SegmentRow).filter_by(job_id=job.id, chain=chain).where(SegmentRow.iteration > step.iteration)
        session.execute(lost)
        return jobs.arrange(job, steps)


def commit_result(store: Store, claim: Claim, result: str, summary: Summary) -> int:
    stored = store.artifacts.sizes(jobs.folder(claim.job.id))
    needed = {key for key in stored if key.startswith(result) or key == jobs.starts_key(claim.job.id)}
    needed |= {row.artifact for row in segments_of(store, claim.job.id)}
    needed |= {key for step in claim.chains for key in (step.checkpoint, step.earlier_checkpoint) if key}
    with _commit(store, claim) as (_, job, steps):
        job.result, job.converged, job.fraction = result, summary.converged, 1.0
        job.result_version = summary.version
        job.warnings = [notice.model_dump() for notice in summary.warnings]
        job.n_bytes = sum(stored.get(key, 0) for key in needed)
        jobs.end(job, steps, "succeeded")
    # Earlier results stay until the next, for a request that is still reading them.
    earlier = claim.job.result or result
    store.artifacts.delete(key for key in stored if key not in needed and not key.startswith(earlier))
    return 0


def commit_validation(store: Store, claim: Claim, result: str, warnings: list[Notice]) -> int:
    """A validation is never extended, so its checkpoints go."""
    stored = store.artifacts.sizes(jobs.folder(claim.job.id))
    with _commit(store, claim) as (_, job, steps):
        job.result, job.result_version, job.fraction = result, __version__, 1.0
        job.warnings = [notice.model_dump() for notice in warnings]
        job.n_bytes = sum(size for key, size in stored.items() if key.startswith(result))
        jobs.end(job, steps, "succeeded")
    store.artifacts.delete(key for key in stored if not key.startswith(result))
    return 0


def commit_failure(store: Store, claim: Claim, error: str) -> int:
    with _commit(store, claim) as (_, job, steps):
        jobs.end(job, steps, "failed", error)
    log.error("job failed", extra={"job_id": claim.job.id, "error": error})
    return 0


def segments_of(store: Store, job_id: str) -> Sequence[SegmentRow]:
    with store.session() as session:
        return session.scalars(select(SegmentRow).filter_by(job_id=job_id).order_by(SegmentRow.iteration)).all()
