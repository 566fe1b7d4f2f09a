"""A supplied relationship matrix, which may be singular, against algebra that needs no inverse of it."""

import numpy as np
import pytest
from scipy import stats

from sampler import InputError
from sampler.model.structures.eigenbasis import Eigenbasis, Spectrum
from tests import oracles
from tests.oracles import assert_posterior, codes, column, fit, matrix_rows
from tests.sampler.gibbs.test_measurements import RECORDS, TRAITS, VALUES, A, Z, assert_normal

CENTRING = np.eye(8) - 1 / 8
CLONES = [0, 1, 2, 3, 4, 5, 6, 6]
MATRICES = {"regular": A, "clones": A[np.ix_(CLONES, CLONES)], "centred": CENTRING @ A @ CENTRING}
SEEN = ~np.isnan(VALUES[0])
ANIMAL = {"name": "animal", "column": "calf", "relationship": "matrix"}


def at_known_variances(matrix, **sampling):
    model = {
        "traits": TRAITS[:1],
        "coefficient_prior": {"sd": 3},
        "random": [ANIMAL | {"prior": {"value": 2}}],
        "residual": {"prior": {"value": 1}},
    }
    return fit(model, RECORDS, relationship=matrix_rows(matrix), **sampling)


def exact_values(matrix):
    gain = 2 * matrix @ Z[SEEN].T @ np.linalg.inv(2 * Z[SEEN] @ matrix @ Z[SEEN].T + np.eye(6) + 9)
    return gain @ VALUES[0, SEEN], 2 * matrix - 2 * gain @ Z[SEEN] @ matrix


@pytest.mark.parametrize("location_update", ["auto", "single"])
@pytest.mark.parametrize("matrix", MATRICES.values(), ids=MATRICES)
def test_values_and_reliabilities_are_exact_and_a_singular_matrix_is_left_as_it_is(matrix, location_update):
    result = at_known_variances(
        matrix, location_update=location_update, draws=20_000 if location_update == "single" else 3000
    )
    means, covariance = exact_values(matrix)
    assert_normal(result.effects("animal"), means, covariance)
    assert "matrix_mended" not in codes(result)
    if location_update == "auto":
        exact = 1 - covariance.diagonal() / (2 * matrix.diagonal())
        assert column(result, "animal", "reliability") == pytest.approx(exact, abs=1e-9)


@pytest.mark.parametrize("n_traits", [1, 2])
def test_reliabilities_hold_the_doubt_about_coefficients_and_another_effect(n_traits):
    rng, matrix, herds = np.random.default_rng(1), MATRICES["clones"], np.array([0, 0, 1, 1, 2, 2, 0])
    ages, genetic = rng.random(7), np.array([[2, 0.8], [0.8, 1]])[:n_traits, :n_traits]
    model = {
        "traits": TRAITS[:n_traits],
        "covariates": ["age"],
        "coefficient_prior": {"sd": 3},
        "random": [
            ANIMAL | {"prior": {"value": genetic.tolist()}},
            {"name": "herd", "column": "herd", "prior": {"value": 1}},
        ],
        "residual": {"prior": {"value": 1}},
    }
    records = {"calf": RECORDS["calf"], "one": rng.random(7), "two": rng.random(7), "age": ages, "herd": herds}
    result = fit(model, records, 10, relationship=matrix_rows(matrix), location_update="joint")
    prior, incidence = np.kron(genetic, matrix), np.kron(np.eye(n_traits), Z)
    others = np.kron(np.eye(n_traits), np.eye(7) + (herds[:, None] == herds) + 9 + 9 * np.outer(ages, ages))
    removed = prior @ incidence.T @ np.linalg.solve(incidence @ prior @ incidence.T + others, incidence @ prior)
    found = [column(result, "animal", "reliability", trait["name"]) for trait in TRAITS[:n_traits]]
    assert np.concatenate(found) == pytest.approx(removed.diagonal() / prior.diagonal(), abs=1e-9)


@pytest.mark.parametrize("scale", [1e-90, 1, 1e90])
def test_a_draw_in_single_precision_has_six_digits_at_any_scale_and_its_exact_coordinates(scale):
    basis = Eigenbasis(Spectrum(8, lambda: scale * MATRICES["centred"]), np.arange(8))
    coordinates = np.random.default_rng(1).standard_normal((9, 2)) * [1e-60, 1e60]
    exact, drawn = basis.values(coordinates), basis.drawn_values(coordinates)
    assert (np.abs(drawn - exact)[:8] < 1e-6 * np.abs(exact[:8]).max(axis=0)).all() and (drawn[8] == exact[8]).all()
    assert basis.recalled(drawn) == pytest.approx(basis.coordinates(exact), rel=1e-9, abs=0)
    assert basis.recalled(2 * exact) == pytest.approx(2 * basis.coordinates(exact), rel=1e-9, abs=0)


def test_the_mode_is_the_exact_mean():
    result = at_known_variances(MATRICES["centred"], method="mode")
    assert column(result, "animal", "mean") == pytest.approx(exact_values(MATRICES["centred"])[0], abs=1e-3)


@pytest.mark.parametrize("location_update", ["auto", "single"])
@pytest.mark.parametrize("complete", [True, False])
@pytest.mark.slow
def test_two_traits_covariances_match_their_marginal_likelihood(location_update, complete):
    rng, size, matrix = np.random.default_rng(1), 120_000, 5 * MATRICES["centred"]
    values = np.where(complete, np.nan_to_num(VALUES, nan=1.5), VALUES)
    genetic = oracles.two_by_two(*oracles.half_t(0.7, (2, size), rng), rng.uniform(-1, 1, size))
    residual = oracles.inverse_wishart(5, np.eye(2), size, rng)
    model = {
        "traits": TRAITS,
        "coefficient_prior": {"sd": 3},
        "random": [ANIMAL | {"prior": {"half_t": 0.7}}],
        "residual": {"prior": {"df": 5, "scale": 1}},
    }
    records = RECORDS | {"one": values[0], "two": values[1]}
    result = fit(model, records, 2000, relationship=matrix_rows(matrix), location_update=location_update)

    seen, scaled = (
        ~np.isnan(values.ravel()),
        genetic[:, 0, 0] * matrix.diagonal()[Z[~np.isnan(values[0])].any(0)].mean(),
    )
    marginal = (
        np.kron(genetic, Z @ matrix @ Z.T) + np.kron(residual, np.eye(7)) + np.kron(np.eye(2), np.full((7, 7), 9))
    )
    exact = {
        "variance[animal,two]": genetic[:, 1, 1],
        "correlation[animal,one,two]": oracles.correlation_of(genetic),
        "variance[residual,two]": residual[:, 1, 1],
        "heritability[one]": scaled / (scaled + residual[:, 0, 0]),
    }
    assert_posterior(result, exact, oracles.normal_likelihood(values.ravel()[seen], marginal[:, seen][:, :, seen]))


@pytest.mark.parametrize("kind", ["t", "binary", "rank"])
@pytest.mark.slow
def test_other_likelihoods_match_importance_sampling(kind):
    rng, size, matrix = np.random.default_rng(2), 400_000, MATRICES["centred"]
    sds, values = oracles.half_t(1, size, rng), np.array([1.0, -0.5, 0.3, -1.2, 0.8, 2.0, -0.1])
    fitted = sds[:, None] * rng.multivariate_normal(np.zeros(8), matrix, size) @ Z.T + rng.standard_normal((size, 1))
    model = {"coefficient_prior": {"sd": 1}, "random": [ANIMAL | {"prior": {"half_t": 1}}]}
    if kind == "t":
        model |= {"traits": TRAITS[:1], "residual": {"distribution": "t", "df": 4, "prior": {"value": 1}}}
        weights = stats.t.pdf(values - fitted, 4).prod(axis=1)
    elif kind == "binary":
        model["traits"], weights = (
            [{"name": "one", "type": kind}],
            stats.norm.cdf(np.sign(values) * fitted).prod(axis=1),
        )
        values = (values > 0).astype(int)
    else:
        model["traits"], values = [{"name": "one", "type": kind, "event": "race"}], [1, 2, 1, 2, 1, None, 2]
        weights = stats.norm.cdf((fitted[:, [0, 2, 4]] - fitted[:, [1, 3, 6]]) / 2**0.5).prod(axis=1)
    records = RECORDS | {"one": values, "race": [1, 1, 2, 2, 3, 3, 3]}
    records = {name: np.delete(own, 5) for name, own in records.items()} if kind == "rank" else records
    result = fit(model, records, 1500, relationship=matrix_rows(matrix))
    assert_posterior(result, {"variance[animal,one]": sds**2}, weights)


def test_the_matrixs_scale_changes_nothing_but_its_variance():
    model, records = {"traits": TRAITS[:1], "random": [ANIMAL]}, RECORDS | {"calf": ["new", *RECORDS["calf"][1:]]}
    plain, scaled = (fit(model, records, 30, relationship=matrix_rows(size * A), warmup=5) for size in (1, 256))
    for name, ratio in (("heritability[one]", 1), ("variance[animal,one]", 256)):
        assert ratio * scaled.draws()[name] == pytest.approx(plain.draws()[name], rel=1e-6)
    for name in ("mean", "reliability"):
        assert column(scaled, "animal", name) == pytest.approx(column(plain, "animal", name), abs=1e-6)
    newcomers = [result.predict([{"calf": "unborn"}]).entrants[0].sd for result in (plain, scaled)]
    assert newcomers[0] == pytest.approx(newcomers[1], rel=1e-4)


def test_a_slightly_indefinite_matrix_is_mended_and_a_hopeless_one_refused():
    assert "matrix_mended" in codes(at_known_variances(MATRICES["centred"] - 0.01 * np.eye(8), draws=10))
    with pytest.raises(InputError, match="smallest eigenvalue is -"):
        at_known_variances(A + 3 * (np.eye(8, k=-1) + np.eye(8, k=1)))
