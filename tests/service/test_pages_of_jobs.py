"""Adding a season, stopping and renaming, and what the model form keeps and says."""

import json

import polars as pl
import pytest
from playwright.sync_api import expect

from tests.harness import ENDLESS, EXAMPLE
from tests.service.test_pages import browser, page, press  # noqa: F401


@pytest.mark.slow
def test_a_season_is_added_and_the_fit_goes_on(page, service, api, tmp_path):  # noqa: F811
    earlier = api.finish(api.submit(api.upload(EXAMPLE.records.head(180))))
    place = pl.when(pl.int_range(pl.len()) == 65).then(pl.lit("UR")).otherwise("place")  # a code that is new
    EXAMPLE.records.tail(66).with_columns(place=place).write_csv(tmp_path / "autumn.csv")
    page.goto(f"{service.url}/#{earlier.removeprefix('/v1')}/season")
    expect(page.get_by_text("Do not rely on these results yet")).to_be_visible()
    page.get_by_label("New records").set_input_files(tmp_path / "autumn.csv")
    press(page, "Read the files")
    expect(page.locator("main")).to_contain_text("240 (+60)")
    expect(page.locator("main")).to_contain_text("not added again: 6 rows")
    press(page, "Continue the fit")
    page.get_by_label("What does UR mean?").select_option("unplaced")
    press(page, "Continue the fit")
    expect(page.locator(".verdict")).to_be_visible()
    job = api.job(f"/v1{page.url.split('#')[1]}")
    assert job["continues"] == earlier[-32:] and "UR" in job["model"]["traits"][0]["unplaced"]
    expect(page.locator("main")).not_to_contain_text("permanent")

    page.once("dialog", lambda dialog: dialog.accept("<b>Autumn"))
    press(page, "Rename")
    expect(page.locator("h1")).to_have_text("<b>Autumn")
    press(page, "Your work")
    expect(page.get_by_role("row", name="<b>Autumn")).to_contain_text("not settled")


def test_a_table_that_is_too_wide_for_a_phone_is_stacked(page, service, api):  # noqa: F811
    records = pl.DataFrame({f"measurement_{number}": [1.5, 2.5] for number in range(12)})
    page.set_viewport_size({"width": 375, "height": 800})
    page.goto(f"{service.url}/#/datasets/{api.upload(records, None)}")
    expect(page.get_by_role("region", name="Records").locator("td").last).to_have_attribute(
        "data-title", "measurement_11"
    )
    assert page.get_by_role("region", name="Records").evaluate("(one) => one.scrollWidth <= one.clientWidth")


@pytest.mark.slow
def test_a_running_fit_is_stopped_and_shows_what_there_is(page, service, api, dataset):  # noqa: F811
    page.goto(f"{service.url}/#{api.submit(dataset, ENDLESS | {'warmup': 20, 'chains': 1}).removeprefix('/v1')}")
    expect(page.get_by_role("status")).to_contain_text("effective draws wanted")
    press(page, "Stop, and show what there is")
    expect(page.get_by_text("Sampling stopped on request")).to_be_visible()


def test_the_form_keeps_its_answers_and_names_fields_by_their_labels(page, service, api):  # noqa: F811
    records = EXAMPLE.records.with_columns(time=pl.int_range(pl.len()).sin() + 70)
    page.goto(f"{service.url}/#/datasets/{api.upload(records)}/model")
    press(page, "Add another trait")
    page.get_by_label("Which column holds the trait?").last.select_option("time")
    page.get_by_label("Lower is better").last.check()
    page.get_by_role("combobox", name="weight_kg", exact=True).select_option("covariates")
    page.get_by_role("group", name="Leave weight_kg out of").get_by_label("place").check()
    press(page, "Your work")
    expect(page.locator("h1")).to_have_text("Your work")
    page.go_back()
    page.reload()
    model = json.loads(page.locator("pre").first.text_content())["model"]
    assert model["traits"][-1] == {"name": "time", "column": "time", "type": "gaussian", "best": "lowest"}
    assert {"column": "weight_kg", "traits": ["time"]} in model["covariates"]

    page.locator("#advanced").click()
    page.get_by_label("Effective draws wanted").fill("many")
    expect(page.locator("#sampling-target_ess-error")).to_have_text(
        "“Effective draws wanted”: it should be a whole number."
    )
