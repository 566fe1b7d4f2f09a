"""What the commands share."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, NoReturn

import typer

if TYPE_CHECKING:
    from app.settings import Settings
    from app.store.core import Store

DataDir = Annotated[Path | None, typer.Option(help="Where data and results are kept.", show_default="./rankmerit-data")]


def fail(message: str, code: int = 1) -> NoReturn:
    typer.secho(message, err=True, fg="red")
    raise typer.Exit(code)


def write(path: Path, content: bytes) -> None:
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content)
    except OSError as error:
        fail(f"Cannot write to {path}: {error.strerror}.")
    typer.echo(f"Wrote {path}.", err=True)


def load_settings(**given: object) -> Settings:
    """The environment's settings, with the options that were given on top."""
    from pydantic import ValidationError

    from app.logs import configure_logging
    from app.settings import Settings

    try:
        settings = Settings(**{name: value for name, value in given.items() if value is not None})  # type: ignore[arg-type]
    except ValidationError as error:
        fail("\n".join(f"RANKMERIT_{str(entry['loc'][0]).upper()}: {entry['msg']}" for entry in error.errors()), 2)
    configure_logging(settings)
    return settings


@contextmanager
def open_store(settings: Settings) -> Iterator[Store]:
    """With the database brought up to date."""
    from sqlalchemy.exc import DatabaseError

    from app.store.core import Store
    from app.store.database import SchemaError, migrate

    try:
        store = Store(settings, pooled=False)
        migrate(store.engine)
        yield store
    except DatabaseError as error:
        fail(f"Cannot use the database: {error.orig}")
    except SchemaError as error:
        fail(str(error))
