"""Drifts, curves, copies, splines, classes and weights with estimated variances, against the exact posterior.

For measurements that is the prior, weighted by the dense likelihood. For ranks, categories and bounds it is the prior
draws whose simulated records came out as the real ones did.
"""

import numpy as np
import pytest
from numpy.polynomial import legendre
from scipy import special, stats

from sampler.fitting.finished import posterior_of
from sampler.gibbs.updates.class_scales import ClassScales
from sampler.model.structures.drift import Wandering
from tests import oracles
from tests.oracles import assert_posterior, fit, half_t, inverse_wishart, normal_likelihood, slow

N = 60_000
WHO = np.array([2, 2, 2, 2, 3, 3, 3, 4, 4, 4])
DAY = np.array([0.0, 1.0, 4.0, 9.0, 1.0, 1.0, 6.0, 0.0, 3.0, 4.0])
SITE, WEIGHT = np.array([0, 1, 0, 1, 0, 1, 1, 0, 0, 1]), np.array([1, 4, 0.5, 2, 1, 1, 3, 0.7, 2, 1])
Y = np.array([1.9, 2.1, 0.8, -1.5, -1.2, -0.7, 1.4, 0.3, -0.6, -0.9])
OTHER = np.array([0.9, 1.5, np.nan, -0.8, -0.1, -1.0, 0.4, np.nan, -1.1, -0.3])
SIRES, DAMS = [-1, -1, 0, 0, 2], [-1, -1, 1, 1, 3]
RECORDS = {"id": [f"a{i}" for i in WHO], "day": DAY, "site": SITE, "weight": WEIGHT, "y": Y, "other": OTHER}
PEDIGREE, A = oracles.pedigree_rows(SIRES, DAMS), oracles.tabular_relationship(SIRES, DAMS)
SAME, RELATED, GAPS = WHO[:, None] == WHO, A[np.ix_(WHO, WHO)], np.abs(DAY[:, None] - DAY)
TERMS = legendre.legvander(DAY / 4.5 - 1, 1) * np.sqrt([0.5, 1.5])
FORM = {"name": "form", "column": "id", "drift": {"column": "day", "time_scale": {"median": 3, "log_sd": 1}}}
CURVE = {"name": "animal", "column": "id", "relationship": "pedigree", "curve": {"column": "day", "order": 1}}
HALF_T, WISHART = {"half_t": 1}, {"df": 5, "scale": [1, 0.5]}


def model(random, traits=("y",), **more):
    traits = [{"name": trait, "type": "gaussian"} if isinstance(trait, str) else trait for trait in traits]
    return {"traits": traits, "coefficient_prior": {"sd": 1}, "random": random, "residual": {"prior": HALF_T}} | more


def each(values):
    return values[:, None, None]


def wandering(time_scales):
    return SAME * np.exp(-GAPS / each(time_scales))


@pytest.fixture(params=["auto", slow("single"), slow("joint")])
def location_update(request, monkeypatch):
    if request.param == "joint":  # and so by conjugate gradients
        monkeypatch.setattr("sampler.gibbs.plan.LARGEST_FACTOR_COST", 0)
    return request.param


@pytest.fixture
def rng():
    return np.random.default_rng(1)


@pytest.mark.slow
def test_a_drift_and_its_time_scale(rng, location_update):
    (lasting, form, noise), scales = half_t(1, (3, N), rng) ** 2, 3 * rng.lognormal(size=N)
    weights = normal_likelihood(Y, 1 + each(lasting) * SAME + each(form) * wandering(scales) + each(noise) * np.eye(10))
    effects = [{"name": "own", "column": "id", "prior": HALF_T}, {**FORM, "prior": HALF_T}]
    result = fit(model(effects), RECORDS, 2500, location_update=location_update)
    exact = {"variance[own,y]": lasting, "variance[form,y]": form, "variance[residual,y]": noise}
    assert_posterior(result, exact | {"time_scale[form]": scales}, weights)


@pytest.mark.slow
def test_a_drift_without_its_determinant_fails_that_test(rng, monkeypatch):
    monkeypatch.setattr(Wandering, "log_determinant", 0.0)
    with pytest.raises(AssertionError, match="time_scale"):
        test_a_drift_and_its_time_scale(rng, "auto")


def test_a_curve_on_a_pedigree_with_classes_and_weights(rng, location_update):
    matrices, noise = inverse_wishart(5, np.diag([1, 0.5]), N, rng), half_t(1, (N, 2), rng) ** 2
    weights = normal_likelihood(
        Y, 1 + RELATED * (TERMS @ matrices @ TERMS.T) + (noise[:, SITE] / WEIGHT)[:, None] * np.eye(10)
    )
    residual = {"prior": HALF_T, "classes": "site", "weights": "weight"}
    spec = model([{**CURVE, "prior": WISHART}], residual=residual)
    result = fit(spec, RECORDS, 4000, PEDIGREE, location_update=location_update)
    along, mean_noise = TERMS[[0, 3]] @ matrices @ TERMS[[0, 3]].T, noise.mean(axis=1)
    on_average = np.einsum("ri,dij,rj->d", TERMS, matrices, TERMS) / 10
    exact = {
        "variance[animal,y@0]": along[:, 0, 0],
        "heritability[y@9]": along[:, 1, 1] / (along[:, 1, 1] + mean_noise),
        "heritability[y]": on_average / (on_average + mean_noise),
        "correlation[animal,y@0,y@9]": oracles.correlation_of(along),
        "variance[residual,y,0]": noise[:, 0],
        "variance[residual,y,1]": noise[:, 1],
    }
    assert_posterior(result, exact, weights)


@pytest.mark.parametrize("relationship", [slow("pedigree"), "matrix"])
def test_copies_by_environment(rng, relationship):
    main, copies, noise = half_t(1, (3, N), rng) ** 2
    marginal = 1 + RELATED * (each(main) + each(copies) * (SITE[:, None] == SITE)) + each(noise) * np.eye(10)
    effect = {"column": "id", "relationship": relationship, "prior": HALF_T}
    spec = model([{"name": "main", **effect}, {"name": "local", "by": "site", **effect}])
    result = fit(spec, RECORDS, 2000, PEDIGREE, oracles.matrix_rows(A))
    exact = {
        "variance[main,y]": main,
        "variance[local,y]": copies,
        "environment_correlation[y]": main / (main + copies),
    }
    assert_posterior(result, exact, normal_likelihood(Y, marginal))


def test_a_smooth_covariate_is_a_cubic_smoothing_spline(rng):
    """Its bends are an integrated Wiener process, less the best straight line, with a mean square of 1."""
    low, high, line = np.minimum.outer(DAY, DAY), np.maximum.outer(DAY, DAY), np.vander(DAY, 2)
    off_line = np.eye(10) - line @ np.linalg.pinv(line)
    bends = off_line @ (low**2 * (3 * high - low)) @ off_line
    bends, (wiggle, noise) = bends / bends.diagonal().mean(), half_t(1, (2, N), rng) ** 2
    result = fit(model([], covariates=[{"column": "day", "smooth": True, "prior": HALF_T}]), RECORDS, 2000)
    ours = posterior_of(result).layout.effects[0].spline.bends(DAY)
    assert ours @ ours.T == pytest.approx(bends, abs=1e-9)
    weights = normal_likelihood(Y, line @ line.T + each(wiggle) * bends + each(noise) * np.eye(10))
    assert_posterior(result, {"variance[smooth(day),y]": wiggle, "variance[residual,y]": noise}, weights)


@pytest.mark.parametrize("term", ["drift", slow("curve")])
@pytest.mark.parametrize("on_surrogate", [slow(False), True])
def test_two_traits_with_gaps_and_a_residual_matrix_for_each_class(rng, monkeypatch, term, on_surrogate):
    monkeypatch.setattr("sampler.gibbs.updates.collapsed.takes_surrogate", lambda design, block: on_surrogate)
    count, width = 2 * N, 2 if term == "drift" else 4
    matrices, scales = inverse_wishart(8, np.eye(width), count, rng), 3 * rng.lognormal(size=count)
    noises = [inverse_wishart(7, 0.5 * np.eye(2), count, rng) for _ in range(2)]
    values = np.concatenate([Y, OTHER])
    traits, rows = np.divmod(np.flatnonzero(~np.isnan(values)), 10)
    pairs, records = (slice(None), *np.ix_(traits, traits)), np.ix_(rows, rows)
    if term == "drift":
        effect, marginal = FORM, matrices[pairs] * wandering(scales)[:, *records]
        exact = {"time_scale[form]": scales, "correlation[form,y,other]": oracles.correlation_of(matrices)}
    else:
        loadings = (TERMS[rows, :, None] * np.eye(2)[traits][:, None]).reshape(-1, 4)
        effect, marginal = CURVE, loadings @ matrices @ loadings.T * RELATED[records]
        first = np.kron(TERMS[:1], np.eye(2))
        exact = {"correlation[animal,y@0,other@0]": oracles.correlation_of(first @ matrices @ first.T)}
        exact["variance[animal,other.degree1]"] = matrices[:, 3, 3]
    marginal += (traits[:, None] == traits) + sum(
        own[pairs] * np.diag(i == SITE)[records] for i, own in enumerate(noises)
    )
    exact |= {
        "variance[residual,y,1]": noises[1][:, 0, 0],
        "correlation[residual,y,other,0]": oracles.correlation_of(noises[0]),
    }
    residual = {"classes": "site", "prior": {"df": 7, "scale": 0.5}}
    spec = model([{**effect, "prior": {"df": 8, "scale": 1}}], ["y", "other"], residual=residual)
    assert_posterior(fit(spec, RECORDS, 1200, PEDIGREE), exact, normal_likelihood(values[~np.isnan(values)], marginal))


def simulated(rng, count, df=None):
    """A drift, two classes and weights. The first class's variance is 1. The liabilities have no intercept."""
    (form, second), scales = half_t(1, (2, count), rng) ** 2, 3 * rng.lognormal(size=count)
    paths = rng.standard_normal((count, 10))
    for row in np.flatnonzero(np.diff(WHO) == 0) + 1:
        kept = np.exp(-(DAY[row] - DAY[row - 1]) / scales)
        paths[:, row] = kept * paths[:, row - 1] + np.sqrt(1 - kept**2) * paths[:, row]
    luck = rng.standard_t(df, (count, 10)) if df else rng.standard_normal((count, 10))
    sds = np.sqrt(np.where(SITE, second[:, None], 1) / WEIGHT)
    return (
        {"variance[form,y]": form, "variance[residual,y,1]": second, "time_scale[form]": scales},
        np.sqrt(form)[:, None] * paths,
        sds,
        luck,
    )


def uneven(trait, **residual):
    return model(
        [{**FORM, "prior": HALF_T}],
        [{"name": "y", **trait}],
        residual={"prior": HALF_T, "classes": "site", "weights": "weight", **residual},
    )


@pytest.mark.parametrize(
    ("by_event", "update", "df"),
    [(True, "auto", None), slow(False, "auto", None), slow(True, "single", None), slow(False, "auto", 4)],
)
def test_ranks(rng, by_event, update, df):
    events, places = np.array([0, 1, 2, 3, 0, 1, 3, 0, 2, 2]), np.array([1, 1, 1, 2, 2, 2, 1, 3, 2, 2])
    events = np.array([0, 1, 2, 3, 0, 1, 3, 0, 2, 3]) if by_event else events  # each then lies in one class
    exact, values, sds, luck = simulated(rng, 1_000_000, df)
    ahead, behind = np.nonzero((events[:, None] == events) & (places[:, None] < places))
    liabilities = values + sds * luck
    kept = (liabilities[:, ahead] > liabilities[:, behind]).all(axis=1)
    spec = uneven({"type": "rank", "event": "event"}, **({"distribution": "t", "df": df} if df else {}))
    result = fit(
        spec,
        RECORDS | {"event": events, "y": places},
        7000 if update == "single" else 4000 if df else 2500,
        location_update=update,
    )
    assert_posterior(result, {name: draws[kept] for name, draws in exact.items()})


@pytest.mark.slow
def test_a_yes_or_no(rng):
    (exact, values, sds, _), intercepts = simulated(rng, 5 * N), rng.standard_normal(5 * N)
    weights = special.ndtr(np.sign(Y) * (intercepts[:, None] + values) / sds).prod(axis=1)
    result = fit(uneven({"type": "binary"}), RECORDS | {"y": Y > 0}, 2500)
    assert_posterior(result, exact | {"coefficient[y,intercept]": intercepts}, weights)


@pytest.mark.slow
def test_a_class_move_whose_jacobian_is_out_by_one_fails_that_test(rng, monkeypatch):
    decide = ClassScales._decide
    monkeypatch.setattr(
        ClassScales, "_decide", lambda self, state, t, logs, rng: decide(self, state, t, logs - [0, 1] * np.log(t), rng)
    )
    with pytest.raises(AssertionError, match="residual"):
        test_a_yes_or_no(rng)


@pytest.mark.slow
def test_scores_beside_a_correlated_measurement(rng):
    """Each class has its own correlation, and the threshold's flat prior is cut to a box."""
    count, scores = 25 * N, np.array([2, 1, 1, 1, 0, 1, 1, 1, 1, 1])
    (exact, values, sds, _), intercepts, cuts = (
        simulated(rng, count),
        rng.standard_normal(count),
        rng.uniform(0, 4, count),
    )
    correlations, known = rng.uniform(-1, 1, (count, 2)), np.nan_to_num(OTHER * (np.arange(10) < 2))
    other_sds, has_both = half_t(1, (count, 2), rng), known != 0
    other_mean = known[1] - other_sds[:, 1:] * rng.standard_normal((count, 1)) / np.sqrt(WEIGHT[1])  # fits that record
    standard = (known - other_mean)[:, has_both] * np.sqrt(WEIGHT[has_both]) / other_sds[:, SITE[has_both]]
    weights = stats.norm.pdf(other_mean[:, 0]) * stats.norm.pdf(standard[:, 0]) / other_sds[:, 0]
    values[:, has_both] += sds[:, has_both] * correlations[:, SITE[has_both]] * standard
    sds[:, has_both] *= np.sqrt(1 - correlations[:, SITE[has_both]] ** 2)
    bounds = np.c_[np.full(count, -np.inf), np.zeros(count), cuts, np.full(count, np.inf)] - intercepts[:, None]
    weights *= np.subtract(*(special.ndtr((bounds[:, scores + side] - values) / sds) for side in (1, 0))).prod(axis=1)
    assert weights.sum() ** 2 / (weights @ weights) > 1000
    spec = uneven({"type": "ordinal"})
    spec["traits"].append({"name": "other", "type": "gaussian"})
    spec["random"][0]["traits"] = ["y"]
    result = fit(spec, RECORDS | {"y": scores, "other": np.where(has_both, known, np.nan)}, 5000)
    exact |= {"threshold[y,2]": cuts, "correlation[residual,y,other,0]": correlations[:, 0]}
    inside = result.draws()["threshold[y,2]"].ravel() < 4
    for name, draws in exact.items():
        assert oracles.disagreement(result.draws()[name].ravel()[None, inside], draws, weights) < oracles.LIMIT, name


@pytest.mark.parametrize("kind", [slow("gaussian"), "rank"])
def test_a_curve_apart_from_its_mean(rng, kind):
    """Levels are drawn one at a time, so the mean curve moves against the spline, the slope and the events."""
    count, events = 400_000, np.array([0, 1, 2, 3, 0, 1, 3, 0, 2, 2])
    matrices, slopes = inverse_wishart(5, np.diag([1, 0.5]), count, rng), rng.standard_normal(count)
    spec = model([{**CURVE, "prior": WISHART}], covariates=[{"column": "day", "smooth": True, "prior": {"value": 0.3}}])
    spec["residual"], places = {"prior": {"value": 1}}, np.array([1, 1, 1, 2, 2, 2, 1, 3, 2, 2])
    spec["traits"] = [{"name": "y", "type": kind, **({"event": "event"} if kind == "rank" else {})}]
    result = fit(spec, RECORDS | {"event": events, "y": places}, 3000, PEDIGREE, location_update="single")
    bends = posterior_of(result).layout.effects[1].spline.bends(DAY)
    own = np.linalg.cholesky(A) @ rng.standard_normal((count, 5, 2)) @ np.linalg.cholesky(matrices).mT
    means = (own[:, WHO] * TERMS).sum(axis=2) + slopes[:, None] * DAY
    noise = 0.3 * bends @ bends.T + np.eye(10) + 1
    if kind == "rank":
        liabilities = means + rng.multivariate_normal(np.zeros(10), noise, count)
        ahead, behind = np.nonzero((events[:, None] == events) & (places[:, None] < places))
        weights = (liabilities[:, ahead] > liabilities[:, behind]).all(axis=1).astype(float)
    else:
        weights = stats.multivariate_normal(places, noise).pdf(means)
    exact = {"coefficient[y,day]": slopes, "variance[animal,y.degree1]": matrices[:, 1, 1]}
    assert_posterior(result, {name: draws[weights > 0] for name, draws in exact.items()}, weights[weights > 0])


@pytest.mark.slow
@pytest.mark.parametrize("df", [None, 4])
def test_mostly_censored_records(rng, df):
    (exact, values, sds, _), intercepts = simulated(rng, 25 * N), rng.standard_normal(25 * N)
    exact["variance[residual,y,0]"] = first = half_t(1, 25 * N, rng) ** 2
    sds, alive = sds * np.sqrt(np.where(SITE, 1, first[:, None])), np.array([0, 1, 1, 1, 1, 0, 1, 1, 1, 1], bool)
    scores, luck = (0.3 * Y - intercepts[:, None] - values) / sds, stats.t(df) if df else stats.norm
    weights = luck.sf(scores[:, alive]).prod(axis=1) * (luck.pdf(scores[:, ~alive]) / sds[:, ~alive]).prod(axis=1)
    spec = uneven({"type": "censored", "censored": "alive"}, **({"distribution": "t", "df": df} if df else {}))
    result = fit(spec, RECORDS | {"y": 0.3 * Y, "alive": alive}, 2500)
    assert_posterior(result, exact | {"coefficient[y,intercept]": intercepts}, weights)
