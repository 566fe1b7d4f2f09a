"""The check of a model: quiet where it is true, right about what is planted, and its remedies work."""

import numpy as np
import polars as pl
import pytest
from scipy import stats

import sampler
from benchmarks.adequacy import TYPES, checked, fostered, refit, trial
from sampler.data.dataset import Dataset
from sampler.fitting.prepare import prepare
from sampler.model.layout import TraitLayout
from sampler.model.spec.sampling import Sampling
from sampler.posterior.adequacy.checking import check
from sampler.posterior.adequacy.patterns import Scores
from sampler.posterior.forecasts import read_outcomes

BRIEF = {"seed": 1, "warmup": 40, "draws": 10}


def fit(model, records, **tables):
    return sampler.fit(model, records, sampling=BRIEF, **tables)


def named(result):
    return [(one.code, sorted(one.columns)) for one in result.summary.findings]


@pytest.mark.parametrize("n_levels", [2, 30, 300])
def test_the_pairs_statistic_has_its_stated_chances_and_measures_the_variance(n_levels):
    rng = np.random.default_rng(n_levels)
    codes, precisions = rng.integers(n_levels, size=900), rng.uniform(0.3, 3, 900)

    def pattern(sd):
        effects = rng.standard_normal(n_levels)[codes]
        values = sd * (effects - effects.mean()) / effects.std() + rng.standard_normal(900) / precisions**0.5
        return Scores((values * precisions)[None], precisions).pattern(codes)

    alarms = sum(pattern(0).chance < 0.05 for _ in range(600))
    assert (1 if n_levels == 2 else 10) <= alarms <= stats.binom.ppf(0.99, 600, 0.05)  # the mean takes one of two
    assert np.mean([pattern(0.5).variance for _ in range(100)]) == pytest.approx(0.25, rel=0.06)


@pytest.mark.parametrize("kind", TYPES)
def test_a_true_model_passes(kind):
    summary = checked(kind, None, 1)
    assert summary.adequate is True and not summary.findings and summary.adequacy.model is None
    assert "poor_fit" not in [warning.code for warning in summary.warnings]


@pytest.mark.parametrize(
    ("kind", "fault", "finding"),
    [
        ("binary", "factor", ("left_out", ["assessor"])),
        ("gaussian", "nested factor", ("left_out", ["nursery"])),
        ("censored", "covariate", ("left_out", ["age"])),
        ("rank", "bend", ("bend", ["dose"])),
        ("ordinal", "interaction", ("interaction", ["line", "site"])),
        ("gaussian", "spread", ("unequal_spread", ["site"])),
        ("gaussian", "outliers", ("outliers", [])),
        ("ordinal", "upsets", ("upsets", [])),
    ],
)
def test_a_planted_fault_is_named_and_its_remedy_mends_it(kind, fault, finding):
    model, records = trial(kind, fault, 1)
    result = fit(model, records)
    assert named(result) == [finding]
    if finding[0] in ("left_out", "bend", "interaction"):
        assert 0.08 < result.summary.findings[0].size < 0.25  # 0.2 / 1.2 was planted
    again = fit(result.mended_model(1), records)
    assert again.summary.adequate is True and not again.summary.findings


def test_an_interaction_is_serious_only_if_it_does_not_average_out():
    rng = np.random.default_rng(1)

    def is_serious(n_lines, n_sites):
        line, site = np.indices((n_lines, n_sites, 4))[:2].reshape(2, -1)
        y = rng.normal(0, 1.5, n_lines)[line] + rng.normal(0, 0.7, (n_lines, n_sites))[line, site]
        records = {"line": line, "site": site, "y": y + rng.standard_normal(len(y))}
        records["plot"] = [f"P{one}-{number % 2}" for number, one in enumerate(line)]
        records["y"] += rng.standard_normal((n_lines, 2))[line, np.arange(len(y)) % 2] * (n_sites > 10)
        random = [{"name": name, "column": name} for name in ("line", "plot")[: 1 + (n_sites > 10)]]
        result = fit({"traits": [{"name": "y", "type": "gaussian"}], "fixed": ["site"], "random": random}, records)
        assert named(result) == [("interaction", ["line", "site"])]
        return result.summary.findings[0].serious

    assert is_serious(150, 3) and not is_serious(40, 24)


@pytest.mark.parametrize(("kind", "fault"), [("ordinal", "factor"), ("gaussian", "nested factor")])
def test_a_finding_foresees_what_its_remedy_does(kind, fault):
    (share, real_share), (correlation, real_correlation) = refit(kind, fault, 1.0)
    assert share == pytest.approx(real_share, abs=0.05)
    assert 0.5 < (1 - correlation) / (1 - real_correlation) < 1.2  # the estimate is known to be on the hopeful side


def test_a_clear_fault_that_changes_little_is_not_serious():
    summary = checked("gaussian", "spread", 1)
    assert summary.adequate is True and summary.findings[0].size > 0.2 and "little" in summary.findings[0].message


def test_intervals_that_are_far_too_wide_are_serious_though_the_share_stays():
    rng, (line, pen) = np.random.default_rng(1), np.indices((15, 60)).reshape(2, -1)
    y = rng.standard_normal(15)[line] + rng.normal(0, 3, 60)[pen] + rng.standard_normal(900)
    model = {"traits": [{"name": "y", "type": "gaussian"}], "random": [{"name": "line", "column": "line"}]}
    finding = fit(model, {"line": line, "pen": pen, "y": y}).summary.findings[0]
    assert (
        finding.serious
        and finding.impact.widening < 1
        and finding.impact.moves_intervals
        and not finding.impact.moves_share
    )


def test_a_nest_is_found_beside_a_genetic_effect():
    assert [one.columns for one in fostered(1, 0.2).findings] == [["nest"]] and not fostered(1, 0.0).findings


def test_a_yes_or_no_shows_its_interaction():
    assert [sorted(one.columns) for one in checked("binary", "interaction", 1, variance=0.6).findings] == [
        ["line", "site"]
    ]


def test_outliers_are_named_by_row(tmp_path):
    model, records = trial("gaussian", "outliers", 2)
    records.write_csv(tmp_path / "records.csv")
    result = fit(model, tmp_path / "records.csv")
    assert sorted(result.summary.findings[0].rows[:6]) == list(range(9, 1800, 300))
    with pytest.raises(sampler.InputError, match="no finding 9"):
        result.mended_model(9)


@pytest.mark.parametrize(
    ("lopsided", "mended"),
    [
        ((pl.col("y") / 2).exp(), {"name": "log(y)", "transform": "log"}),
        ((pl.col("y") + 2.5).clip(0) ** 2, {"name": "sqrt(y)", "transform": "sqrt"}),
        ((pl.col("y") / 2).exp().round().clip(0, 9), {"name": "y", "type": "ordinal"}),
    ],
)
def test_skew_is_mended_by_another_scale(lopsided, mended):
    model, records = trial("gaussian", None, 2, n_lines=50)
    model["random"][0]["prior"], records = {"df": 4, "scale": 1}, records.with_columns(lopsided)
    result = fit(model, records)
    again = fit(result.mended_model(named(result).index(("skew", [])) + 1), records)
    assert mended.items() <= again.model.traits[0].model_dump().items() and ("skew", []) not in named(again)
    assert again.model.random[0].prior != result.model.random[0].prior


def test_a_transform_is_the_same_as_a_transformed_column():
    model, records = trial("censored", None, 1, n_lines=10)
    logged = model | {"traits": [model["traits"][0] | {"transform": "log"}]}
    raised = records.with_columns(pl.col("y").exp())
    plain, transformed = fit(model, raised.with_columns(pl.col("y").log())), fit(logged, raised)
    assert transformed.summary["share[line,y]"].mean == pytest.approx(plain.summary["share[line,y]"].mean)
    scored = read_outcomes(
        transformed.model, TraitLayout(name="y", column="y", type="censored"), Dataset.read(raised).records, []
    )
    assert scored.response.values == pytest.approx(records["y"].to_numpy())
    with pytest.raises(sampler.InputError, match=r"must be above 0.*logarithm"):
        fit(logged, records)


def test_what_only_the_priors_settle_is_marked_and_can_be_left_out(caplog):
    model, records = trial("gaussian", None, 1, n_lines=10)
    model["random"].append({"name": "plot", "column": "plot"})
    records = records.with_row_index("plot")
    result = fit(model, records)
    marked = {one.name for one in result.summary.parameters if not one.identified}
    assert "Before the fit" in caplog.text and "Leave out the effect 'plot'" in caplog.text
    assert marked == {"share[plot,y]", "variance[plot,y]", "variance[residual,y]"}
    assert result.summary.adequate is False and named(result) == [("unidentified", ["plot"])]
    assert "can NOT settle" in repr(result) and "share[plot,y] (from the priors)" in repr(result)
    assert fit(result.mended_model(), records).summary.adequate is True

    alone = fit(model | {"random": [{"name": "plot", "column": "plot", "role": "animal"}]}, records.head(20))
    assert alone.summary.adequate is False and not alone.summary["heritability[y]"].identified


def test_a_serious_finding_shows_in_the_verdict_the_warnings_and_the_display():
    model, records = trial("gaussian", "factor", 1, variance=1.0)
    result = fit(model, records.rename({"assessor": "<b>who"}))
    assert result.summary.adequate is False and result.summary.warnings[-1].code == "poor_fit"
    assert "does NOT fit" in repr(result) and repr(result).count("Add '<b>who' as a fixed factor.") == 1
    assert "&lt;b&gt;who" in result._repr_html_() and "<b>" not in result._repr_html_()


def test_outcomes_and_row_numbers_are_never_proposed():
    model, records = trial("gaussian", None, 3)
    noise = np.random.default_rng(1).standard_normal(records.height)
    records = records.sort("y").with_row_index("n").with_columns(second=pl.col("y") + noise, high=pl.col("y") > 0.3)
    summary = fit(model, records).summary
    assert not summary.findings and all(f"'{name}'" in summary.adequacy.notes[-1] for name in ("n", "second", "high"))


def test_a_trivial_effect_in_large_data_is_no_finding():
    rng = np.random.default_rng(1)
    sex = rng.integers(2, size=70_000)
    records = {"sex": np.array(["F", "M"])[sex], "y": 0.15 * sex + rng.standard_normal(len(sex))}  # 20 standard errors
    summary = fit({"traits": [{"name": "y", "type": "gaussian"}]}, pl.DataFrame(records)).summary
    assert summary.adequate is True and not summary.findings and "sample of 60,000" in summary.adequacy.notes[-1]


def test_each_trait_gets_its_own_remedies_and_a_column_with_gaps_becomes_random():
    model, records = trial("gaussian", "factor", 1)
    other = trial("gaussian", None, 1)[1]["y"] + np.random.default_rng(1).standard_normal(records.height)
    records = records.with_columns(z=other, assessor=records["assessor"].scatter([3, 4], None))
    result = fit(model | {"traits": [*model["traits"], {"name": "z", "type": "gaussian"}]}, records)
    assert [(one.trait, one.columns) for one in result.summary.findings] == [("y", ["assessor"])]
    added = prepare(result.mended_model(), Sampling(), Dataset.read(records)).model.random[-1]
    assert (added.column, added.traits) == ("assessor", ["y"])


def test_weights_counts_curves_drift_and_t_residuals_are_taken_as_modelled():
    rng, (model, records) = np.random.default_rng(1), trial("gaussian", None, 1)
    line, site = (records[name].str.slice(1).cast(int).to_numpy() for name in ("line", "site"))
    weights, slopes = 1.0 + site, rng.standard_normal(100)[line] * (records["dose"].to_numpy() - 25) / 25
    form = np.cumsum(rng.standard_normal((100, 6)), axis=1)[line, site] / 2
    records = records.with_columns(y=slopes + form + rng.standard_t(4, len(line)) / weights**0.5, w=weights, year=site)
    curve, drift = {"curve": {"column": "dose", "order": 1}}, {"name": "form", "drift": {"column": "year"}}
    model["random"] = [model["random"][0] | curve, model["random"][0] | drift]
    summary = fit(model | {"residual": {"weights": "w", "distribution": "t"}}, records).summary
    assert summary.adequate is True and not summary.findings

    model, records = trial("binary", "factor", 1)
    table = records.group_by("line", "site", "assessor", "y", maintain_order=True).len("n")
    assert named(fit(model | {"covariates": [], "counts": "n"}, table)) == [("left_out", ["assessor"])]


def test_what_is_not_checked_says_so():
    model, records = trial("gaussian", "factor", 1)
    known = {"random": [model["random"][0] | {"prior": {"value": 0.5}}], "residual": {"prior": {"value": 1}}}
    mode, few = (
        sampler.fit(model | known, records, sampling={"method": "mode"}),
        fit(model, records.sort("line").head(28)),
    )
    for summary, reason in ((mode.summary, "full run"), (few.summary, "too few")):
        assert summary.adequate is None and reason in summary.adequacy.notes[0]


def test_the_check_is_repeatable_changes_no_chain_and_never_raises():
    model, records = trial("rank", "factor", 1, variance=4.0)
    analysis = prepare(model, Sampling(seed=1), Dataset.read(records))
    chain = analysis.chain(0)
    for step in range(30):
        analysis.engine.sweep(chain.state, chain.rng, step + 1)
    before = {name: values.copy() for name, values in chain.state.arrays().items()}
    first, second = (check(analysis.design, [chain.state], {}, 1) for _ in range(2))
    assert first == second and first[0] is False
    assert all(np.array_equal(before[name], values) for name, values in chain.state.arrays().items())
    chain.state.locations = chain.state.locations[:-1]
    adequate, report = check(analysis.design, [chain.state], {}, 1)
    assert adequate is None and "broke off" in report.notes[0]


def test_spells_of_form_call_for_a_drift():
    rng, (model, records) = np.random.default_rng(1), trial("gaussian", None, 1)
    day, line = np.arange(records.height) // 100, records["line"].str.slice(1).cast(int).to_numpy()
    form = 0.5 * np.cumsum(rng.standard_normal((100, 18)), axis=1)[line, day]
    records = records.with_columns(y=pl.col("y") + form, day=np.datetime64("2020-01-01") + 7 * day).drop("site")
    result = fit(model | {"fixed": ["day"]}, records)
    assert named(result)[0] == ("drift", ["day", "line"])
    again = fit(result.mended_model(1), records)
    assert again.model.random[-1].drift.column == "day" and not again.summary.findings


def test_one_gross_slip_is_not_taken_for_a_noisy_site():
    model, records = trial("gaussian", None, 1, n_lines=40)
    result = fit(model, records.with_columns(records["y"].scatter([5], 4321.5)))
    assert named(result) == [("outliers", [])] and "(4321.5, " in result.summary.findings[0].message
    assert result.summary.adequate is False
