"""The time to convergence of every case in a folder, through the service: `python -m benchmarks.convergence FOLDER`."""

from __future__ import annotations

import argparse
import time
from pathlib import Path

from benchmarks.common import case_at, report, serving


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="It holds a JSON file of `files` and `model` for each case.")
    parser.add_argument("--seeds", type=int, default=1, help="Runs of each case.")
    parser.add_argument("--max-seconds", type=float, default=300.0)
    parser.add_argument("--workers", type=int, default=2)
    options = parser.parse_args()
    if not (paths := sorted(options.folder.glob("*.json"))):
        parser.error(f"{options.folder} holds no JSON file.")
    with serving(options.workers) as service:
        for path in paths:
            with case_at(path) as case:
                dataset, times, slowest = service.client.upload(**case.files), [], []
                for seed in range(1, options.seeds + 1):
                    started, sampling = time.monotonic(), {"seed": seed, "max_seconds": options.max_seconds}
                    job = service.client.wait(service.client.submit(dataset.id, case.model, sampling=sampling).id)
                    seconds, summary = time.monotonic() - started, service.client.summary(job.id)
                    times.append(f"{seconds:.0f} s{'' if summary.converged else ' (not converged)'}")
                    slowest += [(one.ess_bulk or 0.0, one.name) for one in summary.parameters]
                ess, name = min(slowest, default=(0.0, "nothing"))
                report(path.stem, f"{', '.join(times)}; the least ESS is {ess:.0f}, of {name}")


if __name__ == "__main__":
    main()
