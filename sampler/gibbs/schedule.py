"""How far the chains run. They stop for a check only at iteration counts that follow from their own draws.

So neither the machine's speed nor a crash changes a result, unless the run is cut short.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence

from pydantic import BaseModel

from sampler.base.arrays import Floats
from sampler.base.errors import InputError
from sampler.base.parsing import parse
from sampler.gibbs.diagnostics import MOST_RHAT, bulk_ess, split_rhat
from sampler.model.spec.sampling import Extension, Sampling

MOST_TRACED = 20_000  # draws of a chain; past this a run of open length drops every other one
LEAST_DRAWS = 10
# For progress only. R-hat is about 1 + chains / ESS, so its bound may well ask for more than the target does.
SETTLED_ESS_PER_CHAIN = 150
RESERVE = 1.2  # any check may fail, so the bar never fills before it
QUICK_RUN, USUAL_RUN = 1.5, 5.0  # a whole run's likely length, in first stretches, until an ESS is known


class Schedule(BaseModel, frozen=True):
    warmup: int
    thin: int
    draws: int  # that each chain takes before the next check
    likely_draws: int  # a guess at the whole run, for progress bars
    most_traced: int
    ess: float | None = None  # the least, at the last check
    out_of_time: bool = False  # cut short: by the time limit, or else
    on_request: bool = False

    @classmethod
    def first(cls, sampling: Sampling, mixes_quickly: bool = False) -> Schedule:
        assert sampling.warmup is not None
        if sampling.method == "mode":
            return cls(warmup=0, thin=1, draws=0, likely_draws=0, most_traced=0)
        draws = sampling.draws or min(max(2 * sampling.target_ess // sampling.chains, 200), 2000)
        likely = sampling.draws or math.ceil(draws * (QUICK_RUN if mixes_quickly else USUAL_RUN))
        most = max(draws, MOST_TRACED)
        return cls(warmup=sampling.warmup, thin=sampling.thin, draws=draws, likely_draws=likely, most_traced=most)

    @property
    def until(self) -> int:
        return self.warmup + self.draws * self.thin

    @property
    def likely_end(self) -> int:
        return self.until if self.out_of_time else self.warmup + self.likely_draws * self.thin

    def after_check(self, sampling: Sampling, monitored: Mapping[str, Floats]) -> Schedule | None:
        """The next stretch, sized from the ESS so far. None if the run is over."""
        if sampling.draws or self.out_of_time:
            return None
        least_ess = min(map(bulk_ess, monitored.values()), default=math.inf)
        if least_ess >= sampling.target_ess and all(split_rhat(draws) <= MOST_RHAT for draws in monitored.values()):
            return None
        needed = math.ceil(self.draws * max(1.15 * sampling.target_ess / max(least_ess, 1.0), 1.3))
        settled = self.draws * SETTLED_ESS_PER_CHAIN * sampling.chains / max(least_ess, 1.0)
        likely = math.ceil(max(RESERVE * needed, settled))
        return self.model_copy(update={"draws": min(needed, 4 * self.draws), "likely_draws": likely, "ess": least_ess})

    def cut_short(self, iterations: Sequence[int], on_request: bool = False) -> Schedule:
        """The soonest end at which all chains, now at these iterations, have the same number of draws."""
        reached, cause = self.reached(iterations), {"out_of_time": True, "on_request": on_request}
        if reached >= LEAST_DRAWS or (self.thin == 1 and reached > 0):
            return self.model_copy(update={"draws": min(max(reached, LEAST_DRAWS), self.draws), **cause})
        # Too few draws have been kept to matter, so the thinning goes with them, and the end comes sooner.
        return self.model_copy(update={"warmup": max(iterations), "draws": LEAST_DRAWS, "thin": 1, **cause})

    def reached(self, iterations: Sequence[int]) -> int:
        """The draws that the chain furthest on has taken or begun."""
        return max(math.ceil((max(iterations, default=0) - self.warmup) / self.thin), 0)

    def extended(
        self, sampling: Sampling, extension: Extension, converged: bool | None, iterations: Sequence[int]
    ) -> tuple[Schedule, Sampling]:
        """How a run goes on from these iterations. `converged` is None if it was stopped before its end."""
        if sampling.method == "mode":
            if converged is not None:
                raise InputError("no_mode", "A search for the mode has no draws to add to.")
            return self, sampling
        changes = extension.model_dump(exclude_none=True)
        reached = self.reached(iterations)
        if extension.draws:
            changes["draws"] = max(reached + extension.draws, LEAST_DRAWS)
        elif extension.target_ess:
            changes["draws"] = None
        elif converged is not None and (self.draws == sampling.draws or (converged and not sampling.draws)):
            changes["draws"] = 2 * self.draws
        sampling = parse(Sampling, sampling.model_dump() | changes, "sampling")

        first = Schedule.first(sampling)
        draws = sampling.draws or (max(reached, first.draws) if extension.target_ess else self.draws)
        if self.warmup < first.warmup or self.thin < first.thin:
            # The warm-up was cut short. It is finished now, and the few early draws are dropped.
            return first.model_copy(update={"warmup": max(first.warmup, *iterations)}), sampling
        most_traced = max(self.most_traced, draws) if self.draws <= self.most_traced else self.most_traced
        update = {"draws": draws, "likely_draws": draws, "most_traced": most_traced, "out_of_time": False}
        return self.model_copy(update=update), sampling


def fraction_done(shown: float, advance: int, done: int, left: int) -> float:
    """After a further `advance` of iterations. It neither falls nor stands still when more prove to be `left`.

    What remains of the bar is then shared out over what remains of the run.
    """
    return max(done / max(done + left, 1), shown + (1.0 - shown) * max(advance, 0) / max(advance + left, 1))


def stride(count: int, most: int) -> int:
    """The least power of two that thins `count` draws to `most`. What it keeps, any smaller count's stride kept."""
    return 1 << max(math.ceil(count / most) - 1, 0).bit_length()
