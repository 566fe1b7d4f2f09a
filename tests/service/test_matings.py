"""Selection, matings and what-ifs through the client, the commands and the pages."""

import json

import polars as pl
import pytest
from playwright.sync_api import expect

from rankmerit import Client, ServiceError
from tests.harness import BRIEF, EXAMPLE, environment, rankmerit
from tests.service.test_pages import browser, page, press  # noqa: F401

pytestmark = pytest.mark.filterwarnings("ignore::rankmerit.client.NotConvergedWarning")
ODD = "=1+1 <b>, x"
SIRE, DAM = EXAMPLE.pedigree.drop_nulls().select("sire", "dam").row(0)
PEDIGREE = EXAMPLE.pedigree.with_columns(
    pl.col("id", "dam").replace(DAM, ODD),
    name="Lord " + pl.int_range(pl.len()).cast(pl.String),
    sex=pl.Series(["M", "F"] * (EXAMPLE.pedigree.height // 2)),
)
SIRES, DAMS = (PEDIGREE.filter(sex=sex)["id"].to_list()[:12] for sex in "MF")


@pytest.fixture(scope="module")
def job_id(api):
    dataset = api.upload(EXAMPLE.records.with_columns(pl.col("horse").replace(DAM, ODD)), PEDIGREE)
    return api.finish(api.submit(dataset, BRIEF)).split("/")[-1]


def test_the_route_the_client_and_the_command_give_one_plan(service, job_id, tmp_path):
    request = {"sires": SIRES, "dams": DAMS, "max_matings": 4, "effective_size": 12}
    with Client(service.url) as client:
        plan = client.matings(job_id, **request)
        with pytest.raises(ServiceError, match=f"Did you mean '{SIRES[3]}' for 'lord 6'"):
            client.matings(job_id, ["lord 6"], DAMS)
    assert len(plan.matings) == len(DAMS) and plan.balance.effective_size >= 12 and plan.matings[0].dam_name == "Lord 1"
    file = service.api.post(f"/v1/jobs/{job_id}/matings?format=csv", json=request)
    assert "matings-not-converged.csv" in file.headers["content-disposition"]
    assert f"'{ODD}" in pl.read_csv(file.content)["dam"]

    pl.DataFrame({"rank": 1, "level": SIRES}).write_csv(tmp_path / "sires.csv")
    (tmp_path / "dams.txt").write_text("\n".join(DAMS))
    words = ["--sires", "sires.csv", "--dams", "dams.txt", "--max-matings", 4, "--effective-size", 12, "--out", "p.csv"]
    done = rankmerit("matings", job_id, *words, cwd=tmp_path, env=environment(url=service.url))
    assert "this plan" in done.stdout and ODD in done.stdout, done.stderr
    assert (tmp_path / "p.csv").read_bytes() == file.content


@pytest.mark.slow
def test_predict_names_the_runners_and_keeps_races_apart(service, job_id, tmp_path):
    races = EXAMPLE.records.filter(
        pl.col("horse") != DAM, pl.col("race").is_in(EXAMPLE.records["race"].unique().sort()[:2].implode())
    )
    races.write_csv(tmp_path / "card.csv")

    def run(*words):
        return rankmerit("predict", job_id, "card.csv", *words, cwd=tmp_path, env=environment(url=service.url))

    last = f"{races.height},{races.height - 1}"
    events = json.loads(run("--json", "--order", last).stdout)["events"]
    assert [sum(one["win"] for one in event["entrants"]) for event in events] == pytest.approx([1, 1])
    assert [len(event["orders"]) for event in events] == [0, 1] and events[1]["rows"][-1] == races.height
    horse = races["horse"][0]
    assert f"{PEDIGREE.filter(id=horse)['name'].item()} ({horse})" in run().stdout


def test_from_the_ranking_to_a_plan_without_typing_an_id(page, service, job_id):  # noqa: F811
    page.set_viewport_size({"width": 375, "height": 800})
    page.goto(f"{service.url}/#/jobs/{job_id}/selection")
    page.get_by_label("How many to keep").fill("4")
    page.get_by_label("Sex").select_option("male")
    expect(page.get_by_role("heading", name="24 candidates")).to_be_visible()
    press(page, "Use the best 4 as sires")
    page.get_by_role("checkbox").nth(6).check()
    expect(page.get_by_text("5 sires and 0 dams")).to_be_visible()
    press(page, "Go to the matings")
    press(page, "Add these dams")
    expect(page.get_by_text("24 dams")).to_be_visible()
    press(page, "Plan the matings")
    expect(page.get_by_text("cannot give an effective size of 100")).to_be_visible()
    page.get_by_role("button", name="Choose the effective size").last.click()
    expect(page.get_by_text("cannot give an effective size")).to_be_hidden()
    page.reload()
    expect(page.get_by_role("region", name="Planned matings")).to_contain_text(ODD)
    assert page.evaluate(
        "[...document.querySelectorAll('html, .scroll')].every((one) => one.scrollWidth <= one.clientWidth)"
    )
    with page.expect_download() as download:
        press(page, "Download the plan")
    assert pl.read_csv(download.value.path()).height == 24

    page.get_by_label("Sires", exact=True).fill(f"{SIRES[0]}, {SIRES[1][:-1]}")
    press(page, "Plan the matings")
    expect(page.locator("#matings-sires-error")).to_contain_text(f"Did you mean '{SIRES[1]}'")


def test_a_filtered_list_gives_the_dams(page, service, job_id):  # noqa: F811
    page.goto(f"{service.url}/#/jobs/{job_id}/effects")
    page.get_by_label("Who", exact=True).select_option("females")
    press(page, "Use these 24 as dams")
    expect(page.get_by_text("0 sires and 24 dams")).to_be_visible()
    page.get_by_label(f"{ODD} as a dam").uncheck()
    press(page, "Go to the matings")
    expect(page.get_by_text("23 dams", exact=True)).to_be_visible()


def test_a_batch_that_arrives_late_still_reaches_the_matings(page, service, job_id):  # noqa: F811
    held = []
    page.route("**/effects/*limit=10000*", lambda route: held.append(route))
    page.goto(f"{service.url}/#/jobs/{job_id}/effects")
    page.get_by_label("Who", exact=True).select_option("females")
    press(page, "Use these 24 as dams")
    expect(page.get_by_label(f"{ODD} as a dam")).to_be_disabled()
    with page.expect_request_finished(lambda request: "/choices" in request.url):
        press(page, "Go to the matings")
    held.pop().continue_()
    expect(page.get_by_text("24 dams", exact=True)).to_be_visible()


def test_a_what_if_warns_of_a_foal_and_outlasts_a_reload(page, service, job_id):  # noqa: F811
    page.goto(f"{service.url}/#/jobs/{job_id}/what-if")
    press(page, "Add an unborn one")
    page.get_by_label("Sire").fill(ODD)
    page.get_by_label("Dam").fill(PEDIGREE.filter(dam=ODD)["id"][0])
    press(page, "Work out the chances")
    expect(page.get_by_text("Given as a sire, but female")).to_be_visible()
    page.reload()
    expect(page.get_by_label("Sire")).to_have_value(ODD)
    expect(page.get_by_text("Inbred, by the pedigree")).to_contain_text("25%")
