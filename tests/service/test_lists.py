"""Lists, the trend, changes and the report, over HTTP and from the command line."""

import io
import json

import polars as pl
import pytest
from typer.testing import CliRunner

from app.cli import cli
from sampler.data.stud import stud
from tests.harness import BRIEF

pytestmark = pytest.mark.filterwarnings("ignore::rankmerit.client.NotConvergedWarning")
STUD, FORMULA = stud(n_years=6, n_foals=16, n_races=12), "=HYPERLINK(1)"


@pytest.fixture(scope="module")
def jobs(api):
    """The paths of a job, and of the one that continues it."""
    first = api.upload(STUD.records, STUD.pedigree.with_columns(name=pl.lit(FORMULA)))
    earlier = api.finish(api.submit(first, BRIEF, STUD.model))
    later = {"extends": first, "records": STUD.later_records.to_dicts(), "pedigree": STUD.later_pedigree.to_dicts()}
    body = {"dataset_id": api.post("/v1/datasets", json=later).json()["id"], "continues": earlier.split("/")[-1]}
    return earlier, api.finish(api.post("/v1/jobs", json=body | {"name": "<i>Next</i>"}).headers["location"])


def test_a_list_of_sires(api, jobs):
    query = {"sex": "male", "min_progeny": 2, "where": ["yard=East", "yard=West"], "sort": "n_progeny"}
    items = api.get(f"{jobs[0]}/effects/animal", params=query).json()["items"]
    sires = STUD.pedigree.join(STUD.pedigree.group_by(id="sire").len(), "id")
    wanted = sires.filter(pl.col("len") >= 2, pl.col("yard") != "North").select("id", "len", "born", "yard")
    found = [(one["level"], one["n_progeny"], one["birth_year"], one["details"]["yard"]) for one in items]
    assert found and sorted(found) == sorted(wanted.rows()) and found == sorted(found, key=lambda row: row[1])
    assert {one["name"] for one in items} == {FORMULA}
    assert [one["name"] for one in api.get(f"{jobs[0]}/choices").json()["columns"]] == ["yard"]
    dataset = api.job(jobs[0])["dataset_id"]
    assert api.get(f"/v1/datasets/{dataset}/pedigree?limit=1").json()["items"][0]["details"]["born"] == "2011"


@pytest.mark.parametrize(
    "route, cause",
    [
        ("effects/animal?where=colour=bay", "'yard'"),
        ("effects/animal?min_reliability=50", "min_reliability"),
        ("effects/jockey?sex=male", "anyone's sex"),
        ("effects/animal?lower_is_better=place", "better place"),
        ("trend?base=11H001&base_year=2011", "not both"),
        ("report?base=nobody", "'nobody'"),
        ("changes", "`since`"),
    ],
)
def test_what_cannot_be_shown_is_refused_with_its_cause(api, jobs, route, cause):
    answer = api.get(f"{jobs[0]}/{route}")
    assert answer.status_code == 422 and cause in answer.json()["detail"]


def test_changes_default_to_the_job_that_was_continued(api, jobs):
    found = api.get(f"{jobs[1]}/changes?limit=1000").json()
    assert found["since"] in jobs[0] and found["total"] == 96 and found["converged"] is False
    assert {one["level"] for one in found["items"] if one["reason"] == "new"} == set(STUD.later_pedigree["id"])
    assert sum(one["new_records"] for one in found["items"]) == STUD.later_records.height
    assert api.get(f"{jobs[1]}/changes?since={'0' * 32}").status_code == 404


@pytest.mark.parametrize("route", ["effects/animal", "changes"])
def test_a_name_is_no_formula_in_a_file(api, jobs, route):
    names = pl.read_csv(io.BytesIO(api.get(f"{jobs[1]}/{route}?format=csv").content))["name"]
    assert f"'{FORMULA}" in names and FORMULA not in names


def test_the_report_may_style_itself_and_nothing_more(api, jobs):
    answer = api.get(f"{jobs[1]}/report")
    assert "&lt;i&gt;Next" in answer.text and "<i>" not in answer.text
    assert answer.headers["content-security-policy"].startswith("default-src 'none'; style-src 'unsafe-inline';")
    assert "not-converged" in answer.headers["content-disposition"]


def test_the_commands(service, jobs, tmp_path):
    def run(command, *options):
        done = CliRunner().invoke(cli, [command, jobs[1].split("/")[-1], "--url", service.url, *map(str, options)])
        assert done.exit_code == 0, done.output
        return done.stdout

    assert "beats an average rival" in run("list", "--sex", "male", "--min-progeny", 1, "--out", tmp_path / "sires.csv")
    assert pl.read_csv(tmp_path / "sires.csv")["n_progeny"].min() == 1
    cohorts = json.loads(run("trend", "--base-year", 2012, "--json"))["items"]
    assert [one["cohort"] for one in cohorts if abs(one["mean"]) < 1e-9] == [2012]
    assert "a year" in run("trend") and "new records" in run("changes")
    run("report", "--out", tmp_path / "report.html", "--top", 3)
    assert "All: the best 3 of 96" in (tmp_path / "report.html").read_text()
