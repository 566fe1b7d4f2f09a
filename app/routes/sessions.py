"""Signing in from a browser. The key is traded for a cookie that scripts cannot read, and is not kept."""

from __future__ import annotations

from fastapi import APIRouter, Request, Response
from pydantic import BaseModel, Field

from app.access import COOKIE, BearerDep, StationDep, StoreDep
from app.store import keys
from app.store.core import RefusedError

router = APIRouter(prefix="/v1/session", tags=["service"])


class Session(BaseModel):
    station: str
    csrf_token: str | None = Field(description="With a cookie, send it as X-CSRF-Token on whatever is not a GET.")


@router.get("")
def get_session(request: Request, station: StationDep) -> Session:
    token = request.cookies.get(COOKIE) if request.app.state.store.settings.keys_on else None
    return Session(station=station, csrf_token=token and keys.csrf_token(token))


@router.post("")
def sign_in(request: Request, response: Response, store: StoreDep, station: StationDep, bearer: BearerDep) -> Session:
    """Send the key as `Authorization: Bearer KEY`."""
    if bearer is None:
        raise RefusedError(401, "key_needed", "Send your station's key to sign in.", {"WWW-Authenticate": "Bearer"})
    token = keys.open_session(store, bearer.credentials)
    is_https = "https" in (request.url.scheme, request.headers.get("x-forwarded-proto"))
    response.set_cookie(COOKIE, token, keys.SESSION_SECONDS, httponly=True, samesite="strict", secure=is_https)
    return Session(station=station, csrf_token=keys.csrf_token(token))


@router.delete("", status_code=204)
def sign_out(request: Request, response: Response, store: StoreDep, _: StationDep) -> None:
    keys.close_session(store, request.cookies.get(COOKIE, ""))
    response.delete_cookie(COOKIE)
