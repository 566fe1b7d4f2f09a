"""Every error leaves as application/problem+json (RFC 9457)."""

from __future__ import annotations

import errno
import logging
from collections.abc import Mapping, Sequence
from http import HTTPStatus
from typing import Any

from fastapi import FastAPI, Request
from fastapi.exceptions import RequestValidationError
from fastapi.responses import Response
from obstore.exceptions import BaseError as StorageError
from pydantic import BaseModel, Field
from sqlalchemy.exc import InterfaceError, InternalError, OperationalError
from sqlalchemy.exc import TimeoutError as PoolTimeoutError
from starlette.exceptions import HTTPException

from app.store.artifacts import DiskFullError
from app.store.core import RefusedError
from sampler.base.archive import DamagedArchiveError
from sampler.base.errors import InputError, Remedy
from sampler.base.parsing import explain

MEDIA_TYPE = "application/problem+json"
EXPECTED = (
    *(InputError, RequestValidationError, RefusedError, HTTPException, DiskFullError, DamagedArchiveError),
    *(OperationalError, InterfaceError, InternalError, PoolTimeoutError, StorageError),
)
log = logging.getLogger(__name__)


class Fault(BaseModel):
    code: str
    message: str
    location: str | None = Field(None, description="A field of the request, or a file with its row and column.")
    remedy: Remedy | None = Field(default=None, exclude_if=lambda remedy: remedy is None)


class Problem(BaseModel):
    title: str
    status: int
    detail: str = Field(description="The cause, and how to mend it.")
    errors: list[Fault]


def problem(status: int, faults: Sequence[Fault], headers: Mapping[str, str] | None = None) -> Response:
    # A user's text may hold halves of surrogate pairs, which cannot be written as UTF-8.
    faults = [
        fault.model_copy(update={k: v.encode(errors="replace").decode() for k, v in fault if isinstance(v, str)})
        for fault in faults
    ]
    detail = " ".join(fault.message for fault in faults[:5])
    body = Problem(title=HTTPStatus(status).phrase, status=status, detail=detail, errors=faults[:50])
    return Response(body.model_dump_json(), status, headers, MEDIA_TYPE)


def documented(*statuses: int) -> dict[int | str, dict[str, Any]]:
    """These errors, for a route's OpenAPI entry."""
    content = {MEDIA_TYPE: {"schema": {"$ref": "#/components/schemas/Problem"}}}
    return {status: {"description": HTTPStatus(status).phrase, "content": content} for status in statuses}


def answer(request: Request | None, error: Exception) -> Response:
    def one(status: int, code: str, message: str, headers: Mapping[str, str] | None = None) -> Response:
        return problem(status, [Fault(code=code, message=message)], headers)

    match error:
        case InputError():
            fault = Fault(code=error.code, message=error.message, location=error.location, remedy=error.remedy)
            return problem(error.status, [fault])
        case RequestValidationError():
            found = explain([{**entry, "loc": entry["loc"][1:] or entry["loc"]} for entry in error.errors()])
            return problem(422, [Fault(code=e.code, message=e.message, location=e.location) for e in found])
        case RefusedError():
            return one(error.status, error.code, error.message, error.headers)
        case HTTPException(__cause__=RefusedError() | InputError() as cause):
            return answer(request, cause)
        case MemoryError() | HTTPException(__cause__=MemoryError()):
            raise MemoryError from error  # it ends a request process, and the API then says why
        case HTTPException():
            return one(error.status_code, HTTPStatus(error.status_code).name.lower(), str(error.detail), error.headers)
        case DiskFullError() | OperationalError() if "is full" in str(error):
            return one(507, "disk_full", "The service's disk is full, and nothing was stored. Free some space.")
        case OSError(errno=errno.ENOSPC | errno.EDQUOT | errno.EFBIG):
            message = "The service's temporary folder is full, and nothing was stored. Free some space, or set TMPDIR."
            return one(507, "disk_full", message)
        case OperationalError() | InterfaceError() | InternalError() | PoolTimeoutError() | StorageError():
            log.warning("storage is out of reach", extra={"error": str(error)[:300]})
            return one(503, "unavailable", "The service cannot reach its storage. Try again.", {"Retry-After": "5"})
        case DamagedArchiveError():
            return one(500, "damaged", f"{error} Restore it from a backup.")
    return one(500, "internal", "rankmerit has a fault. The service's log has the details.")


def install(app: FastAPI) -> None:
    for kind in (*EXPECTED, Exception):
        app.add_exception_handler(kind, answer)
