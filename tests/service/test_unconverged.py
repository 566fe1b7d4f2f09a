"""A job that has not converged must not look finished."""

import pytest

from rankmerit import Client, NotConvergedWarning
from tests.harness import EXAMPLE, environment, rankmerit

HEADER = "Rankmerit-Not-Converged"


@pytest.fixture(scope="module")
def brief(api, dataset):
    return api.finish(api.submit(dataset))


def test_every_answer_and_file_is_marked_and_keeps_its_form(api, job, brief):
    assert [api.job(path)["converged"] for path in (job, brief)] == [True, False]
    entrants = {"entrants": EXAMPLE.records.head(2).to_dicts()}
    for ask in (lambda path: api.get(f"{path}/effects/animal"), lambda p: api.post(f"{p}/predictions", json=entrants)):
        settled, marked = ask(job), ask(brief)
        assert HEADER not in settled.headers and brief.endswith(marked.headers[HEADER])
        assert marked.json().keys() - settled.json().keys() == {"converged"} and marked.json()["converged"] is False
    assert api.get(f"{brief}/summary").text.count('"converged"') == 1
    assert api.get(f"{brief}/traces").json()[0]["chains"]
    settled, marked = (api.get(f"{path}/effects/animal?format=csv") for path in (job, brief))
    assert "not-converged" not in settled.headers["content-disposition"]
    assert marked.headers["content-disposition"].endswith('-not-converged.csv"')
    assert marked.text.splitlines()[0] == settled.text.splitlines()[0]


def test_the_client_and_the_commands_warn(service, job, brief, tmp_path):
    job_id, env = brief.split("/")[-1], environment(url=service.url)
    with Client(service.url) as client, pytest.warns(NotConvergedWarning, match=job_id):
        client.effects(job_id, "animal")
    shown = rankmerit("results", job_id, "--out", tmp_path, env=env)
    assert shown.returncode == 3 and shown.stderr.count("has NOT") == 1
    assert "do not rely" in (tmp_path / "NOT-CONVERGED.txt").read_text()
    rankmerit("results", job.split("/")[-1], "--out", tmp_path, env=env)
    assert not (tmp_path / "NOT-CONVERGED.txt").exists()
