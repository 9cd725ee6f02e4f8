"""Great Expectations in a process of its own, so that it loads while the command does.

Importing it takes as long as all the rest of a small job. Only the command line starts such a
process, since a longer-lived program pays for the import once.
"""

import atexit
import os
import pickle
import sys
import threading
from contextlib import suppress
from importlib.util import LazyLoader, find_spec, module_from_spec
from tempfile import TemporaryDirectory
from typing import Any

from mdcore.backend import import_large, second_process

# Great Expectations imports these if they are installed. Comparing numbers needs none of them.
_UNUSED_LIBRARIES = ("azure", "boto3", "botocore", "google", "snowflake", "sqlalchemy", "trino")


class GateProcessError(Exception):
    """The process is not running, or it failed."""


class _GateProcess:
    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._process: second_process.Process | None = None
        self._folder: TemporaryDirectory[str] | None = None

    def start(self) -> None:
        with suppress(OSError):  # The checks then run in this process.
            # It is killed in the end, so it cannot remove its own temporary files.
            self._folder = TemporaryDirectory(prefix="mdcore-", ignore_cleanup_errors=True)
            command = second_process.command_for(__name__)
            self._process = second_process.start(command, TMPDIR=self._folder.name)
            atexit.register(self.stop)

    def call(self, gate: str, method: str, *arguments: Any) -> Any:
        """Call a method of the process's `Gate` of that name, which is made on first use."""
        with self._lock:
            process = self._process
            if not (process and process.stdin and process.stdout):
                raise GateProcessError
            try:
                pickle.dump((gate, method, arguments), process.stdin)
                process.stdin.flush()
                return pickle.load(process.stdout)
            except Exception as error:
                self.stop()
                raise GateProcessError from error
            except BaseException:  # After Ctrl-C, the next call would get this one's answer.
                self.stop()
                raise

    def stop(self) -> None:
        process, self._process = self._process, None
        second_process.end(process)
        if self._folder:
            self._folder.cleanup()


gate_process = _GateProcess()


def _put_off_scipy_stats() -> None:
    """Great Expectations always imports it, and only some expectations use it."""
    if (spec := find_spec("scipy.stats")) and spec.loader:
        spec.loader = LazyLoader(spec.loader)
        sys.modules[spec.name] = vars(sys.modules["scipy"])["stats"] = module_from_spec(spec)
        spec.loader.exec_module(sys.modules[spec.name])


def _serve() -> None:
    """Any error ends the process. The caller then repeats the work, and meets the error itself."""
    answers = os.fdopen(os.dup(sys.stdout.fileno()), "wb")
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())  # A library's print must not reach the pipe.
    modules: dict[str, Any] = sys.modules
    modules.update(dict.fromkeys(_UNUSED_LIBRARIES))  # None makes an import fail at once.
    _put_off_scipy_stats()
    gate_module = import_large("mdcore_flows.checks.gate")
    gate_module.prepare_gx()
    gates: dict[str, Any] = {}
    while True:
        gate, method, arguments = pickle.load(sys.stdin.buffer)
        pickle.dump(
            getattr(gates.setdefault(gate, gate_module.Gate()), method)(*arguments), answers
        )
        answers.flush()


if __name__ == "__main__":
    _serve()
