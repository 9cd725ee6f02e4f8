"""A real Prefect server on this machine, with its output in a file.

Prefect's own ephemeral server can outlast its start-up time-out, and prints tracebacks on exit.
"""

import os
import socket
import subprocess
import sys
import time
import urllib.request
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from mdcore_connectors import WarehouseError
from mdcore_flows.prefect_settings import turn_off_telemetry

_START_SECONDS = 240
_STOP_SECONDS = 15


@contextmanager
def local_server(home: Path, port: int = 0, ui: bool = False) -> Iterator[str]:
    """Yields the API's URL. The server's database and log are in `home`."""
    turn_off_telemetry()
    home.mkdir(parents=True, exist_ok=True)
    with socket.socket() as probe:
        probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        try:
            probe.bind(("127.0.0.1", port))
        except (OSError, OverflowError):
            raise WarehouseError(f"Port {port} is not free. Choose another with --port.") from None
        port = probe.getsockname()[1]
    url, log = f"http://127.0.0.1:{port}/api", home / "server.log"
    # The user's own Prefect settings could point this server at their real database.
    environment = {k: v for k, v in os.environ.items() if not k.startswith("PREFECT_")} | {
        "PREFECT_HOME": str(home),
        "PREFECT_API_URL": url,
        "PREFECT_SERVER_ANALYTICS_ENABLED": "false",
    }
    command = [sys.executable, "-m", "prefect", "server", "start", "--ui" if ui else "--no-ui"]
    with log.open("wb") as output:
        process = subprocess.Popen(
            [*command, "--host", "127.0.0.1", "--port", str(port)],
            env=environment,
            cwd=home,
            stdin=subprocess.DEVNULL,
            # In its own session it survives Ctrl-C, so the flows can still report that they
            # stopped.
            start_new_session=ui,
            stdout=output,
            stderr=subprocess.STDOUT,
        )
    try:
        _wait_until_healthy(url, process, log)
        yield url
    finally:
        process.terminate()
        try:
            process.wait(_STOP_SECONDS)
        except subprocess.TimeoutExpired:
            process.kill()
            process.wait()


@contextmanager
def own_server(home: Path, port: int = 0, ui: bool = False) -> Iterator[None]:
    """Point this process at a server of its own. Prefect must not have been imported yet."""
    with local_server(home, port, ui) as url:
        for name in [n for n in os.environ if n.startswith("PREFECT_") and "LOGGING" not in n]:
            del os.environ[name]
        os.environ.update(PREFECT_HOME=str(home), PREFECT_API_URL=url)
        try:
            yield
        finally:
            from prefect.events.worker import EventsWorker
            from prefect.logging.handlers import APILogWorker

            # Left to the exit hooks, these would find the server gone and complain.
            APILogWorker.drain_all()
            EventsWorker.drain_all()


def _wait_until_healthy(url: str, process: subprocess.Popen[bytes], log: Path) -> None:
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    deadline = time.monotonic() + _START_SECONDS
    while process.poll() is None and time.monotonic() < deadline:
        try:
            with direct.open(f"{url}/health", timeout=2):
                return
        except OSError:
            time.sleep(0.2)
    raise WarehouseError(f"The local Prefect server did not start. Its log is {log}.")
