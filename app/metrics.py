"""Prometheus metrics. Those of jobs come from the database, so any one API process tells of the whole service."""

from __future__ import annotations

from collections.abc import Iterator
from http import HTTPMethod

from prometheus_client import CollectorRegistry, Histogram, generate_latest
from prometheus_client.core import GaugeMetricFamily
from sqlalchemy import func, select

from app.store import steps, workers
from app.store.core import Store
from app.store.tables import DatasetRow, JobRow


class Metrics:
    def __init__(self, store: Store) -> None:
        self._store, self._registry = store, CollectorRegistry()
        labels = ["method", "route", "status"]
        self._requests = Histogram("rankmerit_request_seconds", "Time to answer.", labels, registry=self._registry)
        self._registry.register(self)

    def observe(self, method: str, route: str, status: int, seconds: float) -> None:
        self._requests.labels(method if method in HTTPMethod.__members__ else "other", route, status).observe(seconds)

    def text(self) -> bytes:
        return generate_latest(self._registry)

    def collect(self) -> Iterator[GaugeMetricFamily]:
        with self._store.session() as session:
            by_status = select(JobRow.status, func.count()).group_by(JobRow.status)
            kinds = {"jobs": JobRow.parent_id.is_(None), "validations": JobRow.parent_id.is_not(None)}
            counts = {name: dict(session.execute(by_status.where(own)).all()) for name, own in kinds.items()}
            stored = sum(session.scalar(select(func.sum(kind.n_bytes))) or 0 for kind in (DatasetRow, JobRow))
        for name, found in counts.items():
            gauge = GaugeMetricFamily(f"rankmerit_{name}", f"{name.capitalize()} by status.", labels=["status"])
            for status in ("queued", "running", "succeeded", "failed", "cancelled"):
                gauge.add_metric([status], found.get(status, 0))
            yield gauge
        yield GaugeMetricFamily(
            "rankmerit_steps_waiting", "Steps that no worker has.", steps.count_waiting(self._store)
        )
        yield GaugeMetricFamily("rankmerit_workers", "Workers heard from lately.", workers.count_alive(self._store))
        yield GaugeMetricFamily("rankmerit_stored_bytes", "Datasets, checkpoints and results.", float(stored))
