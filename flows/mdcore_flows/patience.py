"""How long a run keeps trying: retries for transient faults, and the time-out."""

import random
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import TypeVar

from mdcore_connectors import WarehouseError
from mdcore_connectors.databases.base import Database
from mdcore_flows.job import Job

_T = TypeVar("_T")


class Patience:
    def __init__(self, job: Job) -> None:
        self._job, self._expired = job, threading.Event()
        self._deadline = time.monotonic() + (job.timeout or float("inf"))
        self.survived: list[str] = []

    def check(self) -> None:
        if self._expired.is_set() or time.monotonic() >= self._deadline:
            raise WarehouseError(
                f"The run passed its time-out of {self._job.timeout:g} s, and nothing was "
                "published. Raise `timeout`, or read fewer rows."
            )

    def lift(self) -> None:
        """Once publishing has begun, the run is let finish."""
        self._deadline = float("inf")
        self._expired.clear()

    @contextmanager
    def watching(self, databases: Sequence[Database]) -> Iterator[None]:
        """Python cannot interrupt a statement that blocks, so its database is told to."""

        def expire() -> None:
            if self._deadline < float("inf"):
                self._expired.set()
                for db in databases:
                    with suppress(Exception):  # The statement may have just ended.
                        db.interrupt()

        timer = threading.Timer(
            min(self._deadline - time.monotonic(), threading.TIMEOUT_MAX), expire
        )
        timer.daemon = True
        timer.start()
        try:
            yield
        finally:
            timer.cancel()

    def retrying(self, attempt: Callable[[], _T]) -> _T:
        for failures in range(self._job.retries + 1):
            self.check()
            try:
                return attempt()
            except WarehouseError as error:
                self.check()
                if not error.transient or failures == self._job.retries:
                    raise
                self.survived.append(str(error).partition(". ")[0])
                # Uneven, so that many jobs do not come back all at once.
                pause = self._job.retry_delay * 2**failures * random.uniform(0.8, 1.2)
                time.sleep(max(min(pause, self._deadline - time.monotonic()), 0))
        raise AssertionError("the last attempt returns or raises")
