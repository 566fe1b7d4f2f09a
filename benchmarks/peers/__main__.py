"""rankmerit and other samplers on one data set and model: effective draws per CPU second of the slowest parameter."""

from __future__ import annotations

import argparse
from collections.abc import Sequence
from importlib.util import find_spec
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

import rankmerit
from benchmarks.common import CASE_HELP, case_at
from benchmarks.peers import bglr, gibbsthur, mcmcglmm, single_site
from benchmarks.peers.peer import Run, Skipped, require
from sampler.data.dataset import Dataset
from sampler.gibbs.diagnostics import bulk_ess
from sampler.model.design import Design, build_design
from sampler.model.spec.any_model import parse_model
from sampler.model.spec.mixed import MixedModel
from sampler.warm import load_common_kernels

PEERS = ("single-site", "numpyro", "numpyro-centred", "gibbsthur", "mcmcglmm", "bglr", "bglr-unchecked")
SAMPLING = {"seed": 1, "target_ess": 1000}
ROUGH_ESS = 30
HEADINGS = (
    ("", "CPU", "ms per", "iterations per", "", "effective draws", "rankmerit's", "ratio without the"),
    ("", "seconds", "iteration", "effective draw", "ESS", "per CPU second", "ratio", "peer's warm-up"),
)


def main(words: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.peers", description=__doc__)
    parser.add_argument("case", nargs="?", type=Path, help=CASE_HELP)
    parser.add_argument("--peer", nargs="+", action="extend", choices=PEERS, help="By default, all.")
    parser.add_argument("--gibbsthur", type=Path, metavar="EXECUTABLE", help="Your own build of GIBBSTHUR.")
    parser.add_argument("--mcmcglmm", type=Path, metavar="FOLDER", help="The R library that holds MCMCglmm.")
    parser.add_argument("--bglr", type=Path, metavar="FOLDER", help="The R library that holds BGLR.")
    parser.add_argument("--seconds", type=float, default=60.0, help="Roughly the CPU time for each peer (60).")
    options = parser.parse_args(words)

    with case_at(options.case) as case:
        if not isinstance(model := parse_model(case.model), MixedModel):
            parser.error("the peers fit only mixed models")
        design = build_design(model, Dataset.read(**case.files))
        load_common_kernels()
        # A short fit first, so that no kernel or library that this model needs is loaded on the clock.
        rankmerit.fit(model, **case.files, sampling={"seed": 1, "chains": 1, "warmup": 20, "draws": 20})
        summary = rankmerit.fit(model, **case.files, sampling=SAMPLING).summary
    timed = case.timed_among(summary)
    if not timed or any(name.startswith("coefficient") for name in timed):
        parser.error("only variances, their ratios and thresholds are timed, and the case must have some")

    for heading in HEADINGS:
        _row(*heading)
    sizes = {name: summary[name].ess_bulk or 0.0 for name in timed}
    ours = min(sizes.values()) / summary.cpu_seconds
    _row("rankmerit", *_speed(min(sizes.values()), summary.iterations, summary.cpu_seconds))
    means = {"rankmerit": [summary[name].mean for name in timed]}
    means["(its SD)"] = [summary[name].sd or 0.0 for name in timed]
    notes = {"rankmerit": [_slowest(sizes), *["It has not converged."] * (not summary.converged)]}

    for peer in dict.fromkeys(options.peer or PEERS):
        try:
            with threadpool_limits(1):
                run = _run(peer, design, options)
            sizes = {name: bulk_ess(run.draws[name][None]) for name in timed}
            require(ess := min(sizes.values()), "a timed parameter never moved")
        except Skipped as reason:
            print(f"{peer:<15} skipped: {reason}", flush=True)
            continue
        ratios = ours / ess * run.cpu_seconds, ours / ess * (run.cpu_seconds - run.warmup_seconds)
        _row(peer, *_speed(ess, run.iterations, run.cpu_seconds), *ratios, "rough" * (ess < ROUGH_ESS))
        means[peer], notes[peer] = [run.draws[name].mean() for name in timed], [_slowest(sizes), *run.notes]
        if ess < ROUGH_ESS:
            notes[peer].append(f"With an ESS under {ROUGH_ESS}, its speed and means are rough: raise --seconds.")

    width = max(map(len, ["posterior mean", *timed]))
    print(f"\n{'posterior mean':<{width}}", *(f"{program:>15}" for program in means))
    for position, name in enumerate(timed):
        print(f"{name:<{width}}", *(f"{values[position]:>15.4g}" for values in means.values()))
    print("", *(f"{program}: {' '.join(sentences)}" for program, sentences in notes.items()), sep="\n")


def _run(peer: str, design: Design, options: argparse.Namespace) -> Run:
    if peer == "single-site":
        return single_site.run(design, options.seconds)
    if peer.startswith("numpyro"):
        require(
            find_spec("numpyro"), "install it with `pip install --constraint constraints.txt --editable '.[peers]'`"
        )
        from benchmarks.peers import nuts

        return nuts.run(design, options.seconds, centred=peer.endswith("centred"))
    program = peer.removesuffix("-unchecked")
    require(path := getattr(options, program), f"say where it is with --{program}")
    if program == "bglr":
        return bglr.run(design, options.seconds, path, unchecked=peer != program)
    return (gibbsthur.run if peer == "gibbsthur" else mcmcglmm.run)(design, options.seconds, path)


def _speed(ess: float, iterations: int, seconds: float) -> tuple[float, ...]:
    return seconds, 1000 * seconds / iterations, iterations / ess, ess, ess / seconds


def _slowest(sizes: dict[str, float]) -> str:
    return f"Slowest in {min(sizes, key=sizes.__getitem__)}."


def _row(program: str, *cells: float | str) -> None:
    texts = [
        cell if isinstance(cell, str) else np.format_float_positional(cell, 3, fractional=False, trim="-")
        for cell in cells
    ]
    widths = (8, 10, 15, 6, 16, 12, 18, 0)
    print(" ".join([f"{program:<15}", *map(str.rjust, texts, widths)]).rstrip(), flush=True)


if __name__ == "__main__":
    main()
