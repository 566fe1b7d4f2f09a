"""The commands that test a finished job's forecasts, and that follow an individual over time."""

from __future__ import annotations

from contextlib import nullcontext
from pathlib import Path
from typing import Annotated, Any

import typer

from app.cli import output
from app.cli.calling import (
    BAD_INPUT,
    EXIT_CODES,
    FAILED,
    AsJson,
    Input,
    JobId,
    OptionalInput,
    Url,
    connected,
    read_json,
    showing_progress,
    uploaded,
)
from app.cli.common import fail, write
from app.cli.genomics import NewGenotypes

commands = typer.Typer()


@commands.command(epilog=EXIT_CODES)
def backtest(
    job_id: JobId,
    records: Input,
    pedigree: OptionalInput = None,
    genotypes: NewGenotypes = None,
    trait: str | None = None,
    url: Url = None,
    as_json: AsJson = False,
) -> None:
    """Score a finished job on later records: log loss, and a calibration plot."""
    with connected(url) as client:
        later = client.upload(records, pedigree, genotypes=genotypes)
        try:
            found = client.backtest(job_id, later.id, trait)
        finally:
            client.request("DELETE", f"/v1/datasets/{later.id}")
    if as_json:
        typer.echo(found.model_dump_json())
    else:
        output.show_backtest(found)


@commands.command(epilog=EXIT_CODES)
def validate(
    job_id: JobId,
    records: Annotated[
        Path | None, typer.Argument(exists=True, dir_okay=False, help="Later ones, to roll through.")
    ] = None,
    column: Annotated[
        str | None, typer.Option(help="The column of folds; with RECORDS or --after, that of dates.")
    ] = None,
    folds: Annotated[int | None, typer.Option(help="How many to deal the individuals into.", show_default="5")] = None,
    individual: Annotated[str | None, typer.Option(help="The column whose levels are left out whole.")] = None,
    seed: Annotated[int | None, typer.Option(help="Of the dealing into folds.", show_default="1")] = None,
    after: Annotated[
        str | None, typer.Option(help="Compare values with and without the records after this date.")
    ] = None,
    pedigree: OptionalInput = None,
    trait: str | None = None,
    chains: Annotated[int | None, typer.Option(help="With RECORDS or --after.", show_default="2")] = None,
    draws: Annotated[int | None, typer.Option(help="From each chain.", show_default="1000, or 100 a day")] = None,
    reading: Annotated[str | None, typer.Option(help="JSON: overrides of how the files are read.")] = None,
    forecasts: Annotated[Path | None, typer.Option(dir_okay=False, help="A CSV file for each forecast.")] = None,
    url: Url = None,
    as_json: AsJson = False,
) -> None:
    """Score a job's forecasts: of individuals left out in folds, of the young ones (--after), or of each day of
    later RECORDS, which it then learns from."""
    given = {"column": column, "folds": folds, "individual": individual, "seed": seed, "after": after}
    given |= {"trait": trait, "chains": chains, "draws": draws}
    request: dict[str, Any] = {name: value for name, value in given.items() if value is not None}
    if not records and (pedigree or reading):
        fail("Files of newcomers and --reading go with a file of later records. None was given.", BAD_INPUT)
    with connected(url) as client:
        options = read_json(reading, "--reading")
        with uploaded(client, records, pedigree, None, options) if records else nullcontext() as dataset_id:
            found = client.validate(job_id, dataset_id, **request)
        typer.echo(f"Validation {found.id}. It goes on if you stop waiting.", err=True)
        with showing_progress() as progress:
            found = client.wait_for_validation(found.id, progress)
        if found.result is None:
            fail(output.cell(f"The validation failed. {found.error}" if found.error else "It was cancelled."), FAILED)
        if as_json:
            typer.echo(found.model_dump_json())
        else:
            output.show_validation(found.result)
        if forecasts:
            write(forecasts, client.forecasts(found.id))


@commands.command(epilog=EXIT_CODES)
def trajectory(
    job_id: JobId,
    effect: Annotated[str, typer.Argument(help="One with a curve or a drift, or `ability`.")],
    level: str,
    trait: str | None = None,
    along: Annotated[str | None, typer.Option(help="The column, where `ability` changes along two.")] = None,
    url: Url = None,
    as_json: AsJson = False,
) -> None:
    """One level's curve, or its form over time, with its records."""
    with connected(url) as client:
        query = {name: value for name, value in (("trait", trait), ("along", along)) if value}
        found = client.trajectory(job_id, effect, level, **query)
    if as_json:
        typer.echo(found.model_dump_json())
    else:
        output.show_trajectory(found)
