"""Deciding whether a table fits in memory, and how large its batches are if it does not."""

import os
from contextlib import suppress
from pathlib import Path

import polars as pl

from mdcore_flows.job.options import Job

_CGROUP_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")
_LIBRARIES = 600_000_000
_COPIES = 9  # Of a row as floats: the table, its encoding, the chains, the fills and the checks.
_MOST_BATCH_ROWS = 1 << 20
_FEWEST_BATCH_ROWS = 1 << 10
DATABASE_SHARE = 0.2


def memory_limit(job: Job) -> int:
    """The job's, or else three quarters of what the container or the machine has."""
    if job.memory_limit:
        return int(job.memory_limit)
    limits = []
    with suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    for path in _CGROUP_LIMITS:
        with suppress(OSError, ValueError):
            limits.append(int(Path(path).read_text()))
    return min(limits, default=8_000_000_000) * 3 // 4


def batch_rows_for(job: Job, rows: int, sample: pl.DataFrame) -> int | None:
    """None if the table fits. A power of two, so that small changes do not change the plan."""
    if asked := job.impute.batch_rows:
        return asked if asked < rows else None
    indicators = sum(
        min(s.n_unique(), 40) if s.dtype == pl.String and s.n_unique() < len(s) / 2 else 1
        for s in sample
    )
    own = sample.estimated_size() / max(sample.height, 1)
    per_row = _COPIES * max(own, 8 * indicators) * max(job.impute.m / 10, 1)
    fitting = max(memory_limit(job) * (1 - DATABASE_SHARE) - _LIBRARIES, 0) / per_row
    if rows <= max(fitting, _FEWEST_BATCH_ROWS):
        return None
    # Half, since memory that a batch frees does not all return at once.
    return min(1 << max(int(fitting / 2), _FEWEST_BATCH_ROWS).bit_length() - 1, _MOST_BATCH_ROWS)
