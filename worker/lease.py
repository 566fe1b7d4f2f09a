"""Holding a lease for as long as its step takes."""

from __future__ import annotations

import logging
import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from sqlalchemy.exc import SQLAlchemyError

from app.store import steps
from app.store.core import Store

GRACE_SECONDS = 3.0
log = logging.getLogger(__name__)


@contextmanager
def held(store: Store, claim: steps.Claim) -> Iterator[threading.Event]:
    """Renews the lease from a thread. The event is set if it is lost, as it is when the job is cancelled."""
    lost, done = threading.Event(), threading.Event()

    def renew() -> None:
        while not lost.is_set() and not done.wait(min(store.settings.lease_seconds / 4, 1.0)):
            with suppress(SQLAlchemyError):  # the database may be back before the lease runs out
                if not steps.renew(store, claim):
                    lost.set()
        # Sampling stops at once, but building a large design or finding a mode cannot be interrupted.
        if not done.wait(GRACE_SECONDS):
            log.warning("ending a process whose step is no longer wanted", extra={"job_id": claim.job.id})
            os._exit(1)  # Celery starts another

    threading.Thread(target=renew, daemon=True).start()
    try:
        yield lost
    finally:
        done.set()
