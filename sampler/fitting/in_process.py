"""A whole fit in this process. The service runs the same chains to the same schedule, and gets the same draws."""

from __future__ import annotations

import logging
from collections.abc import Callable, Mapping
from typing import Any

from pydantic import BaseModel
from threadpoolctl import threadpool_limits

from sampler.base.parsing import parse
from sampler.data.dataset import Dataset
from sampler.data.options import Reading
from sampler.fitting.analysis import Analysis
from sampler.fitting.compiling import clock, cpu_clock, take_turns
from sampler.fitting.finished import Fit
from sampler.fitting.prepare import admit
from sampler.gibbs.chain import Segment
from sampler.kernels.threads import n_cores, threads
from sampler.model.spec.any_model import parse_model
from sampler.model.spec.sampling import Sampling
from sampler.model.unidentified import CONFOUNDED

log = logging.getLogger(__name__)


def fit(
    model: Mapping[str, Any] | BaseModel,
    records: Any,
    *,
    pedigree: Any = None,
    relationship: Any = None,
    genotypes: Any = None,
    sampling: Mapping[str, Any] | Sampling | None = None,
    reading: Mapping[str, Any] | None = None,
    progress: Callable[[int, int], object] | None = None,
) -> Fit:
    """Fit a model, running its chains until they have converged.

    `model`, `sampling` and `reading` are as in the HTTP API. Each table may be a file's path, a list of dictionaries,
    a dictionary of columns, or a polars or pandas frame. `genotypes` may also be a list of paths, such as PLINK's
    bed, bim and fam. `progress` is called about once a second with the iterations done and those likely in all.
    Bad data or a bad model raises `InputError`.

    >>> races = [{"race": race, "horse": horse, "place": place}
    ...          for race in range(12) for place, horse in enumerate("ABC" if race % 4 else "BCA", 1)]
    >>> model = {"traits": [{"name": "place", "type": "rank", "event": "race"}],
    ...          "random": [{"name": "horse", "column": "horse"}]}
    >>> result = fit(model, races, sampling={"seed": 1})
    >>> result.effects("horse")["level"][-1]
    'C'
    >>> result.predict([{"horse": "A"}, {"horse": "C"}]).beats[0][1] > 0.6
    True
    """
    take_turns()
    started = cpu_clock()
    specs = parse_model(model), parse(Sampling, sampling or {}, "sampling")
    # More threads for BLAS would change the order of sums, and so the draws.
    with threadpool_limits(1), threads(n_cores()):
        options = parse(Reading, reading or {}, "reading")
        if not isinstance(records, Dataset):  # the command line has read them already, if it suggested the model
            records = Dataset.read(records, pedigree, relationship, options, genotypes=genotypes)
        result = _run(admit(*specs, records), progress)
    result.summary.cpu_seconds = cpu_clock() - started
    return result


def _run(analysis: Analysis, progress: Callable[[int, int], object] | None) -> Fit:
    for warning in (one for one in analysis.warnings if one.code == CONFOUNDED):
        log.warning("Before the fit: %s", warning.message)  # while it can still be stopped
    sampling, segments = analysis.sampling, list[Segment]()
    chains = [analysis.chain(number) for number in range(sampling.n_chains)]
    schedule, deadline = analysis.first_schedule(), clock() + sampling.max_seconds
    while chains:
        behind = min(chains, key=lambda chain: chain.iteration)
        if clock() > deadline and not schedule.out_of_time:
            schedule = schedule.cut_short([chain.iteration for chain in chains])
        if behind.iteration < schedule.until:
            segments.append(behind.advance(schedule, _timer(segment_seconds(sampling, 1.0))))
            if progress:
                progress(sum(chain.iteration for chain in chains), schedule.likely_end * len(chains))
        elif following := analysis.next_schedule(schedule, sampling, chains):
            schedule = following
        else:
            break
    return analysis.finish(schedule, sampling, chains, segments)


def _timer(seconds: float) -> Callable[[], bool]:
    deadline = clock() + seconds
    return lambda: clock() > deadline


def segment_seconds(sampling: Sampling, longest: float) -> float:
    """Short enough that the chains are about level whenever the time limit falls."""
    return min(longest, sampling.max_seconds / (4 * sampling.chains))
