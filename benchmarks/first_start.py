"""A newcomer's first minute: a service whose kernels have never been compiled, and a script that uses it at once."""

from __future__ import annotations

import argparse
import os
import tempfile
import time
from pathlib import Path
from typing import Any

from benchmarks.common import Case, report, serving, written
from rankmerit.client import Client
from sampler.data.simulate import races


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--workers", type=int, default=2)
    parser.add_argument("--pause", type=float, default=0, help="Seconds before the upload, as a person takes them.")
    arguments, example = parser.parse_args(), races()
    entrants: list[Any] = example.records.head(8).to_dicts()
    with tempfile.TemporaryDirectory() as folder:
        case = written(example, Path(folder))
        os.environ["RANKMERIT_CACHE_DIR"] = str(Path(folder, "kernels"))
        started = time.monotonic()
        with serving(arguments.workers, awaited=("/",)) as service:
            _first_steps(service.client, case, entrants, started, arguments.pause)


def _first_steps(client: Client, case: Case, entrants: list[Any], started: float, pause: float) -> None:
    before = started

    def done(what: str) -> None:
        nonlocal before
        now = time.monotonic()
        report(what, f"{now - before:5.1f} s, done {now - started:5.1f} s after `serve`")
        before = now

    done("first page")
    if pause:
        time.sleep(pause)
        done("pause")
    dataset = client.upload(**case.files)
    done("upload, with a pedigree")
    client.suggest(dataset.id)
    done("suggested model")
    job = client.submit(dataset.id, case.model, {"seed": 1})
    done("submission")
    client.request("POST", "/v1/jobs/check", json={"dataset_id": dataset.id, "model": case.model})
    done("check of the model")
    summary = client.summary(client.wait(job.id).id)
    done(f"result (converged: {summary.converged}, cpu_seconds: {summary.cpu_seconds:.1f})")
    client.predict(job.id, entrants, orders=[[0, 1]])
    done("prediction")


if __name__ == "__main__":
    main()
