"""Any other SQLAlchemy dialect, through portable statements only."""

import datetime as dt
import warnings
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import cached_property
from typing import Any

import polars as pl
import sqlalchemy as sa
from sqlalchemy.schema import CreateTable

from mdcore_connectors import sql
from mdcore_connectors.columns import Column
from mdcore_connectors.databases import generic_types
from mdcore_connectors.databases.alchemy import AlchemyDatabase, first_line
from mdcore_connectors.databases.base import ObjectKind, Row, by_column, rows_per_chunk
from mdcore_connectors.databases.capabilities import Capabilities
from mdcore_connectors.databases.leases import LeasedDatabase
from mdcore_connectors.errors import StatementError, WarehouseError
from mdcore_connectors.location import Location
from mdcore_connectors.spool import ValueFacts
from mdcore_connectors.sql import Expression, Name, Select

# SQLSTATEs, or their classes: a lost connection, a deadlock, a restart, and time-outs on locks.
_TRANSIENT = ("08", "40", "57P", "55P03", "HYT")
_CANCELLED = "57014"
# Dialects that are built on these can replace views in a transaction.
_TRANSACTIONAL = ("PGDialect", "MSDialect", "SQLiteDialect")
_TIMESTAMPS = {
    False: ("DATETIME2(6)", "TIMESTAMP(6)"),
    True: ("DATETIMEOFFSET(6)", "TIMESTAMP(6) WITH TIME ZONE"),
}
_VALUES_PER_INSERT = 20_000


class GenericDatabase(LeasedDatabase, AlchemyDatabase):
    def __init__(self, location: Location, read_only: bool, wait: float) -> None:
        super().__init__(location, read_only, wait)
        dialect = self._engine.dialect
        is_transactional = any(base.__name__ in _TRANSACTIONAL for base in type(dialect).__mro__)
        text = str(sa.UnicodeText().compile(dialect))
        self.capabilities = Capabilities(
            text_type=text,
            has_transactions=is_transactional,
            publishes_by_pointer=not is_transactional,
            correlates_freely=is_transactional,
            compares_exactly=False,
            holds_nan=False,
            needs_indexes=False,
        )
        self._timestamp_types: dict[bool, str | None] = {}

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

    def _inspect(self, method: str, *arguments: Any) -> Any:
        with self._begin():
            return getattr(sa.inspect(self._connection), method)(*arguments)

    def execute(self, statement: sa.Executable) -> list[Row]:
        if isinstance(statement, CreateTable) and not self.capabilities.has_transactions:
            # Such a warehouse may refuse a key, and mdcore needs none.
            table = statement.element
            columns = (sa.Column(column.name, column.type) for column in table.c)
            plain = Name(table.schema, table.name).definition(*columns)
            statement = CreateTable(plain, if_not_exists=statement.if_not_exists)
        return super().execute(statement)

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

    def _declared_types(self, relation: sa.FromClause) -> dict[str, Any]:
        """Those of the one table that the relation passes on. Empty for a user's query."""
        inner: Any = relation
        while not isinstance(inner, sa.TableClause):
            if isinstance(inner, sa.Select) and len(inner.get_final_froms()) == 1:
                inner = inner.get_final_froms()[0]
            elif (inner := getattr(inner, "element", None)) is None:
                return {}
        if isinstance(inner, sql.UserQuery):
            return {}
        with suppress(NotImplementedError, sa.exc.NoSuchTableError), warnings.catch_warnings():
            warnings.simplefilter("ignore", sa.exc.SAWarning)  # About a type that it does not know.
            found = self._inspect("get_columns", inner.name, inner.schema)
            return {column["name"]: column["type"] for column in found}
        return {}

    def describe(self, relation: sa.FromClause) -> list[Column]:
        declared, dialect = self._declared_types(relation), self._engine.dialect
        return [
            (name in declared and generic_types.declared_column(name, declared[name], dialect))
            or self._column_by_example(relation, name)
            for name in self.column_names(relation)
        ]

    def _column_by_example(self, relation: sa.FromClause, name: str) -> Column:
        value = sql.column(name)
        query = sa.select(value).select_from(relation).where(value.is_not(None)).limit(1)
        with self._begin(), self._connection.execute(query) as result:
            size = tuple(result.cursor.description[0])[4:6] or (None, None)
            return generic_types.column_like(name, next(iter(result), [""])[0], size)

    def sql_type_for(self, column: Column, facts: ValueFacts) -> str | None:
        dtype = column.dtype
        if isinstance(dtype, pl.Datetime) and not (facts.nanoseconds or facts.far_dates):
            return self._timestamp_type(bool(dtype.time_zone))
        kind = generic_types.type_for(column, facts)
        return None if kind is None else str(kind.compile(self._engine.dialect))

    def _timestamp_type(self, has_zone: bool) -> str | None:
        """A dialect's usual type may round, so each candidate must give back a microsecond."""
        moment = dt.datetime(2001, 2, 3, 4, 5, 6, 654321, dt.UTC if has_zone else None)

        def keeps(candidate: str) -> bool:
            cast = sa.cast(sa.literal(moment), sql.NativeType(candidate))
            with suppress(StatementError):
                return bool(self.execute(sa.select(cast))[0][0] == moment)
            return False

        if has_zone not in self._timestamp_types:
            usual = str(sa.DateTime(has_zone).compile(self._engine.dialect))
            candidates = (*_TIMESTAMPS[has_zone], usual)
            self._timestamp_types[has_zone] = next(filter(keeps, candidates), None)
        return self._timestamp_types[has_zone]

    def _read_expression(self, column: Column) -> Expression:
        value = sql.column(column.name)
        is_too_fine = column.irregularity == generic_types.TOO_FINE
        return sa.cast(value, sa.String(64)) if is_too_fine else value

    def _fetch(self, query: Select, columns: Sequence[Column]) -> Iterator[list[pl.Series]]:
        with self._begin(), self._connection.execute(query) as result:
            for rows in result.partitions(rows_per_chunk(4 * len(columns))):
                yield by_column(rows, columns, generic_types.series_of)

    def _load(self, table: Name, frame: pl.DataFrame, columns: Sequence[Column]) -> None:
        # Keyed by position, since a name may not be fit for a parameter.
        pairs = zip(columns, frame.columns, strict=True)
        target = table.definition(*(sa.Column(sql.quoted(c.name), key=key) for c, key in pairs))
        takes_many = self._engine.dialect.supports_multivalues_insert
        if self.capabilities.has_transactions or not takes_many:
            self.insert(target, frame.to_dicts())
            return
        # These drivers would send a statement for each row.
        for part in frame.iter_slices(max(_VALUES_PER_INSERT // frame.width, 1)):
            self.execute(sa.insert(target).values(part.to_dicts()))


def _sqlstate(error: Exception) -> str:
    return str(getattr(error, "sqlstate", None) or getattr(error, "pgcode", None) or "")
