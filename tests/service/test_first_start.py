"""A service whose kernels have never been compiled."""

import pytest

from rankmerit.client import Client
from tests.harness import BRIEF, EXAMPLE, Served, rankmerit, wait_until

MODEL = {"traits": [{"name": "weight_kg", "type": "gaussian"}], "random": [{"name": "horse", "column": "horse"}]}


@pytest.mark.slow
def test_it_answers_before_it_has_compiled_and_the_first_job_shows_the_compiling_but_does_not_count_it(tmp_path):
    cache = tmp_path / "kernels"
    with Served(tmp_path, "--workers", "1", cache_dir=cache, lease_seconds=4) as served, Client(served.url) as client:
        api = served.api
        assert api.get("/").status_code == 200 and not list(cache.rglob("ranks.*.nbc"))
        path = api.submit(api.upload(EXAMPLE.records), BRIEF | {"max_seconds": 3}, MODEL)
        assert list(cache.rglob("ancestry.*.nbc"))

        wait_until(lambda: client.job(path[-32:]).progress.compiling)
        assert api.get(f"{path}/traces").json() == []
        assert "running, compiling" in rankmerit("jobs", "--url", served.url).stdout

        job = api.job(api.finish(path))
        assert job["progress"] == {"fraction": 1, "iterations": 80, "seconds_left": 0}
        assert "out_of_time" not in [warning["code"] for warning in job["warnings"]]
    assert "taking over" not in served.log.read_text() and "Traceback" not in served.log.read_text()
