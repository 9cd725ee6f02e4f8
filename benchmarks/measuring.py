"""The time and peak memory of one call. Memory is read from Linux's /proc."""

import ctypes
import gc
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any


@dataclass(frozen=True)
class Measured:
    """`peak_bytes` is beyond what the process held before the call."""

    value: Any
    seconds: float
    peak_bytes: float = 0


def _status(key: str) -> int:
    return 1024 * int(Path("/proc/self/status").read_text().partition(key)[2].split()[0])


def measured(call: Callable[..., Any], *arguments: Any, **keywords: Any) -> Measured:
    gc.collect()
    ctypes.CDLL(None).malloc_trim(0)
    Path("/proc/self/clear_refs").write_text("5")  # Resets the high-water mark.
    before, start = _status("VmRSS:"), time.perf_counter()
    value = call(*arguments, **keywords)
    return Measured(value, time.perf_counter() - start, _status("VmHWM:") - before)
