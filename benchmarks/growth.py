"""How a fit with a drift grows with the records: the races of `benchmarks.forecasts`, and many copies of them.

Each copy has races, horses and dams of its own. All share the sires, riders and trainers.
"""

from __future__ import annotations

import argparse
import tempfile
from pathlib import Path

import polars as pl

from benchmarks.common import report, report_mode, serving
from benchmarks.forecasts import DRIFT


def copied(table: pl.DataFrame, columns: list[str], n_copies: int) -> pl.DataFrame:
    return pl.concat(table.with_columns(pl.col(columns) + f" ({copy})") for copy in range(n_copies))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--copies", type=int, nargs="+", default=[1, 10])
    parser.add_argument("--draws", type=int, default=200, help="Of each of two chains, after as many of warm-up.")
    options = parser.parse_args()
    records, pedigree = (
        pl.read_csv(options.folder / f"{name}.csv", infer_schema=False) for name in ("records", "pedigree")
    )
    # A sire's own row would name a dam that only the copies have.
    pedigree = pedigree.filter(~pl.col("id").is_in(pedigree["sire"].drop_nulls().implode()))
    sampling = {"seed": 1, "chains": 2, "warmup": options.draws, "draws": options.draws}
    for n_copies in options.copies:
        with tempfile.TemporaryDirectory() as name, serving() as service:
            files, client = [Path(name) / "records.csv", Path(name) / "pedigree.csv"], service.client
            copied(records, ["race", "horse"], n_copies).write_csv(files[0])
            copied(pedigree, ["id", "dam"], n_copies).write_csv(files[1])
            job = client.wait(client.submit(client.upload(*files).id, DRIFT, sampling).id)
            summary = client.summary(job.id)
            milliseconds = 1000 * summary.cpu_seconds / summary.iterations
            figures = f"{milliseconds:.0f} ms, {service.peak_megabytes():,} MB"
            report(f"{n_copies * records.height:,} starts: an iteration, and a worker's memory", figures)
            report_mode(client, job, DRIFT)


if __name__ == "__main__":
    main()
