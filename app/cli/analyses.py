"""The commands that use the service: fit, jobs, results, predict, backtest and validate."""

from __future__ import annotations

import json
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from app.cli import output
from app.cli.common import fail

if TYPE_CHECKING:
    from rankmerit.client import Client
    from rankmerit.schemas import Job
    from rankmerit.validations import Validation
    from sampler.posterior.summary import Summary

commands = typer.Typer()
FAILED, BAD_INPUT, NOT_CONVERGED, UNREACHABLE = 1, 2, 3, 4
EXIT_CODES = "Exit codes: 0 done, 1 the job failed or has no results, 2 bad input, 3 not converged, 4 no service."

Input = Annotated[Path, typer.Argument(exists=True, dir_okay=False)]
OptionalInput = Annotated[Path | None, typer.Option(exists=True, dir_okay=False)]
Url = Annotated[str | None, typer.Option(envvar="RANKMERIT_URL", help="The service. Its key is RANKMERIT_KEY.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON, for scripts.")]
Out = Annotated[Path | None, typer.Option(file_okay=False, help="A folder for the summary, effects and draws.")]
JobId = Annotated[str, typer.Argument(help="As `rankmerit jobs` shows it.")]


@contextmanager
def _client(url: str | None) -> Iterator[Client]:
    from rankmerit.client import Client, ServiceError
    from sampler.base.errors import InputError

    try:
        with Client(url) as client:
            yield client
    except InputError as error:
        fail(output.cell(error.message), BAD_INPUT)
    except ServiceError as error:
        codes = {404: BAD_INPUT, 413: BAD_INPUT, 422: BAD_INPUT, 409: FAILED, 429: FAILED, 500: FAILED, 507: FAILED}
        fail(output.cell(error.detail), codes.get(error.status, UNREACHABLE))


def _json(given: str | None, option: str) -> Any:
    """From a file, or written in place."""
    try:
        found = given and json.loads(given if given.lstrip().startswith("{") else Path(given).read_bytes())
    except (OSError, ValueError) as error:
        fail(f"{option}: {error}", BAD_INPUT)
    return found if given is None or isinstance(found, dict) else fail(f"{option} must be a JSON object.", BAD_INPUT)


def _is_serving(client: Client) -> bool:
    from rankmerit.client import ServiceError

    with suppress(ServiceError, ValueError):
        return set(client.request("GET", "/healthz", timeout=2).json()) == {"status", "version"}
    return False


@commands.command(epilog=EXIT_CODES)
def fit(
    records: Input,
    model: Annotated[str, typer.Option(help="A JSON file, or the JSON itself.")],
    pedigree: OptionalInput = None,
    relationship: OptionalInput = None,
    sampling: Annotated[str | None, typer.Option(help="JSON, as for the model.")] = None,
    reading: Annotated[str | None, typer.Option(help="JSON: overrides of how the files are read.")] = None,
    seed: int | None = None,
    local: Annotated[bool, typer.Option("--local", help="Fit here, even if a service is running.")] = False,
    out: Out = None,
    url: Url = None,
    as_json: AsJson = False,
) -> None:
    """Fit a model and print its results. With no service running, it is fitted in this process."""
    spec, options = _json(model, "--model"), _json(reading, "--reading")
    settings = {**(_json(sampling, "--sampling") or {}), **({} if seed is None else {"seed": seed})}
    with _client(url) as client:
        if not local and (url or _is_serving(client)):
            with _uploaded(client, records, pedigree, relationship, options) as dataset_id:
                job = client.submit(dataset_id, spec, settings)
            typer.echo(f"Job {job.id}. It goes on if you stop waiting.", err=True)
            _report(client, _wait(client, job.id), None, None, 10, out, as_json)
            return
        import sampler
        from rankmerit.schemas import Level
        from sampler.posterior.export import to_csv

        with output.progress_bar() as show:

            def progress(done: int, planned: int) -> None:
                show(done / planned, f"{done:,} iterations")

            tables = {"pedigree": pedigree, "relationship": relationship}
            result = sampler.fit(spec, records, **tables, sampling=settings, reading=options, progress=progress)
        best = {
            name: [Level(**row) for row in result.effects(name).head(10).to_dicts()] for name in result.effect_names
        }
        if out:
            _save(
                out, result.summary, result.to_netcdf(), result.effect_names, lambda name: to_csv(result.effects(name))
            )
        _print(None, result.summary, best, as_json)


@contextmanager
def _uploaded(
    client: Client, records: Path, pedigree: Path | None, relationship: Path | None, reading: Any
) -> Iterator[str]:
    """A new dataset's id. It is deleted again if what it was sent for is refused."""
    from rankmerit.client import ServiceError

    dataset_id = client.upload(records, pedigree, relationship, reading=reading).id
    try:
        yield dataset_id
    except ServiceError:
        with suppress(ServiceError):  # or every slip in a model would leave a copy of the data behind
            client.request("DELETE", f"/v1/datasets/{dataset_id}")
        raise


def _wait(client: Client, job_id: str) -> Job:
    with _progress() as progress:
        return client.wait(job_id, progress)


@contextmanager
def _progress() -> Iterator[Callable[[Job | Validation], None]]:
    with output.progress_bar() as show:

        def progress(job: Job | Validation) -> None:
            left = job.progress.seconds_left
            show(job.progress.fraction, job.status + ("" if left is None else f", about {left:,.0f} s left"))

        yield progress


def _report(
    client: Client, job: Job, effect: str | None, trait: str | None, top: int, out: Path | None, as_json: bool
) -> None:
    summary, names = client.summary(job.id), client.effect_names(job.id)
    query: dict[str, str | int] = {"limit": top, **({"trait": trait} if trait else {})}
    best = {name: list(client.effects(job.id, name, **query).items) for name in ([effect] if effect else names)}
    if out:
        draws = client.download(job.id, "draws", format="netcdf")
        _save(out, summary, draws, names, lambda name: client.download(job.id, "effects", name, format="csv"))
    _print(job.id, summary, best, as_json)


def _save(folder: Path, summary: Summary, draws: bytes, names: list[str], table: Callable[[str], bytes]) -> None:
    files = {"summary.json": summary.model_dump_json(indent=1).encode(), "draws.nc": draws}
    for number, name in enumerate(names, 1):
        is_safe = re.fullmatch(r"[\w.-]+", name)
        files[f"effects-{name if is_safe else number}.csv"] = table(name)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for name, content in files.items():
            (folder / name).write_bytes(content)
    except OSError as error:
        fail(f"Cannot write to {folder}: {error.strerror}.", FAILED)


def _print(job_id: str | None, summary: Summary, best: dict[str, list[Any]], as_json: bool) -> None:
    if as_json:
        effects = {name: [level.model_dump() for level in levels] for name, levels in best.items()}
        typer.echo(json.dumps({"job_id": job_id, **summary.model_dump(mode="json"), "effects": effects}))
    else:
        for name in list(best)[:1]:
            output.show_levels(name, best[name])
        output.show_summary(summary)
    raise typer.Exit(0 if summary.converged else NOT_CONVERGED)


@commands.command(epilog=EXIT_CODES)
def jobs(limit: int = 20, url: Url = None, as_json: AsJson = False) -> None:
    """List the newest jobs."""
    with _client(url) as client:
        page = client.jobs(limit)
    if as_json:
        typer.echo(page.model_dump_json())
        return
    rows = [
        (j.id, j.name, j.status, f"{j.progress.fraction:.0%}", f"{j.created_at.astimezone():%F %R}") for j in page.items
    ]
    output.table(("job", "name", "status", "done", "sent"), rows)


@commands.command(epilog=EXIT_CODES)
def results(
    job_id: JobId,
    effect: Annotated[str | None, typer.Option(help="The effect whose best levels to show.")] = None,
    trait: str | None = None,
    top: Annotated[int, typer.Option(min=0)] = 10,
    out: Out = None,
    url: Url = None,
    as_json: AsJson = False,
) -> None:
    """Wait for a job if need be, and print its results."""
    with _client(url) as client:
        job = client.job(job_id)
        _report(client, job if job.has_results else _wait(client, job_id), effect, trait, top, out, as_json)


@commands.command(epilog=EXIT_CODES)
def predict(
    job_id: JobId,
    entrants: Input,
    pedigree: OptionalInput = None,
    trait: str | None = None,
    order: Annotated[list[str] | None, typer.Option(help="Entrants by row from 1, winner first: 2,1,3.")] = None,
    url: Url = None,
    as_json: AsJson = False,
) -> None:
    """Win and place probabilities for a table of entrants, with the columns of the records."""
    from sampler.data.reading import read_table

    if not all(re.fullmatch(r"\d{1,6}(,\d{1,6})*", text) for text in order or []):
        fail("--order takes row numbers with commas between, such as 2,1,3.", BAD_INPUT)
    orders = [[int(number) - 1 for number in text.split(",")] for text in order or []]
    with _client(url) as client:
        rows: list[Any] = read_table(entrants, "entrants").plain_rows()
        family = read_table(pedigree, "pedigree").plain_rows() if pedigree else []
        answer = client.predict(job_id, rows, trait=trait, pedigree=family, orders=orders)
    if as_json:
        typer.echo(answer.model_dump_json(exclude_unset=True))
        return
    headers, lines = ["entrant", "wins", "first three", "expected place"], []
    for row, one in zip(rows, answer.entrants, strict=True):
        extras = {label: f"{p:.1%}" for label, p in (one.categories or {}).items()} or one.model_dump(
            include={"mean", "lower", "upper"}, exclude_none=True
        )
        lines.append(
            [
                " ".join(map(str, list(row.values())[:2])),
                f"{one.win:.1%}",
                f"{sum(one.positions[:3]):.1%}",
                one.expected_position,
                *extras.values(),
            ]
        )
    output.table([*headers, *map(output.cell, extras)], lines)
    if orders:
        output.table(
            ("order", "probability", "Monte Carlo error"),
            [(t, o.probability, o.mcse) for t, o in zip(order or [], answer.orders, strict=True)],
        )
    output.warn(answer.warnings)


@commands.command(epilog=EXIT_CODES)
def backtest(
    job_id: JobId,
    records: Input,
    pedigree: OptionalInput = None,
    trait: str | None = None,
    url: Url = None,
    as_json: AsJson = False,
) -> None:
    """Score a finished job on later records: log loss, and a calibration plot."""
    with _client(url) as client:
        later = client.upload(records, pedigree)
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
    records: Input,
    column: Annotated[str, typer.Option(help="The column of dates, or of numbers such as years.")],
    pedigree: OptionalInput = None,
    trait: str | None = None,
    chains: Annotated[int | None, typer.Option(show_default="2")] = None,
    draws: Annotated[int | None, typer.Option(help="From each chain, for each day.", show_default="100")] = None,
    reading: Annotated[str | None, typer.Option(help="JSON: overrides of how the files are read.")] = None,
    forecasts: Annotated[Path | None, typer.Option(dir_okay=False, help="A CSV file for each forecast.")] = None,
    url: Url = None,
    as_json: AsJson = False,
) -> None:
    """Forecast each day of later records from all that came before it, learn from it, and score the forecasts."""
    given = {"column": column, "trait": trait, "chains": chains, "draws": draws}
    request: dict[str, Any] = {name: value for name, value in given.items() if value is not None}
    with _client(url) as client:
        with _uploaded(client, records, pedigree, None, _json(reading, "--reading")) as dataset_id:
            found = client.validate(job_id, dataset_id, **request)
        typer.echo(f"Validation {found.id}. It goes on if you stop waiting.", err=True)
        with _progress() as progress:
            found = client.wait_for_validation(found.id, progress)
        if found.result is None:
            fail(output.cell(f"The validation failed. {found.error}" if found.error else "It was cancelled."), FAILED)
        if as_json:
            typer.echo(found.model_dump_json())
        else:
            output.show_validation(found.result)
        if forecasts:
            try:
                forecasts.write_bytes(client.forecasts(found.id))
            except OSError as error:
                fail(f"Cannot write to {forecasts}: {error.strerror}.", FAILED)
