"""Censored traits: exact at any share of censored records, and with default priors of the right size."""

import numpy as np
import pytest
from scipy import stats

from sampler.gibbs.updates import one_sided_levels
from sampler.model.tobit import censored_normal_fit
from tests import oracles
from tests.oracles import assert_posterior, codes, fit

LIFE = {"name": "life", "type": "censored", "censored": "alive"}
LIVES = np.array([1.0, 0.2, 1.0, 1.0, 1.0, 1.2, -0.4, 0.8, 1.0, 1.0, 0.5, 0.6])
ALIVE = np.array([1, 0, 1, 1, 1, 1, 0, 1, 1, 1, 0, 1], bool)
SIRES, HERDS, AGES = np.arange(12) % 3, np.arange(12) // 4 % 2, np.linspace(-1, 1, 12)
RECORDS = {"life": LIVES, "alive": ALIVE, "sire": [f"a{n}" for n in SIRES], "herd": HERDS, "age": AGES}


def likelihood(means, sds):
    each = stats.norm(means, sds)
    return np.where(ALIVE, each.sf(LIVES), each.pdf(LIVES)).prod(axis=1)


@pytest.fixture(autouse=True)
def even_small_levels_move_alone(monkeypatch):
    monkeypatch.setattr(one_sided_levels, "LEAST_RECORDS", 1)


@pytest.mark.parametrize("has_groups", [False, True])
@pytest.mark.slow
def test_a_mixed_model_matches_importance_sampling(has_groups):
    rng, size = np.random.default_rng(1), 600_000
    sire = {"name": "sire", "column": "sire", "relationship": "pedigree", "prior": {"half_t": 0.7}}
    model = {
        "traits": [LIFE],
        "fixed": ["herd"],
        "covariates": ["age"],
        "coefficient_prior": {"sd": 1.5},
        "random": [sire | {"groups": ["G1", "G2"] * has_groups}],
        "residual": {"prior": {"half_t": 1}},
    }
    parents = [["G1"] * 2, ["G2"] * 2, ["a0", "a1"]] if has_groups else [[None] * 2, [None] * 2, ["a0", "a1"]]
    pedigree = [{"id": f"a{n}", "sire": one, "dam": other} for n, (one, other) in enumerate(parents)]
    intercept, herd, age, group = 1.5 * rng.standard_normal((4, size, 1))
    sire_sds, sds = oracles.half_t(0.7, (size, 1), rng), oracles.half_t(1, (size, 1), rng)
    values = sire_sds * rng.multivariate_normal(np.zeros(3), [[1, 0, 0.5], [0, 1, 0.5], [0.5, 0.5, 1]], size)
    result = fit(model, RECORDS, 2500, pedigree)
    if has_groups:
        held = next(warning.message for warning in result.summary.warnings if warning.code == "aliased_effects")
        values = values + group * ([1, 0, 0.5] if "G2" in held else [0, 1, 0.5])
    exact = {"coefficient[life,intercept]": intercept, "coefficient[life,herd=1]": herd, "coefficient[life,age]": age}
    exact |= {"variance[sire,life]": sire_sds**2, "variance[residual,life]": sds**2}
    weights = likelihood(intercept + herd * HERDS + age * AGES + values[:, SIRES], sds)
    assert_posterior(result, {name: draws.ravel() for name, draws in exact.items()}, weights)


@pytest.mark.slow
def test_beside_a_correlated_trait_with_missing_records_it_matches_importance_sampling():
    rng, size = np.random.default_rng(2), 600_000
    milk = np.array([0.9, -1.0, np.nan, np.nan, np.nan, np.nan, np.nan, np.nan, 0.1, np.nan, np.nan, np.nan])
    model = {
        "traits": [{"name": "milk", "type": "gaussian"}, LIFE],
        "coefficient_prior": {"sd": 1},
        "random": [{"name": "sire", "column": "sire", "prior": {"df": 6, "scale": 0.3}}],
        "residual": {"prior": {"df": 5, "scale": 1}},
    }
    genetic, intercepts = oracles.inverse_wishart(6, 0.3 * np.eye(2), size, rng), rng.standard_normal((size, 2, 1))
    means = intercepts + (np.linalg.cholesky(genetic) @ rng.standard_normal((size, 2, 3)))[..., SIRES]
    residual, seen = oracles.inverse_wishart(5, np.eye(2), size, rng), ~np.isnan(milk)
    milk_sds, sds, links = (
        residual[:, 0, :1] ** 0.5,
        residual[:, 1, 1:] ** 0.5,
        oracles.correlation_of(residual)[:, None],
    )
    scores = np.nan_to_num((milk - means[:, 0]) / milk_sds)
    weights = likelihood(means[:, 1] + links * sds * scores, sds * np.sqrt(1 - seen * links**2))
    weights *= (stats.norm.pdf(scores[:, seen]) / milk_sds).prod(axis=1)
    exact = {
        "coefficient[life,intercept]": intercepts[:, 1, 0],
        "variance[sire,life]": genetic[:, 1, 1],
        "correlation[sire,milk,life]": oracles.correlation_of(genetic),
        "variance[residual,life]": sds[:, 0] ** 2,
        "correlation[residual,milk,life]": links[:, 0],
    }
    assert_posterior(fit(model, RECORDS | {"milk": milk}, 2500), exact, weights)


def test_the_default_priors_scale_is_the_traits_and_not_that_of_its_bounds():
    lives = 50 + 10 * stats.norm.ppf((np.arange(20_000) + 0.5) / 20_000)
    bound = np.quantile(lives, 0.03)
    assert censored_normal_fit(np.minimum(lives, bound), lives > bound) == pytest.approx((50, 10), rel=0.02)


@pytest.mark.slow
def test_with_96_in_100_censored_the_defaults_converge_on_the_truth():
    rng, sires = np.random.default_rng(3), np.arange(3000) % 60
    lives = 100 + 6 * rng.standard_normal(60)[sires] + 20 * rng.standard_normal(3000)
    bound = np.quantile(lives, 0.04)
    records = {"life": np.minimum(lives, bound), "alive": lives > bound, "sire": sires}
    result = fit({"traits": [LIFE], "random": [{"name": "sire", "column": "sire"}]}, records, 1500)
    assert result.summary.converged
    for name, truth in {
        "coefficient[life,intercept]": 100,
        "variance[residual,life]": 400,
        "variance[sire,life]": 36,
    }.items():
        assert result.summary[name].hpd_lower < truth < result.summary[name].hpd_upper


def test_few_uncensored_records_and_levels_without_any_are_pointed_out():
    result = fit({"traits": [LIFE], "fixed": ["sire"]}, RECORDS, 10)
    assert {"few_uncensored", "censored_level"} <= set(codes(result))
    assert "'sire=a2'" in next(one.message for one in result.summary.warnings if one.code == "censored_level")
