"""The `rankmerit` command. Each command imports what it needs when it runs, so that `--help` is quick."""

from __future__ import annotations

from importlib.metadata import version
from typing import Annotated

import typer

from app.cli import (
    analyses,
    datasets,
    decisions,
    forecasts,
    genomics,
    jobs,
    keys,
    lists,
    predictions,
    service,
    suggestions,
)

cli = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
cli.add_typer(service.commands)
cli.add_typer(datasets.commands)
cli.add_typer(suggestions.commands)
cli.add_typer(analyses.commands)
cli.add_typer(lists.commands)
cli.add_typer(jobs.commands)
cli.add_typer(decisions.commands)
cli.add_typer(predictions.commands)
cli.add_typer(forecasts.commands)
cli.add_typer(genomics.commands)
cli.add_typer(keys.commands, name="keys")


@cli.callback(invoke_without_command=True)
def _options(show_version: Annotated[bool, typer.Option("--version", help="Show the version.")] = False) -> None:
    """Bayesian genetic evaluation from ranks, scores, yes/no outcomes and censored records."""
    if show_version:
        typer.echo(version("rankmerit"))
        raise typer.Exit


def main() -> None:
    cli(prog_name="rankmerit")
