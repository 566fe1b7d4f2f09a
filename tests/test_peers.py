import json
import shutil
import subprocess

import numpy as np
import pytest

import sampler
from benchmarks.common import written
from benchmarks.peers import bglr, single_site
from benchmarks.peers.__main__ import main
from benchmarks.peers.peer import Run, Skipped, fill_budget
from sampler.data.dataset import Dataset
from sampler.data.simulate import races, scores
from sampler.gibbs.diagnostics import ess_and_rhat
from sampler.model.design import build_design
from sampler.model.spec.any_model import parse_model

RACES, SCORES = races(n_races=40, n_horses=32, field=5), scores(n_records=120, n_sires=15)


def design_of(example, **changes):
    return build_design(parse_model(example.model | changes), Dataset.read(example.records, example.pedigree))


@pytest.mark.parametrize(
    ("example", "changes"),
    [
        pytest.param(RACES, {}, id="rank"),
        pytest.param(SCORES, {}, id="ordinal"),
        pytest.param(
            SCORES,
            {"traits": [{"name": "lameness_score", "type": "gaussian"}], "residual": {"prior": {"df": 30, "scale": 3}}},
            id="gaussian",
        ),
    ],
)
@pytest.mark.slow
def test_single_site_gibbs_has_the_same_posterior(example, changes):
    sampling = {"seed": 1, "chains": 1, "draws": 1000}
    ours = sampler.fit(example.model | changes, example.records, pedigree=example.pedigree, sampling=sampling)
    for name, draws in single_site.chain(design_of(example, **changes), 30_000).draws.items():
        if name.startswith(("share", "threshold", "variance[residual")):
            ess, found = ess_and_rhat(draws[None])[0], ours.summary[name]
            assert abs(draws.mean() - found.mean) < 4 * np.hypot(found.mcse, found.sd / np.sqrt(ess)), name
            assert draws.std() == pytest.approx(found.sd, rel=0.25), name


def test_a_peer_refuses_a_model_that_it_would_get_wrong():
    with pytest.raises(Skipped, match="Student-t"):
        single_site.run(design_of(SCORES, residual={"distribution": "t"}), 1.0)


def genomic_case():
    rng, names = np.random.default_rng(1), [f"line{number}" for number in range(80)]
    doses, lines = rng.binomial(2, 0.4, (80, 60)), rng.integers(0, 80, 150)
    ages = rng.random(150)
    records = {
        "id": np.take(names, lines),
        "age": ages,
        "y": (doses @ rng.normal(0, 0.3, 60))[lines] + rng.normal(3 * ages),
    }
    model = {
        "traits": [{"name": "y", "type": "gaussian"}],
        "covariates": ["age"],
        "coefficient_prior": "flat",
        "random": [{"name": "line", "column": "id", "relationship": "markers", "prior": {"df": 8, "scale": 3}}],
        "residual": {"prior": {"df": 20, "scale": 0.5}},
    }
    return model, {"records": records, "genotypes": {"id": names} | {f"m{i}": own for i, own in enumerate(doses.T)}}


def test_a_peer_without_markers_refuses_them():
    model, tables = genomic_case()
    with pytest.raises(Skipped, match="markers"):
        single_site.run(build_design(parse_model(model), Dataset.read(**tables)), 1.0)


@pytest.mark.slow
def test_bglr_has_the_same_posterior(tmp_path):
    if (
        not shutil.which("Rscript")
        or subprocess.run(["Rscript", "-e", "library(BGLR)"], capture_output=True).returncode
    ):
        pytest.skip("this test needs R with BGLR")
    model, tables = genomic_case()
    ours = sampler.fit(model, **tables, sampling={"seed": 1, "draws": 1000})
    for name, draws in bglr.run(build_design(parse_model(model), Dataset.read(**tables)), 3.0, tmp_path).draws.items():
        ess, found = ess_and_rhat(draws[None])[0], ours.summary[name]
        assert abs(draws.mean() - found.mean) < 4 * np.hypot(found.mcse, found.sd / np.sqrt(ess)), name
        assert draws.std() == pytest.approx(found.sd, rel=0.25), name


def test_a_slow_start_does_not_shorten_a_peers_chain():
    assert fill_budget(lambda iterations: Run({}, iterations, 5 + 0.01 * iterations, 0), 60).iterations == 6000


@pytest.mark.slow
def test_the_command_times_one_peer_and_skips_the_others(tmp_path, capsys):
    case = written(SCORES, tmp_path)
    files = {role: path.name for role, path in case.files.items()}
    (tmp_path / "case.json").write_text(json.dumps({"files": files, "model": case.model}))
    main([str(tmp_path), "--peer", "single-site", "mcmcglmm", "--seconds", "0.2"])
    lines = [" ".join(line.split()) for line in capsys.readouterr().out.splitlines()]
    assert "mcmcglmm skipped: say where it is with --mcmcglmm" in lines
    assert "posterior mean rankmerit (its SD) single-site" in lines
    assert any(line.startswith("threshold[lameness_score,2]") for line in lines)
