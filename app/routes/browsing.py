"""What the pages need beyond the rest of the API: examples, a proposed model, traces, and a prediction's inputs."""

from __future__ import annotations

from functools import cache
from typing import Literal

from fastapi import APIRouter, Response
from pydantic import BaseModel, Field

from app import problems
from app.access import StationDep, StoreDep
from app.routes.common import DatasetDep, FitDep, JobDep, download
from app.store import datasets, jobs, results
from app.store.core import RefusedError
from app.store.tables import ACTIVE
from sampler.data import simulate
from sampler.data.options import HowRead
from sampler.data.stud import stud
from sampler.fitting.finished import posterior_of
from sampler.model.suggestion import Proposal, propose
from sampler.posterior.inputs import TableOfEffects, TraitInputs, inputs, tables
from sampler.posterior.posterior import spread_over

router = APIRouter(prefix="/v1", tags=["browsing"])
_example = cache(lambda name: stud() if name == "stud" else getattr(simulate, name)())


class Trace(BaseModel):
    name: str
    chains: list[list[float]] = Field(description="Evenly spaced draws of each chain.")


@router.get("/examples/{example}/{table}.csv", response_class=Response, responses={200: {"content": {"text/csv": {}}}})
def get_example(
    example: Literal["stud", "races", "tricot", "scores", "plots"],
    table: Literal["records", "pedigree", "later_records", "later_pedigree"],
    _: StationDep,
) -> Response:
    """Simulated data to try. `stud`, `races` and `scores` have a pedigree, and `stud` has a later season."""
    if (frame := getattr(_example(example), table, None)) is None:
        raise RefusedError(404, "not_found", f"This example has no {table.replace('_', ' ')}.")
    return download(frame.write_csv().encode(), f"{example}-{table}.csv", "text/csv")


@router.get("/datasets/{dataset_id}/proposal")
def propose_model(dataset: DatasetDep, store: StoreDep, trait: str | None = None) -> Proposal:
    """A first model from the records' structure, with its reasons. `trait` names the column to model."""
    layout = HowRead(**dataset.report["reading"]["records"]).layout
    return propose(datasets.load_cached(store, dataset.id), layout, trait)


@router.get("/jobs/{job_id}/traces")
def get_traces(job: JobDep, store: StoreDep, name: str | None = None) -> list[Trace]:
    """While a job runs, its first few parameters so far. Afterwards, the one named, or else the first few."""
    if job.result is None or (job.status in ACTIVE and name is None):
        with store.session() as session:
            traces = [chain.traces for chain in jobs.steps_of(session, job.id)[1:] if chain.traces]
        return [Trace(name=key, chains=[own[key] for own in traces]) for key in (traces[0] if traces else ())]
    draws = results.of_job(store, job).draws()
    chosen = [key for key in draws if name in (key, None)][:4]
    return [Trace(name=key, chains=draws[key][:, spread_over(draws[key].shape[1], 500)].tolist()) for key in chosen]


@router.get("/jobs/{job_id}/inputs", responses=problems.documented(409))
def get_inputs(fit: FitDep) -> list[TraitInputs]:
    """For each trait, the columns that an entrant of a prediction may give."""
    return inputs(posterior_of(fit))


@router.get("/jobs/{job_id}/tables", responses=problems.documented(409))
def get_tables(fit: FitDep) -> list[TableOfEffects]:
    """For each table of random effects, what it adds up, and what its `at` may be."""
    return tables(posterior_of(fit))
