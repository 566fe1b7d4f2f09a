"""Finished fits. Each is a set of artifacts under one prefix, and never changes, so it can be kept in memory."""

from __future__ import annotations

import threading
from contextlib import suppress
from functools import partial

from app.store import datasets
from app.store.caching import loaded_once
from app.store.core import RefusedError, Store
from app.store.tables import JobRow
from sampler.base.archive import DamagedArchiveError
from sampler.fitting.finished import Fit
from sampler.fitting.stored import dump_fit, load_fit
from sampler.posterior.comparison import Score

_one_score_at_a_time = threading.Lock()  # each takes a core for seconds


def save(store: Store, prefix: str, fit: Fit) -> None:
    archive, joint = dump_fit(fit)
    store.artifacts.put(f"{prefix}.joint", joint)
    store.artifacts.put(f"{prefix}.fit", archive)


def of_job(store: Store, job: JobRow) -> Fit:
    if job.result is None:
        reasons = {"failed": f"It failed: {job.error}", "cancelled": "It was cancelled. Extend it to go on."}
        reason = reasons.get(job.status, f"It is {job.status}. Wait for it with GET /v1/jobs/{job.id}?wait=60.")
        raise RefusedError(409, "no_results", f"The job has no results. {reason}")
    return _load(store, job.result, job.dataset_id)


@loaded_once(8)
def _load(store: Store, prefix: str, dataset_id: str) -> Fit:
    read_joint = partial(store.artifacts.get_ranges, f"{prefix}.joint")
    return load_fit(store.artifacts.get(f"{prefix}.fit"), read_joint, partial(datasets.load_cached, store, dataset_id))


def score(store: Store, job: JobRow) -> Score:
    """Leave-one-out is worked out when it is first asked for, and then kept."""
    fit, key = of_job(store, job), f"{job.result}.score"
    if found := _stored_score(store, key):
        return found
    with _one_score_at_a_time:
        if not (found := _stored_score(store, key)):  # unless the request that we waited for has made it
            found = fit.loo()
            store.artifacts.put(key, found.to_bytes())
    return found


def _stored_score(store: Store, key: str) -> Score | None:
    with suppress(FileNotFoundError, DamagedArchiveError):
        return Score.from_bytes(store.artifacts.get(key))
    return None
