"""Validations through the service: the API, the client, the command and the page."""

import json
import tarfile
from pathlib import Path

import polars as pl
import pytest
from playwright.sync_api import expect

import rankmerit as library
from sampler.fitting.validation import validate
from tests.harness import BRIEF, ENDLESS, EXAMPLE, Served, environment, rankmerit, wait_until
from tests.service.stored import make
from tests.service.test_api import refusal
from tests.service.test_pages import browser, page, press  # noqa: F401

# The races are numbered in the order that they were run, so each is a day.
AGAIN = EXAMPLE.records.with_columns(pl.col("race") + 40)
LATER = AGAIN.filter(pl.col("race") <= 44)
LONG = pl.concat([AGAIN.with_columns(pl.col("race") + 40 * lap) for lap in range(40)])


def send(api, job, dataset, headers=None, **more):
    request = {"method": "rolling", "dataset_id": dataset, "column": "race", "draws": 20, **more}
    return api.post(f"{job}/validations", json=request, headers=headers)


def start(api, job, dataset, **more):
    answer = send(api, job, dataset, **more)
    assert answer.status_code == 202, answer.text
    return answer.headers["location"]


def is_rewound(service, validation_id):
    for checkpoint in service.artifacts(f"/v1/jobs/{validation_id}"):
        if checkpoint.suffix == ".checkpoint":
            checkpoint.write_bytes(b"torn")
    return any("rewinding" in line and validation_id in line for line in service.log.read_text().splitlines())


@pytest.fixture
def fitted(api, dataset):
    path = api.finish(api.submit(dataset))
    yield path
    api.delete(path)


@pytest.mark.slow
def test_workers_give_the_very_result_of_a_notebook_even_past_a_torn_checkpoint(api, service, fitted):
    later = AGAIN.filter(pl.col("race") <= 55)
    path = start(api, fitted, api.upload(later, None))
    wait_until(lambda: is_rewound(service, path[-32:]))
    fit = library.fit(EXAMPLE.model, EXAMPLE.records, pedigree=EXAMPLE.pedigree, sampling=BRIEF)
    result, forecasts = validate(fit, later, column="race", draws=20)
    found = api.job(api.finish(path))
    assert found["result"] | {"warnings": []} == result.model_dump() | {"warnings": []}
    assert found["progress"] == {"fraction": 1, "iterations": 30, "seconds_left": 0}
    assert pl.read_csv(api.get(f"{path}/forecasts").content, infer_schema_length=None)["win"].equals(forecasts["win"])


@pytest.mark.slow
def test_workers_give_the_folds_of_a_notebook_even_past_a_torn_checkpoint(api, service, fitted):
    with library.Client(service.url) as client:
        started = client.validate(fitted[-32:], folds=3, draws=600)
        wait_until(lambda: is_rewound(service, started.id))
        found = client.wait_for_validation(started.id)
    result = (
        library.fit(EXAMPLE.model, EXAMPLE.records, pedigree=EXAMPLE.pedigree, sampling=BRIEF)
        .validate(folds=3, draws=600)
        .result
    )
    assert found.result.model_dump(exclude={"warnings"}) == result.model_dump(exclude={"warnings"})
    assert found.progress.iterations == 3 * (3 + 12) and found.dataset_id == api.job(fitted)["dataset_id"]
    for request, words in (
        ({"method": "folds", "column": "jockey"}, "splits the individual"),
        ({"method": "folds", "folds": 99}, "too many for the"),
        ({"method": "folds", "folds": 1}, "folds: it should be greater"),
        ({"method": "folds", "dataset_id": found.dataset_id}, "'dataset_id' is not a field"),
        ({"method": "forward", "column": "race"}, "'after' is required"),
        ({"folds": 5}, "'rolling', 'folds' or 'forward'"),
    ):
        assert words in refusal(api.post(f"{fitted}/validations", json=request), 422)


def test_a_validation_is_no_job_and_goes_with_its_job(api, service, fitted):
    later = api.upload(LATER, None)
    path = api.finish(start(api, fitted, later))
    as_job = f"/v1/jobs/{path[-32:]}"
    assert api.get(f"{fitted}/validations").json() == {"converged": False, "items": [api.job(path)], "total": 1}
    assert path[-32:] not in api.get("/v1/jobs").text
    for answer in (api.get(as_job), api.post(f"{as_job}/extend"), api.delete(as_job), send(api, as_job, later)):
        assert "no such job" in refusal(answer, 404)
    assert "no such validation" in refusal(api.delete(f"/v1/validations/{fitted[-32:]}"), 404)
    assert "already succeeded" in refusal(api.post(f"{path}/cancel"), 409)
    assert "Delete the validations" in refusal(api.delete(f"/v1/datasets/{later}"), 409)
    assert 'rankmerit_validations{status="succeeded"} 0' not in api.get("/metrics").text

    wait_until(lambda: {file.suffix for file in service.artifacts(as_job)} == {".scores", ".forecasts"})
    assert api.delete(fitted).status_code == 204 and not service.artifacts(as_job)
    refusal(api.get(path), 404)
    assert api.delete(f"/v1/datasets/{later}").status_code == 204


@pytest.mark.slow
def test_a_running_validation_shows_progress_and_can_be_cancelled_and_deleted(api, service, fitted):
    with library.Client(service.url) as client:
        started = client.validate(fitted[-32:], api.upload(LONG, None), column="race")
        path = f"/v1/validations/{started.id}"
        api.advance(path, 2)
        running = client.validation(started.id, wait=0.1)
        assert running.status == "running" and running.result is None
        assert 0 < running.progress.fraction < 1 and running.progress.seconds_left > 0
        assert "Wait for it" in refusal(api.get(f"{path}/forecasts"), 409)
        stopped = client.cancel_validation(started.id)
        assert stopped.status == "cancelled" and client.wait_for_validation(started.id) == stopped
        client.delete_validation(started.id)
        assert client.validations(fitted[-32:]).total == 0 and client.job(fitted[-32:]).status == "succeeded"


def test_a_bad_validation_is_refused_when_it_is_sent_and_a_repeat_is_the_same(api, dataset, fitted):
    later = api.upload(LATER, None)
    assert "not after the fitted records" in refusal(send(api, fitted, dataset), 422)
    assert "no column 'jockey'" in refusal(send(api, fitted, api.upload(LATER.drop("jockey"), None)), 422)
    assert "limit" in refusal(send(api, fitted, later, chains=33), 422)
    assert "no such dataset" in refusal(send(api, fitted, "0" * 32), 404)
    running = api.submit(dataset, ENDLESS)
    assert "no results" in refusal(send(api, running, later), 409)
    api.delete(running)
    key = {"Idempotency-Key": fitted}
    assert start(api, fitted, later, headers=key) == start(api, fitted, later, headers=key)
    assert "another request" in refusal(send(api, fitted, later, key, draws=21), 422)
    assert api.get(f"{fitted}/validations").json()["total"] == 1


@pytest.mark.slow
def test_the_fits_of_the_first_release_can_be_validated(tmp_path):
    with tarfile.open(Path(make.__file__).with_name("0.1.0.tar.xz")) as stored:
        stored.extractall(tmp_path, filter="data")
    later = make.EXAMPLE.records.head(8).with_columns(pl.col("race") + 12, score=pl.col("race") % 3, time=0.5)
    with Served(tmp_path) as served:
        api = served.api
        jobs = [f"/v1/jobs/{job['id']}" for job in api.get("/v1/jobs").json()["items"] if "traits" in job["model"]]
        paths = [start(api, job, api.upload(later, None), trait="place") for job in jobs]
        assert [api.job(api.finish(path))["result"]["n_units"] for path in paths] == [2, 2]


@pytest.mark.slow
def test_the_command_scores_ranks_and_measurements_and_keeps_names_as_text(api, service, dataset, fitted, tmp_path):
    def run(job, *more):
        arguments = ("validate", job[-32:], "later.csv", "--draws", 10, "--column", *more)
        return rankmerit(*arguments, cwd=tmp_path, env=environment(url=service.url))

    LATER.with_columns(jockey=pl.lit("=1+") + pl.col("jockey")).write_csv(tmp_path / "later.csv")
    done = run(fitted, "race", "--forecasts", "out.csv")
    assert done.returncode == 0 and "By day" in done.stdout and "Calibration" in done.stdout, done.stderr
    assert pl.read_csv(tmp_path / "out.csv")["jockey"].str.starts_with("'=1+J").all()
    weighed = api.finish(api.submit(dataset, model={"traits": [{"name": "weight_kg", "type": "gaussian"}]}))
    assert json.loads(run(weighed, "race", "--json").stdout)["result"]["n_units"] == 24
    n_datasets, wrong = api.get("/v1/datasets").json()["total"], run(fitted, "horse")
    assert wrong.returncode == 2 and api.get("/v1/datasets").json()["total"] == n_datasets


@pytest.mark.slow
def test_the_command_needs_no_file_for_folds_or_forward(service, fitted):
    def run(*more):
        return rankmerit("validate", fitted[-32:], "--draws", 100, *more, env=environment(url=service.url)).stdout

    assert "By fold of 'horse'" in (folds := run("--folds", 2)) and "predictive ability" in folds
    assert "young individuals' values" in run("--column", "race", "--after", 5)


@pytest.mark.slow
def test_the_page_leaves_out_folds_and_later_records(page, service, fitted):  # noqa: F811
    page.goto(f"{service.url}/#{fitted.removeprefix('/v1')}/backtest")
    page.get_by_label("Number of folds").fill("99")
    press(page, "Leave out and forecast")
    expect(page.get_by_text("99 folds are too many")).to_be_visible()
    page.get_by_label("Number of folds").fill("2")
    press(page, "Leave out and forecast")
    expect(page.get_by_role("region", name="The scores of each fold").locator("tbody tr")).to_have_count(2)
    page.get_by_label("Leave out").select_option("forward")
    page.get_by_label("The last to keep").fill("5")
    press(page, "Leave out and forecast")
    expect(page.get_by_text("what waiting for their records gains")).to_be_visible()


@pytest.mark.slow
def test_the_page_learns_from_each_day_and_keeps_the_result(page, service, fitted, tmp_path):  # noqa: F811
    def score(records):
        records.write_csv(tmp_path / "later.csv")
        page.get_by_label("Later records").set_input_files(tmp_path / "later.csv")
        press(page, "Score the predictions")

    page.goto(f"{service.url}/#{fitted.removeprefix('/v1')}/backtest")
    score(LATER)
    expect(page.get_by_role("heading", name="Score")).to_be_visible()
    page.get_by_label("Learn from each day").check()
    expect(page.get_by_label("The column that gives the day")).to_have_value("race")
    score(EXAMPLE.records)
    expect(page.get_by_text("is not after the fitted records")).to_be_visible()
    score(LONG)
    expect(page.get_by_role("status")).to_contain_text("done. About")
    press(page, "Cancel")
    expect(page.get_by_text("The validation was cancelled")).to_be_visible()
    press(page, "Delete")
    score(LATER)
    expect(page.get_by_role("img", name="Log loss over the 4 days")).to_be_visible()
    page.reload()
    with page.expect_download() as download:
        press(page, "Download each forecast")
    assert "win" in pl.read_csv(download.value.path(), infer_schema=False).columns
    expect(page.locator("details")).to_have_count(1)
