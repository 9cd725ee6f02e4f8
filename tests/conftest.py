import gc
import json
import os
import socket
import threading
from contextlib import ExitStack
from dataclasses import dataclass
from functools import cache
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest

from mdcore_flows.cli.local_server import local_server
from mdcore_flows.cli.main import main
from mdcore_flows.prefect_settings import turn_off_telemetry
from tests import warehouses
from tests.brief import shorten_runs
from tests.own_backend import new_pond
from tests.own_mysql import installed_mariadb, own_mariadb, own_mysql
from tests.own_postgresql import own_postgresql
from tests.portable_engines import PORTABLE


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Mark the tests that take a server as a parameter, and drop those that cannot apply to it."""
    for item in list(items):
        given = item.callspec.params.values() if hasattr(item, "callspec") else ()
        kinds = [value for value in given if isinstance(value, str)]
        if any(kind in warehouses.MYSQL_FAMILY for kind in kinds):
            item.add_marker(pytest.mark.warehouses)
        for engine in (PORTABLE[kind].engine for kind in kinds if kind in PORTABLE):
            is_in_ci = item.name.startswith(engine.in_ci) or item.get_closest_marker("in_ci")
            item.add_marker(pytest.mark.warehouses if is_in_ci else pytest.mark.engines)
            if item.name.startswith(tuple(engine.cannot_apply)) and item in items:
                items.remove(item)


def pytest_collection_finish():
    """Prefect and Great Expectations make millions of objects, which each collection would walk."""
    gc.freeze()
    gc.set_threshold(50_000)


@pytest.fixture(scope="session", autouse=True)
def _own_prefect_home(tmp_path_factory):
    """No test may reach the developer's own Prefect server or profile."""
    for name in [name for name in os.environ if name.startswith("PREFECT_")]:
        del os.environ[name]
    os.environ["PREFECT_HOME"] = str(tmp_path_factory.mktemp("prefect-client"))
    turn_off_telemetry()


@pytest.fixture(autouse=True)
def _work_in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@dataclass
class PrefectServer:
    url: str
    home: object

    def find(self, kind, **filters):
        import httpx

        return httpx.post(f"{self.url}/{kind}/filter", json=filters, trust_env=False).json()


@pytest.fixture(scope="session")
def prefect_server(tmp_path_factory):
    home = tmp_path_factory.mktemp("prefect-server")
    with local_server(home) as url:
        yield PrefectServer(url, home)


@dataclass
class Outcome:
    status: int
    out: str
    err: str

    @property
    def json(self):
        def refuse(constant):
            raise AssertionError(f"{constant} is not JSON")

        return json.loads(self.out, parse_constant=refuse)


@pytest.fixture
def cli(capsys):
    """Runs `mdcore` in this process."""

    def run(*words):
        capsys.readouterr()
        status = main([str(word) for word in words])
        return Outcome(status, *capsys.readouterr())

    return run


@pytest.fixture
def unused_port():
    """A port that this test holds, and on which nothing listens."""
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        yield held.getsockname()[1]


@pytest.fixture(scope="session")
def postgresql_server():
    if warehouses.is_listening(url := warehouses.SERVERS["postgresql"]):
        yield url
        return
    with own_postgresql() as url:
        yield url


@pytest.fixture(scope="session")
def mariadb_server():
    if warehouses.is_listening(url := warehouses.SERVERS["mariadb"]):
        yield url
    elif installed_mariadb():
        with own_mariadb() as url:
            yield url
    else:
        pytest.skip("Install MariaDB, or set MDCORE_TEST_MARIADB to a server's URL")


@pytest.fixture(scope="session")
def mysql_server():
    if url := warehouses.SERVERS["mysql"]:
        yield url
    elif programs := os.environ.get("MDCORE_TEST_MYSQL_BIN"):
        with own_mysql(programs) as url:
            yield url
    else:
        pytest.skip("Set MDCORE_TEST_MYSQL_BIN to mysqld's folder, or MDCORE_TEST_MYSQL to a URL")


@pytest.fixture(scope="session")
def portable_server():
    """Gives an engine's URL. It is started at its first use."""
    with ExitStack() as stack:
        yield cache(lambda kind: stack.enter_context(PORTABLE[kind].server()))


@pytest.fixture
def make_warehouse(request, portable_server):
    """Makes an empty database of a kind, for this test alone."""
    with ExitStack() as stack:

        def make(kind):
            if kind == "pond":
                return stack.enter_context(new_pond())
            if kind in PORTABLE:
                marks = {mark.name for mark in request.node.iter_markers()}
                assert marks & {"warehouses", "engines"}, "Mark it `warehouses` or `engines`."
                return stack.enter_context(PORTABLE[kind].database(portable_server(kind)))
            if kind in warehouses.MYSQL_FAMILY:
                assert request.node.get_closest_marker("warehouses"), "Mark it `warehouses`."
            is_server = kind in warehouses.SERVERS
            server = request.getfixturevalue(f"{kind}_server") if is_server else None
            return stack.enter_context(warehouses.new_warehouse(kind, server))

        yield make


@pytest.fixture(params=[*warehouses.KINDS, *PORTABLE])
def warehouse(request, make_warehouse):
    return make_warehouse(request.param)


@pytest.fixture
def brief_runs(monkeypatch):
    shorten_runs(monkeypatch.setattr)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    report = yield
    if report.skipped and os.environ.get("CI"):
        report.outcome, report.longrepr = "failed", f"A skip is a failure in CI. {report.longrepr}"
    return report


class Webhook(BaseHTTPRequestHandler):
    def do_POST(self):
        body = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        if self.server.status == 200:
            self.server.received.append(body)
        self.send_response(self.server.status)
        self.end_headers()

    def log_message(self, *_):
        pass


@pytest.fixture
def webhook(monkeypatch):
    """A local server that keeps the JSON posted to it."""
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with HTTPServer(("127.0.0.1", 0), Webhook) as server:
        server.received, server.status, server.address = [], 200, f"127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        yield server
        server.shutdown()
