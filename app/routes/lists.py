"""A job's results as a breeder reads them: lists, the trend, what moved since an earlier job, and the report."""

from __future__ import annotations

import inspect
from collections.abc import Callable
from typing import Annotated, Any, Literal

import polars as pl
from fastapi import APIRouter, Depends, Query, Request, Response

from app import problems
from app.access import StoreDep
from app.routes import examples
from app.routes.common import AS_CSV, FitDep, JobDep, JsonOrCsv, PagingDep, as_csv, download, moment
from app.store import results
from app.store.core import RefusedError
from app.store.tables import DatasetRow, JobRow
from app.unconverged import heed
from rankmerit.schemas import Changes, Level, Page
from sampler import Fit
from sampler.base.errors import InputError, listed
from sampler.base.parsing import Spec
from sampler.decisions.lists import OWN_COLUMNS, Choices
from sampler.decisions.trend import By, Trend
from sampler.decisions.viewing import Standard, View
from sampler.fitting.finished import lists_of
from sampler.posterior.export import to_xlsx

router = APIRouter(prefix="/v1/jobs/{job_id}", tags=["results"], responses=problems.documented(409))
XLSX = "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet"
AT = "A point of a curve, or a time of a drift. By default the mean over the range, and the last time in the data."
At = Annotated[str | None, Query(max_length=100, description=AT)]
Effect = Annotated[str | None, Query(description="By default the genetic effect, or else that of whoever is judged.")]
Sort = Literal["rank", "level", "name", "birth_year", "mean", "sd", "reliability", "n_records", "n_progeny"]


def _in_query(spec: type[Spec]) -> Callable[..., dict[str, Any]]:
    """Its fields as query parameters. FastAPI does that only for a route that has no others."""

    def given(**fields: Any) -> dict[str, Any]:
        return fields

    parameters = [
        inspect.Parameter(
            name,
            inspect.Parameter.KEYWORD_ONLY,
            default=field.default,
            annotation=Annotated[field.annotation, Query(description=field.description)],
        )
        for name, field in spec.model_fields.items()
    ]
    given.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    return given


ViewDep = Annotated[dict[str, Any], Depends(_in_query(View))]
StandardDep = Annotated[dict[str, Any], Depends(_in_query(Standard))]


def _require_effect(fit: Fit, name: str) -> None:
    if name not in fit.effect_names:
        message = f"There is no effect {listed([name])}. This job has {listed(fit.effect_names, 30) or 'none'}."
        raise RefusedError(404, "unknown_effect", message)


@router.get("/effects")
def list_effects(fit: FitDep) -> Page[str]:
    """The names that have a table of levels."""
    return Page(items=fit.effect_names, total=len(fit.effect_names))


@router.get(
    "/effects/{name:path}",
    response_model=Page[Level],
    response_model_exclude_unset=True,
    responses={200: {"content": {"application/json": {"example": examples.EFFECTS}, "text/csv": {}, XLSX: {}}}},
)
def get_effects(
    name: str,
    fit: FitDep,
    paging: PagingDep,
    view: ViewDep,
    trait: str | None = None,
    level: str | None = None,
    at: At = None,
    sort: Sort | None = None,
    descending: bool = False,
    format: Annotated[Literal["json", "csv", "xlsx"], Query(description="A file holds all rows, unpaged.")] = "json",
) -> Any:
    """Breeding values, or another effect's levels, best first. `ability` sums the effects on the genetic column."""
    _require_effect(fit, name)
    table = fit.effects(name, trait, level, at or None, **view)
    total = table.height
    if sort in table.columns:
        # Sorting only as far as the page keeps a million rows quick.
        end = total if format != "json" else min(paging.offset + paging.limit, total)
        keys = {sort: descending} | {"rank": descending and sort == "rank"}  # polars 2.0 breaks on a key given twice
        table = table.lazy().sort(list(keys), descending=list(keys.values()), nulls_last=True).head(end).collect()
    if format != "json":
        return (
            as_csv(table, "effects") if format == "csv" else download(to_xlsx({"effects": table}), "effects.xlsx", XLSX)
        )
    if further := [column for column in table.columns if column not in OWN_COLUMNS]:
        table = table.select(pl.exclude(further), details=pl.struct(further))
    return {**paging.of(table), "total": total}


@router.get("/choices")
def get_choices(fit: FitDep, effect: Effect = None) -> Choices:
    """What an effect's list can be filtered by, and what its `expected` is."""
    _require_effect(fit, effect := effect or lists_of(fit).main_effect())
    return lists_of(fit).choices(effect)


@router.get("/trend", response_model=Trend, responses=AS_CSV)
def get_trend(
    fit: FitDep,
    view: ViewDep,
    effect: Effect = None,
    trait: str | None = None,
    by: Annotated[By | None, Query(description="By default the year of birth, where that is known.")] = None,
    at: At = None,
    format: JsonOrCsv = "json",
) -> Any:
    """Mean breeding value and inbreeding by year of birth or generation, and the gain from one to the next."""
    found = fit.trend(effect, trait=trait, by=by, at=at or None, **view)
    if format == "json":
        return found
    table = pl.DataFrame([one.model_dump() for one in found.items], infer_schema_length=None)
    return as_csv(table.rename({"cohort": found.by}), "trend")


@router.get("/changes", response_model=Changes, responses=AS_CSV)
def get_changes(
    request: Request,
    job: JobDep,
    fit: FitDep,
    store: StoreDep,
    paging: PagingDep,
    view: ViewDep,
    since: Annotated[str | None, Query(description="An earlier job. By default the one that this continues.")] = None,
    effect: Effect = None,
    trait: str | None = None,
    at: At = None,
    format: JsonOrCsv = "json",
) -> Any:
    """Each individual's value and rank then and now, and why it moved. The largest moves come first, newcomers last."""
    if not (since := since or job.continues):
        raise InputError("missing", "This job continues no other, so name an earlier one under `since`.", "since")
    try:
        row = store.find(JobRow, job.station, since)
    except RefusedError:
        what = "The job that this one continues was deleted" if since == job.continues else "`since` names no job"
        raise RefusedError(404, "not_found", f"{what}. Give `since` one that GET /v1/jobs lists.") from None
    earlier = results.of_job(store, heed(request, row))
    found = fit.changes(earlier, effect, trait=trait, at=at or None, **view)
    if format == "csv":
        return as_csv(found.table, "changes")
    return {**paging.of(found.table), "since": since, "effect": found.effect, "warnings": found.warnings}


@router.get("/report", response_class=Response, responses={200: {"content": {"text/html": {}}}})
def get_report(
    job: JobDep,
    fit: FitDep,
    store: StoreDep,
    standard: StandardDep,
    top: Annotated[int, Query(ge=1, le=1000, description="How many each list has.")] = 10,
    at: At = None,
) -> Response:
    """One self-contained HTML file for a committee: data, model, verdict, heritabilities, top lists and trend."""
    data = store.find(DatasetRow, job.station, job.dataset_id).name
    facts = {"Finished": f"{moment(job.finished_at):%Y-%m-%d}"} if job.finished_at else {}
    facts |= {"Dataset": f"{data} ({job.dataset_id})" if data else job.dataset_id, "Job": job.id}
    policy = "default-src 'none'; style-src 'unsafe-inline'; base-uri 'none'; frame-ancestors 'none'"
    headers = {"Content-Disposition": 'inline; filename="report.html"', "Content-Security-Policy": policy}
    page = fit.report(job.name or data or "Evaluation", top=top, at=at or None, facts=facts, **standard)
    return Response(page, media_type="text/html", headers=headers)
