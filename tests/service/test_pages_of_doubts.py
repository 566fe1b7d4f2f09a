"""A breeder settles a doubt about the data with one click."""

import numpy as np
import polars as pl
from playwright.sync_api import expect

from tests.service import test_pages
from tests.service.test_pages import press

browser, page = test_pages.browser, test_pages.page

RNG = np.random.default_rng(2)
EWES = pl.DataFrame({"animal": [f"E{n}" for n in range(30)] * 2, "year": [2023] * 30 + [2024] * 30})


def set_up(page, url, records):
    page.goto(f"{url}/#/upload")
    file = {"name": "flock.csv", "mimeType": "text/csv", "buffer": records.write_csv().encode()}
    page.get_by_label("Records", exact=True).set_input_files(file)
    press(page, "Read the files")
    press(page, "Set up a model")


def test_zeros_are_overruled_or_read_as_missing(page, service):
    set_up(page, service.url, EWES.with_columns(weight=RNG.normal(70, 5, 60).round(1) * (np.arange(60) % 10 > 0)))
    press(page, "The zeros are real")
    expect(page.get_by_text("weight: 60 records")).to_be_visible()
    press(page, "Ask me again")
    expect(page.get_by_role("button", name="Start the fit")).to_be_disabled()
    press(page, "Read it as missing")
    press(page, "Set up a model")
    expect(page.get_by_text("weight: 54 records")).to_be_visible()


def test_stacked_traits_are_unfolded(page, service):
    wide = EWES.with_columns(weight=RNG.normal(70, 5, 60).round(1), fleece=RNG.normal(4, 0.4, 60).round(2))
    set_up(page, service.url, wide.unpivot(["weight", "fleece"], index=["animal", "year"]))
    press(page, "Give each trait a column")
    expect(page.get_by_role("columnheader", name="fleece")).to_be_visible()


def test_a_place_of_99_is_given_its_meaning(page, service):
    horses = [f"H{n}" for _ in range(12) for n in RNG.permutation(9)[:5]]
    set_up(
        page,
        service.url,
        pl.DataFrame({"race": np.repeat(range(12), 5), "horse": horses, "place": [1, 2, 3, 4, 99] * 12}),
    )
    press(page, "They did not start")
    expect(page.get_by_text("place: 48 records in 12 events")).to_be_visible()
    expect(page.get_by_label("What does 99 mean?")).to_have_value("absent")
