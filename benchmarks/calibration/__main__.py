"""Simulation-based calibration (Talts et al. 2018) of each family of model.

Parameters are drawn from the prior and data from them. If the sampler is right, the true value's rank among
the posterior draws is uniform. Too narrow a posterior piles the ranks at the ends, and a shifted one tilts them.
"""

from __future__ import annotations

import argparse
import multiprocessing
from collections.abc import Callable
from typing import Any

import numpy as np
import polars as pl
from numpy.random import Generator
from scipy import stats

import rankmerit
from benchmarks.calibration.families import (
    WIDEST,
    Simulated,
    binary,
    censored,
    dirichlet,
    gaussian,
    joint,
    ordinal,
    ranked_sets,
    ranks,
    student_t,
)
from benchmarks.calibration.terms import by, classes, curve, drift, smooth
from benchmarks.common import report

N_KEPT = 29
FAMILIES: dict[str, Callable[[Generator], Simulated]] = {
    family.__name__: family
    for family in (
        ranks,
        gaussian,
        censored,
        ordinal,
        binary,
        joint,
        student_t,
        dirichlet,
        ranked_sets,
        drift,
        curve,
        by,
        smooth,
        classes,
    )
}


def positions(family: str, seed: int) -> dict[str, float]:
    """Where each true value lies among the draws, from 0 to 1, with ties and the steps between ranks spread evenly."""
    rng = np.random.default_rng([seed, list(FAMILIES).index(family)])
    while True:
        made = FAMILIES[family](rng)
        if all(len(np.unique(column)) > 1 for name, column in made.records.items() if name in ("y", "b")):
            break
    sampling = {"seed": seed, "chains": 1, "warmup": 60, "draws": N_KEPT * (2 if made.widths else 1), "thin": made.thin}
    draws = rankmerit.fit(
        made.model, made.records, pedigree=made.pedigree, sampling=sampling, reading={"records": {"missing": []}}
    ).draws()
    inside: Any = np.ones(len(draws[next(iter(made.truth))][0]), bool)
    if made.widths:
        inside = (np.diff([draws[name][0] for name in made.widths], axis=0, prepend=0) < WIDEST).all(axis=0)
    found = {}
    for name, truth in made.truth.items():
        own = draws[name][0, inside]
        found[name] = float((own < truth).sum() + rng.random() * ((own == truth).sum() + 1)) / (len(own) + 1)
    return found


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("families", nargs="*", help=f"By default all: {', '.join(FAMILIES)}.")
    parser.add_argument("--datasets", type=int, default=200)
    parser.add_argument("--first-seed", type=int, default=0, help="Raise it for fresh data sets.")
    parser.add_argument("--processes", type=int, default=2)
    options, chances = parser.parse_args(), []
    with multiprocessing.get_context("spawn").Pool(options.processes) as pool:
        for family in options.families or FAMILIES:
            fits = [(family, options.first_seed + count) for count in range(options.datasets)]
            found = pl.DataFrame(pool.starmap(positions, fits, chunksize=2))
            # Folding the positions about a half turns a fault of spread into one of location, which the test sees best.
            own = [stats.kstest(x, "uniform").pvalue for column in found for x in (column, (2 * column - 1).abs())]
            covered = float(np.mean(np.abs(found.to_numpy() - 0.5) < 0.45))
            report(
                f"{family}: {found.width} parameters, {found.height} data sets",
                f"90% intervals cover {covered:.1%}; least p {min(own):.3f} of {len(own)}",
            )
            chances += own
    if min(chances) < 0.001 / len(chances):
        raise SystemExit("The ranks are not uniform.")


if __name__ == "__main__":
    main()
