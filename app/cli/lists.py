"""The commands that read a job as a breeder does: a list, the trend, what moved, and the report."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated, Any

import typer

from app.cli import output
from app.cli.calling import EXIT_CODES, AsJson, JobId, Url, connected
from app.cli.common import write

commands = typer.Typer()
Effect = Annotated[str | None, typer.Option(help="By default the genetic effect.")]
Top = Annotated[int, typer.Option(min=1)]
Base = Annotated[list[str] | None, typer.Option(help="An id, such as a check variety, whose value becomes zero.")]
BaseYear = Annotated[int | None, typer.Option(help="The mean of those born in this year becomes zero.")]
Lowest = Annotated[list[str] | None, typer.Option(help="A trait whose lowest values are the best.")]
Sex = Annotated[str | None, typer.Option(help="male or female.")]
Where = Annotated[list[str] | None, typer.Option(help="COLUMN=VALUE, on a further column of the pedigree.")]
CsvFile = Annotated[Path | None, typer.Option("--out", dir_okay=False, help="A CSV file for all the rows.")]


def _query(context: typer.Context) -> dict[str, Any]:
    """The options that were given. Each has the name of the API's parameter."""
    own = ("job_id", "top", "out", "url", "as_json")
    return {name: value for name, value in context.params.items() if name not in own and value not in (None, (), [])}


@commands.command("list", epilog=EXIT_CODES)
def list_levels(
    context: typer.Context,
    job_id: JobId,
    effect: Effect = None,
    trait: str | None = None,
    top: Top = 20,
    sex: Sex = None,
    born_from: int | None = None,
    born_to: int | None = None,
    min_progeny: int | None = None,
    min_records: int | None = None,
    min_reliability: Annotated[float | None, typer.Option(help="From 0 to 1.")] = None,
    where: Where = None,
    base: Base = None,
    base_year: BaseYear = None,
    lower_is_better: Lowest = None,
    at: Annotated[str | None, typer.Option(help="A point of a curve, or a time of a drift.")] = None,
    out: CsvFile = None,
    url: Url = None,
    as_json: AsJson = False,
) -> None:
    """List the best individuals. For sires: --sex male --min-progeny 1."""
    query = _query(context)
    with connected(url) as client:
        choices = client.choices(job_id, query.pop("effect", None))
        page = client.effects(job_id, choices.effect, limit=top, **query)
        if out:
            write(out, client.download(job_id, "effects", choices.effect, format="csv", **query))
    if as_json:
        typer.echo(page.model_dump_json())
    else:
        output.show_levels(choices.effect, page.items, choices.expected)


@commands.command(epilog=EXIT_CODES)
def trend(
    context: typer.Context,
    job_id: JobId,
    effect: Effect = None,
    trait: str | None = None,
    by: Annotated[str | None, typer.Option(help="birth_year or generation.")] = None,
    sex: Sex = None,
    where: Where = None,
    base: Base = None,
    base_year: BaseYear = None,
    lower_is_better: Lowest = None,
    out: CsvFile = None,
    url: Url = None,
    as_json: AsJson = False,
) -> None:
    """Print the mean breeding value and inbreeding by year of birth, or by generation."""
    with connected(url) as client:
        found = client.trend(job_id, **_query(context))
        if out:
            write(out, client.download(job_id, "trend", format="csv", **_query(context)))
    if as_json:
        typer.echo(found.model_dump_json())
        return
    rows = [
        (one.trait, one.cohort, one.n_individuals, one.mean, one.lower, one.upper, output.percent(one.inbreeding, 2))
        for one in found.items
    ]
    output.table(("trait", found.by.replace("_", " "), "individuals", "mean", "95% from", "to", "inbreeding"), rows)
    for gain in found.gains:
        typer.echo(output.cell(gain.meaning))
    output.warn(found.warnings)


@commands.command(epilog=EXIT_CODES)
def changes(
    context: typer.Context,
    job_id: JobId,
    since: Annotated[str | None, typer.Option(help="An earlier job. By default the one that this continues.")] = None,
    effect: Effect = None,
    trait: str | None = None,
    top: Top = 20,
    sex: Sex = None,
    min_progeny: int | None = None,
    where: Where = None,
    base: Base = None,
    base_year: BaseYear = None,
    lower_is_better: Lowest = None,
    out: CsvFile = None,
    url: Url = None,
    as_json: AsJson = False,
) -> None:
    """Print who has moved most since an earlier job, and why."""
    with connected(url) as client:
        found = client.changes(job_id, limit=top, **_query(context))
        if out:
            write(out, client.download(job_id, "changes", format="csv", **_query(context)))
    if as_json:
        typer.echo(found.model_dump_json())
        return
    rows = [
        (c.level, c.name, c.trait, c.earlier_mean, c.mean, c.change, c.earlier_rank, c.rank, c.why) for c in found.items
    ]
    output.table(("id", "name", "trait", "then", "now", "change", "rank then", "now", "why"), rows)
    output.warn(found.warnings)


@commands.command(epilog=EXIT_CODES)
def report(
    context: typer.Context,
    job_id: JobId,
    out: Annotated[Path, typer.Option(dir_okay=False)] = Path("report.html"),
    top: Top = 10,
    base: Base = None,
    base_year: BaseYear = None,
    lower_is_better: Lowest = None,
    url: Url = None,
) -> None:
    """Write the report for a committee: one HTML file, which a browser prints or saves as PDF."""
    with connected(url) as client:
        write(out, client.report(job_id, top=top, **_query(context)).encode())
