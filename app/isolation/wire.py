"""One request between the API and a request process: ASGI's own messages, on a socket that is made for it."""

from __future__ import annotations

import asyncio
import marshal
import socket
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from dataclasses import dataclass

from starlette.types import Message

PIECE = 2**20  # of a body, in one message


@dataclass
class Wire:
    _reader: asyncio.StreamReader
    _writer: asyncio.StreamWriter

    async def send(self, message: Message) -> None:
        """Raises ConnectionError if the other end has gone."""
        content = marshal.dumps(dict(message))
        self._writer.write(len(content).to_bytes(4) + content)
        await self._writer.drain()

    async def receive(self) -> Message:
        """Raises EOFError or ConnectionError if the other end has gone."""
        size = int.from_bytes(await self._reader.readexactly(4))
        return marshal.loads(await self._reader.readexactly(size))

    async def finish(self) -> None:
        """Wait for the other end to close. Closing on a body that is still being sent would lose the answer."""
        with suppress(OSError):
            self._writer.write_eof()
            while await self._reader.read(PIECE):
                pass


@asynccontextmanager
async def wired(end: socket.socket) -> AsyncIterator[Wire]:
    reader, writer = await asyncio.open_unix_connection(sock=end, limit=PIECE)
    writer.transport.set_write_buffer_limits(0)  # so that what was sent has left
    try:
        yield Wire(reader, writer)
    finally:
        writer.transport.abort()


def hand_over(link: socket.socket, *ends: socket.socket) -> None:
    """To the process at the other end of `link`.

    Keep them open until they have arrived: macOS may discard a socket in transit that no process holds.
    """
    socket.send_fds(link, [b"."], [end.fileno() for end in ends])


def take_over(link: socket.socket) -> list[socket.socket]:
    """Waits for what is handed over next. Nothing, if the other process has gone."""
    return [socket.socket(fileno=number) for number in socket.recv_fds(link, 1, 2)[1]]
