"""How often the check of a model raises a false alarm, and how often it finds a fault that was planted.

python -m benchmarks.adequacy [--replicates 20] [--only WORD] [--variance 0.2]
python -m benchmarks.adequacy --refits
python -m benchmarks.adequacy --cost 1000000
"""

from __future__ import annotations

import argparse
import time
from itertools import product
from typing import Any

import numpy as np
import polars as pl

from benchmarks.common import report
from sampler.data.dataset import Dataset
from sampler.data.simulate import races
from sampler.fitting.in_process import fit
from sampler.fitting.mixed_analysis import MixedAnalysis
from sampler.model.spec.mixed import MixedModel
from sampler.model.spec.sampling import Sampling
from sampler.posterior.adequacy.checking import check
from sampler.posterior.adequacy.draws import FEW_DRAWS
from sampler.posterior.summary import Summary

TYPES = ("gaussian", "censored", "ordinal", "binary", "rank")
# Each fault, the finding that names it, and the types that it is planted in.
FAULTS: dict[str, tuple[str, list[str], tuple[str, ...]]] = {
    "factor": ("left_out", ["assessor"], TYPES),
    "nested factor": ("left_out", ["nursery"], TYPES),
    "covariate": ("left_out", ["age"], TYPES),
    "bend": ("bend", ["dose"], TYPES),
    "interaction": ("interaction", ["line", "site"], TYPES),
    "spread": ("unequal_spread", ["site"], ("gaussian", "censored", "ordinal", "rank")),
    "outliers": ("outliers", [], TYPES[:2]),
    "skew": ("skew", [], TYPES[:2]),
    "upsets": ("upsets", [], ("ordinal", "rank")),
}
N_SITES, FIELD = 6, 10
BRIEF = {"warmup": 40, "draws": 10}  # the check reads only each chain's last state


def trial(
    kind: str, fault: str | None, seed: int, n_lines: int = 100, variance: float = 0.2
) -> tuple[dict[str, Any], pl.DataFrame]:
    """Each line three times at each site. A planted term adds `variance` to a residual one of 1."""
    rng, count, sd = np.random.default_rng(seed), 3 * N_SITES * n_lines, variance**0.5
    site = np.repeat(np.arange(N_SITES), 3 * n_lines)
    line = np.concatenate([rng.permutation(n_lines) for _ in range(3 * N_SITES)])
    assessor, nursery = rng.integers(12, size=count), line % 10
    age, dose = rng.integers(20, 80, count), rng.integers(0, 50, count)

    def standard(values: np.ndarray) -> np.ndarray:
        return (values - values.mean()) / values.std()

    noise = rng.standard_normal(count)
    planted = {
        None: noise,
        "factor": noise + sd * standard(rng.standard_normal(12)[assessor]),
        "nested factor": noise + sd * standard(rng.standard_normal(10)[nursery]),
        "covariate": noise + sd * standard(age),
        "bend": noise + sd * standard(standard(dose) ** 2),
        "interaction": noise + sd * rng.standard_normal((n_lines, N_SITES))[line, site],
        "spread": noise * np.geomspace(0.7, 1.4, N_SITES)[site],
        "outliers": noise + 8 * rng.choice([-1, 1], count) * (np.arange(count) % 300 == 7),
        "skew": standard(rng.gamma(4, size=count)),
        "upsets": rng.standard_t(2, count) / 2,
    }[fault]
    y = 0.7 * rng.standard_normal(n_lines)[line] + 0.5 * rng.standard_normal(N_SITES)[site] + 0.01 * dose + planted
    labels = {"line": line, "site": site, "assessor": assessor, "nursery": nursery, "heat": np.arange(count) // FIELD}
    columns: dict[str, Any] = {name: [f"{name[0].upper()}{code}" for code in codes] for name, codes in labels.items()}
    columns |= {"sex": rng.choice(["F", "M"], count), "age": age, "dose": dose}
    trait: dict[str, Any] = {"name": "y", "type": kind}
    if kind == "censored":
        limits = np.quantile(y, 0.8) + rng.standard_normal(count)
        columns["alive"], y, trait["censored"] = (y > limits).astype(int), np.minimum(y, limits), "alive"
    elif kind == "rank":
        y, trait["event"] = (-y).reshape(-1, FIELD).argsort().argsort().ravel() + 1, "heat"
    elif kind != "gaussian":
        y = np.searchsorted(np.quantile(y, [0.8] if kind == "binary" else [0.1, 0.3, 0.6, 0.85]), y)
    model = {
        "traits": [trait],
        "fixed": [] if kind == "rank" else ["site"],
        "covariates": ["dose"],
        "random": [{"name": "line", "column": "line"}],
    }
    return model, pl.DataFrame({**columns, "y": y})


def raced(seed: int) -> Summary:
    """A true animal model, with a pedigree and permanent effects."""
    example = races(n_races=200, n_horses=240, field=8, seed=seed)
    return fit(example.model, example.records, pedigree=example.pedigree, sampling={"seed": seed, **BRIEF}).summary


def fostered(seed: int, variance: float) -> Summary:
    """100 broods of 8, half of each reared in the next nest. The heritability is 0.5. The model lacks the nest."""
    rng, brood = np.random.default_rng(seed), np.arange(800) // 8
    nest, ids = (brood + np.arange(800) % 2) % 100, [f"C{number}" for number in range(800)]
    y = rng.normal(0, 0.5**0.5, 100)[brood] + rng.normal(0, variance**0.5, 100)[nest] + rng.normal(0, 1.5**0.5, 800)
    pedigree = {"id": ids, "sire": [f"S{one}" for one in brood], "dam": [f"D{one}" for one in brood]}
    animal = {"name": "animal", "column": "id", "relationship": "pedigree"}
    model = {"traits": [{"name": "y", "type": "gaussian"}], "random": [animal]}
    records = {"id": ids, "nest": [f"N{one}" for one in nest], "sex": rng.choice(["F", "M"], 800).tolist(), "y": y}
    return fit(model, records, pedigree=pedigree, sampling={"seed": seed, "warmup": 40, "draws": 50}).summary


def checked(kind: str, fault: str | None, seed: int, n_lines: int = 100, variance: float = 0.2) -> Summary:
    return fit(*trial(kind, fault, seed, n_lines, variance), sampling={"seed": seed, **BRIEF}).summary


def false_alarms(what: str, found: list[Summary]) -> None:
    counts = sum(bool(one.findings) for one in found), sum(one.adequate is not True for one in found)
    report(f"{what}, true: any finding, a serious one", f"{counts} of {len(found)}")


def power(what: str, code: str, columns: list[str], summaries: list[Summary]) -> None:
    found = [one for summary in summaries for one in summary.findings]
    named = [one for one in found if (one.code, sorted(one.columns)) == (code, columns)]
    counts = len(named), sum(one.serious for one in named), len(found) - len(named)
    size = np.mean([one.size for one in named] or [np.nan])
    report(f"{what}: named, as serious, other findings", f"{counts} of {len(summaries)}, mean size {size:.2f}")


def refit(kind: str, fault: str, variance: float) -> list[tuple[float, float]]:
    """The lines' share and the correlation of their values: as the first finding expects them, and after its remedy."""
    (model, records), sampling = trial(kind, fault, 1, variance=variance), {"seed": 1, "warmup": 60, "draws": 100}
    first = fit(model, records, sampling=sampling)
    second, impact = fit(first.mended_model(1), records, sampling=sampling), first.summary.findings[0].impact
    assert impact and impact.parameter and impact.mended
    values = [one.effects("line").sort("level")["mean"] for one in (first, second)]
    return [(impact.mended, second.summary[impact.parameter].mean), (impact.correlation, np.corrcoef(values)[0, 1])]


def refits() -> None:
    for kind, fault in product(
        ("gaussian", "ordinal", "rank"), ("factor", "nested factor", "covariate", "interaction")
    ):
        figures = ", ".join(f"{expected:.2f} and {real:.2f}" for expected, real in refit(kind, fault, 1.0))
        report(f"{kind}, {fault}: share and correlation, expected and real", figures)


def cost(n_records: int) -> None:
    """The check's time does not depend on how long the chains ran, so it is set against that of a sweep."""
    example = races(n_races=n_records // 10, n_horses=n_records // 10, field=10)
    dataset = Dataset.read(example.records, example.pedigree)
    analysis = MixedAnalysis(MixedModel(**example.model), Sampling(seed=1), dataset)
    chain, n_sweeps = analysis.chain(0), 20
    analysis.engine.sweep(chain.state, chain.rng, 1)
    started = time.process_time()
    for step in range(n_sweeps):
        analysis.engine.sweep(chain.state, chain.rng, 2 + step)
    swept = time.process_time()
    check(analysis.design, [chain.state] * FEW_DRAWS, {}, 1)
    seconds, sweep = time.process_time() - swept, (swept - started) / n_sweeps
    report(f"the check of {n_records:,} starts", f"{seconds:.2f} CPU seconds, or {seconds / sweep:.0f} sweeps")
    report("the warm-up alone of its four chains", f"{4 * (analysis.sampling.warmup or 0):,} sweeps")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=20, help="Of each fault, and of each true model.")
    parser.add_argument("--variance", type=float, default=0.2, help="Of a planted term.")
    parser.add_argument("--only", default="", help="A type of trait, a fault, 'nest' or 'true'.")
    parser.add_argument("--cost", type=int, help="Time the check on this many simulated starts, instead.")
    parser.add_argument("--refits", action="store_true", help="Hold the findings' impacts against refits, instead.")
    options = parser.parse_args()
    if options.cost:
        return cost(options.cost)
    if options.refits:
        return refits()
    seeds = range(options.replicates)
    if options.only in ("", "true"):
        false_alarms("races with a pedigree", list(map(raced, seeds)))
    if options.only in ("", "nest"):
        false_alarms("fostered broods", [fostered(seed, 0.0) for seed in seeds])
        power("fostered broods, nest", "left_out", ["nest"], [fostered(seed, 0.2) for seed in seeds])
    for kind in TYPES:
        for n_lines in (10, 100) if options.only in ("", "true", kind) else ():
            false_alarms(f"{kind}, {18 * n_lines:,} records", [checked(kind, None, seed, n_lines) for seed in seeds])
        for fault, (code, columns, kinds) in FAULTS.items():
            if kind in kinds and options.only in ("", fault, kind):
                summaries = [checked(kind, fault, seed, variance=options.variance) for seed in seeds]
                power(f"{kind}, {fault}", code, columns, summaries)
    return None


if __name__ == "__main__":
    main()
