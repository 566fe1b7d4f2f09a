"""The suggested model, on simulated layouts. Most have headers that say nothing, so that the structure must decide."""

from itertools import product

import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sampler.base.errors import InputError
from sampler.data import simulate
from sampler.data.dataset import Dataset
from sampler.model.design import build_design
from sampler.model.spec.any_model import parse_model
from sampler.model.suggestion import propose
from sampler.model.suggestion.columns import Grouping, survey
from sampler.model.suggestion.decomposition import decompose
from sampler.model.suggestion.outcomes import no_predictors


def suggested(records, pedigree=None, trait=None):
    """It must be a model that can be fitted, with a reason for every column."""
    dataset = Dataset.read(records, pedigree)
    proposal = propose(dataset, dataset.how_read["records"].layout, trait)
    build_design(parse_model(proposal.model), dataset)
    assert {name for reason in proposal.reasons for name in reason.columns} == set(dataset.records.cells.columns)
    return proposal


def effects(proposal):
    return [effect["column"] for effect in proposal.model["random"]]


def drawn(rng, frame, columns, sd):
    codes = frame.select(pl.concat_str(columns, separator="|").rank("dense"))[:, 0].to_numpy()
    return sd * rng.standard_normal(codes.max() + 1)[codes]


def trial_series(noise=(1, 1, 1, 1), interaction=0.8):
    rng = np.random.default_rng(1)
    rows = product(["north", "south", "east", "west"], [2019, 2020, 2021], [1, 2, 3], [f"V{i}" for i in range(30)])
    frame = pl.DataFrame(list(rows), ["loc", "year", "rep", "gen"], orient="row")
    sds = {("gen",): 1, ("loc",): 2, ("loc", "year"): 2, ("loc", "year", "rep"): 0.7, ("gen", "loc"): interaction}
    values = 50 + sum(drawn(rng, frame, columns, sd) for columns, sd in sds.items())
    values += np.repeat(noise, 270) * rng.standard_normal(frame.height)
    return frame.with_columns(pl.Series("yield", values.round(2)))


def test_the_decomposition_finds_the_shares_of_crossed_terms_and_nothing_in_an_idle_one():
    rng = np.random.default_rng(1)
    terms = [Grouping((name,), rng.integers(0, 300, 20_000)) for name in "abc"]
    trait = sum(sd * rng.standard_normal(300)[term.codes] for sd, term in zip((1, 0.5, 0), terms, strict=True))
    parts = decompose(trait + rng.standard_normal(20_000), terms).parts
    assert [parts[term.names].share for term in terms] == pytest.approx([1 / 2.25, 0.25 / 2.25, 0], abs=0.04)
    assert [parts[term.names].matters() for term in terms] == [True, True, False]


def test_a_series_of_trials_gets_its_environments_blocks_and_interactions():
    proposal = suggested(trial_series())
    assert sorted(proposal.model["fixed"]) == ["loc", "year"]
    assert effects(proposal) == ["gen", ["loc", "year"], ["loc", "year", "rep"], ["gen", "loc"]]
    assert "residual" not in proposal.model
    assert ["gen", "loc"] not in effects(suggested(trial_series(interaction=0)))
    assert suggested(trial_series(noise=(1, 1, 1, 3))).model["residual"] == {"classes": "loc"}


def test_what_is_made_from_the_trait_or_numbers_the_rows_is_never_a_predictor():
    rng = np.random.default_rng(2)
    frame = trial_series().with_columns(
        a=pl.int_range(pl.len()) + 1001,
        b=pl.col("yield").mean().over("loc", "year").round(2),
        c=pl.when(pl.col("yield") > 51).then(pl.lit("keep")).otherwise(pl.lit("drop")),
        d=(pl.col("yield") + rng.standard_normal(1080)).round(1),
        e=(pl.col("yield") / 3 + rng.standard_normal(1080)).round().cast(pl.Int64).clip(15, 19) - 14,
    )
    proposal = suggested(frame)
    assert proposal.model == suggested(trial_series()).model
    assert {(one["column"], one["type"]) for one in proposal.other_traits} == {("d", "gaussian"), ("e", "ordinal")}
    assert suggested(frame, trait="E").model["traits"] == [{"name": "e", "column": "e", "type": "ordinal"}]
    with pytest.raises(InputError, match="no column 'f'"):
        suggested(frame, trait="f")


def test_plots_scored_on_several_dates_are_corrected_for_the_date_whatever_the_headers():
    rng = np.random.default_rng(3)
    rows = product([f"2020-07-{day:02}" for day in range(1, 24, 2)], range(3), range(40))
    frame = pl.DataFrame([(day, f"c{i}", f"p{r}-{i}") for day, r, i in rows], ["a", "b", "c"], orient="row")
    liability = sum(drawn(rng, frame, [name], sd) for name, sd in (("a", 1.5), ("b", 1), ("c", 0.5)))
    proposal = suggested(frame.with_columns(d=np.digitize(liability + rng.standard_normal(1440), [-2, -1, 0, 1, 2])))
    assert (proposal.model["traits"][0]["type"], proposal.model["fixed"]) == ("ordinal", ["a"])
    assert effects(proposal) == ["b", "c"]


def test_races_are_found_without_headers_and_times_and_odds_stay_out():
    example, rng = simulate.races(n_races=300, n_horses=200), np.random.default_rng(4)
    place = example.records["place"].cast(pl.Float64, strict=False).fill_null(9).to_numpy()
    frame = example.records.select(
        a=pl.date(2020, 1, 1) + pl.duration(days=(pl.col("race") - 1) // 6),
        b=(pl.col("race") - 1) % 6 + 1,
        c="horse",
        d="jockey",
        e="place",
        f=(70 + pl.col("race") % 5 + place / 5).round(2),
        g=np.exp(place / 4 + rng.standard_normal(len(place)) / 2).round(),
    )
    for pedigree, own in ((example.pedigree, ["c", "c"]), (None, ["c"])):
        proposal = suggested(frame, pedigree)
        wanted = {"type": "rank", "column": "e", "event": ["a", "b"], "unplaced": ["PU"], "absent": ["NR"]}
        assert proposal.model["traits"] == [{"name": "e", **wanted}]
        assert (effects(proposal), proposal.model["covariates"]) == ([*own, "d"], [])


def test_form_that_changes_from_year_to_year_gets_a_drift():
    rng = np.random.default_rng(5)
    form, rows = np.cumsum(rng.standard_normal((10, 40)), axis=0), []
    for race in range(400):
        runners, day = rng.choice(40, 8, replace=False), np.datetime64("2010-01-01") + 9 * race
        order = runners[np.argsort(-form[race // 40, runners] - rng.standard_normal(8))]
        rows += [{"date": str(day), "horse": f"H{one}", "place": place} for place, one in enumerate(order, 1)]
    assert suggested(rows).model["random"][1] == {"name": "form", "column": "horse", "drift": {"column": "date"}}


def test_numbered_herds_and_lactations_are_not_taken_for_traits_or_for_the_pedigrees_ids():
    rng, cows = np.random.default_rng(6), np.arange(101, 501)
    pedigree = {"id": cows, "sire": rng.integers(1, 31, 400), "dam": rng.integers(31, 101, 400)}
    rows = [(cow, lactation + 1, cow % 25 + 1) for cow in cows for lactation in range(rng.integers(1, 5))]
    frame = pl.DataFrame(rows, ["a", "b", "c"], orient="row").sample(fraction=1, shuffle=True, seed=1)
    milk = sum(drawn(rng, frame, [name], 500) for name in "abc") + 500 * rng.standard_normal(frame.height)
    proposal = suggested(frame.with_columns(d=(8000 + milk).round()), pl.DataFrame(pedigree))
    assert [proposal.model["traits"][0]["column"], *proposal.model["fixed"]] == ["d", "b"]
    assert [(one["name"], one["column"]) for one in proposal.model["random"]] == [
        ("animal", "a"),
        ("permanent", "a"),
        ("c", "c"),
    ]


@pytest.mark.parametrize("mothering", [0, 1])
def test_dams_get_effects_where_their_young_are_more_alike_than_a_sires(mothering):
    rng = np.random.default_rng(7)
    young = pl.DataFrame({"lamb": range(1500), "ewe": rng.integers(0, 300, 1500), "ram": rng.integers(0, 60, 1500)})
    young = young.select(pl.format(f"{name}{{}}", name).alias(name) for name in young.columns)
    ewes = pl.DataFrame({"lamb": [f"ewe{i}" for i in range(300)], "ram": [f"old{i % 20}" for i in range(300)]})
    pedigree = pl.concat([young, ewes], how="diagonal").rename({"lamb": "id", "ewe": "dam", "ram": "sire"})
    age = rng.uniform(60, 120, 1500).round()
    weight = drawn(rng, young, ["ewe"], 0.3 + mothering) + drawn(rng, young, ["ram"], 0.3) + rng.standard_normal(1500)
    proposal = suggested(young.with_columns(age=age, weight=(30 - (age - 120) ** 2 / 500 + weight).round(1)), pedigree)
    assert effects(proposal) == ["lamb", *["ewe"] * mothering]
    assert proposal.model["random"][0].get("maternal") == ("ewe" if mothering else None)
    assert proposal.model["covariates"] == [{"column": "age", "order": 2}]


def test_words_of_a_scale_censoring_and_counts_are_recognised():
    rng = np.random.default_rng(8)
    sires, life = [f"S{i}" for i in rng.integers(0, 20, 400)], rng.gamma(4, 200, 400).round()
    words = rng.choice(["Severe", "None", "Mild"], 400)
    proposal = suggested({"sire": sires, "a": words.tolist(), "b": life.clip(max=1000), "c": (life > 1000) * 1})
    traits = {one["column"]: one for one in [*proposal.model["traits"], *proposal.other_traits]}
    assert traits.keys() == {"a", "b"}
    assert (traits["a"]["categories"], traits["b"]["censored"]) == (["None", "Mild", "Severe"], "c")
    assert proposal.model["random"] == [{"name": "sire", "column": "sire", "role": "sire"}]
    counts = [(f"S{i}", k, n) for i in range(20) for k, n in enumerate(rng.multinomial(50, rng.dirichlet([3] * 4)))]
    model = suggested(pl.DataFrame(counts, ["sire", "a", "count"], orient="row")).model
    assert (model["traits"][0]["column"], model["traits"][0]["type"], model["counts"]) == ("a", "ordinal", "count")


def test_what_was_filled_in_after_a_race_is_no_predictor_and_a_team_changes_by_season():
    rng, rows = np.random.default_rng(9), []
    cars = rng.standard_normal((6, 10)) + rng.standard_normal(10)
    for season, race in product(range(6), range(15)):
        teams = (np.arange(20) + 3 * season) % 20 // 2
        for place, one in enumerate(np.argsort(-cars[season, teams] - rng.standard_normal(20)), 1):
            fate = "through" if place + rng.normal(0, 2) < 11 else str(rng.choice(["engine", "crash", "lapped"]))
            time = str(5000 + 20 * place + rng.integers(300)) if fate == "through" else "\\N"
            rows.append((2010 + season, race + 1, f"D{one}", f"T{teams[one]}", place, fate, max(11 - place, 0), time))
    frame = pl.DataFrame(rows, ["year", "round", "driver", "maker", "place", "a", "b", "c"], orient="row")
    proposal = suggested(frame)
    assert effects(proposal) == ["driver", "maker", ["maker", "year"]]
    assert not proposal.model["fixed"] and not proposal.model["covariates"]
    places, columns = frame["place"].to_numpy().astype(float), survey(Dataset.read(frame).records)
    assert no_predictors(columns, places, ["driver"], ["year", "round"]) >= {"a", "b", "c"}
    aged = survey(Dataset.read(frame.with_columns(age=(places + rng.normal(20, 4, len(places))).round())).records)
    assert "age" not in no_predictors(aged, places, ["driver"], ["year", "round"])


def test_numbered_parents_and_positions_in_a_forest_are_no_traits():
    rng, trees = np.random.default_rng(10), np.arange(101, 701)
    frame = pl.DataFrame({"self": trees, "dad": rng.integers(1, 21, 600), "mum": rng.integers(21, 61, 600)})
    places = rng.permutation(600)
    height = drawn(rng, frame, ["dad"], 1) + rng.standard_normal(600)
    records = frame.with_columns(x=3 * (places % 20), y=3 * (places // 20), h5=(10 + height).round(2))
    proposal = suggested(records, frame.rename({"self": "id", "dad": "sire", "mum": "dam"}))
    assert (proposal.model["traits"][0]["column"], proposal.other_traits, effects(proposal)) == ("h5", [], ["self"])


def test_both_parents_of_a_cross_are_kept_and_a_block_is_not_the_trait():
    rng = np.random.default_rng(11)
    rows = [(site, f"M{i}", f"F{j}", f"M{i}xF{j}") for site, i, j in product("ABC", range(12), range(12))]
    frame = pl.DataFrame(rows, ["a", "b", "c", "d"], orient="row")
    values = sum(drawn(rng, frame, [name], 1) for name in "abd") + rng.standard_normal(432)
    block = np.repeat([1, 2, 4], 144) + rng.binomial(2, 0.3, 432)
    proposal = suggested(frame.with_columns(e=block, f=values.round(2)).sample(fraction=1, shuffle=True, seed=1))
    assert (proposal.model["traits"][0]["column"], sorted(effects(proposal))) == ("f", ["b", "c", "d"])


@pytest.mark.parametrize("sizes", [[40] * 30, [3, 8, 90] * 10])
def test_a_frequency_table_may_have_numbered_labels_and_groups_of_any_size(sizes):
    rng = np.random.default_rng(12)
    counts = [rng.multinomial(size, rng.dirichlet([4, 3, 1, 0.3])) for size in sizes]
    rows = [(f"S{i}", f"G{k}", n) for i, own in enumerate(counts) for k, n in enumerate(own, 1)]
    model = suggested(pl.DataFrame(rows, ["sire", "a", "count"], orient="row")).model
    assert (model["traits"][0]["categories"], model["counts"]) == (["G1", "G2", "G3", "G4"], "count")


def test_a_ranked_set_takes_the_trait_that_is_asked_for():
    rng = np.random.default_rng(13)
    dataset = Dataset.read({"rank": np.arange(60) % 3 + 1, "a": rng.normal(size=60), "b": rng.normal(size=60)})
    assert [one["column"] for one in propose(dataset).other_traits] == ["a"]
    assert [propose(dataset, trait=name).model["value"] for name in (None, "a")] == ["b", "a"]


@pytest.mark.parametrize("name", ["races", "tricot", "scores", "plots"])
def test_each_example_is_suggested_the_model_that_made_it(name):
    example = getattr(simulate, name)()
    dataset = Dataset.read(example.records, example.pedigree)
    found = parse_model(propose(dataset, dataset.how_read["records"].layout).model)
    wanted = parse_model(example.model)
    for trait in getattr(wanted, "traits", []):
        if trait.type == "rank":
            trait.event = [trait.event]
    assert found == wanted


CELLS = st.sampled_from(
    [None, "0", "1", "2", "3", "2.5", "-7", "yes", "no", "PU", "2020-01-01", "2021-05-05", "a", "b"]
)
HEADERS = ["place", "race", "id", "sire", "yield", "loc", "year", "rep", "age", "count", "alive", "x"]


@pytest.mark.slow
@settings(max_examples=150, deadline=None, derandomize=True)
@given(st.data())
def test_any_table_gets_a_suggestion(data):
    n_rows = data.draw(st.sampled_from([1, 2, 7, 40]))
    rng = np.random.default_rng(data.draw(st.integers(0, 99)))
    names = data.draw(st.lists(st.sampled_from(HEADERS), min_size=1, max_size=6, unique=True))
    pools = [data.draw(st.lists(CELLS, min_size=1, max_size=4)) for _ in names]
    columns = {
        name: [pool[i] for i in rng.integers(0, len(pool), n_rows)] for name, pool in zip(names, pools, strict=True)
    }
    try:
        dataset = Dataset.read(columns)
    except InputError:
        return
    proposal = propose(dataset, trait=data.draw(st.sampled_from([None, *names])))
    assert {one.name for one in proposal.columns} == set(names)
    assert proposal.reasons[0].code == "trait"
