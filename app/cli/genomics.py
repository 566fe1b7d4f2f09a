"""The commands that check genotypes, and that ask a finished job about new ones."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from app.cli import output
from app.cli.calling import EXIT_CODES, AsJson, JobId, OptionalInput, Url, connected, read_json
from app.cli.common import write

if TYPE_CHECKING:
    from sampler.data.genotypes.quality.report import ListName

commands = typer.Typer()
Top = Annotated[int, typer.Option(min=0, max=100_000, help="How many rows to print.")]
CsvFile = Annotated[Path | None, typer.Option(dir_okay=False, help="A CSV file for all the rows.")]
Effect = Annotated[str | None, typer.Option(help="By default the genetic one.")]
At = Annotated[str | None, typer.Option(help="A point of the effect's curve.")]
Overrides = Annotated[str | None, typer.Option(help="JSON: overrides of how the files are read.")]
NewGenotypes = Annotated[
    list[Path] | None,
    typer.Option(exists=True, dir_okay=False, help="Of individuals that the fit has not seen. Repeat it for several."),
]
FAULTS: dict[ListName, str] = {
    "above_ploidy": "Markers with doses above the ploidy",
    "parent_conflicts": "Parents that the markers contradict",
    "duplicates": "Samples with nearly the same genotypes",
    "unmatched": "Genotyped ids that match no record or pedigree",
    "ungenotyped": "Recorded ids without genotypes",
    "dropped_samples": "Samples dropped",
    "dropped_markers": "Markers dropped",
}


@commands.command(epilog=EXIT_CODES)
def quality(
    dataset_id: Annotated[str, typer.Argument(help="As `rankmerit upload` prints it.")],
    column: Annotated[str | None, typer.Option(help="The records' column of genotyped ids.")] = None,
    ploidy: int | None = None,
    min_frequency: float | None = None,
    min_marker_call_rate: float | None = None,
    min_sample_call_rate: float | None = None,
    top: Top = 10,
    out: Annotated[Path | None, typer.Option(file_okay=False, help="A folder for the whole lists, as CSV.")] = None,
    url: Url = None,
    as_json: AsJson = False,
) -> None:
    """Check a dataset's genotypes. Settings that are left out are those of the suggested model."""
    settings = _given(
        column=column,
        ploidy=ploidy,
        min_frequency=min_frequency,
        min_marker_call_rate=min_marker_call_rate,
        min_sample_call_rate=min_sample_call_rate,
    )
    with connected(url) as client:
        report = client.quality(dataset_id, **settings)
        if out:
            for name in report.counts:
                route = f"/v1/datasets/{dataset_id}/quality/{name}"
                write(out / f"{name}.csv", client.request("GET", route, params=settings | {"format": "csv"}).content)
        if as_json:
            typer.echo(report.model_dump_json())
            return
        sizes = {"samples": report.n_samples, "markers": report.n_markers, "parents tested": report.n_parents_checked}
        used = dict(report.settings)
        output.table([*sizes, *used], [[*(f"{size:,}" for size in sizes.values()), *used.values()]])
        output.table(("finding", "count"), [(title, f"{report.counts[name]:,}") for name, title in FAULTS.items()])
        for name, title in FAULTS.items():
            if report.counts[name] and top:
                rows = client.quality_list(dataset_id, name, limit=top, **settings).items
                output.table(list(rows[0]), [list(row.values()) for row in rows], title)
    output.warn([*report.reasons, *report.warnings])


@commands.command(epilog=EXIT_CODES)
def candidates(
    job_id: JobId,
    genotypes: Annotated[list[Path], typer.Argument(exists=True, dir_okay=False, help="As the lab sent them.")],
    pedigree: OptionalInput = None,
    effect: Effect = None,
    at: At = None,
    reading: Overrides = None,
    top: Top = 20,
    out: CsvFile = None,
    url: Url = None,
    as_json: AsJson = False,
) -> None:
    """Breeding values and reliabilities of newly genotyped individuals, with no new fit."""
    more = _given(pedigree=pedigree, effect=effect, at=at, reading=read_json(reading, "--reading"))
    with connected(url) as client:
        found = client.candidates(job_id, genotypes, **more)
    if out:
        write(out, _as_csv(found.model_dump()["items"]))
    if as_json:
        typer.echo(found.model_dump_json())
        return
    for trait in dict.fromkeys(one.trait for one in found.items):
        own = [one for one in found.items if one.trait == trait]
        rows = [(o.rank, o.level, o.mean, o.lower, o.upper, o.reliability, f"{o.call_rate:.0%}") for o in own[:top]]
        headers = ("rank", "candidate", "mean", "95% from", "to", "reliability", "call rate")
        output.table(headers, rows, f"The best of {len(own):,} for {trait}")
    output.warn(found.warnings)


@commands.command(epilog=EXIT_CODES)
def markers(
    job_id: JobId,
    effect: Effect = None,
    trait: str | None = None,
    at: At = None,
    top: Top = 20,
    out: CsvFile = None,
    url: Url = None,
    as_json: AsJson = False,
) -> None:
    """The effect of one more copy of each marker's counted allele, largest first."""
    query = _given(effect=effect, trait=trait, at=at)
    with connected(url) as client:
        found = client.marker_effects(job_id, sort="size", limit=top, **query)
        if out:
            write(out, client.download(job_id, "markers", format="csv", **query))
    if as_json:
        typer.echo(found.model_dump_json())
        return
    rows = [(one.marker, one.trait, one.counted, one.frequency, one.effect) for one in found.items]
    output.table(("marker", "trait", "counted", "frequency", "effect"), rows, f"The largest of {found.total:,}")


def _given(**options: Any) -> dict[str, Any]:
    return {name: value for name, value in options.items() if value is not None}


def _as_csv(rows: list[dict[str, Any]]) -> bytes:
    """Here, so that the genotypes need not be sent a second time."""
    import polars as pl

    from sampler.posterior.export import to_csv

    return to_csv(pl.DataFrame(rows, infer_schema_length=None))
