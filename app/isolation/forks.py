"""The process that request processes are forked from.

It is split off from the API once all is imported, and before polars or obstore has started a thread. So a new request
process costs milliseconds, and shares its libraries' memory with the others.
"""

from __future__ import annotations

import asyncio
import gc
import logging
import multiprocessing
import os
import signal
import socket
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from multiprocessing.connection import wait
from multiprocessing.process import BaseProcess

import psutil

from app.isolation.wire import hand_over, take_over
from sampler.base.memory import first_to_go
from sampler.gibbs.diagnostics import array_stats

Main = Callable[[socket.socket], None]  # of a request process, which is handed its requests on this socket
log = logging.getLogger(__name__)


class Forked:
    """A request process, as the API sees it."""

    def __init__(self, link: socket.socket) -> None:
        (self._requests, requests), (self._life, life) = socket.socketpair(), socket.socketpair()
        hand_over(link, requests, life)
        self._life.setblocking(False)
        self._process: psutil.Process | None = None
        self._shared = 0
        self._handed: list[socket.socket] = []  # the far ends of its requests
        self.exit_code = asyncio.create_task(self._follow(requests, life))

    async def _follow(self, *in_transit: socket.socket) -> int:
        """It is told the process's id and what it shares, and in the end how it ended."""
        reader, writer = await asyncio.open_unix_connection(sock=self._life)
        try:
            pid, self._shared = map(int, (await reader.readline()).split())
            for end in in_transit:
                end.close()
            with suppress(psutil.Error):
                self._process = psutil.Process(pid)
            return int(await reader.readline())
        except (ValueError, ConnectionError):
            return -signal.SIGHUP
        finally:
            writer.close()
            # The latest request is the likeliest cause, so it is the first to be tried again.
            for end in (self._requests, *in_transit, *reversed(self._handed)):
                end.close()

    @contextmanager
    def connect(self) -> Iterator[socket.socket]:
        """For one request. Once the process has gone, it is closed from the other end."""
        ours, theirs = socket.socketpair()
        self._handed.append(theirs)
        try:
            hand_over(self._requests, theirs)
        except OSError:
            theirs.close()
        try:
            yield ours
        finally:
            self._handed.remove(theirs)
            theirs.close()

    def held(self) -> int:
        """The bytes of memory that it has added to the service's."""
        with suppress(psutil.Error):
            return max(self._process.memory_info().rss - self._shared, 0) if self._process else 0
        return 0

    def kill(self) -> None:
        with suppress(OSError):
            self._life.shutdown(socket.SHUT_WR)


class Forks:
    def __init__(self, main: Main, not_inherited: Iterable[socket.socket] = ()) -> None:
        self.link, theirs = socket.socketpair()
        gc.freeze()  # or each process's collector would touch, and so copy, all that they share
        if os.fork():
            theirs.close()
            return
        try:
            for one in (self.link, *not_inherited):
                one.close()
            _fork_on_demand(theirs, main)
        except Exception:
            log.exception("cannot fork a request process")
        finally:
            os._exit(0)

    def fork(self) -> Forked:
        return Forked(self.link)


def _fork_on_demand(link: socket.socket, main: Main) -> None:
    """A child is killed when the API lets go of its `life`. So all end with the API, however that ends."""
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.SIG_IGN)  # the API first finishes the requests that it has
    array_stats()  # imported once for all
    children: dict[socket.socket, BaseProcess] = {}

    def run(requests: socket.socket, life: socket.socket) -> None:
        for one in (link, life, *children):
            one.close()
        first_to_go()
        main(requests)

    try:
        while True:
            ready = wait([link, *children, *(child.sentinel for child in children.values())])
            for life in [life for life, child in children.items() if life in ready or child.sentinel in ready]:
                children[life].kill()
                children[life].join()
                with life, suppress(OSError):
                    life.sendall(f"{children.pop(life).exitcode}\n".encode())
            if link in ready:
                if not (ends := take_over(link)):
                    return
                requests, life = ends
                child = multiprocessing.get_context("fork").Process(target=run, args=ends)
                child.start()
                children[life] = child
                with requests, suppress(OSError):
                    life.sendall(f"{child.pid} {psutil.Process().memory_info().rss}\n".encode())
    finally:
        for one in children.values():
            one.kill()
