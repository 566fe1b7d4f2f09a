"""Gaussian traits, against dense algebra and importance sampling."""

import numpy as np
import pytest
from scipy import linalg, stats

from sampler.gibbs import engine, plan
from sampler.kernels.ordering import order_within
from tests import oracles
from tests.oracles import assert_posterior, fit, slow

SIRES, DAMS = [-1, -1, -1, 0, 0, 3, 3, 5], [-1, -1, -1, 1, 2, 4, 3, 2]
PEDIGREE, A = oracles.pedigree_rows(SIRES, DAMS), oracles.tabular_relationship(SIRES, DAMS)
ANIMALS = np.array([3, 4, 5, 6, 7, 7, 5])
PENS, AGES = np.array([0, 1, 0, 1, 1, 0, 1]), np.array([10.0, 12, 9, 14, 11, 15, 13])
VALUES = np.array([[4.5, 2.9, 3.9, np.nan, 5.0, 6.1, 2.2], [1.0, np.nan, -0.8, 0.6, 2.5, 1.9, np.nan]])
RECORDS = {"calf": [f"a{n}" for n in ANIMALS], "dam": [f"a{DAMS[n]}" for n in ANIMALS], "pen": PENS, "age": AGES}
RECORDS |= {"one": VALUES[0], "two": VALUES[1]}
TRAITS = [{"name": "one", "type": "gaussian"}, {"name": "two", "type": "gaussian"}]
Z = np.eye(8)[ANIMALS]


@pytest.fixture(params=["auto", "single", "joint", slow("conjugate gradients"), "without hubs"])
def location_update(request, monkeypatch):
    if request.param == "without hubs":

        def planned(design, _):
            block, hubs = plan.Block((0,)), np.array([0, 1, 6, 7, 10])
            rest = np.delete(np.arange(block.incidence(design).shape[1]), hubs)
            ordering = order_within(block.pattern(design)[rest][:, rest], np.inf)
            partial = plan.Block((0,), solver="cholesky", ordering=ordering, hubs=hubs)
            return [partial, plan.Block((0,), covered=partial.factored_slots(design))]

        monkeypatch.setattr(engine, "plan_blocks", planned)
        return "auto"
    if request.param == "conjugate gradients":
        monkeypatch.setattr(plan, "LARGEST_FACTOR_COST", 0)
        return "joint"
    return request.param


def assert_normal(table, means, covariance, tolerance=0.07):
    sds, table = np.sqrt(covariance.diagonal()), table.sort("trait", "level")
    assert (table["mean"].to_numpy() - means) / sds == pytest.approx(0, abs=tolerance)
    assert table["sd"].to_numpy() / sds == pytest.approx(1, abs=tolerance * 0.7)


@pytest.mark.slow
def test_two_traits_with_maternal_effects_match_the_dense_equations(location_update, request):
    solver = request.node.callspec.params["location_update"]
    genetic = np.array([[2, 0.8, -0.4, 0], [0.8, 1.5, 0.1, 0.3], [-0.4, 0.1, 1, 0.2], [0, 0.3, 0.2, 0.7]])
    residual = np.array([[2.0, -0.9], [-0.9, 1.0]])
    model = {
        "traits": TRAITS,
        "fixed": ["pen"],
        "covariates": [{"column": "age", "traits": ["one"]}],
        "coefficient_prior": {"sd": 3},
        "random": [
            {
                "name": "animal",
                "column": "calf",
                "relationship": "pedigree",
                "maternal": "dam",
                "prior": {"value": genetic.tolist()},
            }
        ],
        "residual": {"prior": {"value": residual.tolist()}},
    }
    result = fit(model, RECORDS, 3000, PEDIGREE, location_update=location_update)

    seen, ones = ~np.isnan(VALUES.ravel()), np.ones(7)
    fixed = linalg.block_diag(np.c_[ones, PENS, AGES], np.c_[ones, PENS])
    incidence = np.hstack([np.kron(np.eye(2), Z), np.kron(np.eye(2), np.eye(8)[np.array(DAMS)[ANIMALS]]), fixed])[seen]
    weights = np.linalg.inv(np.kron(residual, np.eye(7))[np.ix_(seen, seen)])
    prior = linalg.block_diag(np.linalg.inv(np.kron(genetic, A)), np.eye(5) / 9)
    covariance = np.linalg.inv(incidence.T @ weights @ incidence + prior)
    means = covariance @ incidence.T @ weights @ VALUES.ravel()[seen]
    assert_normal(result.effects("animal"), means[:16], covariance[:16, :16])
    assert_normal(result.effects("animal.maternal"), means[16:32], covariance[16:32, 16:32])
    rng, names = np.random.default_rng(1), ["one,intercept", "one,pen=1", "one,age", "two,intercept", "two,pen=1"]
    exact = rng.multivariate_normal(means[32:], covariance[32:, 32:], 50_000).T
    assert_posterior(result, {f"coefficient[{name}]": draws for name, draws in zip(names, exact, strict=True)})
    reliability = 1 - covariance.diagonal()[:8] / (2 * A.diagonal())
    found = result.effects("animal", "one").sort("level")["reliability"].to_numpy()
    assert found == pytest.approx(reliability, abs=1e-9 if solver in ("auto", "joint") else 0.08)


@pytest.mark.parametrize("location_update", ["auto", slow("single"), slow("without hubs")], indirect=True)
@pytest.mark.parametrize("complete", [slow(True), False])
def test_covariance_matrices_match_their_marginal_likelihood(location_update, complete):
    """The genetic matrix has the default prior, and the residual an inverse Wishart, or the other way about."""
    rng, size, values = np.random.default_rng(2), 120_000, np.where(complete, np.nan_to_num(VALUES, nan=1.5), VALUES)
    separate = oracles.two_by_two(
        oracles.half_t(1.5, size, rng), oracles.half_t(1.5, size, rng), rng.uniform(-1, 1, size)
    )
    wishart = oracles.inverse_wishart(5, [[1, 0.3], [0.3, 1]], size, rng)
    priors = [{"half_t": 1.5}, {"df": 5, "scale": [[1, 0.3], [0.3, 1]]}]
    (genetic, residual), (genetic_prior, residual_prior) = (
        ([separate, wishart], priors) if complete else ([wishart, separate], priors[::-1])
    )
    model = {
        "traits": TRAITS,
        "coefficient_prior": {"sd": 3},
        "random": [{"name": "animal", "column": "calf", "relationship": "pedigree", "prior": genetic_prior}],
        "residual": {"prior": residual_prior},
    }
    result = fit(model, RECORDS | {"one": values[0], "two": values[1]}, 3000, PEDIGREE, location_update=location_update)

    seen = ~np.isnan(values.ravel())
    marginal = np.kron(genetic, Z @ A @ Z.T) + np.kron(residual, np.eye(7)) + np.kron(np.eye(2), np.full((7, 7), 9))
    exact = {}
    for name, matrices in (("animal", genetic), ("residual", residual)):
        exact |= {f"variance[{name},one]": matrices[:, 0, 0], f"variance[{name},two]": matrices[:, 1, 1]}
        exact[f"correlation[{name},one,two]"] = oracles.correlation_of(matrices)
    exact["heritability[one]"] = genetic[:, 0, 0] / (genetic + residual)[:, 0, 0]
    assert_posterior(result, exact, oracles.normal_likelihood(values.ravel()[seen], marginal[:, seen][:, :, seen]))


def estimated_dfs(size, rng):
    return 1 / rng.uniform(1 / 1001, 1 / 2, size) - 1


@pytest.mark.slow
def test_student_t_with_estimated_df_matches_importance_sampling_and_finds_the_outlier():
    rng, size = np.random.default_rng(4), 600_000
    values, groups = np.array([0.1, -0.4, 0.6, 7.0, 1.0, 1.6, 0.8, 1.3]), np.repeat([0, 1], 4)
    model = {
        "traits": [{"name": "y", "type": "gaussian"}],
        "coefficient_prior": {"sd": 1},
        "random": [{"name": "pen", "column": "pen", "prior": {"df": 6, "scale": 0.4}}],
        "residual": {"distribution": "t", "prior": {"df": 6, "scale": 0.4}},
    }
    dfs, means = estimated_dfs(size, rng), rng.standard_normal(size)
    pen, residual = (oracles.scaled_inverse_chi2(6, 0.4, size, rng) for _ in range(2))
    centres = means[:, None] + (np.sqrt(pen)[:, None] * rng.standard_normal((size, 2)))[:, groups]
    weights = stats.t.pdf(values, dfs[:, None], centres, np.sqrt(residual)[:, None]).prod(axis=1)
    result = fit(model, {"y": values, "pen": groups})
    exact = {"df[y]": dfs, "variance[pen,y]": pen, "variance[residual,y]": residual, "coefficient[y,intercept]": means}
    assert_posterior(result, exact, weights)
    assert result.outliers().row(0)[:3] == ("y", 4, "7") and result.outliers()["weight"][0] < 0.2


def test_correlated_student_t_traits_match_importance_sampling():
    rng, size, values = np.random.default_rng(5), 600_000, np.array([[0.3, -1.0, 3.0, 0.8], [0.5, -1.4, 0.2, 1.1]])
    model = {
        "traits": TRAITS,
        "coefficient_prior": {"sd": 0.5},
        "residual": {"distribution": "t", "prior": {"value": [[1, 0.8], [0.8, 1]]}},
    }
    dfs, means = estimated_dfs((size, 2, 1), rng), 0.5 * rng.standard_normal((size, 2, 1))
    roots = np.sqrt(rng.gamma(dfs / 2, 2 / dfs, (size, 2, 4)))
    one, two = ((values - means) * roots).transpose(1, 0, 2)
    weights = roots.prod(axis=(1, 2)) * np.exp(-0.5 * ((one**2 - 1.6 * one * two + two**2) / 0.36).sum(axis=1))
    exact = {"df[one]": dfs[:, 0, 0], "df[two]": dfs[:, 1, 0], "coefficient[one,intercept]": means[:, 0, 0]}
    assert_posterior(fit(model, {"one": values[0], "two": values[1]}), exact, weights)


@pytest.mark.parametrize("coefficient_prior", [slow("flat"), "weak"])
def test_unknown_parent_groups_give_mrodes_example(coefficient_prior):
    """Mrode, Linear Models for the Prediction of Animal Breeding Values, example 3.4."""
    parents = [("G1", "G2")] * 3 + [("1", "G2"), ("3", "2"), ("1", "2"), ("4", "5"), ("3", "6")]
    pedigree = [{"id": calf, "sire": sire, "dam": dam} for calf, (sire, dam) in enumerate(parents, 1)]
    records = {"calf": [4, 5, 6, 7, 8], "sex": [1, 2, 2, 1, 1], "gain": [4.5, 2.9, 3.9, 3.5, 5.0]}
    model = {
        "traits": [{"name": "gain", "type": "gaussian"}],
        "fixed": ["sex"],
        "coefficient_prior": coefficient_prior,
        "random": [
            {
                "name": "animal",
                "column": "calf",
                "relationship": "pedigree",
                "groups": ["G1", "G2"],
                "prior": {"value": 20},
            }
        ],
        "residual": {"prior": {"value": 40}},
    }
    result = fit(model, records, 20_000, pedigree)
    found = {row["level"]: row for row in result.effects("animal").to_dicts()}
    error = 3 / np.sqrt(40_000)  # of a mean of independent draws, in SDs
    assert found["1"]["mean"] - found["2"]["mean"] == pytest.approx(0.156, abs=error * 6.5)
    assert found["G1"]["mean"] - found["G2"]["mean"] == pytest.approx(1.769, abs=error * found["G1"]["sd"])
    sex = result.summary["coefficient[gain,sex=2]"]
    assert -sex.mean == pytest.approx(1.145, abs=error * sex.sd)
    assert "group G2" in next(w.message for w in result.summary.warnings if w.code == "aliased_effects")


def test_a_traits_units_change_nothing_but_its_own_figures():
    model = {"traits": TRAITS, "random": [{"name": "animal", "column": "calf", "relationship": "pedigree"}]}
    plain = fit(model, RECORDS, 30, PEDIGREE, warmup=5).draws()
    milk = fit(model, RECORDS | {"one": 8e9 + 1e6 * VALUES[0]}, 30, PEDIGREE, warmup=5).draws()
    assert milk["correlation[animal,one,two]"] == pytest.approx(plain["correlation[animal,one,two]"], abs=1e-4)
    assert milk["variance[animal,one]"] == pytest.approx(1e12 * plain["variance[animal,one]"], rel=1e-3)
