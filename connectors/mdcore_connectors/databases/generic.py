"""Any other SQLAlchemy dialect, through portable statements only."""

import datetime as dt
import decimal
import json
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import cached_property
from typing import Any

import polars as pl
import sqlalchemy as sa

from mdcore_connectors import sql
from mdcore_connectors.columns import Column
from mdcore_connectors.databases.alchemy import AlchemyDatabase, first_line
from mdcore_connectors.databases.base import Capabilities, ObjectKind, rows_per_chunk
from mdcore_connectors.databases.locks import lock_busy_error
from mdcore_connectors.errors import StatementError, WarehouseError
from mdcore_connectors.location import Location
from mdcore_connectors.names import digest
from mdcore_connectors.spool import ValueFacts
from mdcore_connectors.sql import Name, Select

# In this order, since a bool is an int and a datetime is a date.
_TYPES: tuple[tuple[type, pl.DataType, Any], ...] = (
    (bool, pl.Boolean(), sa.Boolean()),
    (int, pl.Int64(), sa.BigInteger()),
    (float, pl.Float64(), sa.Double()),
    (str, pl.String(), sa.UnicodeText()),
    (bytes, pl.Binary(), sa.LargeBinary()),
    (dt.date, pl.Date(), sa.Date()),
)
# SQLSTATEs, or their classes: a lost connection, a deadlock, a restart, and time-outs on locks.
_TRANSIENT = ("08", "40", "57P", "55P03", "HYT")
_CANCELLED = "57014"
_LOCKS = sa.Table("mdcore_locks", sa.MetaData(), sa.Column("name", sa.String(32), primary_key=True))


class GenericDatabase(AlchemyDatabase):
    capabilities = Capabilities(text_type="TEXT", holds_nan=False, needs_indexes=False)

    def __init__(self, location: Location, read_only: bool, wait: float) -> None:
        super().__init__(location, read_only, wait)
        self._lock_connections: dict[str, sa.Connection] = {}

    def _make_engine(self) -> sa.Engine:
        assert self.location.url is not None
        return sa.create_engine(self.location.url, poolclass=sa.NullPool)

    def _is_transient_at_connect(self, error: Exception) -> bool:
        if code := _sqlstate(error):
            return code.startswith(_TRANSIENT)
        driver = self._engine.dialect.loaded_dbapi
        return isinstance(error, driver.OperationalError | driver.InterfaceError)

    def _is_lost(self, error: Any) -> bool:
        return self._engine.dialect.is_disconnect(error, self._open_driver, None)

    def _translate(self, error: Exception) -> WarehouseError:
        if (code := _sqlstate(error)) == _CANCELLED:
            return self._failed_error(first_line(error), "Run the job again.")
        return self._refused_error(first_line(error), code, transient=code.startswith(_TRANSIENT))

    def _cancel_statement(self) -> None:
        if cancel := getattr(self._open_driver, "cancel", None):
            cancel()

    def _is_still_connected(self, connection: sa.Connection) -> bool:
        return all(
            map(self._responds, self._lock_connections.values())
        ) and super()._is_still_connected(connection)

    def _prepare_session(self) -> None:
        for key, holder in list(self._lock_connections.items()):
            if not self._responds(holder):
                # If this fails, the dead connection stays listed, so it is tried again.
                self._lock_row(key)
                with suppress(sa.exc.SQLAlchemyError):
                    holder.close()

    def _inspect(self, method: str, *arguments: Any) -> Any:
        with self._begin():
            return getattr(sa.inspect(self._connection), method)(*arguments)

    def lock(self, key: str) -> None:
        """Lock a row of `mdcore_locks`, in a transaction kept open on a second connection."""
        name = digest(key, 32)
        own = sa.select(_LOCKS).where(_LOCKS.c.name == name)
        # Another run may create the table or the row first.
        with suppress(StatementError), self._begin():
            _LOCKS.create(self._connection, checkfirst=True)
            if not self.execute(own):
                self.insert(_LOCKS, [{"name": name}])
        self.execute(own)  # Fails, with the database's reason, if the table is still not there.
        self._lock_row(key)

    def _lock_row(self, key: str) -> None:
        name = digest(key, 32)
        is_own = _LOCKS.c.name == name
        holder = self._new_connection()

        def attempt() -> bool:
            try:
                holder.execute(sa.select(_LOCKS).where(is_own).with_for_update(nowait=True))
                holder.execute(sa.update(_LOCKS).where(is_own).values(name=name))
            except sa.exc.DBAPIError:
                holder.rollback()
                return False
            return True

        try:
            if not self._wait_for(attempt):
                raise lock_busy_error(key, self.wait)
        except BaseException:
            holder.close()
            raise
        self._lock_connections[key] = holder

    def unlock(self, key: str) -> None:
        with suppress(KeyError, sa.exc.SQLAlchemyError):
            self._lock_connections.pop(key).close()

    def close(self) -> None:
        self.disconnect()
        for key in list(self._lock_connections):
            self.unlock(key)

    @cached_property
    def default_schema(self) -> str | None:
        return self._connection.dialect.default_schema_name

    def schemas(self) -> list[str]:
        return list(self._inspect("get_schema_names"))

    def objects(self, schema: str | None) -> dict[str, ObjectKind]:
        found: dict[str, ObjectKind] = {}
        if schema is None or schema in self.schemas():
            found.update(dict.fromkeys(self._inspect("get_table_names", schema), "table"))
            found.update(dict.fromkeys(self._inspect("get_view_names", schema), "view"))
        return found

    def view_definitions(self) -> dict[Name, str]:
        views = (Name(s, v) for s in self.schemas() for v in self._inspect("get_view_names", s))
        return {view: self.view_definition(view) for view in views}

    def view_definition(self, view: Name) -> str:
        return str(self._inspect("get_view_definition", view.name, view.schema))

    def column_names(self, relation: sa.FromClause) -> list[str]:
        with self._begin():
            result = self._connection.execute(sql.everything(relation).where(sa.false()))
            return list(result.keys())

    def describe(self, relation: sa.FromClause) -> list[Column]:
        """Take each column's type from one of its values, since drivers' type codes differ."""
        columns = []
        for name in self.column_names(relation):
            value = sql.column(name)
            found = sa.select(value).select_from(relation).where(value.is_not(None)).limit(1)
            columns.append(_column(name, next(iter(self.execute(found)), [""])[0]))
        return columns

    def sql_type_for(self, column: Column, facts: ValueFacts) -> str | None:
        dtype = column.dtype
        if facts.infinity or facts.above_int64 or facts.far_dates or dtype == pl.Int128:
            return None
        kind: Any = next((kind for _, known, kind in _TYPES if known == _widened(dtype)), None)
        if isinstance(dtype, pl.Decimal):
            kind = sa.Numeric(dtype.precision, dtype.scale)
        return None if kind is None else str(kind.compile(self._engine.dialect))

    def _fetch(self, query: Select, columns: Sequence[Column]) -> Iterator[list[pl.Series]]:
        with self._begin(), self._connection.execute(query) as result:
            for rows in result.partitions(rows_per_chunk(4 * len(columns))):
                cells = zip(zip(*rows, strict=True), columns, strict=True)
                yield [_series(values, column) for values, column in cells]

    def _load(self, table: Name, frame: pl.DataFrame) -> None:
        names = self.column_names(table.table())
        # Keyed by position, since a name may not be fit for a parameter.
        pairs = zip(names, frame.columns, strict=True)
        target = table.definition(*(sa.Column(sql.quoted(name), key=key) for name, key in pairs))
        self.insert(target, frame.to_dicts())


def _sqlstate(error: Exception) -> str:
    return str(getattr(error, "sqlstate", None) or getattr(error, "pgcode", None) or "")


def _widened(dtype: pl.DataType) -> pl.DataType:
    return pl.Int64() if dtype.is_integer() else pl.Float64() if dtype.is_float() else dtype


def _column(name: str, example: object) -> Column:
    sql_type = type(example).__name__
    if isinstance(example, dt.datetime):
        return Column(name, pl.Datetime("us", "UTC" if example.tzinfo else None), sql_type)
    if isinstance(example, decimal.Decimal):
        return Column(name, pl.String(), sql_type, "number")
    dtype = next((dtype for kind, dtype, _ in _TYPES if isinstance(example, kind)), None)
    return Column(name, dtype or pl.String(), sql_type, "plain" if dtype else "other")


def _series(values: Sequence[Any], column: Column) -> pl.Series:
    if column.as_text or column.dtype == pl.String:
        return pl.Series([_as_text(value) for value in values], dtype=pl.String)
    return pl.Series(values, dtype=_widened(column.dtype))


def _as_text(value: object) -> str | None:
    if isinstance(value, dict | list):
        return json.dumps(value, default=str)
    return None if value is None else str(value)
