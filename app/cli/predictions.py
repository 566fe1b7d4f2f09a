"""The command that forecasts races and records."""

from __future__ import annotations

import json
import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Annotated, Any

import typer

from app.cli import output
from app.cli.calling import BAD_INPUT, EXIT_CODES, AsJson, Input, JobId, OptionalInput, Url, connected
from app.cli.common import fail
from app.cli.genomics import NewGenotypes

if TYPE_CHECKING:
    from rankmerit.client import Client
    from sampler.data.table import Table
    from sampler.posterior.predictions import Prediction

commands = typer.Typer()


@commands.command(epilog=EXIT_CODES)
def predict(
    job_id: JobId,
    entrants: Input,
    pedigree: OptionalInput = None,
    genotypes: NewGenotypes = None,
    trait: str | None = None,
    order: Annotated[list[str] | None, typer.Option(help="Entrants by row from 1, winner first: 2,1,3.")] = None,
    together: Annotated[bool, typer.Option("--together", help="Take all rows as one field.")] = False,
    url: Url = None,
    as_json: AsJson = False,
) -> None:
    """Win and place probabilities for a table of entrants, with the columns of the records.

    Where it has the columns that name a race, each race is forecast by itself.
    """
    from sampler.data.reading import read_table

    if not all(re.fullmatch(r"\d{1,6}(,\d{1,6})*", text) for text in order or []):
        fail("--order takes row numbers with commas between, such as 2,1,3.", BAD_INPUT)
    orders = {text: [int(number) - 1 for number in text.split(",")] for text in order or []}
    with connected(url) as client:
        table, model = read_table(entrants, "entrants"), client.job(job_id).model
        rows: list[Any] = table.plain_rows()
        family = read_table(pedigree, "pedigree").plain_rows() if pedigree else []
        traits = [one for one in getattr(model, "traits", []) if trait in (None, one.name)]
        event = getattr(traits[0], "event", []) if len(traits) == 1 and not together else []
        columns = [own for name in ([event] if isinstance(event, str) else event) if (own := table.find(name))]
        fields, answers = _fields(table, columns, orders), []
        for key, places in fields.items():
            asked = [[places.index(row) for row in one] for one in orders.values() if one[0] in places]
            request = {"trait": trait, "pedigree": family, "orders": asked, "genotypes": genotypes}
            with _naming(_title(columns, key) if len(fields) > 1 else ""):
                answers.append(client.predict(job_id, [rows[place] for place in places], **request))
        names = [] if as_json else _names(client, job_id, trait, table)
    if as_json:
        events = [
            {"event": dict(zip(columns, key, strict=True)), "rows": [place + 1 for place in places]}
            | answer.model_dump(mode="json", exclude_unset=True)
            for (key, places), answer in zip(fields.items(), answers, strict=True)
        ]
        typer.echo(
            json.dumps({"events": events}) if len(events) > 1 else answers[0].model_dump_json(exclude_unset=True)
        )
        return
    for (key, places), answer in zip(fields.items(), answers, strict=True):
        texts = [text for text, one in orders.items() if one[0] in places]
        _show(answer, [(place + 1, names[place]) for place in places], texts, _title(columns, key))
    output.warn(dict.fromkeys(warning for answer in answers for warning in answer.warnings))


def _fields(table: Table, columns: list[str], orders: dict[str, list[int]]) -> dict[tuple[Any, ...], list[int]]:
    """The rows of each event, in the file's order."""
    import numpy as np

    columns_given = [table.labels(column) for column in columns]
    for column, labels in zip(columns, columns_given, strict=True):
        if labels.count():
            table.require(column, np.ones(len(table), bool), "it says which race the row is in")
    fields: dict[tuple[Any, ...], list[int]] = {}
    for place in range(len(table)):
        fields.setdefault(tuple(labels[place] for labels in columns_given), []).append(place)
    for text, order in orders.items():
        if not any(set(order) <= set(places) for places in fields.values()):
            fail(f"--order {text} must name rows of one race. The file has rows 1 to {len(table):,}.", BAD_INPUT)
    return fields


@contextmanager
def _naming(race: str) -> Iterator[None]:
    """The service counts rows within the field that it was sent."""
    from rankmerit.client import ServiceError

    try:
        yield
    except ServiceError as error:
        raise ServiceError(
            error.status, f"Among the rows of {race}: {error.detail}" if race else error.detail
        ) from None


def _title(columns: list[str], key: tuple[Any, ...]) -> str:
    return ", ".join(f"{column} {value}" for column, value in zip(columns, key, strict=True) if value is not None)


def _names(client: Client, job_id: str, trait: str | None, table: Table) -> list[str]:
    """Each entrant's id, with the name that the job's data have for it."""
    from sampler.posterior.inputs import TraitInputs

    traits = [TraitInputs(**one) for one in json.loads(client.download(job_id, "inputs", format="json"))]
    inputs = next(one for one in traits if trait in (None, one.trait)).inputs
    who = next((one for one in inputs if one.kind == "random" and table.find(one.column)), None)
    ids = table.labels(who.column if who else table.cells.columns[0]).fill_null("").to_list()
    names: dict[str, str | None] = {}
    if who and who.effect and "name" in client.effects(job_id, who.effect, limit=1).items[0].model_fields_set:
        names = {one.level: one.name for own in set(ids) for one in client.effects(job_id, who.effect, level=own).items}
    return [output.named(one, names.get(one)) for one in ids]


def _show(answer: Prediction, entrants: list[tuple[int, str]], orders: list[str], title: str) -> None:
    lines = []
    for entrant, one in zip(entrants, answer.entrants, strict=True):
        extras = {label: f"{p:.1%}" for label, p in (one.categories or {}).items()} or one.model_dump(
            include={"mean", "lower", "upper"}, exclude_none=True
        )
        chances = f"{one.win:.1%}", f"{sum(one.positions[:3]):.1%}", one.expected_position
        lines.append([*entrant, *chances, *extras.values()])
    output.table(["row", "entrant", "wins", "first three", "expected place", *map(output.cell, extras)], lines, title)
    if orders:
        rows = [(text, one.probability, one.mcse) for text, one in zip(orders, answer.orders, strict=True)]
        output.table(("order", "probability", "Monte Carlo error"), rows)
