"""Reliability is E[1 − Var(u | y, θ) / Var(u | θ)]. Here it is worked out densely, or on a grid."""

import numpy as np
import pytest
from scipy import stats

from tests import oracles
from tests.oracles import column, fit
from tests.sampler.gibbs.test_measurements import PEDIGREE, RECORDS, TRAITS, VALUES, A, Z

ANIMAL = {"name": "animal", "column": "calf", "relationship": "pedigree"}


def test_ability_counts_the_permanent_effect_of_those_without_records():
    permanent = {"name": "permanent", "column": "calf", "prior": {"value": 0.5}}
    model = {
        "traits": TRAITS[:1],
        "coefficient_prior": {"sd": 3},
        "random": [ANIMAL | {"prior": {"value": 2}}, permanent],
        "residual": {"prior": {"value": 1}},
    }
    result, seen, prior = fit(model, RECORDS, 10, PEDIGREE), Z[~np.isnan(VALUES[0])], 2 * A + 0.5 * np.eye(8)
    precision = seen.T @ np.linalg.inv(seen @ prior @ seen.T + np.eye(6) + 9) @ seen
    for name, own in (("ability", prior), ("animal", 2 * A)):
        exact = (own @ precision @ own).diagonal() / own.diagonal()
        assert column(result, name, "reliability") == pytest.approx(exact, abs=1e-9)


@pytest.mark.parametrize(("location_update", "tolerance"), [("auto", 0.01), ("single", 0.04)])
@pytest.mark.slow
def test_the_best_of_equally_tested_sires_is_as_reliable_as_the_rest(location_update, tolerance):
    rng, n_sires, n_daughters = np.random.default_rng(1), 12, 4
    values = np.append(2.0, 0.3 * rng.standard_normal(n_sires - 1))[:, None] + rng.standard_normal(
        (n_sires, n_daughters)
    )
    model = {
        "traits": [{"name": "milk", "type": "gaussian"}],
        "coefficient_prior": "flat",
        "random": [{"name": "sire", "column": "sire", "prior": {"half_t": 1}}],
        "residual": {"prior": {"half_t": 1}},
    }
    records = {"sire": np.repeat(np.arange(n_sires), n_daughters), "milk": values.ravel()}
    result = fit(model, records, 12_000, location_update=location_update)

    sire, residual = oracles.half_t(1, (2, 1_000_000), rng) ** 2
    between, means = residual + n_daughters * sire, values.mean(axis=1, keepdims=True)
    logs = (n_sires - 1) * np.log(between) + n_daughters * n_sires * means.var() / between
    logs += n_sires * (n_daughters - 1) * np.log(residual) + np.sum((values - means) ** 2) / residual
    exact = np.average((1 - residual / between) * (1 - 1 / n_sires), weights=np.exp(-0.5 * (logs - logs.min())))
    assert column(result, "sire", "reliability") == pytest.approx(np.full(n_sires, exact), abs=tolerance)


@pytest.mark.parametrize("kind", ["binary", "rank", "censored"])
@pytest.mark.slow
def test_hidden_liabilities_match_a_grid(kind):
    """Two sires, of whom the first does far better. The variance is estimated."""
    sds, scores = stats.t(3).ppf(0.5 + (np.arange(200) + 0.5) / 400), np.linspace(-6, 6, 121)
    first, second = sds[:, None, None] * scores[:, None], sds[:, None, None] * scores
    model = {"coefficient_prior": {"sd": 1e-4}, "random": [{"name": "sire", "column": "sire", "prior": {"half_t": 1}}]}
    records = {"sire": ["A", "B"] * 5, "race": np.arange(10) // 2, "y": [1, 0] * 4 + [0, 1]}
    normal = stats.norm
    if kind == "binary":
        model["traits"] = [{"name": "y", "type": kind}]
        likelihood = (normal.cdf(first) * normal.sf(second)) ** 4 * normal.sf(first) * normal.cdf(second)
    elif kind == "rank":
        model["traits"], records["y"] = [{"name": "y", "type": kind, "event": "race"}], [1, 2] * 4 + [2, 1]
        likelihood = normal.cdf((first - second) / 2**0.5) ** 4 * normal.sf((first - second) / 2**0.5)
    else:
        model |= {"traits": [{"name": "y", "type": kind, "censored": "alive"}], "residual": {"prior": {"value": 1}}}
        records["alive"] = records["y"]
        likelihood = (normal.sf(1 - first) * normal.pdf(second)) ** 4 * normal.pdf(first) * normal.sf(1 - second)
    weights = likelihood * normal.pdf(scores[:, None]) * normal.pdf(scores)
    exact = []
    for own in (weights.sum(axis=2), weights.sum(axis=1)):
        totals = own.sum(axis=1) + 1e-300
        exact.append(1 - np.average(own @ scores**2 / totals - (own @ scores / totals) ** 2, weights=totals))
    assert column(fit(model, records, 6000), "sire", "reliability") == pytest.approx(exact, abs=0.02)


def test_groups_do_not_count_and_a_stranger_leaves_the_others_reliable():
    pedigree = [row | {"sire": row["sire"] or "old", "dam": row["dam"] or "old"} for row in PEDIGREE]
    pedigree[2] |= {"sire": "new", "dam": "new"}
    model = {
        "traits": TRAITS[:1],
        "coefficient_prior": "flat",
        "random": [ANIMAL | {"groups": ["old", "new"], "prior": {"value": 2}}],
        "residual": {"prior": {"value": 1}},
    }
    values = np.nan_to_num(VALUES[0], nan=4.0)
    result = fit(model, {"calf": [*RECORDS["calf"], "a8"], "one": [*values, 3.0]}, 10, pedigree)

    shares = np.array([0, 0, 1, 0, 0.5, 0.25, 0, 0.625])  # of genes from the new group
    related, incidence = np.pad(2 * A, (0, 1)), np.pad(Z, (0, 1))
    related[8, 8], incidence[7, 8] = 2, 1
    fixed = np.c_[np.ones(8), incidence @ np.append(shares, shares[3:].mean())]
    weights = np.linalg.inv(incidence @ related @ incidence.T + np.eye(8))
    weights -= weights @ fixed @ np.linalg.solve(fixed.T @ weights @ fixed, fixed.T @ weights)
    exact = (related @ incidence.T @ weights @ incidence @ related).diagonal() / related.diagonal()
    found = column(result, "animal", "reliability")
    assert found[:9] == pytest.approx(exact, abs=1e-4) and np.isnan(found[9:]).all()
