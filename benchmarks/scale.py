"""A national studbook through a service of its own: upload, time and memory, mixing, and the speed of its answers."""

from __future__ import annotations

import argparse
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

from benchmarks.common import milliseconds, report, report_mode, serving, written
from benchmarks.studbook import national


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("starts", type=int, nargs="?", default=100_000, help="The pedigree has a fifth as many.")
    parser.add_argument("--warmup", type=int)
    parser.add_argument("--draws", type=int, help="Of each chain. By default it runs until it has converged.")
    parser.add_argument("--chains", type=int, default=4)
    parser.add_argument("--drift", action="store_true", help="Add a drift for each horse.")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder, serving() as service, ThreadPoolExecutor(1) as pool:
        example, client = national(options.starts, options.starts // 5), service.client
        if options.drift:
            example.model["random"].append({"name": "form", "column": "horse", "drift": {"column": "race"}})
        case, started, slowest = written(example, Path(folder)), time.monotonic(), 0.0
        upload = pool.submit(client.upload, case.files["records"], case.files["pedigree"])
        while not upload.done():
            asked = time.monotonic()
            client.jobs()
            slowest = max(slowest, time.monotonic() - asked)
            time.sleep(0.1)
        report("upload of records and pedigree", f"{time.monotonic() - started:.1f} s")
        report("slowest other request meanwhile", f"{1000 * slowest:.0f} ms")

        started = time.monotonic()
        sampling = {
            "seed": 1,
            "warmup": options.warmup,
            "draws": options.draws,
            "chains": options.chains,
            "max_seconds": 10**6,
        }
        job = client.wait(client.submit(upload.result().id, case.model, sampling).id)
        ended, summary = time.monotonic(), client.summary(job.id)
        report(
            f"submission to result, {summary.iterations:,} iterations, converged: {summary.converged}",
            f"{ended - started:.0f} s",
        )
        report("the first request, which loads the results", f"{time.monotonic() - ended:.1f} s")
        report("CPU time of an iteration, set-up included", f"{1000 * summary.cpu_seconds / summary.iterations:.0f} ms")
        report("most memory in a worker", f"{service.peak_megabytes():,} MB")
        for name in ("heritability[place]", "repeatability[place]"):
            found = summary[name]
            report(name, f"{found.mean:.4f} ± {found.sd:.4f}, ESS {found.ess_bulk:.0f}, R-hat {found.rhat:.3f}")

        entrants: list[Any] = example.records.tail(14).to_dicts()
        report(
            "prediction of 14, with their full order",
            milliseconds(lambda: client.predict(job.id, entrants, orders=[list(range(14))])),
        )
        queries: list[dict[str, Any]] = [
            {"offset": options.starts // 10},
            {"search": "hazel lark"},
            {"sort": "reliability"},
        ]
        for query in queries:
            page = partial(client.effects, job.id, "animal", **query)
            report(f"a page of breeding values, with {query}", milliseconds(page))
        report_mode(client, job, case.model)


if __name__ == "__main__":
    main()
