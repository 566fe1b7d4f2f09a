"""Simulated data with known truth: the bundled examples, and material for tests and benchmarks."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import pairwise, product
from typing import Any

import numpy as np
import polars as pl
from numpy.random import Generator

from sampler.arrays import Floats, Ints
from sampler.data.pedigree import Pedigree

_FIRST = "Amber Birch Copper Dusky Ember Flint Golden Hazel Indigo Juniper Kestrel Linden Misty North Opal Pewter"
_SECOND = "Anthem Bay Comet Dancer Echo Fable Gale Harbour Isle Jig Knight Lark Meadow Nomad Orchard Piper Quest River"
_FIRST, _SECOND = f"{_FIRST} Quiet Russet Silver Thistle Umber Velvet Willow Yarrow", f"{_SECOND} Sonnet Tide Zephyr"


@dataclass(frozen=True)
class Example:
    records: pl.DataFrame
    pedigree: pl.DataFrame | None
    model: dict[str, Any]
    truth: dict[str, float]
    breeding_values: dict[str, float]


def _names(count: int) -> pl.Series:
    pairs = pl.Series([f"{first} {second}" for second, first in product(_SECOND.split(), _FIRST.split())])
    numbers = np.arange(count)
    names, rounds = pairs.gather(numbers * 29 % len(pairs)), pl.Series(numbers // len(pairs) + 1).cast(pl.String)
    return (names + " " + rounds).str.strip_suffix(" 1").alias("id")


def studbook(size: int, generations: int, variance: float, rng: Generator) -> tuple[pl.DataFrame, Floats]:
    """Rows of id, sire and dam, oldest first, and their breeding values.

    Generations overlap, few males breed, and some of those are far more popular than others.
    """
    bounds, names = np.linspace(0, size, generations + 1).astype(int), _names(size)
    sires, dams = np.full(size, -1), np.full(size, -1)
    for oldest, start, stop in zip(np.append(0, bounds), bounds[1:], bounds[2:], strict=False):
        oldest = oldest if start > bounds[1] else 0
        stallions = rng.choice(np.arange(oldest, start)[oldest % 2 :: 2], max((stop - start) // 25, 4))
        popularity = rng.lognormal(0.0, 0.8, len(stallions))
        sires[start:stop] = rng.choice(stallions, stop - start, p=popularity / popularity.sum())
        dams[start:stop] = rng.choice(np.arange(oldest, start)[1 - oldest % 2 :: 2], stop - start)
    padded = pl.concat([names, pl.Series("id", [None], pl.String)])
    parentage = pl.DataFrame({"id": names, "sire": padded.gather(sires), "dam": padded.gather(dams)})
    ordered = Pedigree.empty().extended(parentage)
    spread = pl.DataFrame({"id": ordered.ids, "variance": ordered.mendelian_variances()})
    sds = np.sqrt(variance * parentage.join(spread, on="id", maintain_order="left")["variance"].to_numpy())
    values = np.append(sds * rng.standard_normal(size), 0.0)
    for start, stop in pairwise(bounds[1:]):
        values[start:stop] += 0.5 * (values[sires[start:stop]] + values[dams[start:stop]])
    return parentage, values[:-1]


def places(liabilities: Floats) -> Ints:
    """Events × runners, with 1 for the highest."""
    return np.argsort(np.argsort(-liabilities, axis=1), axis=1) + 1


def races(n_races: int = 400, n_horses: int = 480, field: int = 10, generations: int = 4, seed: int = 1) -> Example:
    """Races among the later generations of a studbook, with riders, weights, a few fallers and non-starters."""
    rng = np.random.default_rng(seed)
    genetic, permanent, rider, per_kg = 0.35, 0.15, 0.08, -0.04
    pedigree, breeding_values = studbook(n_horses, generations, genetic, rng)
    abilities = breeding_values + np.sqrt(permanent) * rng.standard_normal(n_horses)
    n_jockeys = max(n_horses // 80, 3 * field)
    skills = np.sqrt(rider) * rng.standard_normal(n_jockeys)

    def distinct(first: int, stop: int) -> Ints:
        """A field for each race, with nobody in it twice."""
        drawn = np.sort(rng.integers(first, stop - field + 1, (n_races, field)), axis=1) + np.arange(field)
        return rng.permuted(drawn, axis=1)

    horses, jockeys = distinct(n_horses // generations, n_horses), distinct(0, n_jockeys)
    weights = rng.integers(52, 63, horses.shape)
    liabilities = abilities[horses] + skills[jockeys] + per_kg * weights + rng.standard_normal(horses.shape)
    withdrawn = rng.random(horses.shape) < 0.01
    finish = places(np.where(withdrawn, -np.inf, liabilities))
    pulled_up = (finish > field - 2) & (rng.random((n_races, 1)) < 0.1)
    result = np.where(withdrawn, "NR", np.where(pulled_up, "PU", finish.astype(str)))
    records = pl.DataFrame(
        {
            "race": np.repeat(np.arange(1, n_races + 1), field),
            "horse": pedigree["id"].gather(horses.ravel()),
            "jockey": "J" + pl.Series(jockeys.ravel() + 1).cast(pl.String).str.zfill(2),
            "weight_kg": weights.ravel(),
            "place": result.ravel(),
        }
    )[np.lexsort((finish.ravel(), np.repeat(np.arange(n_races), field)))]
    model = {
        "traits": [{"name": "place", "type": "rank", "event": "race", "unplaced": ["PU"], "absent": ["NR"]}],
        "covariates": ["weight_kg"],
        "random": [
            {"name": "animal", "column": "horse", "relationship": "pedigree"},
            {"name": "permanent", "column": "horse"},
            {"name": "jockey", "column": "jockey"},
        ],
    }
    total = genetic + permanent + rider + 1.0
    truth = {
        "heritability[place]": genetic / total,
        "repeatability[place]": (genetic + permanent) / total,
        "variance[jockey,place]": rider,
        "coefficient[place,weight_kg]": per_kg,
    }
    return Example(records, pedigree, model, truth, dict(zip(pedigree["id"], breeding_values.tolist(), strict=True)))
