"""A small typed client for the HTTP API.

with Client() as client:
    job = client.wait(client.submit(client.upload("races.csv", "pedigree.csv").id, model).id)
    print(client.summary(job.id)["heritability[place]"].mean)
"""

from __future__ import annotations

import json
import os
import time
import uuid
import warnings
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any, Self, TypeVar
from urllib.parse import quote

import httpx
from pydantic import BaseModel

from rankmerit.candidates import Evaluation, MarkerEffect, Selection
from rankmerit.schemas import NOT_CONVERGED_HEADER, Changes, Dataset, Individual, Job, Level, Page
from rankmerit.validations import Validation
from sampler.data.genotypes.quality.report import ListName, QualityReport
from sampler.data.sources import with_companions, with_id_files
from sampler.decisions.lists import Choices
from sampler.decisions.matings.schemas import MatingPlan
from sampler.decisions.trend import Trend
from sampler.model.suggestion import Proposal
from sampler.posterior.backtest import Backtest
from sampler.posterior.predictions import Prediction
from sampler.posterior.profiles import Profile
from sampler.posterior.summary import Summary
from sampler.posterior.trajectories import Trajectory
from sampler.posterior.validated import evident_method

__all__ = ["Client", "NotConvergedWarning", "ServiceError"]
DEFAULT_URL = "http://127.0.0.1:8000"
PATIENCE = 120.0  # seconds for which `wait` rides out a service that is restarting
Json = Mapping[str, Any]
Paths = str | Path | Sequence[str | Path]
Answer = TypeVar("Answer", bound=BaseModel)
Running = TypeVar("Running", Job, Validation)


class ServiceError(Exception):
    """The service refused, or could not be reached. `status` is then 0."""

    def __init__(self, status: int, detail: str) -> None:
        super().__init__(detail)
        self.status, self.detail = status, detail


class NotConvergedWarning(UserWarning):
    """An answer rests on a job whose chains have not converged."""


class Client:
    """The address and the key default to RANKMERIT_URL and RANKMERIT_KEY."""

    def __init__(self, url: str | None = None, key: str | None = None) -> None:
        self.url, key = (
            (url or os.environ.get("RANKMERIT_URL") or DEFAULT_URL).rstrip("/"),
            key or os.environ.get("RANKMERIT_KEY"),
        )
        headers = {"Authorization": f"Bearer {key}"} if key else {}
        is_local = any(f"//{host}" in self.url for host in ("127.", "localhost", "[::1]"))  # no proxy can reach it
        self._http = httpx.Client(headers=headers, timeout=httpx.Timeout(900, connect=5), trust_env=not is_local)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._http.close()

    def request(self, method: str, path: str, **options: Any) -> httpx.Response:
        """Any route, for those that have no method here."""
        try:
            answer = self._http.request(method, self.url + path, **options)
        except (httpx.TransportError, httpx.InvalidURL) as error:
            raise ServiceError(0, f"Cannot reach rankmerit at {self.url}: {error}") from error
        if not answer.is_success:
            is_ours = answer.headers.get("content-type") == "application/problem+json"
            raise ServiceError(
                answer.status_code,
                answer.json()["detail"] if is_ours else f"{answer.url} answered {answer.status_code}.",
            )
        if jobs := answer.headers.get(NOT_CONVERGED_HEADER):
            message = f"The job {jobs} has NOT converged, so do not rely on its results yet. Extend it."
            warnings.warn(message, NotConvergedWarning, stacklevel=1)
        return answer

    def upload(
        self,
        records: Paths | None = None,
        pedigree: Paths | None = None,
        relationship: Paths | None = None,
        *,
        genotypes: Paths | None = None,
        extends: str | None = None,
        name: str | None = None,
        reading: Json | None = None,
    ) -> Dataset:
        """Each table may be several files. With `extends`, the new dataset is that one with these files added."""
        tables = {"records": records, "pedigree": pedigree, "relationship": with_id_files(_each(relationship))}
        paths = {**tables, "genotypes": with_companions(_each(genotypes))}
        with ExitStack() as stack:
            files = [(role, stack.enter_context(path.open("rb"))) for role in paths for path in _each(paths[role])]
            name = name or (_each(records)[0].name if records and not extends else None)
            fields = {"name": name, "extends": extends, "reading": json.dumps(reading)}
            parts = [(field, (None, value)) for field, value in fields.items() if value]
            return _read(Dataset, self.request("POST", "/v1/datasets", files=[*parts, *files]))

    def pedigree(self, dataset_id: str, **query: str | float) -> Page[Individual]:
        """With inbreeding. `query` may hold ploidy, double_reduction, id, parent, limit and offset."""
        path = f"/v1/datasets/{quote(dataset_id, safe='')}/pedigree"
        return _read(Page[Individual], self.request("GET", path, params=query))

    def quality(self, dataset_id: str, **settings: str | float) -> QualityReport:
        """Of the genotypes. `settings` may hold column, ploidy, min_frequency, and the two minimum call rates."""
        path = _path(dataset_id, "quality", under="datasets")
        return _read(QualityReport, self.request("GET", path, params=settings))

    def quality_list(self, dataset_id: str, name: ListName, **query: str | float) -> Page[dict[str, Any]]:
        """What the report counts under this name. `query` may hold those settings, limit and offset."""
        path = _path(dataset_id, "quality", name, under="datasets")
        return _read(Page[dict[str, Any]], self.request("GET", path, params=query))

    def suggest(self, dataset_id: str, trait: str | None = None) -> Proposal:
        """A first `model`, with its `reasons` and the `other_traits`. `trait` names the column to model."""
        path = _path(dataset_id, "proposal", under="datasets")
        return _read(Proposal, self.request("GET", path, params={"trait": trait} if trait else {}))

    def submit(self, dataset_id: str, model: Json | None = None, sampling: Json | None = None, **more: Any) -> Job:
        """`more` holds the request's other fields, such as `name`. With `continues`, the model may be left out."""
        body = {"dataset_id": dataset_id, "model": model, "sampling": sampling, **more}
        return _read(Job, self.request("POST", "/v1/jobs", json=body, headers={"Idempotency-Key": uuid.uuid4().hex}))

    def job(self, job_id: str, wait: float = 0) -> Job:
        return _read(Job, self.request("GET", _path(job_id), params={"wait": wait}))

    def jobs(self, limit: int = 100, offset: int = 0) -> Page[Job]:
        return _read(Page[Job], self.request("GET", "/v1/jobs", params={"limit": limit, "offset": offset}))

    def wait(self, job_id: str, progress: Callable[[Job], object] | None = None) -> Job:
        """Until it has succeeded, failed or been cancelled."""
        return _wait(partial(self.job, job_id), progress)

    def cancel(self, job_id: str) -> Job:
        return _read(Job, self.request("POST", _path(job_id, "cancel")))

    def stop(self, job_id: str) -> Job:
        """Unlike a cancelled job, it succeeds, with results from the draws so far. `wait` for those."""
        return _read(Job, self.request("POST", _path(job_id, "stop")))

    def rename_job(self, job_id: str, name: str | None) -> Job:
        return _read(Job, self.request("PATCH", _path(job_id), json={"name": name}))

    def rename_dataset(self, dataset_id: str, name: str | None) -> Dataset:
        return _read(Dataset, self.request("PATCH", _path(dataset_id, under="datasets"), json={"name": name}))

    def extend(self, job_id: str, **extension: float | None) -> Job:
        """More draws. `extension` may hold draws, target_ess and max_seconds."""
        return _read(Job, self.request("POST", _path(job_id, "extend"), json=extension))

    def summary(self, job_id: str) -> Summary:
        return _read(Summary, self.request("GET", _path(job_id, "summary")))

    def mend(self, job_id: str, finding: int | None = None) -> Job:
        """A new job with the remedies of all the summary's findings, or of one, counted from 1.

        It raises `InputError` if there is none to apply.
        """
        job, model = self.job(job_id), self.summary(job_id).mended_model(finding)
        sampling = job.sampling.model_dump(mode="json", exclude={"warmup"})  # which depends on the model
        return self.submit(job.dataset_id, model, sampling, name=job.name and f"{job.name[:190]}, mended")

    def effect_names(self, job_id: str) -> list[str]:
        return self.request("GET", _path(job_id, "effects")).json()["items"]

    def effects(self, job_id: str, name: str, **query: Any) -> Page[Level]:
        """`query` may hold trait, level, at, sort, limit and offset, and the filters and base of `Fit.effects`."""
        return _read(Page[Level], self.request("GET", _path(job_id, "effects", name), params=query))

    def choices(self, job_id: str, effect: str | None = None) -> Choices:
        """What an effect's list can be filtered by. By default the effect is the genetic one."""
        return _read(Choices, self.request("GET", _path(job_id, "choices"), params={"effect": effect or ""}))

    def trend(self, job_id: str, **query: Any) -> Trend:
        """`query` may hold effect, trait, by and at, and the filters and base of `effects`."""
        return _read(Trend, self.request("GET", _path(job_id, "trend"), params=query))

    def changes(self, job_id: str, since: str | None = None, **query: Any) -> Changes:
        """Since an earlier job: by default the one that this continues. `query` is as in `effects`, with effect."""
        return _read(Changes, self.request("GET", _path(job_id, "changes"), params={"since": since or "", **query}))

    def report(self, job_id: str, **query: Any) -> str:
        """One HTML file for a committee. `query` may hold top, base, base_year and lower_is_better."""
        return self.request("GET", _path(job_id, "report"), params=query).text

    def trajectory(self, job_id: str, effect: str, level: str, **query: str) -> Trajectory:
        """One level's curve, or its form over time. `query` may hold trait and along."""
        query |= {"effect": effect, "level": level}
        return _read(Trajectory, self.request("GET", _path(job_id, "trajectory"), params=query))

    def profiles(self, job_id: str) -> list[Profile]:
        """Heritabilities and variances along each curve, and the shapes of covariates."""
        return [Profile(**one) for one in self.request("GET", _path(job_id, "profiles")).json()["items"]]

    def download(self, job_id: str, *route: str, format: str, **query: Any) -> bytes:
        """Such as `download(job, "effects", "animal", format="csv")` or `download(job, "draws", format="netcdf")`."""
        return self.request("GET", _path(job_id, *route), params={"format": format, **query}).content

    def predict(self, job_id: str, entrants: list[Json], **more: Any) -> Prediction:
        """`more` may hold trait and orders, and genotypes, pedigree and reading as in `candidates`."""
        return Prediction(**self._ask(_path(job_id, "predictions"), {"entrants": entrants, **more}))

    def select(
        self, job_id: str, weights: Mapping[str, float] | None = None, *, limit: int = 100, **more: Any
    ) -> Selection:
        """`more` may hold best, candidates, among and effect; and genotypes, pedigree and reading as `candidates`."""
        return Selection(**self._ask(_path(job_id, "selection"), {"weights": weights, **more}, limit=limit))

    def matings(self, job_id: str, sires: Sequence[str], dams: Sequence[str], **more: Any) -> MatingPlan:
        """`more` may hold effective_size, max_matings, max_inbreeding, weights, effect, and pedigree as rows."""
        body = {"sires": sires, "dams": dams, **more}
        return _read(MatingPlan, self.request("POST", _path(job_id, "matings"), json=body))

    def candidates(self, job_id: str, genotypes: Paths | Sequence[Json], **more: Any) -> Evaluation:
        """Breeding values of new genotypes. `more` may hold effect, at, reading, and pedigree as a file or rows."""
        return Evaluation(**self._ask(_path(job_id, "candidates"), {"genotypes": genotypes, **more}))

    def marker_effects(self, job_id: str, **query: str | float) -> Page[MarkerEffect]:
        """`query` may hold effect, trait, at, search, sort, limit and offset."""
        return _read(Page[MarkerEffect], self.request("GET", _path(job_id, "markers"), params=query))

    def _ask(self, path: str, body: Json, **query: int) -> Any:
        """As JSON, or as a form if it names any file."""
        named = [name for name in ("genotypes", "pedigree") if _is_paths(body.get(name))]
        paths = {name: with_companions(_each(body[name])) for name in named}
        if not paths:
            return self.request("POST", path, json=body, params=query).json()
        given = {name: value for name, value in body.items() if name not in paths and value not in (None, [], ())}
        fields = {name: value if isinstance(value, str) else json.dumps(value) for name, value in given.items()}
        with ExitStack() as stack:
            files = [(name, stack.enter_context(path.open("rb"))) for name in paths for path in paths[name]]
            return self.request("POST", path, files=files, data=fields, params=query).json()

    def backtest(self, job_id: str, dataset_id: str, trait: str | None = None) -> Backtest:
        body = {"dataset_id": dataset_id, "trait": trait}
        return _read(Backtest, self.request("POST", _path(job_id, "backtest"), json=body))

    def validate(
        self, job_id: str, dataset_id: str | None = None, *, method: str | None = None, **more: Any
    ) -> Validation:
        """Start a validation: with `folds=5`, with `column` and `after`, or with later records and their `column`."""
        body = {"method": method or evident_method(bool(dataset_id), more), **more}
        body |= {"dataset_id": dataset_id} if dataset_id else {}
        headers = {"Idempotency-Key": uuid.uuid4().hex}
        return _read(Validation, self.request("POST", _path(job_id, "validations"), json=body, headers=headers))

    def validation(self, validation_id: str, wait: float = 0) -> Validation:
        return _read(Validation, self.request("GET", _path(validation_id, under="validations"), params={"wait": wait}))

    def validations(self, job_id: str, limit: int = 100, offset: int = 0) -> Page[Validation]:
        query = {"limit": limit, "offset": offset}
        return _read(Page[Validation], self.request("GET", _path(job_id, "validations"), params=query))

    def wait_for_validation(
        self, validation_id: str, progress: Callable[[Validation], object] | None = None
    ) -> Validation:
        """Until it has succeeded, failed or been cancelled."""
        return _wait(partial(self.validation, validation_id), progress)

    def cancel_validation(self, validation_id: str) -> Validation:
        return _read(Validation, self.request("POST", _path(validation_id, "cancel", under="validations")))

    def delete_validation(self, validation_id: str) -> None:
        self.request("DELETE", _path(validation_id, under="validations"))

    def forecasts(self, validation_id: str) -> bytes:
        """Each record's forecast, as CSV."""
        return self.request("GET", _path(validation_id, "forecasts", under="validations")).content


def _read(kind: type[Answer], answer: httpx.Response) -> Answer:
    """A later service may add fields, also to a model, which otherwise refuses those that it does not know."""
    return kind.model_validate(answer.json(), extra="ignore")


def _each(paths: Paths | None) -> list[Path]:
    return [Path(path) for path in ([paths] if isinstance(paths, str | Path) else paths or []) if path]


def _is_paths(given: Any) -> bool:
    return isinstance(given[0] if isinstance(given, list | tuple) and given else given, str | Path)


def _wait(ask: Callable[[float], Running], progress: Callable[[Running], object] | None) -> Running:
    heard = time.monotonic()
    while True:
        try:
            found, heard = ask(1 if progress else 30), time.monotonic()
        except ServiceError as error:
            if error.status not in (0, 502, 503, 504) or time.monotonic() - heard > PATIENCE:
                raise
            time.sleep(1)
            continue
        if progress:
            progress(found)
        if found.status not in ("queued", "running"):
            return found


def _path(*parts: str, under: str = "jobs") -> str:
    return f"/v1/{under}/" + "/".join(quote(part, safe="") for part in parts)
