"""`rankmerit keys`."""

from __future__ import annotations

import re
from datetime import UTC, datetime
from typing import Annotated

import typer

from app.cli.common import DataDir, fail, load_settings, open_store

commands = typer.Typer(help="Manage the stations' API keys.", no_args_is_help=True)


@commands.command()
def create(
    station: Annotated[str | None, typer.Argument(help="Keys of one station see the same data.")] = None,
    station_option: Annotated[str | None, typer.Option("--station", help="The same, as an option.")] = None,
    data_dir: DataDir = None,
) -> None:
    """Make a key and print it. It cannot be shown again. The station `local` owns what was sent without a key."""
    from app.store import keys

    name = station or station_option or fail("Name the station: rankmerit keys create STATION", 2)
    if not re.fullmatch(r"\w[\w .-]{0,63}", name):
        fail("A station's name is up to 64 letters, digits, spaces, dots and hyphens.", 2)
    with open_store(load_settings(data_dir=data_dir)) as store:
        identifier, key = keys.create(store, name)
    typer.echo(f"Key {identifier}, of the station '{name}'. Keep it safe; it cannot be shown again:", err=True)
    typer.echo(key)


@commands.command("list")
def list_keys(data_dir: DataDir = None) -> None:
    """Show each key's id, station, date and state."""
    from app.store import keys

    with open_store(load_settings(data_dir=data_dir)) as store:
        for key in keys.listing(store):
            made = datetime.fromtimestamp(key.created_at, UTC).date()
            typer.echo(f"{key.id}\t{key.station}\t{made}\t{'revoked' if key.revoked_at else 'active'}")


@commands.command()
def revoke(key_id: Annotated[str, typer.Argument(help="As `keys list` shows it.")], data_dir: DataDir = None) -> None:
    """End a key at once. The station's data stay."""
    from app.store import keys

    with open_store(load_settings(data_dir=data_dir)) as store:
        if not keys.revoke(store, key_id):
            fail(f"There is no key '{key_id}'. `rankmerit keys list` shows their ids.")
