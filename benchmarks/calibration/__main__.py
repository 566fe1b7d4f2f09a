"""Simulation-based calibration (Talts et al. 2018) of each family of model.

Parameters are drawn from the prior and data from them. If the sampler is right, the true value's rank among
the posterior draws is uniform. Too narrow a posterior piles the ranks at the ends, and a shifted one tilts them.
"""

from __future__ import annotations

import argparse
import multiprocessing

import numpy as np
import polars as pl
from scipy import stats

from benchmarks.calibration.positions import FAMILIES, positions
from benchmarks.common import report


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
