"""Makes the data folder that later releases must open: `python -m tests.service.stored.make`, once for each release.

The archive is named after the version, and also records what the service answered. Never remake that of an earlier
release. Its jobs are few and tiny, but between them they hold each kind of thing that is stored.
"""

import json
import tarfile
import tempfile
from pathlib import Path

import numpy as np
import polars as pl

from sampler import __version__
from sampler.data.simulate import plots, races
from tests.harness import Served, rankmerit

EXAMPLE, RNG = races(n_races=16, n_horses=24, field=4), np.random.default_rng(1)
SAMPLING = {"seed": 1, "chains": 2, "warmup": 12, "draws": 12}
RECORDS = EXAMPLE.records.with_columns(
    score=RNG.integers(0, 3, 64),
    time=RNG.normal(70, 2, 64).round(2),
    lame=RNG.random(64) < 0.2,
    going=pl.Series(RNG.choice(["firm", "soft"], 64)),
    clocks=RNG.integers(1, 4, 64),
).join(EXAMPLE.pedigree.select("dam", horse="id"), "horse", maintain_order="left")
SPRING, AUTUMN = RECORDS.head(48), RECORDS.tail(16)
HORSES = EXAMPLE.pedigree["id"].to_list()
PEDIGREE = EXAMPLE.pedigree.with_columns(name=pl.col("id") + " II", born=2000 + pl.int_range(24) // 6)
MATRIX = pl.DataFrame({"id1": [*HORSES, HORSES[-1]], "id2": [*HORSES, HORSES[-2]], "value": [1.0] * 24 + [0.5]})
GENOTYPES = pl.DataFrame({"id": [*HORSES[10:], "foal"]} | {f"m{n}": RNG.integers(0, 3, 15) for n in range(40)})

(PLACE,), (ANIMAL, PERMANENT, _) = EXAMPLE.model["traits"], EXAMPLE.model["random"]
TIME, CURVE = {"name": "time", "type": "gaussian"}, {"column": "weight_kg", "order": 1}
MODELS = {
    "ranks": EXAMPLE.model,
    "joint": {
        "traits": [PLACE, {"name": "score", "type": "ordinal"}, TIME, {"name": "lame", "type": "binary"}],
        "random": [ANIMAL, PERMANENT | {"distribution": "dirichlet"}],
        "residual": {"distribution": "t"},
    },
    "changing": {
        "traits": [TIME],
        "covariates": [{"column": "weight_kg", "smooth": True}],
        "random": [ANIMAL | {"curve": CURVE}, PERMANENT | {"drift": {"column": "race"}}],
        "residual": {"classes": "going", "weights": "clocks"},
    },
    "single_step": {"traits": [TIME], "random": [ANIMAL | {"relationship": "single_step", "maternal": "dam"}]},
    "matrix": {
        "traits": [TIME | {"type": "censored", "censored": "lame", "transform": "log"}],
        "fixed": ["going"],
        "random": [ANIMAL | {"relationship": "matrix"}, ANIMAL | {"name": "local", "by": "going"}],
    },
}
ON_MARKERS = {"traits": [TIME], "random": [ANIMAL | {"relationship": "markers"}]}
WORKED_OUT = ("in_words", "expected")  # for each request, so a later release may do it better


def upload(api, extends=None, **tables):
    files = {role: (f"{role}.csv", table.write_csv()) for role, table in tables.items()}
    answer = api.post("/v1/datasets", files=files, data={"extends": extends} if extends else None)
    assert answer.status_code == 201, answer.text
    return answer.json()["id"]


def run(api, path, **request):
    """The path of the job or validation, once it has succeeded."""
    answer = api.post(path, json=request)
    assert answer.status_code == 202, answer.text
    return api.finish(answer.headers["location"])


def fill(api):
    """The paths of the first dataset, of the jobs by name, and of the validations."""
    spring = upload(api, records=SPRING, pedigree=PEDIGREE, relationship=MATRIX, genotypes=GENOTYPES.head(-1))
    genotyped = upload(api, records=RECORDS.filter(pl.col("horse").is_in(HORSES[10:])), genotypes=GENOTYPES.head(-1))
    jobs = {name: api.finish(api.submit(spring, SAMPLING, model)) for name, model in MODELS.items()}
    jobs["markers"] = api.finish(api.submit(genotyped, SAMPLING, ON_MARKERS))
    jobs["sets"] = api.finish(api.submit(upload(api, records=plots().records), SAMPLING, plots().model))
    ranks = jobs["ranks"][-32:]
    jobs["season"] = run(api, "/v1/jobs", dataset_id=upload(api, spring, records=AUTUMN), continues=ranks)
    jobs["mode"] = run(api, "/v1/jobs", dataset_id=spring, model=MODELS["ranks"], method="mode", variances_from=ranks)
    requests = [
        {"method": "folds", "folds": 2},
        {"method": "forward", "column": "race", "after": 3},
        {"method": "rolling", "column": "race", "dataset_id": upload(api, records=AUTUMN)},
    ]
    validations = [run(api, f"{jobs['ranks']}/validations", draws=100, **request) for request in requests]
    return f"/v1/datasets/{spring}", jobs, validations


def stored_part(answer):
    if isinstance(answer, dict):
        return {key: stored_part(value) for key, value in answer.items() if key not in WORKED_OUT}
    return [stored_part(one) for one in answer] if isinstance(answer, list) else answer


def record(served):
    """The `answers` must stay the same. The `requests` work something out from what is stored, and must succeed."""
    api = served.api
    dataset, jobs, validations = fill(api)
    ranks, joint, changing = jobs["ranks"], jobs["joint"], jobs["changing"]
    paths = ["/v1/datasets", "/v1/jobs", f"{dataset}/records", f"{dataset}/pedigree", *validations]
    paths += [f"{job}/summary" for job in jobs.values()]
    paths += [f"{job}/effects/ability" for name, job in jobs.items() if name != "sets"]
    paths += [f"{ranks}/traces", f"{joint}/clusters/permanent", f"{joint}/outliers", f"{jobs['sets']}/curves"]
    paths += [f"{changing}/profiles", f"{jobs['matrix']}/effects/local"]

    entrants, foal = {"entrants": SPRING.head(2).to_dicts()}, {"genotypes": GENOTYPES.tail(1).to_dicts()}
    read = [f"{dataset}/quality", f"{jobs['season']}/changes", f"{ranks}/trend", f"{joint}/report", f"{joint}/loo"]
    read += [f"{changing}/effects/animal?at=55", f"{changing}/trajectory?effect=permanent&level={SPRING['horse'][0]}"]
    requests = [(path, None) for path in (*read, *(f"{one}/forecasts" for one in validations))]
    requests += [(f"{jobs[name]}/predictions", entrants) for name in ("changing", "single_step", "matrix", "mode")]
    for job in (jobs["single_step"], jobs["markers"]):
        requests += [(f"{job}/candidates", foal), (f"{job}/markers", None)]
    return {
        "answers": {path: stored_part(api.get(path).raise_for_status().json()) for path in paths},
        "requests": requests,
        "predictions": f"{ranks}/predictions",
        "request": entrants,
        "key": rankmerit("keys", "create", "north", "--data-dir", served.data).stdout.strip(),
    }


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        with Served(folder, "--workers", "1") as served:
            Path(folder, "answers.json").write_text(json.dumps(record(served)))
        with tarfile.open(Path(__file__).with_name(f"{__version__}.tar.xz"), "x:xz") as archive:
            for name in ("data", "answers.json"):
                archive.add(Path(folder, name), name)
