"""Starting the tests' own servers, and waiting for them."""

import os
import signal
import socket
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def wait_until(condition, seconds=240):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, [
            log.read_text()[-3000:] for log in Path().glob("*.log")
        ]
        time.sleep(0.5)
    return found


@contextmanager
def running(name, command, environment, folder="."):
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    with Path(f"{name}.log").open("w") as log:
        process = subprocess.Popen(
            command,
            env=os.environ | environment | {"PATH": path, "no_proxy": "127.0.0.1"},
            cwd=folder,
            stdout=log,
            stderr=log,
            start_new_session=True,
        )
    try:
        yield process
    finally:
        if process.poll() is None:
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()
