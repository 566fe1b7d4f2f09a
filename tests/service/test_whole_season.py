"""A breeder's season in a real browser, with every default but the seed, as docs/tutorial.md tells it."""

import re

import polars as pl
import pytest
from playwright.sync_api import expect

from sampler.data.stud import stud
from tests.harness import wait_until
from tests.service.test_pages import browser, page, press  # noqa: F401

MARKUP = "<img src=x onerror=alert(1)>"
CUT_OFF = """() => [document.documentElement, ...document.querySelectorAll('.scroll')]
    .some((one) => one.scrollWidth > one.clientWidth + 1)"""


@pytest.mark.slow
def test_a_whole_season(page, service, tmp_path):  # noqa: F811
    example = stud()

    def send(records, pedigree):
        for role, table in {"records": records, "pedigree": pedigree}.items():
            file = {"name": f"{role}.csv", "mimeType": "text/csv", "buffer": table.write_csv().encode()}
            page.locator(f"#file-{role}").set_input_files(file)
        press(page, "Read the files")

    def look(name):
        """The pictures are left in pytest's folder, for a person to look at."""
        for width in (375, 1150):
            page.set_viewport_size({"width": width, "height": 800})
            wait_until(lambda: not page.evaluate(CUT_OFF), 10)
            page.screenshot(path=tmp_path / f"{name}-{width}.png", full_page=True)

    def rows(label):
        return page.get_by_role("region", name=label, exact=True).locator("tbody tr")

    page.goto(f"{service.url}/#/upload")
    send(example.records, example.pedigree.with_columns(pl.col("name").replace("Silver Jig", MARKUP)))
    press(page, "Set up a model")
    expect(page.get_by_text("Each horse has a breeding value, shared with relatives")).to_be_visible()
    page.get_by_text("Advanced: priors and sampling").click()
    page.get_by_label("Seed").fill("1")
    press(page, "Start the fit")
    expect(page.locator(".verdict")).to_contain_text("has settled")

    press(page, "Add a season")
    send(pl.concat([example.records.tail(8), example.later_records]), example.later_pedigree)
    expect(page.get_by_text("not added again: 8 rows")).to_be_visible()
    press(page, "Continue the fit")
    expect(page.locator(".verdict")).to_contain_text("has settled")
    press(page, "Changes")
    expect(rows("Changes").first).to_contain_text("Its own new records")
    look("changes")

    press(page, "Trend")
    expect(page.get_by_role("heading", name=re.compile("has risen by .* That is progress"))).to_be_visible()
    expect(rows("Trend")).to_have_count(12)
    look("trend")

    press(page, "Breeding values")
    expect(rows("Levels")).to_have_count(25)
    page.get_by_label("Who", exact=True).select_option("Sires")
    page.get_by_text("More filters").click()
    page.get_by_label("Base, whose").select_option("2018")
    expect(page.get_by_text("Zero is the mean of those born in 2018")).to_be_visible()
    page.reload()
    expect(page.get_by_label("Who", exact=True)).to_have_value("sires")
    expect(rows("Levels").first).to_contain_text(MARKUP)
    look("sires")

    press(page, "Selection")
    expect(rows("Ranking")).to_have_count(25)
    page.get_by_label("Sex", exact=True).select_option("Males")
    expect(page.get_by_role("heading", name="252 candidates")).to_be_visible()
    press(page, "Use the best 10 as sires")
    expect(page.get_by_text("Picked so far: 10 sires")).to_be_visible()
    look("selection")

    press(page, "Go to the matings")
    press(page, "Add these dams")
    expect(page.get_by_text("50 dams", exact=True)).to_be_visible()
    press(page, "Plan the matings")
    expect(rows("Planned matings").first).to_be_visible()
    look("matings")
    with page.expect_download() as download:
        press(page, "Download the plan")
    plan = pl.read_csv(download.value.path())
    assert plan["dam"].n_unique() == 50 and plan["inbreeding"].max() <= 0.0625
    truth = example.breeding_values
    assert plan["sire"].replace_strict(truth).mean() > pl.Series(truth.values()).quantile(0.75)

    press(page, "Report")
    page.goto(service.url + page.get_by_role("link", name="Open the report").get_attribute("href"))
    for words in ("Heritability, place", "Zero is the mean of those born in 2018", "Sires: the best 10", MARKUP):
        expect(page.get_by_text(words).first).to_be_visible()
    assert page.locator("img, script").count() == 0
    page.pdf(path=tmp_path / "report.pdf", prefer_css_page_size=True)
    look("report")
