"""Genotype files and `extends`, through the route, the client and the command line."""

import json

import pytest

from rankmerit import Client
from tests import genotype_files as write
from tests.harness import environment, rankmerit
from tests.service.test_api import refusal

CALLS = write.simulated(24, 40, missing=0)
FIRST, LATER = CALLS.part(slice(12)), CALLS.part(slice(12, None))
MODEL = {
    "traits": [{"name": "y", "type": "gaussian"}],
    "random": [{"name": "animal", "column": "id", "relationship": "markers"}],
}


@pytest.fixture
def files(tmp_path):
    for name, calls in (("first.csv", FIRST), ("later.csv", LATER)):
        rows = [["id", "y"], *zip(calls.ids, calls.doses[:, :5].sum(1) + 0.5, strict=True)]
        (tmp_path / name).write_bytes(write.text(name, rows, ",").content)
    for file in [*write.bed(FIRST), *write.zipped(write.vcf(LATER.turned()))]:
        (tmp_path / file.name).write_bytes(file.content)
    return tmp_path


def test_a_later_chip_extends_a_dataset_that_stays_as_it_was(service, files):
    with Client(service.url) as client:
        first = client.upload(files / "first.csv", genotypes=files / "chip.bed")
        both = client.upload(files / "later.csv", genotypes=[files / "order.zip"], extends=first.id)
    assert (both.extends, both.name, both.n_records) == (first.id, "first.csv", 24)
    assert (both.genotypes.n_samples, both.genotypes.format) == (24, "bed, vcf")
    assert [warning.code for warning in both.warnings] == ["markers_aligned"]
    assert service.api.get(f"/v1/datasets/{first.id}").json() == first.model_dump(mode="json")
    assert service.api.delete(f"/v1/datasets/{first.id}").status_code == 204
    assert service.api.get(f"/v1/datasets/{both.id}/records").json()["total"] == 24


@pytest.mark.slow
def test_the_command_line_sends_genotypes_and_fits_an_extended_dataset(service, files):
    def run(*arguments):
        return json.loads(rankmerit(*arguments, "--json", cwd=files, env=environment(url=service.url)).stdout)

    first = run("upload", "first.csv", "--genotypes", "chip.bed")
    options = ("--model", json.dumps(MODEL), "--sampling", '{"chains": 1, "warmup": 10, "draws": 10}')
    job = run("fit", "later.csv", "--extends", first["id"], "--genotypes", "order.zip", *options)["job_id"]
    levels = service.api.get(f"/v1/jobs/{job}/effects/animal").json()["items"]
    assert {level["level"]: level["n_records"] for level in levels} == dict.fromkeys(CALLS.ids, 1)


def test_json_holds_rows_and_never_a_path(api, files):
    records = [{"id": "a", "y": 1}]
    rows = [{"m": 0, "id": "a"}, {"m": 2, "id": "b"}]
    assert api.post("/v1/datasets", json={"records": records, "genotypes": rows}).json()["genotypes"]["n_samples"] == 2
    for genotypes in (str(files / "chip.bed"), [str(files / "chip.bed")]):
        answer = api.post("/v1/datasets", json={"records": records, "genotypes": genotypes})
        assert "must be a list of objects" in refusal(answer, 422)
    refusal(api.post("/v1/datasets", json={"records": records, "extends": "nothing"}), 404)
