"""From a model that does not fit to one that does: in the page, and on the command line."""

import json

import polars as pl
import pytest
from playwright.sync_api import expect

from benchmarks.adequacy import trial
from tests.harness import environment, rankmerit
from tests.service.test_pages import browser, page, press  # noqa: F401

MODEL, RECORDS = trial("gaussian", "factor", 1, n_lines=50, variance=1.0)


@pytest.fixture(scope="module")
def poor(api):
    return api.finish(api.submit(api.upload(RECORDS, None), {"seed": 1, "target_ess": 100}, MODEL))


def test_the_page_shows_both_parts_of_the_verdict_and_mends_with_one_click(page, service, poor):  # noqa: F811
    page.goto(f"{service.url}/#{poor.removeprefix('/v1')}")
    expect(page.locator(".verdict")).to_contain_text("has settled")
    expect(page.locator(".verdict .bad")).to_contain_text("does not fit")
    assert not page.locator(".verdict .good").count()
    expect(page.get_by_role("group", name="The model lacks assessor").get_by_role("img")).to_be_visible()
    press(page, "Fit again with this remedy")
    expect(page.locator(".verdict")).to_contain_text("The model fits your records")
    assert service.api.job("/v1" + page.url.split("#")[1])["model"]["fixed"] == ["site", "assessor"]


@pytest.mark.slow
def test_the_command_line_shows_the_finding_and_mends_it(service, poor, tmp_path):
    def run(*arguments):
        return rankmerit(*arguments, cwd=tmp_path, env=environment(url=service.url))

    shown = run("results", poor[-32:], "--out", "out")
    assert shown.returncode == 0 and "does NOT fit" in shown.stdout and f"rankmerit mend {poor[-32:]}" in shown.stdout
    assert json.loads((tmp_path / "out" / "mended-model.json").read_text())["fixed"] == ["site", "assessor"]
    mended = json.loads(run("mend", poor[-32:], "--json").stdout)
    assert mended["adequate"] is True and mended["converged"]
    refused = run("mend", mended["job_id"])
    assert refused.returncode == 2 and "no other model" in refused.stderr


def test_the_form_warns_of_what_cannot_be_settled_and_leaves_it_out(page, service, api):  # noqa: F811
    records = RECORDS.select("line", "site", (pl.col("y") / 2).exp(), tag=pl.format("T{}", pl.int_range(pl.len())))
    page.goto(f"{service.url}/#/datasets/{api.upload(records, None)}/model")
    page.locator("#trait-0-transform").select_option("log")
    expect(page.locator("aside")).to_contain_text("log(y): 900 records")
    page.locator("#column-3-use").select_option("random")
    expect(page.locator("aside").get_by_role("alert")).to_contain_text("cannot tell it from the residual")
    assert not page.locator("aside .good").count()
    press(page, "Leave out tag")
    expect(page.locator("aside .good")).to_be_visible()
