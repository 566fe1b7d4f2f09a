"""Who may call, and as which station."""

from __future__ import annotations

import secrets
from typing import Annotated
from urllib.parse import urlsplit

from fastapi import Depends, Request
from fastapi.security import HTTPAuthorizationCredentials, HTTPBearer
from starlette.concurrency import run_in_threadpool
from starlette.datastructures import Headers

from app.settings import Settings, is_loopback
from app.store import keys
from app.store.core import LOCAL_STATION, RefusedError, Store

COOKIE = "rankmerit_session"
_bearer = HTTPBearer(auto_error=False, description="A key from `rankmerit keys create`. Loopback needs none.")


async def _store(request: Request) -> Store:
    return request.app.state.store


StoreDep = Annotated[Store, Depends(_store)]


BearerDep = Annotated[HTTPAuthorizationCredentials | None, Depends(_bearer)]


def _station(request: Request, store: StoreDep, bearer: BearerDep) -> str:
    if bearer is None and not store.settings.keys_on:
        return LOCAL_STATION
    if bearer and (station := keys.station_of(store, bearer.credentials)):
        return station
    if bearer is None and (token := request.cookies.get(COOKIE)) and (station := keys.station_of_session(store, token)):
        given = request.headers.get("x-csrf-token", "").encode()
        if request.method in ("GET", "HEAD") or secrets.compare_digest(given, keys.csrf_token(token).encode()):
            return station
        raise RefusedError(403, "csrf", "This request did not come from rankmerit's own pages. Reload the page.")
    message = "This key is unknown or revoked." if bearer else "Send your station's key as `Authorization: Bearer KEY`."
    raise RefusedError(401, "key_needed", message, {"WWW-Authenticate": "Bearer"})


StationDep = Annotated[str, Depends(_station)]


async def station_of(request: Request) -> str:
    """The same, outside a route."""
    return await run_in_threadpool(_station, request, request.app.state.store, await _bearer(request))


def refuse_foreign(settings: Settings, headers: Headers) -> None:
    """Without keys, any web page that the user opens could call us: directly, or through a name it points here."""
    if settings.keys_on:
        return
    host, origin = headers.get("host", "localhost"), headers.get("origin")
    try:
        is_ours = is_loopback(urlsplit(f"//{host}").hostname or "")
    except ValueError:
        is_ours = False
    if not is_ours:
        message = "Without keys, only localhost and 127.0.0.1 are served. Behind a proxy, set RANKMERIT_REQUIRE_KEYS=1."
        raise RefusedError(403, "foreign_host", message)
    if origin is not None and origin.lower() != f"http://{host}".lower():
        raise RefusedError(403, "foreign_origin", "Pages from other sites may not call this service.")
