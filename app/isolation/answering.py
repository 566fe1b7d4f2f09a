"""Inside a request process: the same application as the API's, answering the requests that it is handed."""

from __future__ import annotations

import asyncio
import logging
import os
import socket
import threading
from contextlib import suppress

from starlette.types import ASGIApp, Message

from app.isolation.wire import PIECE, Wire, take_over, wired
from sampler.fitting.compiling import take_turns
from sampler.warm import load_what_is_cached

OUT_OF_MEMORY, PANICKED = 12, 70  # exit codes
log = logging.getLogger(__name__)


def answer_requests(app: ASGIApp, link: socket.socket) -> None:
    """Until the API has gone."""
    take_turns()
    loop = asyncio.new_event_loop()
    running: set[asyncio.Task[None]] = set()

    def accept() -> None:
        if not (ends := take_over(link)):
            os._exit(0)
        running.add(task := loop.create_task(_answer(app, ends[0])))
        task.add_done_callback(running.discard)

    def warm_when_idle() -> None:
        """So that the first prediction is as quick as the rest."""
        if running:
            loop.call_later(0.1, warm_when_idle)
        else:
            threading.Thread(target=load_what_is_cached, daemon=True).start()

    loop.add_reader(link, accept)
    loop.call_later(0.1, warm_when_idle)
    loop.run_forever()


async def _answer(app: ASGIApp, end: socket.socket) -> None:
    async with wired(end) as wire:

        async def send(message: Message) -> None:
            with suppress(ConnectionError):
                await _send_in_pieces(wire, message)

        try:
            await app(await wire.receive(), wire.receive, send)
        except MemoryError:
            os._exit(OUT_OF_MEMORY)
        except Exception:
            log.exception("request crashed")
        except BaseException:  # a panic in a library that is written in Rust, which may have left anything behind
            log.exception("request panicked")
            os._exit(PANICKED)
        await wire.finish()


async def _send_in_pieces(wire: Wire, message: Message) -> None:
    body = memoryview(message.get("body", b""))
    while len(body) > PIECE:
        await wire.send({**message, "body": bytes(body[:PIECE]), "more_body": True})
        body = body[PIECE:]
    await wire.send({**message, "body": bytes(body)})
