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
from sampler.model.spec.sampling import Sampling


def profile(model: dict[str, Any], dataset: Dataset, warmup: int, n_sweeps: int) -> float:
    started = cpu_clock()
    chain = prepare(model, Sampling(seed=1, warmup=warmup), dataset).chain(0)
    report("set-up", f"{cpu_clock() - started:.1f} s")
    engine = chain.engine
    assert isinstance(engine, MixedEngine), "only a mixed model has a list of updates"
    seconds = np.zeros((warmup + n_sweeps, len(engine.updates)))
    for sweep, row in enumerate(seconds, 1):
        for number, update in enumerate(engine.updates):
            started = time.process_time()
            update(chain.state, chain.rng, sweep if sweep <= warmup else 0)
            row[number] = time.process_time() - started
    means = 1000 * seconds[warmup:].mean(axis=0)
    for update, mean in zip(engine.updates, means, strict=True):
        effects = update.marginal.equations.effects if isinstance(update, CollapsedBlock) else ()
        names = ", ".join(engine.layout.effects[index].name for index in effects)
        report(f"  {type(update).__name__} {names}", f"{mean:9.3f} ms {mean / means.sum():4.0%}")
    report("a sweep", f"{means.sum():9.3f} ms")
    report("most memory so far", f"{resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1000:,} MB")
    return float(means.sum())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", nargs="+", help="A number of starts to simulate, or a case's folder or JSON file.")
    parser.add_argument("--warmup", type=int, default=200)
    parser.add_argument("--sweeps", type=int, default=200)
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
            times.append(profile(model, dataset, options.warmup, options.sweeps))
        report("over that of the first", f"{times[-1] / times[0]:9.1f}")


if __name__ == "__main__":
    main()
