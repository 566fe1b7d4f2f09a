"""The command that sends files without fitting them."""

from __future__ import annotations

from typing import Annotated

import typer

from app.cli import output
from app.cli.calling import (
    EXIT_CODES,
    AddedRecords,
    AsJson,
    Extends,
    GenotypeFiles,
    TableFiles,
    Url,
    connected,
    read_json,
)

commands = typer.Typer()


@commands.command(epilog=EXIT_CODES)
def upload(
    records: AddedRecords = None,
    pedigree: TableFiles = None,
    relationship: TableFiles = None,
    genotypes: GenotypeFiles = None,
    extends: Extends = None,
    name: str | None = None,
    reading: Annotated[str | None, typer.Option(help="JSON: overrides of how the files are read.")] = None,
    url: Url = None,
    as_json: AsJson = False,
) -> None:
    """Send files as a new dataset, and print its id and what was read."""
    options = read_json(reading, "--reading")
    with connected(url) as client:
        dataset = client.upload(
            records, pedigree, relationship, genotypes=genotypes, extends=extends, name=name, reading=options
        )
    if as_json:
        typer.echo(dataset.model_dump_json())
        return
    counts = {"records": dataset.n_records}
    if dataset.pedigree:
        counts["in the pedigree"] = dataset.pedigree.n_individuals
    if dataset.genotypes:
        counts |= {"genotyped": dataset.genotypes.n_samples, "markers": dataset.genotypes.n_markers}
    output.table(("dataset", *counts), [(dataset.id, *(f"{count:,}" for count in counts.values()))])
    output.warn(dataset.warnings)
