"""The pages, in a real browser, found by their labels as a person finds them."""

import os
import re
import shutil

import polars as pl
import pytest
from playwright.sync_api import expect, sync_playwright

from tests.harness import EXAMPLE

CHROMIUM = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--no-first-run"]
expect.set_options(timeout=90_000)


@pytest.fixture(scope="module")
def browser():
    if CHROMIUM is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("these tests need Chromium on the PATH")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=CHROMIUM, args=QUIET)


@pytest.fixture
def page(browser):
    """It fails the test if anything reaches the console as an error, or if a control has no label."""
    page, errors = browser.new_page(), []
    page.set_default_timeout(90_000)
    page.on("console", lambda message: message.type == "error" and errors.append(message.text))
    page.on("pageerror", lambda error: errors.append(str(error)))
    page.on(
        "request",
        lambda request: re.match(r"(blob:)?http://127\.0\.0\.1|file:", request.url) or errors.append(request.url),
    )
    yield page
    assert not errors
    assert page.evaluate("[...document.querySelectorAll('input, select')].every((one) => one.labels.length)")
    page.close()


def press(page, name):
    page.get_by_role("button", name=name).or_(page.get_by_role("link", name=name, exact=True)).first.click()


def fit_example(page, url, title):
    page.goto(f"{url}/#/upload")
    press(page, title)
    press(page, "Set up a model")
    expect(page.get_by_text("of computing")).to_be_visible()
    press(page, "Start the fit")
    expect(page.locator(".verdict")).to_contain_text("has settled")


def test_a_pedigrees_inbreeding_follows_the_ploidy(page, service):
    tables = {"records": [{"y": 1}], "pedigree": [{"id": "selfed", "sire": "p", "dam": "p"}]}
    page.goto(f"{service.url}/#/datasets/{service.api.post('/v1/datasets', json=tables).json()['id']}")
    highest = page.get_by_text("Highest inbreeding").locator("+ dd")
    expect(highest).to_have_text("50%")
    page.get_by_label("Inbreeding as").select_option("4")
    expect(highest).to_have_text("17%")
    page.get_by_label("Double reduction").fill("0.1")
    expect(highest).to_have_text("20%")
    page.get_by_label("Double reduction").fill("10")
    expect(page.get_by_label("Double reduction")).to_have_accessible_description(re.compile("from 0 to 1"))
    page.get_by_label("Inbreeding as").select_option("2")
    expect(highest).to_have_text("50%")


def test_races_from_upload_to_prediction_with_a_horse_named_like_a_script(page, service, tmp_path):
    horse, name = EXAMPLE.records["horse"][0], "<script>alert(1)</script> #1/2%"
    EXAMPLE.records.with_columns(pl.col("horse").replace(horse, name), pl.col("place").replace("PU", "XX")).write_csv(
        tmp_path / "r.csv"
    )
    EXAMPLE.pedigree.with_columns(pl.all().replace(horse, name)).write_csv(tmp_path / "p.csv")
    page.goto(f"{service.url}/#/upload")
    page.get_by_label("Records", exact=True).set_input_files(tmp_path / "r.csv")
    page.get_by_label("Pedigree (optional)").set_input_files(tmp_path / "p.csv")
    press(page, "Read the files")
    expect(page.get_by_role("cell", name=name).first).to_be_visible()
    press(page, "Set up a model")
    expect(page.get_by_label("race", exact=True)).to_be_checked()
    expect(page.get_by_label("What does XX mean?")).to_have_accessible_description("Choose what this means.")
    expect(page.get_by_role("button", name="Start the fit")).to_be_disabled()
    page.get_by_label("What does XX mean?").select_option(label="Started, but did not finish")
    press(page, "Start the fit")
    page.wait_for_url("**/jobs/*")
    page.reload()
    expect(page.get_by_role("heading", name="Heritability of place")).to_be_visible()

    press(page, "Breeding values")
    press(page, "Records")
    expect(page.get_by_role("columnheader", name="Records")).to_have_attribute("aria-sort", "descending")
    page.get_by_label("Find a name").fill("<SCR")
    expect(page.locator("tbody tr")).to_have_count(1)
    press(page, name)
    expect(page.get_by_role("heading", level=1)).to_have_text(name)
    expect(page.get_by_text("Inbreeding")).to_be_visible()
    page.go_back()

    press(page, "What if")
    page.get_by_label("horse").nth(0).fill(name)
    page.get_by_label("horse").nth(1).fill(EXAMPLE.records["horse"][1])
    press(page, "Add an unborn one")
    page.get_by_label("Sire").fill(name)
    page.get_by_label("weight_kg").nth(2).fill("heavy")
    page.keyboard.press("Enter")
    expect(page.get_by_label("weight_kg").nth(2)).to_have_accessible_description(re.compile("is not a number"))
    page.get_by_label("weight_kg").nth(2).fill("55")
    page.keyboard.press("Enter")
    expect(page.get_by_role("region", name="Head to head").locator("tbody tr")).to_have_count(3)

    press(page, "Report")
    with page.expect_download() as download:
        press(page, "Download the report")
    download.value.save_as(tmp_path / "report.html")
    page.goto((tmp_path / "report.html").as_uri())
    expect(page.get_by_text(re.compile(r"^rankmerit \d"))).to_be_visible()
    assert page.locator("script, link, img").count() == 0 and page.locator("svg").count() > 0


def test_scores_from_an_example_to_category_probabilities(page, service):
    fit_example(page, service.url, "Disease scores")
    press(page, "What if")
    page.get_by_label("sire", exact=True).fill("Amber Anthem")
    press(page, "Work out the chances")
    expect(page.get_by_role("region", name="Categories").locator(".bar")).to_have_count(5)


@pytest.mark.parametrize(("title", "shown"), [("A tricot trial", "Correlations"), ("Ranked sets", "Each rank")])
@pytest.mark.slow
def test_the_other_examples_need_no_answer_changed(page, service, title, shown):
    fit_example(page, service.url, title)
    expect(page.get_by_role("heading", name=shown)).to_be_visible()


def test_a_bad_file_is_explained_beside_its_field_and_its_reading_can_be_corrected(page, service, tmp_path):
    (tmp_path / "r.csv").write_bytes("cow;milk\nŁąka;1\n".encode("cp1250"))
    (tmp_path / "p.csv").write_text("id,sire,dam\na,b,0\nb,a,0\n")
    page.goto(f"{service.url}/#/upload")
    page.get_by_label("Records", exact=True).set_input_files(tmp_path / "r.csv")
    page.get_by_label("Pedigree (optional)").set_input_files(tmp_path / "p.csv")
    press(page, "Read the files")
    expect(page.get_by_label("Pedigree (optional)")).to_have_accessible_description(re.compile("has a loop"))
    page.get_by_label("Pedigree (optional)").set_input_files([])
    press(page, "Read the files")
    page.get_by_text("Not read correctly?").click()
    page.get_by_label("Letters").select_option(label="Central European")
    press(page, "Read the files again")
    expect(page.get_by_role("cell", name="Łąka")).to_be_visible()


def test_a_running_fit_shows_its_traces_and_can_be_cancelled(page, service, dataset):
    page.goto(f"{service.url}/#{service.api.submit(dataset, {'target_ess': 10**8}).removeprefix('/v1')}")
    expect(page.get_by_role("img", name="Heritability of place")).to_be_visible()
    press(page, "Cancel")
    expect(page.get_by_text("The fit was cancelled")).to_be_visible()
    page.goto(f"{service.url}/docs")
    expect(page.get_by_text("/v1/jobs/{job_id}/predictions")).to_be_visible()


def test_signing_in_sets_a_guarded_cookie_that_needs_its_csrf_token(page, guarded):
    key = guarded.keys["west"]
    assert "default-src 'none'" in page.goto(guarded.url).headers["content-security-policy"]
    page.get_by_label("Your station's key").fill(key)
    press(page, "Sign in")
    press(page, "Ranked sets")
    expect(page.get_by_role("heading", name="36 records")).to_be_visible()
    (cookie,) = page.context.cookies()
    assert cookie["httpOnly"] and cookie["sameSite"] == "Strict" and key not in cookie["value"]
    stolen = {"Cookie": f"{cookie['name']}={cookie['value']}"}
    assert guarded.api.post("/v1/datasets", json={"records": [{"y": 1}]}, headers=stolen).status_code == 403
    press(page, "Sign out")
    expect(page.get_by_role("heading", name="Sign in")).to_be_visible()
    assert guarded.api.get("/v1/datasets", headers=stolen).status_code == 401
