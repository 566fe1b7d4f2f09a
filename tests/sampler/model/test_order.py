"""No reported number may depend on the order of a list, or on a trait's unit, beyond Monte Carlo error."""

import re

import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sampler.data.simulate import races
from tests.oracles import fit, matrix_rows

EXAMPLE, RNG = races(n_races=40, n_horses=30, field=5), np.random.default_rng(1)
GROUPS = ["home", "imported", "mixed"]
PEDIGREE = EXAMPLE.pedigree.select(
    "id", *(pl.col(parent).fill_null(pl.Series(RNG.choice(GROUPS, 30))) for parent in ("sire", "dam"))
)
MERITS = np.array([EXAMPLE.breeding_values[horse] for horse in EXAMPLE.records["horse"]])
RECORDS = EXAMPLE.records.with_columns(
    speed=MERITS + RNG.standard_normal(200),
    stride=MERITS + RNG.standard_normal(200),
    region=np.arange(200) % 2,
    track=np.arange(200) % 4,
)
MARKERS = RNG.standard_normal((30, 12))
NAMES = dict(zip((f"a{n}" for n in range(30)), PEDIGREE["id"], strict=True))
MATRIX = pl.DataFrame(matrix_rows(MARKERS @ MARKERS.T)).with_columns(pl.col("id1", "id2").replace(NAMES))
ENTRANTS = [{"horse": horse, "region": 0, "track": 2} for horse in [*PEDIGREE["id"][-3:], "newcomer"]]


def reported(shuffle, unit):
    """Each number, with its Monte Carlo error."""
    traits = [{"name": name, "type": "gaussian"} for name in ("speed", "stride")]
    effects = [
        {"name": "animal", "column": "horse", "relationship": "pedigree", "groups": shuffle(GROUPS)},
        {"name": "markers", "column": "horse", "relationship": "matrix", "traits": ["speed"]},
        {"name": "permanent", "column": "horse", "traits": ["stride"]},
    ]
    model = {"traits": shuffle(traits), "fixed": shuffle(["region", "track"]), "random": shuffle(effects)}
    records = RECORDS.with_columns(pl.col("speed") * unit)
    records, pedigree, matrix = (shuffle(table.to_dicts()) for table in (records, PEDIGREE, MATRIX))
    # The markers' variance is near zero, so their reliabilities vary widely from draw to draw.
    result, found = fit(model, records, 5000, pedigree, matrix, warmup=600), {}
    for one in result.summary.parameters:
        kind, *labels = re.split(r"[\[,\]]", one.name)
        power = labels.count("speed") * {"variance": 2, "covariance": 1, "coefficient": 1}.get(kind, 0)
        found[kind, *sorted(labels)] = one.mean / unit**power, one.mcse / unit**power
    for name in result.effect_names:
        for row in result.effects(name).to_dicts():
            size = unit if row["trait"] == "speed" else 1
            found[name, row["trait"], row["level"]] = row["mean"] / size, 0.035 * row["sd"] / size
            found["reliability", name, row["trait"], row["level"]] = row["reliability"] or 0, 0.008
    entrants = shuffle(ENTRANTS)
    for entrant, answer in zip(entrants, result.predict(entrants, trait="speed").entrants, strict=True):
        found["win", entrant["horse"]] = answer.win, 0.006
        found["speed", entrant["horse"]] = answer.mean / unit, 0.03 * answer.sd / unit
    for row in result.select({"speed": 1 / unit, "stride": 1}, best=5, effect="ability").candidates.to_dicts():
        found["chosen", row["level"]] = row["probability"], 0.017
    return found


@pytest.fixture(scope="module")
def as_given():
    return reported(list, 1.0)


@settings(max_examples=4)
@given(st.integers(1, 2**31), st.sampled_from([1e-3, 1.0, 2.2e4]))
@pytest.mark.slow
def test_shuffled_lists_and_another_unit_give_the_same_numbers(as_given, seed, unit):
    rng = np.random.default_rng(seed)
    found = reported(lambda items: [items[index] for index in rng.permutation(len(items))], unit)
    assert found.keys() == as_given.keys()
    scores = {
        key: abs(value - as_given[key][0]) / np.hypot(error, as_given[key][1]) for key, (value, error) in found.items()
    }
    assert {key: score for key, score in scores.items() if score > 4.5} == {}
