"""Simulated data with known truth: the bundled examples, and material for tests and benchmarks."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import pairwise, product
from typing import Any

import numpy as np
import polars as pl
from numpy.random import Generator

from sampler.base.arrays import Floats, Ints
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


def horse_names(count: int) -> pl.Series:
    pairs = pl.Series([f"{first} {second}" for second, first in product(_SECOND.split(), _FIRST.split())])
    numbers = np.arange(count)
    names, rounds = pairs.gather(numbers * 29 % len(pairs)), pl.Series(numbers // len(pairs) + 1).cast(pl.String)
    return (names + " " + rounds).str.strip_suffix(" 1").alias("id")


def studbook(size: int, generations: int, variance: float, rng: Generator) -> tuple[pl.DataFrame, Floats]:
    """Rows of id, sire and dam, oldest first, and their breeding values.

    Generations overlap, few males breed, and some of those are far more popular than others.
    """
    bounds, names = np.linspace(0, size, generations + 1).astype(int), horse_names(size)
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


def tricot(n_farms: int = 300, seed: int = 1) -> Example:
    """Farmers who each grow three of twelve varieties, and name the best and the worst, in ClimMob's layout."""
    rng, names = np.random.default_rng(seed), np.array(_FIRST.split()[:12])
    merits = rng.multivariate_normal([0, 0], [[0.4, 0.15], [0.15, 0.25]], len(names))
    grown = np.argsort(rng.random((n_farms, len(names))), axis=1)[:, :3]
    columns = {"farm": np.arange(1, n_farms + 1)} | {
        f"variety_{letter}": names[grown[:, i]] for i, letter in enumerate("abc")
    }
    for trait, own in zip(("yield", "taste"), merits.T, strict=True):
        seen = own[grown] + rng.standard_normal(grown.shape)
        letters = np.array(list("ABC"))
        columns |= {f"{trait}_best": letters[seen.argmax(axis=1)], f"{trait}_worst": letters[seen.argmin(axis=1)]}
    model = {
        "traits": [{"name": trait, "type": "rank", "event": "event"} for trait in ("yield", "taste")],
        "random": [{"name": "variety", "column": "variety"}],
    }
    truth = {"variance[variety,yield]": 0.4, "variance[variety,taste]": 0.25}
    return Example(
        pl.DataFrame(columns), None, model, truth, dict(zip(names.tolist(), merits[:, 0].tolist(), strict=True))
    )


def scores(n_records: int = 2400, n_sires: int = 60, seed: int = 1) -> Example:
    """Lameness scores of related sires' daughters, in herds."""
    rng, sire, herd = np.random.default_rng(seed), 0.08, 0.2
    pedigree, values = studbook(n_sires, 3, sire, rng)
    sires, herds, parities = (rng.integers(0, count, n_records) for count in (n_sires, 40, 3))
    liabilities = values[sires] + np.sqrt(herd) * rng.standard_normal(40)[herds] + 0.25 * parities
    columns = {
        "sire": pedigree["id"].gather(sires),
        "herd": [f"H{number + 1:02}" for number in herds],
        "parity": parities + 1,
        "lameness_score": 1 + np.digitize(liabilities + rng.standard_normal(n_records), [0.0, 0.8, 1.5, 2.2]),
    }
    model = {
        "traits": [{"name": "lameness_score", "type": "ordinal", "best": "lowest"}],
        "fixed": ["parity"],
        "random": [
            {"name": "sire", "column": "sire", "relationship": "pedigree", "role": "sire"},
            {"name": "herd", "column": "herd"},
        ],
    }
    truth = {"heritability[lameness_score]": 4 * sire / (1 + sire + herd), "threshold[lameness_score,2]": 0.8}
    return Example(
        pl.DataFrame(columns), pedigree, model, truth, dict(zip(pedigree["id"], values.tolist(), strict=True))
    )


def plots(n_cycles: int = 12, set_size: int = 3, seed: int = 1) -> Example:
    """A ranked set sample: plots are ranked by eye in sets, and one of each set is harvested."""
    rng, size = np.random.default_rng(seed), n_cycles * set_size
    yields, ranks = rng.gamma(9.0, 0.5, (size, set_size)), np.arange(size) % set_size
    by_eye = np.argsort(yields + 0.6 * rng.standard_normal(yields.shape), axis=1)
    measured = yields[np.arange(size), by_eye[np.arange(size), ranks]]
    model = {"kind": "ranked_set", "value": "yield_t_ha", "rank": "rank_in_set", "set_size": set_size}
    records = pl.DataFrame({"rank_in_set": ranks + 1, "yield_t_ha": measured.round(2)})
    return Example(records, None, model, {"mean[population]": 4.5}, {})
