"""MySQL and MariaDB. DDL is not transactional, so one RENAME TABLE swaps all the names."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager, suppress
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import polars as pl
import sqlalchemy as sa
from pymysql.cursors import SSCursor

from mdcore_connectors import sql
from mdcore_connectors.canonical import to_text
from mdcore_connectors.columns import Column, Note
from mdcore_connectors.databases import mysql_connect, mysql_swap, mysql_types
from mdcore_connectors.databases.alchemy import FEWER_COLUMNS, PRIVILEGES, SessionLocked
from mdcore_connectors.databases.base import ObjectKind, by_column, rows_per_chunk
from mdcore_connectors.databases.capabilities import Capabilities
from mdcore_connectors.databases.probes import probe
from mdcore_connectors.errors import SourceError, StatementError, WarehouseError
from mdcore_connectors.names import Namer, digest
from mdcore_connectors.spool import ValueFacts
from mdcore_connectors.sql import Expression, Name, Select

_BLOCKED = ("1205", "1213", "1412", "1615")  # By a lock, a deadlock, or another session's DDL.
_DENIED = ("1044", "1142", "1143", "1227", "1290", "1370")
_TOO_WIDE = ("1117", "1118")
_NO_SUCH_ENGINE = ("1286", "1290", "3161")
_FULL = ("3", "1021", "1030", "1037", "1038", "1114")
_DAMAGED = ("145", "1034", "1194", "1195", "1712")
_STOPPED = ("1317", "1969", "3024")  # By KILL QUERY, or by the server's limit on a statement.
_LOST = ("1053", "1927", "2006", "2013", "2014", "2055", "4031")
_LONGEST_IDLE = 2_147_483  # Seconds: the most that servers on every platform take.
_DROP_SECONDS = 2.0
_MOST_INDEXED_COLUMNS, _INDEXED_LETTERS = 3, 80
# These would refuse or change values that the source holds.
_ALTERING_MODES = {"NO_ZERO_DATE", "NO_ZERO_IN_DATE", "TRADITIONAL", "EMPTY_STRING_IS_NULL"}


class MySQL(SessionLocked):
    capabilities = Capabilities(
        name_quote="`",
        text_type=mysql_types.TEXT,
        has_schemas=False,
        holds_nan=False,
        holds_zones=False,
        whole_division="DIV",
        most_columns=2000,
    )

    def _make_engine(self) -> sa.Engine:
        assert self.location.url is not None
        connect = partial(mysql_connect.connect, self.location.url)
        return sa.create_engine("mysql+pymysql://", creator=connect, poolclass=sa.NullPool)

    def _prepare_session(self) -> None:
        modes, folds_case = self._query("SELECT @@sql_mode, @@lower_case_table_names")[0]
        self.capabilities = replace(self.capabilities, ignores_case=bool(folds_case))
        kept = {*modes.split(","), "STRICT_ALL_TABLES", "ALLOW_INVALID_DATES"} - _ALTERING_MODES
        self._query("SET sql_mode = :modes", modes=",".join(sorted(kept - {""})))
        self._command("SET time_zone = '+00:00', net_write_timeout = 3600")
        self._command(f"SET wait_timeout = {_LONGEST_IDLE}")
        if self._is_mariadb:
            self._command(
                "SET idle_transaction_timeout = 0, idle_readonly_transaction_timeout = 0, "
                "idle_write_transaction_timeout = 0"
            )
        # Under READ COMMITTED, copying the source does not lock its rows.
        self._command("SET SESSION TRANSACTION ISOLATION LEVEL READ COMMITTED")
        if self.read_only:
            self._command("SET SESSION TRANSACTION READ ONLY")
        super()._prepare_session()

    def _is_lost(self, error: BaseException) -> bool:
        return _code(error) in _LOST or bool(self._open_driver and not self._open_driver.open)

    def _translate(self, error: Exception) -> WarehouseError:
        code, detail = _code(error), str(error.args[-1]).rstrip(".")
        if code in _FULL:
            return self._failed_error(detail, "Check its free disk space and memory.")
        if code in _DAMAGED:
            return self._failed_error(detail, "See the server's log.")
        if code in _STOPPED:
            return self._failed_error(detail, "Run the job again.")
        if code in _TOO_WIDE:  # The server's own advice, to use TEXT, does not help.
            return self._refused_error(detail.partition(". ")[0], code, FEWER_COLUMNS)
        return self._refused_error(
            detail, code, PRIVILEGES if code in _DENIED else "", code in _BLOCKED
        )

    def _try_lock(self, key: str) -> bool:
        return bool(self._query("SELECT GET_LOCK(:key, 0)", key=f"mdcore {digest(key, 32)}")[0][0])

    def _release(self, key: str) -> None:
        self._query("SELECT RELEASE_LOCK(:key)", key=f"mdcore {digest(key, 32)}")

    def _cancel_statement(self) -> None:
        if driver := self._open_driver:
            with self._new_connection() as other, suppress(sa.exc.DBAPIError):  # It may be gone.
                other.exec_driver_sql(f"KILL QUERY {int(driver.thread_id())}")

    def consistent_read(self) -> AbstractContextManager[None]:
        return self._begin(
            "SET TRANSACTION ISOLATION LEVEL REPEATABLE READ",
            "START TRANSACTION WITH CONSISTENT SNAPSHOT",
        )

    @contextmanager
    def dropping(self) -> Iterator[None]:
        """Readers queue behind DDL that waits, so it waits as little as the server allows."""
        self._command(f"SET lock_wait_timeout = {0 if self._is_mariadb else 1}")
        try:
            yield
        finally:
            if self._open_connection is not None:
                self._command("SET lock_wait_timeout = DEFAULT")

    def drop(self, name: Name, kind: ObjectKind) -> None:
        """MariaDB's own threads hold a table for moments after a write, so it is tried again."""
        drop = partial(super().drop, name, kind)
        attempt = partial(mysql_swap.got_through, drop)
        if not (self._is_mariadb and self._wait_for(attempt, _DROP_SECONDS, 0.1)):
            drop()

    @property
    def _is_mariadb(self) -> bool:
        dialect: Any = self._connection.dialect
        return bool(dialect.is_mariadb)

    @cached_property
    def default_schema(self) -> str:
        if (name := self._query("SELECT DATABASE()")[0][0]) is None:
            raise SourceError(f"{self.location} names no database. Add one at the URL's end.")
        return str(name)

    def grants(self, schema: str | None, store: str | None) -> dict[str, str]:
        name, _, host = str(self._query("SELECT CURRENT_USER()")[0][0]).rpartition("@")
        user, place = f"{self._quote(name)}@{self._quote(host)}", self._quote(schema or "")
        rights = (
            "SELECT, INSERT, UPDATE, DELETE, CREATE, DROP, ALTER, INDEX, CREATE VIEW, SHOW VIEW"
        )
        writing = dict.fromkeys(
            super().grants(schema, store), f"GRANT {rights} ON {place}.* TO {user};"
        )
        return writing | {"read": f"GRANT SELECT ON <table> TO {user};"}

    def schemas(self) -> list[str]:
        return [name for (name,) in self._query("SHOW DATABASES")]

    def objects(self, schema: str | None) -> dict[str, ObjectKind]:
        found = self._query(
            "SELECT table_name, table_type FROM information_schema.tables "
            "WHERE table_schema = :schema",
            schema=schema or self.default_schema,
        )
        return {name: "view" if kind == "VIEW" else "table" for name, kind in found}

    def view_definitions(self) -> dict[Name, str]:
        found = self._query(
            "SELECT table_schema, table_name, view_definition FROM information_schema.views"
        )
        return {Name(schema, name): text for schema, name, text in found}

    def view_definition(self, view: Name) -> str:
        found = self._query(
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

    def declared_columns(self, relation: sa.FromClause) -> list[Column]:
        with self._cursor() as cursor:
            cursor.execute(self._sql_text(sql.everything(relation).where(sa.false())))
            # The public description leaves out signedness and the character set.
            return [mysql_types.as_column(field) for field in cursor._result.fields]

    def describe(self, relation: sa.FromClause) -> list[Column]:
        columns = self.declared_columns(relation)
        return [
            replace(declared, dtype=pl.Int8())
            if declared.dtype == pl.Boolean and probed.irregularity
            else probed
            for declared, probed in zip(
                columns,
                probe(self, relation, columns, mysql_types.irregular_condition),
                strict=True,
            )
        ]

    def sql_type_for(self, column: Column, facts: ValueFacts) -> str | None:
        return mysql_types.sql_type_for(column, facts)

    def stored_column(self, column: Column, facts: ValueFacts, source_backend: str) -> Column:
        if source_backend == "mysql" and not column.sql_type.startswith("BIT("):
            return column
        return super().stored_column(column, facts, source_backend)

    def create(self, table: Name, columns: Sequence[Column]) -> None:
        declared = [f"{self._quote(column.name)} {column.sql_type}" for column in columns]
        self._create(table, columns, declared, "")

    def create_as(self, table: Name, query: Select) -> None:
        self._create(
            table, self.declared_columns(query.subquery("t")), [], f" AS {self._sql_text(query)}"
        )

    def _create(
        self, table: Name, columns: Sequence[Column], declared: Sequence[str], query: str
    ) -> None:
        items = ", ".join([*declared, *self._hidden_key(columns)])
        start = f"CREATE TABLE {self._quote(table)}" + (f" ({items})" if items else "")
        if not mysql_types.may_outgrow_innodb(columns):
            try:
                self._command(start + query)
                return
            except StatementError as error:
                if error.code not in _TOO_WIDE:
                    raise
        engine = "Aria" if self._is_mariadb else "MyISAM"
        try:
            self._command(f"{start} ENGINE = {engine}{query}")
        except StatementError as error:
            if error.code not in _NO_SUCH_ENGINE:
                raise
            self._command(start + query)  # It may still fit, if its values are short.
        else:
            message = (
                f"Rows this wide may not fit InnoDB, so the run's widest tables use {engine}, "
                "which has no transactions and which a cluster may not replicate."
            )
            self._notes.append(Note("stored_outside_innodb", message, severity="warning"))

    def _hidden_key(self, columns: Sequence[Column]) -> list[str]:
        """The declaration of an invisible primary key, or nothing if the server is too old for one.

        Some servers demand a primary key. SELECT * and INSERT ignore an invisible column.
        """
        version = self._connection.dialect.server_version_info or ()
        if version < ((10, 3, 3) if self._is_mariadb else (8, 0, 23)):
            return []
        name = Namer(column.name for column in columns).claim("_mdcore_key")
        return [f"{self._quote(name)} BIGINT NOT NULL AUTO_INCREMENT INVISIBLE PRIMARY KEY"]

    def exact(self, column: Column, value: Expression) -> Expression:
        is_text = column.dtype == pl.String or column.as_text
        return sa.cast(value, sa.BINARY) if is_text else value

    def same(self, column: Column, first: Expression, second: Expression) -> Expression:
        # Only the plain comparison can use an index.
        return (first == second) & super().same(column, first, second)

    def index_for_joins(self, table: Name, columns: Sequence[Column]) -> None:
        # Long text can be indexed only by its start, and an index holds 3,072 bytes in all.
        used = [column for column in columns if column.form != "json"][:_MOST_INDEXED_COLUMNS]
        own = "WHERE table_schema = :schema AND table_name = :name"
        names = {"schema": table.schema or self.default_schema, "name": table.name}
        indexes = self._query(
            f"SELECT index_name FROM information_schema.statistics {own}", **names
        )
        if ("by_key",) in indexes:
            return
        declared = self._query(
            f"SELECT column_name, character_maximum_length FROM information_schema.columns {own} "
            "AND data_type REGEXP 'char|text|blob|binary'",
            **names,
        )
        starts = {name: f"({min(length, _INDEXED_LETTERS)})" for name, length in declared}
        if parts := [self._quote(column.name) + starts.get(column.name, "") for column in used]:
            self._command(f"CREATE INDEX by_key ON {self._quote(table)} ({', '.join(parts)})")

    def row_number(self, order: Sequence[Expression]) -> Expression:
        dialect: Any = self._connection.dialect
        if order or not dialect.is_mariadb or dialect.server_version_info < (10, 6, 1):
            return super().row_number(order)
        # With an empty window, MariaDB numbers the rows by their addresses in memory.
        return sa.cast(sa.func.rownum(), sa.BigInteger)

    def _read_expression(self, column: Column) -> Expression:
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
                cursor.execute(self._sql_text(query))
            finally:
                driver.decoders = decoders
            while rows := cursor.fetchmany(rows_per_chunk(4 * len(columns))):
                yield by_column(rows, types, _series)

    def _load(self, table: Name, frame: pl.DataFrame, columns: Sequence[Column]) -> None:
        target, marks = self._quote(table).replace("%", "%%"), ", ".join(["%s"] * frame.width)
        rows = pl.DataFrame([_writable(series) for series in frame]).rows()
        with self._cursor() as cursor:  # The driver packs these into statements of a megabyte.
            cursor.executemany(f"INSERT INTO {target} VALUES ({marks})", rows)

    def swap_views(
        self, views: Mapping[Name, Select], retired: Sequence[Name], record: Callable[[], None]
    ) -> None:
        mysql_swap.swap_views(self, views, retired, record, is_mariadb=self._is_mariadb)

    def clear_leftovers(self, long_view: Name) -> None:
        mysql_swap.clear_leftovers(self, long_view)


def _code(error: BaseException) -> str:
    return str(error.args[0]) if error.args else ""


def _series(values: Sequence[Any], dtype: type[pl.DataType]) -> pl.Series:
    first = next((value for value in values if value is not None), None)
    return pl.Series(values, dtype=pl.Binary if isinstance(first, bytes) else pl.String).cast(dtype)


def _writable(series: pl.Series) -> pl.Series:
    if isinstance(series.dtype, pl.Datetime) and series.dtype.time_zone:
        series = series.dt.convert_time_zone("UTC").dt.replace_time_zone(None)
    return to_text(series) if series.dtype.is_temporal() else series
