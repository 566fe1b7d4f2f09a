"""What the benchmarks share: a data set with its model, a service of their own, and printing."""

from __future__ import annotations

import json
import socket
import subprocess
import sys
import tempfile
import threading
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
import psutil

from rankmerit.client import Client, NotConvergedWarning, ServiceError
from rankmerit.schemas import Job
from sampler.data.simulate import Example, races
from sampler.posterior.summary import Summary

TIMED_BY_DEFAULT = ("variance", "correlation", "heritability", "repeatability", "threshold")
CASE_HELP = "A folder with a JSON file of `files` and `model`, or that file. By default, simulated races."


@dataclass(frozen=True)
class Case:
    files: dict[str, Any]  # a path for each table, by the name that `fit` and `upload` give it
    model: dict[str, Any]
    timed: list[str]  # the parameters whose slowest counts; by default the variances and their ratios

    def timed_among(self, summary: Summary) -> list[str]:
        return self.timed or [one.name for one in summary.parameters if one.name.startswith(TIMED_BY_DEFAULT)]


def written(example: Example, folder: Path) -> Case:
    tables = {role: table for role in ("records", "pedigree") if (table := getattr(example, role)) is not None}
    for role, table in tables.items():
        table.write_csv(folder / f"{role}.csv")
    return Case({role: folder / f"{role}.csv" for role in tables}, example.model, [])


@contextmanager
def case_at(path: Path | None) -> Iterator[Case]:
    if path is None:
        with tempfile.TemporaryDirectory() as folder:
            yield written(races(n_races=2000, n_horses=2500, field=13), Path(folder))
        return
    path = min(path.glob("*.json")) if path.is_dir() else path
    found = json.loads(path.read_text())
    yield Case(
        {role: path.parent / name for role, name in found["files"].items()}, found["model"], found.get("timed", [])
    )


class Service:
    def __init__(self, process: psutil.Popen, client: Client, seconds_to_start: float) -> None:
        self.process, self.client, self.seconds_to_start = process, client, seconds_to_start
        self._peak = self.peak_megabytes_in_all = 0
        threading.Thread(target=self._watch, daemon=True).start()

    def workers(self) -> list[psutil.Process]:
        """The processes that sample."""
        with suppress(psutil.NoSuchProcess):
            return [one for child in self.process.children() if "worker" in child.cmdline() for one in child.children()]
        return []

    def _watch(self) -> None:
        while self.process.is_running():
            self.peak_megabytes()
            with suppress(psutil.NoSuchProcess):
                held = sum(one.memory_info().rss for one in (self.process, *self.process.children(recursive=True)))
                self.peak_megabytes_in_all = max(self.peak_megabytes_in_all, round(held / 1e6))
            time.sleep(0.25)

    def peak_megabytes(self) -> int:
        """The most that any worker has held: the kernel's own high-water mark where there is one."""
        for worker in self.workers():
            with suppress(psutil.NoSuchProcess, OSError):
                self._peak = max(self._peak, worker.memory_info().rss)
                marks = [
                    line for line in Path(f"/proc/{worker.pid}/status").read_text().splitlines() if "VmHWM" in line
                ]
                self._peak = max([self._peak, *(1024 * int(line.split()[1]) for line in marks)])
        return round(self._peak / 1e6)


@contextmanager
def serving(workers: int = 2, awaited: tuple[str, ...] = ("/healthz", "/readyz")) -> Iterator[Service]:
    warnings.simplefilter("ignore", NotConvergedWarning)  # many are short on purpose, and the rest report it
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    with tempfile.TemporaryDirectory() as folder, Client(f"http://127.0.0.1:{port}") as client:
        words = ["serve", "--port", str(port), "--data-dir", folder, "--workers", str(workers)]
        started = time.monotonic()
        process = psutil.Popen(
            [sys.executable, "-m", "app.cli", *words], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
        )
        try:
            seconds = [_wait_for(client, route, process) - started for route in awaited]
            yield Service(process, client, seconds[0])
        finally:
            process.terminate()
            process.wait()


def _wait_for(client: Client, route: str, process: psutil.Popen) -> float:
    while process.poll() is None:
        with suppress(ServiceError):
            client.request("GET", route)
            return time.monotonic()
        time.sleep(0.05)
    raise SystemExit("The service did not start. Try `rankmerit serve` to see why.")


def report_mode(client: Client, job: Job, model: dict[str, Any]) -> None:
    """The quick evaluation at a finished job's variances: its time, and how well its first effect agrees."""
    started = time.monotonic()
    mode = client.wait(client.submit(job.dataset_id, model, method="mode", variances_from=job.id).id)
    seconds, name = time.monotonic() - started, model["random"][0]["name"]
    tables = (pl.read_csv(client.download(one.id, "effects", name, format="csv")) for one in (job, mode))
    agreement = np.corrcoef([table.sort("trait", "level")["mean"] for table in tables])[0, 1]
    report(f"the mode, and its correlation with the means of {name}", f"{seconds:.1f} s, {agreement:.4f}")


def milliseconds(call: Callable[[], object], repeats: int = 11) -> str:
    times = []
    for _ in range(repeats):
        started = time.perf_counter()
        call()
        times.append(1000 * (time.perf_counter() - started))
    return f"{np.median(times):.0f} ms (the first took {times[0]:.0f})"


def report(what: str, figure: object) -> None:
    print(f"{what:<58} {figure}", flush=True)
