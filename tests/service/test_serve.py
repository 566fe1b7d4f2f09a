"""Starting and stopping, and what an earlier release stored."""

import signal
import tarfile
from pathlib import Path

import pytest
from alembic.autogenerate import compare_metadata
from alembic.runtime.migration import MigrationContext
from sqlalchemy import text

from app.settings import Settings
from app.store.database import connect, migrate
from app.store.tables import Base
from tests.harness import Served, all_gone, rankmerit, wait_until
from tests.service.stored.answers import assert_answers_as_recorded


def assert_migrations_match_the_models(engine):
    for _ in range(2):
        migrate(engine)
    with engine.connect() as connection:
        assert compare_metadata(MigrationContext.configure(connection), Base.metadata) == []


def test_migrations_match_the_models_on_sqlite_and_a_later_database_is_refused(tmp_path):
    engine = connect(Settings(data_dir=tmp_path))
    assert_migrations_match_the_models(engine)
    with engine.begin() as connection:
        connection.execute(text("UPDATE alembic_version SET version_num = '9999'"))
    assert "later release" in rankmerit("migrate", "--data-dir", tmp_path).stderr


def test_a_folder_or_a_port_in_use_is_refused(service, tmp_path):
    assert "already serving" in rankmerit("serve", "--port", 0, "--data-dir", service.data).stderr
    assert "Cannot listen" in rankmerit("serve", "--port", service.port, "--data-dir", tmp_path).stderr
    assert service.api.is_ready()


@pytest.mark.slow
def test_the_demo_prints_its_result_and_ctrl_c_leaves_nothing(tmp_path):
    (tmp_path / "app.py").write_text("raise SystemExit('the wrong app')")
    with Served(tmp_path, "--demo") as served:
        wait_until(lambda: "The chains" in served.log.read_text(), 120)
        after_the_address = served.log.read_text().partition(f"ready at {served.url} ")[2]
        assert "heritability[place]" in after_the_address and "The chains converged" in after_the_address
        children = served.process.children(recursive=True)
        served.process.send_signal(signal.SIGINT)
        assert served.process.wait(30) == 0 and len(children) >= 8 and all_gone(children)
    assert "Traceback" not in served.log.read_text()


def warns_of_reliabilities(api, job):
    answers = (api.get(path).json() for path in (job, f"{job}/summary"))
    return ["outdated_reliabilities" in [warning["code"] for warning in answer["warnings"]] for answer in answers]


@pytest.mark.slow
@pytest.mark.parametrize("archive", sorted((Path(__file__).parent / "stored").glob("*.tar.xz")), ids=lambda p: p.name)
def test_a_data_folder_of_each_release_opens_whole_and_its_jobs_go_on(archive, tmp_path):
    with tarfile.open(archive) as stored:
        stored.extractall(tmp_path, filter="data")
    with Served(tmp_path) as served:
        assert_answers_as_recorded(served)
        for job in served.api.get("/v1/jobs").json()["items"]:
            path = f"/v1/jobs/{job['id']}"
            is_outdated = archive.name.startswith("0.1.0") and job["model"]["kind"] == "mixed"
            assert warns_of_reliabilities(served.api, path) == [is_outdated] * 2
            continuing = served.api.post("/v1/jobs", json={"dataset_id": job["dataset_id"], "continues": job["id"]})
            assert served.api.job(served.api.finish(continuing.headers["location"]))["continues"] == job["id"]
            if job["sampling"]["method"] == "mode":
                continue  # it has no chains to extend
            served.api.post(f"{path}/extend", json={"draws": 10}).raise_for_status()
            assert served.api.job(served.api.finish(path))["progress"]["iterations"] > job["progress"]["iterations"]
            is_checked = served.api.get(f"{path}/summary").json()["adequate"] is not None
            assert is_checked == (job["model"]["kind"] == "mixed")
            assert warns_of_reliabilities(served.api, path) == [False] * 2
    assert "rewinding" not in served.log.read_text()
