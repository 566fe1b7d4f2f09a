"""Holding a lease for as long as its step takes.

A thread renews it. Work that holds the GIL starves that thread, so the worker's main process also renews the lease
of any child that is using the processor. A child that is dead or frozen does neither, and its lease passes.
"""

from __future__ import annotations

import logging
import mmap
import os
import struct
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress

import psutil
from billiard.process import current_process
from sqlalchemy.exc import SQLAlchemyError

from app.store import steps
from app.store.core import Store

GRACE_SECONDS = 3.0
MOST_CHILDREN = 1024
_ENTRY = struct.Struct("qd32s32s")  # a child's pid, when it took its lease, its job and the lease. Zeros if it has none
_board = mmap.mmap(-1, MOST_CHILDREN * _ENTRY.size)  # shared with children that fork, but not with spawned ones
log = logging.getLogger(__name__)


def seconds_between_renewals(store: Store) -> float:
    return min(store.settings.lease_seconds / 4, 1.0)


@contextmanager
def held(store: Store, claim: steps.Claim) -> Iterator[threading.Event]:
    """Renews the lease from a thread. The event is set if it is lost, as it is when the job is cancelled."""
    lost, done = threading.Event(), threading.Event()

    def renew() -> None:
        while not lost.is_set() and not done.wait(seconds_between_renewals(store)):
            with suppress(SQLAlchemyError):  # the database may be back before the lease runs out
                if not steps.renew(store, claim.job.id, claim.lease):
                    lost.set()
        # Sampling stops at once, but building a large design or finding a mode cannot be interrupted.
        if not done.wait(GRACE_SECONDS):
            log.warning("ending a process whose step is no longer wanted", extra={"job_id": claim.job.id})
            os._exit(1)  # Celery starts another

    place = getattr(current_process(), "index", 0) % MOST_CHILDREN * _ENTRY.size
    _ENTRY.pack_into(_board, place, os.getpid(), time.time(), claim.job.id.encode(), claim.lease.encode())
    threading.Thread(target=renew, daemon=True).start()
    try:
        yield lost
    finally:
        done.set()
        _ENTRY.pack_into(_board, place, 0, 0.0, b"", b"")


class Keeper:
    """The main process's part."""

    def __init__(self, store: Store) -> None:
        self._store, self._cpu_seconds = store, dict[int, float]()

    def renew_for_the_busy(self) -> None:
        before, self._cpu_seconds = self._cpu_seconds, {}
        for pid, since, job_id, lease in (entry for entry in _ENTRY.iter_unpack(_board[:]) if entry[0]):
            with suppress(psutil.Error, SQLAlchemyError):
                used = self._cpu_seconds[pid] = sum(psutil.Process(pid).cpu_times()[:2])
                is_long = time.time() - since > self._store.settings.lease_seconds / 4  # most steps end sooner
                if is_long and used > before.get(pid, used):
                    steps.renew(self._store, job_id.decode(), lease.decode())
