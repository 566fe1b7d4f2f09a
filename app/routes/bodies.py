"""Requests that may bring genotypes: as JSON, or as a form with the lab's files."""

from __future__ import annotations

from collections.abc import Awaitable, Callable
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from typing import Annotated, Any, Generic, TypeVar

from fastapi import Request
from fastapi.exceptions import RequestValidationError
from pydantic import SkipValidation, ValidationError
from starlette.concurrency import run_in_threadpool
from starlette.datastructures import UploadFile

from app.access import StoreDep
from app.routes.common import FitDep, JobDep
from app.routes.forms import FILE, FORM, file_name, form_of
from app.settings import Settings
from app.store import datasets
from sampler.base.errors import InputError, Notice
from sampler.base.parsing import Spec, parse
from sampler.data.dataset import Dataset
from sampler.data.genotypes.packed import Genotypes
from sampler.data.genotypes.reading import read_genotypes
from sampler.data.options import GenotypeOptions, Reading
from sampler.data.reading import read
from sampler.data.sources import File
from sampler.data.unpacking import parse_json, require_shallow

FILE_FIELDS, TEXT_FIELDS = ("genotypes", "pedigree"), ("trait", "effect", "at")  # in a form, the rest are JSON


class WithGenotypes(Spec):
    genotypes: Annotated[list[dict[str, str | float | None]] | None, SkipValidation] = None
    """Of newly genotyped individuals: rows of an id, then a dose for each marker. In a form, a lab's files."""
    reading: Reading | None = None
    """Overrides of how `genotypes` and a file of `pedigree` are read."""


Body = TypeVar("Body", bound=WithGenotypes)


@dataclass
class Sent(Generic[Body]):
    body: Body
    genotypes: Genotypes | None = None
    warnings: list[Notice] = field(default_factory=list)  # of reading the files

    @property
    def arguments(self) -> dict[str, Any]:
        """For the method of `Fit` that answers it."""
        return {name: value for name, value in self.body if name != "reading"} | {"genotypes": self.genotypes}


def sent(kind: type[Body]) -> Callable[..., Awaitable[Sent[Body]]]:
    """A dependency. It asks for the fit first, so that nothing is read for a job that cannot answer."""

    async def receive(request: Request, _: FitDep, job: JobDep, store: StoreDep) -> Sent[Body]:
        if request.headers.get("content-type", "").lower().startswith(FORM):
            fields = await _form_fields(request, store.settings)
        else:
            fields = await run_in_threadpool(_json, await request.body(), "The request", store.settings)
        fitted = partial(datasets.load_cached, store, job.dataset_id)
        return await run_in_threadpool(_read, kind, fields, fitted, store.settings)

    return receive


def documented(kind: type[WithGenotypes], example: Any) -> dict[str, Any]:
    """Both forms of the body, for a route's OpenAPI entry."""
    parts: dict[str, Any] = {
        name: {"type": "string"} | ({} if name in TEXT_FIELDS else {"description": "As JSON."})
        for name in kind.model_fields
    }
    parts |= {"genotypes": {"type": "array", "items": FILE}, "pedigree": FILE}
    content = {
        "application/json": {"schema": {"$ref": f"#/components/schemas/{kind.__name__}"}, "example": example},
        FORM: {"schema": {"type": "object", "properties": parts}},
    }
    return {"requestBody": {"required": True, "content": content}}


async def _form_fields(request: Request, settings: Settings) -> dict[str, Any]:
    fields: dict[str, Any] = {}
    files: list[File] = []
    async with form_of(request, settings) as form:
        for name, part in form.multi_items():
            if (value := await _value(name, part, settings)) is None:
                continue
            if name == "genotypes" and isinstance(value, File) and fields.setdefault(name, files) is files:
                files.append(value)
            elif name in fields:
                raise InputError("repeated_field", f"'{name}' was sent twice. Only genotype files may be.", name)
            else:
                fields[name] = value
    return fields


async def _value(name: str, part: UploadFile | str, settings: Settings) -> Any:
    """None for an empty part, such as a browser sends for a file that was not chosen."""
    if isinstance(part, UploadFile) and name in FILE_FIELDS and (part.filename or part.size):
        return File(file_name(part, name), await part.read())
    content = part.encode(errors="replace") if isinstance(part, str) else await part.read()
    if not content:
        return None
    return content.decode(errors="replace") if name in TEXT_FIELDS else _json(content, f"`{name}`", settings)


def _json(content: bytes, what: str, settings: Settings) -> Any:
    require_shallow(content, what, settings)
    return parse_json(content, what)


def _read(kind: type[Body], fields: Any, fitted: Callable[[], Dataset], settings: Settings) -> Sent[Body]:
    notices: list[Notice] = []
    if isinstance(fields, dict) and isinstance(file := fields.get("pedigree"), File):
        found = read(file, "pedigree", parse(Reading, fields.get("reading") or {}, "reading").pedigree, settings)
        fields, notices = fields | {"pedigree": found.table.plain_rows()}, found.warnings
    try:
        body = kind.model_validate(fields)
    except ValidationError as error:
        raise RequestValidationError([{**entry, "loc": ("body", *entry["loc"])} for entry in error.errors()]) from None
    given: Any = body.genotypes
    if given is None or given == []:
        return Sent(body, None, notices)
    # The reader would take a string, or a list of them, for paths on this machine.
    if not isinstance(given, list) or not all(isinstance(item, dict | File) for item in given):
        raise InputError("not_a_table", "'genotypes' must be a list of objects, one for each row.", "genotypes")
    genotypes, warnings = _genotypes(given, (body.reading or Reading()).genotypes, fitted().genotypes, settings)
    return Sent(body, genotypes, notices + warnings)


def _genotypes(
    given: Any, options: GenotypeOptions, fitted: Genotypes | None, settings: Settings
) -> tuple[Genotypes, list[Notice]]:
    """Where a table does not say which way it lies, the fitted markers' names do."""
    notices: list[Notice] = []
    genotypes = read_genotypes(given, options, settings, notices)
    if fitted and any(notice.code == "orientation" for notice in notices):
        for way in ("markers_in_columns", "markers_in_rows"):
            own: list[Notice] = []
            with suppress(InputError):
                found = read_genotypes(given, options.model_copy(update={"orientation": way}), settings, own)
                if found.markers["name"].is_in(fitted.markers["name"].implode()).any():
                    return found, own
    return genotypes, notices
