"""Waiting for locks, and file locks that are released when their process dies."""

import sys
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from filelock import FileLock, Timeout

from mdcore_connectors.errors import LockBusyError, WarehouseError
from mdcore_connectors.names import digest


@dataclass(frozen=True)
class LeaseTerms:
    """For a database that has no lock of its own: where leases are kept, and how long they last."""

    schema: str | None = None
    seconds: float = 120
    table: str = "mdcore_leases"


def wait_for(attempt: Callable[[], bool], seconds: float, longest_pause: float = 0.5) -> bool:
    """Repeat `attempt` with growing pauses until it succeeds. False if `seconds` pass first."""
    deadline, pause = time.monotonic() + seconds, 0.002
    while not attempt():
        if time.monotonic() >= deadline:
            return False
        time.sleep(pause)
        pause = min(pause * 1.5, longest_pause)
    return True


def lock_busy_error(key: str, seconds: float) -> LockBusyError:
    return LockBusyError(
        f"Another run holds the lock on {key}, and did not finish within {seconds:g} s. "
        "Wait for it, or raise `destination.lock_wait`."
    )


def held_by_readers_error(view: object, seconds: float) -> WarehouseError:
    return WarehouseError(
        f"A query or an open transaction held {view} for over {seconds:g} s, so nothing was "
        "published. End it, or raise `destination.lock_wait`."
    )


def is_locked_elsewhere(path: Path, for_writing: bool) -> bool:
    """Whether another process's lock on a file keeps this one out.

    Not for a file that this process has locked: closing it here would release that lock.
    """
    try:
        with path.open("r+b" if for_writing else "rb") as file:
            if sys.platform != "win32":
                import fcntl

                fcntl.lockf(file, (fcntl.LOCK_EX if for_writing else fcntl.LOCK_SH) | fcntl.LOCK_NB)
    except OSError as error:
        # Windows refuses to open a locked file at all.
        is_refused = sys.platform == "win32" and isinstance(error, PermissionError)
        return is_refused or isinstance(error, BlockingIOError)
    return False


def lock_file(database: Path, key: str) -> Path:
    return database.with_name(f".{database.name}.{digest(key)}.lock")


class FileLocks:
    """For databases that are files: the operating system's lock on a file beside them."""

    def __init__(self, database: Path, wait: Callable[[Callable[[], bool], float], bool]) -> None:
        self._database, self._wait = database, wait
        self._held: dict[str, FileLock] = {}

    def acquire(self, key: str, seconds: float) -> None:
        path = lock_file(self._database, key)
        lock = FileLock(path, thread_local=False)

        def attempt() -> bool:
            with suppress(Timeout):
                lock.acquire(blocking=False)
            return lock.is_locked

        try:
            if not self._wait(attempt, seconds):
                raise lock_busy_error(key, seconds)
        except OSError as error:
            raise WarehouseError(
                f"Cannot write in {path.parent}: {error.strerror}. Choose another destination."
            ) from None
        self._held[key] = lock

    def release(self, key: str) -> None:
        with suppress(KeyError):
            self._held.pop(key).release()

    def release_all(self) -> None:
        for key in list(self._held):
            self.release(key)
