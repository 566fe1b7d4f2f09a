"""Many truncated normals at once, by the proposals of `variates`.

One at a time, most of their cost is branches that the processor cannot foresee: which proposal, and whether it is
accepted. Here each proposal has a list of the draws that wait for it, and goes through that until it is empty.
"""

from __future__ import annotations

import math

import numpy as np

from sampler.base.arrays import Floats, Ints
from sampler.kernels.jit import kernel
from sampler.kernels.streams import Stream, exponential, normal, uniform

BATCH = 256  # draws that fill the lists well, and whose numbers stay in the nearest cache
LEAST_FOR_EXPONENTIAL = -0.4  # of the lower bound
MOST_FOR_UNIFORM = 1.6  # of the fall in log density across the interval


@kernel
def draw_excesses(lowers: Floats, widths: Floats, found: Floats, lists: Ints, stream: Stream) -> None:
    """How far each standard normal lies above its lower bound, if by at most its width, which may be infinite.

    No interval's middle is negative. `lists` is room for three rows of as many numbers. A NaN comes back as it is.
    """
    of_uniform, of_exponential, of_normal = lists[0], lists[1], lists[2]
    n_uniform, n_exponential, n_normal = np.uint64(0), np.uint64(0), np.uint64(0)
    for draw in range(len(lowers)):  # the best exponential's mean (Robert 1995), which is also where it fits best
        found[draw] = 2.0 / (math.sqrt(lowers[draw] * lowers[draw] + 4.0) + lowers[draw])
    for draw in range(len(lowers)):
        lower, width = lowers[draw], widths[draw]
        is_narrow, is_high = width * (max(lower, 0.0) + 0.5 * width) <= MOST_FOR_UNIFORM, lower > LEAST_FOR_EXPONENTIAL
        of_uniform[n_uniform] = of_exponential[n_exponential] = of_normal[n_normal] = draw
        n_uniform += np.uint64(is_narrow)
        n_exponential += np.uint64(is_high & ~is_narrow)
        n_normal += np.uint64(~(is_high | is_narrow))

    while n_uniform:
        waiting, n_uniform = n_uniform, np.uint64(0)
        for place in range(waiting):
            own = of_uniform[n_uniform] = of_uniform[place]
            found[own] = excess = widths[own] * uniform(stream)
            value, nearest = lowers[own] + excess, max(lowers[own], 0.0)
            n_uniform += np.uint64((value - nearest) * (value + nearest) > 2.0 * exponential(stream))
    while n_exponential:
        waiting, n_exponential = n_exponential, np.uint64(0)
        for place in range(waiting):
            own = of_exponential[n_exponential] = of_exponential[place]
            peak = found[own]
            excess = peak * exponential(stream)
            is_refused = (excess > widths[own]) | ((excess - peak) ** 2 > 2.0 * exponential(stream))
            found[own] = is_refused * peak + ~is_refused * excess
            n_exponential += np.uint64(is_refused)
    while n_normal:
        waiting, n_normal = n_normal, np.uint64(0)
        for place in range(waiting):
            own = of_normal[n_normal] = of_normal[place]
            found[own] = excess = normal(stream) - lowers[own]
            n_normal += np.uint64((excess < 0.0) | (excess > widths[own]))
