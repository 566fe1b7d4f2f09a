"""API keys. A key is 256 random bits, so a plain hash is enough to keep it from whoever reads the database."""

from __future__ import annotations

import hashlib
import secrets
import time

from sqlalchemy import delete, select

from app.store.core import Store
from app.store.tables import Key, SignIn, Station

SESSION_SECONDS = 7 * 86_400


def _digest(key: str) -> str:
    return hashlib.sha256(key.encode(errors="replace")).hexdigest()


def create(store: Store, station: str) -> tuple[str, str]:
    """The key's id, and the key, which cannot be shown again."""
    identifier = secrets.token_hex(4)
    key = f"rm_{identifier}_{secrets.token_urlsafe(32)}"
    with store.session.begin() as session:
        session.merge(Station(name=station))
        session.flush()
        session.add(Key(id=identifier, station=station, digest=_digest(key)))
    return identifier, key


def listing(store: Store) -> list[Key]:
    with store.session() as session:
        return list(session.scalars(select(Key).order_by(Key.created_at)))


def revoke(store: Store, identifier: str) -> bool:
    with store.session.begin() as session:
        if key := session.get(Key, identifier):
            key.revoked_at = key.revoked_at or time.time()
        return key is not None


def station_of(store: Store, key: str) -> str | None:
    with store.session() as session:
        return session.scalar(select(Key.station).where(Key.digest == _digest(key), Key.revoked_at.is_(None)))


def open_session(store: Store, key: str) -> str:
    token = secrets.token_urlsafe(32)
    with store.session.begin() as session:
        session.execute(delete(SignIn).where(SignIn.expires_at < time.time()))
        key_id = session.scalars(select(Key.id).where(Key.digest == _digest(key))).one()
        session.add(SignIn(digest=_digest(token), key_id=key_id, expires_at=time.time() + SESSION_SECONDS))
    return token


def close_session(store: Store, token: str) -> None:
    with store.session.begin() as session:
        session.execute(delete(SignIn).where(SignIn.digest == _digest(token)))


def station_of_session(store: Store, token: str) -> str | None:
    """Revoking a key ends its sessions too."""
    current = (SignIn.digest == _digest(token), SignIn.expires_at > time.time(), Key.revoked_at.is_(None))
    with store.session() as session:
        return session.scalar(select(Key.station).join(SignIn).where(*current))


def csrf_token(token: str) -> str:
    return _digest(f"csrf {token}")
