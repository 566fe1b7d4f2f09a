"""Datasets: records, with a pedigree, a relationship matrix or genotypes."""

from __future__ import annotations

from dataclasses import replace
from typing import Annotated, Any

import polars as pl
from fastapi import APIRouter, Request, Response
from pydantic import SkipValidation
from starlette.concurrency import run_in_threadpool
from starlette.datastructures import FormData, UploadFile

from app import problems
from app.access import StationDep, StoreDep
from app.routes import examples
from app.routes.common import DatasetDep, Inheritance, InheritanceDep, Label, PagingDep, Renaming, example, moment
from app.routes.forms import FILE, FORM, file_name, form_of
from app.store import datasets
from app.store.core import RefusedError, Store
from app.store.tables import DatasetRow
from rankmerit.schemas import Dataset, Individual, Page, Report
from sampler.base.errors import InputError
from sampler.base.limits import Limits
from sampler.base.parsing import Spec, parse
from sampler.data.dataset import Dataset as Data
from sampler.data.genotypes.sources import OpenFile
from sampler.data.options import Reading
from sampler.data.sources import File
from sampler.data.unpacking import parse_json, require_shallow

router = APIRouter(prefix="/v1/datasets", tags=["datasets"])
Rows = Annotated[list[dict[str, str | float | bool | None]], SkipValidation]  # the reader checks them, far faster


class DatasetRequest(Spec):
    name: Label | None = None
    extends: Label | None = None
    """A dataset's id. The new dataset is that one with these tables added, and the old one does not change."""
    records: Rows | None = None
    """An object for each start, plot or measurement. Required, except with `extends`."""
    pedigree: Rows | None = None
    """Rows of id, sire and dam, in any order."""
    relationship: Rows | None = None
    """Rows of id1, id2 and value: one triangle of a known covariance, or both. Or a row and a column for each."""
    genotypes: Rows | None = None
    """Rows of an id, then a dose for each marker. In a form, also the files that labs send."""
    reading: Reading | None = None
    """Overrides of how the tables are read. In a form, the same JSON as text."""


def _described(row: DatasetRow) -> Dataset:
    return Dataset(id=row.id, name=row.name, created_at=moment(row.created_at), **row.report)


_TABLES = ("records", "pedigree", "relationship", "genotypes")
_BODIES = {
    "application/json": {
        "schema": {"$ref": "#/components/schemas/DatasetRequest"},
        "example": examples.DATASET_REQUEST,
    },
    FORM: {
        "schema": {
            "type": "object",
            "properties": {
                "name": {"type": "string"},
                "extends": {"type": "string"},
                "reading": {"type": "string"},
                **{role: {"type": "array", "items": FILE} for role in _TABLES},
            },
        }
    },
}


@router.post(
    "",
    status_code=201,
    responses=example(examples.DATASET, 201) | problems.documented(404, 413, 415, 429),
    openapi_extra={"requestBody": {"required": True, "content": _BODIES}},
)
async def create_dataset(request: Request, response: Response, store: StoreDep, station: StationDep) -> Dataset:
    """Send tables as JSON, or as files under the same field names. A field may be several files, or a zip of them.

    Ids and levels are text: `007` is not `7`.
    """
    media_type = request.headers.get("content-type", "").split(";")[0].strip().lower()
    if media_type == FORM:
        # Genotypes are read from where the form has put them, so it stays open until they are stored.
        async with form_of(request, store.settings, len(_TABLES)) as form:
            row = await run_in_threadpool(_store_dataset, store, station, await _form_fields(form))
    elif media_type == "application/json":
        fields = await run_in_threadpool(_json_fields, await request.body(), store.settings)
        row = await run_in_threadpool(_store_dataset, store, station, fields)
    else:
        raise RefusedError(415, "unsupported_media_type", "Send application/json, or files as multipart/form-data.")
    response.headers["Location"] = f"/v1/datasets/{row.id}"
    return _described(row)


async def _form_fields(form: FormData) -> dict[str, Any]:
    fields: dict[str, Any] = {}
    for field, part in form.multi_items():
        if field in fields and field not in _TABLES:
            raise InputError("repeated_field", f"'{field}' was sent twice. Only a table may come in parts.", field)
        if field == "reading":
            text = await part.read() if isinstance(part, UploadFile) else part
            fields[field] = parse_json(text or "null", "`reading`")
        elif isinstance(part, str) and field in ("name", "extends"):
            fields[field] = part
        elif file := await _file(field, part):
            fields[field] = [*fields.get(field, []), file] if field in _TABLES else file
    return fields


async def _file(field: str, part: UploadFile | str) -> File | OpenFile | None:
    if isinstance(part, str):
        return File(field, part.encode(errors="replace"))
    if not part.filename and not part.size:  # a browser sends an empty part for a file that was not chosen
        return None
    name = file_name(part, field)
    return OpenFile(name, part.file) if field == "genotypes" else File(name, await part.read())


def _json_fields(body: bytes, limits: Limits) -> Any:
    require_shallow(body, "The request", limits)
    return parse_json(body, "The request")


def _store_dataset(store: Store, station: str, fields: Any) -> DatasetRow:
    request = parse(DatasetRequest, fields)
    tables = {role: getattr(request, role) for role in _TABLES}
    for role, table in tables.items():
        # The reader would take a string, or a list of them, for paths on this machine.
        if table is not None and (not isinstance(table, list) or any(isinstance(row, str) for row in table)):
            raise InputError("not_a_table", f"'{role}' must be a list of objects, one for each row.", role)
    given = {role: table for role, table in tables.items() if table}
    if request.extends:
        earlier = store.find(DatasetRow, station, request.extends)
        data = replace(datasets.load_cached(store, earlier.id), how_read=_described(earlier).reading)
        data = data.extended(**given, reading=request.reading, limits=store.settings)
        name = request.name or earlier.name
    elif request.records is None:
        raise InputError("missing", "'records' is required, unless the dataset `extends` another.", "records")
    else:
        given["records"], name = request.records, request.name
        data = Data.read(**given, reading=request.reading, limits=store.settings)
    report = Report(
        n_records=len(data.records),
        columns=data.records.describe(),
        pedigree=data.pedigree.report() if data.pedigree else None,
        genotypes=data.genotypes.report() if data.genotypes else None,
        reading=data.how_read,
        warnings=data.warnings,
        extends=request.extends or None,
    )
    return datasets.create(store, station, name, data, report.model_dump(mode="json"))


@router.get("")
def list_datasets(store: StoreDep, station: StationDep, paging: PagingDep) -> Page[Dataset]:
    """Newest first."""
    rows, total = store.page(DatasetRow, paging.limit, paging.offset, station=station)
    return Page(items=[_described(row) for row in rows], total=total)


@router.get("/{dataset_id}", responses=example(examples.DATASET))
def get_dataset(dataset: DatasetDep, store: StoreDep, inheritance: InheritanceDep) -> Dataset:
    """The pedigree's inbreeding is that of diploids, unless `ploidy` says otherwise."""
    described = _described(dataset)
    if described.pedigree and inheritance != Inheritance():
        described.pedigree = inheritance.of(datasets.load_cached(store, dataset.id).pedigree).report()
    return described


@router.patch("/{dataset_id}")
def rename_dataset(dataset_id: str, body: Renaming, store: StoreDep, station: StationDep) -> Dataset:
    return _described(store.rename(DatasetRow, station, dataset_id, body.name))


@router.delete("/{dataset_id}", status_code=204, responses=problems.documented(409))
def delete_dataset(dataset_id: str, store: StoreDep, station: StationDep) -> None:
    """Refused while any job uses it."""
    datasets.remove(store, station, dataset_id)


@router.get("/{dataset_id}/records", response_model=Page[dict[str, str | None]])
def get_records(
    dataset: DatasetDep, store: StoreDep, paging: PagingDep, column: str | None = None, value: str = ""
) -> Any:
    """The records as they were read. Every cell is text, or null if it was empty. `column` and `value` pick rows."""
    records = datasets.load_cached(store, dataset.id).records
    return paging.of(records.cells if column is None else records.cells.filter(records.written(column) == value))


@router.get("/{dataset_id}/pedigree", response_model=Page[Individual], response_model_exclude_unset=True)
def get_pedigree(
    dataset: DatasetDep,
    store: StoreDep,
    paging: PagingDep,
    inheritance: InheritanceDep,
    id: str | None = None,
    parent: str | None = None,
) -> Any:
    """Parents before their offspring, with a row for each parent that had none. `id` or `parent` picks rows."""
    data = datasets.load_cached(store, dataset.id)
    rows = inheritance.of(data.pedigree).parentage()
    rows = rows if id is None else rows.filter(id=id)
    if data.details is not None:
        details = data.details.select("id", details=pl.struct(pl.exclude("id")))
        rows = rows.join(details, "id", "left", maintain_order="left")
    return paging.of(rows if parent is None else rows.filter((pl.col("sire") == parent) | (pl.col("dam") == parent)))
