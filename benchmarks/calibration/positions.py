"""One data set of one family: simulate it, fit it, and see where the truth lies."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import nullcontext
from typing import Any
from unittest.mock import patch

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
from benchmarks.calibration.genomic import markers, single_step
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
        markers,
        single_step,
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
    tables: dict[str, Any] = {"records": made.records, "pedigree": made.pedigree, "genotypes": made.genotypes}
    with patch("sampler.model.structures.single_step.MOST_IN_EIGENBASIS", 0) if made.as_if_large else nullcontext():
        draws = rankmerit.fit(made.model, **tables, sampling=sampling, reading={"records": {"missing": []}}).draws()
    inside: Any = np.ones(len(draws[next(iter(made.truth))][0]), bool)
    if made.widths:
        inside = (np.diff([draws[name][0] for name in made.widths], axis=0, prepend=0) < WIDEST).all(axis=0)
    found = {}
    for name, truth in made.truth.items():
        own = draws[name][0, inside]
        found[name] = float((own < truth).sum() + rng.random() * ((own == truth).sum() + 1)) / (len(own) + 1)
    return found
