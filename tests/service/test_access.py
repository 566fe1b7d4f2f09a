"""Keys, stations and their limits."""

import re

import pytest

from tests.harness import ENDLESS, EXAMPLE, Api, rankmerit
from tests.service.test_api import refusal
from tests.service.test_validations import LATER


@pytest.mark.parametrize("header", [{"Host": "evil.example"}, {"Origin": "https://evil.example"}, {"Origin": "null"}])
def test_loopback_refuses_foreign_hosts_and_origins(api, service, header):
    refusal(api.get("/v1/jobs", headers=header), 403)
    assert api.get("/v1/jobs", headers={"Origin": service.url}).status_code == 200


def test_another_address_does_not_start_without_keys(tmp_path):
    result = rankmerit("serve", "--host", "0.0.0.0", "--port", 0, "--data-dir", tmp_path)
    assert result.returncode == 1 and "rankmerit keys create" in result.stderr


def test_every_route_needs_a_key_and_hides_other_stations_ids(guarded):
    """It walks the schema, so that a route added later cannot escape."""
    north, south = (Api(guarded.url, guarded.keys[name]) for name in ("north", "south"))
    dataset = north.upload()
    job = north.finish(north.submit(dataset))[-32:]
    request = {"method": "rolling", "dataset_id": north.upload(LATER, None), "column": "race", "draws": 10}
    validation = north.finish(north.post(f"/v1/jobs/{job}/validations", json=request).headers["location"])[-32:]
    bodies = {
        "create_validation": request,
        "create_job": {"dataset_id": dataset, "model": EXAMPLE.model},
        "check_job": {"dataset_id": dataset, "model": EXAMPLE.model},
        "backtest": {"dataset_id": dataset},
        "rename_dataset": {"name": "mine"},
        "rename_job": {"name": "mine"},
        "compare_jobs": {"jobs": [job, job]},
    }
    takes_no_id = {"create_dataset", "list_datasets", "list_jobs", "metrics", "get_example"}
    takes_no_id |= {"get_session", "sign_in", "sign_out"}
    is_open, ids = {"health", "readiness"}, {"job_id": job, "dataset_id": dataset, "validation_id": validation}
    for template, operations in guarded.api.get("/openapi.json").json()["paths"].items():
        path = re.sub(r"\{(\w+)\}", lambda name: ids.get(name[1], "animal"), template)
        for method, operation in operations.items():
            name = operation["operationId"]
            if name not in is_open:
                refusal(guarded.api.request(method, path, json=bodies.get(name, {})), 401)
            if name not in is_open | takes_no_id:
                assert "no such" in refusal(south.request(method, path, json=bodies.get(name, {})), 404), name
    refusal(south.post("/v1/datasets", json={"extends": dataset, "records": [{"place": 1}]}), 404)
    assert south.get("/v1/jobs").json() == south.get("/v1/datasets").json() == {"items": [], "total": 0}
    assert north.get(f"/v1/jobs/{job}/summary").status_code == 200


def test_keys_are_stored_hashed_listed_and_revoked(guarded):
    key = rankmerit("keys", "create", "--station", "north", "--data-dir", guarded.data).stdout.strip()
    assert Api(guarded.url, key).get("/v1/jobs").status_code == 200
    assert not any(key.encode() in path.read_bytes() for path in guarded.data.glob("rankmerit.db*"))
    identifier = rankmerit("keys", "list", "--data-dir", guarded.data).stdout.splitlines()[-1].split()[0]
    assert rankmerit("keys", "revoke", identifier, "--data-dir", guarded.data).returncode == 0
    assert "revoked" in refusal(Api(guarded.url, key).get("/v1/jobs"), 401)


@pytest.mark.slow
def test_a_station_is_held_to_its_limits_and_others_are_not(guarded):
    busy, other = (Api(guarded.url, guarded.keys[name]) for name in ("busy", "north"))
    request = {"dataset_id": busy.upload(), "model": EXAMPLE.model}
    jobs = [busy.submit(request["dataset_id"], ENDLESS) for _ in range(2)]
    answer = busy.post("/v1/jobs", json=request)
    assert "limit" in refusal(answer, 429) and int(answer.headers["retry-after"]) > 0
    other.finish(other.submit(other.upload()))

    busy.advance(jobs[0], 1200)
    for path in jobs:
        busy.post(f"{path}/cancel")
    answer = busy.post("/v1/jobs", json=request)
    assert "Delete jobs" in refusal(answer, 429) and "retry-after" not in answer.headers
    for path in jobs:
        busy.delete(path)
    busy.finish(busy.submit(request["dataset_id"]))
