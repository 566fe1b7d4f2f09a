"""The scales on which a lopsided measurement may be analysed. Each keeps the records' order."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sampler.base.arrays import Floats
from sampler.data.table import Table
from sampler.model.spec.mixed import Measurement


class Transform(NamedTuple):
    words: str
    apply: Callable[[Floats], Floats]
    undo: Callable[[Floats], Floats]
    least: float  # the lowest value that it takes


TRANSFORMS = {
    "log": Transform("logarithm", np.log, np.exp, float(np.finfo(float).tiny)),
    "sqrt": Transform("square root", np.sqrt, lambda values: np.maximum(values, 0.0) ** 2, 0.0),
    "square": Transform("square", np.square, lambda values: np.maximum(values, 0.0) ** 0.5, 0.0),
}


def measurements(trait: Measurement, table: Table) -> Floats:
    """On the trait's scale, and NaN where it is missing."""
    values = table.numbers(trait.column)
    if trait.transform is None:
        return values
    transform = TRANSFORMS[trait.transform]
    if (wrong := values < transform.least).any():
        complaint = (
            f"must be {'above 0' if transform.least else '0 or more'}, since '{trait.name}' is its {transform.words}. "
            "Correct it, empty it if it is missing, or choose another `transform`"
        )
        raise table.fault("outside_transform", trait.column, wrong, complaint)
    return transform.apply(values)
