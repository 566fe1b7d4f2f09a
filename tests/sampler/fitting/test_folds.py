"""Validation by folds and forward in time: no leak, exact forecasts, every kind of trait, and the refusals."""

import numpy as np
import polars as pl
import pytest
from scipy import stats
from threadpoolctl import threadpool_limits

from sampler.base.errors import InputError
from sampler.fitting.validation import prepare_validation
from tests.oracles import fit, slow, tabular_relationship
from tests.sampler.fitting.test_rolling import ILL, LIFE, MILK, SCORE

N_SIRES, N_COWS = 12, 120
SIRES = np.append(np.full(N_SIRES, -1), np.arange(N_COWS) % N_SIRES)
NAMES = np.array([f"c{number}" for number in range(len(SIRES))])
PEDIGREE = [
    {"id": name, "sire": NAMES[s] if s >= 0 else None, "dam": None} for name, s in zip(NAMES, SIRES, strict=True)
]
A = tabular_relationship(SIRES, np.full(len(SIRES), -1))


def half_sibs():
    """Two records of each cow, of every kind, in pens that differ widely. The cows are ranked in shows of six."""
    rng, cow = np.random.default_rng(3), np.tile(np.arange(N_SIRES, len(SIRES)), 2)
    merit, pen = np.linalg.cholesky(A) @ rng.normal(0, 2, len(A)), rng.integers(0, 3, len(cow))
    milk, life, score, ill, looks = merit[cow] + rng.standard_normal((5, len(cow)))
    columns = {"cow": NAMES[cow], "pen": pen, "age": rng.normal(4, 1, len(cow)).round(2), "looks": looks}
    columns |= {"fold": np.array(list("abc"))[cow // N_SIRES % 3], "year": 2000 + cow // 30 + np.repeat([0, 1], N_COWS)}
    columns |= {"milk": (100 + milk + 10 * pen).round(2), "life": np.minimum(life, 2).round(2), "alive": 1 * (life > 2)}
    columns |= {"score": np.digitize(score, [-1.5, 0, 1.5]), "ill": 1 * (ill > 0)}
    show = np.concatenate([rng.permutation(N_COWS), N_COWS + rng.permutation(N_COWS)]) // 6
    return pl.DataFrame(columns | {"show": show}).with_columns(place=(-pl.col("looks")).rank("ordinal").over("show"))


COWS, IN_A = half_sibs(), pl.col("fold") == "a"
PLACE = {"name": "place", "type": "rank", "event": "show"}
ANIMAL = {"name": "animal", "column": "cow", "relationship": "pedigree"}
KNOWN = {"random": [ANIMAL | {"prior": {"value": 4}}], "residual": {"prior": {"value": 1}}, "coefficient_prior": "flat"}


def fitted(*traits, records=COWS, method="gibbs", relationship=None, **more):
    model = {"traits": list(traits), "fixed": ["pen"], "random": [ANIMAL], **more}
    return fit(model, records, 10, PEDIGREE, relationship, warmup=10, chains=1, method=method)


def codes(result):
    return {one.code for one in result.warnings}


@pytest.fixture(scope="module")
def milked():
    return fitted(MILK, method="mode", **KNOWN)


def blup(rows):
    """Of the pens and the animals from these rows, with its covariance and each record's loadings."""
    z = np.column_stack([np.eye(3)[COWS["pen"]], COWS["cow"].to_numpy()[:, None] == NAMES])
    spread = np.linalg.inv(z[rows].T @ z[rows] + np.pad(np.linalg.inv(4 * A), (3, 0)))
    return spread @ z[rows].T @ COWS["milk"].to_numpy()[rows], spread, z


@pytest.mark.parametrize(("method", "tolerance"), [("gibbs", 0.12), ("mode", 0.003)])
def test_at_known_variances_the_forecasts_are_exact(method, tolerance):
    """The Monte Carlo error of an interval's end is 0.08."""
    result, found = fitted(MILK, method=method, **KNOWN).validate(column="fold", draws=2000)
    for fold in "abc":
        means, spread, z = blup(np.flatnonzero(COWS["fold"] != fold))
        z, own = z[COWS["fold"] == fold], found.filter(left_out_in=fold)
        sds = np.sqrt(1 + (method == "gibbs") * np.sum(z @ spread * z, axis=1))
        exact = np.column_stack([(z @ means)[:, None] + np.outer(sds, [0, -1.96, 1.96]), z[:, 3:] @ means[3:]])
        errors = own["mean", "lower", "upper", "genetic_value"].to_numpy() - exact
        assert np.sqrt(np.mean(errors**2, axis=0)).max() < tolerance
        assert (own["upper"] - own["lower"]).mean() == pytest.approx(3.92 * sds.mean(), rel=0.01)
    assert "variances_given" in codes(result) and ("mode_only" in codes(result)) == (method == "mode")


def test_the_scores_are_those_of_the_table_and_the_ability_is_free_of_the_pens(milked):
    result, found = milked.validate(folds=4)
    found = found.with_columns(pl.col("milk").cast(float))
    within = found.with_columns(
        pl.col("milk", "genetic_value") - pl.col("milk", "genetic_value").mean().over("left_out_in", "pen")
    )
    assert result.correlation == pytest.approx(stats.pearsonr(found["milk"], found["mean"])[0])
    assert result.predictive_ability == pytest.approx(stats.pearsonr(within["milk"], within["genetic_value"])[0])
    assert result.correlation > 0.9 and 0.15 < result.predictive_ability < 0.6
    for fold in result.folds:
        own, plain = (table.filter(left_out_in=fold.fold) for table in (within, found))
        assert fold.predictive_ability == pytest.approx(stats.pearsonr(own["milk"], own["genetic_value"])[0])
        assert fold.rmse == pytest.approx(np.sqrt(((plain["milk"] - plain["mean"]) ** 2).mean()))
        assert (fold.n_individuals, fold.n_units, own["cow"].n_unique()) == (30, 60, 30)
    assert (result.individual, result.n_units) == ("cow", 240)


def test_the_folds_follow_from_the_seed_and_the_names_alone(milked):
    other = fitted(MILK, records=COWS.reverse(), method="mode", fixed=[], **KNOWN)
    first, same, another = (
        dict(one.validate(seed=seed).forecasts["cow", "left_out_in"].rows())
        for one, seed in ((milked, 1), (other, 1), (milked, 2))
    )
    assert first == same != another and len(set(first.values())) == 5


KINDS = {
    "measurement": ([MILK], {}),
    "rank": ([PLACE], {}),
    "several": ([SCORE, MILK, LIFE], {}),
    "censored": ([LIFE], {}),
    "binary": ([ILL], {"random": [ANIMAL, {"name": "permanent", "column": "cow"}]}),
    "t": ([MILK], {"residual": {"distribution": "t"}}),
    "clusters": ([MILK], {"random": [ANIMAL | {"distribution": "dirichlet"}]}),
    "curve": (
        [MILK],
        {"random": [ANIMAL | {"curve": {"column": "age", "order": 1}}, ANIMAL | {"name": "local", "by": "pen"}]},
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("kind", [*list(KINDS)[:3], *map(slow, list(KINDS)[3:])])
def test_no_left_out_record_reaches_its_forecast_and_where_segments_are_cut_changes_nothing(kind):
    traits, more = KINDS[kind]
    changes = {
        "milk": 250 - 2 * pl.col("milk"),
        "life": -pl.col("life"),
        "score": 3 - pl.col("score"),
        "ill": 1 - pl.col("ill"),
    }
    changes["place"] = 6.5 - pl.col("place")
    altered = COWS.with_columns(**{name: pl.when(IN_A).then(new).otherwise(name) for name, new in changes.items()})
    request = {"method": "folds", "column": "fold", "trait": traits[0]["name"], "draws": 150}
    result, true = fitted(*traits, **more).validate(**request)

    folds, saved = prepare_validation(fitted(*traits, records=altered, **more), None, request), [None] * 3
    with threadpool_limits(1):  # as in a worker: more threads change the order of sums
        for number in [0, 1, 2] * folds.n_iterations:
            chain = folds.chain(number, saved[number])
            chain.advance()
            saved[number] = chain.checkpoint()
        false = folds.finish([folds.chain(*own) for own in enumerate(saved)])[1]
    true, false = (table.drop(changes) for table in (true, false))
    assert true.filter(IN_A).equals(false.filter(IN_A)) and not true.filter(~IN_A).equals(false.filter(~IN_A))
    assert result.predictive_ability > 0.1
    assert result.n_units == 240 - COWS["alive"].sum() * (kind == "censored") or kind == "rank"


def test_ranks_are_scored_among_those_left_out_together():
    result, found = fitted(PLACE, fixed=[], random=KNOWN["random"], method="mode").validate(column="fold")
    contests = found.group_by("show", "fold").agg(
        pl.len(), total=pl.sum("win"), loss=-pl.col("win").sort_by(pl.col("place").cast(int)).first().log()
    )
    assert len(contests) == result.n_units == COWS.group_by("show", "fold").len().filter(pl.col("len") > 1).height
    assert contests["total"].to_numpy() == pytest.approx(1, abs=1e-3)
    assert result.log_loss == pytest.approx(contests["loss"].mean())
    assert result.log_loss_of_equal_chances == pytest.approx(contests["len"].log().mean())
    assert result.se >= 0.999 * contests["loss"].std(ddof=0) / np.sqrt(len(contests))


def test_a_matrix_gives_the_forecasts_of_the_pedigree_that_it_came_from(milked):
    pairs = {"id1": np.repeat(NAMES, len(A)), "id2": np.tile(NAMES, len(A)), "value": A.ravel()}
    known = KNOWN | {"random": [KNOWN["random"][0] | {"relationship": "matrix"}]}
    found = fitted(MILK, method="mode", relationship=pl.DataFrame(pairs), **known).validate().forecasts
    assert found["mean"].to_numpy() == pytest.approx(milked.validate().forecasts["mean"].to_numpy(), abs=0.01)


def test_a_count_is_that_many_records():
    counts = COWS.with_columns(n=pl.int_range(pl.len()) % 3)
    repeated = counts.filter(pl.col("n") > 0).with_columns(pl.col("n").repeat_by("n")).explode("n")
    counted, plain = (
        fitted(MILK, records=records, method="mode", counts=column, **KNOWN).validate(column="fold").result
        for records, column in ((counts, "n"), (repeated, None))
    )
    for name in ("n_units", "rmse", "correlation", "predictive_ability", "coverage"):
        assert getattr(counted, name) == pytest.approx(getattr(plain, name))


def test_without_relationships_there_is_no_ability_unless_an_individual_keeps_some_records():
    known = KNOWN | {"random": [{"name": "cow", "column": "cow", "prior": {"value": 4}}]}
    unrelated = fitted(MILK, method="mode", **known)
    result, by_year = unrelated.validate().result, unrelated.validate(column="year", individual="year").result
    assert result.predictive_ability is None and "unrelated_individuals" in codes(result)
    assert by_year.predictive_ability > 0.5 and "unrelated_individuals" not in codes(by_year)
    by_row = fitted(MILK, random=[]).validate(folds=2, draws=100).result
    assert (by_row.individual, by_row.folds[0].n_individuals, by_row.predictive_ability) == (None, 120, None)


def test_a_level_or_a_value_that_only_one_fold_has_is_said_and_leaves_the_ability_alone():
    records = COWS.with_columns(
        pen=pl.format("{}{}", "pen", "fold"), dose=pl.when(IN_A).then(2).otherwise(pl.col("year") % 2)
    )
    records = records.with_columns(milk=pl.col("milk") + 500 * IN_A)
    random = [ANIMAL, {"name": "response", "column": "cow", "curve": {"column": "dose"}}]
    result = (
        fitted(MILK, records=records, random=random, covariates=[{"column": "dose", "order": 2}])
        .validate(column="fold", draws=100)
        .result
    )
    assert {"level_in_one_fold", "order_lowered"} <= codes(result) and result.predictive_ability > 0.1


def test_rows_without_a_fold_are_only_learnt_from(milked):
    held_out = fitted(MILK, records=COWS.with_columns(fold=pl.when(IN_A).then("fold")), method="mode", **KNOWN)
    result = held_out.validate(column="fold").result
    assert result.folds == milked.validate(column="fold").result.folds[:1] and "no_fold" in codes(result)


def test_forward_compares_the_young_ones_exact_values(milked):
    result, found = milked.validate(column="year", after=2002)
    young = COWS.filter(pl.min("year").over("cow") > 2002)["cow"].unique()
    earlier, now = (blup(np.flatnonzero(COWS["year"] <= last))[0][3:][np.isin(NAMES, young)] for last in (2002, 3000))
    assert found["earlier", "now"].to_numpy() == pytest.approx(np.column_stack([earlier, now]), abs=0.01)
    line = stats.linregress(earlier, now)
    expected = (len(young), earlier.mean() - now.mean(), line.slope, line.rvalue)
    assert (result.n_units, result.bias, result.dispersion, result.correlation) == pytest.approx(expected, abs=0.005)
    assert f"has become one of {result.dispersion:.2f}" in result.meaning and "few_young" in codes(result)


def test_no_later_record_reaches_the_earlier_values():
    dated = COWS.with_columns(date=pl.date("year", 6, 1))
    altered = dated.with_columns(score=pl.when(pl.col("year") > 2002).then(3 - pl.col("score")).otherwise("score"))
    true, false = (
        fitted(SCORE, records=own).validate(column="date", after="2002-12-31", chains=1, draws=100).forecasts
        for own in (dated, altered)
    )
    assert true["earlier"].equals(false["earlier"]) and not true["now"].equals(false["now"])


REFUSALS = [
    ("split_individual", "row 121, column 'year'.*individual 'c12', whose row 1 is in '2000'", {"column": "year"}),
    ("too_many_folds", "for the 3 individuals", {"individual": "pen"}),
    ("too_many_folds", "'cow' names 120 folds", {"column": "cow"}),
    ("greater_than_equal", "^folds: ", {"folds": 1}),
    ("value_error", "^The request: .*not both", {"folds": 3, "column": "fold"}),
    ("unknown_column", "Did you mean 'fold'", {"column": "folds"}),
    ("extra_forbidden", "takes no others", {"records": COWS, "method": "folds"}),
    ("missing", "needs later records", {"method": "rolling", "column": "year"}),
    ("outside_range", "runs from 2000 to 2005", {"column": "year", "after": 2005}),
    ("not_a_time", "must be a number", {"column": "year", "after": "2002-01-01"}),
    ("too_few_young", "only 0 individuals", {"column": "year", "after": 2004}),
]


@pytest.mark.parametrize(("code", "words", "request_"), REFUSALS, ids=[row[0] for row in REFUSALS])
def test_a_refusal_names_its_cause(milked, code, words, request_):
    with pytest.raises(InputError, match=words) as refusal:
        milked.validate(**request_)
    assert refusal.value.code == code


def test_what_no_fold_could_fit_or_score_is_refused_before_any_runs():
    with pytest.raises(InputError, match="Without the fold 'a', the trait 'ill' does not vary"):
        fitted(ILL, MILK, records=COWS.with_columns(ill=pl.col("ill") * IN_A)).validate(column="fold", trait="ill")
    with pytest.raises(InputError, match="no two runners meet"):
        fitted(PLACE, records=COWS.filter(pl.col("show") < 5)).validate(folds=30)
    with pytest.raises(InputError, match="'ill' is corrected for 'milk'"):
        fitted(ILL, MILK, covariates=[{"column": "milk", "traits": ["ill"]}]).validate(trait="ill")
