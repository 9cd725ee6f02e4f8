"""Starting and ending a Python process that answers requests over its pipes."""

import os
import subprocess
import sys
from collections.abc import Sequence
from contextlib import suppress

Process = subprocess.Popen[bytes]


def command_for(module: str) -> list[str]:
    """It imports nothing from the working folder, which may hold anyone's files."""
    return [sys.executable, "-P", "-m", module]


def start(command: Sequence[str], **environment: str) -> Process:
    """The process finds the same packages as this one."""
    return subprocess.Popen(
        command,
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        env=os.environ | {"PYTHONPATH": os.pathsep.join(map(str, sys.path))} | environment,
    )


def end(process: Process | None) -> None:
    if process:
        process.kill()
        with suppress(OSError), process:  # Its exit closes the pipes and waits for it.
            pass
