"""One data set of one family: simulate it, fit it, and see where the truth lies."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.random import Generator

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
