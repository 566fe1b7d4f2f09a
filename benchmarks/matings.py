"""A mating plan for the best young animals of a large pedigree, through a service of its own."""

from __future__ import annotations

import argparse
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from benchmarks.common import report, serving
from benchmarks.herdbook import GENERATIONS, HERD_VARIANCE, HERITABILITY, herdbook

N_MARKERS = 5000


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("size", type=int, nargs="?", default=200_000, help="Of the pedigree.")
    parser.add_argument("--sires", type=int, default=100)
    parser.add_argument("--dams", type=int, default=2000)
    parser.add_argument("--genotyped", type=int, default=0, help="So many at random, for single step.")
    options = parser.parse_args()
    book = herdbook(options.size, N_MARKERS)
    animal = {"name": "animal", "column": "id", "relationship": "single_step" if options.genotyped else "pedigree"}
    model: dict[str, Any] = {
        "traits": [{"name": "milk", "type": "gaussian"}],
        "fixed": ["herd"],
        "random": [animal | {"prior": {"value": HERITABILITY}}],
        "residual": {"prior": {"value": 1 - HERITABILITY - HERD_VARIANCE}},
    }
    with tempfile.TemporaryDirectory() as name, serving(1) as service:
        folder, client = Path(name), service.client
        book.records.write_csv(folder / "records.csv")
        book.pedigree.write_csv(folder / "pedigree.csv")
        later = np.arange(options.size // 2, options.size)
        who = np.sort(np.random.default_rng(1).choice(later, options.genotyped, replace=False))
        genotypes = book.write_bed(who, folder / "chip") if options.genotyped else None
        dataset = client.upload(folder / "records.csv", folder / "pedigree.csv", genotypes=genotypes)
        job = client.wait(client.submit(dataset.id, model, {"seed": 1, "chains": 1, "warmup": 20, "draws": 128}).id)

        values = pl.read_csv(client.download(job.id, "effects", "animal", format="csv"), columns=["level", "mean"])
        young = book.pedigree.with_row_index().tail(2 * options.size // GENERATIONS)
        young = young.join(values, left_on="id", right_on="level").sort("mean", descending=True)
        sires = young.filter(pl.col("index") % 2 == 0)["id"].head(options.sires).to_list()
        dams = young.filter(pl.col("index") % 2 == 1)["id"].head(options.dams).to_list()
        for limits in ({}, {"effective_size": 100}, {"effective_size": 100, "max_matings": 60, "max_inbreeding": 0.01}):
            started = time.monotonic()
            plan = client.matings(job.id, sires, dams, **limits)
            assert plan.balance
            inbreeding = np.mean([one.inbreeding for one in plan.matings])
            report(f"{len(sires):,} sires by {len(dams):,} dams, {limits}", f"{time.monotonic() - started:.1f} s")
            report("  gain, effective size", f"{plan.balance.gain:.3f}, {plan.balance.effective_size or np.inf:.1f}")
            report("  sires, matings, inbreeding", f"{plan.balance.n_sires}, {len(plan.matings):,}, {inbreeding:.2%}")


if __name__ == "__main__":
    main()
