"""The rank update and the whole rank model, against rejection sampling, which is exact."""

from functools import cache

import numpy as np
import pytest
from scipy import integrate, stats

from sampler.data.simulate import places, races
from sampler.gibbs import between_events, plan
from sampler.gibbs.updates import rescaling
from sampler.gibbs.updates.ranks import Orders, tiers
from sampler.kernels import threads
from sampler.kernels.streams import stream_of
from sampler.kernels.variates import truncated_normal
from tests import oracles
from tests.oracles import LIMIT, assert_posterior, disagreement, fit


def our_update(finish, means, precisions):
    orders = Orders(*tiers(np.array(finish, float), np.zeros(len(finish), np.int64)))
    return lambda values, rng: orders.redraw(values, means, precisions, rng)


def printed_update(finish, means, precisions):
    """Gianola and Simianer's pass: the last runner freely, and then each above the one before."""

    def update(values, rng):
        floor = -np.inf
        for runner in np.argsort(finish)[::-1]:
            values[runner] = floor = truncated_normal(
                means[runner], precisions[runner] ** -0.5, floor, np.inf, stream_of(rng)
            )

    return update


def in_order(values, finish):
    """Which rows agree with the finish. Those who share a place are in no order."""
    finish, keep = np.array(finish), np.ones(len(values), bool)
    for place in np.unique(finish)[:-1]:
        keep &= values[:, finish <= place].min(axis=1) > values[:, finish > place].max(axis=1)
    return keep


def run(update, finish, iterations):
    rng, values, draws = np.random.default_rng(1), -np.array(finish) + np.linspace(0, 0.1, len(finish)), []
    for _ in range(iterations):
        update(values, rng)
        draws.append(values.copy())
    return np.array(draws)


@cache
def exact_liabilities(finish, means, precisions):
    exact = means + np.random.default_rng(2).standard_normal((1_500_000, len(finish))) / np.sqrt(precisions)
    return exact[in_order(exact, finish)]


def worst_disagreement(make_update, finish, means, precisions):
    exact = exact_liabilities(*map(tuple, (finish, means, precisions)))
    draws = run(make_update(finish, np.array(means, float), np.array(precisions, float)), finish, 20_000)
    assert in_order(draws, finish).all()
    return max(disagreement(ours[None], theirs) for ours, theirs in zip(draws.T, exact.T, strict=True))


EVENTS = [
    ([1, 2, 3, 4], [0, 0, 0, 0], [1, 1, 1, 1]),
    ([2, 1], [1.5, -0.5], [1, 1]),
    ([3, 1, 4, 2], [0.5, -0.3, 0.2, 1.0], [0.3, 2.0, 1.0, 5.0]),
    ([1, 2, 2, 4, 9, 9], [0, 0.5, 0, 0, -0.5, 0.3], [1, 1, 2, 1, 0.5, 1]),
    ([1, 9, 9, 9, 9, 9], [0, 0.5, 0, 0, -0.5, 0.3], [1, 1, 2, 1, 0.5, 1]),
    ([1, 2, 2, 2, 2, 6], [0.3, 0.5, 0, 0, -0.5, 0], [1, 1, 2, 1, 0.5, 1]),
    ([1, 1, 1, 1, 5, 5, 5, 5], [0.3, 0.5, 0, 1, -0.5, 0, 0, -1], [1, 1, 2, 1, 0.5, 1, 1, 1]),
]


@pytest.mark.parametrize(("copies", "iterations"), [(200, 250), (1, 10_000)])
def test_events_of_all_shapes_side_by_side_have_theirs(copies, iterations, monkeypatch):
    """With one of each, the largest are finished one after the other."""
    monkeypatch.setattr(threads, "LEAST_RECORDS", 100)
    rng, sizes = np.random.default_rng(1), [len(finish) for finish, _, _ in EVENTS]
    finish, means, precisions = (
        np.tile(np.concatenate(own), copies).astype(float) for own in zip(*EVENTS, strict=True)
    )
    orders = Orders(*tiers(finish, np.repeat(np.arange(copies * len(sizes)), sizes * copies)))
    values, draws = -finish + 0.1 * rng.random(len(finish)), []
    for _ in range(iterations):
        orders.redraw(values, means, precisions, rng)
        draws.append(values.reshape(copies, -1).copy())
    by_event = np.split(np.array(draws[50:]).T, np.cumsum(sizes)[:-1])
    for event, ours in zip(EVENTS, by_event, strict=True):
        assert in_order(ours.reshape(len(ours), -1).T, event[0]).all()
        assert max(map(disagreement, ours, exact_liabilities(*map(tuple, event)).T)) < LIMIT


@pytest.mark.parametrize(("finish", "means", "precisions"), EVENTS)
def test_liabilities_have_their_exact_distribution(finish, means, precisions):
    assert worst_disagreement(our_update, finish, means, precisions) < LIMIT


def test_the_papers_one_sided_pass_fails_that_test():
    assert worst_disagreement(printed_update, [1, 2, 3, 4], [0, 0, 0, 0], [1, 1, 1, 1]) > 10 * LIMIT


@pytest.mark.parametrize("n_placed", [3000, 300])
def test_an_event_of_thousands_finds_its_order_statistics_at_once(n_placed):
    size, watched = 3000, [0, 100, 299]
    finish = np.minimum(np.arange(1, size + 1), n_placed + 1)
    draws = run(our_update(finish, np.zeros(size), np.ones(size)), finish, 900)[100:]
    for place in watched:
        exact = stats.norm.isf(np.random.default_rng(3).beta(place + 1, size - place, 20_000))
        assert disagreement(draws[None, :, place], exact) < LIMIT


RACES = [
    ({"a0": 1, "a2": 2, "a3": 3}, [1, 0, -1]),
    ({"a2": 1, "a3": 1, "a1": 3}, [0, 2, 1]),
    ({"a2": 1, "a1": 9, "a3": 9}, [1, 1, 0]),
]
SIRES, DAMS = [-1, -1, 0, 0], [-1, -1, 1, 2]
RECORDS = [
    {"race": race, "horse": horse, "place": "PU" if place == 9 else place, "load": load}
    for race, (finish, loads) in enumerate(RACES)
    for (horse, place), load in zip(finish.items(), loads, strict=True)
] + [{"race": 0, "horse": "a1", "place": "NR", "load": None}]
MODEL = {
    "traits": [{"name": "place", "type": "rank", "event": "race", "unplaced": ["PU"], "absent": ["NR"]}],
    "covariates": ["load"],
    "coefficient_prior": {"sd": 0.7},
    "random": [
        {"name": "animal", "column": "horse", "relationship": "pedigree"},
        {"name": "permanent", "column": "horse", "prior": {"df": 5, "scale": 0.4}},
    ],
}


@pytest.fixture(scope="module")
def exact_posterior():
    rng, size = np.random.default_rng(4), 3_000_000
    genetic, permanent = oracles.half_t(1, size, rng) ** 2, oracles.scaled_inverse_chi2(5, 0.4, size, rng)
    slope, root = 0.7 * rng.standard_normal(size), np.linalg.cholesky(oracles.tabular_relationship(SIRES, DAMS))
    ability = np.sqrt(genetic)[:, None] * rng.standard_normal((size, 4)) @ root.T
    ability += np.sqrt(permanent)[:, None] * rng.standard_normal((size, 4))
    keep = np.ones(size, bool)
    for finish, loads in RACES:
        means = ability[:, [int(horse[1]) for horse in finish]] + slope[:, None] * loads
        keep &= in_order(means + rng.standard_normal((size, 3)), list(finish.values()))
    parameters = {
        "variance[animal,place]": genetic,
        "variance[permanent,place]": permanent,
        "coefficient[place,load]": slope,
    }
    return {name: values[keep] for name, values in parameters.items()}, ability[keep]


@pytest.mark.parametrize(("location_update", "event_shifts"), [("auto", True), ("auto", False), ("single", False)])
@pytest.mark.slow
def test_the_whole_rank_model_has_the_exact_posterior(exact_posterior, location_update, event_shifts, monkeypatch):
    """Without a shift for each event, as in any large fit, the moves on contrasts between events take its place."""
    monkeypatch.setattr(plan, "MOST_RECORDS_FOR_EVENT_MEANS", 100 * event_shifts)
    monkeypatch.setattr(between_events, "LEAST_SHARE_BETWEEN", 0.0)
    monkeypatch.setattr(between_events, "LEAST_PINNING", 1e-3)
    result = fit(MODEL, RECORDS, 4000, oracles.pedigree_rows(SIRES, DAMS), location_update=location_update)
    parameters, abilities = exact_posterior
    assert_posterior(result, parameters)
    table = result.effects("ability").sort("level")
    # Abilities have heavy tails here, so their means are too noisy to test much. Their draws are tested instead.
    posterior = result._posterior
    draws = sum(
        posterior.joint.rows(effect.slots(np.argsort(levels.names.to_numpy()), 0))
        for effect, levels in zip(posterior.layout.effects, posterior.levels, strict=True)
    ).reshape(4, 2, -1)
    assert max(map(disagreement, draws, abilities.T)) < LIMIT
    assert table["mean"].to_numpy() == pytest.approx(draws.mean(axis=(1, 2)), abs=0.08)
    assert (abilities < table["lower"].to_numpy()).mean(axis=0) == pytest.approx(0.025, abs=0.01)


@pytest.mark.parametrize("error", [0, 1])
@pytest.mark.slow
def test_rescaling_is_exact_and_a_jacobian_out_by_one_is_not(error, monkeypatch):
    """One race of two says nothing about the variance, so its posterior is its prior."""
    right = rescaling.overrelaxed_stretch
    monkeypatch.setattr(rescaling, "overrelaxed_stretch", lambda power, *rest: right(power + error, *rest))
    model = {"traits": MODEL["traits"], "random": [{"name": "horse", "column": "horse"}]}
    records = {"race": [1, 1], "horse": ["A", "B"], "place": [1, 2]}
    draws = fit(model, records, location_update="single").draws()["variance[horse,place]"]
    score = disagreement(draws, oracles.half_t(1, 100_000, np.random.default_rng(1)) ** 2)
    assert score > 2 * LIMIT if error else score < LIMIT


def test_two_rivals_match_quadrature_at_a_known_variance():
    records = [
        {"race": race, "horse": horse, "place": 1 + ((race < 2) == (horse == "A"))}
        for race in range(9)
        for horse in "AB"
    ]
    model = {"traits": MODEL["traits"], "random": [{"name": "horse", "column": "horse", "prior": {"value": 0.5}}]}

    def density(gap):
        return stats.norm.pdf(gap) * stats.norm.cdf(gap / 2**0.5) ** 7 * stats.norm.cdf(-gap / 2**0.5) ** 2

    def moment(function):
        return integrate.quad(lambda gap: function(gap) * density(gap), -8, 8)[0] / integrate.quad(density, -8, 8)[0]

    result, mean = fit(model, records), moment(lambda gap: gap)
    best = result.effects("horse").row(0, named=True)
    assert (best["level"], best["mean"]) == ("A", pytest.approx(mean / 2, abs=0.03))
    assert best["sd"] == pytest.approx(np.sqrt(0.25 + moment(lambda gap: (gap - mean) ** 2) / 4), rel=0.04)
    win = moment(lambda gap: stats.norm.cdf(gap / 2**0.5))
    assert result.predict([{"horse": "A"}, {"horse": "B"}]).entrants[0].win == pytest.approx(win, abs=0.01)


@pytest.mark.slow
def test_ranks_of_pure_noise_give_a_heritability_near_zero():
    example = races(n_races=300, n_horses=200)
    noise = example.records.with_columns(place=places(np.random.default_rng(5).random((300, 10))).ravel())
    heritability = fit(example.model, noise, 400, example.pedigree).summary["heritability[place]"]
    assert heritability.mean < 0.015 and heritability.hpd_lower < 1e-3
