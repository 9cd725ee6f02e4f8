"""Locks that the death of their process releases."""

import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from filelock import FileLock, Timeout

from mdcore_connectors.errors import WarehouseError
from mdcore_connectors.names import digest


def wait_for(attempt: Callable[[], bool], seconds: float, longest_pause: float = 0.5) -> bool:
    deadline, pause = time.monotonic() + seconds, 0.002
    while not attempt():
        if time.monotonic() >= deadline:
            return False
        time.sleep(pause)
        pause = min(pause * 1.5, longest_pause)
    return True


def busy(key: str, seconds: float) -> WarehouseError:
    return WarehouseError(
        f"Another run holds the lock on {key}, and did not finish within {seconds:g} s. "
        "Wait for it, or raise `destination.lock_wait`."
    )


def held_by_readers(view: object, seconds: float) -> WarehouseError:
    return WarehouseError(
        f"A query or an open transaction held {view} for over {seconds:g} s, so nothing was "
        "published. End it, or raise `destination.lock_wait`."
    )


class FileLocks:
    """For databases that are files: the operating system's lock on a file beside them."""

    def __init__(self, database: Path) -> None:
        self._database = database
        self._held: dict[str, FileLock] = {}

    def acquire(self, key: str, seconds: float) -> None:
        path = self._database.with_name(f".{self._database.name}.{digest(key)}.lock")
        lock = FileLock(path, thread_local=False)
        try:
            lock.acquire(timeout=seconds)
        except Timeout:
            raise busy(key, seconds) from None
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
