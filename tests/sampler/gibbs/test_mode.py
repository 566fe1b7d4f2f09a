"""The posterior mode, against a general optimiser on the likelihood; and backtests."""

import math

import numpy as np
import pytest
from scipy import optimize, stats

from sampler import InputError
from sampler.data.simulate import races
from sampler.gibbs.updates.ranks import tiers
from sampler.kernels.order_gradient import expected_residuals
from sampler.kernels.orders import log_order_probability
from tests.oracles import fit


def log_likelihood(means, finish, sds=None):
    order, starts, _ = tiers(np.array(finish, float), np.zeros(len(finish), np.int64))
    return log_order_probability(means[order], (np.ones(len(means)) if sds is None else sds)[order], math.inf, starts)


@pytest.mark.parametrize("finish", [[2, 1], range(14), [1, 2, 9, 9, 9, 9], [1, 1, 3, 4, 4, 4, 7], [1, 1, 1, 5, 5]])
def test_the_recursion_gives_the_likelihoods_gradient(finish):
    means = np.random.default_rng(1).standard_normal(len(finish))
    slopes = [
        (log_likelihood(means + step, finish) - log_likelihood(means - step, finish)) / 0.1
        for step in 0.05 * np.eye(len(means))
    ]
    found = expected_residuals(
        means, np.ones(len(means)), *tiers(np.array(finish, float), np.zeros(len(means), np.int64))
    )
    assert found == pytest.approx(slopes, abs=0.02)


def test_the_mode_of_ranks_with_a_drift_and_unequal_residuals_is_the_optimisers():
    finish, horses = np.array([1, 2, 3, 3, 2, 1, 3, 4, 1, 1, 3, 4]), np.tile([0, 1, 2, 3], 3)
    days, weights = np.repeat([0, 2, 7], 4), np.array([1, 2, 0.5, 1, 3, 1, 1, 0.4, 1, 2, 2, 1])
    sds = np.sqrt(np.where(days == 2, 2.5, 1) / weights)
    prior = stats.multivariate_normal(cov=(horses[:, None] == horses) * np.exp(-np.abs(days[:, None] - days) / 4))

    def cost(form):
        events = np.split(np.arange(12), 3)
        return -prior.logpdf(form) - sum(log_likelihood(form[rows], finish[rows], sds[rows]) for rows in events)

    model = {
        "traits": [{"name": "place", "type": "rank", "event": "day"}],
        "random": [
            {"name": "form", "column": "horse", "drift": {"column": "day", "time_scale": 4}, "prior": {"value": 1}}
        ],
        "residual": {"weights": "weight", "classes": "wet", "class_priors": {"1": {"value": 2.5}}},
    }
    records = {"place": finish, "horse": horses, "day": days, "weight": weights, "wet": 1 * (days == 2)}
    result = fit(model, records, method="mode")
    found = np.concatenate([result.effects("form", at=day).sort("level")["mean"] for day in (0, 2, 7)])
    assert found == pytest.approx(optimize.minimize(cost, np.zeros(12), options={"eps": 1e-4}).x, abs=0.02)


def test_the_mode_of_ranks_scores_and_censored_records_is_the_optimisers():
    finish, horses = np.array([1, 2, 3, 2, 1, 3, 1, 1, 3]), np.array([0, 1, 2, 0, 1, 3, 0, 3, 2])
    score, life, alive = (
        np.array([2, 1, 0, 2, 0, 1, 1, 2, 0]),
        np.array([5, 3, 2, 6, 4, 1, 4, 3, 2.5]),
        np.arange(9) % 4 == 0,
    )
    genetic = np.array([[1, 0.4, 0.2], [0.4, 0.8, 0], [0.2, 0, 2]])

    def cost(vector):
        values, (intercept, width, mean) = vector[:12].reshape(4, 3), vector[12:]
        cuts = np.array([-np.inf, 0, np.exp(width), np.inf])
        total = sum(log_likelihood(values[horses[rows], 0], finish[rows]) for rows in np.split(np.arange(9), 3))
        scores, lives = stats.norm(intercept + values[horses, 1]), stats.norm(mean + values[horses, 2], 3**0.5)
        total += np.log(scores.cdf(cuts[score + 1]) - scores.cdf(cuts[score])).sum()
        total += np.where(alive, lives.logsf(life), lives.logpdf(life)).sum()
        return -total - stats.multivariate_normal(cov=genetic).logpdf(values).sum()

    exact = optimize.minimize(cost, np.zeros(15), options={"eps": 1e-4}).x
    model = {
        "traits": [
            {"name": "place", "type": "rank", "event": "race"},
            {"name": "score", "type": "ordinal"},
            {"name": "life", "type": "censored", "censored": "alive"},
        ],
        "coefficient_prior": "flat",
        "random": [{"name": "horse", "column": "horse", "prior": {"value": genetic.tolist()}}],
        "residual": {"prior": {"value": [1, 1, 3]}},
    }
    records = {
        "race": np.arange(9) // 3,
        "horse": horses,
        "place": finish,
        "score": score,
        "life": life,
        "alive": alive,
    }
    result = fit(model, records, method="mode")
    found = [result.effects("horse", trait).sort("level")["mean"] for trait in ("place", "score", "life")]
    assert np.transpose(found).ravel() == pytest.approx(exact[:12], abs=0.01)
    assert result.summary["threshold[score,2]"].mean == pytest.approx(np.exp(exact[13]), abs=0.01)


@pytest.mark.slow
def test_the_mode_at_a_fits_variances_ranks_like_it_and_says_what_it_lacks():
    example = races(n_races=300, n_horses=150)
    earlier, later = example.records.head(1500), example.records.tail(1500)
    with pytest.raises(InputError, match="needs known variances for 'animal', 'permanent', 'jockey'"):
        fit(example.model, earlier, pedigree=example.pedigree, method="mode")
    full = fit(example.model, earlier, 500, example.pedigree)
    quick = fit(full.known_variances(example.model), earlier, pedigree=example.pedigree, method="mode")
    both = quick.effects("ability").join(full.effects("ability"), on="level")
    assert np.corrcoef(both["mean"], both["mean_right"])[0, 1] > 0.99 and both["sd"].is_null().all()
    assert quick.summary.converged and quick.predict(later.head(3).to_dicts()).warnings[0].code == "mode_only"

    tested = full.backtest(later)
    assert tested.n_units == 150 and tested.log_loss < tested.log_loss_of_equal_chances - 2 * tested.se
    assert all(abs(one.observed - one.predicted) < 3.5 * one.se for one in tested.calibration)
    race = later.head(10).filter(later.head(10)["place"] != "NR")
    assert full.backtest(race).log_loss == pytest.approx(
        -math.log(full.predict(race.to_dicts()).entrants[0].win), abs=0.08
    )
