"""exp of a whole array. The library's takes one value at a time, at six times the cost."""

from __future__ import annotations

import math

import numpy as np

from sampler.base.arrays import Floats
from sampler.kernels.jit import kernel

ROUNDER = 1.5 * 2.0**52  # adding it leaves the nearest whole number in the lowest bits
LOG_TWO_HIGH, LOG_TWO_LOW = 6.93147180369123816490e-01, 1.90821492927058770002e-10
TAYLOR = tuple(1.0 / math.factorial(power) for power in range(11, -1, -1))
MOST_EXPONENT = 600.0


def _exponentiate(values: Floats) -> None:
    """In place, to 14 digits. Exponents are cut off at ±600."""
    for place in range(len(values)):
        exponent = min(max(values[place], -MOST_EXPONENT), MOST_EXPONENT)
        rounded = exponent * (1.0 / math.log(2.0)) + ROUNDER
        rest, total = exponent - (rounded - ROUNDER) * LOG_TWO_HIGH - (rounded - ROUNDER) * LOG_TWO_LOW, 0.0
        for coefficient in TAYLOR:
            total = total * rest + coefficient
        values[place] = total * np.int64((np.float64(rounded).view(np.int64) + 1023) << 52).view(np.float64)


exponentiate = kernel(_exponentiate, fastmath={"contract"})
