"""DuckDB, through its own client. SQLAlchemy only writes the statements."""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from typing import Any

import duckdb
import polars as pl
import sqlalchemy as sa
from sqlalchemy.engine.default import DefaultDialect
from sqlalchemy.sql.compiler import IdentifierPreparer, SQLCompiler

from mdcore_connectors import sql
from mdcore_connectors.canonical import to_text
from mdcore_connectors.columns import Column, Form
from mdcore_connectors.databases.base import Database, ObjectKind, Row, rows_per_chunk
from mdcore_connectors.databases.capabilities import Capabilities
from mdcore_connectors.databases.duck_inserts import OverlappingInserts, positional_insert
from mdcore_connectors.databases.locks import FileLocks, is_locked_elsewhere
from mdcore_connectors.databases.probes import probe
from mdcore_connectors.errors import SourceError, StatementError, WarehouseError
from mdcore_connectors.location import Location
from mdcore_connectors.spool import ValueFacts
from mdcore_connectors.sql import Expression, Name, Select

_TYPES: dict[str, pl.DataType] = {
    "BOOLEAN": pl.Boolean(),
    "TINYINT": pl.Int8(),
    "SMALLINT": pl.Int16(),
    "INTEGER": pl.Int32(),
    "BIGINT": pl.Int64(),
    "HUGEINT": pl.Int128(),
    "UTINYINT": pl.UInt8(),
    "USMALLINT": pl.UInt16(),
    "UINTEGER": pl.UInt32(),
    "UBIGINT": pl.UInt64(),
    "FLOAT": pl.Float32(),
    "DOUBLE": pl.Float64(),
    "VARCHAR": pl.String(),
    "BLOB": pl.Binary(),
    "DATE": pl.Date(),
    "TIME": pl.Time(),
    "TIMESTAMP": pl.Datetime("us"),
    "TIMESTAMP_MS": pl.Datetime("ms"),
    "TIMESTAMP_S": pl.Datetime("ms"),
    "TIMESTAMP_NS": pl.Datetime("ns"),
    "TIMESTAMP WITH TIME ZONE": pl.Datetime("us", "UTC"),
    "INTERVAL": pl.Duration("us"),
}
_FORMS: dict[str, Form] = {"UUID": "uuid", "JSON": "json"}
_LEAST_MEMORY = 300_000_000
_OPENING_ATTEMPTS = 3
_CHUNKS_PER_LOAD = 5
_INCOMING = "_mdcore_incoming"


class _Compiler(SQLCompiler):
    def bindparam_string(self, name: str, *_: Any, **__: Any) -> str:
        return f"${name}"


class _Preparer(IdentifierPreparer):
    catalog = ""

    def quote_schema(self, schema: str) -> str:
        # In sales.duckdb, `sales.orders` could mean the file or the schema.
        quoted = self.quote(schema)
        return f"{quoted}.{quoted}" if schema.lower() == self.catalog.lower() else quoted


class _Dialect(DefaultDialect):
    name = "duckdb"
    statement_compiler = _Compiler
    preparer = _Preparer
    supports_native_boolean = True
    supports_multivalues_insert = True


class DuckDB(Database):
    capabilities = Capabilities(
        text_type="VARCHAR",
        ignores_case=True,
        reads_cheaply=True,
        equates_nan=True,
        holds_nested=True,
        whole_division="//",
        needs_indexes=False,
        locks_its_file=True,
    )

    def __init__(self, location: Location, read_only: bool, wait: float) -> None:
        super().__init__(location, read_only, wait)
        self._open_connection: duckdb.DuckDBPyConnection | None = None
        self._in_transaction = False
        self._locks = FileLocks(location.path, self._wait_for)
        self._dialect = _Dialect()
        self._memory: int | None = None
        self._inserts: OverlappingInserts | None = None

    @property
    def _connection(self) -> duckdb.DuckDBPyConnection:
        if self._open_connection is None:
            self._require_file()
            self._wait_for(self._try_to_open)
        if self._open_connection is None:
            raise WarehouseError(
                f"Another process has {self.location} open, and DuckDB lets only one write. "
                "Close it there, or raise `destination.lock_wait`."
            )
        return self._open_connection

    def _connect(self) -> duckdb.DuckDBPyConnection | None:
        """Open the file, or return None if another process has it locked.

        DuckDB raises the same error for a locked file and a broken one, so the lock is tested
        apart.
        """
        path = self.location.path
        for _ in range(_OPENING_ATTEMPTS):  # The holder may let go just after an attempt.
            try:
                try:
                    return duckdb.connect(path, read_only=self.read_only)
                except duckdb.ConnectionException:  # This process has it open in the other mode.
                    return duckdb.connect(path)
            except duckdb.Error as error:
                detail = _first_line(error)
                if not isinstance(error, duckdb.IOException):
                    break
                if is_locked_elsewhere(path, for_writing=not self.read_only):
                    return None
        raise SourceError(
            f"{self.location} cannot be opened as a DuckDB database ({detail}). "
            "Check the path and its permissions."
        )

    def _try_to_open(self) -> bool:
        self._open_connection = self._connect()
        if self._open_connection is None:
            return False
        self._open_connection.execute(
            "SET enable_progress_bar = false; SET python_enable_replacements = false"
        )
        if self._memory:
            self._open_connection.execute(f"SET memory_limit = '{self._memory}B'")
        preparer: Any = self._dialect.identifier_preparer
        preparer.catalog = self._open_connection.execute("SELECT current_database()").fetchall()[0][
            0
        ]
        return True

    @contextmanager
    def _errors(self) -> Iterator[None]:
        try:
            yield
        except duckdb.InterruptException:
            raise self._interrupted_error() from None
        except duckdb.Error as error:
            detail = _first_line(error)
            message = f"DuckDB failed on {self.location}: {detail}."
            if isinstance(error, duckdb.TransactionException):  # A conflict, or a failed commit.
                raise WarehouseError(
                    f"{message} Check free disk space and other writers."
                ) from None
            if isinstance(error, duckdb.OperationalError | duckdb.FatalException):
                raise WarehouseError(f"{message} Check free disk space and memory.") from None
            raise StatementError(message, detail=detail) from None

    def _run(self, statement: Any) -> duckdb.DuckDBPyConnection:
        connection = self._connection
        compiled = statement.compile(dialect=self._dialect)
        if len(connection.extract_statements(str(compiled))) != 1:
            raise SourceError("A query or filter must be one statement. Remove the semicolon.")
        return connection.execute(str(compiled), compiled.params or None)

    def _stream(self, query: Select, width: int) -> Any:
        connection = self._connection
        text = str(query.compile(dialect=self._dialect, compile_kwargs={"literal_binds": True}))
        return connection.sql(text).to_arrow_reader(rows_per_chunk(width))

    def execute(self, statement: sa.Executable) -> list[Row]:
        if statement.is_dml:
            self.before_writing()
        with self._errors():
            return self._run(statement).fetchall()

    def insert(self, table: sa.Table, rows: Sequence[Mapping[str, Any]]) -> None:
        for start in range(0, len(rows), 200):
            self.execute(sa.insert(table).values(list(rows[start : start + 200])))

    def is_in_order(self, table: Name, row: str) -> bool:
        # A view has no `rowid`, and a column of that name would hide it.
        is_table = self.objects(table.schema).get(table.name) == "table"
        if not is_table or "rowid" in map(str.lower, self.column_names(table.table())):
            return False
        ((keeps_order,),) = self._catalog("SELECT current_setting('preserve_insertion_order')")
        is_astray = sql.column(row).is_distinct_from(sa.literal_column("rowid + 1"))
        return keeps_order and not self.count_rows(table.table(), is_astray)

    def copy_with_cells(
        self, source: Name, columns: Sequence[Column], copies: Iterable[tuple[Name, pl.DataFrame]]
    ) -> bool:
        if self._in_transaction or not self.is_in_order(source, columns[0].name):
            return False
        names = self._dialect.identifier_preparer
        self._inserts = inserts = OverlappingInserts()
        try:
            with self._errors():
                for target, frame in copies:
                    self.before_writing()
                    statement = positional_insert(names, target, source, columns, frame.columns)
                    cursor = self._connection.cursor()
                    cells = _arrow(*(series.alias(f"c{j}") for j, series in enumerate(frame)))
                    inserts.start(cursor, statement, cells)
                inserts.wait()
        finally:
            self._inserts = None
            inserts.close()
        return True

    @contextmanager
    def transaction(self) -> Iterator[None]:
        if self._in_transaction:
            yield
            return
        with self._errors():
            self._connection.begin()
            self._in_transaction = True
            try:
                yield
                self._connection.commit()
            except BaseException:
                with suppress(duckdb.Error):
                    self._connection.rollback()
                raise
            finally:
                self._in_transaction = False

    def disconnect(self) -> None:
        if self._open_connection is not None:
            with suppress(duckdb.Error):
                self._open_connection.close()
            self._open_connection = None

    def limit_memory(self, size: int) -> None:
        self._memory = max(size, _LEAST_MEMORY)
        self.disconnect()

    def _cancel_statement(self) -> None:
        if inserts := self._inserts:
            inserts.interrupt()
        if (connection := self._open_connection) is not None:
            with suppress(duckdb.ConnectionException):  # It has just been closed.
                connection.interrupt()

    def close(self) -> None:
        self.disconnect()
        self._locks.release_all()

    def lock(self, key: str) -> None:
        self._require_file()
        self.disconnect()  # The run that holds the lock must open the file to finish.
        self._locks.acquire(key, self.wait)

    def unlock(self, key: str) -> None:
        self._locks.release(key)

    @property
    def default_schema(self) -> str:
        return "main"

    def _catalog(self, query: str) -> list[Row]:
        return self.execute(sa.text(query))

    def schemas(self) -> list[str]:
        found = self._catalog(
            "SELECT schema_name FROM duckdb_schemas() WHERE database_name = current_database()"
        )
        return [name for (name,) in found]

    def objects(self, schema: str | None) -> dict[str, ObjectKind]:
        found = self._catalog(
            "SELECT table_schema, table_name, table_type FROM information_schema.tables "
            "WHERE table_catalog = current_database()"
        )
        return {
            name: "view" if kind == "VIEW" else "table"
            for holder, name, kind in found
            if holder.lower() == (schema or "main").lower()
        }

    def view_definitions(self) -> dict[Name, str]:
        found = self._catalog(
            "SELECT schema_name, view_name, sql FROM duckdb_views() "
            "WHERE database_name = current_database() AND NOT internal"
        )
        return {Name(schema, name): text for schema, name, text in found}

    def view_definition(self, view: Name) -> str:
        by_lower = {str(name).lower(): text for name, text in self.view_definitions().items()}
        return by_lower.get(str(view).lower(), "")

    def declared_columns(self, relation: sa.FromClause) -> list[Column]:
        with self._errors():
            described = self._run(sql.everything(relation).where(sa.false())).description
        return [_column(name, str(sql_type)) for name, sql_type, *_ in described]

    def describe(self, relation: sa.FromClause) -> list[Column]:
        return probe(self, relation, self.declared_columns(relation), _irregularity)

    def sql_type_for(self, column: Column, facts: ValueFacts) -> str | None:
        dtype = column.dtype
        if column.form in ("uuid", "json"):
            return column.form.upper()
        if isinstance(dtype, pl.Decimal):
            return f"DECIMAL({dtype.precision}, {dtype.scale})"
        if dtype.is_nested():
            with self._errors():
                return str(self._connection.from_arrow(_arrow(pl.Series("c", [], dtype))).types[0])
        if facts.nanoseconds and dtype != pl.Datetime("ns"):
            return None
        if isinstance(dtype, pl.Datetime) and dtype.time_zone:
            return "TIMESTAMP WITH TIME ZONE"
        if isinstance(dtype, pl.Duration):
            return "INTERVAL"
        return next((name for name, known in _TYPES.items() if known == dtype), None)

    def natively(self, column: Column) -> Column:
        if not re.search(r"^(STRUCT|MAP)\(|\]$", column.sql_type) or "INTERVAL" in column.sql_type:
            return column
        with self._errors():
            nothing = sa.select(sa.cast(sa.null(), sql.NativeType(column.sql_type)))
            return replace(
                column, dtype=pl.DataFrame(self._stream(nothing, 1).read_all()).dtypes[0]
            )

    def copy_natively(self, target: Name, source: Database, query: Select) -> bool:
        if source is self or not isinstance(source, DuckDB):
            return super().copy_natively(target, source, query)
        with source._errors():
            source._connection.execute("SET arrow_lossless_conversion = true")
            described = source._run(query.where(sa.false())).description
            columns = [Column(name, pl.String(), str(kind)) for name, kind, *_ in described]
            self.create(target, columns)
            self._insert_arrow(target, source._stream(query, len(columns)))
        return True

    def exact(self, column: Column, value: Expression) -> Expression:
        if column.dtype != pl.String or column.form == "uuid":
            return value
        return sa.func.encode(sa.cast(value, sql.NativeType("VARCHAR")))

    def _in_utc(self, moment: Expression) -> Expression:
        return sa.func.make_timestamp(sa.func.epoch_us(moment))

    def _read_expression(self, column: Column) -> Expression:
        value = sql.column(column.name)
        if column.as_text:
            return value
        if isinstance(column.dtype, pl.Duration):
            return sa.func.epoch_us(value)
        as_text = column.dtype in (pl.String, pl.Int128)
        return sa.cast(value, sql.NativeType("VARCHAR")) if as_text else value

    def _fetch(self, query: Select, columns: Sequence[Column]) -> Iterator[list[pl.Series]]:
        with self._errors():
            for chunk in self._stream(query, len(columns)):
                yield [
                    _from_microseconds(series, column)
                    for series, column in zip(pl.DataFrame(chunk), columns, strict=True)
                ]

    def write_all(
        self, table: Name, columns: Sequence[Column], frames: Iterable[pl.DataFrame]
    ) -> None:
        held: list[pl.DataFrame] = []
        for frame in frames:
            held.append(frame)
            if sum(map(len, held)) >= self._rows_per_load(len(columns)) / 2:
                self.write(table, columns, pl.concat(held, how="vertical_relaxed"))
                held = []
        if held:
            self.write(table, columns, pl.concat(held, how="vertical_relaxed"))

    def _rows_per_load(self, width: int) -> int:
        """A small insert goes to the log and is compressed later. A large one is written once."""
        return _CHUNKS_PER_LOAD * rows_per_chunk(width)

    def _load(self, table: Name, frame: pl.DataFrame, columns: Sequence[Column]) -> None:
        self._insert_arrow(
            table, _arrow(*(to_text(s) if s.dtype == pl.Int128 else s for s in frame))
        )

    def _insert_arrow(self, table: Name, data: Any) -> None:
        with self._errors():
            self._connection.register(_INCOMING, data)
            target = self._dialect.identifier_preparer.format_table(table.table())
            self._connection.execute(f"INSERT INTO {target} SELECT * FROM {_INCOMING}")
            self._connection.unregister(_INCOMING)


def _arrow(*columns: pl.Series) -> Any:
    return pl.DataFrame(columns).to_arrow(compat_level=pl.CompatLevel.oldest())


def _from_microseconds(series: pl.Series, column: Column) -> pl.Series:
    is_count = isinstance(column.dtype, pl.Duration) and not column.as_text
    return series.cast(pl.Duration("us")) if is_count else series


def _first_line(error: Exception) -> str:
    return str(error).partition("\n")[0].rstrip(".")


def _column(name: str, sql_type: str) -> Column:
    column = Column(name, pl.String(), sql_type)
    if sql_type in _TYPES:
        return replace(column, dtype=_TYPES[sql_type])
    if decimal := re.fullmatch(r"DECIMAL\((\d+), ?(\d+)\)", sql_type):
        return replace(column, dtype=pl.Decimal(int(decimal[1]), int(decimal[2])))
    if sql_type.startswith("ENUM(") and sql_type.endswith(")"):
        return column
    return replace(column, form=_FORMS.get(sql_type, "other"))


def _irregularity(column: Column) -> tuple[Expression, str] | None:
    value = sql.column(column.name)
    if column.dtype == pl.Date or isinstance(column.dtype, pl.Datetime):
        return sa.not_(sa.func.isfinite(value)), "infinite dates"
    if isinstance(column.dtype, pl.Duration):
        return sa.func.date_trunc("month", value) != sa.func.to_days(0), "intervals of months"
    if column.dtype == pl.Time:
        return sa.func.hour(value) == 24, "the time 24:00"
    return None
