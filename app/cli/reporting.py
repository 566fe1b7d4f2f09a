"""What the commands that end in a fit's results share: waiting for them, printing them and saving them."""

from __future__ import annotations

import json
import re
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import typer

from app.cli import output
from app.cli.calling import FAILED, NOT_CONVERGED, showing_progress
from app.cli.common import fail

if TYPE_CHECKING:
    from rankmerit.client import Client
    from rankmerit.schemas import Job
    from sampler.posterior.summary import Summary

MENDED, CAUTION = "mended-model.json", "NOT-CONVERGED.txt"


def follow(client: Client, job: Job, out: Path | None, as_json: bool) -> None:
    """Announce a job, wait for it, and report."""
    typer.echo(f"Job {job.id}. It goes on if you stop waiting.", err=True)
    ended = wait(client, job.id)
    if ended.has_results and ended.status != "succeeded":  # those are from before it was extended
        fail(output.cell(ended.error or "The job was cancelled."), FAILED)
    report(client, ended, out, as_json)


def wait(client: Client, job_id: str) -> Job:
    with showing_progress() as progress:
        return client.wait(job_id, progress)


def report(
    client: Client,
    job: Job,
    out: Path | None,
    as_json: bool,
    effect: str | None = None,
    trait: str | None = None,
    top: int = 10,
    at: str | None = None,
) -> None:
    summary, names, where = client.summary(job.id), client.effect_names(job.id), {"at": at} if at else {}
    query: dict[str, str | int] = {"limit": top, **({"trait": trait} if trait else {}), **where}
    best = {name: list(client.effects(job.id, name, **query).items) for name in ([effect] if effect else names)}

    def table(name: str) -> bytes:
        return client.download(job.id, "effects", name, format="csv", **(where if name == effect else {}))

    if out:
        save(out, summary, client.download(job.id, "draws", format="netcdf"), names, table)
    show(job.id, summary, best, as_json)


def save(folder: Path, summary: Summary, draws: bytes, names: list[str], table: Callable[[str], bytes]) -> None:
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


def show(job_id: str | None, summary: Summary, best: dict[str, list[Any]], as_json: bool) -> None:
    if as_json:
        effects = {name: [level.model_dump() for level in levels] for name, levels in best.items()}
        typer.echo(json.dumps({"job_id": job_id, **summary.model_dump(mode="json"), "effects": effects}))
    else:
        for name in list(best)[:1]:
            output.show_levels(name, best[name])
        output.show_summary(summary, f"rankmerit mend {job_id}" if job_id else f"use the {MENDED} that --out writes")
    raise typer.Exit(0 if summary.converged else NOT_CONVERGED)
