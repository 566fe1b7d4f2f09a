"""What the commands that call a service share: options, exit codes, the client and the progress bar."""

from __future__ import annotations

import json
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from app.cli import output
from app.cli.common import fail

if TYPE_CHECKING:
    from rankmerit.client import Client, Paths
    from rankmerit.schemas import Job
    from rankmerit.validations import Validation

FAILED, BAD_INPUT, NOT_CONVERGED, UNREACHABLE = 1, 2, 3, 4
EXIT_CODES = "Exit codes: 0 done, 1 the job failed or has no results, 2 bad input, 3 not converged, 4 no service."
COMPILING = "compiling what this model needs, the first time only"

Input = Annotated[Path, typer.Argument(exists=True, dir_okay=False)]
OptionalInput = Annotated[Path | None, typer.Option(exists=True, dir_okay=False)]
GenotypeFiles = Annotated[
    list[Path] | None,
    typer.Option(exists=True, dir_okay=False, help="Repeat it for several files. A bed brings its bim and fam."),
]
TableFiles = Annotated[
    list[Path] | None, typer.Option(exists=True, dir_okay=False, help="Repeat it for several files.")
]
AddedRecords = Annotated[
    list[Path] | None,
    typer.Argument(exists=True, dir_okay=False, help="One file, several, or a zip. Optional with --extends."),
]
Extends = Annotated[str | None, typer.Option(help="A dataset's id, to add these files to a copy of it.")]
Url = Annotated[str | None, typer.Option(envvar="RANKMERIT_URL", help="The service. Its key is RANKMERIT_KEY.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON, for scripts.")]
Out = Annotated[Path | None, typer.Option(file_okay=False, help="A folder for the summary, effects and draws.")]
JobId = Annotated[str, typer.Argument(help="As `rankmerit jobs` shows it.")]


@contextmanager
def connected(url: str | None) -> Iterator[Client]:
    from rankmerit.client import Client, ServiceError
    from sampler.base.errors import InputError

    try:
        with Client(url) as client, _cautioning():
            yield client
    except InputError as error:
        fail(output.cell(error.message), BAD_INPUT)
    except ServiceError as error:
        codes = {404: BAD_INPUT, 413: BAD_INPUT, 422: BAD_INPUT, 409: FAILED, 429: FAILED, 500: FAILED, 507: FAILED}
        fail(output.cell(error.detail), codes.get(error.status, UNREACHABLE))


@contextmanager
def _cautioning() -> Iterator[None]:
    """The client's warnings, each once and in plain words, after whatever the command has printed."""
    from rankmerit.client import NotConvergedWarning
    from sampler.base.errors import Notice

    with warnings.catch_warnings(record=True, action="always", category=NotConvergedWarning) as caught:
        try:
            yield
        finally:
            output.warn(dict.fromkeys(Notice(code=one.category.__name__, message=str(one.message)) for one in caught))


def read_json(given: str | None, option: str) -> Any:
    """From a file, or written in place."""
    try:
        found = given and json.loads(given if given.lstrip().startswith("{") else Path(given).read_bytes())
    except (OSError, ValueError) as error:
        fail(f"{option}: {error}", BAD_INPUT)
    return found if given is None or isinstance(found, dict) else fail(f"{option} must be a JSON object.", BAD_INPUT)


@contextmanager
def uploaded(
    client: Client, records: Paths | None, pedigree: Paths | None, relationship: Paths | None, reading: Any, **more: Any
) -> Iterator[str]:
    """A new dataset's id. It is deleted again if what it was sent for is refused."""
    from rankmerit.client import ServiceError

    dataset_id = client.upload(records, pedigree, relationship, reading=reading, **more).id
    try:
        yield dataset_id
    except ServiceError:
        with suppress(ServiceError):  # or every slip in a model would leave a copy of the data behind
            client.request("DELETE", f"/v1/datasets/{dataset_id}")
        raise


@contextmanager
def showing_progress() -> Iterator[Callable[[Job | Validation], None]]:
    with output.progress_bar() as show:

        def progress(job: Job | Validation) -> None:
            left = job.progress.seconds_left
            words = job.status + ("" if left is None else f", about {left:,.0f} s left")
            show(job.progress.fraction, COMPILING if job.progress.compiling else words)

        yield progress


@contextmanager
def showing_own_progress() -> Iterator[Callable[[int, int], None]]:
    """Of a fit in this process."""
    from sampler.fitting.compiling import clock, reporting
    from sampler.gibbs.schedule import fraction_done

    fraction, before, started = 0.0, 0, clock()
    with output.progress_bar() as show, reporting(lambda: show(fraction, COMPILING)):

        def progress(done: int, likely: int) -> None:
            nonlocal fraction, before
            fraction, before = min(fraction_done(fraction, done - before, done, likely - done), 0.99), done
            show(fraction, f"running, about {(clock() - started) * (likely - done) / done:,.0f} s left")

        yield progress
