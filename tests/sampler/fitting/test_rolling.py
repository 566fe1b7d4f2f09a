"""Rolling validation: no leak, the forecasts of fresh fits, every kind of trait, and its refusals."""

import numpy as np
import polars as pl
import pytest
from scipy import stats

from sampler.base.errors import InputError
from sampler.data.dataset import Dataset
from sampler.data.simulate import plots, races
from sampler.data.table import positions_in
from sampler.fitting.carried import Carried
from sampler.fitting.finished import posterior_of
from sampler.fitting.validation import prepare_validation, validate
from sampler.gibbs.engine import MixedEngine
from sampler.model.design import build_design
from tests.oracles import fit, slow

RACES = races(n_races=60, n_horses=160, field=6)
DATED = RACES.records.with_columns(date=(pl.date(2024, 1, 1) + pl.duration(days=(pl.col("race") - 1) // 6)).cast(str))
EARLY, LATE = DATED.filter(pl.col("race") <= 36), DATED.filter(pl.col("race") > 36)
DAYS = LATE["date"].unique().sort().to_list()
NEWCOMERS = RACES.pedigree.filter(
    ~pl.col("id").is_in(pl.concat([EARLY["horse"], RACES.pedigree["sire"], RACES.pedigree["dam"]]).implode())
)
FITTED_PEDIGREE = RACES.pedigree.join(NEWCOMERS, on="id", how="anti")


def herd(n_days=12, each=40, seed=1):
    """Cows with a record of every kind. Some are new on each day."""
    rng, day = np.random.default_rng(seed), np.repeat(np.arange(1, n_days + 1), each)
    cow, age = rng.integers(0, 15 + 2 * day), rng.normal(4 + 0.1 * day, 1)
    merit = rng.standard_normal(100)[cow] + 0.5 * (age - 4)
    milk, life, score, ill = merit + rng.standard_normal((4, len(day)))
    columns = {"day": day, "cow": [f"c{n}" for n in cow], "age": age.round(2), "pen": rng.choice(["a", "b"], len(day))}
    columns |= {"milk": (100 + 3 * milk).round(2), "life": np.minimum(life, 1.5).round(2), "alive": 1 * (life > 1.5)}
    return pl.DataFrame(columns | {"score": np.digitize(score, [-0.5, 0.5, 1.5]), "ill": 1 * (ill > 0.5)})


HERD = herd()
BEFORE, AFTER = HERD.filter(pl.col("day") <= 8), HERD.filter(pl.col("day") > 8)
MILK, LIFE = {"name": "milk", "type": "gaussian"}, {"name": "life", "type": "censored", "censored": "alive"}
SCORE, ILL = {"name": "score", "type": "ordinal"}, {"name": "ill", "type": "binary"}
COW = {"name": "cow", "column": "cow"}


def of_herd(*traits, **more):
    return {"traits": list(traits), "fixed": ["pen"], "covariates": ["age"], "random": [COW], **more}


@pytest.fixture(scope="module")
def raced():
    return fit(RACES.model, EARLY, 200, FITTED_PEDIGREE)


@pytest.fixture(scope="module")
def milked():
    return fit(of_herd(MILK), BEFORE, 200)


def roll(fitted, later=LATE, pedigree=RACES.pedigree, **request):
    return validate(fitted, later, pedigree=pedigree, **{"column": "date", "draws": 20, **request})


def wins(validated, last_day):
    return validated.forecasts.filter(pl.col("date") <= last_day)["win"].to_list()


@pytest.mark.slow
@pytest.mark.parametrize("method", ["gibbs", "mode"])
def test_no_result_of_a_day_or_later_reaches_its_forecast(raced, method):
    if method == "mode":
        raced = fit(raced.known_variances(RACES.model), EARLY, pedigree=FITTED_PEDIGREE, method="mode")
    reversed_ = (7 - pl.col("place").cast(int, strict=False)).cast(str).fill_null(pl.col("place"))
    altered = LATE.with_columns(place=pl.when(pl.col("date") >= DAYS[2]).then(reversed_).otherwise("place"))
    true, false, short = (roll(raced, own) for own in (LATE, altered, LATE.filter(pl.col("date") <= DAYS[2])))
    assert wins(true, DAYS[2]) == wins(false, DAYS[2]) == wins(short, DAYS[2])
    assert true.result.days[:2] == false.result.days[:2] and true.result.days[2] != false.result.days[2]
    assert np.abs(np.subtract(wins(true, DAYS[3]), wins(false, DAYS[3]))).max() > 0.02, "it must learn from that day"


def test_no_trait_of_a_day_reaches_the_forecast_of_another_on_the_same_record():
    fitted, is_late = fit(of_herd(MILK, ILL), BEFORE, 50), pl.col("day") >= 10
    altered = AFTER.with_columns(milk=pl.col("milk") + 50 * is_late, ill=(pl.col("ill") + is_late) % 2)
    true, false = (
        validate(fitted, own, column="day", trait="milk", chains=1, draws=10).forecasts["mean", "lower", "upper"]
        for own in (AFTER, altered)
    )
    assert true[:80].equals(false[:80]) and false[80:]["mean"].mean() > true[80:]["mean"].mean() + 3


def test_a_trait_that_is_corrected_for_another_cannot_be_forecast():
    fitted = fit(of_herd(MILK, ILL, covariates=[{"column": "milk", "traits": ["ill"]}]), BEFORE, 10, warmup=5)
    with pytest.raises(InputError, match="'ill' is corrected for 'milk'"):
        validate(fitted, AFTER, column="day", trait="ill")
    assert "result_as_input" in [one.code for one in fitted.backtest(AFTER, trait="ill").warnings]


@pytest.mark.parametrize("many_records", [0, slow(5000)])
def test_the_forecasts_are_those_of_a_fresh_fit_to_all_earlier_days(raced, monkeypatch, many_records):
    monkeypatch.setattr("sampler.fitting.brief_runs.MANY_RECORDS", many_records)
    found = roll(raced, draws=600).forecasts.filter(pl.col("date") == DAYS[-1])
    fresh = fit(RACES.model, DATED.filter(pl.col("date") < DAYS[-1]), 1500, RACES.pedigree)
    fields = [race.select("horse", "jockey", "weight_kg").to_dicts() for race in found.partition_by("race")]
    expected = [one.win for field in fields for one in fresh.predict(field).entrants]
    stale = [one.win for field in fields for one in raced.predict(field, pedigree=NEWCOMERS.to_dicts()).entrants]
    assert found["unseen"].str.contains("animal").any()
    assert np.std(found["win"].to_numpy() - expected) < 0.01 and np.std(found["win"].to_numpy() - stale) > 0.04


def test_measurements_at_known_variances_get_the_exact_forecasts():
    known = {"random": [COW | {"prior": {"value": 9}}], "residual": {"prior": {"value": 9}}}
    fitted = fit({"traits": [MILK], "coefficient_prior": "flat", **known}, BEFORE, 100)
    result, found = validate(fitted, AFTER, column="day", draws=1000)
    z, milk, exact = np.column_stack([np.ones(len(HERD)), HERD["cow"].to_dummies()]), HERD["milk"].to_numpy(), []
    for day in range(9, 13):
        past, today = z[HERD["day"] < day], z[HERD["day"] == day]
        spread = 9 * np.linalg.inv(past.T @ past + np.diag([0] + [1] * (z.shape[1] - 1)))
        sds = np.sqrt(9 + np.sum(today @ spread * today, axis=1))
        exact += [(today @ spread @ past.T @ milk[: len(past)] / 9)[:, None] + np.outer(sds, [0, -1.96, 1.96])]
    assert np.abs(found["mean", "lower", "upper"].to_numpy() - np.vstack(exact)).max() < 0.4
    truth, means = AFTER["milk"].to_numpy(), found["mean"].to_numpy()
    assert result.rmse == pytest.approx(np.sqrt(np.mean((truth - means) ** 2)))
    assert result.correlation == pytest.approx(stats.pearsonr(truth, means)[0])
    assert result.coverage == pytest.approx(
        np.mean((found["lower"] <= AFTER["milk"]).to_numpy() & (truth <= found["upper"].to_numpy()))
    )


def test_the_scores_are_those_of_the_forecasts_in_the_table(raced):
    result, found = roll(raced, LATE.sample(fraction=1, shuffle=True, seed=1))
    losses = -np.log(found.filter(pl.col("place") == "1")["win"].to_numpy())
    assert (result.n_units, [(day.day, day.n_units) for day in result.days]) == (24, [(day, 6) for day in DAYS])
    assert (result.log_loss, result.se) == pytest.approx((losses.mean(), losses.std() / np.sqrt(24)))
    assert [day.log_loss for day in result.days] == pytest.approx(losses.reshape(4, 6).mean(axis=1))
    assert found.group_by("race").agg(pl.sum("win"))["win"].to_numpy() == pytest.approx(1, abs=1e-3)
    assert len(found) == len(LATE.filter(pl.col("place") != "NR"))


@pytest.mark.slow
def test_changing_terms_go_on_from_day_to_day_and_take_new_levels_without_a_leak():
    """Each day is a new level of a factor, and a new pen, first in order, is a new class and environment."""
    form = {"name": "form", "column": "cow", "drift": {"column": "day"}}
    random = [COW | {"curve": {"column": "age", "order": 1}}, form, {"name": "local", "column": "cow", "by": "pen"}]
    model = of_herd(MILK, random=random, fixed=["pen", "day"], residual={"classes": "pen"})
    model["covariates"] = [{"column": "age", "smooth": True}, {"column": "life", "order": 2, "within": "pen"}]
    fitted, later = fit(model, BEFORE, 40, warmup=40), AFTER.with_columns(pen=pl.col("pen").replace("b", "A1"))
    true, false = (
        validate(fitted, own, column="day", chains=1, draws=20)
        for own in (later, later.with_columns(milk=pl.col("milk") + 9 * (pl.col("day") >= 11)))
    )
    assert true.forecasts["mean"][:120].equals(false.forecasts["mean"][:120])
    assert true.result.correlation > 0.5 and true.result.coverage > 0.85
    assert "new_fixed_level" in [one.code for one in true.result.warnings]

    design = build_design(fitted.model, Dataset.read(HERD))
    state, carried = (
        MixedEngine(design, fitted.sampling).start(rng := np.random.default_rng(1)),
        Carried.of_draw(posterior_of(fitted), 0),
    )
    assert carried.into(design, state, rng) and np.array_equal(state.dispersion, carried.dispersion)
    nodes = positions_in(design.effects[1].structure.names, carried.names[1])
    assert np.array_equal(
        design.layout.effects[1].values(state.locations)[nodes], carried.layout.effects[1].values(carried.locations)
    )


CLUSTERED = of_herd(MILK, random=[COW | {"distribution": "dirichlet"}])
KINDS = {
    "censored": (of_herd(LIFE), "life"),
    "ordinal": (of_herd(SCORE), "score"),
    "binary": (of_herd(ILL), "ill"),
    "t": (of_herd(MILK, residual={"distribution": "t"}), "milk"),
    "clusters": (CLUSTERED, "milk"),
    "several": (of_herd(MILK, LIFE, SCORE), "score"),
}


@pytest.mark.slow
@pytest.mark.parametrize(("model", "trait"), KINDS.values(), ids=KINDS)
def test_every_kind_is_forecast_and_where_segments_are_cut_changes_nothing(model, trait):
    request = {"method": "rolling", "column": "day", "trait": trait, "chains": 1, "draws": 40}
    # A few records a day, so that the tuning is carried on some days and learnt again on others.
    fitted, later = fit(model, BEFORE, 50), AFTER.with_columns(day=9 + pl.int_range(pl.len()) // 14).head(70)
    result, forecasts = validate(fitted, later, **request)
    rolling, saved = prepare_validation(fitted, Dataset.read(later), request), None
    for _ in range(rolling.n_iterations):
        chain = rolling.chain(0, saved)
        chain.advance()
        saved = chain.checkpoint()
    again, table = rolling.finish([rolling.chain(0, saved)])
    assert again == result and table.equals(forecasts)
    if trait in ("score", "ill"):
        assert result.log_loss < result.log_loss_of_equal_chances - 0.05 and result.n_units == 70
    else:
        assert result.correlation > 0.3 and result.coverage > 0.85
        assert result.n_units == 70 - (later["alive"].sum() if trait == "life" else 0)
        assert ("censored_not_scored" in {one.code for one in result.warnings}) == (trait == "life")


@pytest.mark.parametrize("model", [of_herd(MILK, SCORE), CLUSTERED], ids=["normal", "clusters"])
def test_a_carried_state_fits_the_old_records_as_before(model):
    """New levels come between the old ones, and the trait's mean and the covariate's move."""
    fitted, rng = fit(model, BEFORE, 20), np.random.default_rng(1)
    carried, old = Carried.of_draw(posterior_of(fitted), 3), build_design(fitted.model, Dataset.read(BEFORE))
    later = AFTER.with_columns(cow=pl.col("cow") + "x", milk=pl.col("milk") + 20, age=pl.col("age") + 5)
    design = build_design(fitted.model, Dataset.read(pl.concat([later, BEFORE])))
    state = MixedEngine(design, fitted.sampling).start(rng)
    assert carried.into(design, state, rng) and np.array_equal(state.dispersion, carried.dispersion)
    offsets = [np.array([[trait.offset] for trait in own.layout.traits]) for own in (old, design)]
    before = (old.incidence @ carried.locations).reshape(old.shape) + offsets[0]
    assert state.fitted[:, len(later) :] + offsets[1] == pytest.approx(before, abs=1e-4)


def on_pedigree(**more):
    return RACES.model | {"random": [RACES.model["random"][0] | more]}


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["groups", "maternal", "clusters", "matrix", "nameless"])
def test_each_structure_takes_newcomers_and_ends_as_a_fresh_fit(kind):
    records, pedigree, matrix = DATED, RACES.pedigree, None
    model = on_pedigree(distribution="dirichlet")
    if kind == "groups":
        model, pedigree = (
            on_pedigree(groups=["G1", "G2"]),
            pedigree.with_columns(pl.col("sire").fill_null(pl.format("G{}", 1 + pl.int_range(pl.len()) % 2))),
        )
    elif kind == "maternal":
        model, records = (
            on_pedigree(maternal="dam"),
            DATED.join(pedigree, left_on="horse", right_on="id", maintain_order="left"),
        )
    elif kind == "matrix":
        model, markers = on_pedigree(relationship="matrix"), np.random.default_rng(1).normal(size=(len(pedigree), 100))
        pairs = pedigree.select(id1="id").join(pedigree.select(id2="id"), how="cross", maintain_order="left_right")
        matrix = pairs.with_columns(value=(markers @ markers.T / 100).ravel())
    elif kind == "nameless":
        model, records = on_pedigree(), DATED.with_columns(horse=pl.when(pl.col("weight_kg") > 52).then("horse"))
    early, late = (
        records.filter(own).drop("sire", strict=False) for own in (pl.col("race") <= 36, pl.col("race") > 36)
    )
    fitted = fit(model, early, 50, pedigree.join(NEWCOMERS, on="id", how="anti"), matrix)
    result, found = roll(fitted, late, pedigree, chains=1, draws=1500)
    earlier, last = pl.concat([early, late.filter(pl.col("date") < DAYS[-1])]), late.filter(pl.col("date") == DAYS[-1])
    fresh = fit(model, earlier, 1000, pedigree, matrix).backtest(last, pedigree=pedigree)
    assert result.days[-1].log_loss == pytest.approx(fresh.log_loss, abs=0.06)
    assert found["unseen"].is_not_null().any() == (kind != "matrix")


def test_a_category_that_first_appears_later_is_ruled_out_once_and_then_learnt():
    fitted = fit(of_herd(SCORE | {"categories": ["0", "1", "2", "3"]}), BEFORE.filter(pl.col("score") > 0), 50)
    result, found = validate(fitted, AFTER, column="day", draws=20)
    assert found["chance_of_0"][:40].max() == 0 < found["chance_of_0"][40:].min()
    assert "ruled_out" in {one.code for one in result.warnings}


@pytest.mark.parametrize("shape", [{"order": 3}, {"smooth": True}])
def test_a_curve_waits_for_the_day_that_has_enough_values(shape):
    before, after = (own.with_columns(dose=(pl.col("day") - 8).clip(0)) for own in (BEFORE, AFTER))
    fitted = fit(of_herd(MILK, covariates=[{"column": "dose", **shape}]), before, 10, warmup=10)
    result = validate(fitted, after, column="day", chains=1, draws=10).result
    lowered = next(one.message for one in result.warnings if one.code == "order_lowered")
    assert result.n_units == 160 and lowered.startswith("At day 10: 'dose' had only 2 different values")


def test_a_count_is_that_many_records_in_a_validation_and_a_backtest():
    model, keys = {"traits": [ILL], "fixed": ["pen"]}, ["day", "pen", "ill"]
    before, after = (own.group_by(keys).len("n").sort(keys) for own in (BEFORE, AFTER))
    counted, plain = fit(model | {"counts": "n"}, before, 1000), fit(model, BEFORE, 1000)
    after = pl.concat([after, after.head(1).with_columns(n=pl.lit(0, pl.UInt32))])
    rolled = [validate(*pair, column="day", draws=300).result for pair in ((counted, after), (plain, AFTER))]
    for one, other in (rolled, (counted.backtest(after), plain.backtest(AFTER))):
        assert one.n_units == other.n_units == 160 and sum(part.n for part in one.calibration) == 320
        assert (one.log_loss, one.se) == pytest.approx((other.log_loss, other.se), abs=0.003)
        assert "zero_counts" in {notice.code for notice in one.warnings}


def test_a_count_of_an_event_repeats_it_whole():
    fitted = fit(RACES.model | {"counts": "n"}, EARLY.with_columns(n=1), 20, RACES.pedigree)
    once, thrice = (fitted.backtest(LATE.with_columns(n=n)) for n in (1, 3))
    assert (thrice.n_units, thrice.log_loss) == (72, pytest.approx(once.log_loss))
    with pytest.raises(InputError, match="differs from its event's first count"):
        fitted.backtest(LATE.with_columns(n=pl.col("weight_kg")))


def test_each_file_keeps_its_own_decimal_mark_and_headers(milked, tmp_path):
    # On the first day alone, every age could as well have a thousands separator.
    later = AFTER.with_columns(age=pl.when(pl.col("day") == 9).then(4.125).otherwise("age"))
    later.rename({"age": "Age"}).write_csv(tmp_path / "later.csv", separator=";", decimal_comma=True)
    commas, points = (validate(milked, own, column="day", draws=10) for own in (tmp_path / "later.csv", later))
    assert commas.forecasts["Age"][0] == "4,125" and commas.forecasts["mean"].equals(points.forecasts["mean"])


def changed(column, value, row=7):
    cells = pl.col(column).cast(str)
    return LATE.with_columns(pl.when(pl.int_range(pl.len()) == row).then(pl.lit(value)).otherwise(cells).alias(column))


@pytest.mark.slow
def test_the_fitted_parents_stand_where_the_later_pedigree_disagrees(raced):
    other = FITTED_PEDIGREE.tail(1).with_columns(sire=pl.lit("Other"))
    for scores in (roll(raced, pedigree=other).result, raced.backtest(LATE, pedigree=other)):
        assert any(one.code == "conflicting_parents" and "but 'Other'" in one.message for one in scores.warnings)


REFUSALS = [
    ("unknown_column", "no column 'dates' in later", {"column": "dates"}),
    ("not_a_time", "neither a date nor a number", {"column": "horse"}),
    ("not_a_time", "dates in the fitted records", {"later": LATE.with_columns(date=pl.col("race"))}),
    ("missing_value", "row 8, column 'date'", {"later": changed("date", None)}),
    ("not_later", "which run to 2024-01-06", {"later": changed("date", "2024-01-06")}),
    ("event_spans_days", "later records, row 8", {"later": changed("date", DAYS[1])}),
    ("event_not_new", "later records, row 8", {"later": changed("race", "3")}),
    ("unknown_column", "no column 'jockey' in later", {"later": LATE.drop("jockey")}),
    ("not_a_number", "later records, row 8", {"later": changed("weight_kg", "heavy")}),
    ("unknown_code", "later records, row 8", {"later": changed("place", "fell")}),
    ("no_records", "no value of 'place'", {"later": LATE.with_columns(place=pl.lit("NR"))}),
    ("unknown_trait", "no trait 'time'", {"trait": "time"}),
    ("unknown_method", "rolling", {"method": "sideways"}),
]


@pytest.mark.parametrize(("code", "words", "change"), REFUSALS, ids=[row[0] for row in REFUSALS])
def test_a_refusal_names_its_cause(raced, code, words, change):
    with pytest.raises(InputError, match=words) as refusal:
        roll(raced, **change)
    assert refusal.value.code == code


def test_what_cannot_be_checked_or_used_is_said(raced):
    pedigree = [{"id": FITTED_PEDIGREE["id"][0], "sire": "Elder", "dam": None}]
    result = roll(raced, LATE.head(12).with_columns(round=1), pedigree, column="round").result
    assert {"order_unchecked", "parents_ignored"} <= {one.code for one in result.warnings}


def test_a_ranked_set_fit_is_refused():
    example = plots()
    with pytest.raises(InputError, match="for mixed models"):
        validate(fit(example.model, example.records, 10), example.records, column="cycle")
