"""The commands that run the service: all of it on one machine, or one part of a cluster."""

from __future__ import annotations

import os
import socket
import sys
import threading
from typing import TYPE_CHECKING, Annotated

import typer

from app.cli.common import DataDir, fail, load_settings, open_store
from sampler.kernels.threads import n_cores

if TYPE_CHECKING:
    from app.settings import Settings
    from app.supervisor import Supervisor

commands = typer.Typer()
Host = Annotated[str | None, typer.Option(help="Any address but loopback needs keys.", show_default="127.0.0.1")]
Port = Annotated[int, typer.Option(min=0, max=65535, help="0 takes any free port.")]
Workers = Annotated[int | None, typer.Option(min=1, help="Chains that run at once.", show_default="one for each core")]


def _prepare_database(settings: Settings) -> None:
    from app.store import keys

    with open_store(settings) as store:
        if settings.keys_on and all(key.revoked_at for key in keys.listing(store)):
            where = "" if settings.database_url else f" --data-dir {settings.data_dir}"
            fail(
                f"Serving on {settings.host} needs a key, and there is none. Run: rankmerit keys create STATION{where}"
            )


def _require_broker(settings: Settings) -> None:
    if not settings.broker_url:
        fail("Set RANKMERIT_BROKER_URL to a Redis server, or use `rankmerit serve`, which brings its own.", 2)


@commands.command()
def serve(
    host: Host = None,
    port: Port = 8000,
    data_dir: DataDir = None,
    workers: Workers = None,
    demo: Annotated[bool, typer.Option("--demo", help="Fit a simulated example, and print its result.")] = False,
) -> None:
    """Start the whole service on this machine: database, broker, workers and API. Ctrl-C stops it."""
    if sys.platform == "win32":
        fail("The embedded broker does not run on Windows. Use WSL, or docker-compose.yml.")
    from app.supervisor import PYTHON, StartError, listen, supervise

    settings = load_settings(host=host, data_dir=data_dir)
    try:
        with supervise(settings) as supervisor:
            _prepare_database(settings)
            with listen(settings.host, port) as listener:
                supervisor.keep("API", [*PYTHON, "app.cli", "api", "--fd", str(listener.fileno())], [listener.fileno()])
                is_up, is_first_start = threading.Event(), _compile_ahead(supervisor)
                threading.Thread(target=_announce, args=(_address(listener), is_up, demo), daemon=True).start()
                # The first page and upload need the cores sooner than the worker does.
                while is_first_start and not is_up.is_set():
                    if not supervisor.tend():
                        return
                supervisor.keep("worker", [*PYTHON, "worker", str(workers or min(n_cores(), 8))])
                while supervisor.tend():
                    pass
    except StartError as error:
        fail(str(error))


def _compile_ahead(supervisor: Supervisor) -> bool:
    """False if there is no need. It runs at the usual priority, since a job or a request may wait for its kernels."""
    from app.supervisor import PYTHON
    from sampler.kernels.cache import compiled_marker

    marker = compiled_marker()
    if marker is None or marker.exists():
        return False
    threading.Thread(target=supervisor.spawn([*PYTHON, "sampler.warm", "--common"]).wait, daemon=True).start()
    return True


def _address(listener: socket.socket) -> str:
    host, port = listener.getsockname()[:2]
    host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)
    return f"http://{f'[{host}]' if ':' in host else host}:{port}"


def _announce(url: str, is_up: threading.Event, demo: bool) -> None:
    import httpx

    try:
        httpx.get(f"{url}/healthz", timeout=None, trust_env=False)  # it waits in the socket's queue
    except httpx.TransportError:
        return  # we are being stopped
    is_up.set()
    typer.echo(f"rankmerit is ready at {url} (API reference: {url}/docs). Ctrl-C stops it.")
    if demo:
        from app.cli.demo import run_demo
        from rankmerit.client import ServiceError

        try:
            run_demo(url)
        except ServiceError as error:
            typer.echo(f"The example could not be fitted. {error.detail}", err=True)


@commands.command()
def api(host: Host = None, port: Port = 8000, fd: Annotated[int | None, typer.Option(hidden=True)] = None) -> None:
    """Run one API process of a cluster. The environment names the database, broker and artifact store."""
    from app.supervisor import ONE_THREAD, StartError, listen

    os.environ.update(ONE_THREAD)
    import uvicorn

    from app.api import create_app

    settings = load_settings(host=host)
    _require_broker(settings)
    if fd is None:
        _prepare_database(settings)
    try:
        listener = listen(settings.host, port) if fd is None else socket.socket(fileno=fd)
    except StartError as error:
        fail(str(error))
    config = uvicorn.Config(
        create_app(settings, listener), log_config=None, access_log=False, timeout_graceful_shutdown=3
    )
    uvicorn.Server(config).run([listener])


@commands.command()
def worker(
    workers: Workers = None,
    check: Annotated[bool, typer.Option("--check", help="Only tell whether one is alive on this host.")] = False,
) -> None:
    """Run one worker of a cluster. The environment names the database, broker and artifact store."""
    from app.supervisor import ONE_THREAD, PYTHON

    if check:
        from app.store.core import Store
        from app.store.workers import count_alive

        if not count_alive(Store(load_settings()), socket.gethostname()):
            fail("No worker on this host has been heard from lately.")
        return
    settings = load_settings()
    _require_broker(settings)
    with open_store(settings):
        pass  # it refuses a database of a later release
    os.execve(PYTHON[0], [*PYTHON, "worker", str(workers or n_cores())], {**os.environ, **ONE_THREAD})


@commands.command()
def migrate(data_dir: DataDir = None) -> None:
    """Bring the database up to date with this release."""
    with open_store(load_settings(data_dir=data_dir)):
        typer.echo("The database is up to date.")
