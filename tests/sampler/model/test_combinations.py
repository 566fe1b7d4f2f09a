"""Any mix of traits and terms fits, and answers every question."""

import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sampler.data.simulate import races
from sampler.fitting.finished import posterior_of
from sampler.posterior.inputs import inputs, tables
from tests.oracles import fit

EXAMPLE, RNG = races(n_races=24, n_horses=30, field=5), np.random.default_rng(1)
NAMES = EXAMPLE.records["horse"].unique().sort().to_list()
MATRIX = [{"id1": one, "id2": other, "value": 0.2 + 0.8 * (one == other)} for one in NAMES[1:] for other in NAMES[1:]]
RECORDS = EXAMPLE.records.with_columns(
    time=pl.Series(RNG.normal(size=120)).scatter(range(0, 120, 7), None),
    score=RNG.integers(0, 3, 120),
    lame=RNG.integers(0, 2, 120),
    going=pl.col("race") % 3,
    metres=1000 + 200 * (pl.col("race") % 5),
    dam=pl.Series(RNG.choice([*NAMES[:4], "0"], 120)),
    horse=pl.when(pl.int_range(120) != 11).then("horse"),
).with_columns(time=pl.when(pl.col("going") > 0).then("time"))
TRAITS = [
    EXAMPLE.model["traits"][0],
    {"name": "time", "type": "censored", "censored": "lame"},
    {"name": "score", "type": "ordinal"},
    {"name": "lame", "type": "binary"},
]
SHAPES = [{"curve": {"column": "metres", "order": 1}}, {"by": "going"}, {"maternal": "dam"}]
RELATIONSHIPS = [{}, {"relationship": "pedigree"}, {"relationship": "matrix"}, {"distribution": "dirichlet"}]
COVARIATES = [{"column": "weight_kg", "order": 2}, {"column": "weight_kg", "smooth": True, "within": "going"}]
RESIDUALS = [{"classes": "going"}, {"weights": "weight_kg"}, {"distribution": "t", "df": 5}]


def some(choices, least=0, most=None):
    return st.lists(st.sampled_from(choices), min_size=least, max_size=most, unique_by=repr)


def merged(parts):
    return {key: value for part in parts for key, value in part.items()}


@pytest.mark.slow
@settings(max_examples=40, deadline=None, derandomize=True)
@given(
    some(TRAITS, 1, 2),
    some(SHAPES),
    st.sampled_from(RELATIONSHIPS),
    st.booleans(),
    some(COVARIATES),
    some(RESIDUALS),
    st.sampled_from(["auto", "single"]),
)
def test_every_combination_answers(traits, shapes, relationship, drifts, covariates, residuals, location_update):
    random = [{"name": "own", "column": "horse", **merged(shapes), **relationship}]
    random += [
        {"name": "form", "column": "horse", "drift": {"column": "race"}, "traits": [traits[-1]["name"]]}
    ] * drifts
    model = {"traits": traits, "covariates": covariates, "random": random, "residual": merged(residuals)}
    result = fit(model, RECORDS, 10, EXAMPLE.pedigree, MATRIX, chains=1, warmup=22, location_update=location_update)
    assert all(np.isfinite(one.mean) for one in result.summary.parameters)
    trait, entrants = traits[-1]["name"], RECORDS.filter(pl.col("going") > 0).head(3).to_dicts()
    answer = result.predict([*entrants, entrants[0] | {"horse": "foal", "race": 99}], trait=trait)
    assert sum(one.win for one in answer.entrants) == pytest.approx(1) and answer.entrants[-1].unseen
    assert np.isfinite(result.loo().assessment.elpd_loo) and inputs(posterior_of(result))
    assert np.isfinite(result.select({trait: 1}, effect="own").candidates["index"].to_numpy()).all()
    for table in tables(posterior_of(result)):
        for axis in table.axes:
            found = result.effects(table.name, trait, at=axis.last if len(table.axes) == 1 else 1500)
            assert found["sd"].is_finite().all() and found["reliability"].is_between(0, 1).all()
            assert np.isfinite(result.trajectory(table.name, found["level"][0], trait, axis.column).lower).all()
