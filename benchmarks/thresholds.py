"""The threshold updates on the two designs of the Bayesthresh paper: coverage, and iterations for an effective draw.

Five categories are cut at the paper's asymmetric quantiles, and its four intraclass correlations are taken in turn.
"""

from __future__ import annotations

import argparse
from typing import Any

import numpy as np

import sampler
from benchmarks.common import report
from sampler.mixed.updates.categories import THRESHOLD_UPDATES

CORRELATIONS, QUANTILES = (0.1, 0.2, 0.5, 0.8), (0.4, 0.5, 0.75, 0.9)


def steiner() -> tuple[Any, Any]:
    """Seven treatments in seven blocks of three, twice over. The treatments are fixed, and the blocks random."""
    treatments = np.tile(((np.arange(7)[:, None] + [0, 1, 3]) % 7).ravel(), 2)
    return treatments, np.arange(42) // 3


def lattice() -> tuple[Any, Any]:
    """A hundred treatments in blocks by rows and by columns. The blocks are fixed, and the treatments random."""
    square = np.arange(100).reshape(10, 10)
    return np.arange(200) // 10, np.append(square, square.T)


def one_fit(fixed: Any, random: Any, seed: int, update: str, draws: int) -> tuple[bool, float, float]:
    rng, correlation = np.random.default_rng(seed), CORRELATIONS[seed % 4]
    liabilities = (
        rng.standard_normal(fixed.max() + 1)[fixed] + rng.normal(0, correlation**0.5, random.max() + 1)[random]
    )
    liabilities += rng.normal(0, (1 - correlation) ** 0.5, len(fixed))
    records = {"fixed": fixed, "random": random, "score": np.digitize(liabilities, np.quantile(liabilities, QUANTILES))}
    model = {
        "traits": [{"name": "score", "type": "ordinal"}],
        "fixed": ["fixed"],
        "random": [{"name": "u", "column": "random"}],
    }
    sampling = {"seed": seed, "chains": 1, "warmup": 200, "draws": draws, "threshold_update": update}
    summary = sampler.fit(model, records, sampling=sampling).summary
    share = summary["share[u,score]"]
    least = min(one.ess_bulk or 1.0 for one in summary.parameters if one.name.startswith("threshold"))
    return (share.hpd_lower or 0) < correlation < (share.hpd_upper or 1), draws / least, draws / (share.ess_bulk or 1)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--datasets", type=int, default=40)
    parser.add_argument("--draws", type=int, default=1500)
    options = parser.parse_args()
    for design in (steiner, lattice):
        for update in THRESHOLD_UPDATES:
            covered, *costs = np.array(
                [one_fit(*design(), seed, update, options.draws) for seed in range(options.datasets)]
            ).T
            figures = "covers {:.0%}; {:.1f} iterations for the slowest threshold, {:.1f} for the correlation"
            report(f"{design.__name__}, {update}", figures.format(covered.mean(), *np.median(costs, axis=1)))


if __name__ == "__main__":
    main()
