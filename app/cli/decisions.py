"""The commands that choose candidates, and plan their matings."""

from __future__ import annotations

import re
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from app.cli import output
from app.cli.calling import BAD_INPUT, EXIT_CODES, AsJson, JobId, OptionalInput, Url, connected, read_json
from app.cli.common import fail, write
from app.cli.genomics import CsvFile, Effect, NewGenotypes, Overrides, Top
from app.cli.lists import Sex, Where

if TYPE_CHECKING:
    from sampler.decisions.matings.schemas import Balance, MatingPlan

commands = typer.Typer()
HEADERS = "id", "level"  # of the tables that rankmerit itself writes
Weights = Annotated[
    list[str] | None,
    typer.Option(help="TRAIT=WORTH of one unit. Repeat it for each trait.", show_default="the first trait's value"),
]
Ids = Annotated[
    Path,
    typer.Option(exists=True, dir_okay=False, help="An id on each line, or a table with a column `id` or `level`."),
]


@commands.command(epilog=EXIT_CODES)
def select(
    job_id: JobId,
    weight: Weights = None,
    best: Annotated[int, typer.Option(help="How many will be chosen.")] = 1,
    sex: Sex = None,
    born_from: int | None = None,
    born_to: int | None = None,
    min_progeny: int | None = None,
    min_records: int | None = None,
    where: Where = None,
    genotypes: NewGenotypes = None,
    pedigree: OptionalInput = None,
    effect: Effect = None,
    reading: Overrides = None,
    top: Top = 20,
    ids: Annotated[Path | None, typer.Option(dir_okay=False, help="A file for the ids of the best, to mate.")] = None,
    url: Url = None,
    as_json: AsJson = False,
) -> None:
    """Each candidate's index over traits, and its chance of being among the best: of the fit's, or of --genotypes."""
    among = {"sex": sex, "born_from": born_from, "born_to": born_to, "where": where or []}
    among |= {"min_progeny": min_progeny, "min_records": min_records}
    more = {
        "genotypes": genotypes,
        "pedigree": pedigree or [],
        "effect": effect,
        "reading": read_json(reading, "--reading"),
    }
    more |= {"best": best, "among": among if any(among.values()) else None}
    with connected(url) as client:
        found = client.select(job_id, _weights(weight), limit=max(top, best if ids else 0), **more)
        if ids:
            write(ids, "".join(f"{one.level}\n" for one in found.items[:best]).encode())
        found.items = found.items[:top]
        if as_json:
            typer.echo(found.model_dump_json(exclude_unset=True))
            return
        rows = [
            (c.rank, output.named(c.level, c.name), c.index, c.lower, c.upper, f"{c.probability:.1%}")
            for c in found.items
        ]
        output.table(("rank", "candidate", "index", "95% from", "to", f"among the best {best}"), rows)
        output.warn(found.warnings)


@commands.command(epilog=EXIT_CODES)
def matings(
    job_id: JobId,
    sires: Ids,
    dams: Ids,
    weight: Weights = None,
    effective_size: Annotated[float | None, typer.Option(help="Bounds the rise in coancestry, such as 100.")] = None,
    max_matings: Annotated[int | None, typer.Option(help="For each sire.")] = None,
    max_inbreeding: Annotated[float, typer.Option(help="Of any offspring.")] = 0.0625,
    pedigree: OptionalInput = None,
    effect: Effect = None,
    top: Top = 20,
    out: CsvFile = None,
    url: Url = None,
    as_json: AsJson = False,
) -> None:
    """A sire for each dam: the most gain at an effective population size, and then the least inbreeding."""
    from sampler.data.reading import read_table

    limits = {"effective_size": effective_size, "max_matings": max_matings, "max_inbreeding": max_inbreeding}
    with connected(url) as client:
        family = read_table(pedigree, "pedigree").plain_rows() if pedigree else []
        index = {"weights": _weights(weight), "effect": effect, "pedigree": family}
        plan = client.matings(job_id, _ids(sires), _ids(dams), **index, **limits)
        if out:
            write(out, plan.to_csv())
        if as_json:
            typer.echo(plan.model_dump_json())
        else:
            _show(plan, top)


def _weights(given: list[str] | None) -> dict[str, float] | None:
    try:
        return {trait: float(worth) for trait, worth in (text.rsplit("=", 1) for text in given or [])} or None
    except ValueError:
        fail("--weight takes a trait and a number, such as yield=1.5.", BAD_INPUT)


def _ids(path: Path) -> list[str]:
    """A bare list has no header to lose, and its ids may hold commas and spaces."""
    from sampler.data.reading import read_table

    try:
        lines = [line.strip() for line in path.read_text("utf-8-sig").splitlines() if line.strip()]
    except UnicodeError:
        lines = []
    if lines and not set(HEADERS) & set(re.split(r"[,;\t]", lines[0].lower().replace('"', ""))):
        return lines
    table = read_table(path, path.name)
    if not (column := next(filter(table.find, HEADERS), None)):
        fail(f"{path} needs a column `id` or `level`, unless it is UTF-8 text with an id on each line.", BAD_INPUT)
    return table.labels(column).drop_nulls().to_list()


def _show(plan: MatingPlan, top: int) -> None:
    def line(one: Balance) -> list[object]:
        size = "no loss" if one.effective_size is None else f"{one.effective_size:,.1f}"
        return [size, f"{one.coancestry:.2%}", one.gain, one.n_sires, "this plan" * (one == plan.balance)]

    if plan.matings:
        headers = "effective size", "coancestry", "gain", "sires", ""
        output.table(headers, map(line, plan.frontier), "Gain over equal use of the sires")
        used = [
            (output.named(c.sire, c.name), c.index, c.n_matings, f"{c.share:.1%}")
            for c in plan.contributions
            if c.n_matings
        ]
        output.table(("sire", "index", "matings", "share"), used, "Use of the sires")
        pairs = [
            (output.named(m.dam, m.dam_name), output.named(m.sire, m.sire_name), f"{m.inbreeding:.1%}", m.mean, m.sd)
            for m in plan.matings
        ]
        title = f"The first {top:,} of {len(pairs):,} matings. --out saves all" if len(pairs) > top else "The matings"
        output.table(("dam", "sire", "inbreeding", "offspring's mean", "sd"), pairs[:top], title)
    if plan.unmated:
        output.table(("dam", "why"), [(dam, plan.reasons[dam].message) for dam in plan.unmated[:top]], "Without a sire")
    output.warn(plan.warnings)
