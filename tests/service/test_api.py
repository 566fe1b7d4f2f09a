"""The routes, as station software calls them."""

import io
import json
import re
import subprocess
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import polars as pl
import pytest

import sampler
from rankmerit import Client
from tests.harness import BRIEF, ENDLESS, EXAMPLE, wait_until


def refusal(answer, status):
    assert (answer.status_code, answer.headers["content-type"]) == (status, "application/problem+json"), answer.text
    body = answer.json()
    assert body["status"] == status and body["title"] and set(body["errors"][0]) == {"code", "message", "location"}
    return body["detail"]


def test_a_dataset_is_described_paged_listed_and_deleted(api, service):
    records = [{"cow": "007", "milk": 1.5}, {"cow": 7, "milk": None}, {"cow": "064.10", "milk": 2}]
    pedigree = [{"id": "007", "sire": 7, "dam": "d"}, {"id": "d", "sire": 7, "dam": None}]
    answer = api.post("/v1/datasets", json={"name": "<b>", "records": records, "pedigree": pedigree})
    found, path = answer.json(), answer.headers["location"]
    assert (answer.status_code, found["name"], found["n_records"]) == (201, "<b>", 3)
    assert found["columns"][1] == {"name": "milk", "type": "number", "n_missing": 1, "n_distinct": 2}
    assert found["pedigree"] == {"n_individuals": 3, "n_founders": 1, "n_inbred": 1, "max_inbreeding": 0.25}
    assert api.get(path).json() == found == api.get("/v1/datasets?limit=1").json()["items"][0]
    assert api.get(f"{path}/records?offset=1&limit=1").json() == {"items": [{"cow": "7", "milk": None}], "total": 3}
    assert api.get(f"{path}/pedigree").json()["items"][1] == {"id": "d", "sire": "7", "dam": None, "inbreeding": 0}
    assert api.delete(path).status_code == 204 and not service.artifacts(path)
    refusal(api.get(path), 404)


def test_inbreeding_is_given_at_a_stated_ploidy(api, service):
    pedigree = [{"id": "selfed", "sire": "p", "dam": "p"}]
    found = api.post("/v1/datasets", json={"records": [{"y": 1}], "pedigree": pedigree}).json()
    path = f"/v1/datasets/{found['id']}"
    assert api.get(f"{path}?ploidy=4").json()["pedigree"]["max_inbreeding"] == pytest.approx(1 / 6)
    assert api.get(path).json() == found
    with Client(service.url) as client:
        page = client.pedigree(found["id"], ploidy=4, double_reduction=0.1)
    assert {one.id: one.inbreeding for one in page.items} == pytest.approx({"p": 0, "selfed": 0.2})
    assert "even" in refusal(api.get(f"{path}/pedigree?ploidy=3"), 422)
    assert "4 or more" in refusal(api.get(f"{path}?double_reduction=0.1"), 422)
    assert "double_reduction" in refusal(api.get(f"{path}/pedigree?ploidy=4&double_reduction=nan"), 422)


def test_a_form_takes_overrides_and_says_how_it_read(api):
    reading = json.dumps({"records": {"decimal": ",", "missing": ["-999"]}})
    answer = api.post(
        "/v1/datasets", files={"records": ("../a.csv", "a;y\nx;1.234\nz;-999\n")}, data={"reading": reading}
    )
    assert answer.json()["reading"]["records"].items() >= {"separator": ";", "decimal": ",", "header_row": 1}.items()
    assert answer.json()["columns"][1]["n_missing"] == 1


@pytest.mark.parametrize(
    ("request_", "status", "words"),
    [
        (
            {"json": {"records": [{"y": 1}], "pedigree": [{"id": "a", "sire": "b"}, {"id": "b", "sire": "a"}]}},
            422,
            "'a' (row 1) → 'b' (row 2) → 'a'",
        ),
        ({"json": {"records": __file__}}, 422, "must be a list"),
        ({"json": {"records": []}}, 422, "no rows"),
        ({"json": {"record": [{"y": 1}]}}, 422, "Did you mean 'records'?"),
        (
            {"content": b'{"records": [{"y": "\\ud800"}]}', "headers": {"content-type": "application/json"}},
            422,
            "Unicode",
        ),
        ({"content": b"[" * 50_000, "headers": {"content-type": "application/json"}}, 422, "nesting"),
        ({"content": b"a,b"}, 415, "multipart"),
        ({"files": {"pedigree": ("p.csv", "id,sire,dam\n")}}, 422, "'records' is required"),
        ({"files": {"records": ("big.csv", "a" * 2_100_000)}}, 413, "RANKMERIT_MAX_BYTES"),
        (
            {"content": iter([b" " * 2**20] * 3), "headers": {"content-type": "application/json"}},
            413,
            "RANKMERIT_MAX_BYTES",
        ),
    ],
)
def test_a_bad_upload_is_a_problem_that_names_its_cause(api, request_, status, words):
    assert words in refusal(api.post("/v1/datasets", **request_), status)


@pytest.mark.parametrize("route", ["/v1/jobs", "/v1/jobs/check"])
@pytest.mark.parametrize(
    ("change", "status", "words"),
    [
        ({"model": {**EXAMPLE.model, "fixd": []}}, 422, "Did you mean 'fixed'?"),
        ({"model": {**EXAMPLE.model, "traits": [{"name": "place", "type": "rank", "event": "race"}]}}, 422, "'PU'"),
        (
            {"model": {**EXAMPLE.model, "traits": [{"name": "place", "type": "rank"}]}},
            422,
            "'model.traits.0.event' is required",
        ),
        ({"sampling": {"chains": 0}}, 422, "sampling.chains"),
        ({"sampling": {"chains": 100}}, 422, "RANKMERIT_MAX_CHAINS"),
        ({"dataset_id": "../../etc"}, 404, "no such dataset"),
        ({"name": "x" * 300_000}, 413, "RANKMERIT_MAX_REQUEST_BYTES"),
    ],
)
def test_a_bad_job_is_refused_when_it_is_sent(api, dataset, route, change, status, words):
    assert words in refusal(api.post(route, json={"dataset_id": dataset, "model": EXAMPLE.model, **change}), status)


def test_a_check_and_its_job_carry_the_same_warnings_and_defaults(api, dataset):
    body = {"dataset_id": dataset, "model": {**EXAMPLE.model, "fixed": ["race"]}, "sampling": BRIEF}
    check, sent = api.post("/v1/jobs/check", json=body).json(), api.post("/v1/jobs", json=body).json()
    assert check["left_out"][0]["code"] == "constant_within_events" and check["estimate"]["memory_mb"] > 0
    assert (check["warnings"], check["model"], check["sampling"]) == (sent["warnings"], sent["model"], sent["sampling"])
    assert sent["model"]["random"][0]["role"] == "animal" and sent["model"]["traits"][0]["best"] == "lowest"


def test_workers_give_the_very_draws_of_a_fit_in_a_notebook(api, job):
    found = api.job(job)
    assert (found["progress"]["fraction"], found["error"]) == (1, None)
    local = sampler.fit(found["model"], EXAMPLE.records, pedigree=EXAMPLE.pedigree, sampling=found["sampling"])
    assert pl.read_csv(api.get(f"{job}/draws?format=csv").content).equals(local.draws_table())
    assert api.get(f"{job}/effects/animal?limit=1000").json()["items"] == local.effects("animal").to_dicts()
    summary = api.get(f"{job}/summary").json()
    assert (
        summary["converged"] and summary["cpu_seconds"] > 0 and summary["iterations"] == found["progress"]["iterations"]
    )


def test_effects_are_paged_filtered_and_downloaded(api, job):
    page = api.get(f"{job}/effects/ability?limit=2&offset=1").json()
    assert page["total"] == 48 and [item["rank"] for item in page["items"]] == [2, 3]
    one = api.get(f"{job}/effects/ability", params={"trait": "place", "level": page["items"][0]["level"]}).json()
    assert one == {"items": page["items"][:1], "total": 1}
    assert pl.read_csv(api.get(f"{job}/effects/ability?format=csv").content).height == 48
    assert api.get(f"{job}/effects/ability?format=xlsx").content.startswith(b"PK")
    assert api.get(f"{job}/draws").content.startswith(b"\x89HDF")
    assert "'animal', 'permanent', 'jockey', 'ability'" in refusal(api.get(f"{job}/effects/horse"), 404)
    assert "no trait" in refusal(api.get(f"{job}/effects/animal?trait=speed"), 422)


def test_predictions_are_repeatable_and_limited(api, job):
    request = {"entrants": EXAMPLE.records.head(3).to_dicts(), "orders": [[2, 0, 1]]}
    answer = api.post(f"{job}/predictions", json=request)
    assert set(answer.json()) == {"entrants", "beats", "orders", "warnings"}
    assert set(answer.json()["entrants"][0]) == {"win", "positions", "expected_position", "unseen"}
    assert answer.content == api.post(f"{job}/predictions", json=request).content
    assert "ENTRANTS" in refusal(api.post(f"{job}/predictions", json={"entrants": request["entrants"] * 20}), 422)


def test_probit_and_t_are_compared_and_t_lists_its_outliers(api):
    rng = np.random.default_rng(1)
    records = pl.DataFrame({"judge": np.arange(90) % 9, "score": rng.integers(1, 5, 90)})
    model = {"traits": [{"name": "score", "type": "ordinal"}], "random": [{"name": "judge", "column": "judge"}]}
    dataset, sampling = api.upload(records, None), {"seed": 1, "draws": 150}
    probit, robust = (
        api.submit(dataset, sampling, model | {"residual": r}) for r in ({}, {"distribution": "t", "df": 4})
    )
    assert api.job(api.finish(probit))["model"]["traits"][0]["categories"] == ["1", "2", "3", "4"]
    assert api.get(f"{api.finish(robust)}/outliers").json()["total"] == 90
    refusal(api.get(f"{probit}/outliers"), 422)
    standings = api.post("/v1/comparisons", json={"jobs": [path[-32:] for path in (probit, robust)]}).json()["items"]
    assert standings[0]["elpd_difference"] == 0 > standings[1]["elpd_difference"]
    assert api.get(f"/v1/jobs/{standings[0]['name']}/loo").json()["elpd_loo"] == standings[0]["elpd_loo"]


@pytest.mark.slow
def test_a_running_job_has_no_results_lets_a_small_one_pass_and_can_be_cancelled(api, service, dataset):
    endless = api.submit(dataset, ENDLESS | {"chains": 32})
    api.advance(endless)
    running = api.job(endless, wait=0.3)
    assert (
        running["status"] == "running" and 0 < running["progress"]["fraction"] < 1 < running["progress"]["seconds_left"]
    )
    assert "It is running" in refusal(api.get(f"{endless}/summary"), 409)
    refusal(api.post(f"{endless}/extend"), 409)
    assert "Delete the jobs" in refusal(api.delete(f"/v1/datasets/{dataset}"), 409)

    small = api.finish(api.submit(dataset))
    with ThreadPoolExecutor(60) as pool:  # more than the server has threads
        waiters = [pool.submit(api.job, endless, 100) for _ in range(60)]
        api.advance(endless, 2000)
        assert api.get(f"{small}/summary").status_code == 200 and not any(waiter.done() for waiter in waiters)
        cancelled = api.post(f"{endless}/cancel").json()
        assert {waiter.result()["status"] for waiter in waiters} == {"cancelled"}
    api.finish(api.submit(dataset))
    assert api.job(endless)["progress"]["iterations"] == cancelled["progress"]["iterations"]
    refusal(api.post(f"{small}/cancel"), 409)

    api.post(f"{endless}/extend").raise_for_status()
    api.advance(endless)
    assert api.delete(endless).status_code == 204
    wait_until(lambda: not service.artifacts(endless))


def test_an_extension_goes_on_from_the_saved_state_and_keeps_results_readable(api, dataset):
    path = api.finish(api.submit(dataset))
    before = api.get(f"{path}/summary").json()
    assert not before["converged"] and before["warnings"][0]["code"] == "not_converged"
    assert api.post(f"{path}/extend", json={"draws": 1480}).json()["has_results"]
    assert api.get(f"{path}/summary").json() == before
    assert api.draws(api.finish(path)) == api.draws(api.finish(api.submit(dataset, BRIEF | {"draws": 1500})))


def test_the_time_limit_ends_a_job_with_a_warning(api, dataset):
    path = api.finish(api.submit(dataset, ENDLESS | {"max_seconds": 1}))
    assert not api.get(f"{path}/summary").json()["converged"]
    assert [warning["code"] for warning in api.job(path)["warnings"][:2]] == ["not_converged", "out_of_time"]


def test_an_idempotency_key_holds_under_concurrent_repeats(api, dataset):
    def send(name="once"):
        body = {"dataset_id": dataset, "model": EXAMPLE.model, "sampling": {"draws": 10, "warmup": 0}, "name": name}
        return api.post("/v1/jobs", json=body, headers={"Idempotency-Key": "k1"})

    with ThreadPoolExecutor(8) as pool:
        assert len({answer.json()["id"] for answer in pool.map(lambda _: send(), range(16))}) == 1
    assert [job["name"] for job in api.get("/v1/jobs").json()["items"]].count("once") == 1
    assert "another request" in refusal(send("twice"), 422)


def test_the_schemas_examples_work_one_after_the_other(api):
    paths = api.get("/openapi.json").json()["paths"]

    def example(path):
        content = paths[path]["post"]["requestBody"]["content"]["application/json"]
        return content.get("example") or content["schema"]["examples"][0]

    dataset = api.post("/v1/datasets", json=example("/v1/datasets")).json()["id"]
    job = api.finish(api.post("/v1/jobs", json=example("/v1/jobs") | {"dataset_id": dataset}).headers["location"])
    for question in ("predictions", "selection"):
        assert api.post(f"{job}/{question}", json=example(f"/v1/jobs/{{job_id}}/{question}")).status_code == 200


def test_the_readmes_curl_example_works_as_pasted(service, tmp_path):
    readme = (Path(__file__).parents[2] / "README.md").read_text()
    script = next(block for block in re.findall(r"```sh\n(.*?)```", readme, re.DOTALL) if "curl" in block)
    script = script.replace("http://127.0.0.1:8000", service.url)
    output = subprocess.run(["sh", "-ec", script], capture_output=True, text=True, check=True, cwd=tmp_path).stdout
    assert json.load(io.StringIO(output.splitlines()[-1]))["entrants"][0]["win"] > 0.5


def test_metrics_and_logs_tell_of_jobs(api, service, job):
    metrics = api.get("/metrics").text
    assert re.search(r'rankmerit_jobs\{status="succeeded"\} [1-9]', metrics) and "rankmerit_workers 1.0" in metrics
    assert 'route="/v1/jobs/{job_id}"' in metrics
    lines = [json.loads(line) for line in service.log.read_text().splitlines() if line.startswith("{")]
    assert [line["message"] for line in lines if line.get("job_id") == job[-32:]] == ["job accepted", "job succeeded"]
