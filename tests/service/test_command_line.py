import json

import httpx
import pytest

from rankmerit import Client
from rankmerit.client import _read
from rankmerit.schemas import Job
from tests.harness import EXAMPLE, environment, free_port, rankmerit


@pytest.fixture
def files(tmp_path):
    EXAMPLE.records.write_csv(tmp_path / "records.csv")
    EXAMPLE.records.head(3).write_csv(tmp_path / "field.csv", separator=";")
    EXAMPLE.pedigree.write_csv(tmp_path / "pedigree.csv")
    (tmp_path / "model.json").write_text(json.dumps(EXAMPLE.model))
    return tmp_path


FIT = ("fit", "records.csv", "--pedigree", "pedigree.csv", "--model", "model.json", "--seed", 1)


def test_the_client_reads_a_job_whose_model_has_a_field_of_a_later_release(api, job):
    answer = api.job(job)
    answer["model"]["random"][0]["added_later"] = True
    assert _read(Job, httpx.Response(200, json=answer)).model.random[0].name == "animal"


def test_a_fit_through_the_service_and_the_commands_that_follow_it(service, files):
    def run(*arguments):
        result = rankmerit(*arguments, cwd=files, env=environment(url=service.url))
        assert result.returncode == 0, result.stderr
        return result.stdout

    job = json.loads(run(*FIT, "--json"))["job_id"]
    assert job in run("jobs", "--limit", 100)
    assert "heritability[place]" in run("results", job, "--out", "out")
    assert {path.name for path in (files / "out").iterdir()} >= {"summary.json", "draws.nc", "effects-animal.csv"}
    assert "2,1" in run("predict", job, "field.csv", "--order", "2,1")
    assert "Calibration" in run("backtest", job, "records.csv")


@pytest.mark.slow
def test_form_and_curves_through_the_commands_and_the_client(service, files):
    def run(*arguments):
        return rankmerit(*arguments, cwd=files, env=environment(url=service.url))

    form, shape = {"name": "form", "column": "horse", "drift": {"column": "race"}}, {"column": "weight_kg", "order": 2}
    model = EXAMPLE.model | {"covariates": [shape], "random": [*EXAMPLE.model["random"], form]}
    with Client(service.url) as client:
        dataset = client.upload(files / "records.csv", files / "pedigree.csv")
        job = client.wait(client.submit(dataset.id, model, {"chains": 1, "warmup": 20, "draws": 20}).id)
        best = client.effects(job.id, "ability", at=12).items[0]
        path = client.trajectory(job.id, "ability", best.level)
        assert (best.at, len(path.records)) == ("race 12", best.n_records)
        assert [one.column for one in client.profiles(job.id)] == ["weight_kg"]
    assert "race 12" in run("results", job.id, "--effect", "ability", "--at", 12, "--out", "out").stdout
    assert "race 12" in (files / "out" / "effects-ability.csv").read_text()
    assert "Its records" in run("trajectory", job.id, "form", best.level).stdout
    wrong = run("trajectory", job.id, "animal", best.level)
    assert wrong.returncode == 2 and "no curve and no drift" in wrong.stderr


@pytest.mark.slow
def test_fit_needs_no_server_and_exit_codes_tell_what_happened(files):
    nowhere = environment(url=f"http://127.0.0.1:{free_port()}")
    brief = rankmerit(*FIT, "--local", "--sampling", '{"draws": 10}', "--json", cwd=files, env=nowhere)
    assert brief.returncode == 3 and json.loads(brief.stdout)["effects"]["animal"][0]["rank"] == 1
    wrong = rankmerit("fit", "records.csv", "--model", "model.json", "--local", cwd=files, env=nowhere)
    assert wrong.returncode == 2 and "needs a pedigree" in wrong.stderr
    assert rankmerit("jobs", env=nowhere).returncode == 4
