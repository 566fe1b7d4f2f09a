"""The commands that list jobs, and that stop, extend, continue or rename one."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from app.cli import output
from app.cli.calling import (
    BAD_INPUT,
    EXIT_CODES,
    AsJson,
    GenotypeFiles,
    JobId,
    Out,
    TableFiles,
    Url,
    connected,
    read_json,
    uploaded,
)
from app.cli.common import fail
from app.cli.reporting import follow

if TYPE_CHECKING:
    from rankmerit.schemas import Job

commands = typer.Typer()


def _state(job: Job) -> str:
    return job.status + ", compiling" * job.progress.compiling + ", NOT converged" * (job.converged is False)


@commands.command(epilog=EXIT_CODES)
def jobs(limit: int = 20, url: Url = None, as_json: AsJson = False) -> None:
    """List the newest jobs."""
    with connected(url) as client:
        page = client.jobs(limit)
    if as_json:
        typer.echo(page.model_dump_json())
        return
    rows = [
        (job.id, job.name, _state(job), f"{job.progress.fraction:.0%}", f"{job.created_at.astimezone():%F %R}")
        for job in page.items
    ]
    output.table(("job", "name", "status", "done", "sent"), rows)


@commands.command(epilog=EXIT_CODES)
def add_season(
    job_id: JobId,
    records: Annotated[list[Path] | None, typer.Argument(exists=True, dir_okay=False, help="The new ones.")] = None,
    pedigree: TableFiles = None,
    relationship: TableFiles = None,
    genotypes: GenotypeFiles = None,
    name: Annotated[str | None, typer.Option(help="For the new dataset and the new job.")] = None,
    model: Annotated[str | None, typer.Option(help="A JSON file, or the JSON itself. By default, the job's.")] = None,
    reading: Annotated[str | None, typer.Option(help="JSON: overrides of how the files are read.")] = None,
    out: Out = None,
    url: Url = None,
    as_json: AsJson = False,
) -> None:
    """Add records, pedigree rows or genotypes to a copy of a job's data, and continue its fit as a new job."""
    spec, options = read_json(model, "--model"), read_json(reading, "--reading")
    with connected(url) as client:
        more = {"genotypes": genotypes, "extends": client.job(job_id).dataset_id, "name": name}
        with uploaded(client, records, pedigree, relationship, options, **more) as dataset_id:
            job = client.submit(dataset_id, spec, continues=job_id, name=name)
        output.warn(job.warnings)  # now, in case a wrong file should be cancelled
        follow(client, job, out, as_json)


@commands.command(epilog=EXIT_CODES)
def stop(job_id: JobId, out: Out = None, url: Url = None, as_json: AsJson = False) -> None:
    """Stop a job, and print what there is. During the warm-up, that rests on 10 draws of each chain."""
    with connected(url) as client:
        follow(client, client.stop(job_id), out, as_json)


@commands.command(epilog=EXIT_CODES)
def cancel(job_id: JobId, url: Url = None) -> None:
    """Stop a job at once, with no results. It can still be extended."""
    with connected(url) as client:
        client.cancel(job_id)


@commands.command(epilog=EXIT_CODES)
def extend(
    job_id: JobId,
    draws: Annotated[int | None, typer.Option(help="How many more to keep from each chain.")] = None,
    target_ess: Annotated[int | None, typer.Option(help="A new aim.")] = None,
    max_seconds: Annotated[float | None, typer.Option(help="A new time limit, counted from now.")] = None,
    out: Out = None,
    url: Url = None,
    as_json: AsJson = False,
) -> None:
    """Run a job further. By default, one that fell short runs on to its aim, and any other doubles its draws."""
    with connected(url) as client:
        follow(client, client.extend(job_id, draws=draws, target_ess=target_ess, max_seconds=max_seconds), out, as_json)


@commands.command(epilog=EXIT_CODES)
def rename(
    identifier: Annotated[str, typer.Argument(metavar="ID", help="Of a job or a dataset.")], name: str, url: Url = None
) -> None:
    """Give a job or a dataset another name."""
    from rankmerit.client import ServiceError

    with connected(url) as client:
        for renamed in (client.rename_job, client.rename_dataset):
            try:
                renamed(identifier, name)
                return
            except ServiceError as error:
                if error.status != 404:
                    raise
    fail("No job and no dataset has this id.", BAD_INPUT)
