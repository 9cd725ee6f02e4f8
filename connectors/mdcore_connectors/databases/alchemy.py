"""What the databases that are reached through SQLAlchemy have in common."""

from abc import abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, closing, contextmanager, suppress
from functools import cached_property
from typing import Any

import sqlalchemy as sa

from mdcore_connectors import sql
from mdcore_connectors.databases.base import Database, Row
from mdcore_connectors.databases.locks import busy, wait_for
from mdcore_connectors.errors import SourceError, StatementError, WarehouseError
from mdcore_connectors.location import Location
from mdcore_connectors.sql import Name

PRIVILEGES = "Grant the privileges that docs/warehouses.md lists."


class AlchemyDatabase(Database):
    def __init__(self, location: Location, read_only: bool, wait: float) -> None:
        super().__init__(location, read_only, wait)
        self._open: sa.Connection | None = None
        self._in_transaction = False

    @abstractmethod
    def _make_engine(self) -> sa.Engine: ...

    def _prepare_session(self) -> None:
        """Settings for a new connection."""

    def _translate(self, error: Exception) -> WarehouseError:
        """The driver's error as ours."""
        return self._refused(first_line(error))

    @cached_property
    def _engine(self) -> sa.Engine:
        try:
            return self._make_engine()
        except (sa.exc.ArgumentError, ImportError, ValueError) as error:
            raise SourceError(
                f"{self.location} cannot be opened ({first_line(error)}). Check the URL, and "
                "install the SQLAlchemy dialect and driver that it names."
            ) from None

    def _new_connection(self) -> sa.Connection:
        try:
            return self._engine.connect()
        except (sa.exc.DBAPIError, TypeError) as error:  # TypeError: an unknown URL option.
            detail = first_line(getattr(error, "orig", error))
            for_good = ("denied", "authentication", "not exist", "unknown", "invalid", "unexpected")
            raise WarehouseError(
                f"Cannot connect to {self.location}: {detail}. Check the URL, the credentials "
                "and that the database is up.",
                transient=not any(word in detail.lower() for word in for_good),
            ) from None

    @property
    def _connection(self) -> sa.Connection:
        if self._open is None:
            self._open = self._new_connection()
            try:
                self._prepare_session()
            except BaseException:
                self.disconnect()
                raise
        return self._open

    @contextmanager
    def _errors(self) -> Iterator[None]:
        dialect = self._engine.dialect
        try:
            yield
        except (sa.exc.DBAPIError, dialect.loaded_dbapi.Error) as error:
            cause = getattr(error, "orig", error)
            if self._is_lost(error):
                self.disconnect()
                raise WarehouseError(
                    f"The connection to {self.location} was lost ({first_line(cause)}). "
                    "The published tables are whole. Run the job again.",
                    transient=True,
                ) from None
            raise self._translate(cause) from None

    def _is_lost(self, error: Exception) -> bool:
        if self._open is None or self._open.invalidated:
            return True
        driver: Any = self._open.connection
        cause: Any = getattr(error, "orig", error)
        return self._engine.dialect.is_disconnect(cause, driver, None)

    def _refused(self, detail: str, code: str = "", remedy: str = "") -> StatementError:
        return StatementError(
            f"{self.location} refused a statement: {detail}. {remedy}".strip(), code, detail
        )

    def _failed(self, detail: str, remedy: str, transient: bool = False) -> WarehouseError:
        return WarehouseError(f"{self.location} failed: {detail}. {remedy}", transient)

    @contextmanager
    def _begin(self, *opening: str) -> Iterator[None]:
        with self._errors():
            if self._in_transaction:
                yield
                return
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
                self._in_transaction = False

    def transaction(self) -> AbstractContextManager[None]:
        return self._begin()

    def execute(self, statement: sa.Executable) -> list[Row]:
        with self._begin():
            result = self._connection.execute(statement)
            return [tuple(row) for row in result] if result.returns_rows else []

    def insert(self, table: sa.Table, rows: Sequence[Mapping[str, Any]]) -> None:
        with self.transaction():
            self._connection.execute(sa.insert(table), list(rows))

    def disconnect(self) -> None:
        if self._open is not None:
            with suppress(sa.exc.SQLAlchemyError):
                self._open.invalidate()
                self._open.close()
            self._open = None

    @property
    def _driver(self) -> Any:
        return self._connection.connection.driver_connection

    @contextmanager
    def _cursor(self, *kind: Any) -> Iterator[Any]:
        """The driver's own cursor, for bulk data and for types."""
        with self._begin(), closing(self._connection.connection.cursor(*kind)) as cursor:
            yield cursor

    def _command(self, text: str) -> None:
        with self._cursor() as cursor:
            cursor.execute(text)

    def _ask(self, query: str, **values: Any) -> list[Row]:
        return self.execute(sa.text(query).bindparams(**values))

    @cached_property
    def _verbatim(self) -> sa.Dialect:
        """Writes statements that take no parameters, so that a `%` is not doubled."""
        kind: Any = type(self._engine.dialect)
        dialect: sa.Dialect = kind(paramstyle="named")
        return dialect

    def _text(self, statement: sa.ClauseElement) -> str:
        literal = {"literal_binds": True}
        return str(statement.compile(dialect=self._verbatim, compile_kwargs=literal))

    def _quote(self, name: Name | str) -> str:
        preparer = self._verbatim.identifier_preparer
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

    def _prepare_session(self) -> None:
        for key in sorted(self._held):  # They went with the last connection.
            self.lock(key)

    def lock(self, key: str) -> None:
        if not wait_for(lambda: self._try_lock(key), self.wait):
            raise busy(key, self.wait)
        self._held.add(key)

    def unlock(self, key: str) -> None:
        self._held.discard(key)
        if self._open is not None:
            self._release(key)


def first_line(error: BaseException) -> str:
    return str(error).strip().partition("\n")[0].rstrip(".")
