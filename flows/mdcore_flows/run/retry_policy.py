"""How long a run keeps trying: retries for transient faults, and the time-out."""

import random
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import TypeVar

from mdcore_connectors import SourceError, WarehouseError
from mdcore_connectors.databases.base import Database
from mdcore_flows.errors import RunTimeoutError
from mdcore_flows.job.options import Job

_T = TypeVar("_T")
_WATCH_SECONDS = 0.25


class RetryPolicy:
    """`survived` has the message of each fault that was followed by another try."""

    def __init__(self, job: Job) -> None:
        self._job, self._databases = job, list[Database]()
        self._interrupting = threading.Lock()
        self.survived: list[str] = []
        self.restart()

    def restart(self) -> None:
        self._deadline = time.monotonic() + (self._job.timeout or float("inf"))

    def check(self) -> None:
        """Raises if the time is up."""
        if time.monotonic() >= self._deadline:
            raise RunTimeoutError(
                f"The run passed its time-out of {self._job.timeout:g} s, and nothing was "
                "published. Raise `timeout`, or find what it waited for, such as a locked table "
                "or a cluster without workers."
            )

    def lift(self) -> None:
        """Drop the deadline, since publishing or recording a failure must not be cut short."""
        with self._interrupting:
            self._deadline = float("inf")

    def watch(self, db: Database) -> Database:
        self._databases.append(db)
        return db

    @contextmanager
    def watching(self) -> Iterator[None]:
        """Python cannot interrupt a statement that blocks, so each watched database is told to."""
        done = threading.Event()

        def interrupt_when_late() -> None:
            # Again and again, since one that falls between two statements stops nothing.
            while not done.wait(_WATCH_SECONDS):
                with self._interrupting:
                    for db in self._databases if time.monotonic() >= self._deadline else ():
                        with suppress(Exception):  # The statement may have just ended.
                            db.interrupt()

        if self._job.timeout:
            threading.Thread(target=interrupt_when_late, daemon=True).start()
        try:
            yield
        finally:
            self.lift()
            done.set()

    def retrying(self, attempt: Callable[[], _T]) -> _T:
        for failures in range(self._job.retries + 1):
            self.check()
            try:
                return attempt()
            except SourceError:
                self.check()  # An interrupted statement can look like a wrong one.
                raise
            except WarehouseError as error:
                self.check()
                if not error.transient or failures == self._job.retries:
                    raise
                self.survived.append(str(error).partition(". ")[0])
                # Uneven, so that many jobs do not come back all at once.
                pause = self._job.retry_delay * 2**failures * random.uniform(0.8, 1.2)
                time.sleep(max(min(pause, self._deadline - time.monotonic()), 0))
        raise AssertionError("the last attempt returns or raises")
