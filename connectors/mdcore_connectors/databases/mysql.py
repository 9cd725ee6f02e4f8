"""MySQL and MariaDB. DDL is not transactional, so one RENAME TABLE swaps all the names."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager
from dataclasses import replace
from functools import cached_property
from typing import Any

import polars as pl
import sqlalchemy as sa
from pymysql.cursors import SSCursor

from mdcore_connectors import sql
from mdcore_connectors.canonical import to_text
from mdcore_connectors.columns import Column
from mdcore_connectors.databases import mysql_types
from mdcore_connectors.databases.alchemy import PRIVILEGES, SessionLocked
from mdcore_connectors.databases.base import Capabilities, ObjectKind, batch_rows
from mdcore_connectors.databases.locks import held_by_readers, wait_for
from mdcore_connectors.databases.probes import probe
from mdcore_connectors.errors import SourceError, StatementError, WarehouseError
from mdcore_connectors.names import digest
from mdcore_connectors.spool import Facts
from mdcore_connectors.sql import Expression, Name, Select

_BLOCKED = ("1205", "1213")  # A lock's time-out, and a deadlock.
_DENIED = ("1044", "1142", "1143", "1227", "1290", "1370")
_FULL = ("3", "1021", "1030", "1037", "1038", "1114")
_LOST = ("1053", "1927", "2006", "2013")
# These would refuse or change values that the source holds.
_ALTERING_MODES = {"NO_ZERO_DATE", "NO_ZERO_IN_DATE", "TRADITIONAL", "EMPTY_STRING_IS_NULL"}


class MySQL(SessionLocked):
    capabilities = Capabilities(
        text_type=mysql_types.TEXT,
        has_schemas=False,
        holds_nan=False,
        holds_zones=False,
        whole_division="DIV",
        most_columns=2000,
    )

    def _make_engine(self) -> sa.Engine:
        assert self.location.url is not None
        url = self.location.url.set(drivername="mysql+pymysql")
        return sa.create_engine(
            url.update_query_dict({"charset": "utf8mb4"}), poolclass=sa.NullPool
        )

    def _prepare_session(self) -> None:
        modes, folds_case = self._ask("SELECT @@sql_mode, @@lower_case_table_names")[0]
        self.capabilities = replace(self.capabilities, ignores_case=bool(folds_case))
        kept = {*modes.split(","), "STRICT_ALL_TABLES", "ALLOW_INVALID_DATES"} - _ALTERING_MODES
        self._ask("SET sql_mode = :modes", modes=",".join(sorted(kept - {""})))
        self._command("SET time_zone = '+00:00', net_write_timeout = 3600")
        # At this level, copying the source takes no lock on its rows.
        self._command("SET SESSION TRANSACTION ISOLATION LEVEL READ COMMITTED")
        if self.read_only:
            self._command("SET SESSION TRANSACTION READ ONLY")
        super()._prepare_session()

    def _is_lost(self, error: Exception) -> bool:
        return _code(getattr(error, "orig", error)) in _LOST or super()._is_lost(error)

    def _translate(self, error: Exception) -> WarehouseError:
        code, detail = _code(error), str(error.args[-1]).rstrip(".")
        if code in _FULL:
            return self._failed(detail, "Check its free disk space and memory.")
        refusal = self._refused(detail, code, PRIVILEGES if code in _DENIED else "")
        refusal.transient = code in _BLOCKED
        return refusal

    def _try_lock(self, key: str) -> bool:
        return bool(self._ask("SELECT GET_LOCK(:key, 0)", key=f"mdcore {digest(key, 32)}")[0][0])

    def _release(self, key: str) -> None:
        self._ask("SELECT RELEASE_LOCK(:key)", key=f"mdcore {digest(key, 32)}")

    def interrupt(self) -> None:
        if self._open is not None:
            with self._new_connection() as other:
                other.exec_driver_sql(f"KILL QUERY {int(self._driver.thread_id())}")

    def consistent_read(self) -> AbstractContextManager[None]:
        return self._begin(
            "SET TRANSACTION ISOLATION LEVEL REPEATABLE READ",
            "START TRANSACTION WITH CONSISTENT SNAPSHOT",
        )

    @contextmanager
    def dropping(self) -> Iterator[None]:
        """DDL must not wait. A reader that gives way to it keeps the views that it had opened,
        and would then mix two runs. MySQL, unlike MariaDB, waits at least a second."""
        self._command(f"SET lock_wait_timeout = {0 if self._is_mariadb else 1}")
        try:
            yield
        finally:
            if self._open is not None:
                self._command("SET lock_wait_timeout = DEFAULT")

    @property
    def _is_mariadb(self) -> bool:
        dialect: Any = self._connection.dialect
        return bool(dialect.is_mariadb)

    @cached_property
    def default_schema(self) -> str:
        if (name := self._ask("SELECT DATABASE()")[0][0]) is None:
            raise SourceError(f"{self.location} names no database. Add one at the URL's end.")
        return str(name)

    def schemas(self) -> list[str]:
        return [name for (name,) in self._ask("SHOW DATABASES")]

    def objects(self, schema: str | None) -> dict[str, ObjectKind]:
        found = self._ask(
            "SELECT table_name, table_type FROM information_schema.tables "
            "WHERE table_schema = :schema",
            schema=schema or self.default_schema,
        )
        return {name: "view" if kind == "VIEW" else "table" for name, kind in found}

    def view_definitions(self) -> dict[Name, str]:
        found = self._ask(
            "SELECT table_schema, table_name, view_definition FROM information_schema.views"
        )
        return {Name(schema, name): text for schema, name, text in found}

    def view_definition(self, view: Name) -> str:
        found = self._ask(
            "SELECT view_definition FROM information_schema.views "
            "WHERE table_schema = :schema AND table_name = :name",
            schema=view.schema,
            name=view.name,
        )
        return str(found[0][0]) if found else ""

    def name_problem(self, name: str) -> str | None:
        if len(name) > 64 or name.endswith(" ") or any(ord(c) > 0xFFFF for c in name):
            return "it is longer than 64 characters, ends in a space or holds an emoji"
        return super().name_problem(name)

    def describe(self, relation: sa.FromClause) -> list[Column]:
        with self._cursor() as cursor:
            cursor.execute(self._text(sql.everything(relation).where(sa.false())))
            # The public description leaves out signedness and the character set.
            columns = [mysql_types.as_column(field) for field in cursor._result.fields]
        return [
            replace(declared, dtype=pl.Int8())
            if declared.dtype == pl.Boolean and probed.oddity
            else probed
            for declared, probed in zip(
                columns, probe(self, relation, columns, mysql_types.irregularity), strict=True
            )
        ]

    def sql_type_for(self, column: Column, facts: Facts) -> str | None:
        return mysql_types.sql_type_for(column, facts)

    def adopt(self, column: Column, facts: Facts, source_backend: str) -> Column:
        if source_backend == "mysql" and not column.sql_type.startswith("BIT("):
            return column
        return super().adopt(column, facts, source_backend)

    def row_number(self, order: Sequence[Expression]) -> Expression:
        dialect: Any = self._connection.dialect
        if order or not dialect.is_mariadb or dialect.server_version_info < (10, 6, 1):
            return super().row_number(order)
        # With an empty window, MariaDB numbers the rows by their addresses in memory.
        return sa.cast(sa.func.rownum(), sa.BigInteger)

    def _selected(self, column: Column) -> Expression:
        return mysql_types.selected(column)

    def _fetch(self, query: Select, columns: Sequence[Column]) -> Iterator[list[pl.Series]]:
        types = [
            pl.Binary if c.dtype == pl.Binary and not c.as_text else pl.String for c in columns
        ]
        with self._cursor(SSCursor) as cursor:
            # Text as the server sent it: Polars parses it faster, and loses nothing.
            driver = cursor.connection
            decoders, driver.decoders = driver.decoders, {}
            try:
                cursor.execute(self._text(query))
            finally:
                driver.decoders = decoders
            while rows := cursor.fetchmany(batch_rows(4 * len(columns))):
                cells = zip(zip(*rows, strict=True), types, strict=True)
                yield [_series(values, dtype) for values, dtype in cells]

    def _load(self, table: Name, frame: pl.DataFrame) -> None:
        target, marks = self._quote(table).replace("%", "%%"), ", ".join(["%s"] * frame.width)
        rows = pl.DataFrame([_writable(series) for series in frame]).rows()
        with self._cursor() as cursor:  # The driver packs these into statements of a megabyte.
            cursor.executemany(f"INSERT INTO {target} VALUES ({marks})", rows)

    def swap_views(
        self, views: Mapping[Name, Select], retired: Sequence[Name], record: Callable[[], None]
    ) -> None:
        long_view = list(views)[-1]
        prefix, present = _swap_prefix(long_view), self.objects(long_view.schema)
        self.clear_leftovers(long_view)
        moves = []
        for number, view in enumerate([*views, *retired]):
            if view.name in present or self.find(view):
                moves.append((view, Name(view.schema, f"{prefix}old_{number}")))
            if view in views:
                moves.append((Name(view.schema, f"{prefix}new_{number}"), view))
                self.create_view(moves[-1][0], views[view])
        rename = ", ".join(f"{self._quote(old)} TO {self._quote(new)}" for old, new in moves)

        def attempt() -> bool:
            try:
                with self.dropping():
                    self._command(f"RENAME TABLE {rename}")
            except StatementError as error:
                if error.code not in _BLOCKED:
                    raise
                return False
            return True

        if swapped := wait_for(attempt, self.wait, longest_pause=0.02):
            record()
        self.clear_leftovers(long_view)
        if not swapped:
            raise held_by_readers(long_view, self.wait)

    def clear_leftovers(self, long_view: Name) -> None:
        for name, kind in self.objects(long_view.schema).items():
            if kind == "view" and name.startswith(_swap_prefix(long_view)):
                self.drop(Name(long_view.schema, name), "view")


def _swap_prefix(long_view: Name) -> str:
    return f"_mdcore_swap_{digest(long_view.name.lower())}_"


def _code(error: Exception) -> str:
    return str(error.args[0]) if error.args else ""


def _series(values: Sequence[Any], dtype: type[pl.DataType]) -> pl.Series:
    first = next((value for value in values if value is not None), None)
    return pl.Series(values, dtype=pl.Binary if isinstance(first, bytes) else pl.String).cast(dtype)


def _writable(series: pl.Series) -> pl.Series:
    if isinstance(series.dtype, pl.Datetime) and series.dtype.time_zone:
        series = series.dt.convert_time_zone("UTC").dt.replace_time_zone(None)
    return to_text(series) if series.dtype.is_temporal() else series
