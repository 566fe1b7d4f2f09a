"""The service under load, in two parts.

`jobs`: many small jobs from many clients, while workers are killed at random. None may be lost or doubled.
`stalls`: large and mistaken requests. Meanwhile no status poll may take more than 250 ms.
"""

from __future__ import annotations

import argparse
import random
import tempfile
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

import numpy as np
import psutil

from benchmarks import stalls
from benchmarks.common import report, serving, written
from rankmerit.client import Client
from sampler.data.simulate import races

N_SEEDS, WARMUP, DRAWS, CHAINS = 10, 50, 100, 2


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", nargs="?", choices=["jobs", "stalls"], help="By default both.")
    parser.add_argument("--starts", type=int, default=5_000_000, help="Of the largest upload and job.")
    parser.add_argument("--jobs", type=int, default=200)
    parser.add_argument("--clients", type=int, default=20)
    parser.add_argument("--kill-every", type=float, default=8.0, help="Seconds, on average.")
    options = parser.parse_args()
    if options.part != "stalls":
        _many_jobs(options)
    if options.part != "jobs":
        stalls.main(options.starts)


def _many_jobs(options: argparse.Namespace) -> None:
    polls, kills, done = list[float](), list[int](), threading.Event()
    with tempfile.TemporaryDirectory() as folder, serving() as service:
        case = written(races(n_races=40, n_horses=48, field=6), Path(folder))
        dataset = service.client.upload(case.files["records"], case.files["pedigree"]).id

        def kill_at_random() -> None:
            rng = random.Random(1)
            while not done.wait(rng.uniform(0, 2 * options.kill_every)):
                with suppress(IndexError, psutil.NoSuchProcess):
                    victim = rng.choice(service.workers())
                    (victim.parent() if len(kills) % 4 == 3 else victim).kill()
                    kills.append(victim.pid)

        def run_jobs(numbers: range) -> list[tuple[int, str, int, bytes]]:
            with Client(service.client.url) as client:
                sampling = {"warmup": WARMUP, "draws": DRAWS, "chains": CHAINS}
                sent = {
                    client.submit(dataset, case.model, sampling | {"seed": n % N_SEEDS}).id: n % N_SEEDS
                    for n in numbers
                }
                results = []
                for job_id, seed in sent.items():
                    while True:
                        started = time.perf_counter()
                        job = client.request("GET", f"/v1/jobs/{job_id}").json()
                        polls.append(time.perf_counter() - started)
                        if job["status"] not in ("queued", "running"):
                            break
                        time.sleep(random.uniform(0.25, 0.75))
                    draws = client.download(job_id, "draws", format="csv") if job["has_results"] else b""
                    results.append((seed, job["status"], job["progress"]["iterations"], draws))
                return results

        threading.Thread(target=kill_at_random, daemon=True).start()
        started = time.monotonic()
        with ThreadPoolExecutor(options.clients) as pool:
            shares = [range(first, options.jobs, options.clients) for first in range(options.clients)]
            results = [result for share in pool.map(run_jobs, shares) for result in share]
        done.set()
        whole = sum(result[1:3] == ("succeeded", CHAINS * (WARMUP + DRAWS)) for result in results)
        stored, distinct = service.client.jobs().total, len({(result[0], result[3]) for result in results})
        report("jobs sent, stored, and succeeded with the right iterations", f"{options.jobs}, {stored}, {whole}")
        report(f"different sets of draws, from {N_SEEDS} seeds", distinct)
        report("workers killed", f"{len(kills)} in {time.monotonic() - started:.0f} s")
        report(
            f"{len(polls):,} status polls: median, 95th percentile",
            "{:.0f} ms, {:.0f} ms".format(*1000 * np.quantile(polls, [0.5, 0.95])),
        )
        if not options.jobs == stored == whole or distinct > N_SEEDS:
            raise SystemExit("A job was lost, doubled or changed.")


if __name__ == "__main__":
    main()
