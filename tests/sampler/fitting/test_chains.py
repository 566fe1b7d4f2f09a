"""Segments, checkpoints, stopping, and what is stored."""

import doctest
import io
import threading

import numpy as np
import polars as pl
import pytest
import xarray
from hypothesis import given, settings
from hypothesis import strategies as st
from python_calamine import CalamineWorkbook
from scipy import signal

import sampler
from sampler.base.archive import DamagedArchiveError
from sampler.data.dataset import Dataset
from sampler.data.simulate import races
from sampler.fitting import in_process
from sampler.fitting import prepare as preparing
from sampler.fitting.stored import dump_fit, load_fit
from sampler.gibbs import schedule
from sampler.gibbs.schedule import Schedule, fraction_done, stride
from sampler.kernels import threads
from sampler.model.spec.mixed import MixedModel
from sampler.model.spec.sampling import Extension, Sampling
from sampler.posterior.export import to_csv, to_netcdf, to_tree, to_xlsx
from sampler.posterior.run_length import raftery_lewis
from tests.oracles import fit

EXAMPLE = races(n_races=30, n_horses=40, field=5)
RECORDS = EXAMPLE.records.with_columns(
    score=np.arange(150) % 4, time=np.random.default_rng(1).random(150), going=pl.col("race") % 2
)
TRAITS = [*EXAMPLE.model["traits"], {"name": "score", "type": "ordinal"}, {"name": "time", "type": "gaussian"}]
EVERYTHING = {**EXAMPLE.model, "traits": TRAITS, "residual": {"distribution": "t"}}
HORSES = RECORDS["horse"].unique().sort()
MATRIX = [
    {"id1": one, "id2": other, "value": 0.7 ** (i - j)}
    for i, one in enumerate(HORSES)
    for j, other in enumerate(HORSES[: i + 1])
]


def prepare(model=EVERYTHING, **sampling):
    dataset = Dataset.read(RECORDS, EXAMPLE.pedigree, MATRIX)
    return preparing.prepare(MixedModel(**model), Sampling(seed=1, **sampling), dataset)


@settings(max_examples=6)
@given(
    st.sets(st.integers(1, 44), max_size=4), st.sampled_from(["auto", "single"]), st.sampled_from(["auto", "cowles"])
)
@pytest.mark.slow
def test_checkpoints_at_any_iterations_change_no_draw(cuts, location_update, threshold_update):
    assert_checkpoints_change_no_draw(cuts, location_update, threshold_update)


def test_checkpoints_in_and_after_the_warm_up_change_no_draw():
    assert_checkpoints_change_no_draw({21, 30}, "auto", "auto")


def test_the_number_of_threads_changes_no_draw(monkeypatch):
    monkeypatch.setattr(threads, "LEAST_RECORDS", 100)
    example, checkpoints = races(n_races=1100, n_horses=60, field=4), []
    dataset = Dataset.read(example.records.with_columns(score=np.arange(4400) % 4), example.pedigree)
    analysis = preparing.prepare(example.model | {"traits": TRAITS[:2]}, Sampling(seed=1, warmup=10, draws=10), dataset)
    for count in (1, 2, 3):
        with threads.threads(count):
            (chain := analysis.chain(0)).advance(analysis.first_schedule())
            checkpoints.append(chain.state.arrays() | {"means": chain.means})
            is_shared = any(one.name.startswith("rankmerit") for one in threading.enumerate())
        assert is_shared == (count > 1)
    for name, values in checkpoints[0].items():
        assert all(np.array_equal(values, other[name]) for other in checkpoints[1:]), name


FORM = {"name": "form", "column": "horse", "drift": {"column": "race"}}
APTITUDE = {
    "name": "animal",
    "column": "horse",
    "relationship": "pedigree",
    "curve": {"column": "weight_kg", "order": 1},
}
CHANGING = {
    "one trait": EXAMPLE.model | {"random": [APTITUDE, FORM], "covariates": [{"column": "weight_kg", "smooth": True}]},
    "on a surrogate": {
        "traits": TRAITS[1:],
        "random": [APTITUDE, FORM],
        "residual": {"classes": "going", "weights": "weight_kg"},
    },
}


@pytest.mark.parametrize("name", CHANGING)
def test_checkpoints_change_no_draw_of_drifts_curves_and_classes(name):
    assert_checkpoints_change_no_draw({5, 21, 30}, "auto", "auto", CHANGING[name])


@pytest.mark.parametrize("trait", TRAITS, ids=lambda trait: trait["type"])
def test_checkpoints_change_no_draw_in_an_eigenbasis(trait):
    model = {"traits": [trait], "random": [{"name": "animal", "column": "horse", "relationship": "matrix"}]}
    assert_checkpoints_change_no_draw({5, 30}, "auto", "auto", model)


def assert_checkpoints_change_no_draw(cuts, location_update, threshold_update, model=EVERYTHING):
    sampling = {
        "warmup": 25,
        "draws": 10,
        "thin": 2,
        "location_update": location_update,
        "threshold_update": threshold_update,
    }
    whole, checkpoint = prepare(model, **sampling).chain(0), None
    plan = Schedule.first(Sampling(**sampling))
    whole.advance(plan)
    for cut in [*sorted(cuts), 45]:
        chain = prepare(model, **sampling).chain(0, checkpoint)
        chain.advance(plan, lambda chain=chain, cut=cut: chain.iteration >= cut)
        checkpoint = chain.checkpoint()
    assert np.array_equal(chain.trace, whole.trace) and np.array_equal(chain.squares, whole.squares)
    assert all(np.array_equal(sums, whole.tallies[name]) for name, sums in chain.tallies.items())


def test_a_damaged_checkpoint_is_noticed():
    analysis = prepare()
    whole = analysis.chain(0).checkpoint()
    for damaged in (b"", whole[:-40], whole[:2000] + bytes([whole[2000] ^ 1]) + whole[2001:]):
        with pytest.raises(DamagedArchiveError):
            analysis.chain(0, damaged)


def test_chains_run_until_they_have_converged_and_the_seed_decides_the_draws():
    settings = [{"seed": 1}, {"seed": 1}, {"seed": 2, "draws": 10}]
    results = [sampler.fit(EXAMPLE.model, RECORDS, pedigree=EXAMPLE.pedigree, sampling=own) for own in settings]
    first, again, other = (result.draws()["heritability[place]"] for result in results)
    assert np.array_equal(first, again) and first[0, 0] != other[0, 0] and len({*first[:, 0]}) == 4
    summary = results[0].summary
    assert summary.converged and all(p.ess_bulk >= 400 and p.rhat <= 1.01 for p in summary.parameters)


def test_a_run_out_of_time_says_so_and_names_a_parameter():
    sampling = {"max_seconds": 0.2, "warmup": 10**7, "thin": 1000}
    summary = sampler.fit(EXAMPLE.model, RECORDS, pedigree=EXAMPLE.pedigree, sampling=sampling).summary
    assert not summary.converged and [w.code for w in summary.warnings[:2]] == ["not_converged", "out_of_time"]
    assert min(summary.parameters, key=lambda p: p.ess_bulk).name in summary.warnings[0].message


def test_thinning_cannot_hold_a_run_past_its_time_and_a_stopped_one_is_extended_from_where_it_is():
    sampling = Sampling(warmup=10, thin=10_000, draws=500)
    assert Schedule.first(sampling).cut_short([25_000, 11]).until == 25_010
    assert Schedule.first(sampling).extended(sampling, Extension(draws=50), None, [25_000, 11])[0].draws == 53


def test_a_warm_up_that_was_cut_short_is_finished_by_an_extension():
    analysis = prepare(EXAMPLE.model, warmup=60, draws=20)
    chain, cut = analysis.chain(0), Schedule.first(analysis.sampling).cut_short([5])
    chain.advance(cut)
    chain.advance(cut.extended(analysis.sampling, Extension(), False, [chain.iteration])[0])
    assert (chain.iteration, chain.n_averaged, len(chain.trace)) == (80, 20, 20)


@given(st.integers(1, 10**6), st.integers(1, 10**6), st.integers(10, 5000))
def test_thinning_keeps_a_bounded_even_set_that_was_never_dropped_earlier(number, count, most):
    assert min(count, most // 2) <= count // stride(count, most) <= most
    assert stride(max(number, count), most) % stride(min(number, count), most) == 0


def test_a_long_run_halves_its_trace(monkeypatch):
    whole = fit(EXAMPLE.model, RECORDS, 200, EXAMPLE.pedigree).draws()["heritability[place]"]
    monkeypatch.setattr(schedule, "MOST_TRACED", 50)
    analysis = prepare(EXAMPLE.model, draws=10)
    chain = analysis.chain(0)
    chain.advance(Schedule.first(analysis.sampling).model_copy(update={"draws": 200}))
    assert np.array_equal(analysis.engine.monitored(chain.trace)["heritability[place]"], whole[0, 3::4])


def test_raftery_lewis_finds_independent_draws_independent_and_sticky_ones_not():
    independent = np.random.default_rng(1).standard_normal((4, 20_000))
    assert raftery_lewis(independent, 1).iterations == pytest.approx(3746, rel=0.05)
    assert raftery_lewis(np.repeat(independent[:, :2000], 10, axis=1), 1).dependence_factor > 8
    assert raftery_lewis(independent[:, :15], 1) is None


def test_a_stored_fit_answers_as_the_fresh_one_and_its_draws_open_elsewhere(tmp_path):
    fresh = fit(EVERYTHING, RECORDS, 50, EXAMPLE.pedigree, warmup=20)
    archive, joint = dump_fit(fresh)
    stored = load_fit(
        archive, lambda ranges: [joint[a:b] for a, b in ranges], lambda: Dataset.read(RECORDS, EXAMPLE.pedigree)
    )
    request = {"entrants": RECORDS.head(3).to_dicts(), "trait": "score", "orders": [[2]]}
    assert stored.predict(**request) == fresh.predict(**request) and stored.summary == fresh.summary
    assert stored.effects("ability").equals(fresh.effects("ability")) and stored.outliers().equals(fresh.outliers())
    assert stored.loo().assessment == fresh.loo().assessment

    (tmp_path / "draws.nc").write_bytes(stored.to_netcdf())
    with xarray.open_datatree(tmp_path / "draws.nc") as tree:
        assert tree["posterior"]["df[time]"].dims == ("chain", "draw")
        assert np.array_equal(tree["posterior"]["df[time]"], fresh.draws()["df[time]"])


def test_users_text_never_becomes_a_formula():
    names = ["=1+1", "+A1", "-A1", "@SUM(A1)", "{=1+1}", "-12", "<r>Ash & Oak</r>"]
    table = pl.DataFrame({"level": names, "mean": -1.5})
    written = pl.read_csv(to_csv(table), infer_schema=False)["level"].to_list()
    assert written == ["'=1+1", "'+A1", "'-A1", "'@SUM(A1)", "{=1+1}", "-12", "<r>Ash & Oak</r>"]
    rows = CalamineWorkbook.from_filelike(io.BytesIO(to_xlsx({"effects": table}))).get_sheet_by_index(0).to_python()
    assert rows[1:] == [[name, -1.5] for name in names]


def test_a_name_with_a_nul_or_a_slash_goes_into_netcdf(tmp_path):
    (tmp_path / "draws.nc").write_bytes(to_netcdf(to_tree({"a\0/b": np.ones((1, 2)), "a\0c": np.ones((1, 2))}, {})))
    assert list(xarray.load_dataset(tmp_path / "draws.nc", group="posterior")) == ["a␀∕b", "a␀c"]


def test_the_example_in_fits_docstring_runs():
    assert doctest.testmod(in_process) == (0, 5)


def test_progress_follows_the_ess_and_neither_falls_nor_stands_still():
    sampling, rng = Sampling(warmup=100), np.random.default_rng(1)
    draws = signal.lfilter([1], [1, -0.9], rng.normal(size=(4, 20_000)))  # one draw in 19 is effective
    stretch, shown = Schedule.first(sampling), [0.0]
    while stretch:
        for done in range(len(shown), stretch.until + 1):
            shown.append(fraction_done(shown[-1], 1, done, stretch.likely_end - done))
        stretch = stretch.after_check(sampling, {"x": draws[:, : stretch.draws]})
    assert (np.diff(shown) > 0).all() and shown[-1] < 1
    assert np.abs(shown - np.linspace(0, 1, len(shown))).max() < 0.25
