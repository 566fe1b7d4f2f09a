"""Real processes, really harmed. After each fault, the job must give the draws of an undisturbed run."""

import os
import resource
import signal
import sqlite3
import subprocess
import time
from contextlib import closing, suppress

import psutil
import pytest

from app.broker import make_celery, wake
from app.settings import Settings
from tests.harness import ENDLESS, Served, all_gone, wait_until

pytestmark = pytest.mark.slow
SAMPLING = {"seed": 7, "warmup": 100, "draws": 1500}
QUICK = {"segment_seconds": 0.2, "lease_seconds": 2}


@pytest.fixture(scope="module")
def served(tmp_path_factory):
    with Served(tmp_path_factory.mktemp("faults"), **QUICK) as served:
        served.dataset = served.api.upload()
        yield served


@pytest.fixture(scope="module")
def undisturbed(served):
    return served.api.draws(served.api.finish(served.api.submit(served.dataset, SAMPLING)))


@pytest.fixture
def running(served, undisturbed):
    """A job that is well under way. When the test is over, it must go on within 60 s, and end as it would have."""
    wait_until(served.api.is_ready)
    path = served.api.submit(served.dataset, SAMPLING)
    served.api.advance(path, 1200)
    yield path
    if served.api.job(path)["status"] != "succeeded":
        before = served.api.job(path)["progress"]["iterations"]
        wait_until(lambda: (job := served.api.job(path))["has_results"] or job["progress"]["iterations"] != before, 60)
    assert served.api.draws(served.api.finish(path)) == undisturbed


def pool(served):
    return wait_until(lambda: served.child("worker").children())


def test_worker_children_are_killed(served, running):
    for child in pool(served):
        child.kill()


def test_the_whole_worker_is_killed_and_leaves_no_children(served, running):
    children = pool(served)
    served.child("worker").kill()
    assert all_gone(children)


def test_the_api_is_killed(served, running):
    api = served.child("api")
    api.kill()
    assert all_gone([api])


def test_the_broker_is_killed_and_comes_back_empty(served, running):
    served.child("valkey").kill()


def test_the_broker_is_down_at_submission(served, undisturbed):
    broker = served.child("valkey")
    served.process.suspend()  # or it would bring the broker straight back
    try:
        broker.kill()
        path = served.api.submit(served.dataset, SAMPLING)
        assert served.api.job(path, wait=2)["status"] == "queued"
        assert "broker" in served.api.get("/readyz").json()["detail"]
    finally:
        served.process.resume()
    served.api.advance(path)
    assert served.api.draws(served.api.finish(path)) == undisturbed


def test_the_database_is_away_for_longer_than_anyone_waits(served, running):
    with closing(sqlite3.connect(served.data / "rankmerit.db", timeout=30)) as connection:
        connection.execute("BEGIN EXCLUSIVE")
        assert served.api.post(f"{running}/cancel").status_code == 503
        wait_until(lambda: "interrupted" in served.log.read_text() or "out of reach" in served.log.read_text())


def test_tasks_are_delivered_many_times_over(served, running):
    wake(make_celery(Settings(broker_url=served.child("worker").environ()["RANKMERIT_BROKER_URL"])), 200)


def test_a_stalled_worker_wakes_after_its_lease_has_passed(served, running):
    def has_been_taken_over():
        return any("taking over" in line and running[-32:] in line for line in served.log.read_text().splitlines())

    # It may be stopped between two steps, or holding the database's lock, so it is tried until a lease is lost.
    for child in pool(served) * 3:
        child.suspend()
        with suppress(AssertionError):
            wait_until(has_been_taken_over, 6)
        child.resume()
        if has_been_taken_over():
            break
    wait_until(
        lambda: any("step dropped" in line and running[-32:] in line for line in served.log.read_text().splitlines())
    )


@pytest.mark.parametrize("torn", ["checkpoint", "draws"])
def test_stored_artifacts_are_torn(served, running, torn):
    served.api.post(f"{running}/cancel").raise_for_status()
    newest = max((path for path in served.artifacts(running) if path.suffix == f".{torn}"), key=os.path.getmtime)
    for path in (path for path in served.artifacts(running) if path.suffix == newest.suffix):
        with suppress(FileNotFoundError):
            os.truncate(path, path.stat().st_size // 2)
    served.api.post(f"{running}/extend").raise_for_status()
    served.api.finish(running)
    assert any("rewinding" in line and running[-32:] in line for line in served.log.read_text().splitlines())


def test_serve_is_killed_and_started_again(served, running):
    children = served.process.children(recursive=True)
    served.process.kill()
    served.process.wait()
    assert all_gone(children)
    served.__enter__()


def test_a_job_that_keeps_killing_its_worker_fails_and_says_why(served):
    path = served.api.submit(served.dataset, ENDLESS | {"chains": 1})

    def kill_whoever_holds_it():
        with closing(sqlite3.connect(served.data / "rankmerit.db")) as connection:
            query = "SELECT 1 FROM steps WHERE job_id = ? AND leased_until > unixepoch() + 0.5"
            if connection.execute(query, [path[-32:]]).fetchone():
                for child in pool(served):
                    with suppress(psutil.NoSuchProcess):
                        child.send_signal(signal.SIGKILL)
        return served.api.job(path)["status"] == "failed"

    wait_until(kill_whoever_holds_it, 150)
    assert "lack of memory" in served.api.job(path)["error"]
    served.api.finish(served.api.submit(served.dataset))


def test_a_full_disk_fails_the_job_and_harms_nothing_else(tmp_path, undisturbed):
    """On a real small file system where we may mount one. Elsewhere, the workers' files are limited in size."""
    served = Served(tmp_path, **QUICK)
    served.data.mkdir()
    mount = subprocess.run(["mount", "-t", "tmpfs", "-o", "size=40m", "tmpfs", served.data], capture_output=True)
    is_mounted = mount.returncode == 0

    def limit_files(most):
        for child in pool(served):
            child.rlimit(resource.RLIMIT_FSIZE, (most, resource.RLIM_INFINITY))

    try:
        with served:
            api, dataset = served.api, served.api.upload()
            earlier = api.finish(api.submit(dataset))
            results, path = api.draws(earlier), api.submit(dataset, SAMPLING)
            api.advance(path, 1200)
            if is_mounted:
                with suppress(OSError):
                    (served.data / "filler").write_bytes(bytes(50 * 2**20))
            else:
                limit_files(2**21)
            job = api.job(path, wait=90)
            assert job["status"] == "failed" and "disk" in job["error"], job
            assert api.draws(earlier) == results

            (served.data / "filler").unlink(missing_ok=True)
            limit_files(resource.RLIM_INFINITY)
            api.post(f"{path}/extend").raise_for_status()
            assert api.draws(api.finish(path)) == undisturbed
    finally:
        if is_mounted:
            subprocess.run(["umount", "--lazy", served.data], check=True)


def test_a_job_whose_dataset_is_missing_fails_and_goes_on_once_it_is_back(served):
    api, dataset = served.api, served.api.upload()
    path, (file,) = api.finish(api.submit(dataset)), served.artifacts(f"datasets/{dataset}")
    content = file.read_bytes()
    file.unlink()
    for child in pool(served):  # they may have it in memory
        child.kill()
    api.post(f"{path}/extend", json={"draws": 20}).raise_for_status()
    job = api.job(path, wait=60)
    assert job["status"] == "failed" and "backup" in job["error"], job
    file.write_bytes(content)
    api.post(f"{path}/extend").raise_for_status()
    api.finish(path)


HOLDING_THE_GIL = """
import pathlib, signal, sys, time

def hold(*_):
    usual, end = sys.getswitchinterval(), time.monotonic() + 8
    sys.setswitchinterval(100)
    pathlib.Path("holding").touch()
    while time.monotonic() < end:
        pass
    sys.setswitchinterval(usual)

signal.signal(signal.SIGURG, hold)
"""


def test_a_step_that_holds_the_gil_keeps_its_lease_and_locks_nobody_out(tmp_path, monkeypatch):
    (tmp_path / "sitecustomize.py").write_text(HOLDING_THE_GIL)
    monkeypatch.setenv("PYTHONPATH", str(tmp_path), prepend=os.pathsep)
    with Served(tmp_path, "--workers", "1", segment_seconds=60, lease_seconds=3) as served:
        served.api.submit(served.api.upload(), {"seed": 1, "chains": 1, "warmup": 10**5})
        with closing(sqlite3.connect(served.data / "rankmerit.db", timeout=2, isolation_level=None)) as connection:

            def seconds_left():
                connection.execute("UPDATE stations SET name = name")
                query = "SELECT max(leased_until) FROM steps WHERE number = 0"
                return connection.execute(query).fetchone()[0] - time.time()

            wait_until(lambda: seconds_left() > 0)
            pool(served)[0].send_signal(signal.SIGURG)
            wait_until((tmp_path / "holding").exists)
            time.sleep(6)
            assert seconds_left() > 0
