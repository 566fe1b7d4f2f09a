"""A fit that continues another starts elsewhere, and ends in the same posterior."""

import numpy as np
import polars as pl
import pytest

from sampler.data.dataset import Dataset
from sampler.fitting.prepare import prepare
from sampler.fitting.starts import continued_sampling, started, starts_from
from sampler.gibbs.schedule import Schedule
from sampler.model.spec.sampling import Sampling
from tests.oracles import LIMIT, fit

rng = np.random.default_rng(5)
COWS = rng.integers(0, 20, 160) + np.repeat([0, 15], 80)  # the second season brings new cows, and a new year
MILK = rng.normal(size=35)[COWS] + rng.normal(size=160) + np.repeat([0, 3], 80)
HERD = pl.DataFrame({"cow": COWS + 1, "year": np.repeat([1, 2], 80), "milk": MILK})
PEDIGREE = pl.DataFrame({"id": np.arange(35) + 1, "sire": [f"s{cow % 5}" for cow in range(35)], "dam": None})
COW = {"name": "cow", "column": "cow", "relationship": "pedigree"}


def of_herd(cow=COW, **more):
    return {"traits": [{"name": "milk", "type": "gaussian"}], "fixed": ["year"], "random": [cow], **more}


def continued(earlier, model, **sampling):
    analysis = prepare(model, Sampling(seed=2, **sampling), Dataset.read(HERD, PEDIGREE))
    starts = starts_from(earlier, analysis)
    return analysis, [started(analysis, number, starts) for number in range(analysis.sampling.chains)]


@pytest.fixture(scope="module")
def earlier():
    return fit(of_herd(), HERD.head(80), 50, PEDIGREE.head(20), warmup=50)


def test_each_chain_starts_where_its_namesake_ended_and_a_further_one_afresh(earlier):
    analysis, chains = continued(earlier, of_herd(), chains=3)
    last = earlier.draws()["variance[cow,milk]"][:, -1]
    assert [chain.state.covariances[0].item() for chain in chains[:2]] == last.tolist() and last[0] != last[1]
    assert np.array_equal(chains[2].state.dispersion, analysis.chain(2).state.dispersion)


def test_the_posterior_is_that_of_a_fresh_fit(earlier):
    analysis, chains = continued(earlier, of_herd(), chains=2, draws=1000)
    schedule = Schedule.first(analysis.sampling)
    found = analysis.finish(schedule, analysis.sampling, chains, [chain.advance(schedule) for chain in chains])
    for fresh in fit(of_herd(), HERD, 1000, PEDIGREE).summary.parameters:
        own = found.summary[fresh.name]
        assert abs(own.mean - fresh.mean) < LIMIT * np.hypot(own.mcse, fresh.mcse), fresh.name
        assert own.sd == pytest.approx(fresh.sd, rel=0.15), fresh.name


@pytest.mark.parametrize(
    "model",
    [
        of_herd(COW | {"prior": {"value": 0.3}}),
        of_herd(COW | {"distribution": "dirichlet"}),
        of_herd(residual={"distribution": "t", "df": 4}),
    ],
)
def test_nothing_is_carried_into_a_part_that_has_changed(earlier, model):
    analysis, chains = continued(earlier, model, chains=1)
    assert np.array_equal(chains[0].state.dispersion, analysis.chain(0).state.dispersion)


def test_settings_that_are_not_given_are_the_earlier_ones():
    before = Sampling(seed=3, chains=2, warmup=70, draws=500)
    assert continued_sampling(before, None, False) == before
    assert continued_sampling(before, Sampling(target_ess=900), True) == Sampling(seed=3, chains=2, target_ess=900)
