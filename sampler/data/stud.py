"""A simulated stud of racehorses under selection, with the season that follows: the example of the tutorial."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl
from numpy.random import Generator

from sampler.base.arrays import Floats, Ints
from sampler.data.pedigree import Pedigree
from sampler.data.simulate import Example, horse_names, places
from sampler.data.table import positions_in

FIRST_YEAR, N_FOUNDING_YEARS = 2011, 3
GENETIC, PERMANENT, RIDER = 0.4, 0.15, 0.06
FIELD, N_JOCKEYS, N_STALLIONS = 8, 24, 7


@dataclass(frozen=True)
class Seasons(Example):
    """With the races of one more year, and the horses that first ran in it."""

    later_records: pl.DataFrame
    later_pedigree: pl.DataFrame


def stud(n_years: int = 12, n_foals: int = 42, n_races: int = 70, seed: int = 1) -> Seasons:
    """Each year's foals race at two, three and four. The stallions are the older males that looked best."""
    rng = np.random.default_rng(seed)
    pedigree, values = _bred(n_years, n_foals, rng)
    born, abilities = pedigree["born"].to_numpy(), values + np.sqrt(PERMANENT) * rng.standard_normal(len(values))
    skills, seasons = np.sqrt(RIDER) * rng.standard_normal(N_JOCKEYS), []
    for year in range(FIRST_YEAR + N_FOUNDING_YEARS + 2, born.max() + 3):
        horses = _fields(np.flatnonzero((year - born >= 2) & (year - born <= 4)), n_races, rng)
        jockeys = _fields(np.arange(N_JOCKEYS), n_races, rng)
        days = np.datetime64(f"{year}-04-01") + 3 * np.arange(n_races)
        columns = {
            "date": np.repeat(days.astype(str), FIELD),
            "horse": pedigree["id"].gather(horses.ravel()),
            "jockey": [f"J{number + 1:02}" for number in jockeys.ravel()],
            "place": places(abilities[horses] + skills[jockeys] + rng.standard_normal(horses.shape)).ravel(),
        }
        seasons.append(pl.DataFrame(columns).sort("date", "place"))
    model = {
        "traits": [{"name": "place", "type": "rank", "event": "date"}],
        "random": [
            {"name": "animal", "column": "horse", "relationship": "pedigree"},
            {"name": "permanent", "column": "horse"},
            {"name": "jockey", "column": "jockey"},
        ],
    }
    truth, is_later = {"heritability[place]": GENETIC / (GENETIC + PERMANENT + RIDER + 1.0)}, born == born.max()
    by_id = dict(zip(pedigree["id"], values.tolist(), strict=True))
    earlier = pl.concat(seasons[:-1]), pedigree.filter(~is_later)
    return Seasons(*earlier, model, truth, by_id, seasons[-1], pedigree.filter(is_later))


def _fields(pool: Ints, n_races: int, rng: Generator) -> Ints:
    return np.array([rng.choice(pool, FIELD, replace=False) for _ in range(n_races)])


def _bred(n_years: int, n_foals: int, rng: Generator) -> tuple[pl.DataFrame, Floats]:
    size = n_years * n_foals
    born, is_male = FIRST_YEAR + np.arange(size) // n_foals, np.arange(size) % 2 == 0
    ids = pl.Series("id", [f"{year % 100}H{number % n_foals + 1:03}" for number, year in enumerate(born)])
    padded, sires, dams = pl.concat([ids, pl.Series("id", [None], pl.String)]), np.full(size, -1), np.full(size, -1)
    values, misjudged = np.sqrt(GENETIC) * rng.standard_normal(size), 0.6 * rng.standard_normal(size)
    for year in range(FIRST_YEAR + N_FOUNDING_YEARS, FIRST_YEAR + n_years):
        foals, is_of_age = np.flatnonzero(born == year), (year - born >= N_FOUNDING_YEARS) & (year - born <= 6)
        males = np.flatnonzero(is_of_age & is_male)
        sires[foals] = rng.choice(males[np.argsort(-(values + misjudged)[males])[:N_STALLIONS]], n_foals)
        dams[foals] = rng.choice(np.flatnonzero(is_of_age & ~is_male), n_foals)
        rows = pl.DataFrame({"id": ids, "sire": padded.gather(sires), "dam": padded.gather(dams)})
        so_far = Pedigree.empty().extended(rows)
        own = so_far.mendelian_variances()[positions_in(so_far.ids, ids.gather(foals))]
        values[foals] = 0.5 * (values[sires[foals]] + values[dams[foals]]) + np.sqrt(own) * values[foals]
    further: dict[str, Any] = {
        "name": horse_names(size),
        "sex": np.where(is_male, "M", "F"),
        "born": born,
        "yard": rng.choice(["East", "North", "West"], size),
    }
    return rows.with_columns(**further), values
