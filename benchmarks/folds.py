"""Ten-fold validation on real trials, through the service: `python -m benchmarks.folds FOLDER TRAIT`.

The folder holds records.csv with a column `id`, and any of genotypes.csv.gz, matrix.csv.gz and pedigree.csv. Each of
those gives one model, with default priors. A column `fold` is used as it stands, beside the random folds.
"""

from __future__ import annotations

import argparse
import time
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.common import report, serving
from rankmerit.client import Client

SOURCES = {  # for each relationship, the upload's field and its file
    "markers": ("genotypes", "genotypes.csv.gz"),
    "matrix": ("relationship", "matrix.csv.gz"),
    "pedigree": ("pedigree", "pedigree.csv"),
}


def validated(client: Client, job_id: str, **request: Any) -> list[float]:
    """The correlation, the predictive ability, the intervals' coverage, and the seconds taken."""
    started = time.monotonic()
    result = client.wait_for_validation(client.validate(job_id, **request).id).model_dump()["result"]
    return [*(result[name] for name in ("correlation", "predictive_ability", "coverage")), time.monotonic() - started]


def describe(runs: list[list[float]]) -> str:
    (correlation, ability, coverage, seconds), own = np.mean(runs, axis=0), np.array(runs)[:, 0]
    spread = f" (SD {own.std(ddof=1):.3f}, {own.min():.3f} to {own.max():.3f})" if len(runs) > 1 else ""
    return f"correlation {correlation:.3f}{spread}, ability {ability:.3f}, coverage {coverage:.1%}, {seconds:.0f} s"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("trait")
    parser.add_argument("--dealings", type=int, default=10, help="How many choices of random folds.")
    parser.add_argument("--only", nargs="+", choices=SOURCES, default=list(SOURCES))
    options = parser.parse_args()
    with serving() as service:
        client = service.client
        for relationship in (name for name in options.only if (options.folder / SOURCES[name][1]).exists()):
            files: dict[str, Any] = {SOURCES[relationship][0]: options.folder / SOURCES[relationship][1]}
            dataset = client.upload(options.folder / "records.csv", **files)
            model = {
                "traits": [{"name": options.trait, "type": "gaussian"}],
                "random": [{"name": "animal", "column": "id", "relationship": relationship}],
            }
            job = client.wait(client.submit(dataset.id, model, {"seed": 1}).id)
            if "fold" in (column.name for column in dataset.columns):
                report(f"{relationship}, the folds given", describe([validated(client, job.id, column="fold")]))
            if runs := [validated(client, job.id, folds=10, seed=seed + 1) for seed in range(options.dealings)]:
                report(f"{relationship}, {len(runs)} choices of ten folds", describe(runs))


if __name__ == "__main__":
    main()
