"""Connections and migrations, for SQLite and PostgreSQL alike."""

from __future__ import annotations

import os
import sqlite3
from importlib.resources import files
from typing import Any

from alembic import command
from alembic.config import Config
from alembic.runtime.migration import MigrationContext
from alembic.script import ScriptDirectory
from sqlalchemy import URL, Engine, create_engine, event, make_url, text
from sqlalchemy.pool import NullPool

from app.settings import Settings

MIGRATION_LOCK = 0x72616E6B  # any number that no other program on the database uses


class SchemaError(Exception):
    """The database is of another release than this program."""


def connect(settings: Settings, *, pooled: bool = True) -> Engine:
    """A process that forks must not pool: its children would share its connections."""
    options: dict[str, Any] = {"pool_size": 10, "max_overflow": 40} if pooled else {"poolclass": NullPool}
    url = make_url(settings.database)
    if url.get_backend_name() != "sqlite":
        return create_engine(_with_time_limits(url), pool_pre_ping=True, **options)
    settings.data_dir.mkdir(parents=True, exist_ok=True, mode=0o700)
    engine = create_engine(url.set(query={"timeout": "10", **url.query}), **options)

    @event.listens_for(engine, "connect")
    def configure(connection: sqlite3.Connection, _: Any) -> None:
        connection.execute("PRAGMA journal_mode = WAL")  # readers never wait for the writer
        connection.execute("PRAGMA foreign_keys = ON")

    return engine


def _with_time_limits(url: URL) -> URL:
    """What the URL or libpq's variables say comes last, and so prevails."""
    # A worker that freezes in a transaction must not hold its job's row, and with it every other worker.
    ours = "-c idle_in_transaction_session_timeout=10s"
    theirs = url.normalized_query.get("options", [os.environ.get("PGOPTIONS", "")])
    timeout = os.environ.get("PGCONNECT_TIMEOUT") or "5"
    return url.set(query={"connect_timeout": timeout, **url.query, "options": " ".join([ours, *theirs]).strip()})


def alembic_config() -> Config:
    config = Config()
    config.set_main_option("script_location", str(files("migrations")).replace("%", "%%"))
    return config


def is_current(engine: Engine) -> bool:
    scripts = ScriptDirectory.from_config(alembic_config())
    with engine.connect() as connection:
        revision = MigrationContext.configure(connection).get_current_revision()
    if revision and revision not in {script.revision for script in scripts.walk_revisions()}:
        raise SchemaError("The database was written by a later release of rankmerit. Upgrade rankmerit to open it.")
    return revision == scripts.get_current_head()


def migrate(engine: Engine) -> None:
    """Bring the database up to date, in one transaction, and one process at a time."""
    if is_current(engine):
        return
    config = alembic_config()
    with engine.begin() as connection:
        is_sqlite = engine.dialect.name == "sqlite"
        connection.execute(text("BEGIN IMMEDIATE" if is_sqlite else f"SELECT pg_advisory_xact_lock({MIGRATION_LOCK})"))
        config.attributes["connection"] = connection
        command.upgrade(config, "head")
