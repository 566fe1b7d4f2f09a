"""Where a sweep's time goes, update by update, in one process. Several simulated sizes show how that grows."""

from __future__ import annotations

import argparse
import resource
import time
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.common import case_at, report
from benchmarks.studbook import national
from sampler.data.dataset import Dataset
from sampler.fitting.compiling import cpu_clock, take_turns
from sampler.fitting.prepare import prepare
from sampler.gibbs.engine import MixedEngine
from sampler.gibbs.updates.collapsed import CollapsedBlock
from sampler.kernels.threads import threads
from sampler.model.spec.sampling import Sampling

TURNS = 2  # of each number of threads, so that a change in the machine's speed falls on all


def profile(model: dict[str, Any], dataset: Dataset, warmup: int | None, n_sweeps: int, counts: list[int]) -> float:
    started = cpu_clock()
    analysis = prepare(model, Sampling(seed=1, warmup=warmup), dataset)
    chain = analysis.chain(0)
    report("set-up", f"{cpu_clock() - started:.1f} s")
    engine = chain.engine
    assert isinstance(engine, MixedEngine), "only a mixed model has a list of updates"
    for step in range(1, analysis.first_schedule().warmup + 1):
        engine.sweep(chain.state, chain.rng, step)
    seconds = np.zeros((len(engine.updates), len(counts)))
    for _, column in np.ndindex(TURNS, len(counts)):
        with threads(counts[column]):
            for _, number in np.ndindex(n_sweeps // TURNS, len(engine.updates)):
                started = time.perf_counter()
                engine.updates[number](chain.state, chain.rng, 0)
                seconds[number, column] += time.perf_counter() - started
    means = 1000 * seconds / (n_sweeps - n_sweeps % TURNS)
    report("ms, with this many threads", "".join(f"{count:9}" for count in counts))
    for update, row in zip(engine.updates, means, strict=True):
        effects = update.marginal.equations.effects if isinstance(update, CollapsedBlock) else ()
        names = ", ".join(engine.layout.effects[index].name for index in effects)
        report(f"  {type(update).__name__} {names}", "".join(f"{mean:9.3f}" for mean in row))
    report("a sweep", "".join(f"{mean:9.3f}" for mean in means.sum(axis=0)))
    report("most memory so far", f"{resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1000:,} MB")
    return float(means[:, 0].sum())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", nargs="+", help="A number of starts to simulate, or a case's folder or JSON file.")
    parser.add_argument("--warmup", type=int, help="By default, that of a job.")
    parser.add_argument("--sweeps", type=int, default=200)
    parser.add_argument("--threads", type=int, nargs="+", default=[1], help="Each count gets a column.")
    options, times = parser.parse_args(), []
    take_turns()
    for data in options.data:
        print(data, flush=True)
        if data.isdigit():
            example = national(int(data), int(data) // 5)
            model, dataset = example.model, Dataset.read(example.records, example.pedigree)
        else:
            with case_at(Path(data)) as case:
                model, dataset = case.model, Dataset.read(**case.files)
        with threadpool_limits(1):
            times.append(profile(model, dataset, options.warmup, options.sweeps, options.threads))
        report("over that of the first", f"{times[-1] / times[0]:9.1f}")


if __name__ == "__main__":
    main()
