"""How long a status poll takes while large or mistaken requests are at work. `benchmarks.load` runs it."""

from __future__ import annotations

import json
import multiprocessing
import tempfile
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import partial
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

import httpx
import numpy as np
import polars as pl
import xlsxwriter

from benchmarks.common import Case, report, serving, written
from benchmarks.studbook import national
from rankmerit.client import Client, ServiceError
from sampler.data.simulate import races

MOST_SECONDS, TOGETHER = 0.25, 8
BRIEF = {"seed": 1, "warmup": 100, "draws": 300, "chains": 2}


def _poll(url: str, pipe: Connection) -> None:
    """In a process of its own, so that making the loads does not slow it. When asked, it sends its times so far."""
    with httpx.Client(timeout=None, trust_env=False) as client:
        while True:
            times: list[float] = []
            while not times or not pipe.poll(0.05):
                times.append(client.get(url).raise_for_status().elapsed.total_seconds())
            pipe.recv()
            pipe.send(times)


class Watch:
    def __init__(self, pipe: Connection) -> None:
        self._pipe, self.slowest = pipe, 0.0

    def _times(self) -> list[float]:
        self._pipe.send(None)
        return self._pipe.recv()

    def during(self, what: str, load: Callable[[], object]) -> str | None:
        """Returns the id of what the load made, if it made anything."""
        self._times()
        started, made, refusal = time.monotonic(), None, None
        try:
            made = getattr(load(), "id", None)
        except ServiceError as error:
            refusal = error
        seconds, times = time.monotonic() - started, self._times()
        self.slowest = max(self.slowest, *times)
        report(what, f"{seconds:6.1f} s; polls {1000 * np.median(times):3.0f} ms, at most {1000 * max(times):3.0f}")
        if refusal:
            print(f"    {refusal.status} {refusal.detail[:150]}", flush=True)
            if not 400 <= refusal.status < 500:
                raise SystemExit("That is no clear refusal.")
        return made


@contextmanager
def _watching(url: str) -> Iterator[Watch]:
    ours, theirs = multiprocessing.Pipe()
    process = multiprocessing.get_context("spawn").Process(target=_poll, args=(url, theirs))
    process.start()
    theirs.close()
    try:
        yield Watch(ours)
    finally:
        process.kill()


def _stray_cells(path: Path) -> Path:
    with xlsxwriter.Workbook(path) as book:
        for _ in range(12):
            sheet = book.add_worksheet()
            for row, cells in enumerate([("cow", "kg"), ("a", 1), ("b", 2)]):
                sheet.write_row(row, 0, cells)
            sheet.write(1_048_000, 40, "x")
    return path


def _mistakes(client: Client, watch: Watch, folder: Path) -> None:
    def post(path: str, body: str) -> Callable[[], object]:
        return partial(client.request, "POST", path, content=body, headers={"content-type": "application/json"})

    by_index = json.dumps({row: {"horse": row, "place": 1} for row in range(100_000)})
    watch.during("100,000 unknown keys, as a dataset", post("/v1/datasets", by_index))
    watch.during("the same as a job", post("/v1/jobs", by_index))
    watch.during("the same with its last key twice", post("/v1/datasets", by_index[:-1] + ', "99999": 1}'))
    watch.during(
        "12 sheets with a stray cell in row 1,048,001", partial(client.upload, _stray_cells(folder / "a.xlsx"))
    )

    ids = [f"cow{number}" for number in range(30_000)]
    pl.DataFrame({"cow": ids, "kg": np.random.default_rng(1).normal(size=len(ids))}).write_csv(folder / "cows.csv")
    pl.DataFrame({"id1": ids[:500], "id2": ids[:500], "value": 1.0}).write_csv(folder / "matrix.csv")
    dataset = client.upload(folder / "cows.csv", relationship=folder / "matrix.csv").id
    model = {
        "traits": [{"name": "kg", "type": "gaussian"}],
        "random": [{"name": "cow", "column": "cow", "relationship": "matrix"}],
    }
    if job := watch.during("30,000 recorded, of whom a matrix has 500", partial(client.submit, dataset, model, BRIEF)):
        client.cancel(job)


def _together(client: Client, path: str) -> None:
    with ThreadPoolExecutor(TOGETHER) as pool:
        list(pool.map(partial(client.request, "GET"), [path] * TOGETHER))


def _national(client: Client, watch: Watch, case: Case, starts: int) -> None:
    if not (dataset := watch.during(f"an upload of {starts:,} starts", partial(client.upload, **case.files))):
        return
    watch.during(f"{TOGETHER} requests for its records", partial(_together, client, f"/v1/datasets/{dataset}/records"))
    if job := watch.during("submitting a job on it", partial(client.submit, dataset, case.model, BRIEF)):
        client.cancel(job)


def main(starts: int) -> None:
    with tempfile.TemporaryDirectory() as name, serving() as service:
        client, folder = service.client, Path(name)
        example = races(n_races=400, n_horses=500, field=10)
        case = written(example, folder)
        job = client.wait(client.submit(client.upload(**case.files).id, case.model, {"seed": 1}).id).id
        with _watching(f"{client.url}/v1/jobs/{job}") as watch:
            watch.during("nothing else", partial(time.sleep, 2))
            _mistakes(client, watch, folder)
            watch.during(f"{TOGETHER} requests for one LOO", partial(_together, client, f"/v1/jobs/{job}/loo"))
            entrants: list[Any] = example.records.unique("horse", maintain_order=True).head(20).to_dicts()
            rng = np.random.default_rng(1)
            orders = [rng.permutation(20).tolist() for _ in range(1000)]
            watch.during("1,000 orders of 20", partial(client.predict, job, entrants, orders=orders))
            _national(client, watch, written(national(starts, starts // 5), folder), starts)
        report("most memory in the whole service", f"{service.peak_megabytes_in_all:,} MB")
        if watch.slowest > MOST_SECONDS:
            raise SystemExit(f"A poll took more than {1000 * MOST_SECONDS:.0f} ms.")
