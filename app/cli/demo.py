"""`rankmerit serve --demo`: simulated races, sent over HTTP as any user would send them."""

from __future__ import annotations

import tempfile
from pathlib import Path

import typer

from app.cli import output
from app.cli.calling import showing_progress
from rankmerit.client import Client
from rankmerit.schemas import Job
from sampler.data.simulate import Example, races
from sampler.fitting.compiling import take_turns

NAME = "Example: simulated races"


def run_demo(url: str) -> None:
    take_turns()  # simulating a pedigree needs kernels too
    example = races()
    typer.echo(
        f"Fitting {example.records['race'].n_unique()} simulated races among {len(example.breeding_values)} horses…"
    )
    with Client(url) as client:
        earlier = (job for job in client.jobs().items if job.name == NAME and job.has_results)
        with showing_progress() as progress:
            job = next(earlier, None) or client.wait(_submit(client, example).id, progress)
        summary, best = client.summary(job.id), client.effects(job.id, "animal", limit=5).items
        field = [{"horse": one.level, "jockey": f"J0{n}", "weight_kg": 57} for n, one in enumerate(best, 1)]
        forecast = client.predict(job.id, list(field)).entrants

    found = [(summary[name], truth) for name, truth in example.truth.items()]
    rows = [(one.name, one.mean, one.hpd_lower, one.hpd_upper, truth) for one, truth in found]
    output.table(("parameter", "estimate", "95% from", "to", "simulated at"), rows)
    horses = [
        (one.level, one.mean, one.sd, one.n_records, f"{e.win:.0%}") for one, e in zip(best, forecast, strict=True)
    ]
    output.table(("best horses", "breeding value", "sd", "starts", "wins against the others"), horses)
    typer.echo(f"The chains {'converged' if summary.converged else 'did not converge'}. See {url}/#/jobs/{job.id}")


def _submit(client: Client, example: Example) -> Job:
    assert example.pedigree is not None
    with tempfile.TemporaryDirectory() as folder:
        records, pedigree = Path(folder, "races.csv"), Path(folder, "pedigree.csv")
        example.records.write_csv(records)
        example.pedigree.write_csv(pedigree)
        return client.submit(client.upload(records, pedigree, name=NAME).id, example.model, {"seed": 1}, name=NAME)
