"""Which workers are alive."""

from __future__ import annotations

import time

from sqlalchemy import delete, func, select

from app.store.core import Store
from app.store.tables import WorkerRow

SILENT_SECONDS = 10.0


def check_in(store: Store, name: str) -> None:
    with store.session.begin() as session:
        session.execute(delete(WorkerRow).where(WorkerRow.seen_at < time.time() - 3600))
        session.merge(WorkerRow(name=name, seen_at=time.time()))


def count_alive(store: Store, host: str | None = None) -> int:
    query = select(func.count()).where(WorkerRow.seen_at > time.time() - SILENT_SECONDS)
    with store.session() as session:
        return session.scalar(query.where(WorkerRow.name.endswith(f"@{host}")) if host else query) or 0
