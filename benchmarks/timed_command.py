"""The time of `mdcore impute` in a new process, by step, and its peak memory. For Linux."""

import os
import subprocess
import sys
import threading
import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

HERE = Path(__file__).parents[1]


@dataclass(frozen=True)
class Run:
    seconds: float
    peak_bytes: int  # The sum of each process's own peak, so no less than the true one.
    steps: dict[str, float]  # When each step began, in seconds from the start.

    def __str__(self) -> str:
        starts = {"start": 0.0, **self.steps}
        ends = [*list(starts.values())[1:], self.seconds]
        spent = (f"{step} {end - starts[step]:.1f}" for step, end in zip(starts, ends, strict=True))
        return f"{self.seconds:.1f} s, peak {self.peak_bytes / 1e9:.2f} GB: {', '.join(spent)}"


def _watch_peaks(process: subprocess.Popen, peaks: dict[str, int]) -> None:
    """Of the command and of the processes that it starts, by their ids."""
    while process.returncode is None:
        with suppress(OSError, IndexError):  # A process may end at any moment.
            children = Path(f"/proc/{process.pid}/task/{process.pid}/children").read_text()
            for own in (str(process.pid), *children.split()):
                status = Path(f"/proc/{own}/status").read_text()
                peaks[own] = 1024 * int(status.partition("VmHWM:")[2].split()[0])
        time.sleep(0.1)


def time_impute(words: Sequence[str], folder: str | Path, checkout: Path = HERE) -> Run:
    packages = os.pathsep.join(str(checkout / part) for part in ("", "connectors", "flows"))
    os.sync()  # Or the job would wait for its source to reach the disk.
    start, steps, said, peaks = time.perf_counter(), {}, [], {}
    with subprocess.Popen(
        [sys.executable, "-m", "mdcore_flows", "impute", *words, "--seed", "1"],
        cwd=folder,
        env=os.environ | {"PYTHONPATH": packages},
        stdout=subprocess.DEVNULL,
        stderr=subprocess.PIPE,
        text=True,
    ) as process:
        threading.Thread(target=_watch_peaks, args=(process, peaks), daemon=True).start()
        for line in process.stderr:
            said.append(line)
            if line.endswith(" ...\n"):
                steps.setdefault(line.split()[0], time.perf_counter() - start)
    if process.returncode:
        raise RuntimeError("".join(said))
    return Run(time.perf_counter() - start, sum(peaks.values()), steps)
