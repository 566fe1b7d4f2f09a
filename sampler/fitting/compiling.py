"""Kernels are compiled when they are first called. Here processes take turns at that, and the time is kept apart.

numba's cache has no lock. Two processes that save different signatures of a kernel may choose the same file, and one
signature then loads the other's code. With a lock on each kernel, the second process also loads what the first has
just compiled, and does not compile it again.
"""

from __future__ import annotations

import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar
from functools import cache
from pathlib import Path
from typing import IO, Any

from numba.core import event
from numba.core.compiler_lock import global_compiler_lock
from numba.core.dispatcher import Dispatcher
from numba.core.registry import CPUDispatcher

# Seconds to wait for another process. One that is frozen must not hold up the rest for ever.
PATIENCE, PATIENCE_TO_LOAD = 60.0, 1.0
REPORT_SECONDS = 0.5
_may_compile = ContextVar("may_compile", default=True)


class _NotCachedError(Exception):
    pass


class _Stopwatch:
    """Compiles nest. Only the thread that holds numba's lock starts and stops it, but any may read it."""

    def __init__(self) -> None:
        self.cpu_seconds, self._since_cpu, self._depth = 0.0, 0.0, 0
        self._laps: tuple[float, float | None] = 0.0, None  # the seconds of those that ended, and this one's start

    @property
    def seconds(self) -> float:
        ended, since = self._laps
        return ended if since is None else ended + time.monotonic() - since

    def start(self) -> None:
        self._depth += 1
        if self._depth == 1:
            self._laps, self._since_cpu = (self.seconds, time.monotonic()), time.thread_time()

    def stop(self) -> None:
        self._depth -= 1
        if self._depth == 0:
            self._laps = self.seconds, None
            self.cpu_seconds += time.thread_time() - self._since_cpu


_spent = _Stopwatch()


def clock() -> float:
    """As `time.monotonic`, but it stands still while this process compiles, or waits for another to."""
    return time.monotonic() - _spent.seconds


def cpu_clock() -> float:
    """As `time.process_time`, likewise."""
    return time.process_time() - _spent.cpu_seconds


@contextmanager
def reporting(tell: Callable[[], object]) -> Iterator[None]:
    """Calls `tell` from a thread, after every `REPORT_SECONDS` that went mostly into compiling."""
    done = threading.Event()

    def watch(before: float) -> None:
        while not done.wait(REPORT_SECONDS):
            if _spent.seconds - before > REPORT_SECONDS / 2:
                tell()
            before = _spent.seconds

    threading.Thread(target=watch, args=(_spent.seconds,), daemon=True).start()
    try:
        yield
    finally:
        done.set()


@contextmanager
def as_far_as_cached() -> Iterator[None]:
    """The block ends quietly at the first kernel that it would have to compile."""
    take_turns()
    token = _may_compile.set(False)
    try:
        with suppress(_NotCachedError):
            yield
    finally:
        _may_compile.reset(token)


@cache
def take_turns() -> None:
    """From now on, in this process and its forks. The clocks stand still only after this."""
    CPUDispatcher.compile = _load_or_compile
    event.register("numba:compile", _Timing())


class _Timing(event.Listener):  # type: ignore[misc]
    """numba tells it of whatever was not in the cache."""

    def on_start(self, _: object) -> None:
        _spent.start()
        if not _may_compile.get():
            raise _NotCachedError  # `on_end` still follows

    def on_end(self, _: object) -> None:
        _spent.stop()


def _load_or_compile(dispatcher: Any, signature: Any) -> Any:
    """A kernel's lock is taken after numba's own and before those of the kernels that it calls, so none deadlock."""
    name, folder = f"{dispatcher.py_func.__module__}.{dispatcher.py_func.__name__}", dispatcher.stats.cache_path
    with global_compiler_lock, ExitStack() as turn:
        if folder and name.startswith("sampler."):
            dispatcher.targetctx.refresh()  # slow the first time, and nobody need wait for it
            with suppress(OSError):  # not every file system has locks
                _wait_for(turn.enter_context(Path(folder, f"{name}.lock").open("ab")))
        return Dispatcher.compile(dispatcher, signature)


def _wait_for(lock: IO[bytes]) -> None:
    deadline = time.monotonic() + (PATIENCE if _may_compile.get() else PATIENCE_TO_LOAD)
    _spent.start()
    try:
        while not _could_take(lock) and time.monotonic() < deadline:
            time.sleep(0.02)
    finally:
        _spent.stop()


def _could_take(lock: IO[bytes]) -> bool:
    """It is held until the file is closed or the process dies, and a fork does not inherit it."""
    if sys.platform != "win32":
        import fcntl

        try:
            fcntl.lockf(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except (BlockingIOError, PermissionError):
            return False
    return True
