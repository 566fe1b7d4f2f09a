"""Compiling the kernels before they are needed, by running tiny fits.

`python -m sampler.warm` fills the cache. With `--common` it compiles only what most jobs need.
"""

from __future__ import annotations

import sys
from typing import TYPE_CHECKING, Any

import numpy as np

import sampler  # `sampler.fit` is imported on first use, so the kernels that an upload needs are compiled sooner
from sampler.data.simulate import races
from sampler.fitting import compiling
from sampler.kernels.cache import compiled_marker

if TYPE_CHECKING:
    from sampler.fitting.finished import Fit

_BRIEF = {"chains": 1, "warmup": 1, "draws": 10, "seed": 1}


def _genotypes(names: list[str]) -> dict[str, list[Any]]:
    doses = np.random.default_rng(2).integers(0, 3, (30, len(names)))
    return {"id": names} | {f"marker_{number}": own.tolist() for number, own in enumerate(doses)}


def _tiny(model: dict[str, Any] | None = None, *, is_genotyped: bool = False, **sampling: str | int) -> Fit:
    example, rng = races(n_races=8, n_horses=24, field=4), np.random.default_rng(1)
    size = example.records.height
    records = example.records.with_columns(
        time=rng.random(size), score=np.arange(size) % 4, lame=np.arange(size) % 8 > 0
    )
    rows = records.to_dicts()
    rows[0]["time"] = None
    names = records["horse"].unique(maintain_order=True).to_list()
    tables: dict[str, Any] = {
        "pedigree": example.pedigree,
        "relationship": {"id1": names, "id2": names, "value": [1.0] * len(names)},
        "genotypes": _genotypes(names[::2]) if is_genotyped else None,
    }
    return sampler.fit({**example.model, **(model or {})}, rows, sampling={**_BRIEF, **sampling}, **tables)


def _predict(result: Fit) -> None:
    entrants = [{"horse": "foal", "weight_kg": 55}, {"horse": "other", "weight_kg": 55}]
    result.predict(entrants, trait="place", pedigree=[{"id": "foal", "sire": "a", "dam": "b"}], orders=[[0, 1]])


def load_common_kernels() -> None:
    """What most jobs and predictions need. From the cache it takes under a second."""
    _predict(_tiny())


def load_what_is_cached() -> None:
    """For a process that has just started, and must not keep its first job or request waiting."""
    with compiling.as_far_as_cached():
        load_common_kernels()


def compile_all() -> None:
    load_common_kernels()
    traits = [
        {"name": "place", "type": "rank", "event": "race", "unplaced": ["PU"], "absent": ["NR"]},
        {"name": "time", "type": "censored", "censored": "lame"},
        {"name": "score", "type": "ordinal"},
    ]
    _tiny({"traits": traits}, location_update="single")
    _tiny({"traits": traits, "residual": {"distribution": "t"}}, threshold_update="cowles").loo()
    horse = {"name": "horse", "column": "horse"}
    clustered = _tiny({"random": [{**horse, "distribution": "dirichlet"}, {**horse, "name": "normal"}]})
    clustered.backtest(races(n_races=2, n_horses=24, field=4).records)
    measured = [{"name": name, "type": "gaussian"} for name in ("time", "score")]
    _tiny({"traits": measured, "covariates": [], "random": [horse]}, warmup=25)
    _tiny({"traits": [{"name": "lame", "type": "binary"}], "random": [horse]})
    _tiny({"traits": measured[:1], "random": [horse], "residual": {"distribution": "t"}})
    _tiny({"random": [{**horse, "relationship": "matrix"}]})
    _tiny({"random": [horse, {**horse, "name": "form", "drift": {"column": "race"}}]})
    _tiny({"random": [{**horse, "prior": {"value": 1}}]}, method="mode")
    for relationship in ("markers", "single_step"):
        genomic = _tiny({"random": [{**horse, "relationship": relationship}]}, is_genotyped=True)
        genomic.candidates(_genotypes(["calf", "other"]))
    counts = {"kind": "ranked_set", "value": "count", "rank": "rank", "set_size": 2, "family": "poisson"}
    sampler.fit(counts, {"rank": [1, 1, 2, 2], "count": [0, 1, 3, 2]}, sampling=_BRIEF)


def main() -> None:
    compiling.take_turns()
    if "--common" in sys.argv:
        load_common_kernels()
    else:
        compile_all()
    if marker := compiled_marker():
        marker.touch()


if __name__ == "__main__":
    main()
