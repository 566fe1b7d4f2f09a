"""One request's size or mistake stalls no other: the caps on request processes, and their turns."""

import gzip
import json
import resource
import sqlite3
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from pathlib import Path
from types import SimpleNamespace

import psutil
import pytest

from app.settings import Settings
from app.store import datasets, keys
from app.store.caching import loaded_once
from app.store.core import Store
from app.store.database import migrate
from sampler import InputError
from sampler.base.memory import cgroup_limits
from sampler.data.dataset import Dataset
from sampler.data.unpacking import parse_json
from tests.harness import EXAMPLE, Api, all_gone, environment, free_port, wait_until
from tests.service.test_api import refusal

A, B, C = (letter * 32 for letter in "abc")


@contextmanager
def unruly(folder, **settings):
    """An API with no workers, and a client for each of two stations."""
    port, store = free_port(), Store(Settings(data_dir=folder), pooled=False)
    migrate(store.engine)
    settings |= {"data_dir": folder, "broker_url": f"redis+socket://{folder}/none", "require_keys": 1}
    process = psutil.Popen(
        [sys.executable, "-m", "tests.service.unruly", "api", "--port", str(port)],
        env=environment(**settings),
        cwd=Path(__file__).parents[2],
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_CORE, (0, 0)),
    )
    north, south = (Api(f"http://127.0.0.1:{port}", keys.create(store, name)[1]) for name in ("north", "south"))
    try:
        wait_until(lambda: process.poll() is not None or any(one.laddr for one in process.net_connections()), 200)
        north.get("/healthz")
        yield SimpleNamespace(process=process, north=north, south=south, folder=folder)
    finally:
        if process.poll() is None:
            process.kill()
        process.wait()


@pytest.fixture(scope="module")
def served(tmp_path_factory):
    limits = {"request_processes": 3, "max_request_memory": 800 * 2**20, "max_job_memory": 10**8}
    with unruly(tmp_path_factory.mktemp("unruly"), **limits) as served:
        yield served


def ask(api, subject, name="one", **parameters):
    return api.post(f"/v1/unruly/{subject}/{name}", params=parameters)


@pytest.fixture
def held(tmp_path):
    """Starts requests that do not end until `held.release()`."""
    with ThreadPoolExecutor(70) as pool:

        def start(api, subject, name="one", waits=True, **parameters):
            mark = tmp_path / f"{subject}-{name}"
            answer = pool.submit(ask, api, subject, name, started=mark, until=tmp_path / "end", **parameters)
            answer.mark = mark
            if waits:
                answer.pid = int(wait_until(lambda: mark.exists() and mark.read_text()))
            return answer

        start.release = (tmp_path / "end").touch
        yield start
        start.release()


@pytest.mark.parametrize(
    ("name", "megabytes", "words"),
    [("one", 900, "RANKMERIT_MAX_REQUEST_MEMORY"), ("impossible", 0, "more memory"), ("abort", 0, "broke down")],
)
def test_only_the_request_at_fault_is_refused_and_told_why(served, held, tmp_path, name, megabytes, words):
    beside, apart = held(served.north, A, "beside"), held(served.south, B)
    never = {"until": tmp_path / "never"} if megabytes else {}
    assert words in refusal(ask(served.north, A, name, megabytes=megabytes, **never), 422)
    held.release()
    assert apart.result().json()["pid"] == apart.pid and beside.result().json()["pid"] != beside.pid


def test_a_process_that_the_system_kills_is_replaced(served, held):
    answer = held(served.north, A)
    psutil.Process(answer.pid).kill()
    assert "lack of memory" in refusal(answer.result(), 422)
    assert ask(served.north, A).json()["pid"] not in (answer.pid, served.process.pid)


def test_requests_that_fit_alone_but_not_together_are_told_to_come_back(served, held):
    smaller, larger = held(served.north, A, megabytes=450), held(served.south, B, megabytes=600, waits=False)
    assert "Try again" in refusal(larger.result(), 503)
    held.release()
    assert smaller.result().status_code == ask(served.south, B, megabytes=550).status_code == 200


def test_a_datasets_requests_share_a_process_and_a_station_cannot_take_them_all(served, held):
    first, beside, second = held(served.north, A), held(served.north, A, "beside"), held(served.north, B)
    assert first.pid == beside.pid != second.pid
    waiting = [held(served.north, C, waits=False) for _ in range(60)]  # more than the API has threads
    assert served.south.upload() and served.north.get("/v1/jobs").status_code == 200
    assert not waiting[0].mark.exists()
    held.release()
    assert len({answer.result().json()["pid"] for answer in waiting}) == 1


def test_an_upload_that_kills_its_reader_is_refused_and_stores_nothing(served):
    def stored():
        return set((served.folder / "artifacts").glob("datasets/*/*"))

    before, packed = stored(), gzip.compress(b"y\n") + gzip.compress((b"x" * 500 + b"\n") * 6000) * 100
    answer = served.north.post("/v1/datasets", files={"records": ("wide.csv.gz", packed)})
    assert "RANKMERIT_MAX_REQUEST_MEMORY" in refusal(answer, 413) and stored() == before


def test_a_job_too_large_for_a_worker_is_refused(served):
    answer = served.north.post("/v1/jobs", json={"dataset_id": served.north.upload(), "model": EXAMPLE.model})
    assert "RANKMERIT_MAX_JOB_MEMORY" in refusal(answer, 422)


def test_a_station_at_its_limit_is_refused_before_its_job_is_checked(served):
    dataset = served.south.upload()
    request = {"dataset_id": dataset, "model": EXAMPLE.model | {"fixed": ["absent"]}}
    assert "absent" in refusal(served.south.post("/v1/jobs", json=request), 422)
    with closing(sqlite3.connect(served.folder / "rankmerit.db")) as connection, connection:
        connection.execute("UPDATE datasets SET n_bytes = 1e15 WHERE id = ?", [dataset])
    try:
        assert "Delete" in refusal(served.south.post("/v1/jobs", json=request), 429)
    finally:
        served.south.delete(f"/v1/datasets/{dataset}")


def test_a_form_field_may_be_large_and_a_broken_form_is_explained(served):
    form = {"records": (None, "y\n" + "1234567\n" * 150_000)}
    assert served.north.post("/v1/datasets", files=form).json()["n_records"] == 150_000
    answer = served.north.post("/v1/datasets", content=b"y", headers={"content-type": "multipart/form-data"})
    assert "Missing boundary" in refusal(answer, 422)


def test_a_refusal_that_comes_before_a_large_body_is_read_arrives(served):
    for _ in range(5):
        refusal(served.north.post("/v1/datasets", content=b"y" * 2**24), 415)


@pytest.mark.parametrize("route", ["/v1/datasets", "/v1/jobs"])
def test_thousands_of_unknown_fields_make_one_error(served, route):
    answer = served.north.post(route, json={str(row): {"y": row} for row in range(20_000)})
    assert "20,000 fields" in refusal(answer, 422) and len(answer.content) < 1000


def test_a_repeated_key_is_found_in_linear_time():
    text, started = json.dumps(dict.fromkeys(range(50_000)))[:-1] + ', "49999": 1}', time.process_time()
    with pytest.raises(InputError, match="'49999' twice"):
        parse_json(text, "it")
    assert time.process_time() - started < 2


@pytest.mark.slow
def test_time_and_quota_are_capped_and_nothing_outlives_the_api(tmp_path, held):
    with unruly(tmp_path, max_request_seconds=3, max_storage_bytes=1) as served:
        assert "RANKMERIT_MAX_REQUEST_SECONDS" in refusal(held(served.north, A, waits=False).result(), 422)
        with closing(sqlite3.connect(tmp_path / "rankmerit.db")) as connection, connection:
            connection.execute(
                "INSERT INTO datasets (id, station, report, n_bytes, created_at) VALUES ('a', 'north', '{}', 1, 0)"
            )
        assert "Delete" in refusal(served.north.post("/v1/datasets", content=b"never read"), 429)
        psutil.Process(ask(served.north, A).json()["pid"]).suspend()  # as deaf as one that is deep in a library
        children = served.process.children(recursive=True)
        served.process.kill()
        assert len(children) > 1 and all_gone(children)


def test_an_upload_that_cannot_be_recorded_leaves_no_file(tmp_path):
    store = Store(Settings(data_dir=tmp_path), pooled=False)
    migrate(store.engine)
    with pytest.raises(Exception, match="not JSON serializable"):
        datasets.create(store, "local", None, Dataset.read([{"y": 1}]), {"report": object()})
    assert not list(tmp_path.glob("artifacts/datasets/*"))


def test_threads_that_want_the_same_load_it_once():
    loads = []
    load = loaded_once(1)(lambda key: loads.append(key) or time.sleep(0.1) or [key])
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(load, "aaaa")) == [["a"]] * 4 and loads == ["a"]


@pytest.mark.parametrize(
    ("line", "files"),
    [
        ("0::/a/b", {"a/b/memory.max": "max", "a/memory.max": "4000"}),
        ("4:memory:/docker/hidden", {"memory/memory.limit_in_bytes": "4000"}),
    ],
)
def test_a_containers_limit_is_found(tmp_path, line, files):
    files = {f"sys/fs/cgroup/{name}": text for name, text in files.items()} | {"proc/self/cgroup": f"1:cpu:/\n{line}"}
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{text}\n")
    assert list(cgroup_limits(tmp_path)) == [4000]


def test_limits_follow_the_memory_unless_they_are_set():
    small, large = Settings(max_request_memory=2 * 2**30, max_rows=10**9), Settings(max_request_memory=2**40)
    assert 25_000_000 < small.max_cells < 100_000_000 and small.max_rows == 10**9
    assert small.max_calls >= 50_000**2 and (large.max_cells, large.max_bytes) == (500_000_000, 4 * 2**30)
