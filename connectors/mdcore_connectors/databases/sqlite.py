"""SQLite: transactional DDL, no schemas, and declared types that it does not enforce."""

import sqlite3
from collections.abc import Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, suppress
from functools import partial

import polars as pl
import sqlalchemy as sa

from mdcore_connectors import sql
from mdcore_connectors.canonical import to_text
from mdcore_connectors.columns import Column
from mdcore_connectors.databases import sqlite_types, sqlite_waiting
from mdcore_connectors.databases.alchemy import AlchemyDatabase, first_line
from mdcore_connectors.databases.base import Database, ObjectKind, Row, by_column, rows_per_chunk
from mdcore_connectors.databases.capabilities import Capabilities
from mdcore_connectors.databases.locks import FileLocks
from mdcore_connectors.errors import SourceError, WarehouseError
from mdcore_connectors.location import Location
from mdcore_connectors.spool import ValueFacts
from mdcore_connectors.sql import Expression, Name, Select


class SQLite(AlchemyDatabase):
    capabilities = Capabilities(
        text_type="TEXT",
        holds_dates=False,
        has_schemas=False,
        ignores_case=True,
        holds_nan=False,
        most_columns=2000,
    )

    def __init__(self, location: Location, read_only: bool, wait: float) -> None:
        super().__init__(location, read_only, wait)
        self._locks = FileLocks(location.path, self._wait_for)

    def _make_engine(self) -> sa.Engine:
        self._require_file()
        address = f"{self.location.path.as_uri()}?mode={'ro' if self.read_only else 'rwc'}"

        wait_for = partial(self._wait_for, longest_pause=0.01)
        connect = partial(sqlite_waiting.connect, address, wait_for)
        return sa.create_engine(
            "sqlite://", creator=connect, poolclass=sa.NullPool, paramstyle="named"
        )

    def _translate(self, error: Exception) -> WarehouseError:
        code, detail = getattr(error, "sqlite_errorname", ""), first_line(error)
        if code in ("SQLITE_NOTADB", "SQLITE_CORRUPT"):
            raise SourceError(
                f"{self.location} cannot be opened as a SQLite database ({detail}). Check the path."
            )
        if code == "SQLITE_INTERRUPT":
            return self._interrupted_error()
        if code.startswith(("SQLITE_BUSY", "SQLITE_LOCKED")):
            return self._failed_error(
                detail, "Wait, or raise `destination.lock_wait`.", transient=True
            )
        if code.startswith(("SQLITE_FULL", "SQLITE_IOERR", "SQLITE_READONLY", "SQLITE_CANTOPEN")):
            return self._failed_error(detail, "Check free disk space and access, or use --into.")
        return self._refused_error(detail, code)

    def transaction(self) -> AbstractContextManager[None]:
        return self._begin("BEGIN IMMEDIATE")

    def _cancel_statement(self) -> None:
        if driver := self._open_driver:
            with suppress(sqlite3.ProgrammingError):  # It has just been closed.
                driver.interrupt()

    def consistent_read(self) -> AbstractContextManager[None]:
        return self._begin("BEGIN")

    def lock(self, key: str) -> None:
        self._require_file()
        self._locks.acquire(key, self.wait)

    def unlock(self, key: str) -> None:
        self._locks.release(key)

    def close(self) -> None:
        self.disconnect()
        self._locks.release_all()

    @property
    def default_schema(self) -> None:
        return None

    def schemas(self) -> list[str]:
        return []

    def objects(self, schema: str | None) -> dict[str, ObjectKind]:
        found = self._query("SELECT name, type FROM sqlite_master WHERE type IN ('table', 'view')")
        return {} if schema else {name: kind for name, kind in found if name[:7] != "sqlite_"}

    def view_definitions(self) -> dict[Name, str]:
        found = self._query("SELECT name, sql FROM sqlite_master WHERE type = 'view'")
        return {Name(None, name): text for name, text in found}

    def primary_key(self, table: Name) -> list[str]:
        query = "SELECT name FROM pragma_table_info(:name) WHERE pk > 0 ORDER BY pk"
        return [name for (name,) in self._query(query, name=table.name)]

    def _declared_columns(self, query: Select) -> dict[str, str]:
        """Each column's declared type, from a temporary view: a query alone does not give it."""
        self._command("DROP VIEW IF EXISTS temp._mdcore_shape")
        self._command(f"CREATE TEMP VIEW _mdcore_shape AS {self._sql_text(query)}")
        found = self._query("SELECT name, type FROM pragma_table_info('_mdcore_shape', 'temp')")
        self._command("DROP VIEW temp._mdcore_shape")
        return {name: sqlite_types.safe_declaration(declared) for name, declared in found}

    def column_names(self, relation: sa.FromClause) -> list[str]:
        return list(self._declared_columns(sql.everything(relation)))

    def describe(self, relation: sa.FromClause) -> list[Column]:
        return sqlite_types.describe(
            self, relation, self._declared_columns(sql.everything(relation))
        )

    def sql_type_for(self, column: Column, facts: ValueFacts) -> str | None:
        return sqlite_types.sql_type_for(column, facts)

    def exact(self, column: Column, value: Expression) -> Expression:
        return value.collate("BINARY") if column.dtype == pl.String else value

    def index_for_joins(self, table: Name, columns: Sequence[Column]) -> None:
        index, names = self._quote(f"{table.name}_key"), [self._quote(c.name) for c in columns]
        self._command(
            f"CREATE INDEX IF NOT EXISTS {index} ON {self._quote(table)} ({', '.join(names)})"
        )

    def _create_like(self, table: Name, source: "SQLite", query: Select) -> None:
        """Create an empty table with the query's declared types, which CREATE TABLE AS loses."""
        declared = source._declared_columns(query)
        self.create(table, [Column(name, pl.String(), kind) for name, kind in declared.items()])

    def create_as(self, table: Name, query: Select) -> None:
        with self.transaction():
            self._create_like(table, self, query)
            self.insert_from(table, query)

    def copy_natively(self, target: Name, source: Database, query: Select) -> bool:
        if source is self or not isinstance(source, SQLite):
            return super().copy_natively(target, source, query)
        width = len(query.selected_columns)
        with self.transaction():
            self._create_like(target, source, query)
            for rows in source._row_chunks(query, width):
                self._insert_rows(target, width, rows)
        return True

    def _row_chunks(self, query: Select, width: int) -> Iterator[list[Row]]:
        with self._cursor() as cursor:
            cursor.execute(self._sql_text(query))
            while rows := cursor.fetchmany(rows_per_chunk(4 * width)):
                yield rows

    def _insert_rows(self, table: Name, width: int, rows: Iterable[Row]) -> None:
        with self.transaction(), self._cursor() as cursor:
            marks = ", ".join("?" * width)
            cursor.executemany(f"INSERT INTO {self._quote(table)} VALUES ({marks})", rows)

    def _fetch(self, query: Select, columns: Sequence[Column]) -> Iterator[list[pl.Series]]:
        for rows in self._row_chunks(query, len(columns)):
            yield by_column(rows, columns, sqlite_types.as_series)

    def _load(self, table: Name, frame: pl.DataFrame, columns: Sequence[Column]) -> None:
        plain = [to_text(s) if s.dtype.is_temporal() or s.dtype.is_decimal() else s for s in frame]
        self._insert_rows(table, frame.width, pl.DataFrame(plain).iter_rows())

    def _repoint(self, view: Name, query: Select) -> None:
        self.drop(view, "view")
        self.create_view(view, query)
