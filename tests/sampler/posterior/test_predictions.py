import math
from itertools import permutations

import numpy as np
import pytest
from scipy import stats

import sampler
from sampler import InputError
from sampler.data.simulate import races
from sampler.kernels.orders import log_order_probability
from sampler.posterior import predictions
from tests.oracles import fit
from tests.sampler.gibbs.test_ranks import in_order


def order_probability(means, tiers, sds=None, df=math.inf):
    sds = np.ones(len(means)) if sds is None else np.array(sds, float)
    return math.exp(log_order_probability(np.array(means, float), sds, float(df), np.cumsum([0, *tiers])))


@pytest.mark.parametrize("df", [math.inf, 4, 1])
@pytest.mark.parametrize("tiers", [[1] * 2, [1] * 14, [1] * 40, [11, 1, 1, 1], [3, 2, 1, 4, 2], [500, 1]])
def test_orders_of_equal_runners_have_their_combinatorial_probability(tiers, df):
    exact = math.prod(map(math.factorial, tiers)) / math.factorial(sum(tiers))
    assert order_probability(np.zeros(sum(tiers)), tiers, df=df) == pytest.approx(exact, rel=0.01, abs=0)


@pytest.mark.parametrize("df", [math.inf, 3])
@pytest.mark.parametrize("tiers", [[1, 1, 1, 1], [2, 1, 1], [1, 2, 1], [1, 3]])
def test_orders_of_unequal_runners_match_simulation(tiers, df):
    means, sds = np.array([-0.5, 0.6, 0.0, 1.0]), np.array([1, 0.6, 1.5, 1])
    outcomes = means + sds * np.random.default_rng(1).standard_t(min(df, 1e9), (1_000_000, 4))
    simulated = in_order(outcomes, -np.repeat(np.arange(len(tiers)), tiers)).mean()
    assert order_probability(means, tiers, sds, df) == pytest.approx(simulated, rel=0.015)


def test_an_upset_keeps_its_relative_accuracy():
    assert order_probability([8, 0], [1, 1]) == pytest.approx(stats.norm.cdf(-8 / 2**0.5), rel=0.01, abs=0)


EXAMPLE = races(n_races=150, n_horses=120)


@pytest.fixture(scope="module")
def result():
    return fit(EXAMPLE.model, EXAMPLE.records, 1500, EXAMPLE.pedigree)


def field(*horses):
    return [{"horse": horse, "jockey": f"J{n:02}", "weight_kg": 57} for n, horse in enumerate(horses, 1)]


def test_many_orders_share_a_bounded_amount_of_work(result, monkeypatch):
    entrants, rng = field(*EXAMPLE.pedigree["id"][:120]), np.random.default_rng(1)
    orders = [rng.permutation(120).tolist() for _ in range(1000)]
    with pytest.raises(InputError, match=r"Send up to \d+ at a time"):
        result.predict(entrants, orders=orders)
    alone = result.predict(entrants[:8], orders=[[2, 0]]).orders[0]
    monkeypatch.setattr(predictions, "ORDERS_CEILING", 3e6)  # some 50 draws for each of the 56 pairs
    pairs = [list(pair) for pair in permutations(range(8), 2)]
    found = result.predict(entrants[:8], orders=pairs * 17).orders
    assert found[:56] == found[-56:] and sum(one.probability for one in found[:56]) == pytest.approx(1, abs=0.001)
    among = found[pairs.index([2, 0])]
    assert among.mcse > 5 * alone.mcse and abs(among.probability - alone.probability) < 4 * among.mcse


def test_the_simulated_truth_is_found(result):
    for name, truth in EXAMPLE.truth.items():
        assert abs(result.summary[name].mean - truth) < 3 * result.summary[name].sd
    table = result.effects("animal")
    assert table.height == 120 and table["mean"].is_sorted(descending=True)
    true_values = np.array([EXAMPLE.breeding_values[name] for name in table["level"]])
    assert ((table["lower"].to_numpy() < true_values) & (true_values < table["upper"].to_numpy())).mean() > 0.85


def test_an_ancestors_ability_includes_the_permanent_effect_that_it_never_showed(result):
    ancestor = result.effects("animal").filter(n_records=0).row(0, named=True)
    ability = result.effects("ability", level=ancestor["level"]).row(0, named=True)
    assert ability["mean"] == pytest.approx(ancestor["mean"])
    permanent = result.summary["variance[permanent,place]"].mean
    assert ability["sd"] ** 2 == pytest.approx(ancestor["sd"] ** 2 + permanent, rel=0.01)


def test_places_head_to_head_and_orders_agree_with_each_other(result):
    orders = list(permutations(range(4)))
    entrants = field(*result.effects("ability")["level"][::30])
    answer = result.predict(entrants, orders=[[2], [0, 1]])
    # One to a request, since many orders share a budget and then use only some of the draws.
    chances = np.array([result.predict(entrants, orders=[order]).orders[0].probability for order in orders])
    assert chances.sum() == pytest.approx(1, abs=1e-3)
    place_of = np.argsort(orders, axis=1)
    for runner, entrant in enumerate(answer.entrants):
        assert entrant.positions == pytest.approx(np.bincount(place_of[:, runner], chances), abs=0.01)
        assert entrant.expected_position == pytest.approx(1 + chances @ place_of[:, runner], abs=0.02)
        assert answer.beats[runner] == pytest.approx(chances @ (place_of[:, [runner]] < place_of), abs=0.01)
    assert answer.orders[0].probability == pytest.approx(answer.entrants[2].win, abs=0.005)
    assert answer.orders[1].probability == pytest.approx(chances[:2].sum(), abs=0.002)


def test_a_field_of_fourteen_has_a_non_zero_order_and_the_same_answer_twice(result):
    request = {"entrants": field(*result.effects("ability")["level"][:14]), "orders": [list(range(14))]}
    answer = result.predict(**request)
    positions = np.array([entrant.positions for entrant in answer.entrants])
    assert positions.sum(axis=0) == pytest.approx(1) and positions.sum(axis=1) == pytest.approx(1)
    assert 0 < answer.orders[0].mcse < answer.orders[0].probability < 1e-6
    assert answer == result.predict(**request)


def test_newcomers_come_from_their_parents_or_their_prior(result):
    horses = result.effects("animal")["level"]
    pedigree = [
        {"id": "good", "sire": horses[0], "dam": horses[1]},
        {"id": "poor", "sire": horses[-1], "dam": horses[-2]},
    ]
    entrants = field("good", "stranger", "poor")
    entrants[1]["jockey"] = "apprentice"
    answer = result.predict(entrants, pedigree=pedigree)
    assert answer.beats[0][1] > 0.6 and answer.beats[1][2] > 0.6
    assert [entrant.unseen for entrant in answer.entrants[:2]] == [
        ["animal", "permanent"],
        ["animal", "permanent", "jockey"],
    ]
    assert [warning.code for warning in answer.warnings] == [*["unseen_level"] * 2, "wrong_sex", "inbred_offspring"]


def test_new_individuals_have_their_mendelian_variance_and_share_their_new_parents(result):
    pedigree = [{"id": "selfed", "sire": "p", "dam": "p"}, {"id": "again", "sire": "selfed", "dam": "selfed"}]
    table = result.select(
        {"place": 1}, candidates=["p", "selfed", "again"], pedigree=[*pedigree, {"id": "p"}]
    ).candidates
    variances = dict(zip(table["level"], table["sd"] ** 2 / result.summary["variance[animal,place]"].mean, strict=True))
    assert variances == pytest.approx({"p": 1, "selfed": 1.5, "again": 1.75}, rel=0.1)


@pytest.mark.parametrize(
    ("request_", "words"),
    [
        ({"entrants": [{"horse": "x"}]}, "no column 'weight_kg'"),
        ({"entrants": [{"weight_kg": 55}, {"weight_kg": None}]}, "entrants, row 2, column 'weight_kg'"),
        ({"entrants": field("x", "y"), "orders": [[0, 0]]}, "orders[0]"),
        ({"entrants": field("x", "y"), "orders": [[2]]}, "0 to 1"),
        ({"entrants": field("x"), "trait": "speed"}, "no trait 'speed'"),
        ({"entrants": field("x"), "pedigree": [{"id": "x", "sire": "y"}, {"id": "y", "sire": "x"}]}, "loop"),
        (
            {"entrants": field("x"), "pedigree": [{"id": EXAMPLE.pedigree["id"][-1], "sire": "y"}]},
            "was fitted with the sire",
        ),
    ],
)
def test_a_bad_request_is_refused_with_its_cause(result, request_, words):
    with pytest.raises(InputError) as refusal:
        result.predict(**request_)
    assert words in refusal.value.message


def test_measurements_scores_and_selection_have_their_exact_values_at_known_variances():
    records = {"sire": list("AAABBB"), "milk": [11.0, 13, 12, 8, 9, 10], "fat": [1.0, 2, 3, 3, 4, 5]}
    model = {
        "traits": [{"name": "milk", "type": "gaussian"}, {"name": "fat", "type": "gaussian"}],
        "coefficient_prior": "flat",
        "random": [{"name": "sire", "column": "sire", "prior": {"value": 1}}],
        "residual": {"prior": {"value": 3}},
    }
    result = fit(model, records, 4000)
    known, new = result.predict([{"sire": "A"}, {"sire": "C"}], trait="milk").entrants
    assert (known.mean, known.sd, new.mean, new.sd) == pytest.approx((11.25, 3.75**0.5, 10.5, 5**0.5), abs=0.04)
    assert (known.lower, known.upper) == pytest.approx(stats.norm(11.25, 3.75**0.5).interval(0.95), abs=0.1)
    # A less B is N(1.5, 1) for milk and N(-1, 1) for fat.
    best = result.select({"milk": 1, "fat": 0.5}).candidates.row(0, named=True)
    assert (best["level"], best["index"]) == ("A", pytest.approx(0.5, abs=0.04))
    assert best["probability"] == pytest.approx(stats.norm.cdf(1 / 1.25**0.5), abs=0.015)


def test_category_probabilities_have_their_exact_intervals():
    """With a standard normal prior on the intercept the probability is uniform, and so its posterior is a beta."""
    model = {"traits": [{"name": "lame", "type": "binary"}], "coefficient_prior": {"sd": 1}}
    entrant = fit(model, {"lame": list("YYYNNNNNNN")}, 4000).predict([{}]).entrants[0]
    assert entrant.categories == pytest.approx({"N": 8 / 12, "Y": 4 / 12}, abs=0.01)
    interval = entrant.category_intervals["Y"]
    assert (interval.lower, interval.upper) == pytest.approx(stats.beta(4, 8).interval(0.95), abs=0.02)


def test_entrants_may_spell_a_date_as_the_records_did_and_later_records_need_not_vary():
    records = {"day": ["01/02/2024", "13/02/2024"] * 4, "lame": list("YNYNYYNN")}
    result = fit({"traits": [{"name": "lame", "type": "binary"}], "fixed": ["day"]}, records, 100)
    assert result.predict([{"day": "01/02/2024"}]) == result.predict([{"day": "2024-02-01"}])
    assert result.backtest({"day": ["13/02/2024"], "lame": ["N"]}).log_loss < math.log(2)


def test_loo_of_a_binary_trait_is_laplaces_rule():
    model = {"traits": [{"name": "lame", "type": "binary"}], "coefficient_prior": {"sd": 1}}
    found = fit(model, {"lame": list("YYYNNNNNNN")}).loo().assessment
    assert found.elpd_loo == pytest.approx(3 * math.log(3 / 11) + 7 * math.log(7 / 11), abs=0.1)
    expected = stats.beta(4, 8).expect(lambda p: 3 * np.log(p) + 7 * np.log(1 - p))
    assert found.mean_log_likelihood == pytest.approx(expected, abs=0.06)


@pytest.mark.parametrize("residual", [{}, {"distribution": "t", "df": 5}])
@pytest.mark.slow
def test_loo_beside_a_correlated_trait_is_the_conditional_density(residual):
    """With the means pinned by their prior, leaving a unit out changes nothing, so simulation gives the answer."""
    rng, covariance, size = np.random.default_rng(1), [[1, 0.7], [0.7, 1]], 4_000_000
    model = {
        "traits": [{"name": "a", "type": "gaussian"}, {"name": "b", "type": "binary"}],
        "coefficient_prior": {"sd": 1e-4},
        "residual": {"prior": {"value": covariance}, **residual},
    }
    pointwise = fit(model, {"a": [0.5, -0.2], "b": [1, 0]}, 1000).loo().pointwise
    a, b = rng.multivariate_normal([0, 0], covariance, size).T
    a /= np.sqrt(rng.chisquare(5, size) / 5) if residual else 1
    near = abs(a - 0.5) < 0.05
    assert np.exp(pointwise[[0, 2]]) == pytest.approx([near[b > 0].mean() / 0.1, (b[near] > 0).mean()], rel=0.04)


@pytest.mark.slow
def test_comparison_prefers_the_better_model_and_refuses_other_data(result):
    without_horses = fit({**EXAMPLE.model, "random": EXAMPLE.model["random"][2:]}, EXAMPLE.records, 300)
    scores = {"without": without_horses.loo(), "with": result.loo()}
    best, other = sampler.compare(scores)
    assert (best.name, best.n_units, best.elpd_difference) == ("with", 150, 0)
    assert other.elpd_difference < -4 * other.difference_se and 30 < best.p_loo < 130
    with pytest.raises(InputError, match="same observations"):
        sampler.compare({**scores, "fewer": fit(without_horses.model, EXAMPLE.records.head(500), 100).loo()})


@pytest.mark.slow
def test_t_residuals_win_the_comparison_on_heavy_tails():
    records, model = {"y": np.random.default_rng(1).standard_t(2, 200)}, {"traits": [{"name": "y", "type": "gaussian"}]}
    fits = {name: fit({**model, "residual": {"distribution": name}}, records, 400) for name in ("normal", "t")}
    assert sampler.compare({name: result.loo() for name, result in fits.items()})[0].name == "t"
