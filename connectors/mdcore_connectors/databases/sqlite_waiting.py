"""SQLite connections that wait for a lock in Python. SQLite's own wait cannot be interrupted."""

import sqlite3
from collections.abc import Callable
from functools import partial
from typing import Any, Self

# Repeats an attempt until it succeeds (True) or the time is up (False).
Waiter = Callable[[Callable[[], bool]], bool]
_BUSY_TIMEOUT_SECONDS = 0.1


def connect(address: str, wait_for: Waiter) -> sqlite3.Connection:
    connection = _Connection(
        address, _BUSY_TIMEOUT_SECONDS, isolation_level=None, check_same_thread=False, uri=True
    )
    connection.wait_for = wait_for
    return connection


class _Connection(sqlite3.Connection):
    wait_for: Waiter

    def retry_while_busy(self, action: Callable[[], object]) -> None:
        """Repeat a statement or a commit while the file is busy. A busy attempt changes nothing."""
        refusals = []

        def attempt() -> bool:
            try:
                action()
            except sqlite3.OperationalError as error:
                if not getattr(error, "sqlite_errorname", "").startswith("SQLITE_BUSY"):
                    raise
                refusals.append(error)
                return False
            return True

        if not self.wait_for(attempt):
            raise refusals[-1]

    def commit(self) -> None:
        try:
            self.retry_while_busy(super().commit)
        except BaseException:
            self.rollback()  # SQLite leaves the transaction open, and SQLAlchemy takes it as ended.
            raise

    def cursor(self, factory: Any = None) -> Any:
        return super().cursor(factory or _Cursor)


class _Cursor(sqlite3.Cursor):
    def execute(self, *arguments: Any) -> Self:
        assert isinstance(self.connection, _Connection)
        self.connection.retry_while_busy(partial(super().execute, *arguments))
        return self
