"""Validations. Each is a row among the jobs, and so is queued, leased, recovered, cancelled and limited as they are."""

from __future__ import annotations

import numpy as np
import polars as pl
from pydantic import TypeAdapter

from app.store import datasets, jobs, results
from app.store.core import RefusedError, Store
from app.store.tables import JobRow
from sampler.base.archive import pack, unpack
from sampler.fitting.validation import Validator, prepare_validation
from sampler.gibbs.schedule import Schedule
from sampler.model.spec.sampling import Sampling
from sampler.posterior.export import to_csv
from sampler.posterior.validated import ValidationResult

NO_TIME_LIMIT = 10**8  # seconds. Its length is known from the start, and a part of it would score nothing
_RESULT: TypeAdapter[ValidationResult] = TypeAdapter(ValidationResult)


def prepare(store: Store, row: JobRow) -> Validator:
    assert row.parent_id and row.validation
    fit = results.of_job(store, store.find(JobRow, row.station, row.parent_id))
    later = datasets.load(store, row.dataset_id) if row.validation["method"] == "rolling" else None
    return prepare_validation(fit, later, row.validation)


def submit(store: Store, row: JobRow, validator: Validator) -> JobRow:
    validator.check()
    count = validator.n_iterations
    schedule = Schedule(warmup=0, thin=1, draws=count, likely_draws=count, most_traced=0)
    sampling = Sampling(chains=validator.n_chains, seed=0, max_seconds=NO_TIME_LIMIT)  # the seed used is the fit's
    row.model = {}
    return jobs.enqueue(store, row, sampling, schedule, validator.warnings)


def save(store: Store, prefix: str, result: ValidationResult, forecasts: pl.DataFrame) -> None:
    table = {"csv": np.frombuffer(to_csv(forecasts), np.uint8)}
    store.artifacts.put(f"{prefix}.forecasts", pack("table of forecasts", {}, table))
    store.artifacts.put(f"{prefix}.scores", pack("validation", {"result": result.model_dump(mode="json")}, {}))


def result_of(store: Store, row: JobRow) -> ValidationResult | None:
    if row.result is None:
        return None
    return _RESULT.validate_python(unpack("validation", store.artifacts.get(f"{row.result}.scores"))[0]["result"])


def forecasts_of(store: Store, row: JobRow) -> bytes:
    """As CSV."""
    if row.result is None:
        reasons = {"failed": f"It failed: {row.error}", "cancelled": "It was cancelled."}
        reason = reasons.get(row.status, f"It is {row.status}. Wait for it with GET /v1/validations/{row.id}?wait=60.")
        raise RefusedError(409, "no_results", f"The validation has no forecasts. {reason}")
    return unpack("table of forecasts", store.artifacts.get(f"{row.result}.forecasts"))[1]["csv"].tobytes()
