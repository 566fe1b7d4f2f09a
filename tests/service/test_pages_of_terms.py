"""Form, curves, environments, shapes and noise on the pages. What is shown is compared with the API's answers."""

import json
import math
import re

import numpy as np
import polars as pl
import pytest
from playwright.sync_api import expect

from sampler.data.simulate import places, studbook
from tests.service import test_pages
from tests.service.test_pages import press

browser, page = test_pages.browser, test_pages.page

SITES = ["hill, north", "lake:side", "<b>plain</b>"]
CURVE = {"column": "dim", "order": 1, "range": [0, 300], "at": [30, 270]}
COWS = {
    "traits": [{"name": "fat@20", "column": "fat", "type": "gaussian"}, {"name": "milk", "type": "gaussian"}],
    "fixed": ["site"],
    "covariates": [{"column": "dim", "smooth": True}, {"column": "feed", "order": 2, "within": "site"}],
    "random": [
        {"name": "by site", "column": "id", "relationship": "pedigree", "by": "site"},
        {"name": "animal", "column": "id", "relationship": "pedigree", "curve": CURVE},
        {"name": "permanent", "column": "id", "curve": CURVE},
    ],
    "residual": {"classes": "site", "weights": "samples"},
}
RACES = {
    "traits": [{"name": "place", "type": "rank", "event": "race"}],
    "random": [
        {"name": "driver", "column": "driver", "curve": {"column": "laps", "order": 1}},
        {"name": "form", "column": "driver", "drift": {"column": "age", "time_scale": 2}},
        {"name": "car", "column": "constructor", "drift": {"column": "date"}},
    ],
    "residual": {"classes": "weather"},
}


@pytest.fixture(scope="module")
def herd(service):
    rng, size = np.random.default_rng(1), 360
    pedigree, values = studbook(40, 2, 1.0, rng)
    cows, sites = np.arange(size) % 40, rng.integers(0, 3, size)
    columns = {
        "id": pedigree["id"].gather(cows),
        "site": np.array(SITES)[sites],
        "date": np.datetime64("2024-01-01") + np.arange(size),
        "dim": rng.integers(5, 296, size),
        "feed": rng.uniform(1, 3, size).round(2),
        "samples": rng.integers(1, 4, size),
        "times": rng.integers(1, 3, size),
        "fat": rng.normal(4, 1, size).round(2),
        "milk": (20 + values[cows] + (1 + sites) * rng.standard_normal(size)).round(2),
    }
    return service.api.upload(pl.DataFrame(columns), pedigree)


@pytest.fixture(scope="module")
def cows(service, herd):
    return service.api.finish(service.api.submit(herd, model=COWS))


@pytest.fixture(scope="module")
def races(service):
    rng = np.random.default_rng(2)
    race, driver = np.divmod(np.arange(24 * 6), 6)
    columns = {
        "race": race,
        "date": np.datetime64("2021-03-01") + 45 * race,
        "laps": rng.integers(40, 71, 24)[race],
        "weather": np.array(["dry", "wet"])[race % 2],
        "driver": [f"D{number}" for number in driver],
        "age": 20 + driver + race / 8,
        "constructor": [f"Team {number}" for number in (driver + race // 8) % 3],
        "place": places(rng.standard_normal((24, 6))).ravel(),
    }
    return service.api.finish(service.api.submit(service.api.upload(pl.DataFrame(columns), None), model=RACES))


def visit(page, service, path):
    page.goto(f"{service.url}/#{path.removeprefix('/v1')}")


def means(service, job):
    return {one["name"]: one["mean"] for one in service.api.get(f"{job}/summary").json()["parameters"]}


def assert_shows(place, value):
    """Its first number is the value, to the decimals that it has."""
    text = re.search(r"-?\d+(\.\d+)?", place.inner_text().replace("−", "-").replace(",", ""))[0]
    assert abs(float(text) - value) <= 0.5001 * 10 ** -len(text.partition(".")[2])


def cell(page, table, row, column):
    rows = page.get_by_role("region", name=table, exact=True).first.get_by_role("row")
    return rows.filter(has=page.get_by_role("cell", name=row, exact=True)).get_by_role("cell").nth(column)


def test_the_questions_make_the_model_and_outlast_a_reload(page, service, herd):
    visit(page, service, f"/datasets/{herd}/model")
    expect(page.get_by_label("noisier than others")).to_have_value("site")
    page.get_by_label("noisier than others").select_option("")
    page.get_by_role("combobox", name="dim", exact=True).select_option(label="Not used")
    page.get_by_label("Does ability change over time?").select_option(label="Yes, over date")
    page.get_by_label("a curve of its own").select_option("feed")
    page.get_by_label("a curve of its own").select_option("dim")
    page.get_by_label("Report at").fill("30, 400")
    expect(page.get_by_label("Report at")).to_have_accessible_description(re.compile("cannot be reported"))
    page.get_by_label("From, to").fill("0, 400")
    page.get_by_label("Shape along dim").select_option(label="One bend (quadratic)")
    page.get_by_label("Does it differ between groups?").select_option("site")
    page.get_by_label("rank differently").select_option("site")
    page.get_by_label("noisier than others").select_option("site")
    page.get_by_label("have weights").select_option("samples")
    page.get_by_label("stand for several records").select_option("times")
    page.reload()

    words = page.get_by_role("list", name="The model in words")
    for part in ("one bend along dim from 0 to 400", "form that changes over date", "an extra in each site"):
        expect(words).to_contain_text(part)
    expect(words).to_contain_text("corrected for site and dim (a curve with one bend for each site)")
    model = json.loads(page.locator("pre").first.text_content())["model"]
    curve = {"column": "dim", "order": 2, "range": [0, 400], "at": [30, 400]}
    genetic = {"column": "id", "relationship": "pedigree", "role": "animal"}
    assert model["random"] == [
        {"name": "animal", **genetic, "curve": curve},
        {"name": "permanent", "column": "id", "curve": curve},
        {"name": "form", "column": "id", "drift": {"column": "date"}},
        {"name": "animal by site", **genetic, "by": "site"},
    ]
    assert model["fixed"] == ["site"] and model["covariates"] == [{"column": "dim", "order": 2, "within": "site"}]
    assert model["residual"] == {"classes": "site", "weights": "samples"} and model["counts"] == "times"


def test_the_overview_reads_every_name_rightly(page, service, cows):
    found = means(service, cows)
    visit(page, service, cows)
    expect(page.get_by_role("img", name="Heritability of milk, with its 95% band")).to_be_visible()
    expect(page.get_by_role("img", name="Effect of feed on milk")).to_be_visible()
    assert_shows(page.locator(".big").first, found["heritability[fat@20]"])
    for table, row, name in [
        ("Heritability of fat@20 at chosen points", "dim 270", "heritability[fat@20@270]"),
        ("Noise in milk", "hill, north", "variance[residual,milk,hill, north]"),
        ("Environments of by site", "Heritability of milk across environments", "main_heritability[milk]"),
        ("Parameters", "Variance of animal in fat@20", "variance[animal,fat@20]"),
        ("Parameters", "Share of animal in milk at dim 30", "share[animal,milk@30]"),
        ("Parameters", "Effect of site=lake:side on milk, where feed is 0", "coefficient[milk,site=lake:side]"),
    ]:
        assert_shows(cell(page, table, row, 1), found[name])
    for title, name in [
        ("animal: milk along dim", "animal,milk@30,milk@270"),
        ("animal at dim 270", "animal,fat@20@270,milk@270"),
        ("residual, for site hill, north", "residual,fat@20,milk,hill, north"),
    ]:
        shown = page.get_by_role("region", name=f"Correlations of {title}").locator("tbody td").nth(1)
        assert_shows(shown, found[f"correlation[{name}]"])
    assert not re.search("Legendre|Wiggliness|degree|undefined|NaN", page.locator("main").inner_text())
    page.get_by_text("For experts").click()
    labels = page.get_by_role("region", name="Parameters").locator("td:first-child").all_inner_texts()
    assert len(set(labels)) == len(found)


def test_a_point_of_the_curve_is_kept_in_the_downloads(page, service, cows):
    visit(page, service, f"{cows}/effects")
    page.get_by_label("Show").select_option("animal")
    expect(page.get_by_role("heading", name="averaged over dim 0 to 300")).to_be_visible()
    page.get_by_label("At which dim?").fill("500")
    expect(page.get_by_text("lies outside that")).to_be_visible()
    page.get_by_label("At which dim?").fill("250")
    expect(page.get_by_role("heading", name=re.compile("at dim 250$"))).to_be_visible()
    best = service.api.get(f"{cows}/effects/animal?at=250").json()["items"][0]
    assert_shows(cell(page, "Levels", best["level"], 2), best["mean"])

    press(page, "Downloads")
    with page.expect_download() as download:
        page.get_by_role("group", name="animal", exact=True).get_by_role("link", name="CSV").click()
    assert download.value.suggested_filename == "animal at 250-not-converged.csv"
    assert download.value.path().read_bytes() == service.api.get(f"{cows}/effects/animal?at=250&format=csv").content
    press(page, "Report")
    with page.expect_download() as download:
        press(page, "Download the report")
    report = download.value.path().read_text()
    assert "Heritability, milk at dim 270" in report and "read at: dim 250" in report


def test_an_extra_leads_to_its_individual_with_its_curve_and_environments(page, service, cows):
    visit(page, service, f"{cows}/effects")
    extra = service.api.get(f"{cows}/effects/by site", params={"search": "lake"}).json()["items"][0]
    page.get_by_label("Find a name").fill(":lake")
    press(page, extra["level"])
    name = extra["level"].partition(":")[0]
    expect(page.get_by_role("heading", level=1)).to_have_text(name)
    main = service.api.get(f"{cows}/effects/animal", params={"level": name}).json()["items"][0]
    assert_shows(cell(page, "In each site", "lake:side: fat@20", 4), main["mean"] + extra["mean"])
    expect(page.locator("figure").first.locator("circle")).to_have_count(9)


def test_form_is_told_in_days_and_drawn_over_dates(page, service, races):
    visit(page, service, races)
    card = page.locator("section", has_text="How fast the form of each constructor changes")
    unit = 365.25 if "years" in card.locator(".big").inner_text() else 1
    assert_shows(card.locator(".big"), means(service, races)["time_scale[car]"] * math.log(2) / unit)
    expect(page.get_by_text("The time scale is 2, as the model set it.")).to_be_visible()
    assert_shows(cell(page, "Noise in place", "dry (sets the scale)", 1), 1)

    press(page, "Breeding values")
    page.get_by_label("Show").select_option("ability")
    expect(page.get_by_role("heading", name=re.compile("averaged over laps .*, at age 27.875, the"))).to_be_visible()
    page.get_by_label("Show").select_option("car")
    page.get_by_label("On which date?").fill("2022-02-03")
    expect(page.get_by_role("heading", name="car, on 2022-02-03")).to_be_visible()
    (team,) = service.api.get(f"{races}/effects/car?at=2022-02-03&level=Team 1").json()["items"]
    assert_shows(cell(page, "Levels", "Team 1", 2), team["mean"])
    press(page, "Team 1")
    expect(page.locator("svg text", has_text="2023").first).to_be_visible()
    last = service.api.get(f"{races}/trajectory?effect=car&level=Team 1").json()["records"][-1]
    page.locator("circle").last.hover()
    expect(page.locator(".tip")).to_have_text(f"2023-12-31: place {last['written']} (row {last['row']})")


def test_what_a_race_shares_is_asked_once(page, service, races):
    visit(page, service, f"{races}/what-if")
    for label, times in {"date": 1, "laps": 1, "weather": 1, "age": 2}.items():
        expect(page.get_by_label(label, exact=True)).to_have_count(times)
    expect(page.get_by_label("constructor").first).to_have_value("")
    page.get_by_label("date").fill("2024-05-01")
    page.get_by_label("weather").select_option("wet")
    page.get_by_label("laps").fill("far")
    press(page, "Work out the chances")
    expect(page.get_by_label("laps")).to_have_accessible_description(re.compile("is not a number"))
    page.get_by_label("laps").fill("200")
    with page.expect_request("**/predictions") as sent:
        press(page, "Work out the chances")
    event = {"date": "2024-05-01", "laps": "200", "weather": "wet", "age": "27.875"}
    assert sent.value.post_data_json["entrants"] == [event, event]
    expect(page.get_by_text("outside the range of")).to_be_visible()
    page.get_by_label("Not the same for all").check()
    expect(page.get_by_label("laps").nth(1)).to_have_value("200")


def test_a_quick_evaluation_has_curves_without_bands(page, service, herd, cows):
    request = {"dataset_id": herd, "model": COWS, "method": "mode", "variances_from": cows.rpartition("/")[2]}
    job = service.api.finish(service.api.post("/v1/jobs", json=request).raise_for_status().headers["location"])
    visit(page, service, job)
    expect(page.get_by_role("img", name="Heritability of milk", exact=True)).to_be_visible()
    press(page, "Breeding values")
    page.locator("tbody a").first.click()
    expect(page.locator("circle").first).to_be_visible()
    assert not re.search("95% band|undefined|NaN", page.locator("main").inner_text())
