"""The Celery application: one task, which takes the next step of whichever job's turn it is."""

from __future__ import annotations

import logging
import sys
from functools import cache
from typing import Any

from celery import signals
from sqlalchemy.exc import SQLAlchemyError
from threadpoolctl import threadpool_limits

from app.broker import STEP_TASK, make_celery, wake
from app.logs import configure_logging
from app.settings import Settings
from app.store import steps
from app.store.core import Store
from app.store.tables import REVIEW
from sampler.base.memory import first_to_go
from sampler.fitting.compiling import take_turns
from sampler.gibbs.diagnostics import array_stats
from sampler.warm import load_what_is_cached
from worker.recovery import Recovery
from worker.step import run_step

log = logging.getLogger(__name__)
settings = Settings()
celery = make_celery(settings)
celery.conf.update(
    worker_prefetch_multiplier=1,
    worker_enable_remote_control=False,
    worker_redirect_stdouts=False,
    worker_proc_alive_timeout=600,  # a new process loads kernels, which is slow on a busy machine
    broker_connection_retry_on_startup=True,
    broker_connection_max_retries=None,
)
celery.steps["consumer"].add(Recovery)


@cache
def _store() -> Store:
    """Made in the child: connections, and the threads of polars and obstore, do not survive a fork."""
    return Store(settings)


@signals.setup_logging.connect  # type: ignore[untyped-decorator]
def _before_forking(**_: Any) -> None:
    configure_logging(settings)
    # arviz-stats would load xarray and pandas if it found them: 60 MB in every process, which never uses them.
    sys.modules.setdefault("xarray", None)  # type: ignore[arg-type]
    array_stats()  # imported once, and shared by the children


@signals.worker_process_init.connect  # type: ignore[untyped-decorator]
def _in_each_child(**_: Any) -> None:
    first_to_go()
    take_turns()
    load_what_is_cached()
    threadpool_limits(1)


@celery.task(name=STEP_TASK)  # type: ignore[untyped-decorator]
def step() -> None:
    try:
        if claim := steps.claim(_store()):
            # A segment makes one step due at most: its own sequel or the review. A review may set all chains going.
            wake(celery, min(run_step(_store(), claim), len(claim.chains) if claim.number == REVIEW else 1))
        _store().empty_trash()
    except SQLAlchemyError as error:
        log.warning("the database is out of reach", extra={"error": str(error).splitlines()[0]})
