"""The commands that fit a model and read its results."""

from __future__ import annotations

import json
import re
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from app.cli import output, suggestions
from app.cli.calling import (
    BAD_INPUT,
    EXIT_CODES,
    FAILED,
    NOT_CONVERGED,
    AddedRecords,
    AsJson,
    Extends,
    GenotypeFiles,
    JobId,
    Out,
    TableFiles,
    Url,
    connected,
    read_json,
    showing_progress,
    uploaded,
)
from app.cli.common import fail

if TYPE_CHECKING:
    from rankmerit.client import Client
    from rankmerit.schemas import Job
    from sampler.posterior.summary import Summary

commands = typer.Typer()
MENDED, CAUTION = "mended-model.json", "NOT-CONVERGED.txt"


def _is_serving(client: Client) -> bool:
    from rankmerit.client import ServiceError

    with suppress(ServiceError, ValueError):
        return set(client.request("GET", "/healthz", timeout=2).json()) == {"status", "version"}
    return False


@commands.command(epilog=EXIT_CODES)
def fit(
    records: AddedRecords = None,
    model: Annotated[str | None, typer.Option(help="A JSON file, or the JSON itself. Else one is suggested.")] = None,
    trait: suggestions.Trait = None,
    pedigree: TableFiles = None,
    relationship: TableFiles = None,
    genotypes: GenotypeFiles = None,
    extends: Extends = None,
    sampling: Annotated[str | None, typer.Option(help="JSON, as for the model.")] = None,
    reading: Annotated[str | None, typer.Option(help="JSON: overrides of how the files are read.")] = None,
    seed: int | None = None,
    local: Annotated[bool, typer.Option("--local", help="Fit here, even if a service is running.")] = False,
    out: Out = None,
    url: Url = None,
    as_json: AsJson = False,
) -> None:
    """Fit a model and print its results. With no service running, it is fitted in this process."""
    spec, options = read_json(model, "--model"), read_json(reading, "--reading")
    settings = {**(read_json(sampling, "--sampling") or {}), **({} if seed is None else {"seed": seed})}
    suggestions.refuse_both(model, trait)
    if extends and local:
        fail("--extends names a dataset of the service, so it cannot go with --local.", BAD_INPUT)
    if not records and not extends:
        fail("Give a file of records, or --extends.", BAD_INPUT)
    with connected(url) as client:
        if not local and (url or extends or _is_serving(client)):
            with uploaded(
                client, records, pedigree, relationship, options, genotypes=genotypes, extends=extends
            ) as dataset_id:
                spec = suggestions.adopted(client.suggest(dataset_id, trait)) if spec is None else spec
                job = client.submit(dataset_id, spec, settings)
            output.warn(one for one in job.warnings if one.code == "confounded_effects")  # while it can be cancelled
            typer.echo(f"Job {job.id}. It goes on if you stop waiting.", err=True)
            _report(client, _wait(client, job.id), None, None, 10, out, as_json)
            return
        import sampler
        from rankmerit.schemas import Level
        from sampler.posterior.export import to_csv

        tables = {
            "pedigree": pedigree or None,
            "relationship": relationship or None,
            "genotypes": genotypes or None,
        }
        spec, data = suggestions.suggested_here(records, tables, options, trait) if spec is None else (spec, records)
        with output.progress_bar() as show:

            def progress(done: int, planned: int) -> None:
                show(done / planned, f"{done:,} iterations")

            result = sampler.fit(spec, data, **tables, sampling=settings, reading=options, progress=progress)
        best = {
            name: [Level(**row) for row in result.effects(name).head(10).to_dicts()] for name in result.effect_names
        }
        if out:
            _save(
                out, result.summary, result.to_netcdf(), result.effect_names, lambda name: to_csv(result.effects(name))
            )
        _print(None, result.summary, best, as_json)


def _wait(client: Client, job_id: str) -> Job:
    with showing_progress() as progress:
        return client.wait(job_id, progress)


def _report(
    client: Client,
    job: Job,
    effect: str | None,
    trait: str | None,
    top: int,
    out: Path | None,
    as_json: bool,
    at: str | None = None,
) -> None:
    summary, names, where = client.summary(job.id), client.effect_names(job.id), {"at": at} if at else {}
    query: dict[str, str | int] = {"limit": top, **({"trait": trait} if trait else {}), **where}
    best = {name: list(client.effects(job.id, name, **query).items) for name in ([effect] if effect else names)}

    def table(name: str) -> bytes:
        return client.download(job.id, "effects", name, format="csv", **(where if name == effect else {}))

    if out:
        _save(out, summary, client.download(job.id, "draws", format="netcdf"), names, table)
    _print(job.id, summary, best, as_json)


def _save(folder: Path, summary: Summary, draws: bytes, names: list[str], table: Callable[[str], bytes]) -> None:
    files = {"summary.json": summary.model_dump_json(indent=1).encode(), "draws.nc": draws}
    if summary.adequacy and summary.adequacy.model:
        files[MENDED] = json.dumps(summary.adequacy.model, indent=1).encode()
    if not summary.converged:  # scripts read the other files by name, so those stay as they are
        files[CAUTION] = "".join(f"{one.message}\n" for one in summary.warnings if one.code == "not_converged").encode()
    for number, name in enumerate(names, 1):
        is_safe = re.fullmatch(r"[\w.-]+", name)
        files[f"effects-{name if is_safe else number}.csv"] = table(name)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        (folder / CAUTION).unlink(missing_ok=True)
        for name, content in files.items():
            (folder / name).write_bytes(content)
    except OSError as error:
        fail(f"Cannot write to {folder}: {error.strerror}.", FAILED)


def _print(job_id: str | None, summary: Summary, best: dict[str, list[Any]], as_json: bool) -> None:
    if as_json:
        effects = {name: [level.model_dump() for level in levels] for name, levels in best.items()}
        typer.echo(json.dumps({"job_id": job_id, **summary.model_dump(mode="json"), "effects": effects}))
    else:
        for name in list(best)[:1]:
            output.show_levels(name, best[name])
        output.show_summary(summary, f"rankmerit mend {job_id}" if job_id else f"use the {MENDED} that --out writes")
    raise typer.Exit(0 if summary.converged else NOT_CONVERGED)


def _state(job: Job) -> str:
    return job.status + ", NOT converged" * (job.converged is False)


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
def results(
    job_id: JobId,
    effect: Annotated[str | None, typer.Option(help="The effect whose best levels to show.")] = None,
    trait: str | None = None,
    top: Annotated[int, typer.Option(min=0)] = 10,
    at: Annotated[str | None, typer.Option(help="A point of that effect's curve, or a time of its drift.")] = None,
    out: Out = None,
    url: Url = None,
    as_json: AsJson = False,
) -> None:
    """Wait for a job if need be, and print its results."""
    if at and not effect:
        fail("--at needs --effect, such as --effect ability.", BAD_INPUT)
    with connected(url) as client:
        job = client.job(job_id)
        _report(client, job if job.has_results else _wait(client, job_id), effect, trait, top, out, as_json, at)


@commands.command(epilog=EXIT_CODES)
def mend(
    job_id: JobId,
    finding: Annotated[int | None, typer.Option(help="Apply only the remedy of the finding with this number.")] = None,
    out: Out = None,
    url: Url = None,
    as_json: AsJson = False,
) -> None:
    """Fit a job's data again, with the remedies for what the check of its model found."""
    with connected(url) as client:
        job = client.mend(job_id, finding)
        typer.echo(f"Job {job.id}. It goes on if you stop waiting.", err=True)
        _report(client, _wait(client, job.id), None, None, 10, out, as_json)
