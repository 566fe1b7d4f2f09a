"""One step of a job: a segment of one chain, or the review that follows when all chains have arrived."""

from __future__ import annotations

import logging
import threading
from collections import OrderedDict
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import TypeVar, cast

from obstore.exceptions import BaseError as StorageError
from sqlalchemy.exc import SQLAlchemyError

from app.store import datasets, jobs, results, steps, validations
from app.store.artifacts import DiskFullError
from app.store.core import RefusedError, Store
from app.store.steps import Claim, LeaseLostError
from app.store.tables import REVIEW, JobRow, StepRow
from sampler.base.archive import DamagedArchiveError
from sampler.base.errors import InputError
from sampler.fitting.analysis import Analysis
from sampler.fitting.compiling import clock, reporting
from sampler.fitting.in_process import segment_seconds
from sampler.fitting.prepare import prepare
from sampler.fitting.starts import started
from sampler.fitting.validation import Validator
from sampler.gibbs.chain import Segment
from sampler.gibbs.schedule import Schedule
from sampler.kernels.threads import n_cores, threads
from sampler.model.spec.sampling import Sampling
from worker.lease import held

MOST_SEGMENT_SECONDS = 20.0
WRITTEN = ("checkpoint", "draws", "result.fit", "result.joint", "result.forecasts", "result.scores")  # by a step
MOST_CACHED, MOST_CACHED_RECORDS = 8, 200_000
AnyChain = TypeVar("AnyChain")
log = logging.getLogger(__name__)
_analyses: OrderedDict[str, Analysis | Validator] = OrderedDict()


class _TornError(Exception):
    """What a chain stored up to `iteration` cannot be read back."""

    def __init__(self, chain: int, iteration: int) -> None:
        self.chain, self.iteration = chain, iteration


def run_step(store: Store, claim: Claim) -> int:
    """Returns how many of the job's steps wait afterwards."""
    try:
        with held(store, claim) as lost, reporting(lambda: _note_compiling(store, claim)):
            return _run_or_fail(store, claim, lost)
    except LeaseLostError:
        log.info("step dropped: its lease is gone", extra={"job_id": claim.job.id, "step": claim.number})
        store.artifacts.delete(claim.artifact(name) for name in WRITTEN)
        return 1


def _note_compiling(store: Store, claim: Claim) -> None:
    with suppress(SQLAlchemyError):  # it is only for show
        steps.note_compiling(store, claim)


def _run_or_fail(store: Store, claim: Claim, lost: threading.Event) -> int:
    context = {"job_id": claim.job.id, "step": claim.number}
    try:
        if claim.job.parent_id:
            return _score(store, claim) if claim.number == REVIEW else _validate(store, claim, lost)
        return _review(store, claim) if claim.number == REVIEW else _advance(store, claim, lost)
    except _TornError as torn:
        log.warning("rewinding a chain past a damaged artifact", extra={**context, "chain": torn.chain})
        return steps.commit_rewind(store, claim, torn.chain, torn.iteration)
    except DiskFullError:
        return _fail_for_space(store, claim)
    except MemoryError:
        return steps.commit_failure(store, claim, "The worker ran out of memory. Give the workers more, or run fewer.")
    except DamagedArchiveError as error:
        return steps.commit_failure(store, claim, f"{error} Restore it from a backup, then {claim.job.way_on}.")
    except (InputError, RefusedError, FloatingPointError) as error:
        return steps.commit_failure(store, claim, str(error))
    except (SQLAlchemyError, StorageError, OSError) as error:
        if "disk is full" in str(error):
            return _fail_for_space(store, claim)
        log.warning("step interrupted; it will be tried again", extra={**context, "error": str(error)[:300]})
        steps.note_outage(store, claim)
        return 0
    except LeaseLostError:
        raise
    except Exception as error:
        log.exception("step crashed", extra=context)
        return steps.commit_failure(store, claim, f"rankmerit has a fault ({type(error).__name__}). The log has more.")


def _fail_for_space(store: Store, claim: Claim) -> int:
    message = f"The disk that holds rankmerit's data is full. Free some space, then {claim.job.way_on}."
    store.artifacts.delete(claim.artifact(name) for name in WRITTEN)
    with suppress(SQLAlchemyError):
        return steps.commit_failure(store, claim, message)
    # Not even the database has room. Checkpoints can be made again, so they give way.
    store.artifacts.delete(key for step in claim.chains for key in (step.checkpoint, step.earlier_checkpoint))
    return steps.commit_failure(store, claim, message)


def _prepared(store: Store, job: JobRow) -> Analysis | Validator:
    """The design and its symbolic factors are kept between segments, for as many jobs as fit."""
    if job.id not in _analyses:
        for ended in _analyses.keys() - jobs.active_among(store, list(_analyses)):
            del _analyses[ended]
        if job.parent_id:
            validator = validations.prepare(store, job)
            _make_room(len(validator.dataset.records))
            _analyses[job.id] = validator
        else:
            dataset = datasets.load(store, job.dataset_id)
            _make_room(len(dataset.records))
            _analyses[job.id] = prepare(job.model, Sampling(**job.sampling), dataset)
    _analyses.move_to_end(job.id)
    return _analyses[job.id]


def _analysis(store: Store, job: JobRow) -> Analysis:
    return cast(Analysis, _prepared(store, job))


def _validator(store: Store, job: JobRow) -> Validator:
    return cast(Validator, _prepared(store, job))


def _make_room(n_records: int) -> None:
    while _is_crowded([n_records, *(len(kept.dataset.records) for kept in _analyses.values())]):
        _analyses.popitem(last=False)


def _is_crowded(sizes: list[int]) -> bool:
    """There is always room for the largest, or each small job would make it start from nothing again."""
    return len(sizes) > MOST_CACHED or sum(sizes) - max(sizes) > MOST_CACHED_RECORDS


@contextmanager
def _reading(chain: int, iteration: int) -> Iterator[None]:
    try:
        yield
    except (DamagedArchiveError, FileNotFoundError) as error:
        raise _TornError(chain, iteration) from error


def _restore(store: Store, chain: Callable[[int, bytes | None], AnyChain], step: StepRow) -> AnyChain:
    with _reading(step.number, step.iteration):
        return chain(step.number, store.artifacts.get(step.checkpoint) if step.checkpoint else None)


def _deadline(store: Store, claim: Claim) -> float:
    """A large job runs longer segments, so that loading and saving stay a small part of them."""
    worthwhile = min(20.0 * (clock() - claim.started), MOST_SEGMENT_SECONDS)
    seconds = segment_seconds(Sampling(**claim.job.sampling), max(store.settings.segment_seconds, worthwhile))
    return clock() + seconds


def _advance(store: Store, claim: Claim, lost: threading.Event) -> int:
    analysis, step = _analysis(store, claim.job), claim.chains[claim.number]
    if claim.job.continues and not step.checkpoint:
        chain = started(analysis, step.number, jobs.read_starts(store, claim.job.id))
    else:
        chain = _restore(store, analysis.chain, step)
    deadline = _deadline(store, claim)
    with threads(store.settings.chain_threads or max(n_cores() // len(claim.chains), 1)):
        segment = chain.advance(Schedule(**claim.job.schedule), lambda: lost.is_set() or clock() > deadline)
    if lost.is_set():
        raise LeaseLostError
    content, draws = segment.to_bytes(), claim.artifact("draws") if len(segment.numbers) else None
    if draws:
        store.artifacts.put(draws, content)
    store.artifacts.put(claim.artifact("checkpoint"), chain.checkpoint())
    log.debug("segment done", extra={"job_id": claim.job.id, "step": claim.number, "iteration": chain.iteration})
    return steps.commit_segment(store, claim, chain.iteration, draws, len(content), chain.glimpse())


def _review(store: Store, claim: Claim) -> int:
    job, schedule, sampling = claim.job, Schedule(**claim.job.schedule), Sampling(**claim.job.sampling)
    if claim.chains and jobs.must_halt(job):
        reached = [step.iteration for step in claim.chains]
        return steps.commit_schedule(store, claim, schedule.cut_short(reached, job.stop_asked))
    analysis = _analysis(store, job)
    chains = [_restore(store, analysis.chain, step) for step in claim.chains]
    if chains and (following := analysis.next_schedule(schedule, sampling, chains)):
        return steps.commit_schedule(store, claim, following)

    fit = analysis.finish(schedule, sampling, chains, _segments(store, job.id))
    fit.summary.cpu_seconds = job.cpu_seconds + claim.cpu_seconds
    results.save(store, claim.artifact("result"), fit)
    waiting = steps.commit_result(store, claim, claim.artifact("result"), fit.summary)
    _analyses.pop(job.id)
    log.info("job succeeded", extra={"job_id": job.id, "converged": fit.summary.converged})
    return waiting


def _segments(store: Store, job_id: str) -> Iterator[Segment]:
    for row in steps.segments_of(store, job_id):
        with _reading(row.chain, row.iteration):
            segment = Segment.from_bytes(store.artifacts.get(row.artifact))
        yield segment


def _validate(store: Store, claim: Claim, lost: threading.Event) -> int:
    def after_sweep() -> None:
        if lost.is_set():
            raise LeaseLostError

    validator = _validator(store, claim.job)
    chain, deadline = _restore(store, validator.chain, claim.chains[claim.number]), _deadline(store, claim)
    chain.advance(after_sweep)
    while chain.iteration < validator.n_iterations and clock() < deadline and not lost.is_set():
        chain.advance(after_sweep)
    store.artifacts.put(claim.artifact("checkpoint"), chain.checkpoint())
    return steps.commit_segment(store, claim, chain.iteration, None, 0, {})


def _score(store: Store, claim: Claim) -> int:
    validator = _validator(store, claim.job)
    result, forecasts = validator.finish([_restore(store, validator.chain, step) for step in claim.chains])
    validations.save(store, claim.artifact("result"), result, forecasts)
    waiting = steps.commit_validation(store, claim, claim.artifact("result"), result.warnings)
    _analyses.pop(claim.job.id)
    log.info("validation succeeded", extra={"job_id": claim.job.id})
    return waiting
