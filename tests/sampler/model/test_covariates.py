"""Polynomials, slopes within a factor and counts, against least squares and against the rows written out."""

import numpy as np
import polars as pl
import pytest

from sampler.base.errors import InputError
from tests.oracles import codes, fit

RNG = np.random.default_rng(1)
AGE, SEX = RNG.uniform(20, 30, 240), RNG.integers(0, 3, 240)
HERD = np.arange(240) % 60
Y = 0.1 * (AGE - 24) ** 2 + 0.3 * SEX * AGE + RNG.standard_normal(240)
RECORDS, SEXES = {"age": AGE, "sex": SEX, "herd": HERD, "y": Y}, np.eye(3)[SEX]


def model(covariates, fixed=(), prior="flat"):
    traits, residual = [{"name": "y", "type": "gaussian"}], {"prior": {"value": 1}}
    return {
        "traits": traits,
        "fixed": list(fixed),
        "covariates": covariates,
        "coefficient_prior": prior,
        "residual": residual,
    }


def columns(order, within, with_factor):
    found = {"intercept": np.ones(240)} | {f"sex={level}": SEXES[:, level] for level in (1, 2) if with_factor}
    for level, power in np.ndindex(3 if within else 1, order):
        name = "age" + f"^{power + 1}" * (power > 0) + f":sex={level}" * within
        found[name] = AGE ** (power + 1) * (SEXES[:, level] if within else 1)
    return found


@pytest.mark.parametrize("sd", [None, 0.5])
@pytest.mark.parametrize(
    ("order", "within", "with_factor"), [(3, False, True), (1, True, True), (2, True, True), (2, True, False)]
)
def test_coefficients_are_those_of_the_plain_powers(order, within, with_factor, sd):
    term = {"column": "age", "order": order, **({"within": "sex"} if within else {})}
    result = fit(model([term], ["sex"] * with_factor, {"sd": sd} if sd else "flat"), RECORDS, 1000)
    named = columns(order, within, with_factor)
    design = np.column_stack(list(named.values()))
    covariance = np.linalg.inv(design.T @ design + (sd or np.inf) ** -2 * np.eye(len(named)))
    means, sds = covariance @ design.T @ Y, np.sqrt(covariance.diagonal())
    found = [result.summary[f"coefficient[y,{name}]"] for name in named]
    assert len(result.summary.parameters) == len(named)
    assert ([one.mean for one in found] - means) / sds == pytest.approx(0, abs=0.1)
    assert [one.sd for one in found] == pytest.approx(sds, rel=0.06)
    assert ("lines_meet_at_zero" in codes(result)) == (within and not with_factor)
    entrants = result.predict([{"age": AGE[row], "sex": int(SEX[row])} for row in range(4)]).entrants
    assert [one.mean for one in entrants] == pytest.approx(design[:4] @ means, abs=0.03)
    assert ("outside_range" in codes(result.predict([{"age": 40, "sex": 0}]))) == (order > 1)


def test_slopes_within_a_large_factor_are_served_as_effects():
    result = fit(model([{"column": "age", "order": 2, "within": "herd"}], ["herd"]), RECORDS, 500)
    own, found = HERD == 7, [result.effects(name, level="7").row(0, named=True) for name in ("age^2:herd", "age:herd")]
    means, covariance = np.polyfit(AGE[own], Y[own], 2, cov="unscaled")
    sds = np.sqrt(covariance.diagonal())[:2]
    assert ([one["mean"] for one in found] - means[:2]) / sds == pytest.approx(0, abs=0.12)
    assert [one["sd"] for one in found] == pytest.approx(sds, rel=0.08) and found[0]["n_records"] == 4


def test_a_spline_finds_each_levels_shape_and_is_no_part_of_the_variance():
    wave = np.sin(AGE) * (SEX == 1) * 3
    spec = model([{"column": "age", "smooth": True, "within": "sex"}], ["sex"], "weak") | {
        "random": [{"name": "herd", "column": "herd"}]
    }
    result = fit(spec, RECORDS | {"y": wave + 0.5 * np.random.default_rng(2).standard_normal(240)}, 200)
    flat, wavy, _ = result.profiles()
    assert (wavy.kind, wavy.name) == ("covariate", "sex=1") and np.abs(flat.mean).max() < 0.6
    assert wavy.mean == pytest.approx(3 * (np.sin(wavy.x) - np.sin(AGE.mean())), abs=0.9)
    entrants = result.predict([{"age": age, "sex": 1, "herd": 0} for age in (23.6, 26.7)]).entrants
    assert entrants[1].mean - entrants[0].mean == pytest.approx(6, abs=0.6)
    draws = result.draws()
    assert draws["share[herd,y]"] == pytest.approx(draws["variance[herd,y]"] / (draws["variance[herd,y]"] + 1))
    assert result.effect_names == ["herd"]


def test_a_slope_within_a_factor_that_an_events_runners_share():
    events, draw = np.arange(900) // 6, np.arange(900) % 6
    liabilities = np.where(events % 2, 0.5, -0.5) * draw + np.random.default_rng(3).standard_normal(900)
    places = (-liabilities.reshape(-1, 6)).argsort().argsort().ravel() + 1
    spec = {
        "traits": [{"name": "y", "type": "rank", "event": "race"}],
        "covariates": [{"column": "draw", "within": "course"}],
    }
    result = fit(spec, {"race": events, "course": events % 2, "draw": draw, "y": places}, 200)
    assert [one.mean for one in result.summary.parameters] == pytest.approx([-0.5, 0.5], abs=0.12) and not codes(
        result
    )[1:]


TABLE = pl.DataFrame(
    {"sire": list("aabbcc"), "race": [1, 2, 1, 3, 2, 3], "y": [1, 2, 2, 1, 1, 2], "n": [3, 2, 3, 0, 2, 0]}
)


@pytest.mark.parametrize(
    "trait",
    [
        {"type": "gaussian"},
        {"type": "binary", "categories": [1, 2]},
        {"type": "censored", "censored": "alive"},
        {"type": "rank", "event": "race"},
    ],
)
def test_a_count_is_the_same_as_the_rows_written_out(trait):
    spec = {"traits": [{"name": "y", **trait}], "random": [{"name": "sire", "column": "sire", "role": "sire"}]}
    table, sampling = TABLE.with_columns(alive=pl.col("sire") == "a"), {}
    if trait["type"] == "rank":  # the events are in another order, and so would the draws be
        spec["random"][0]["prior"], sampling = {"value": 1}, {"method": "mode"}
    else:
        table = table.with_columns(n=pl.Series([9, 1, 2, 0, 4, 1]))
    rows = [row | {"race": 10 * row["race"] + copy} for row in table.to_dicts() for copy in range(row["n"])]
    counted, written = fit(spec | {"counts": "n"}, table, 30, **sampling), fit(spec, rows, 30, **sampling)
    assert counted.effects("sire")["n_records"].sum() == len(rows) and "zero_counts" in codes(counted)
    assert counted.effects("sire")["mean"].to_list() == pytest.approx(written.effects("sire")["mean"].to_list())
    assert counted.summary.parameters == written.summary.parameters


def test_dates_without_dashes_are_dates():
    days = pl.date_range(pl.date(2023, 12, 20), pl.date(2024, 1, 12), eager=True)
    spec = {"traits": [{"name": "y", "type": "gaussian"}], **effect(drift={"column": "day"})}
    plain, compact = (fit(spec, GOOD | {"day": days.dt.strftime(form)}, 10, warmup=5) for form in ("%F", "%Y%m%d"))
    assert compact.effects("own", at=20240105).equals(plain.effects("own", at="2024-01-05"))
    with pytest.raises(InputError, match="holds dates"):
        fit(spec | effect(curve={"column": "day"}), GOOD | {"day": days.cast(str)}, 10)
    with pytest.raises(InputError, match="takes a number"):
        fit(spec, GOOD, 10, warmup=5).effects("own", at="2024-01-05")


def test_traits_that_change_in_different_ways_and_a_class_that_lacks_one():
    days = pl.date_range(pl.date(2024, 1, 1), pl.date(2024, 1, 24), eager=True).cast(str)
    records = GOOD | {"date": days, "z": np.where(GOOD["two"], np.nan, 100 * Y[24:48])}
    random = [
        {"name": "own", "column": "id", "role": "animal"},
        {"name": "shape", "column": "id", "traits": ["y"], "curve": {"column": "day", "order": 1}},
        {"name": "form", "column": "id", "traits": ["z"], "drift": {"column": "date"}},
    ]
    spec = {
        "traits": [{"name": name, "type": "gaussian"} for name in "yz"],
        "random": random,
        "residual": {"classes": "two"},
    }
    result = fit(spec, records, 10, warmup=5)
    assert result.effects("ability", "z", at="2024-01-05")["at"][0] == "date 2024-01-05"
    assert set(result.effects("ability", at=3)["at"]) == {"day 3", "date 2024-01-23"}
    known = result.known_variances(spec).residual.class_priors
    assert known["1"].value[1][1] == known["0"].value[1][1] > 100


GOOD = {
    "id": list("aabbcc") * 4,
    "day": list(range(24)),
    "one": [5] * 24,
    "two": [0, 1] * 12,
    "w": [1] * 24,
    "y": Y[:24],
}


def effect(**fields):
    return {"random": [{"name": "own", "column": "id", **fields}]}


@pytest.mark.parametrize(
    ("fields", "cells", "words"),
    [
        (
            effect(drift={"column": "day"}),
            {"day": "spring"},
            "row 4, column 'day': 'spring' is neither a date nor a number",
        ),
        (effect(drift={"column": "day"}), {"day": None}, "the drift of 'own' needs it"),
        (effect(drift={"column": "one"}), {}, "'one' is 5 in every record, so 'own' has no time"),
        (effect(drift={"column": "day"}, relationship="pedigree"), {}, "cannot have `relationship`"),
        (effect(drift={"column": "day", "time_scale": 0}), {}, "time_scale"),
        (effect(curve={"column": "one"}), {}, "'one' is 5 in every record, so 'own' cannot have a curve"),
        (effect(curve={"column": "two", "order": 2}), {}, "only 2 different values"),
        (effect(curve={"column": "day", "at": [30]}), {}, "runs from 0 to 23"),
        (effect(curve={"column": "day", "range": [3, 3]}), {}, "from a lower number to a higher"),
        (effect(curve={"column": "day"}, prior={"value": [1, 1]}), {}, "'y.degree0', 'y.degree1', 'y.degree2'"),
        (effect(by="id"), {}, "a column other than"),
        (effect(by="two"), {"two": None}, "needs its environment"),
        ({"residual": {"weights": "w"}}, {"w": 0}, "row 4, column 'w': '0' cannot be a weight"),
        ({"residual": {"weights": "w"}}, {"w": -2}, "must be above 0"),
        ({"residual": {"classes": "two"}}, {"two": None}, "needs its residual class"),
        ({"counts": "w"}, {"w": 1.5}, "is not a count"),
        ({"counts": "day", "traits": [{"name": "y", "type": "rank", "event": "two"}]}, {}, "how often the whole order"),
        ({"covariates": [{"column": "two", "order": 2}]}, {}, "too few for a polynomial"),
        ({"covariates": [{"column": "two", "smooth": True}]}, {}, "cannot bend"),
        ({"covariates": [{"column": "day", "smooth": True, "order": 2}]}, {}, "not both"),
    ],
)
def test_a_refusal_names_its_cause(fields, cells, words):
    rows = pl.DataFrame(GOOD).to_dicts()
    rows[3] |= cells
    with pytest.raises(InputError) as refusal:
        fit({"traits": [{"name": "y", "type": "gaussian"}], **fields}, rows, 10)
    assert words in refusal.value.message


@pytest.mark.parametrize(
    ("fields", "code"),
    [
        ({"residual": {"classes": "id"}}, "small_class"),
        (effect(curve={"column": "day", "range": [0, 10]}), "outside_range"),
        ({"random": [{"name": "own", "column": "day", "drift": {"column": "two"}}]}, "confounded_effects"),
        (effect(curve={"column": "day", "order": 1}, relationship="pedigree"), "no_permanent_curve"),
    ],
)
def test_a_doubtful_model_gets_a_warning(fields, code):
    pedigree = [{"id": "b", "sire": "a", "dam": "c"}]
    assert code in codes(fit({"traits": [{"name": "y", "type": "gaussian"}], **fields}, GOOD, 10, pedigree, warmup=5))
