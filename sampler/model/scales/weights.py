"""Known weights, such as the number of plots behind a mean. They multiply whatever weights are sampled."""

from __future__ import annotations

import numpy as np

from sampler.base.arrays import Floats
from sampler.data.table import Table

LEAST_WEIGHT, MOST_WEIGHT = 1e-12, 1e12


def read_weights(column: str, table: Table) -> Floats:
    table.require(column, np.ones(len(table), bool), "each record needs its weight")
    weights = table.numbers(column)
    if (wrong := ~(weights > 0)).any():
        complaint = "cannot be a weight, which must be above 0. To leave a record out, empty its trait's cell"
        raise table.fault("invalid_weight", column, wrong, complaint)
    if (wrong := (weights < LEAST_WEIGHT) | (weights > MOST_WEIGHT)).any():
        complaint = (
            f"is too extreme for a weight. Scale the weights to lie between {LEAST_WEIGHT:g} and {MOST_WEIGHT:g}"
        )
        raise table.fault("invalid_weight", column, wrong, complaint)
    return weights
