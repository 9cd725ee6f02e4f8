"""MySQL and MariaDB servers of the tests' own. They trade all durability for speed."""

import os
import shutil
import socket
import subprocess
import tempfile
from contextlib import contextmanager
from pathlib import Path

from tests.processes import free_port, running, wait_until

_QUICK = (
    "--skip-log-bin",
    "--performance-schema=OFF",
    "--innodb-flush-method=nosync",
    "--innodb-flush-log-at-trx-commit=0",
    "--innodb-doublewrite=OFF",
    "--innodb-file-per-table=OFF",
    "--innodb-stats-persistent=OFF",
    "--innodb-log-writer-threads=OFF",
    "--innodb-buffer-pool-size=64M",
    "--innodb-redo-log-capacity=32M",
)


@contextmanager
def own_mysql(programs):
    """Yields a URL. `programs` is the folder that holds mysqld."""
    with tempfile.TemporaryDirectory() as folder:
        mysqld = [Path(programs, "mysqld"), *_own_files(folder), *_QUICK]
        with _serving(folder, [*mysqld, "--initialize-insecure"], [*mysqld, "--mysqlx=OFF"]) as url:
            yield url


def installed_mariadb():
    return shutil.which("mariadbd", path=os.pathsep.join([*os.get_exec_path(), "/usr/sbin"]))


@contextmanager
def own_mariadb():
    with tempfile.TemporaryDirectory() as folder:
        settings = _own_files(folder)
        install = ["mariadb-install-db", *settings, "--auth-root-authentication-method=normal"]
        server = [installed_mariadb(), *settings, "--innodb-flush-log-at-trx-commit=0"]
        with _serving(folder, install, [*server, "--character-set-server=utf8mb4"]) as url:
            yield url


def _own_files(folder):
    # A server that starts deletes any other's temporary tables in its temporary folder.
    places = [f"--datadir={folder}/data", f"--tmpdir={folder}"]
    return ["--no-defaults", *places, *["--user=root"] * (os.geteuid() == 0)]


@contextmanager
def _serving(folder, install, serve):
    made = subprocess.run(install, capture_output=True, text=True)
    assert made.returncode == 0, made.stderr
    port = free_port()
    address = ["--bind-address=127.0.0.1", f"--port={port}", f"--socket={folder}/socket"]
    with running(f"{folder}/server", [*serve, *address], {}) as server:

        def is_ready():
            assert server.poll() is None, Path(folder, "server.log").read_text()
            with socket.socket() as probe:
                return probe.connect_ex(("127.0.0.1", port)) == 0

        wait_until(is_ready)
        yield f"mysql://root@127.0.0.1:{port}/mysql"
