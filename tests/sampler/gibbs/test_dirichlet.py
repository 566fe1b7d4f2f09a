"""Dirichlet process effects, against an exact sum over all partitions, and against rejection sampling."""

import math
from contextlib import nullcontext

import numpy as np
import pytest
from scipy import stats
from scipy.special import gammaln

from sampler.gibbs.updates import dirichlet, mixture_partner
from tests import oracles
from tests.oracles import assert_posterior, fit, slow
from tests.sampler.gibbs.test_ranks import in_order

SIRES, DAMS = [-1, -1, 0, 0, 2], [-1, -1, -1, 1, 3]
LEVELS = np.array([0, 0, 1, 2, 2, 3, 4, 4])
VALUES = np.array([[2.1, 1.4, -1.8, 2.6, 1.7, -0.2, -2.0, -0.9], [0.3, 1.0, -1.0, np.nan, 0.8, 0.1, 0.4, -1.2]])
RECORDS = {"sire": [f"a{level}" for level in LEVELS], "one": VALUES[0], "two": VALUES[1]}


def partitions(size):
    """As rows of labels, each in order of first appearance."""
    found = [[0]]
    for _ in range(size - 1):
        found = [[*labels, label] for labels in found for label in range(max(labels) + 2)]
    return np.array(found)


def log_urn(labels, concentration):
    sizes = np.bincount(labels)
    return (
        len(sizes) * np.log(concentration)
        + gammaln(sizes).sum()
        + gammaln(concentration)
        - gammaln(concentration + len(labels))
    )


def assert_counts(draws, chances):
    for count, chance in enumerate(chances):
        assert (draws == count).mean() == pytest.approx(chance, abs=0.03), "the number of clusters"


def exact_sum(related, base, size=4000, beside=0):
    """Every partition, for each of many prior draws of the base covariance and the concentration."""
    rng, width, every = np.random.default_rng(1), base.shape[-1], partitions(5)
    seen, concentrations = ~np.isnan(VALUES[:width].ravel()), rng.gamma(2, 1, size)
    # On a pedigree in order of birth, the Cholesky factor of A carries the Mendelian sampling terms down.
    descent = np.linalg.cholesky(oracles.tabular_relationship(SIRES, DAMS)) if related else np.eye(5)
    logs = []
    for labels in every:
        shared = descent[LEVELS] @ (labels[:, None] == labels) @ descent[LEVELS].T
        covariances = (np.kron(base, shared) + np.kron(np.eye(width), 0.5 * np.eye(8) + 1) + beside)[:, seen][
            :, :, seen
        ]
        values = VALUES[:width].ravel()[seen]
        squares = np.linalg.solve(covariances, values[:, None])[..., 0] @ values
        logs.append(log_urn(labels, concentrations) - 0.5 * (squares + np.linalg.slogdet(covariances)[1]))
    weights = np.exp(np.array(logs) - np.max(logs))
    return every, concentrations, weights / weights.sum()


def model(related, width, prior):
    effect = {"name": "sire", "column": "sire", "distribution": "dirichlet", "prior": prior}
    return {
        "traits": [{"name": name, "type": "gaussian"} for name in ("one", "two")[:width]],
        "coefficient_prior": {"sd": 1},
        "random": [effect | ({"relationship": "pedigree"} if related else {})],
        "residual": {"prior": {"value": 0.5}},
    }


@pytest.mark.parametrize(("related", "width"), [(False, 1), slow(True, 1), slow(False, 2), slow(True, 2)])
def test_the_posterior_is_the_sum_over_all_partitions(related, width):
    base = oracles.inverse_wishart(6, np.eye(width), 4000, np.random.default_rng(2)).reshape(-1, width, width)
    every, concentrations, weights = exact_sum(related, base)
    result = fit(model(related, width, {"df": 6, "scale": 1}), RECORDS, 2500, oracles.pedigree_rows(SIRES, DAMS))
    assert_posterior(
        result, {"variance[sire,one]": base[:, 0, 0], "concentration[sire]": concentrations}, weights.sum(axis=0)
    )
    chances = weights.sum(axis=1)
    assert_counts(result.draws()["clusters[sire]"], np.bincount(every.max(axis=1) + 1, chances))
    for one, other in ((0, 2), (1, 4), (0, 1)):
        together = chances @ (every[:, one] == every[:, other])
        assert result.share_cluster("sire", f"a{one}", f"a{other}") == pytest.approx(together, abs=0.035)
    density = result.clusters("sire").concentration
    assert np.trapezoid(np.multiply(density.x, density.density), density.x) == pytest.approx(
        weights.sum(axis=0) @ concentrations, rel=0.05
    )


@pytest.mark.parametrize(("width", "jacobian_error"), [(1, 0), (1, 2), (2, 0)])
@pytest.mark.slow
def test_a_genetic_effect_beside_the_clusters_has_its_exact_variance(width, jacobian_error, monkeypatch):
    monkeypatch.setattr(mixture_partner, "HELD_MOMENTS", mixture_partner.HELD_MOMENTS + jacobian_error)
    rng = np.random.default_rng(5)
    base, genetic = (
        oracles.inverse_wishart(5, s * np.eye(width), 4000, rng).reshape(-1, width, width) for s in (1, 0.5)
    )
    related = oracles.tabular_relationship(SIRES, DAMS)[np.ix_(LEVELS, LEVELS)]
    every, _, weights = exact_sum(False, base, beside=np.kron(genetic, related))
    spec = model(False, width, {"df": 5, "scale": 1})
    spec["random"].append(
        {"name": "animal", "column": "sire", "relationship": "pedigree", "prior": {"df": 5, "scale": 0.5}}
    )
    result = fit(spec, RECORDS, 3000 * width, oracles.pedigree_rows(SIRES, DAMS))
    exact = {"variance[sire,one]": base[:, 0, 0], "variance[animal,one]": genetic[:, 0, 0]}
    with pytest.raises(AssertionError, match="variance") if jacobian_error else nullcontext():
        assert_posterior(result, exact, weights.sum(axis=0))
        assert_counts(result.draws()["clusters[sire]"], np.bincount(every.max(axis=1) + 1, weights.sum(axis=1)))


@pytest.mark.slow
def test_the_moves_of_atoms_alone_reach_that_posterior(monkeypatch):
    monkeypatch.setattr(dirichlet, "URN_LEVELS", 0)
    every, _, weights = exact_sum(False, np.ones((4000, 1, 1)))
    draws = fit(model(False, 1, {"value": 1}), RECORDS).draws()["clusters[sire]"]
    assert_counts(draws, np.bincount(every.max(axis=1) + 1, weights.sum(axis=1)))


@pytest.mark.slow
def test_a_base_variance_from_all_levels_as_printed_fails_that_test(monkeypatch):
    def as_printed(self, state, rng, warmup_step):
        squares = np.sum(self._design.terms(self._index, state.locations, state.covariances) ** 2)
        self._draw(state.covariances[0], squares.reshape(1, 1, 1), np.array([5.0]), rng)

    monkeypatch.setattr("sampler.gibbs.updates.covariances.EffectCovariance.__call__", as_printed)
    monkeypatch.setattr("sampler.gibbs.updates.interweaving.Interweaving.__call__", lambda *_: None)
    base = oracles.scaled_inverse_chi2(6, 1, 4000, np.random.default_rng(2))
    weights = exact_sum(False, base[:, None, None])[2].sum(axis=0)
    with pytest.raises(AssertionError, match="variance"):
        assert_posterior(fit(model(False, 1, {"df": 6, "scale": 1}), RECORDS), {"variance[sire,one]": base}, weights)


@pytest.mark.parametrize("known", [False, True])
@pytest.mark.slow
def test_ranks_with_t_residuals_and_a_newcomer_from_the_urn(known):
    rng, size, every = np.random.default_rng(3), 1_000_000, partitions(5)
    chances = np.exp([log_urn(labels, 1.5) for labels in every])
    labels = every[rng.choice(len(every), size, p=chances / chances.sum())]
    variances = np.full(size, 2.0) if known else oracles.scaled_inverse_chi2(6, 2, size, rng)
    abilities = np.sqrt(variances)[:, None] * np.take_along_axis(rng.standard_normal((size, 5)), labels, 1)
    keep, finishes = np.ones(size, bool), [[1, 2, 3, 3], [1, 2, 2, 4]]
    for finish in finishes:
        keep &= in_order(abilities[:, :4] + rng.standard_t(5, (size, 4)), finish)

    prior = {"value": 2} if known else {"df": 6, "scale": 2}
    spec = {
        "traits": [{"name": "place", "type": "rank", "event": "race"}],
        "random": [
            {"name": "horse", "column": "horse", "distribution": "dirichlet", "concentration": 1.5, "prior": prior}
        ],
        "residual": {"distribution": "t", "df": 5},
    }
    records = {"race": [1] * 4 + [2] * 4, "horse": list("ABCD") * 2, "place": np.ravel(finishes)}
    result = fit(spec, records, 3000 if known else 12_000)
    assert_counts(result.draws()["clusters[horse]"], np.bincount(labels[keep, :4].max(axis=1) + 1) / keep.sum())
    table = result.effects("horse").sort("level")
    assert table["sd"].to_numpy() == pytest.approx(abilities[keep, :4].std(axis=0), rel=0.05)
    assert table["mean"].to_numpy() == pytest.approx(abilities[keep, :4].mean(axis=0), abs=0.08)
    outcomes = abilities[keep][:, [0, 4]] + rng.standard_t(5, (keep.sum(), 2))
    assert result.predict([{"horse": "A"}, {"horse": "new"}]).beats[0][1] == pytest.approx(
        np.mean(outcomes @ [1, -1] > 0), abs=0.015
    )


def test_a_favoured_few_are_found_apart():
    rng, levels = np.random.default_rng(4), np.repeat(np.arange(100), 6)
    records = {
        "sire": levels,
        "one": (0.3 * rng.standard_normal(100) + 3 * (np.arange(100) < 5))[levels] + 0.7 * rng.standard_normal(600),
    }
    result = fit(model(False, 1, None), records, 400)
    report, table = result.clusters("sire"), result.partition("sire")
    assert set(table["level"][:5]) == set("01234") and report.n_apart == 5 and table["cluster"][:5].n_unique() <= 2
    curve = report.distributions[0]
    assert np.trapezoid(curve.density, curve.x) == pytest.approx(1, abs=0.01)
    assert np.interp(2.85, curve.x, curve.density) > 20 * np.interp(2.85, curve.x, curve.normal)
    assert math.isclose(sum(report.n_clusters.values()), 1) and stats.skew(result.effects("sire")["mean"]) > 2


@pytest.mark.parametrize(("concentration", "is_told"), [(0.5, True), (200, False)])
def test_a_base_variance_far_from_that_among_the_levels_is_told(concentration, is_told):
    rng, levels = np.random.default_rng(5), np.repeat(np.arange(60), 6)
    records = {"sire": levels, "one": 0.4 * rng.standard_normal(60)[levels] + rng.standard_normal(360)}
    effect = {"name": "sire", "column": "sire", "distribution": "dirichlet", "concentration": concentration}
    result = fit({"traits": [{"name": "one", "type": "gaussian"}], "random": [effect]}, records, None, target_ess=100)
    among = f"is {result.clusters('sire').distributions[0].variance:.3g} in 'one'"
    assert [among in one.message for one in result.summary.warnings if one.code == "base_variance"] == [True] * is_told
