"""The mark on every answer about a job whose chains have not converged.

A route needs to do nothing: `JobDep` and `FitDep` call `heed`. One that reads a further job calls it for that too.
"""

from __future__ import annotations

import re

from fastapi import Request
from starlette.datastructures import MutableHeaders
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from app.store.tables import JobRow
from rankmerit.schemas import NOT_CONVERGED_HEADER

FIELD = b'"converged":false'


def heed(request: Request, job: JobRow) -> JobRow:
    """Note that the answer rests on this job's results."""
    if job.converged is False:
        request.state.unconverged = [*getattr(request.state, "unconverged", []), job.id]
    return job


class MarkUnconverged:
    """Adds a header, a word to a file's name, and a field to a JSON object. No file's content changes."""

    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        state, adds_field = scope.setdefault("state", {}), False

        async def marking_send(message: Message) -> None:
            nonlocal adds_field
            if message["type"] == "http.response.start" and message["status"] < 300 and "unconverged" in state:
                headers = MutableHeaders(scope=message)
                headers[NOT_CONVERGED_HEADER] = ", ".join(dict.fromkeys(state["unconverged"]))
                if file := headers.get("content-disposition"):
                    headers["content-disposition"] = re.sub(r'(\.\w+"?)$', r"-not-converged\1", file)
                elif adds_field := headers.get("content-type") == "application/json" and not _says_so_itself(scope):
                    del headers["content-length"]
            elif adds_field and (body := message.get("body")):
                # Spliced in, since a page of 100,000 rows is too long to parse and write again.
                if body.startswith(b'{"'):
                    message["body"] = b"{" + FIELD + b"," + body[1:]
                adds_field = False
            await send(message)

        await self._app(scope, receive, marking_send)


def _says_so_itself(scope: Scope) -> bool:
    return "converged" in getattr(scope["route"].response_model, "model_fields", ())
