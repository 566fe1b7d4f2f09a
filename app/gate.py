"""What every request passes first and last: the check of its origin, the limit on its size, and its measurement."""

from __future__ import annotations

import logging
import re
import time

from starlette.datastructures import Headers, MutableHeaders
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from app.access import refuse_foreign
from app.metrics import Metrics
from app.problems import MEDIA_TYPE, answer
from app.settings import Settings
from app.store.core import RefusedError
from sampler.base.limits import Limits
from sampler.data.unpacking import require_shallow

SECURITY_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; "
        "form-action 'self'; base-uri 'none'; frame-ancestors 'none'"
    ),
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
    "Cache-Control": "private, no-cache",
}
log = logging.getLogger(__name__)


def is_upload(scope: Scope) -> bool:
    """Predictions and selection count as one only when they bring files."""
    is_form = Headers(scope=scope).get("content-type", "").lower().startswith("multipart/form-data")
    routes = "candidates|predictions|selection" if is_form else "candidates"
    return bool(re.fullmatch(rf"/v1/datasets|/v1/jobs/\w+/(?:{routes})", scope["path"]))


class Gate:
    def __init__(self, app: ASGIApp, settings: Settings, metrics: Metrics) -> None:
        self._app, self._settings, self._metrics = app, settings, metrics

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            await self._app(scope, receive, send)
            return
        started, status, received = time.monotonic(), 500, 0
        most = self._settings.max_bytes if is_upload(scope) else self._settings.max_request_bytes
        setting = "RANKMERIT_MAX_BYTES" if is_upload(scope) else "RANKMERIT_MAX_REQUEST_BYTES"
        too_large = RefusedError(
            413, "too_large", f"The request is larger than the limit of {most:,} bytes ({setting})."
        )

        async def counting_receive() -> Message:
            nonlocal received
            message = await receive()
            received += len(message.get("body", b""))
            if received > most:
                raise too_large
            return message

        async def noting_send(message: Message) -> None:
            nonlocal status
            if message["type"] == "http.response.start":
                status = message["status"]
                added = MutableHeaders(scope=message)
                added.update({name: value for name, value in SECURITY_HEADERS.items() if name not in added})
                # A browser logs every 4xx as an error. Our pages expect refusals, and read the status from the body.
                if (
                    status < 500
                    and added.get("content-type") == MEDIA_TYPE
                    and headers.get("prefer") == "quiet-problems"
                ):
                    message["status"] = 200
            await send(message)

        headers, app = Headers(scope=scope), self._app
        try:
            refuse_foreign(self._settings, headers)
            if int(headers.get("content-length", 0)) > most:
                raise too_large
        except RefusedError as refusal:
            app = answer(None, refusal)
        try:
            await app(scope, counting_receive, noting_send)
        finally:
            route, seconds = getattr(scope.get("route"), "path", "other"), time.monotonic() - started
            self._metrics.observe(scope["method"], route, status, seconds)
            fields = {"method": scope["method"], "route": route, "status": status, "ms": round(1000 * seconds)}
            log.debug("request", extra=fields)


class Shallow:
    """The limit on nesting, for the bodies that FastAPI parses. It reads them whole, so it is a request process's."""

    def __init__(self, app: ASGIApp, limits: Limits) -> None:
        self._app, self._limits = app, limits

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        body = bytearray()

        async def checking_receive() -> Message:
            message = await receive()
            body.extend(message["body"])
            if not message["more_body"]:
                require_shallow(bytes(body), "The request", self._limits)
            return message

        await self._app(scope, receive if is_upload(scope) else checking_receive, send)
