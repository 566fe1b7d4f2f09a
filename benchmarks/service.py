"""One data set through a service of its own: time to a converged answer, memory, speed, and the cost of the queue."""

from __future__ import annotations

import argparse
import time
from pathlib import Path
from typing import Any

import sampler
from benchmarks.common import CASE_HELP, case_at, milliseconds, report, serving
from sampler.data.reading import read_table
from sampler.warm import load_common_kernels

TINY = {"traits": [{"name": "place", "type": "rank", "event": "race"}], "random": [{"name": "h", "column": "horse"}]}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("case", nargs="?", type=Path, help=CASE_HELP)
    with case_at(parser.parse_args().case) as case, serving() as service:
        client = service.client
        report("start of the service", f"{service.seconds_to_start:.1f} s")
        started = time.monotonic()
        dataset = client.upload(case.files["records"], case.files.get("pedigree"), case.files.get("relationship"))
        job = client.wait(client.submit(dataset.id, case.model, {"seed": 1}).id)
        summary = client.summary(job.id)
        report(
            f"upload to answer, default sampling (converged: {summary.converged})",
            f"{time.monotonic() - started:.1f} s",
        )
        report("most memory in a worker", f"{service.peak_megabytes()} MB")
        sizes = {parameter.name: parameter.ess_bulk or 0.0 for parameter in summary.parameters}
        report("effective draws per CPU second, slowest parameter", f"{case.slowest(sizes) / summary.cpu_seconds:.1f}")

        if traits := case.model.get("traits"):
            entrants: list[Any] = read_table(case.files["records"], "records").cells.head(14).to_dicts()
            request = {"trait": traits[0]["name"], "orders": [list(range(len(entrants)))]}
            report(
                "prediction of 14, with their full order",
                milliseconds(lambda: client.predict(job.id, entrants, **request)),
            )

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

        load_common_kernels()
        others: dict[str, Any] = {role: path for role, path in case.files.items() if role != "records"}
        with serving(workers=1) as alone:  # so that both have the machine to themselves
            started = time.monotonic()
            alone.client.wait(
                alone.client.submit(alone.client.upload(case.files["records"], **others).id, case.model, {"seed": 1}).id
            )
            queued = time.monotonic() - started
        started = time.monotonic()
        sampler.fit(case.model, case.files["records"], sampling={"seed": 1}, **others)
        report("time through one worker, over that of sampler.fit", f"{queued / (time.monotonic() - started):.2f}")


if __name__ == "__main__":
    main()
