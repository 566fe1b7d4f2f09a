"""A single-step evaluation of a simulated herdbook through a service of its own, and then of calves genotyped later."""

from __future__ import annotations

import argparse
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from benchmarks.common import Service, report, serving
from benchmarks.herdbook import GENERATIONS, HERD_VARIANCE, HERITABILITY, Herdbook, herdbook
from sampler.base.arrays import Floats, Ints
from sampler.data.table import positions_in

N_CALVES = 500
TRUE_VARIANCES = {"animal": HERITABILITY, "herd": HERD_VARIANCE, "residual": 1 - HERITABILITY - HERD_VARIANCE}


def model(known: bool, **genetic: Any) -> dict[str, Any]:
    priors = {name: {"prior": {"value": value}} if known else {} for name, value in TRUE_VARIANCES.items()}
    animal = {"name": "animal", "column": "id", "relationship": "single_step"} | genetic
    return {
        "traits": [{"name": "milk", "type": "gaussian"}],
        "random": [animal | priors["animal"], {"name": "herd", "column": "herd"} | priors["herd"]],
        "residual": priors["residual"],
    }


def chosen(book: Herdbook, count: int) -> tuple[Ints, Ints]:
    """The genotyped, who are all sires and then the younger the likelier; and the calves, who are none of them."""
    rng, size = np.random.default_rng(1), book.pedigree.height
    chances = np.linspace(0.01, 1.0, size) ** 2
    chances[positions_in(book.pedigree["id"], book.pedigree["sire"].drop_nulls())] = 1e6
    others = size - min(N_CALVES, size // 100)
    genotyped = rng.choice(others, count, replace=False, p=chances[:others] / chances[:others].sum())
    return np.sort(genotyped), np.arange(others, size)


def values_of(service: Service, job_id: str, book: Herdbook) -> Floats:
    table = pl.read_csv(service.client.download(job_id, "effects", "animal", format="csv"))
    return table["mean"].to_numpy()[positions_in(table["level"], book.pedigree["id"])]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("genotyped", type=int, nargs="?", default=10_000)
    parser.add_argument("--markers", type=int, default=50_000)
    parser.add_argument("--pedigree", type=int, default=100_000)
    parser.add_argument("--mode", action="store_true", help="Only the mode, at the true variances.")
    parser.add_argument("--cores", type=int, nargs="+", default=[], help="Also the mode with a core of each size.")
    options = parser.parse_args()
    book = herdbook(options.pedigree, options.markers)
    genotyped, calves = chosen(book, options.genotyped)
    young = genotyped[genotyped >= options.pedigree * (GENERATIONS - 1) // GENERATIONS]

    def agreement(one: Floats, other: Floats, who: Ints = young) -> str:
        return f"{np.corrcoef(one[who], other[who])[0, 1]:.4f}"

    with tempfile.TemporaryDirectory() as name, serving() as service:
        folder, client = Path(name), service.client
        book.records.write_csv(folder / "records.csv")
        book.pedigree.head(calves[0]).write_csv(folder / "pedigree.csv")
        files, started = book.write_bed(genotyped, folder / "herd"), time.monotonic()
        dataset = client.upload(folder / "records.csv", folder / "pedigree.csv", genotypes=files)
        report("upload", f"{time.monotonic() - started:.0f} s")

        def mode(**genetic: Any) -> str:
            return client.wait(client.submit(dataset.id, model(True, **genetic), method="mode").id).id

        asked = {"dataset_id": dataset.id, "model": model(options.mode)} | ({"method": "mode"} if options.mode else {})
        estimate = client.request("POST", "/v1/jobs/check", json=asked).json()["estimate"]
        report(
            "the check's estimate", "{cpu_seconds:,.0f} CPU seconds, {memory_mb:,} MB in a worker".format(**estimate)
        )
        job = mode() if options.mode else client.wait(client.submit(dataset.id, model(False), {"seed": 1}).id).id
        summary = client.summary(job)
        report(f"upload to answer (converged: {summary.converged})", f"{time.monotonic() - started:.0f} s")
        report("most memory in a worker", f"{service.peak_megabytes():,} MB")
        report("most memory in the whole service", f"{service.peak_megabytes_in_all:,} MB")
        if not options.mode:
            found = summary["heritability[milk]"]
            figures = (
                f"{found.mean:.3f} ± {found.sd:.3f}, ESS {found.ess_bulk:.0f} in {summary.iterations:,} iterations"
            )
            report(f"heritability, which is {HERITABILITY}", figures)

        values = values_of(service, job, book)
        report(f"accuracy in {len(young):,} genotyped without records", agreement(values, book.values))
        by_pedigree = values_of(service, mode(relationship="pedigree"), book)
        report("the same from the pedigree alone", agreement(by_pedigree, book.values))
        calf_files, rows = book.write_bed(calves, folder / "calves"), book.pedigree[calves].to_dicts()
        for turn in ("first", "second"):
            started = time.monotonic()
            items = client.candidates(job, calf_files, pedigree=rows).items
            report(f"{len(calves)} calves genotyped later, the {turn} time", f"{time.monotonic() - started:.1f} s")
        values[positions_in(book.pedigree["id"], pl.Series([one.level for one in items]))] = [one.mean for one in items]
        promised = np.sqrt(np.mean([one.reliability or np.nan for one in items]))
        report(
            "their accuracy, and what their reliabilities promise",
            f"{agreement(values, book.values, calves)}, {promised:.4f}",
        )
        exact = values_of(service, mode(), book) if options.cores and not options.mode else values
        for core in options.cores:
            started = time.monotonic()
            found_values = values_of(service, mode(markers={"core": core}), book)
            figures = f"{agreement(found_values, exact, genotyped)}; in the young {agreement(found_values, exact)}"
            report(f"a core of {core:,}: agreement in the genotyped", f"{figures}; {time.monotonic() - started:.0f} s")


if __name__ == "__main__":
    main()
