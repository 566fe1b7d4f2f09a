"""The commands that fit a model and read its results."""

from __future__ import annotations

from contextlib import suppress
from typing import TYPE_CHECKING, Annotated

import typer

from app.cli import output, suggestions
from app.cli.calling import (
    BAD_INPUT,
    EXIT_CODES,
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
    showing_own_progress,
    uploaded,
)
from app.cli.common import fail
from app.cli.reporting import follow, report, save, show, wait

if TYPE_CHECKING:
    from rankmerit.client import Client

commands = typer.Typer()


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
            follow(client, job, out, as_json)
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
        with showing_own_progress() as progress:
            result = sampler.fit(spec, data, **tables, sampling=settings, reading=options, progress=progress)
        best = {
            name: [Level(**row) for row in result.effects(name).head(10).to_dicts()] for name in result.effect_names
        }
        if out:
            save(
                out, result.summary, result.to_netcdf(), result.effect_names, lambda name: to_csv(result.effects(name))
            )
        show(None, result.summary, best, as_json)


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
        report(client, job if job.has_results else wait(client, job_id), out, as_json, effect, trait, top, at)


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
        follow(client, client.mend(job_id, finding), out, as_json)
