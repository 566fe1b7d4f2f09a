"""How far the chains run. They stop for a check only at iteration counts that follow from their own draws.

So neither the machine's speed nor a crash changes a result, unless the time limit is reached.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence

from pydantic import BaseModel

from sampler.arrays import Floats
from sampler.posterior.diagnostics import MOST_RHAT, ess_and_rhat
from sampler.spec import Sampling

MOST_TRACED = 20_000  # draws of a chain; past this a run of open length drops every other one
LEAST_DRAWS = 10


class Schedule(BaseModel, frozen=True):
    warmup: int
    thin: int
    draws: int  # that each chain takes before the next check
    most_traced: int
    out_of_time: bool = False

    @classmethod
    def first(cls, sampling: Sampling) -> Schedule:
        assert sampling.warmup is not None
        draws = sampling.draws or min(max(2 * sampling.target_ess // sampling.chains, 200), 2000)
        return cls(warmup=sampling.warmup, thin=sampling.thin, draws=draws, most_traced=max(draws, MOST_TRACED))

    @property
    def until(self) -> int:
        return self.warmup + self.draws * self.thin

    def after_check(self, sampling: Sampling, monitored: Mapping[str, Floats]) -> Schedule | None:
        """The next stretch, sized from the ESS so far. None if the run is over."""
        if sampling.draws or self.out_of_time:
            return None
        figures = [ess_and_rhat(draws) for draws in monitored.values()]
        least_ess = min((ess for ess, _ in figures), default=math.inf)
        if least_ess >= sampling.target_ess and all(rhat <= MOST_RHAT for _, rhat in figures):
            return None
        growth = min(max(1.15 * sampling.target_ess / max(least_ess, 1.0), 1.3), 4.0)
        return self.model_copy(update={"draws": math.ceil(growth * self.draws)})

    def cut_short(self, iterations: Sequence[int]) -> Schedule:
        """The soonest end at which all chains, now at these iterations, have the same number of draws."""
        warmup = min(self.warmup, max(iterations))
        draws = max(math.ceil((max(iterations) - warmup) / self.thin), LEAST_DRAWS)
        if warmup + draws * self.thin >= self.until:
            return self.model_copy(update={"out_of_time": True})
        # No chain has kept a draw yet, so the thinning can still go, and the end comes sooner.
        thin = 1 if max(iterations) <= warmup else self.thin
        return self.model_copy(update={"warmup": warmup, "draws": draws, "thin": thin, "out_of_time": True})

    def extended(self, draws: int) -> Schedule:
        """The schedule that goes on to this many draws in each chain."""
        most_traced = max(self.most_traced, draws) if self.draws <= self.most_traced else self.most_traced
        return self.model_copy(update={"draws": draws, "most_traced": most_traced, "out_of_time": False})


def stride(count: int, most: int) -> int:
    """The least power of two that thins `count` draws to `most`. What it keeps, any smaller count's stride kept."""
    return 1 << max(math.ceil(count / most) - 1, 0).bit_length()
