"""Tables, pictures, predictions and indices at any point, time or site, against dense algebra at known variances."""

import datetime

import numpy as np
import polars as pl
import pytest
from numpy.polynomial import legendre
from scipy import stats

from sampler.base.errors import InputError
from sampler.data.dataset import Dataset
from sampler.fitting.finished import posterior_of
from sampler.fitting.stored import dump_fit, load_fit
from sampler.posterior.posterior import Scenario
from tests import oracles
from tests.oracles import codes, column, fit

SIRES, DAMS = [-1, -1, 0, 0, 2, 2, 4], [-1, -1, 1, 1, 3, 1, 3]  # the last is not fitted
A, PEDIGREE = oracles.tabular_relationship(SIRES, DAMS), oracles.pedigree_rows(SIRES, DAMS)
WHO, DAY = np.array([2, 2, 2, 2, 3, 3, 3, 4, 4, 4]), np.array([0, 10, 40, 90, 10, 10, 60, 0, 30, 40])
AGE, SITE = np.array([1, 2, 4, 5, 1, 3, 5, 2, 3, 4.5]), np.array([0, 1, 0, 1, 0, 1, 1, 0, 0, 1])
WEIGHT, Y = (
    np.array([1, 4, 0.5, 2, 1, 1, 3, 0.7, 2, 1]),
    np.array([1.9, 2.1, 0.8, -1.5, -1.2, -0.7, 1.4, 0.3, -0.6, -0.9]),
)
GENETIC, PERMANENT = np.array([[1, 0.3, -0.2], [0.3, 0.6, 0.1], [-0.2, 0.1, 0.4]]), np.diag([0.5, 0.2])
NOISE = np.array([0.3, 0.9])


def date(day):
    return str(datetime.date(2024, 1, 1) + datetime.timedelta(int(day)))


def rows(who, day, age, site, weight=1.0):
    who, day, age, site, weight = np.broadcast_arrays(np.atleast_1d(who), day, age, site, weight)
    return {"who": who, "day": day, "age": age, "site": site, "weight": weight}


def entrants(own):
    cells = zip(*own.values(), strict=True)
    return [
        {"id": f"a{i}", "date": date(d), "age": float(x), "site": f"s:{s}", "weight": float(w)}
        for i, d, x, s, w in cells
    ]


FITTED = rows(WHO, DAY, AGE, SITE, WEIGHT)
RECORDS = [entrant | {"y": y} for entrant, y in zip(entrants(FITTED), Y.tolist(), strict=True)]


def model(relationship="pedigree"):
    return {
        "traits": [{"name": "y", "type": "gaussian"}],
        "coefficient_prior": {"sd": 1},
        "random": [
            {
                "name": "animal",
                "column": "id",
                "relationship": "pedigree",
                "curve": {"column": "age", "order": 2},
                "prior": {"value": GENETIC.tolist()},
            },
            {
                "name": "permanent",
                "column": "id",
                "curve": {"column": "age", "order": 1},
                "prior": {"value": PERMANENT.tolist()},
            },
            {"name": "form", "column": "id", "drift": {"column": "date", "time_scale": 30}, "prior": {"value": 0.7}},
            {"name": "local", "column": "id", "relationship": relationship, "by": "site", "prior": {"value": 0.8}},
        ],
        "residual": {
            "classes": "site",
            "weights": "weight",
            "class_priors": {f"s:{i}": {"value": v} for i, v in enumerate(NOISE)},
        },
    }


def prior(name, one, other):
    """The covariances of an effect between two sets of rows. An age of NaN stands for the mean over the range."""
    if name in ("ability", "all"):
        lasting = sum(prior(own, one, other) for own in ("animal", "permanent", "form"))
        return lasting if name == "ability" else lasting + prior("local", one, other) + 1
    related, same = A[np.ix_(one["who"], other["who"])], one["who"][:, None] == other["who"]
    if name == "form":
        return 0.7 * same * np.exp(-np.abs(one["day"][:, None] - other["day"]) / 30)
    if name == "local":
        return 0.8 * related * (one["site"][:, None] == other["site"])
    matrix = GENETIC if name == "animal" else PERMANENT
    first, second = (
        np.where(np.isnan(own["age"])[:, None], np.eye(1, 3), legendre.legvander((own["age"] - 3) / 2, 2))[
            :, : len(matrix)
        ]
        * np.sqrt(np.arange(len(matrix)) + 0.5)
        for own in (one, other)
    )
    return first @ matrix @ second.T * (related if name == "animal" else same)


def exact(name, wanted):
    """Means, covariances and reliabilities."""
    before, links = prior(name, wanted, wanted), prior(name, wanted, FITTED)
    gain = links @ np.linalg.inv(prior("all", FITTED, FITTED) + np.diag(NOISE[SITE] / WEIGHT))
    after = before - gain @ links.T
    return gain @ Y, after, 1 - after.diagonal() / before.diagonal()


def stored(result):
    archive, joint = dump_fit(result)
    dataset = Dataset.read(RECORDS, PEDIGREE[:-1])
    return load_fit(archive, lambda ranges: [joint[start:stop] for start, stop in ranges], lambda: dataset)


@pytest.fixture(scope="module")
def result():
    return stored(fit(model(), RECORDS, 3000, PEDIGREE[:-1]))


@pytest.fixture(scope="module")
def mode():
    return stored(fit(model(), RECORDS, pedigree=PEDIGREE[:-1], method="mode"))


TABLES = [
    ("animal", None, 90, np.nan),
    ("animal", 1.7, 90, 1.7),
    ("permanent", 5, 90, 5),
    ("form", None, 90, np.nan),
    ("form", date(10), 10, np.nan),
    ("form", date(22), 22, np.nan),
    ("form", date(-15), -15, np.nan),
    ("form", date(5000), 5000, np.nan),
    ("ability", None, 90, np.nan),
    ("ability", date(35), 35, np.nan),
    ("ability", 4.2, 90, 4.2),
]


@pytest.mark.parametrize(("name", "at", "day", "age"), TABLES)
def test_a_table_at_any_point_or_time(result, mode, name, at, day, age):
    table = result.effects(name, at=at).sort("level")
    means, covariances, reliabilities = exact(name, rows([int(level[1:]) for level in table["level"]], day, age, 0))
    sds = np.sqrt(covariances.diagonal())
    assert table["mean"].to_numpy() == pytest.approx(means, abs=0.05)
    assert table["sd"].to_numpy() == pytest.approx(sds, rel=0.04)
    assert table["upper"].to_numpy() == pytest.approx(means + 1.96 * sds, abs=0.15)
    is_exact = name in ("animal", "permanent") or at in (date(10), date(5000))
    assert table["reliability"].to_numpy()[:2] == pytest.approx(reliabilities[:2], abs=1e-6 if is_exact else 0.02)
    assert table["reliability"].to_numpy() == pytest.approx(reliabilities, abs=0.02)
    assert table["n_records"].to_list()[-3 - (len(table) > 3) :][:3] == [4, 3, 3]
    assert mode.effects(name, at=at).sort("level")["mean"].to_numpy() == pytest.approx(means, abs=2e-3)


def test_a_table_says_where_it_was_read_and_refuses_other_places(result):
    assert result.effects("ability")["at"][0] == "mean over age 1 to 5, date 2024-03-31"
    assert result.effects("animal", at=2.5)["at"][0] == "age 2.5"
    for name, at, words in [("animal", 6, "from 1 to 5"), ("form", 3, "takes a date"), ("local", 3, "no curve")]:
        with pytest.raises(InputError, match=words):
            result.effects(name, at=at)


@pytest.mark.parametrize("relationship", ["pedigree", "matrix"])
def test_everyone_has_a_value_in_every_environment(relationship):
    found = fit(model(relationship), RECORDS, 1500, PEDIGREE[:-1], oracles.matrix_rows(A[:6, :6]))
    means, _, reliabilities = exact("local", rows(np.repeat(range(6), 2), 0, 1, np.tile([0, 1], 6)))
    assert column(found, "local", "level")[:2].tolist() == ["a0:s\\:0", "a0:s\\:1"]
    assert column(found, "local", "mean") == pytest.approx(means, abs=0.06)
    assert column(found, "local", "reliability") == pytest.approx(reliabilities, abs=1e-6)


def differences_match(result, wanted, noise):
    """Head-to-head chances show the covariances between entrants."""
    means, covariances, _ = exact("all", wanted)
    covariances += np.diag(noise)
    answer = result.predict(entrants(wanted), pedigree=PEDIGREE[-1:])
    assert [one.mean for one in answer.entrants] == pytest.approx(means, abs=0.09)
    assert [one.sd for one in answer.entrants] == pytest.approx(np.sqrt(covariances.diagonal()), rel=0.04)
    spreads = np.sqrt(np.add.outer(*[covariances.diagonal()] * 2) - 2 * covariances + np.eye(len(means)))
    beats = stats.norm.cdf(np.subtract.outer(means, means) / spreads) - 0.5 * np.eye(len(means))
    assert np.array(answer.beats) == pytest.approx(beats, abs=0.025)
    return answer


def test_a_forecast_decays_and_widens_and_takes_its_class_and_weight(result):
    wanted = rows(
        [2, 2, 2, 2, 2, 6, 6, 0],
        [20, 25, 91, 120, 900, 50, 55, 0],
        [3, 3, 3, 3, 3, 2, 2, 5],
        [0] * 5 + [1] * 3,
        [9] * 7 + [0.2],
    )
    answer = differences_match(result, wanted, NOISE[wanted["site"]] / wanted["weight"])
    later = pl.concat(result.effects("form", level="a2", at=date(day)) for day in (90, 100, 130, 900))
    assert later["sd"].is_sorted() and later["mean"].abs().is_sorted(descending=True)
    assert answer.entrants[5].unseen == ["animal", "permanent", "form", "local"] and "outside_range" not in codes(
        answer
    )


@pytest.mark.parametrize("relationship", ["pedigree", "matrix"])
def test_relatives_are_alike_in_a_new_environment(relationship):
    """Only that effect is uncertain here, so the entrants' differences show its covariances."""
    spec = model(relationship)
    spec["random"], spec["residual"] = spec["random"][-1:], {"prior": {"value": 1e-4}}
    found = stored(fit(spec, RECORDS, 1000, PEDIGREE[:-1], oracles.matrix_rows(A[:6, :6])))
    scenario = Scenario(posterior_of(found), np.arange(2000), PEDIGREE[-1:])
    who = [2, 4, 5, 6][: 3 + (relationship == "pedigree")]
    labels = pl.Series([f"a{i}:new" for i in who] + ["a2:other"])
    draws = scenario.levels_of(0, [0])(labels, scenario.parentage)[0][:, 0]
    expected = np.pad(A[np.ix_(who, who)], (0, 1)) + np.diag([0] * len(who) + [1])
    assert np.cov(draws) == pytest.approx(0.8 * expected, abs=0.09)


def test_what_an_entrant_lacks_or_oversteps_is_said(result):
    entrant = entrants(rows(2, 90, 3, 0))[0]
    lacking = result.predict([{name: cell for name, cell in entrant.items() if name not in ("date", "weight")}])
    assert codes(lacking) == ["missing_time", "missing_weight"]
    assert lacking.entrants[0].mean == result.predict([entrant]).entrants[0].mean
    assert codes(result.predict([entrant | {"age": 5.5}])) == ["outside_range"]
    for change, words in [
        ({"date": "soon"}, "neither a date"),
        ({"date": 3}, "must be a date"),
        ({"age": None}, "no value"),
        ({"site": "x"}, "not a level"),
        ({"weight": 0}, "above 0"),
    ]:
        with pytest.raises(InputError, match=words):
            result.predict([entrant | change])


def test_a_trajectory_has_its_band_and_its_records_less_all_else(result):
    found = result.trajectory("ability", "a3")
    days = np.array(found.x) - (datetime.date(2024, 1, 1) - datetime.date(1970, 1, 1)).days
    means, covariances, _ = exact("ability", rows(3, days, np.nan, 0))
    assert (found.is_date, found.columns, days[-1]) == (True, ["date", "age"], 90)
    assert found.mean == pytest.approx(means, abs=0.05)
    assert found.lower == pytest.approx(means - 1.96 * np.sqrt(covariances.diagonal()), abs=0.15)
    own, along_age = WHO == 3, result.trajectory("animal", "a3")
    residuals = (Y - exact("all", FITTED)[0])[own]
    assert [(one.row, one.x, one.written) for one in along_age.records] == [
        (5, 1, "-1.2"),
        (6, 3, "-0.7"),
        (7, 5, "1.4"),
    ]
    assert [one.value for one in along_age.records] == pytest.approx(
        exact("animal", FITTED)[0][own] + residuals, abs=0.06
    )


def test_heritability_along_the_curve(result):
    (found,) = (one for one in result.profiles() if one.kind == "heritability")
    founder = rows(0, 0, np.array(found.x), 0)
    genetic = prior("animal", founder, founder).diagonal() + 0.8
    assert found.mean == pytest.approx(genetic / (prior("all", founder, founder).diagonal() - 1 + NOISE.mean()))


def test_an_index_may_weigh_points_of_a_curve(result):
    chosen = result.select({"y@5": 1, "y@1": -1, "y": 0.5}).candidates.sort("level")
    means = [exact("animal", rows(range(6), 0, age, 0))[0] for age in (5, 1, np.nan)]
    assert chosen["index"].to_numpy() == pytest.approx(means[0] - means[1] + 0.5 * means[2], abs=0.08)
    at_last = result.select({"y": 1}, effect="ability").candidates.sort("level")["index"].to_numpy()
    assert at_last == pytest.approx(exact("ability", rows(range(6), 90, np.nan, 0))[0], abs=0.06)


def test_estimated_variances_are_handed_on_to_the_mode():
    free = model()
    for effect in free["random"]:
        del effect["prior"]
    free["random"][2]["drift"], free["covariates"] = {"column": "date"}, [{"column": "age", "smooth": True}]
    del free["residual"]["class_priors"]
    with pytest.raises(InputError, match="needs known variances for 'animal'"):
        fit(free, RECORDS, pedigree=PEDIGREE, method="mode")
    full = fit(free, RECORDS, 50, PEDIGREE, warmup=40)
    assert full.model.random[2].drift.time_scale.median == 22 and full.model.random[0].curve.at == [1, 3, 5]
    known = full.known_variances(free)
    assert known.random[2].drift.time_scale == pytest.approx(full.summary["time_scale[form]"].mean)
    assert known.residual.class_priors["s:1"].value == [[pytest.approx(full.summary["variance[residual,y,s:1]"].mean)]]
    assert known.covariates[0].prior.value == [pytest.approx(full.summary["variance[smooth(age),y]"].mean)]
    younger = fit(known, [row for row in RECORDS if row["age"] < 5], pedigree=PEDIGREE, method="mode")
    assert younger.summary.converged and younger.model.random[0].curve.range == [1, 5]
    free["random"][0]["curve"]["range"] = [0, 9]
    with pytest.raises(InputError, match="for another `curve`"):
        full.known_variances(free)
