"""The suggested model is the same in the API, the page, the client and the command line."""

import json

import polars as pl
import pytest
from playwright.sync_api import expect

from rankmerit import Client
from tests.harness import environment, rankmerit
from tests.sampler.model.test_suggestion import trial_series
from tests.service import test_pages
from tests.service.test_pages import press

browser, page = test_pages.browser, test_pages.page
TRIALS = trial_series(noise=(1, 1, 1, 3)).with_columns((pl.col("yield") > 50).cast(pl.Int8).alias("<b>sound</b>"))


def test_the_form_holds_the_whole_suggestion_and_offers_the_other_traits(page, service):
    def filled(model):
        return service.api.post("/v1/jobs/check", json={"dataset_id": dataset_id, "model": model}).json()["model"]

    def in_form():
        return json.loads(page.locator("pre").first.text_content())["model"]

    dataset_id = service.api.upload(TRIALS)
    with Client(service.url) as client:
        first, second = (client.suggest(dataset_id, trait) for trait in (None, "<b>sound</b>"))
    page.goto(f"{service.url}/#/datasets/{dataset_id}/model")
    expect(page.get_by_label("The reasons")).to_contain_text("Each 'gen' does better in one 'loc' than in another")
    assert filled(in_form()) == filled(first.model) and first.model["residual"] == {"classes": "loc"}

    page.get_by_label("An effect for each gen in each loc").uncheck()
    page.get_by_label("Add an effect for each").select_option("gen")
    page.get_by_label("in each", exact=True).select_option("year")
    assert [effect["column"] for effect in in_form()["random"]][-2:] == [["loc", "year", "rep"], ["gen", "year"]]

    press(page, "<b>sound</b>")
    expect(page.get_by_label("What is it?")).to_have_value("binary")
    page.reload()
    expect(page.get_by_label("The reasons")).to_contain_text("'<b>sound</b>' is fitted as a yes or a no")
    assert filled(in_form()) == filled(second.model)


@pytest.mark.slow
def test_a_fit_with_no_model_takes_the_suggestion_and_saves_it_beside_what_is_there(service, tmp_path):
    def run(*arguments):
        return rankmerit(*arguments, cwd=tmp_path, env=environment(url=service.url))

    TRIALS.write_csv(tmp_path / "trials.csv")
    (tmp_path / "model.json").write_text("my own")
    printed = run("suggest", service.api.upload(TRIALS))
    assert "'gen' names those who are judged" in printed.stderr
    for where in (["--local"], []):
        fitted = run("fit", "trials.csv", *where, "--sampling", '{"chains": 1, "warmup": 5, "draws": 10}', "--json")
        assert "gen by loc" in json.loads(fitted.stdout)["effects"] and "model-2.json" in fitted.stderr
    assert json.loads((tmp_path / "model-2.json").read_text()) == json.loads(printed.stdout)
    assert (tmp_path / "model.json").read_text() == "my own"
