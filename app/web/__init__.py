"""The pages: static files that call the same API as any script. Nothing is built, and nothing comes from elsewhere."""

from __future__ import annotations

from pathlib import Path

from fastapi import FastAPI
from fastapi.responses import FileResponse
from fastapi.staticfiles import StaticFiles

STATIC = Path(__file__).parent / "static"


def install(app: FastAPI) -> None:
    app.mount("/static", StaticFiles(directory=STATIC))
    for path in ("/", "/docs"):
        app.add_api_route(path, lambda: FileResponse(STATIC / "index.html"), include_in_schema=False, name=path)
