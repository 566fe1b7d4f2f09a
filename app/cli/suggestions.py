"""The command that suggests a model."""

from __future__ import annotations

import json
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from app.cli import output
from app.cli.calling import BAD_INPUT, EXIT_CODES, AsJson, Url, connected
from app.cli.common import fail

if TYPE_CHECKING:
    from sampler.data.dataset import Dataset
    from sampler.model.suggestion import Proposal

commands = typer.Typer()
Trait = Annotated[str | None, typer.Option(help="The column to suggest a model for. By default, the likeliest.")]


def explain(proposal: Proposal) -> None:
    lines = [reason.message for reason in proposal.reasons]
    if proposal.other_traits:
        lines.append(f"Other likely traits, for --trait: {', '.join(one['column'] for one in proposal.other_traits)}.")
    for line in lines:
        typer.echo(output.cell(line), err=True)


def as_text(model: dict[str, Any]) -> str:
    return json.dumps(model, indent=2, ensure_ascii=False)


def adopted(proposal: Proposal) -> dict[str, Any]:
    """The suggested model, after it is explained and saved for editing. No file is overwritten."""
    explain(proposal)
    text, path, number = as_text(proposal.model) + "\n", Path("model.json"), 1
    typer.echo(text, err=True)
    try:
        while path.exists() and path.read_bytes() != text.encode():
            number += 1
            path = Path(f"model-{number}.json")
        path.write_bytes(text.encode())
    except OSError as error:
        typer.echo(f"The model could not be saved as {path}: {error.strerror}.", err=True)
    else:
        typer.echo(f"The model is saved as {path}. To change it, edit that file and give it as --model.", err=True)
    return proposal.model


def suggested_here(
    records: Any, tables: dict[str, Any], reading: Any, trait: str | None
) -> tuple[dict[str, Any], Dataset]:
    """The adopted model, and the files as they were read for it."""
    from sampler.base.parsing import parse
    from sampler.data.dataset import Dataset
    from sampler.data.options import Reading
    from sampler.model.suggestion import propose

    dataset = Dataset.read(records, reading=parse(Reading, reading or {}, "reading"), **tables)
    return adopted(propose(dataset, dataset.how_read["records"].layout, trait)), dataset


def refuse_both(model: str | None, trait: str | None) -> None:
    if model and trait:
        fail("--trait chooses the trait of a suggested model, so it cannot go with --model.", BAD_INPUT)


@commands.command(epilog=EXIT_CODES)
def suggest(
    dataset_id: Annotated[str, typer.Argument(help="As `rankmerit upload` printed it.")],
    trait: Trait = None,
    url: Url = None,
    as_json: AsJson = False,
) -> None:
    """Print a first model for a dataset. The reasons go to standard error, so the model can be piped to a file."""
    with connected(url) as client:
        proposal = client.suggest(dataset_id, trait)
    if not as_json:
        explain(proposal)
    typer.echo(proposal.model_dump_json() if as_json else as_text(proposal.model))
