"""Waking the workers. A message names no job: a worker that wakes takes its next step from the database.

So a message that is lost, late or doubled costs nothing but a moment.
"""

from __future__ import annotations

import logging
import os
from contextlib import suppress

from celery import Celery

from app.settings import Settings

STEP_TASK = "rankmerit.step"
log = logging.getLogger(__name__)


def make_celery(settings: Settings) -> Celery:
    # These belong to another application, but Celery puts them above all that it is told: CELERY_BROKER_URL, say.
    for name in [name for name in os.environ if name.startswith("CELERY_")]:
        del os.environ[name]
    celery = Celery("rankmerit", broker=settings.broker_url)
    celery.conf.update(
        accept_content=["json"],
        task_ignore_result=True,
        task_default_queue="rankmerit",
        task_publish_retry=False,
        broker_connection_timeout=2,
        broker_transport_options={"socket_timeout": 5, "socket_connect_timeout": 2, "max_retries": 0},
    )
    return celery


def wake(celery: Celery, count: int) -> None:
    """A broker that is down is no error: idle workers look for work by themselves once it is back."""
    try:
        for _ in range(count):
            celery.send_task(STEP_TASK)
    except Exception as error:
        log.warning("the broker is out of reach", extra={"error": str(error)})


def is_reachable(celery: Celery) -> bool:
    with suppress(Exception), celery.connection_for_write() as connection:
        return bool(connection.default_channel.client.ping())
    return False
