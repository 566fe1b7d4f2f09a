"""Looking for work that no message will announce: expired leases, and jobs whose wake-ups the broker lost."""

from __future__ import annotations

import logging
from typing import Any

from celery import bootsteps
from celery.worker import state

from app.broker import wake
from app.settings import Settings
from app.store import steps, workers
from app.store.core import Store
from worker.lease import Keeper, seconds_between_renewals

EVERY_SECONDS = 1.0
log = logging.getLogger(__name__)


class Recovery(bootsteps.StartStopStep):  # type: ignore[misc]
    """Runs on the timer of the worker's main process, for as long as it is connected to the broker."""

    requires = ("celery.worker.consumer.tasks:Tasks",)
    _timers: tuple[Any, ...] = ()

    def start(self, consumer: Any) -> None:
        self._store = Store(Settings(), pooled=False)
        keeper = Keeper(self._store)
        self._timers = (
            consumer.timer.call_repeatedly(seconds_between_renewals(self._store), keeper.renew_for_the_busy),
            consumer.timer.call_repeatedly(EVERY_SECONDS, self._look, (consumer,)),
        )
        self._look(consumer)

    def stop(self, consumer: Any) -> None:
        for timer in self._timers:
            timer.cancel()

    shutdown = stop

    def _look(self, consumer: Any) -> None:
        try:
            workers.check_in(self._store, consumer.hostname)
            idle = consumer.pool.num_processes - len(state.reserved_requests)
            if idle > 0:
                wake(consumer.app, min(idle, steps.count_waiting(self._store)))
        except Exception as error:
            log.warning("could not look for lost work", extra={"error": str(error).splitlines()[0]})
