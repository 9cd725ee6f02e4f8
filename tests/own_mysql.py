"""A MySQL server of the tests' own. It trades all durability for speed."""

import os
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
    port = free_port()
    with tempfile.TemporaryDirectory() as folder:
        mysqld = [Path(programs, "mysqld"), "--no-defaults", f"--datadir={folder}/data", *_QUICK]
        if os.geteuid() == 0:
            mysqld.append("--user=root")
        made = subprocess.run([*mysqld, "--initialize-insecure"], capture_output=True, text=True)
        assert made.returncode == 0, made.stderr
        address = ["--bind-address=127.0.0.1", f"--port={port}", f"--socket={folder}/socket"]
        with running(f"{folder}/mysqld", [*mysqld, *address, "--mysqlx=OFF"], {}) as server:

            def is_ready():
                assert server.poll() is None, Path(folder, "mysqld.log").read_text()
                with socket.socket() as probe:
                    return probe.connect_ex(("127.0.0.1", port)) == 0

            wait_until(is_ready)
            yield f"mysql://root@127.0.0.1:{port}/mysql"
