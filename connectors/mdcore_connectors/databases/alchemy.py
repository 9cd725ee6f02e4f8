"""What the databases that are reached through SQLAlchemy have in common."""

import time
from abc import abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import Future, wait
from contextlib import AbstractContextManager, closing, contextmanager, suppress
from functools import cached_property
from math import inf
from threading import Thread
from typing import Any

import sqlalchemy as sa

from mdcore_connectors import sql
from mdcore_connectors.columns import Note
from mdcore_connectors.databases.base import Database, Row
from mdcore_connectors.databases.locks import lock_busy_error
from mdcore_connectors.errors import SourceError, StatementError, WarehouseError
from mdcore_connectors.location import Location
from mdcore_connectors.sql import Name

PRIVILEGES = "Grant the privileges that docs/warehouses.md lists."
FEWER_COLUMNS = "The table is too wide for it. Choose some columns with --columns, or use DuckDB."
# A connection that has been unused for this long is tested before its next transaction.
_IDLE_SECONDS = 1.0


class ConnectError(Exception):
    """A failed attempt to connect. `transient` says whether trying again may help."""

    def __init__(self, detail: str, transient: bool) -> None:
        super().__init__(detail)
        self.transient = transient


class OptionError(Exception):
    """A URL's option cannot be used. The message gives the cause and the remedy."""


class AlchemyDatabase(Database):
    def __init__(self, location: Location, read_only: bool, wait: float) -> None:
        super().__init__(location, read_only, wait)
        self._open_connection: sa.Connection | None = None
        self._open_driver: Any = None  # For other threads, which must not touch `_open_connection`.
        self._in_transaction = False
        self._last_used = inf

    @abstractmethod
    def _make_engine(self) -> sa.Engine: ...

    def _prepare_session(self) -> None:
        """Apply the session's settings. It is called for each new connection."""

    def _translate(self, error: Exception) -> WarehouseError:
        """Turn a driver's error into a `WarehouseError` that says what to do."""
        return self._refused_error(first_line(error))

    def _is_transient_at_connect(self, error: Exception) -> bool:
        return False

    def _is_lost(self, error: BaseException) -> bool:
        """Whether the driver's error means that the connection is gone."""
        return False

    @cached_property
    def _engine(self) -> sa.Engine:
        try:
            engine = self._make_engine()
        except SourceError:
            raise
        except (sa.exc.ArgumentError, ImportError, ValueError) as error:
            raise SourceError(
                f"{self.location} cannot be opened ({first_line(error)}). Check the URL, and "
                "install the SQLAlchemy dialect and driver that it names."
            ) from None

        @sa.event.listens_for(engine, "handle_error")
        def mark_disconnects(context: Any) -> None:
            # SQLAlchemy detects a lost connection by phrases in the error's message. That can be
            # wrong, since a message may quote any name or value.
            if isinstance(context.original_exception, engine.dialect.loaded_dbapi.Error):
                context.is_disconnect = self._is_lost(context.original_exception)

        return engine

    def _new_connection(self) -> sa.Connection:
        try:
            return self._engine.connect()
        except OptionError as error:
            raise SourceError(f"{self.location} cannot be opened: {error}") from None
        except TypeError as error:  # The driver takes no such argument.
            raise SourceError(
                f"{self.location} cannot be opened: {first_line(error)}. Check the URL's options."
            ) from None
        except ConnectError as error:
            detail, transient = str(error), error.transient
        except sa.exc.DBAPIError as error:
            cause: Any = error.orig
            detail, transient = first_line(cause), self._is_transient_at_connect(cause)
        raise WarehouseError(
            f"Cannot connect to {self.location}: {detail}. Check the URL, the credentials "
            "and that the database is up.",
            transient,
        )

    @property
    def _connection(self) -> sa.Connection:
        if self._open_connection is None:
            self._open_connection, self._last_used = self._new_connection(), inf
            self._open_driver = self._open_connection.connection.driver_connection
            try:
                self._prepare_session()
            except BaseException:
                self.disconnect()
                raise
        return self._open_connection

    def _responds(self, connection: sa.Connection) -> bool:
        try:
            connection.execute(sa.select(sql.number(1))).close()
        except sa.exc.SQLAlchemyError:
            return False
        return True

    def _is_still_connected(self, connection: sa.Connection) -> bool:
        if not self._responds(connection):
            return False
        connection.rollback()
        return True

    def _drop_if_dead(self) -> None:
        """Disconnect if a server or a proxy has cut the idle connection, so that a new one opens.

        Between transactions this loses only the locks, which the new connection takes again.
        """
        if self._open_connection is None or self.location.kind != "server":
            return
        if time.monotonic() - self._last_used < _IDLE_SECONDS:
            return
        before = self._interruptions
        if not self._is_still_connected(self._open_connection):
            self.disconnect()
            message = f"The connection to {self.location} was cut while idle, and was made again."
            self._notes.append(Note("reconnected", message))
        if self._interruptions != before:
            raise self._interrupted_error()

    @contextmanager
    def _errors(self) -> Iterator[None]:
        dialect = self._engine.dialect
        try:
            yield
        except (sa.exc.DBAPIError, dialect.loaded_dbapi.Error) as error:
            cause = getattr(error, "orig", error)
            if (
                self._open_connection is None
                or self._open_connection.invalidated
                or self._is_lost(cause)
            ):
                self.disconnect()
                raise WarehouseError(
                    f"The connection to {self.location} was lost ({first_line(cause)}). "
                    "The published tables are whole. Run the job again.",
                    transient=True,
                ) from None
            raise self._translate(cause) from None

    def _refused_error(
        self, detail: str, code: str = "", remedy: str = "", transient: bool = False
    ) -> StatementError:
        message = f"{self.location} refused a statement: {detail}. {remedy}".strip()
        return StatementError(message, code, detail, transient)

    def _failed_error(self, detail: str, remedy: str, transient: bool = False) -> WarehouseError:
        return WarehouseError(f"{self.location} failed: {detail}. {remedy}", transient)

    @contextmanager
    def _begin(self, *opening: str) -> Iterator[None]:
        """A transaction that starts with the `opening` commands. A nested one joins the outer."""
        with self._errors():
            if self._in_transaction:
                yield
                return
            self._drop_if_dead()
            connection = self._connection
            self._in_transaction = True
            try:
                connection.begin()
                for command in opening:
                    self._command(command)
                yield
                connection.commit()
            except BaseException:
                # A failed rollback means a dead connection, and must not hide the first error.
                with suppress(sa.exc.SQLAlchemyError):
                    connection.rollback()
                raise
            finally:
                self._in_transaction, self._last_used = False, time.monotonic()

    def transaction(self) -> AbstractContextManager[None]:
        return self._begin()

    def execute(self, statement: sa.Executable) -> list[Row]:
        if statement.is_dml:
            self.before_writing()
        with self._begin():
            result = self._connection.execute(statement)
            return [tuple(row) for row in result] if result.returns_rows else []

    def insert(self, table: sa.Table, rows: Sequence[Mapping[str, Any]]) -> None:
        with self.transaction():
            self._connection.execute(sa.insert(table), list(rows))

    def disconnect(self) -> None:
        if self._open_connection is not None:
            with suppress(sa.exc.SQLAlchemyError):
                self._open_connection.invalidate()
                self._open_connection.close()
            self._open_connection = self._open_driver = None

    @contextmanager
    def _cursor(self, *kind: Any) -> Iterator[Any]:
        """The driver's own cursor, for bulk data and for types."""
        with self._begin(), closing(self._connection.connection.cursor(*kind)) as cursor:
            yield cursor

    def _command(self, text: str) -> None:
        """Run SQL text exactly as it is, with no parameters and no result."""
        with self._cursor() as cursor:
            cursor.execute(text)

    def _query(self, query: str, **values: Any) -> list[Row]:
        """Run SQL text with `:name` parameters, and return its rows."""
        return self.execute(sa.text(query).bindparams(**values))

    @cached_property
    def _literal_dialect(self) -> sa.Dialect:
        """A dialect for SQL text that is run without parameters. It does not double a `%`."""
        kind: Any = type(self._engine.dialect)
        dialect: sa.Dialect = kind(paramstyle="named")
        return dialect

    def _sql_text(self, statement: sa.ClauseElement) -> str:
        literal = {"literal_binds": True}
        return str(statement.compile(dialect=self._literal_dialect, compile_kwargs=literal))

    def _quote(self, name: Name | str) -> str:
        preparer = self._literal_dialect.identifier_preparer
        if isinstance(name, str):
            return preparer.quote(sql.quoted(name))
        return preparer.format_table(name.table())


class SessionLocked(AlchemyDatabase):
    """A server that ties a named lock to a session, and frees it when the session ends."""

    def __init__(self, location: Location, read_only: bool, wait: float) -> None:
        super().__init__(location, read_only, wait)
        self._held: set[str] = set()

    @abstractmethod
    def _try_lock(self, key: str) -> bool: ...

    @abstractmethod
    def _release(self, key: str) -> None: ...

    def _new_connection(self) -> sa.Connection:
        """Connect in a thread, so that `interrupt` can end the wait for a silent server."""
        connect, before = super()._new_connection, self._interruptions
        outcome: Future[sa.Connection] = Future()

        def work() -> None:
            try:
                outcome.set_result(connect())
            except Exception as error:
                outcome.set_exception(error)

        def discard(late: Future[sa.Connection]) -> None:
            if late.exception() is None:
                late.result().close()

        Thread(target=work, daemon=True).start()
        while not wait([outcome], 0.05).done and self._interruptions == before:
            pass
        if self._interruptions != before:
            outcome.add_done_callback(discard)
            raise self._interrupted_error()
        return outcome.result()

    def _prepare_session(self) -> None:
        for key in sorted(self._held):  # The locks were lost with the previous connection.
            self.lock(key)

    def lock(self, key: str) -> None:
        if not self._wait_for(lambda: self._try_lock(key)):
            raise lock_busy_error(key, self.wait)
        self._held.add(key)

    def unlock(self, key: str) -> None:
        self._held.discard(key)
        if self._open_connection is not None:
            self._release(key)


def first_line(error: BaseException) -> str:
    return str(error).strip().partition("\n")[0].rstrip(".")
