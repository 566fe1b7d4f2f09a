"""Ordinal and binary traits, alone and beside others, against importance and rejection sampling."""

from functools import cache

import numpy as np
import pytest
from scipy import special, stats

from sampler.data.dataset import Dataset
from sampler.gibbs import plan
from sampler.gibbs.state import State
from sampler.gibbs.updates import binary_scales, one_sided_levels
from sampler.gibbs.updates.categories import THRESHOLD_UPDATES, CategoryLiabilities
from sampler.kernels.streams import stream_of
from sampler.kernels.variates import truncated_normal
from sampler.model.design import build_design
from sampler.model.spec.mixed import RESIDUAL, MixedModel
from tests import oracles
from tests.oracles import assert_posterior, fit, slow
from tests.sampler.gibbs.test_ranks import in_order

SCORES, JUDGES = np.array([0, 1, 1, 3, 4, 1, 3, 3, 4, 4]), np.repeat([0, 1], 5)  # nobody scored 2
SCORED = {
    "traits": [{"name": "score", "type": "ordinal", "categories": list("abcde")}],
    "coefficient_prior": {"sd": 1},
    "random": [{"name": "judge", "column": "judge", "prior": {"df": 8, "scale": 0.3}}],
}
RECORDS = {"score": [*np.array(list("abcde"))[SCORES]], "judge": JUDGES}


@cache
def exact_scores(df):
    """The flat prior on thresholds is reached by weighting exponential widths."""
    rng, size = np.random.default_rng(1), 500_000
    widths, intercepts = rng.exponential([1.5, 0.5, 1.5], (size, 3)), rng.standard_normal(size)
    variances = oracles.scaled_inverse_chi2(8, 0.3, size, rng)
    means = intercepts[:, None] + np.sqrt(variances)[:, None] * rng.standard_normal((size, 2))
    cuts = np.c_[np.zeros(size), widths.cumsum(axis=1)]
    below = (stats.t(df) if df else stats.norm).cdf(cuts[:, None, :] - means[:, :, None])
    weights = np.diff(below, prepend=0, append=1)[:, JUDGES, SCORES].prod(axis=1) * np.exp(
        widths @ [1 / 1.5, 2, 1 / 1.5]
    )
    exact = {f"threshold[score,{cut + 1}]": cuts[:, cut] for cut in (1, 2, 3)}
    return exact | {"coefficient[score,intercept]": intercepts, "variance[judge,score]": variances}, weights


@pytest.mark.parametrize("threshold_update", [name if name == "auto" else slow(name) for name in THRESHOLD_UPDATES])
def test_every_threshold_update_gives_the_exact_posterior(threshold_update):
    assert_posterior(fit(SCORED, RECORDS, 5000, threshold_update=threshold_update), *exact_scores(None))


@pytest.mark.slow
def test_scores_that_no_factor_holds_have_the_exact_posterior():
    assert_posterior(fit(SCORED, RECORDS, 5000, location_update="single"), *exact_scores(None))


@pytest.mark.slow
def test_scores_with_t_residuals_have_the_exact_posterior():
    assert_posterior(fit({**SCORED, "residual": {"distribution": "t", "df": 4}}, RECORDS), *exact_scores(4))


def test_overrelaxed_liabilities_keep_their_distribution_and_swing_about_their_mean():
    scores, means = np.array([0, 0, 0, 1, 2, 2, 2]), np.array([0.5, -1.2, -3.0, 0.3, 0.5, 2.1, 5.0])
    design = build_design(MixedModel(traits=[{"name": "score", "type": "ordinal"}]), Dataset.read({"score": scores}))
    state, update, rng, draws = State(design), CategoryLiabilities(design, 0), np.random.default_rng(1), []
    state.thresholds[0][:], state.liabilities[:] = [0.0, 1.0], np.nan
    for _ in range(10_000):
        update.redraw(state, means, np.ones(7), rng, overrelaxes=True)
        draws.append(state.liabilities[0].copy())
    bounds = np.array([-np.inf, 0.0, 1.0, np.inf])
    exact = stats.truncnorm(bounds[scores] - means, bounds[scores + 1] - means, means).rvs((50_000, 7), rng)
    draws = np.array(draws).T
    assert max(map(oracles.disagreement, draws[:, None], exact.T)) < oracles.LIMIT
    lags = np.array([np.corrcoef(own[1:], own[:-1])[0, 1] for own in draws])
    assert (lags[[2, 6]] < -0.7).all() and (abs(lags[[0, 3, 4]]) < 0.05).all()


def test_empty_categories_keep_their_labels():
    model = {**SCORED, "traits": [{"name": "score", "type": "ordinal", "categories": ["none", *"abcde", "top"]}]}
    result = fit(model, RECORDS, 200)
    assert [name for name in result.draws() if "threshold" in name] == [f"threshold[score,{k}]" for k in (3, 4, 5)]
    chances = result.predict([{"judge": 0}]).entrants[0].categories
    assert list(chances) == ["none", *"abcde", "top"] and sum(chances.values()) == pytest.approx(1)
    assert chances["none"] == chances["top"] == 0 < chances["c"] < chances["d"]


PAIRS = np.array([[1, 1], [0, 0], [1, 1], [0, 0], [1, 1]])
DISEASES = {"traits": [{"name": name, "type": "binary"} for name in "ab"], "coefficient_prior": {"sd": 0.8}}


@pytest.fixture(scope="module")
def exact_diseases():
    rng, size = np.random.default_rng(2), 3_000_000
    draws = np.c_[0.8 * rng.standard_normal((size, 2)), rng.uniform(-1, 1, size)]
    for pair in PAIRS:
        first, second = rng.standard_normal((2, len(draws)))
        noise = np.c_[first, draws[:, 2] * first + np.sqrt(1 - draws[:, 2] ** 2) * second]
        draws = draws[((draws[:, :2] + noise > 0) == pair).all(axis=1)]
    names = ["coefficient[a,intercept]", "coefficient[b,intercept]", "correlation[residual,a,b]"]
    return dict(zip(names, draws.T, strict=True))


@pytest.mark.slow
def test_the_correlation_of_two_binary_traits_has_the_exact_posterior(exact_diseases):
    assert_posterior(fit(DISEASES, {"a": PAIRS[:, 0], "b": PAIRS[:, 1]}, 5000), exact_diseases)


@pytest.mark.parametrize("as_printed", [False, True])
def test_correlated_liabilities_are_exact_and_korsgaards_one_pass_is_not(as_printed):
    """As printed, the first liability is drawn from its marginal, whatever the second trait's record says."""
    covariance, rng = np.array([[1, -0.7], [-0.7, 1]]), np.random.default_rng(1)
    model = MixedModel(**DISEASES, residual={"prior": {"value": covariance.tolist()}})
    design = build_design(model, Dataset.read({"a": [1, 0], "b": [1, 0]}))
    state, updates, draws = State(design), [CategoryLiabilities(design, trait) for trait in (0, 1)], []
    state.covariances[RESIDUAL][:] = covariance
    for _ in range(4000):
        updates[0](state, rng, 0)
        if as_printed:
            state.liabilities[0, 0] = truncated_normal(0.0, 1.0, 0.0, np.inf, stream_of(rng))
        updates[1](state, rng, 0)
        draws.append(state.liabilities[0, 0])
    exact = rng.multivariate_normal([0, 0], covariance, 200_000)
    score = oracles.disagreement(np.array([draws]), exact[(exact > 0).all(axis=1), 0])
    assert score > 5 * oracles.LIMIT if as_printed else score < oracles.LIMIT


def test_binary_correlations_can_be_held_at_zero():
    model = {**DISEASES, "residual": {"correlated_binary": False}}
    assert not any("residual" in name for name in fit(model, {"a": PAIRS[:, 0], "b": PAIRS[:, 1]}, 20).draws())


@pytest.mark.parametrize("known", [False, True])
@pytest.mark.slow
def test_a_rank_beside_a_measurement_has_the_exact_posterior(known, monkeypatch):
    """The measurements weigh each prior draw. Given them, the places are matched by rejection."""
    monkeypatch.setattr(plan, "MOST_RECORDS_FOR_EVENT_MEANS", 100 * known)
    rng, size = np.random.default_rng(3), 1_500_000
    times, horses, finish = np.array([1.2, 0.1, -1.0, 0.9, -0.5, -0.2]), [0, 1, 2, 1, 0, 2], [1, 2, 3, 1, 3, 2]
    scale = np.array([[0.5, 0.2], [0.2, 0.5]])
    genetic = np.broadcast_to(scale, (size, 2, 2)) if known else oracles.inverse_wishart(6, scale, size, rng)
    effects = np.linalg.cholesky(genetic) @ rng.standard_normal((size, 2, 3))
    sds, correlations = oracles.half_t(1, size, rng), rng.uniform(-1, 1, size)
    standard = (times - 0.5 * rng.standard_normal((size, 1)) - effects[:, 0, horses]) / sds[:, None]
    luck = correlations[:, None] * standard + np.sqrt(1 - correlations[:, None] ** 2) * rng.standard_normal((size, 6))
    liabilities = effects[:, 1, horses] + luck
    keep = in_order(liabilities[:, :3], finish[:3]) & in_order(liabilities[:, 3:], finish[3:])
    weights = (stats.norm.pdf(standard[keep]) / sds[keep, None]).prod(axis=1)

    model = {
        "traits": [{"name": "time", "type": "gaussian"}, {"name": "place", "type": "rank", "event": "race"}],
        "coefficient_prior": {"sd": 0.5},
        "random": [
            {
                "name": "horse",
                "column": "horse",
                "prior": {"value": scale.tolist()} if known else {"df": 6, "scale": scale.tolist()},
            }
        ],
        "residual": {"prior": {"half_t": 1}},
    }
    exact = {"variance[residual,time]": sds**2, "correlation[residual,time,place]": correlations}
    if not known:
        exact |= {
            "variance[horse,place]": genetic[:, 1, 1],
            "correlation[horse,time,place]": oracles.correlation_of(genetic),
        }
    result = fit(model, {"time": times, "horse": horses, "place": finish, "race": [1, 1, 1, 2, 2, 2]}, 4000)
    assert_posterior(result, {name: values[keep] for name, values in exact.items()}, weights)
    means = np.average(effects[keep, 1], axis=0, weights=weights)
    assert result.effects("horse", "place").sort("level")["mean"].to_numpy() == pytest.approx(means, abs=0.05)


@pytest.mark.slow
def test_two_disciplines_share_a_genetic_correlation_but_no_residual_one():
    rng, size, finish = np.random.default_rng(4), 400_000, [1, 2, 3]
    genetic = oracles.inverse_wishart(4, np.eye(2), size, rng)
    liabilities = np.linalg.cholesky(genetic) @ rng.standard_normal((size, 2, 3))
    keep = np.ones(size, bool)
    for trait in (0, 0, 1, 1):
        keep &= in_order(liabilities[:, trait] + rng.standard_normal((size, 3)), finish)
    model = {
        "traits": [{"name": name, "type": "rank", "event": "event"} for name in ("jumping", "dressage")],
        "random": [{"name": "horse", "column": "horse", "prior": {"df": 4, "scale": 1}}],
    }
    records = [
        {"event": event, "horse": place, name: place}
        for event, name in enumerate(["jumping", "jumping", "dressage", "dressage"])
        for place in finish
    ]
    result = fit(model, records)
    assert_posterior(result, {"correlation[horse,jumping,dressage]": oracles.correlation_of(genetic[keep])})
    assert not any("residual" in name for name in result.draws())
    assert "no_residual_correlation" in [warning.code for warning in result.summary.warnings]


@pytest.mark.parametrize("forgets_intercept", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_variances_that_move_without_liabilities_are_exact(forgets_intercept, monkeypatch):
    if forgets_intercept:
        right = binary_scales._stretch
        monkeypatch.setattr(binary_scales, "_stretch", lambda *a: right(*a[:9], (a[9][0], 0.0, 0.0), *a[10:]))
    rng, size = np.random.default_rng(6), 300_000
    herds, sires = np.array([0, 0, 0, 1, 1, 1, 1, 0]), np.array([0, 0, 1, 1, 2, 2, 2, 0])
    ill = np.array([1, 1, 1, 1, 1, 0, 1, 1])
    exact = {f"variance[{name},ill]": oracles.half_t(1, size, rng) ** 2 for name in ("herd", "sire")}
    fitted = sum(
        np.sqrt(variances)[:, None] * rng.standard_normal((size, 3))[:, levels]
        for variances, levels in zip(exact.values(), (herds, sires), strict=True)
    )
    exact["coefficient[ill,intercept]"] = intercepts = 0.3 * rng.standard_normal(size)
    weights = special.ndtr((2 * ill - 1) * (fitted + intercepts[:, None])).prod(axis=1)
    model = {
        "traits": [{"name": "ill", "type": "binary"}],
        "coefficient_prior": {"sd": 0.3},
        "random": [{"name": name, "column": name} for name in ("herd", "sire")],
    }
    draws = fit(model, {"herd": herds, "sire": sires, "ill": ill}, 4000).draws()
    score = max(oracles.disagreement(draws[name], values, weights) for name, values in exact.items())
    assert score > 2 * oracles.LIMIT if forgets_intercept else score < oracles.LIMIT


@pytest.mark.parametrize("forgets_relatives", [False, slow(True)])
def test_levels_that_are_all_in_an_end_category_have_the_exact_posterior(forgets_relatives, monkeypatch):
    monkeypatch.setattr(one_sided_levels, "LEAST_RECORDS", 1)
    right, n_moved = one_sided_levels._slice_levels, set()

    def watched(*given):
        starts, slots, weights = given[7]
        n_moved.add(len(starts) - 1)
        right(*given[:7], (starts, slots, weights.clip(0.0) if forgets_relatives else weights), *given[8:])

    monkeypatch.setattr(one_sided_levels, "_slice_levels", watched)
    rng, size, parents = np.random.default_rng(7), 600_000, ([-1, -1, 0, 2], [-1, -1, 1, 1])
    sires, herds, scores = np.array([[0, 0, 1, 1, 2, 2, 3, 3], [0, 0, 1, 1, 1, 2, 1, 2], [0, 0, 1, 2, 1, 2, 2, 2]])
    sds, cuts, coefficients = oracles.half_t(1, size, rng), rng.exponential(2, size), rng.standard_normal((size, 3))
    values = sds[:, None] * rng.multivariate_normal(np.zeros(4), oracles.tabular_relationship(*parents), size)
    fitted = coefficients[:, :1] + (herds > 0) * coefficients[:, herds] + values[:, sires]
    below = special.ndtr([-fitted, cuts[:, None] - fitted])
    weights = np.choose(scores, np.diff(below, axis=0, prepend=0, append=1)).prod(axis=1) * np.exp(cuts / 2)
    exact = {"variance[sire,score]": sds**2, "threshold[score,2]": cuts}
    exact |= {
        f"coefficient[score,{name}]": own
        for name, own in zip(("intercept", "herd=1", "herd=2"), coefficients.T, strict=True)
    }
    model = {
        "traits": [{"name": "score", "type": "ordinal"}],
        "fixed": ["herd"],
        "coefficient_prior": {"sd": 1},
        "random": [{"name": "sire", "column": "sire", "relationship": "pedigree"}],
    }
    records = {"sire": [f"a{sire}" for sire in sires], "herd": herds, "score": scores}
    draws = fit(model, records, 5000, oracles.pedigree_rows(*parents)).draws()
    score = max(oracles.disagreement(draws[name], own, weights) for name, own in exact.items())
    assert n_moved == {4}  # the first and last herds and sires
    assert score > 2 * oracles.LIMIT if forgets_relatives else score < oracles.LIMIT
