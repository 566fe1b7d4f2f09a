"""How true a fit's progress and time left are, in CPU time: `python -m benchmarks.progress CASE...`."""

from __future__ import annotations

import argparse
import time
from pathlib import Path

import numpy as np

import rankmerit
from benchmarks.common import Case, case_at, report
from sampler.gibbs.schedule import fraction_done


def measure(case: Case, seed: int) -> str:
    started, seen = time.process_time(), [(0.0, 0, 0.0, np.inf)]

    def note(done: int, likely: int) -> None:
        seconds, (_, before, shown, _) = time.process_time() - started, seen[-1]
        fraction = fraction_done(shown, done - before, done, likely - done)
        seen.append((seconds, done, fraction, seconds * (likely - done) / done))

    tables = dict(case.files)
    rankmerit.fit(case.model, tables.pop("records"), **tables, sampling={"seed": seed}, progress=note)
    whole, (seconds, _, fractions, left) = time.process_time() - started, np.array(seen).T
    weights, ratios = np.diff(seconds) / seconds[-1], (left / (whole - seconds))[1:]
    error, is_near = np.abs(fractions - seconds / whole)[1:], (ratios > 0.5) & (ratios < 2)
    return (
        f"{whole:.0f} s; the fraction is out by {weights @ error:.2f} on average; "
        f"the time left is within a factor of two for {weights @ is_near:.0%} of the run"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", type=Path, nargs="+", help="JSON files of `files` and `model`.")
    parser.add_argument("--seed", type=int, default=2)
    options = parser.parse_args()
    for path in options.cases:
        with case_at(path) as case:
            report(f"{path.parent.name}/{path.stem}", measure(case, options.seed))


if __name__ == "__main__":
    main()
