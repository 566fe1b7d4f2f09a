"""The API's side of a request that a request process answers.

The body is taken in whole before the request has its turn, and the answer before it is sent. So a slow connection
holds up no process.
"""

from __future__ import annotations

import asyncio
import logging
import re
import socket
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from tempfile import SpooledTemporaryFile
from typing import IO

from starlette.concurrency import run_in_threadpool
from starlette.requests import ClientDisconnect, Request
from starlette.routing import BaseRoute, Match
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from app import problems
from app.access import station_of
from app.gate import is_upload
from app.isolation.pool import Cause, Pool, Work
from app.isolation.wire import PIECE, Wire, wired
from app.settings import Settings
from app.store.core import RefusedError, Store, require_room
from app.store.tables import JobRow, new_id
from sampler.base.memory import gigabytes

_PASSED_ON = ("type", "http_version", "method", "scheme", "path", "raw_path", "root_path", "query_string", "headers")
_ID = re.compile(rb'(?<=[/"])[0-9a-f]{32}\b')
log = logging.getLogger(__name__)


class Relay:
    """Middleware. Requests for `routes` go to the pool, and any other to `app`."""

    def __init__(self, app: ASGIApp, routes: Sequence[BaseRoute], store: Store, pool: Pool) -> None:
        self._app, self._routes, self._store, self._pool = app, routes, store, pool

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        route = next((route for route in self._routes if route.matches(scope)[0] == Match.FULL), None)
        if route is None:
            await self._app(scope, receive, send)
            return
        scope["route"], request = route, Request(scope, receive)
        with SpooledTemporaryFile(2 * PIECE) as body, SpooledTemporaryFile(8 * PIECE) as answer:
            try:
                start = await self._answer(request, body, answer)
            except ClientDisconnect:
                return
            except problems.EXPECTED as error:
                await problems.answer(request, error)(scope, receive, send)
                return
            await send(start)
            await _pour(answer, "http.response.body", send)

    async def _answer(self, request: Request, body: IO[bytes], answer: IO[bytes]) -> Message:
        station, is_dataset = await station_of(request), request.scope["path"] == "/v1/datasets"
        if is_dataset:
            await run_in_threadpool(self._require_room, station)
        async for piece in request.stream():
            await _keep(body, piece)
        is_large = is_dataset and body.tell() > PIECE
        body.seek(0)
        if is_dataset:
            subject = "large uploads" if is_large else "uploads"
        else:
            subject = await run_in_threadpool(self._dataset_named, request.scope["path"].encode() + body.read(2**16))
        work = Work(station, f"{station}/{subject}", request.scope["path"], is_large)
        while True:
            async with self._pool.turn(work) as process:
                if await request.is_disconnected():
                    raise ClientDisconnect
                with suppress(EOFError, ConnectionError), process.forked.connect() as end:
                    return await _exchange(end, request.scope, body, answer)
                cause = await process.cause_of_death()
            log.warning("a request's process ended", extra={"cause": cause, "path": work.path, "station": station})
            if process.suspects == [work]:
                raise _refusal(cause, is_upload(request.scope), self._store.settings)
            work = replace(work, subject=new_id())  # it may have been another's doing, so each is tried alone

    def _require_room(self, station: str) -> None:
        with self._store.session() as session:
            require_room(session, self._store.settings, station, 1)

    def _dataset_named(self, text: bytes) -> str:
        """By the first id in a path or a body. It only picks the process: the route itself checks whose it is."""
        if not (found := _ID.search(text)):
            return ""
        with self._store.session() as session:
            job = session.get(JobRow, found[0].decode())
        return job.dataset_id if job else found[0].decode()


async def _exchange(end: socket.socket, scope: Scope, body: IO[bytes], answer: IO[bytes]) -> Message:
    """Returns the answer's status and headers. Raises EOFError or ConnectionError if the process dies."""

    async def ask(wire: Wire) -> None:
        with suppress(ConnectionError):
            await wire.send({name: scope[name] for name in _PASSED_ON})
            await _pour(body, "http.request", wire.send)

    async with wired(end) as wire:
        asking = asyncio.create_task(ask(wire))
        try:
            answer.truncate(answer.seek(0))
            start, has_more = await wire.receive(), True
            while has_more:
                message = await wire.receive()
                await _keep(answer, message["body"])
                has_more = message.get("more_body", False)
            return start
        finally:
            asking.cancel()  # a refusal may come before all is read


async def _keep(file: IO[bytes], piece: bytes) -> None:
    """A large file is on disk, which may be slow. asyncio's threads are not those that the routes run in."""
    if file.tell() + len(piece) > PIECE:
        await asyncio.to_thread(file.write, piece)
    else:
        file.write(piece)


async def _pour(file: IO[bytes], kind: str, send: Send) -> None:
    size = file.seek(0, 2)
    file.seek(0)
    for start in range(0, max(size, 1), PIECE):
        piece = await asyncio.to_thread(file.read, PIECE) if size > PIECE else file.read()
        await send({"type": kind, "body": piece, "more_body": start + PIECE < size})


def _refusal(cause: Cause, has_files: bool, settings: Settings) -> RefusedError:
    status, less = (413, "Send fewer rows, columns or markers") if has_files else (422, "Use less data or fewer terms")
    match cause:
        case "memory":
            most = f"{gigabytes(settings.max_request_memory)} that a request may use (RANKMERIT_MAX_REQUEST_MEMORY)"
            message = f"This needs more memory than the {most}. {less}, or give the service more memory."
            return RefusedError(status, "out_of_memory", message)
        case "killed":
            message = (
                f"The system stopped this request, most likely for lack of memory. {less}, or wait for jobs to end."
            )
            return RefusedError(status, "out_of_memory", message)
        case "time":
            most = f"{settings.max_request_seconds:,g} seconds that a request may take (RANKMERIT_MAX_REQUEST_SECONDS)"
            return RefusedError(
                status, "out_of_time", f"This was stopped after the {most}. {less}, or raise the limit."
            )
        case "crowded":
            message = "Other large requests hold the memory that this one needs. Try again when they have ended."
            return RefusedError(503, "busy", message, {"Retry-After": "30"})
    if has_files:
        message = (
            "The reader broke down on this upload, and nothing was stored. A file is damaged, or needs more memory "
            "than there is. Save it again as CSV, with only the rows and columns that hold data."
        )
        return RefusedError(422, "reader_crashed", message)
    message = f"The work broke down, most likely for lack of memory. {less}. The service's log has the details."
    return RefusedError(422, "crashed", message)
