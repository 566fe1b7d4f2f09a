"""Which request runs in which process and when, and the caps on their memory and time."""

from __future__ import annotations

import asyncio
import logging
import os
import signal
import time
from collections import Counter, deque
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from dataclasses import dataclass, field
from typing import Literal

from app.isolation.answering import OUT_OF_MEMORY
from app.isolation.forks import Forked, Forks
from app.settings import Settings

Cause = Literal["memory", "time", "crowded", "killed", "crashed"]
MOST_TOGETHER = 8  # requests in one process
OVERDRAFT = 1.25  # all processes may pass the cap by this much, so that small requests do not end a large one
LARGE = 0.25  # of the cap
IDLE_SECONDS, IDLE_SECONDS_IF_LARGE = 600.0, 10.0
log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Work:
    station: str
    subject: str  # what it loads: as a rule, a dataset and its fits
    path: str
    is_large_upload: bool = False


@dataclass(eq=False)
class Process:
    """It works on one subject at a time, so whatever ends it touches no other."""

    forked: Forked
    subjects: deque[str] = field(default_factory=lambda: deque(maxlen=8))  # that it may have cached
    running: dict[Work, float] = field(default_factory=dict)  # since when
    idle_since: float = field(default_factory=time.monotonic)
    ended_for: Cause | None = None
    suspects: list[Work] = field(default_factory=list)  # that may have caused its end

    def end(self, cause: Cause | None = None) -> None:
        if not self.suspects:
            # Time runs out for the earliest. Whose the memory or the crash was, nobody can tell.
            self.ended_for, self.suspects = cause, list(self.running)[: 1 if cause == "time" else None]
        self.forked.kill()

    async def cause_of_death(self) -> Cause:
        self.end()
        code = await asyncio.shield(self.forked.exit_code)
        by_code: dict[int, Cause] = {OUT_OF_MEMORY: "memory", -signal.SIGKILL: "killed"}
        return self.ended_for or by_code.get(code, "crashed")


class Pool:
    def __init__(self, forks: Forks, settings: Settings) -> None:
        self._forks, self._settings = forks, settings
        self._processes: list[Process] = []
        self._waiting: dict[Work, asyncio.Future[Process]] = {}
        self._has_work = asyncio.Event()

    @asynccontextmanager
    async def turn(self, work: Work) -> AsyncIterator[Process]:
        """Waiting for it takes no thread."""
        self._waiting[work] = given = asyncio.get_running_loop().create_future()
        try:
            self._admit()
            yield await asyncio.shield(given)
        finally:
            self._waiting.pop(work, None)
            if given.done():
                del given.result().running[work]
                given.result().idle_since = time.monotonic()
                self._admit()

    def _admit(self) -> None:
        """In order of arrival, but stations with less at work go first."""
        self._processes = [one for one in self._processes if not one.forked.exit_code.done()]
        at_work = Counter(work.station for process in self._processes for work in process.running)
        for work in sorted(self._waiting, key=lambda work: at_work[work.station]):
            if process := self._place_for(work):
                process.running[work] = time.monotonic()
                if work.subject not in process.subjects:
                    process.subjects.append(work.subject)
                self._waiting.pop(work).set_result(process)
                self._has_work.set()

    def _place_for(self, work: Work) -> Process | None:
        busy = [process for process in self._processes if process.running]
        for process in busy:
            if any(other.subject == work.subject for other in process.running):
                # Requests for the same thing go in turn: they would multiply its memory, or work it out twice.
                is_free = len(process.running) < MOST_TOGETHER and all(o.path != work.path for o in process.running)
                return process if is_free else None
        # The last process is kept for the small requests of a station that has no other.
        has_one = any(other.station == work.station for process in busy for other in process.running)
        if len(busy) + (has_one or work.is_large_upload) >= self._settings.request_processes:
            return None
        return self._idle_for(work)

    def _idle_for(self, work: Work) -> Process:
        idle = sorted((one for one in self._processes if not one.running), key=lambda one: one.idle_since)
        for process in reversed(idle):
            if work.subject in process.subjects:
                return process
        for process in reversed(idle):
            if not self._is_large(process):  # or its caches would count against this request
                return process
        if len(self._processes) >= self._settings.request_processes:
            self._end(idle[0])
        return self._start()

    def _is_large(self, process: Process) -> bool:
        return process.forked.held() > LARGE * self._settings.max_request_memory

    def _start(self) -> Process:
        self._processes.append(Process(self._forks.fork()))
        return self._processes[-1]

    def _end(self, process: Process, cause: Cause | None = None) -> None:
        self._processes.remove(process)
        process.end(cause)

    async def watch(self) -> None:
        """For as long as the API runs. Memory is measured, since polars and BLAS reserve far more than they use."""
        asyncio.get_running_loop().add_reader(self._forks.link, self._give_up)
        self._start()
        while True:
            await asyncio.sleep(0.05)
            if any(process.running for process in self._processes):
                self._hold_memory()
            else:
                self._has_work.clear()
                with suppress(TimeoutError):
                    await asyncio.wait_for(self._has_work.wait(), 2.0)
            self._hold_time()

    def _give_up(self) -> None:
        log.error("stopping, since no request process can be forked any more")
        asyncio.get_running_loop().remove_reader(self._forks.link)
        os.kill(os.getpid(), signal.SIGTERM)

    def _hold_memory(self) -> None:
        """Caches give way first. Of large requests that fit alone but not together, the earliest may finish."""
        held, most = {one: one.forked.held() for one in self._processes}, self._settings.max_request_memory
        for process in sorted(held, key=lambda one: -held[one]):
            if (held[process] if process.running else sum(held.values())) > most:
                self._end(process, "memory")
                del held[process]
        if sum(held.values()) > OVERDRAFT * most:
            large = [one for one in held if held[one] >= min(LARGE * most, max(held.values()))]
            self._end(max(large, key=lambda one: min(one.running.values())), "crowded")

    def _hold_time(self) -> None:
        now = time.monotonic()
        for process in list(self._processes):
            idle = 0.0 if process.running else now - process.idle_since
            if now - min(process.running.values(), default=now) > self._settings.max_request_seconds:
                self._end(process, "time")
            elif (idle > IDLE_SECONDS and len(self._processes) > 1) or (
                idle > IDLE_SECONDS_IF_LARGE and self._is_large(process)  # the workers may need its memory
            ):
                self._end(process)
