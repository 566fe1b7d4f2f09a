"""What the routes share: paging, waiting, and the job or dataset that a path names."""

from __future__ import annotations

import asyncio
import hashlib
import json
import time
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Annotated, Any, Literal

import polars as pl
from fastapi import Depends, Header, Query, Request, Response
from pydantic import BaseModel, Field
from starlette.concurrency import run_in_threadpool

from app.access import StationDep, StoreDep
from app.store import results
from app.store.core import Store
from app.store.tables import ACTIVE, DatasetRow, JobRow
from app.unconverged import heed
from sampler import Fit
from sampler.base.parsing import Spec
from sampler.data.pedigree import Pedigree
from sampler.posterior.export import to_csv

Label = Annotated[str, Field(max_length=200, pattern=r"^[^\x00-\x1f]*$")]
IdempotencyKey = Annotated[Label | None, Header(description="A repeat with this key gives the same job or validation.")]
Wait = Annotated[float, Query(ge=0, le=86_400, description="Seconds to hold the answer until it has ended.")]
JsonOrCsv = Annotated[Literal["json", "csv"], Query(description="A file holds all rows, unpaged.")]
AS_CSV: dict[int | str, dict[str, Any]] = {200: {"content": {"text/csv": {}}}}


class Renaming(Spec):
    name: Label | None


@dataclass
class Paging:
    limit: Annotated[int, Query(ge=0, le=100_000)] = 100
    offset: Annotated[int, Query(ge=0, le=10**12)] = 0

    def of(self, table: pl.DataFrame) -> dict[str, Any]:
        return {"items": table.slice(min(self.offset, table.height), self.limit).to_dicts(), "total": table.height}


@dataclass
class Inheritance:
    ploidy: Annotated[int, Query(ge=2, le=12, description="At which the pedigree's inbreeding is given.")] = 2
    double_reduction: Annotated[float, Query(ge=0, le=1)] = 0.0

    def of(self, pedigree: Pedigree | None) -> Pedigree:
        return (pedigree or Pedigree.empty()).at_ploidy(self.ploidy, self.double_reduction)


def _dataset(dataset_id: str, store: StoreDep, station: StationDep) -> DatasetRow:
    return store.find(DatasetRow, station, dataset_id)


def _job(job_id: str, request: Request, store: StoreDep, station: StationDep) -> JobRow:
    return heed(request, store.find(JobRow, station, job_id))


PagingDep = Annotated[Paging, Depends()]
InheritanceDep = Annotated[Inheritance, Depends()]
DatasetDep = Annotated[DatasetRow, Depends(_dataset)]
JobDep = Annotated[JobRow, Depends(_job)]


def _fit(job: JobDep, store: StoreDep) -> Fit:
    return results.of_job(store, job)


FitDep = Annotated[Fit, Depends(_fit)]


async def ended(job: JobRow, wait: float, request: Request, store: Store) -> JobRow:
    """The job or validation when it has ended, or as it stands after `wait` seconds."""
    started = time.monotonic()
    while job.status in ACTIVE and (waited := time.monotonic() - started) < wait:
        await asyncio.sleep(min(0.05 + waited / 100, 1.0, wait - waited))
        if await request.is_disconnected():
            break
        job = await run_in_threadpool(store.find, JobRow, job.station, job.id, job.noun)
    return job


def digest(request: BaseModel) -> str:
    given = request.model_dump(mode="json", exclude_unset=True)
    return hashlib.sha256(json.dumps(given, sort_keys=True).encode()).hexdigest()


def moment(seconds: float) -> datetime:
    return datetime.fromtimestamp(round(seconds, 3), UTC)


def download(content: bytes, filename: str, media_type: str) -> Response:
    """`filename` goes into a header as it is, so it must not come from a user."""
    return Response(
        content, media_type=media_type, headers={"Content-Disposition": f'attachment; filename="{filename}"'}
    )


def as_csv(table: pl.DataFrame, name: str) -> Response:
    return download(to_csv(table), f"{name}.csv", "text/csv")


def example(value: Any, status: int = 200) -> dict[int | str, dict[str, Any]]:
    return {status: {"content": {"application/json": {"example": value}}}}
