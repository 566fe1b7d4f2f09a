"""The store itself, and the refusals that its operations share."""

from __future__ import annotations

import re
import time
from typing import TypeVar

from sqlalchemy import ColumnElement, delete, func, select, update
from sqlalchemy.orm import Session, sessionmaker

from app.settings import Settings
from app.store.artifacts import Artifacts
from app.store.database import connect
from app.store.tables import VALIDATION, DatasetRow, JobRow, Station, Trash

LOCAL_STATION = "local"  # whoever calls on loopback without a key
TRASH_SECONDS = 120

Row = TypeVar("Row", DatasetRow, JobRow)


class RefusedError(Exception):
    """A request that is well formed, but that cannot be met."""

    def __init__(self, status: int, code: str, message: str, headers: dict[str, str] | None = None) -> None:
        super().__init__(message)
        self.status, self.code, self.message, self.headers = status, code, message, headers


class Store:
    def __init__(self, settings: Settings, *, pooled: bool = True) -> None:
        self.settings, self.engine = settings, connect(settings, pooled=pooled)
        self.session = sessionmaker(self.engine, expire_on_commit=False)
        self.artifacts = Artifacts(settings)

    def find(self, kind: type[Row], station: str, identifier: str, noun: str | None = None) -> Row:
        with self.session() as session:
            return owned(session, kind, station, identifier, noun)

    def rename(self, kind: type[Row], station: str, identifier: str, name: str | None) -> Row:
        with self.session.begin() as session:
            row = owned(session, kind, station, identifier, lock=True)
            row.name = name or None
        return row

    def page(
        self, kind: type[Row], limit: int, offset: int, *conditions: ColumnElement[bool], **wanted: str | None
    ) -> tuple[list[Row], int]:
        """Newest first, and how many there are in all. What is `wanted` as None may be anything."""
        query = select(kind).filter_by(**{name: value for name, value in wanted.items() if value is not None})
        query = query.where(*conditions)
        with self.session() as session:
            rows = session.scalars(query.order_by(kind.created_at.desc(), kind.id).limit(limit).offset(offset))
            return list(rows), session.scalar(select(func.count()).select_from(query.subquery())) or 0

    def empty_trash(self) -> None:
        with self.session() as session:
            folders = session.scalars(select(Trash.folder).where(Trash.deleted_at < time.time() - TRASH_SECONDS)).all()
        for folder in folders:
            self.artifacts.delete_folder(folder)
            with self.session.begin() as session:
                session.execute(delete(Trash).where(Trash.folder == folder))


def owned(
    session: Session, kind: type[Row], station: str, identifier: str, noun: str | None = None, *, lock: bool = False
) -> Row:
    """Another station's row is as absent as one that never was. So is a validation, unless the `noun` asks for one."""
    row, noun = None, noun or kind.__tablename__.removesuffix("s")
    if re.fullmatch(r"[0-9a-f]{32}", identifier):
        row = locked(session, kind, identifier) if lock else session.get(kind, identifier)
    if row is None or row.station != station or row.noun != noun:
        listing = "jobs/{job_id}/validations" if noun == VALIDATION else f"{noun}s"
        raise RefusedError(404, "not_found", f"There is no such {noun}. GET /v1/{listing} lists those there are.")
    return row


def locked(session: Session, kind: type[Row], identifier: str) -> Row | None:
    """The row, held until the transaction ends. SQLite has no SELECT FOR UPDATE, but an update locks in both."""
    session.execute(update(kind).where(kind.id == identifier).values(name=kind.name))
    return session.get(kind, identifier, populate_existing=True)


def lock_station(session: Session, station: str) -> None:
    session.execute(update(Station).where(Station.name == station).values(name=Station.name))


def require_room(session: Session, settings: Settings, station: str, n_bytes: int = 0) -> None:
    sums = (select(func.sum(kind.n_bytes)).where(kind.station == station) for kind in (DatasetRow, JobRow))
    used = sum(int(session.scalar(query) or 0) for query in sums)
    if used + n_bytes > settings.max_storage_bytes:
        message = (
            f"Your station stores {used / 2**20:,.1f} MB, and this would pass its limit of "
            f"{settings.max_storage_bytes / 2**20:,.1f} MB. Delete jobs or datasets that you no longer need."
        )
        raise RefusedError(429, "storage_full", message)
