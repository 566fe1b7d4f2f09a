"""What a user does to a job once it is sent: continue it with a new season, stop it, rename it."""

import json

import pytest

from tests.harness import BRIEF, ENDLESS, EXAMPLE, environment, rankmerit

FIRST, SECOND = EXAMPLE.records.head(180), EXAMPLE.records.tail(66)  # one race is in both


def test_a_continued_job_has_the_earlier_settings_and_needs_nothing_more_of_it(api, service, dataset):
    earlier = api.job(api.finish(api.submit(api.upload(FIRST))))
    request = {"dataset_id": dataset, "continues": earlier["id"]}
    one, other = (api.post("/v1/jobs", json=request).raise_for_status().headers["location"] for _ in range(2))
    api.post(f"{other}/cancel")
    api.delete(f"/v1/jobs/{earlier['id']}").raise_for_status()
    job = api.job(api.finish(one))
    assert (job["continues"], job["model"], job["sampling"]) == (earlier["id"], earlier["model"], earlier["sampling"])
    assert "continues was deleted" in api.get(f"{one}/changes").json()["detail"]
    assert api.draws(one) != api.draws(api.finish(api.submit(dataset, BRIEF)))

    # Without their checkpoints, the chains must retrace their steps from the same starts.
    for file in service.artifacts(one):
        if file.suffix == ".checkpoint":
            file.unlink()
    if api.job(other)["status"] == "cancelled":
        api.post(f"{other}/extend").raise_for_status()
    for path in (one, api.finish(other)):
        api.post(f"{path}/extend", json={"draws": 5}).raise_for_status()
    assert api.draws(api.finish(one)) == api.draws(api.finish(other))
    assert api.post("/v1/jobs", json=request).status_code == 404
    assert api.post("/v1/jobs", json={"dataset_id": dataset}).json()["errors"][0]["location"] == "model"


@pytest.mark.slow
@pytest.mark.parametrize("warmup", [20, 10**6])
def test_a_stopped_job_shows_what_there_is_and_can_go_on(api, dataset, warmup):
    path = api.submit(dataset, ENDLESS | {"warmup": warmup, "chains": 2})
    api.advance(path, 200)
    assert api.post("/v1/jobs", json={"dataset_id": dataset, "continues": path[-32:]}).status_code == 409
    assert api.post(f"{path}/stop").json()["stop_asked"]
    stopped = api.job(api.finish(path))
    (message,) = (one["message"] for one in stopped["warnings"] if one["code"] == "stopped")
    assert stopped["converged"] is False and ("warm-up was not over" in message) == (warmup > 20)
    assert api.get(f"{path}/effects/animal").json()["items"] and api.post(f"{path}/stop").status_code == 202
    assert not api.post(f"{path}/extend").json()["stop_asked"]
    api.advance(path, 100)
    assert api.post(f"{path}/cancel").json()["status"] == "cancelled"
    assert api.post(f"{path}/stop").status_code == 409


def test_a_season_and_new_names_by_the_command_line(api, service, tmp_path):
    env, earlier = environment(url=service.url), api.finish(api.submit(api.upload(FIRST)))[-32:]
    SECOND.write_csv(tmp_path / "later.csv")
    done = rankmerit("add-season", earlier, tmp_path / "later.csv", "--name", "spring", "--json", env=env)
    assert "Already in the dataset" in done.stderr
    job = api.job(f"/v1/jobs/{json.loads(done.stdout)['job_id']}")
    assert (job["continues"], job["name"]) == (earlier, "spring")
    assert rankmerit("rename", job["dataset_id"], "<b>all", env=env).returncode == 0
    data = api.get(f"/v1/datasets/{job['dataset_id']}").json()
    assert (data["name"], data["n_records"]) == ("<b>all", EXAMPLE.records.height)
    assert api.patch(f"/v1/jobs/{job['id']}", json={"name": "autumn"}).json()["name"] == "autumn"
    assert api.patch(f"/v1/jobs/{job['id']}", json={"name": "a\nb"}).status_code == 422
