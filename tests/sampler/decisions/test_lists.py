"""Lists, bases and the trend against dense algebra, and values in a trait's own terms against predictions."""

import numpy as np
import polars as pl
import pytest

from sampler import InputError
from sampler.data import simulate
from sampler.data.dataset import Dataset
from sampler.model.suggestion import propose
from tests.oracles import fit, pedigree_rows, tabular_relationship

SIRES, DAMS = [-1, -1, -1, -1, 0, 0, 2, 2, 4, 4, 6, 4], [-1, -1, -1, -1, 1, 3, 1, 3, 5, 7, 5, 7]
IDS, BORN = [f"a{number}" for number in range(12)], np.repeat([2010, 2013, 2017], 4)
FURTHER = {"born": BORN, "name": [f"Horse {letter}" for letter in "ABCDEFGHIJKL"], "rank": ["x", "y", "y=z"] * 4}
PEDIGREE = pl.DataFrame(pedigree_rows(SIRES, DAMS)).with_columns(**{k: pl.Series(v) for k, v in FURTHER.items()})
ANIMALS = np.repeat(np.arange(3, 12), 2)
RECORDS = {
    "animal": [IDS[one] for one in ANIMALS],
    "pen": ["a1", "a2"] * 9,
    "kg": np.random.default_rng(1).normal(50 + ANIMALS, 1.5).round(1),
}
MODEL = {
    "traits": [{"name": "kg", "type": "gaussian"}],
    "coefficient_prior": "flat",
    "random": [{"name": "animal", "column": "animal", "relationship": "pedigree", "prior": {"value": 4}}],
    "residual": {"prior": {"value": 2}},
}


@pytest.fixture(scope="module")
def result():
    return fit(MODEL, RECORDS, 2000, PEDIGREE)


def exact(weights):
    """The means and SDs of these weighted sums of the breeding values."""
    design = np.column_stack([np.eye(12)[ANIMALS], np.ones(len(ANIMALS))])
    prior = np.pad(np.linalg.inv(tabular_relationship(SIRES, DAMS)) / 4, (0, 1))
    covariance = np.linalg.inv(design.T @ design / 2 + prior)
    means = (covariance @ design.T @ RECORDS["kg"] / 2)[:12]
    return weights @ means, np.sqrt(np.einsum("ij,jk,ik->i", weights, covariance[:12, :12], weights))


def levels(table):
    return sorted(int(level[1:]) for level in table["level"])


@pytest.mark.parametrize(
    "standard, members",
    [({"base": ["a5"]}, [5]), ({"base": ["a0", "a9"]}, [0, 9]), ({"base_year": 2013}, [4, 5, 6, 7])],
)
def test_differences_from_a_base(result, standard, members):
    table = result.effects("animal", **standard).sort(pl.col("level").str.slice(1).cast(int))
    means, sds = exact(np.eye(12) - np.eye(12)[members].mean(axis=0))
    assert np.allclose(table["mean"], means, atol=0.1) and np.allclose(table["sd"], sds, rtol=0.05)
    assert np.allclose(table["upper"], means + 1.96 * sds, atol=0.25)
    assert result.effects("animal", **standard)["rank"].equals(result.effects("animal")["rank"])


@pytest.mark.parametrize("base_year", [None, 2010])
def test_the_trend(result, base_year):
    found = result.trend(base_year=base_year)
    cohorts = np.kron(np.eye(3), np.full(4, 0.25))
    means, sds = exact(cohorts - cohorts[0] * bool(base_year))
    assert [(one.cohort, one.n_individuals) for one in found.items] == [(2010, 4), (2013, 4), (2017, 4)]
    assert np.allclose([one.mean for one in found.items], means, atol=0.1)
    assert np.allclose([one.sd for one in found.items], sds, rtol=0.05)
    inbreeding = tabular_relationship(SIRES, DAMS).diagonal() - 1
    assert np.allclose([one.inbreeding for one in found.items], cohorts @ inbreeding) and inbreeding.any()
    (slope,), (sd,) = exact(((BORN - BORN.mean()) / (12 * BORN.var()))[None])
    gain = found.gains[0]
    assert np.allclose([gain.lower, gain.mean, gain.upper], slope + 1.96 * sd * np.array([-1, 0, 1]), atol=0.2 * sd)
    assert "progress" in gain.meaning and "wrong way" in result.trend(lower_is_better=["kg"]).gains[0].meaning


def test_the_trend_goes_by_generation_without_births():
    plain = fit(MODEL, RECORDS, pedigree=PEDIGREE.select("id", "sire", "dam"), draws=None, method="mode")
    found = plain.trend()
    assert found.by == "generation" and [one.cohort for one in found.items] == [0, 1, 2]
    assert np.allclose([one.mean for one in found.items], exact(np.kron(np.eye(3), np.full(4, 0.25)))[0], atol=1e-4)
    assert found.items[0].sd is None and "Generation" in plain.report()
    for refused in (lambda: plain.trend(by="birth_year"), lambda: plain.effects("animal", born_from=2000)):
        with pytest.raises(InputError, match="year of birth"):
            refused()


def test_filters(result):
    def chosen(**view):
        return levels(result.effects("animal", **view))

    assert chosen(sex="male", min_progeny=2) == [0, 2, 4] and chosen(sex="female", born_from=2011) == [5, 7]
    assert chosen(born_to=2010, min_records=1) == [3] and chosen(search="horse c") == [2]
    assert chosen(where=["rank=y=z"]) == [2, 5, 8, 11] and len(chosen(where=["Rank=x", "rank=y", "born=2010"])) == 3
    whole = result.effects("animal")
    assert chosen(min_reliability=0.5) == levels(whole.filter(pl.col("reliability") >= 0.5)) != levels(whole)
    assert whole.filter(level="a4").select("name", "n_progeny", "rank_given").row(0) == ("Horse E", 3, "y")
    for view, cause in [({"where": ["farm=x"]}, "'born'"), ({"base": ["b"]}, "'b'"), ({"base_year": 1999}, "2010 to")]:
        with pytest.raises(InputError, match=cause):
            result.effects("animal", **view)


def test_lower_is_better_turns_the_ranks_and_not_the_signs(result):
    turned = result.effects("animal", lower_is_better=["kg"])
    assert turned["mean"].equals(result.effects("animal")["mean"].reverse()) and turned["rank"][0] == 1
    model = MODEL | {"traits": [{"name": "kg", "type": "gaussian", "best": "lowest"}]}
    model["random"] = [*MODEL["random"], {"name": "pen", "column": "pen", "prior": {"value": 1}}]
    lowest = fit(model, RECORDS, 50, PEDIGREE)
    assert lowest.effects("animal")["mean"].is_sorted()
    assert lowest.effects("animal", lower_is_better=[])["mean"].is_sorted(descending=True)
    best, worst = lowest.predict([{"animal": lowest.effects("animal")["level"][i]} for i in (0, -1)]).entrants
    assert best.win > 0.8 and best.lower < best.mean < worst.mean
    assert "name" not in lowest.effects("pen").columns  # though the pens have the ids of animals


def test_a_measurement_to_expect(result):
    table = result.effects("animal")
    predicted = result.predict([{"animal": level} for level in table["level"]]).entrants
    assert np.allclose(table["expected"], [one.mean for one in predicted], atol=0.1)
    logged = {"traits": [{"name": "log", "column": "kg", "type": "gaussian", "transform": "log"}], "residual": {}}
    typical = fit(MODEL | logged, RECORDS, 200, PEDIGREE).effects("animal", min_records=1)["expected"]
    assert typical.log().mean() == pytest.approx(np.log(RECORDS["kg"]).mean(), abs=0.005)


def test_a_curve_is_read_at_its_point():
    records = RECORDS | {"age": np.tile([1.5, 4.0], 9), "kg": RECORDS["kg"] + np.tile([0, 20], 9)}
    effect = MODEL["random"][0] | {"curve": {"column": "age", "order": 1}, "prior": {"value": 2}}
    result = fit(MODEL | {"covariates": ["age"], "random": [effect]}, records, 1000, PEDIGREE)
    table = result.effects("animal", at=3.5, base=["a5"])
    predicted = result.predict([{"animal": level, "age": 3.5} for level in table["level"]]).entrants
    assert np.allclose(table["expected"], [one.mean for one in predicted], atol=0.2)
    assert table.filter(level="a5").select("mean", "sd").row(0) == (0, 0) and "age 3.5" in result.report(at=3.5)


@pytest.mark.parametrize("kind", ["ordinal", "binary"])
def test_a_score_or_a_chance_to_expect_is_the_mean_over_the_records_conditions(kind):
    """A prediction also holds the doubt about the sire. So that must be small, and a yes not rare."""
    example = simulate.scores(4800, 12)
    score = pl.col("lameness_score")
    records = example.records.with_columns(score * 10 if kind == "ordinal" else (score > 2).cast(int))
    result = fit(example.model | {"traits": [{"name": "lameness_score", "type": kind}]}, records, 200, example.pedigree)
    conditions = records.group_by("herd", "parity", maintain_order=True).len()
    for sire in result.effects("sire")[[0, -1]].to_dicts():
        entrants = [{"sire": sire["level"], **row} for row in conditions.drop("len").to_dicts()]
        chances = [one.categories for part in (entrants[:60], entrants[60:]) for one in result.predict(part).entrants]
        means = [sum(float(label) * chance for label, chance in own.items()) for own in chances]
        assert sire["expected"] == pytest.approx(np.average(means, weights=conditions["len"]), rel=0.02)


def test_the_chance_of_beating_an_average_rival():
    example = simulate.races(40, 48, 6)
    table = fit(example.model, example.records, 50, example.pedigree).effects("ability")
    leads = table["mean"] - np.average(table["mean"], weights=table["n_records"])
    luck = np.random.default_rng(1).standard_normal((2, 200_000, 1))
    assert np.allclose(table["expected"], (leads.to_numpy() + luck[0] > luck[1]).mean(axis=0), atol=0.005)


def test_who_moved_and_why(result):
    added = {"animal": ["a8", "a8", "a4", "foal"], "pen": ["a1"] * 4, "kg": [70.0, 72.0, 54.0, 55.0]}
    records = pl.concat([pl.DataFrame(RECORDS), pl.DataFrame(added)])
    pedigree = PEDIGREE.with_columns(pl.when(id="a11").then(pl.lit("a6")).otherwise("sire").alias("sire"))
    pedigree = pl.concat([pedigree, pl.DataFrame({"id": ["foal"], "sire": ["a10"], "dam": ["a9"]})], how="diagonal")
    later = fit(MODEL, records, 500, pedigree)
    table = later.changes(result).table
    assert table["level"][0] == "a8" and table["level"][-1] == "foal"
    assert table["change"].drop_nulls().abs().is_sorted(descending=True)
    reasons = dict(table.select("level", "reason").rows())
    assert [reasons[level] for level in ("a8", "a4", "a5", "a11", "a3", "foal")] == [
        *("own_records", "own_and_progeny_records", "progeny_records", "parents_changed", "others", "new")
    ]
    then, now = (one.effects("animal", level="a8").row(0, named=True) for one in (result, later))
    assert table.select("earlier_mean", "earlier_rank", "mean", "rank", "new_records").row(0) == (
        *(then["mean"], then["rank"], now["mean"], now["rank"], 2),
    )
    assert levels(later.changes(result, sex="male", born_to=2010).table) == [0, 2]
    assert not later.changes(result).warnings and result.changes(later).warnings[0].code == "levels_gone"


def test_the_report_keeps_text_as_text_and_says_if_the_run_was_short():
    evil = "<script>alert(1)</script>"
    model = MODEL | {"traits": [{"name": evil, "column": "kg", "type": "gaussian"}], "residual": {}}
    page = fit(model, RECORDS, 10, PEDIGREE.with_columns(name=pl.lit(evil))).report(evil, facts={evil: evil})
    assert "<script" not in page and page.count("&lt;script&gt;alert(1)") > 20
    assert "<title>NOT CONVERGED" in page and "Sires: the best 4 of 4" in page
    assert "http" not in page and "src=" not in page


def test_a_point_of_a_curve_in_files_with_different_decimal_marks(tmp_path):
    records = pl.DataFrame(RECORDS | {"age": np.tile([1.5, 4.0], 9), "kg": RECORDS["kg"] + np.tile([0, 20], 9)})
    records[:10].write_csv(tmp_path / "first.csv", separator=";", decimal_comma=True)
    model = MODEL | {"covariates": ["age"], "random": [MODEL["random"][0] | {"curve": {"column": "age", "order": 1}}]}
    datasets = Dataset.read(records, PEDIGREE), Dataset.read(tmp_path / "first.csv", PEDIGREE).extended(records[10:])
    whole, joined = (fit(model, dataset, draws=None, method="mode") for dataset in datasets)
    for at in (2.5, 2.125):
        assert np.allclose(joined.effects("animal", at=at)["expected"], whole.effects("animal", at=at)["expected"])


def test_a_group_of_unknown_parents_is_no_sire():
    model = MODEL | {"random": [MODEL["random"][0] | {"groups": ["bought"]}]}
    pedigree = PEDIGREE.with_columns(pl.when(id="a0").then(pl.lit("bought")).otherwise("sire").alias("sire"))
    pedigree = pedigree.with_columns(pl.when(id="a1").then(pl.lit("bought")).otherwise("dam").alias("dam"))
    grouped = fit(model, RECORDS, pedigree=pedigree, draws=None, method="mode")
    assert levels(grouped.effects("animal", sex="male", min_progeny=1)) == [0, 2, 4, 6]
    page, n_inbred = grouped.report(top=20), (tabular_relationship(SIRES, DAMS).diagonal() > 1).sum()
    assert f"12 individuals, of whom 4 have no known parent and {n_inbred} are" in page and ">bought<" not in page


def test_the_trend_filters_by_each_traits_own_records():
    traits = [*MODEL["traits"], {"name": "early", "type": "gaussian"}]
    records = pl.DataFrame(RECORDS).with_columns(early=pl.when(pl.int_range(18) < 8).then(pl.col("kg") % 3))
    both = fit(MODEL | {"traits": traits}, records, pedigree=PEDIGREE, draws=None, method="mode")
    for found in (both.trend(min_records=1), both.trend(trait="early", min_records=1)):
        assert [one.n_individuals for one in found.items if one.trait == "early"] == [1, 3]


def test_a_fixed_factor_has_no_trend():
    records = {"herd": np.arange(120) // 2, "kg": np.sin(np.arange(120))}
    with pytest.raises(InputError, match="fixed factor"):
        fit({"traits": MODEL["traits"], "fixed": ["herd"]}, records, 10).trend("herd")


def test_a_transform_is_another_scale(result):
    model = MODEL | {"traits": [{"name": "kg", "type": "gaussian", "transform": "log"}]}
    logged = fit(model, RECORDS, pedigree=PEDIGREE, draws=None, method="mode")
    assert "in the units of the logarithm of kg" in logged.report()
    with pytest.raises(InputError, match="same type and scale"):
        logged.changes(result)


def test_sires_come_before_maternal_grandsires():
    records = pl.DataFrame({"sire": RECORDS["animal"], "mgs": ["a0", "a2"] * 9, "kg": RECORDS["kg"]})
    effects = [MODEL["random"][0] | {"name": name, "column": name, "role": "sire"} for name in ("mgs", "sire")]
    later, earlier = (fit(MODEL | {"random": effects}, own, 10, PEDIGREE) for own in (records, records[2:]))
    sires = later.effects("sire")["level"]
    assert later.trend().effect == "sire" and later.effects("ability")["level"].equals(sires)
    assert later.select().candidates["level"].equals(sires)
    assert later.changes(earlier, "ability").table.filter(level="a3")["reason"][0] == "progeny_records"


def test_a_ranked_set_has_a_report_too():
    example = simulate.plots()
    assert "mean[population]" in fit(example.model, example.records, 20).report()


def test_a_trial_reports_its_varieties_and_not_its_many_plots():
    effects = [{"name": "plot", "column": "plot"}, {"name": "line", "column": "line"}]
    records = {"plot": np.arange(18) // 2, "line": np.arange(18) // 6, "kg": RECORDS["kg"]}
    assert "each line&#39;s own value" in fit({"traits": MODEL["traits"], "random": effects}, records, 10).report()


@pytest.mark.parametrize("header, best", [("lameness_score", "lowest"), ("lameness_resistance", None), ("score", None)])
def test_a_disease_is_suggested_as_best_when_lowest(header, best):
    records = simulate.scores(600, 20).records.rename({"lameness_score": header})
    assert propose(Dataset.read(records), None, header).model["traits"][0].get("best") == best
