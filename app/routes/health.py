"""Whether the service is up, whether it can work, and how it is doing."""

from __future__ import annotations

from contextlib import suppress

from fastapi import APIRouter, Request, Response
from prometheus_client import CONTENT_TYPE_LATEST
from pydantic import BaseModel
from sqlalchemy.exc import SQLAlchemyError

from app import broker, problems
from app.access import StationDep, StoreDep
from app.store import workers
from sampler import __version__

router = APIRouter(tags=["service"])


class Health(BaseModel):
    status: str = "ok"
    version: str = __version__


class Readiness(BaseModel):
    database: bool
    broker: bool
    artifacts: bool
    workers: int


@router.get("/healthz")
async def health() -> Health:
    """Answers once the service takes jobs."""
    return Health()


@router.get("/readyz", response_model=Readiness, responses=problems.documented(503))
def readiness(request: Request, store: StoreDep) -> Readiness | Response:
    """Answers 200 if a job sent now would run: database, broker and artifact store work, and a worker is alive."""
    alive = None
    with suppress(SQLAlchemyError):
        alive = workers.count_alive(store)
    checks = {
        "database": (alive is not None, "The database does not answer."),
        "broker": (broker.is_reachable(request.app.state.celery), "The broker does not answer."),
        "artifacts": (store.artifacts.is_writable(), "The artifact store cannot be written to."),
        "workers": (alive != 0, "No worker is alive."),
    }
    if faults := [problems.Fault(code=code, message=message) for code, (ok, message) in checks.items() if not ok]:
        return problems.problem(503, faults, {"Retry-After": "5"})
    return Readiness(database=True, broker=True, artifacts=True, workers=alive or 0)


@router.get("/metrics", response_class=Response, responses={200: {"content": {"text/plain": {}}}})
def metrics(request: Request, _: StationDep) -> Response:
    """Counts for Prometheus, over all stations. Where keys are on, any station's key will do."""
    return Response(request.app.state.metrics.text(), media_type=CONTENT_TYPE_LATEST)
