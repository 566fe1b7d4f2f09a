"""Quality control, candidates and marker effects, through the routes, the client, the commands and the pages."""

import io
import json

import numpy as np
import polars as pl
import pytest
from playwright.sync_api import expect

from rankmerit import Client
from tests.flock import Flock
from tests.harness import BRIEF, environment, rankmerit
from tests.service import test_pages
from tests.service.test_pages import press

browser, page = test_pages.browser, test_pages.page

FITTED, NEW = slice(120), slice(120, None)
FORMULA, SCRIPT = "=1+1", "<script>alert(1)</script>"
EFFECT = {"name": "animal", "column": "lamb", "relationship": "single_step"}
MODEL = {"traits": [{"name": "weight", "type": "gaussian"}], "random": [EFFECT]}
FLOCK = Flock(n_markers=400)
FLOCK.ids[60], FLOCK.ids[120], FLOCK.ids[121] = f"@{SCRIPT}", FORMULA, SCRIPT
FLOCK.parents[60, 0] = 1  # the true sire is s000
FLOCK.doses[:, 0], FLOCK.doses[119, :100] = 0, np.nan
ROWS, PARENTS = FLOCK.genotypes(NEW).to_dicts(), FLOCK.pedigree(NEW).to_dicts()


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("flock")
    for name in ("records", "pedigree", "genotypes"):
        getattr(FLOCK, name)(FITTED).write_csv(folder / f"{name}.csv")
        getattr(FLOCK, name)(NEW).write_csv(folder / f"new-{name}.csv")
    return folder


@pytest.fixture(scope="module")
def client(service):
    with Client(service.url) as client:
        yield client


@pytest.fixture(scope="module")
def fitted(client, files):
    dataset = client.upload(files / "records.csv", files / "pedigree.csv", genotypes=files / "genotypes.csv")
    return client.wait(client.submit(dataset.id, MODEL, {"seed": 1, "chains": 2, "warmup": 50, "draws": 200}).id)


def test_the_report_the_check_and_the_job_tell_the_same_faults(api, client, fitted):
    report = client.quality(fitted.dataset_id)
    check = api.post("/v1/jobs/check", json={"dataset_id": fitted.dataset_id, "model": MODEL}).json()
    assert {one.code for one in report.warnings} == {"parent_conflicts", "samples_dropped", "markers_dropped"}
    assert {one["code"] for one in check["left_out"]} == {"samples_dropped", "markers_dropped"}
    for warnings in (fitted.warnings, client.summary(fitted.id).warnings):
        assert set(report.warnings) <= set(warnings)
    assert all(one.model_dump() in check["warnings"] for one in report.warnings)
    (conflict,) = client.quality_list(fitted.dataset_id, "parent_conflicts").items
    assert (conflict["id"], conflict["parent"], conflict["likely_parent"]) == (f"@{SCRIPT}", "s001", "s000")
    assert (
        f"\n'@{SCRIPT},sire," in api.get(f"/v1/datasets/{fitted.dataset_id}/quality/parent_conflicts?format=csv").text
    )
    assert client.quality(fitted.dataset_id, min_sample_call_rate=0.5).counts["dropped_samples"] == 0


def test_candidates_are_the_same_from_a_file_and_from_json_and_follow_the_marker_effects(api, client, fitted, files):
    found = client.candidates(fitted.id, files / "new-genotypes.csv", pedigree=files / "new-pedigree.csv")
    assert found == client.candidates(fitted.id, ROWS, pedigree=PARENTS)
    assert found == client.candidates(fitted.id, [files / "new-genotypes.csv"], pedigree=PARENTS)
    assert [one.rank for one in found.items] == list(range(1, 11))
    assert {one.code for one in found.warnings} <= {"not_converged"}
    assert all(0.1 < one.reliability < 0.9 for one in found.items)
    effects = {one.marker: one.effect for one in client.marker_effects(fitted.id, limit=1000).items}
    sums = {row["id"]: sum(row[marker] * effect for marker, effect in effects.items()) for row in ROWS}
    assert (
        len(effects) == 399
        and np.corrcoef([(sums[one.level], one.mean) for one in found.items], rowvar=False).min() > 0.99
    )
    (largest,) = client.marker_effects(fitted.id, sort="size", limit=1).items
    assert abs(largest.effect) == max(map(abs, effects.values()))
    table = api.post(f"/v1/jobs/{fitted.id}/candidates?format=csv", json={"genotypes": ROWS, "pedigree": PARENTS})
    assert f"'{FORMULA}" in pl.read_csv(io.BytesIO(table.content))["level"]


def test_predictions_and_selection_follow_the_genotypes(client, fitted, files):
    values = {one.level: one for one in client.candidates(fitted.id, ROWS).items}
    best, *_, worst = values
    entrants, gap = [{"lamb": best}, {"lamb": worst}], values[best].mean - values[worst].mean
    prediction = client.predict(fitted.id, entrants, trait="weight", genotypes=files / "new-genotypes.csv")
    assert prediction == client.predict(fitted.id, entrants, genotypes=ROWS)
    assert prediction.entrants[0].mean - prediction.entrants[1].mean == pytest.approx(gap, rel=0.15)
    chosen = client.select(fitted.id, {"weight": -1}, best=3, genotypes=files / "new-genotypes.csv")
    assert sum(one.probability for one in chosen.items) == pytest.approx(3)
    assert all(one.index == pytest.approx(-values[one.level].mean, abs=0.15) for one in chosen.items)


def test_a_backtest_uses_the_genotypes_of_newcomers(api, client):
    def upload(rows, has_genotypes=True):
        records = FLOCK.records(rows).with_columns(heavy=(pl.col("weight") > np.median(FLOCK.weights)).cast(int))
        tables = {"records": records} | ({"genotypes": FLOCK.genotypes(rows)} if has_genotypes else {})
        return api.post("/v1/datasets", files={name: own.write_csv() for name, own in tables.items()}).json()["id"]

    effect = EFFECT | {"relationship": "markers", "prior": {"value": 2}}
    model = {"traits": [{"name": "heavy", "type": "binary"}], "random": [effect]}
    job = client.wait(client.submit(upload(slice(80)), model, BRIEF | {"draws": 100}).id)
    informed, blind = (client.backtest(job.id, upload(NEW, known)).log_loss for known in (True, False))
    entrants = client.predict(job.id, [{"lamb": row["id"]} for row in ROWS], genotypes=ROWS).entrants
    outcomes = FLOCK.weights[NEW] > np.median(FLOCK.weights)
    chances = [one.categories[str(int(heavy))] for one, heavy in zip(entrants, outcomes, strict=True)]
    by_hand = -np.log(chances).mean()
    assert informed == pytest.approx(by_hand, abs=0.015) and blind != pytest.approx(by_hand, abs=0.03)


def test_the_fitted_markers_show_which_way_a_table_lies(client, fitted, files):
    turned = FLOCK.genotypes(NEW).head(3).transpose(include_header=True, header_name="", column_names="id")
    turned.head(2).write_csv(files / "turned.csv")
    found = client.candidates(fitted.id, files / "turned.csv")
    assert {one.level for one in found.items} == set(FLOCK.ids[120:123])
    assert "orientation" not in {one.code for one in found.warnings}


def test_a_file_may_be_larger_than_a_json_request(api, fitted):
    many = pl.concat([FLOCK.genotypes(NEW)] * 40).with_columns(id=pl.format("c{}", pl.int_range(400))).write_csv()
    answer = api.post(f"/v1/jobs/{fitted.id}/selection", files={"genotypes": many}, data={"weights": '{"weight": 1}'})
    assert len(many) > 200_000 and answer.json()["total"] == 400
    assert api.post(f"/v1/jobs/{fitted.id}/selection", json={"weights": {}, "candidates": [many]}).status_code == 413


def test_refusals_name_their_cause(api, dataset, job, fitted, files):
    def code(path, **request):
        answer = api.request("POST" if request else "GET", path, **request)
        assert answer.status_code == 422, answer.text
        return answer.json()["errors"][0]["code"]

    route, path = f"/v1/jobs/{fitted.id}/candidates", str(files / "new-genotypes.csv")
    assert code(route, json={"genotypes": path}) == code(route, json={"genotypes": [path]}) == "not_a_table"
    assert code(route, json={"genotypes": ROWS, "pedigree": path}) == "list_type"
    assert code(route, json={}) == code(f"/v1/datasets/{dataset}/quality") == "no_genotypes"
    assert code(route, json={"genotypes": [{"id": "x", "other": 1, "more": 2}]}) == "no_shared_markers"
    assert code(route, json={"genotypes": ROWS, "efect": "animal"}) == "extra_forbidden"
    assert code(route, files={"genotypes": "id,m1\nx,1"}, data={"reading": "{"}) == "json_invalid"
    assert code(f"{job}/candidates", json={"genotypes": ROWS}) == code(f"{job}/markers") == "no_markers"
    assert code(f"/v1/jobs/{fitted.id}/markers?trait=height") == "unknown_trait"


@pytest.mark.slow
def test_the_commands(service, fitted, files):
    def run(*arguments):
        result = rankmerit(*arguments, cwd=files, env=environment(url=service.url))
        assert result.returncode == 0, result.stderr
        return result.stdout

    assert "s000" in run("quality", fitted.dataset_id, "--out", "report")
    assert pl.read_csv(files / "report" / "dropped_samples.csv")["id"].to_list() == ["s119"]
    assert SCRIPT in run("candidates", fitted.id, "new-genotypes.csv", "--out", "values.csv")
    assert f"\n'{FORMULA},weight," in (files / "values.csv").read_text()
    assert "largest of 399" in run("markers", fitted.id, "--out", "markers.csv")
    assert pl.read_csv(files / "markers.csv").height == 399
    chosen = json.loads(run("select", fitted.id, "--weight", "weight=2", "--genotypes", "new-genotypes.csv", "--json"))
    assert chosen["total"] == 10


@pytest.mark.slow
def test_from_genotype_files_to_candidates_in_the_browser(page, service, files):
    page.goto(f"{service.url}/#/upload")
    for label, name in (
        ("Records", "records"),
        ("Pedigree (optional)", "pedigree"),
        ("Genotypes (optional)", "genotypes"),
    ):
        page.get_by_label(label, exact=True).set_input_files(files / f"{name}.csv")
    press(page, "Read the files")
    conflicts = page.get_by_role("region", name="Parents that the markers contradict")
    expect(conflicts.get_by_role("cell")).to_contain_text([f"@{SCRIPT}", "sire", "s001", "s000"])
    expect(page.get_by_role("img").first.locator("circle")).to_have_count(119)
    press(page, "Set up a model")
    expect(page.get_by_label("How are they related?")).to_have_value("single_step")
    expect(page.get_by_text("1 of 120 genotyped samples")).to_be_visible()
    page.get_by_text("Marker options").click()
    page.get_by_label("Least call rate of a sample").fill("5")
    expect(page.get_by_label("Least call rate of a sample")).to_have_attribute("aria-invalid", "true")
    page.get_by_label("Least call rate of a sample").fill("0.5")
    expect(page.get_by_text("of computing")).to_be_visible()
    expect(page.get_by_text("1 of 120 genotyped samples")).to_be_hidden()
    press(page, "Start the fit")
    press(page, "Candidates")
    page.get_by_label("Their genotypes").set_input_files(files / "new-genotypes.csv")
    page.get_by_label("Their parents").set_input_files(files / "new-pedigree.csv")
    press(page, "Rate them")
    expect(page.get_by_role("region", name="Candidates").get_by_role("cell", name=SCRIPT)).to_be_visible()
    with page.expect_download() as download:
        press(page, "Download all as CSV")
    assert pl.read_csv(download.value.path()).height == 10
    press(page, "Work out the chances")
    expect(page.get_by_role("region", name="Selection").get_by_role("row")).to_have_count(11)
    press(page, "Markers")
    expect(page.get_by_role("img").last.locator("circle")).to_have_count(399)
    press(page, "What if")
    page.get_by_label("lamb").fill(SCRIPT)
    page.get_by_label("Genotypes of entrants").set_input_files(files / "new-genotypes.csv")
    press(page, "Work out the chances")
    expect(page.get_by_text("No parents are known of 10 candidates")).to_be_visible()
