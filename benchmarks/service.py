"""One data set through a service of its own: time to a converged answer, memory, speed, and the cost of the queue."""

from __future__ import annotations

import argparse
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

import rankmerit
from benchmarks.common import CASE_HELP, Case, case_at, milliseconds, report, report_mode, serving
from rankmerit.client import ServiceError
from sampler.data.reading import read_table

TURNS = 5
TINY = {"traits": [{"name": "place", "type": "rank", "event": "race"}], "random": [{"name": "h", "column": "horse"}]}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("case", nargs="?", type=Path, help=CASE_HELP)
    with case_at(parser.parse_args().case) as case, serving() as service:
        client = service.client
        report("start of the service", f"{service.seconds_to_start:.1f} s")
        started = time.monotonic()
        dataset = client.upload(**case.files)
        job = client.wait(client.submit(dataset.id, case.model, {"seed": 1}).id)
        summary = client.summary(job.id)
        report(
            f"upload to answer, default sampling (converged: {summary.converged})",
            f"{time.monotonic() - started:.1f} s",
        )
        report("most memory in a worker", f"{service.peak_megabytes()} MB")
        least = min(summary[name].ess_bulk or 0.0 for name in case.timed_among(summary))
        report("effective draws per CPU second, slowest parameter", f"{least / summary.cpu_seconds:.1f}")

        if traits := case.model.get("traits"):
            entrants: list[Any] = read_table(case.files["records"], "records").cells.head(14).to_dicts()
            request = {"trait": traits[0]["name"], "orders": [list(range(len(entrants)))]}
            report(
                "prediction of 14, with their full order",
                milliseconds(lambda: client.predict(job.id, entrants, **request)),
            )

        if case.model.get("random"):
            with suppress(ServiceError):  # not every model has a mode
                report_mode(client, job, case.model)

        rows = [
            {"race": race, "horse": "ABCD"[(place + race // 5) % 4], "place": place}
            for race in range(7)
            for place in range(4)
        ]
        tiny = client.request("POST", "/v1/datasets", json={"records": rows}).json()["id"]
        report(
            "a tiny job, from submission to result",
            milliseconds(lambda: client.wait(client.submit(tiny, TINY, {"seed": 1}).id), 5),
        )

        report("time through one worker, over that of rankmerit.fit", f"{_cost_of_queue(case):.2f}")


def _cost_of_queue(case: Case) -> float:
    """The two take turns, since a shared machine's speed drifts. The first turn only loads the kernels."""
    files: dict[str, Any] = case.files
    queued, direct = [], []
    with serving(workers=1) as service:
        client = service.client
        for seed in range(TURNS + 1):
            started = time.monotonic()
            client.wait(client.submit(client.upload(**files).id, case.model, {"seed": seed}).id)
            queued.append(time.monotonic() - started)
            rankmerit.fit(case.model, **files, sampling={"seed": seed})
            direct.append(time.monotonic() - started - queued[-1])
    return sum(queued[1:]) / sum(direct[1:])


if __name__ == "__main__":
    main()
