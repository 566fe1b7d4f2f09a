"""Forms with files, refused in a user's words where Starlette would give a bare 400."""

from __future__ import annotations

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from fastapi import Request
from starlette.datastructures import FormData, UploadFile
from starlette.exceptions import HTTPException

from sampler.base.errors import InputError
from sampler.base.limits import Limits, TooLargeError

FORM, FILE = "multipart/form-data", {"type": "string", "format": "binary"}
MOST_FIELDS = 100  # beside the files


@asynccontextmanager
async def form_of(request: Request, limits: Limits, n_tables: int = 1) -> AsyncIterator[FormData]:
    """Its files stay open until the block ends. A field may be as large as a file."""
    most = {"max_files": n_tables * limits.max_files + 8, "max_fields": MOST_FIELDS, "max_part_size": limits.max_bytes}
    try:
        form = await request.form(**most)
    except HTTPException as error:
        if error.detail.startswith("Too many files"):
            message = f"A field has more than {limits.max_files:,} files, which is the limit (RANKMERIT_MAX_FILES)."
            raise TooLargeError("too_many_files", message) from None
        message = f"The form cannot be read. {error.detail} Send each table as a file, as `curl -F records=@FILE` does."
        raise InputError("invalid_form", message) from None
    try:
        yield form
    finally:
        await form.close()


def file_name(part: UploadFile, field: str) -> str:
    """Fit to show in a message."""
    name = "".join(filter(str.isprintable, (part.filename or "").replace("\\", "/").split("/")[-1]))
    return name[-100:] or field
