"""The FastAPI application."""

from __future__ import annotations

import threading
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from typing import Any

from fastapi import FastAPI

from app import problems, web
from app.broker import make_celery
from app.gate import Gate
from app.metrics import Metrics
from app.routes import (
    browsing,
    candidates,
    comparisons,
    datasets,
    health,
    jobs,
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
from sampler.warm import load_common_kernels

DESCRIPTION = """
Bayesian genetic evaluation from ranks, scores, yes/no outcomes and censored records.

Send a **dataset**, start a **job** with a model, wait for it, then read its **results** and ask for **predictions**.

If a job's chains have not converged, its results come with the header `Rankmerit-Not-Converged`. A JSON object
then has `"converged": false`, and a file has `-not-converged` in its name.
"""


@asynccontextmanager
async def _lifespan(_: FastAPI) -> AsyncIterator[None]:
    # So that the first prediction is as quick as the rest.
    threading.Thread(target=load_common_kernels, daemon=True).start()
    yield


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


def create_app(settings: Settings) -> FastAPI:
    app = _Application(
        title="rankmerit",
        version=__version__,
        description=DESCRIPTION,
        lifespan=_lifespan,
        docs_url=None,  # FastAPI's own pages load their scripts from the internet
        redoc_url=None,
        generate_unique_id_function=lambda route: route.name,
    )
    app.state.store, app.state.celery = Store(settings), make_celery(settings)
    app.state.metrics = Metrics(app.state.store)
    modules = datasets, quality, jobs, results, predictions, candidates, comparisons, validations, browsing, sessions
    for module in modules:
        app.include_router(module.router, responses=problems.documented(401, 403, 404, 422))
    app.include_router(health.router)
    web.install(app)
    app.add_middleware(MarkUnconverged)
    app.add_middleware(Gate, settings=settings, metrics=app.state.metrics)
    problems.install(app)
    return app
