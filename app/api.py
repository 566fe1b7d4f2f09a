"""The FastAPI application."""

from __future__ import annotations

import asyncio
import socket
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from functools import partial
from typing import Any

from fastapi import FastAPI

from app import problems, web
from app.broker import make_celery
from app.gate import Gate, Shallow
from app.isolation.answering import answer_requests
from app.isolation.forks import Forks
from app.isolation.pool import Pool
from app.isolation.relay import Relay
from app.metrics import Metrics
from app.routes import (
    browsing,
    candidates,
    comparisons,
    datasets,
    health,
    jobs,
    lists,
    matings,
    predictions,
    quality,
    results,
    sessions,
    validations,
)
from app.settings import Settings
from app.store.core import Store
from app.unconverged import MarkUnconverged
from sampler import __version__

DESCRIPTION = """
Bayesian genetic evaluation from ranks, scores, yes/no outcomes and censored records.

Send a **dataset**, start a **job** with a model, wait for it, then read its **results** and ask for **predictions**.

If a job's chains have not converged, its results come with the header `Rankmerit-Not-Converged`. A JSON object
then has `"converged": false`, and a file has `-not-converged` in its name.
"""


MODULES = (
    datasets,
    quality,
    jobs,
    results,
    lists,
    predictions,
    matings,
    candidates,
    comparisons,
    validations,
    browsing,
    sessions,
)
# The API answers these itself: they read a few rows, and take no body. Every other route runs in a request process.
AT_ONCE = {
    *(datasets.list_datasets, datasets.delete_dataset),
    *(jobs.list_jobs, jobs.get_job, jobs.stop_job, jobs.cancel_job, jobs.delete_job),
    *(validations.list_validations, validations.get_validation),
    *(validations.cancel_validation, validations.delete_validation),
    *(sessions.get_session, sessions.sign_in, sessions.sign_out),
}


class _Application(FastAPI):
    def openapi(self) -> dict[str, Any]:
        """With the schemas that FastAPI cannot see: errors, and the bodies that routes read for themselves."""
        schema = super().openapi()
        bodies = predictions.PredictionRequest, predictions.SelectionRequest, candidates.CandidatesRequest
        for model in (problems.Problem, datasets.DatasetRequest, *bodies):
            own = model.model_json_schema(ref_template="#/components/schemas/{model}")
            for name, part in {**own.pop("$defs", {}), model.__name__: own}.items():
                schema["components"]["schemas"].setdefault(name, part)
        return schema


def create_app(settings: Settings, listener: socket.socket) -> FastAPI:
    """It forks, so call it before any thread has started."""
    app = _routed()
    pool = Pool(Forks(partial(_be_request_process, app, settings), [listener]), settings)
    app.state.store, app.state.celery, app.state.pool = Store(settings), make_celery(settings), pool
    app.state.metrics = Metrics(app.state.store)
    routes = [route for module in MODULES for route in module.router.routes if route.endpoint not in AT_ONCE]
    app.add_middleware(Relay, routes=routes, store=app.state.store, pool=pool)
    app.add_middleware(Gate, settings=settings, metrics=app.state.metrics)
    return app


def _be_request_process(app: FastAPI, settings: Settings, requests: socket.socket) -> None:
    app.state.store, app.state.celery = Store(settings), make_celery(settings)
    app.add_middleware(Shallow, limits=settings)
    answer_requests(app, requests)


@asynccontextmanager
async def _lifespan(app: FastAPI) -> AsyncIterator[None]:
    watching = asyncio.create_task(app.state.pool.watch())
    yield
    watching.cancel()


def _routed() -> FastAPI:
    app = _Application(
        title="rankmerit",
        version=__version__,
        description=DESCRIPTION,
        lifespan=_lifespan,
        docs_url=None,  # FastAPI's own pages load their scripts from the internet
        redoc_url=None,
        generate_unique_id_function=lambda route: route.name,
    )
    for module in MODULES:
        app.include_router(module.router, responses=problems.documented(401, 403, 404, 422))
    app.include_router(health.router)
    web.install(app)
    app.add_middleware(MarkUnconverged)
    problems.install(app)
    # FastAPI sets a router up when a path is first sought in it. Done now, it is done once for all processes.
    for route in app.routes:
        route.matches({"type": "http", "method": "GET", "path": "/-", "headers": []})
    return app
