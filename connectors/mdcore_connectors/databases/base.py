"""What mdcore needs of a database. Each kind overrides only what differs."""

import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from datetime import UTC, date, datetime
from typing import Any, Literal, Self, TypeVar

import polars as pl
import sqlalchemy as sa
from sqlalchemy.schema import (
    CreateSchema,
    CreateTable,
    CreateTableAs,
    CreateView,
    DropTable,
    DropView,
)

from mdcore_connectors import sql
from mdcore_connectors.canonical import conform, to_text
from mdcore_connectors.columns import Column, Note
from mdcore_connectors.databases.capabilities import Capabilities
from mdcore_connectors.databases.locks import LeaseTerms, wait_for
from mdcore_connectors.errors import SourceError, StatementError, WarehouseError
from mdcore_connectors.location import Location
from mdcore_connectors.spool import ValueFacts
from mdcore_connectors.sql import Expression, Name, Select

ObjectKind = Literal["table", "view"]
Row = tuple[Any, ...]
_Kind = TypeVar("_Kind")
CHUNK_CELLS = 2_000_000
_ISO_PARTS = (1, 10), (12, 2)  # The start and the length of the day, and of the hour.
_DENIED = re.compile(r"(?i)denied|privilege|permission|not authorized|must be owner|read.?only")
_PRIMARY_KEY = sa.text(
    "SELECT column_name FROM information_schema.table_constraints "
    "JOIN information_schema.key_column_usage USING (table_schema, table_name, constraint_name) "
    "WHERE constraint_type = 'PRIMARY KEY' AND table_schema = :holder AND table_name = :name "
    "ORDER BY ordinal_position"
)


class Database(ABC):
    """One connection, opened on first use and again after `disconnect`."""

    capabilities: Capabilities

    def __init__(self, location: Location, read_only: bool, wait: float) -> None:
        self.location, self.read_only, self.wait = location, read_only, wait
        self.lease_terms = LeaseTerms()
        # It raises if the run has lost a lock that it holds in another database.
        self.before_writing: Callable[[], None] = lambda: None
        self._interruptions = 0
        self._notes: list[Note] = []

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @abstractmethod
    def execute(self, statement: sa.Executable) -> list[Row]: ...

    def count_rows(self, rows: sa.FromClause, *conditions: sa.ColumnElement[Any]) -> int:
        query = sa.select(sa.func.count()).select_from(rows).where(*conditions)
        return int(self.execute(query)[0][0])

    def count_distinct(self, rows: sa.FromClause, names: Sequence[str]) -> int:
        distinct = sa.select(*map(sql.column, names)).select_from(rows).distinct()
        return self.count_rows(distinct.subquery("k"))

    @abstractmethod
    def insert(self, table: sa.Table, rows: Sequence[Mapping[str, Any]]) -> None:
        """Insert a few rows, as for the ledger. Bulk data goes through `write`."""

    @abstractmethod
    def transaction(self) -> AbstractContextManager[None]:
        """Start a transaction, or join the one that is already open."""

    @abstractmethod
    def disconnect(self) -> None: ...

    @abstractmethod
    def lock(self, key: str) -> None:
        """Hold `key` until `unlock` or the death of this process. Waits up to `wait` seconds."""

    @abstractmethod
    def unlock(self, key: str) -> None: ...

    def confirm_locks(self) -> None:  # noqa: B027  Only a lease can run out.
        """Raise if a lock has passed to another run. If not, it is good for some time yet."""

    def see_latest_commits(self) -> None:  # noqa: B027  Most sessions do by themselves.
        """Make the next statement see all that other connections have committed."""

    @property
    def longest_dead_lock(self) -> float:
        """Seconds for which a lock may outlive its holder."""
        return 0

    def clock(self) -> float:
        """The database's own time, in seconds since 1970. A time without a zone counts as UTC."""
        moment: datetime = self.execute(sa.select(sa.func.current_timestamp()))[0][0]
        return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()

    @property
    @abstractmethod
    def default_schema(self) -> str | None: ...

    @abstractmethod
    def schemas(self) -> list[str]: ...

    @abstractmethod
    def objects(self, schema: str | None) -> dict[str, ObjectKind]: ...

    @abstractmethod
    def view_definitions(self) -> dict[Name, str]:
        """Every view whose definition this role may see."""

    @abstractmethod
    def describe(self, relation: sa.FromClause) -> list[Column]:
        """The relation's columns, with their declared types.

        If a type allows values that Polars cannot hold, such as infinite dates, every row is
        checked for them.
        """

    def declared_columns(self, relation: sa.FromClause) -> list[Column]:
        """Like `describe`, but without checking every row where the declared types will do."""
        return self.describe(relation)

    @abstractmethod
    def sql_type_for(self, column: Column, facts: ValueFacts) -> str | None:
        """A type that holds another engine's column without loss, if there is one."""

    @abstractmethod
    def _fetch(self, query: Select, columns: Sequence[Column]) -> Iterator[list[pl.Series]]:
        """Run the query and yield its rows in chunks, each as one series per column."""

    @abstractmethod
    def _load(self, table: Name, frame: pl.DataFrame, columns: Sequence[Column]) -> None:
        """Append in bulk. The frame has the table's `columns` in order, named c0, c1 and so on."""

    def close(self) -> None:
        self.disconnect()

    def interrupt(self) -> None:
        """Stop the statement or the wait that is under way. Another thread calls this.

        Later statements run as usual, so that the failure can be recorded.
        """
        self._interruptions += 1
        self._cancel_statement()

    def _cancel_statement(self) -> None:  # noqa: B027  Not every driver can.
        """Called from another thread, so it must not open or use the connection."""

    def _interrupted_error(self) -> WarehouseError:
        return WarehouseError(f"The work on {self.location} was interrupted. Run the job again.")

    def _wait_for(
        self, attempt: Callable[[], bool], seconds: float | None = None, longest_pause: float = 0.5
    ) -> bool:
        """Repeat an attempt until it succeeds or is interrupted, by default for `wait` seconds."""
        before = self._interruptions

        def unless_interrupted() -> bool:
            if self._interruptions != before:
                raise self._interrupted_error()
            return attempt()

        return wait_for(
            unless_interrupted, self.wait if seconds is None else seconds, longest_pause
        )

    def take_notes(self) -> list[Note]:
        """Return the notes on workarounds, such as a reconnection, and forget them."""
        notes, self._notes = self._notes, []
        return list(dict.fromkeys(notes))

    def consistent_read(self) -> AbstractContextManager[None]:
        """A transaction in which every statement sees the same data."""
        return self.transaction()

    def consistent_copy(self) -> AbstractContextManager[None]:
        """A transaction that may write, and sees one state of the data if that locks no rows."""
        return self.transaction()

    def expecting_few_groups(self, relation: sa.FromClause) -> AbstractContextManager[None]:
        """A context for a query that gathers the relation's many rows into few groups."""
        return nullcontext()

    def exact(self, column: Column, value: Expression) -> Expression:
        """A form of the value that is equal only for the same value, whatever its collation."""
        return value

    def same(self, column: Column, first: Expression, second: Expression) -> Expression:
        """The condition for a join on exactly equal values."""
        return self.exact(column, first) == self.exact(column, second)

    def may_hold_nan(self, column: Column) -> bool:
        return column.dtype.is_float() and self.capabilities.holds_nan and not column.as_text

    def has_real_dates(self, column: Column) -> bool:
        """Whether its values are dates or timestamps to the database, and not text."""
        is_dated = column.dtype in (pl.Date, pl.Datetime) and not column.as_text
        return is_dated and self.capabilities.holds_dates

    def as_read(self, column: Column) -> Expression:
        """The column itself, or its text if that is how its values are read."""
        is_text = column.dtype == pl.String
        return self._read_expression(column) if is_text else sql.column(column.name)

    def day_and_hour(self, column: Column) -> tuple[Expression, Expression | None]:
        """In UTC. ISO text is only cut, so any offset in it is ignored. A date has no hour."""
        value = self.as_read(column)
        if not self.has_real_dates(column):
            day, hour = (sa.func.substring(value, *map(sql.number, at)) for at in _ISO_PARTS)
            return day, hour
        if column.dtype == pl.Date:
            return value, None
        moment = self._in_utc(value) if getattr(column.dtype, "time_zone", None) else value
        return self._day_of(moment), sa.extract("hour", moment)

    def _in_utc(self, moment: Expression) -> Expression:
        """For a database whose session, or whose values, may be in another zone."""
        return moment

    def _day_of(self, moment: Expression) -> Expression:
        return sa.cast(moment, sa.Date)

    def dropping(self) -> AbstractContextManager[None]:
        """A context for DDL such as DROP. Where readers can block it, it waits only briefly."""
        return self.transaction()

    def _read_expression(self, column: Column) -> Expression:
        """The expression through which a column is read."""
        return sql.column(column.name)

    def read(
        self,
        relation: sa.FromClause,
        columns: Sequence[Column],
        where: Expression | None = None,
        order_by: Sequence[str] = (),
    ) -> Iterator[pl.DataFrame]:
        source = relation.alias("t") if isinstance(relation, sa.TableClause) else relation
        outputs = [self._read_expression(c).label(f"_mdcore_{j}") for j, c in enumerate(columns)]
        query = sa.select(*outputs).select_from(source).order_by(*map(sql.column, order_by))
        for chunk in self._fetch(query if where is None else query.where(where), columns):
            pairs = zip(chunk, columns, strict=True)
            yield pl.DataFrame([conform(s.alias(""), c.dtype).alias(c.name) for s, c in pairs])

    def write(self, table: Name, columns: Sequence[Column], frame: pl.DataFrame) -> None:
        self.before_writing()
        encoded = []
        for j, column in enumerate(columns):
            series = frame.get_column(column.name).alias(f"c{j}")
            if column.as_text or (series.dtype.is_nested() and not self.capabilities.holds_nested):
                series = to_text(series)
            elif series.dtype.is_float() and not self.capabilities.holds_nan:
                series = series.fill_nan(None)
            elif column.dtype == pl.Binary:
                series = series.cast(pl.Binary)
            encoded.append(series)
        for chunk in pl.DataFrame(encoded).iter_slices(self._rows_per_load(len(columns))):
            self._load(table, chunk, columns)

    def write_all(
        self, table: Name, columns: Sequence[Column], frames: Iterable[pl.DataFrame]
    ) -> None:
        """As `write` for each frame. A database may join small frames into fewer loads."""
        for frame in frames:
            self.write(table, columns, frame)

    def _rows_per_load(self, width: int) -> int:
        return rows_per_chunk(width)

    def stored_column(self, column: Column, facts: ValueFacts, source_backend: str) -> Column:
        """How to store another source's column here: in a type that loses nothing, or as text."""
        has_no_counterpart = column.form in ("number", "other")
        sql_type = None if has_no_counterpart else self.sql_type_for(column, facts)
        stored = replace(
            column, sql_type=sql_type or self.capabilities.text_type, as_text=sql_type is None
        )
        if column.dtype.is_nested():
            return replace(stored, dtype=pl.String(), form="other")
        return stored

    def as_stored(self, relation: sa.FromClause) -> tuple[sa.FromClause, list[Note]]:
        """One of this database's own sources, in types that its tables hold without loss."""
        return relation, []

    def require_destination(self) -> None:  # noqa: B027  Most can be one.
        """Raise if mdcore cannot keep tables here."""

    def is_denied(self, error: WarehouseError) -> bool:
        """Whether a statement was refused for want of a privilege."""
        return bool(_DENIED.search(getattr(error, "detail", "")))

    def grants(self, schema: str | None, store: str | None) -> dict[str, str]:
        """For each thing that `mdcore doctor` tries, how to allow it."""
        places = " and ".join(dict.fromkeys(filter(None, (schema, store)))) or "the database"
        return {
            "read": "Grant SELECT on the table.",
            "create_schema": f"Create {places}, or allow this user to.",
            "create_table": f"Allow this user to create tables in {places}, and to insert rows.",
            "write": f"Grant INSERT, UPDATE and DELETE on this user's tables in {places}.",
            "create_view": f"Allow this user to create and replace views in {places}.",
            "drop": f"Allow this user to drop its own tables and views in {places}.",
        }

    def constant(self, value: datetime | date) -> Expression:
        """A date or a time, written into the SQL text."""
        return sql.constant(f"'{value}'")

    def copy_natively(self, target: Name, source: "Database", query: Select) -> bool:
        """Create `target` from a query on `source` without converting any type.

        Returns False, and does nothing, if that is not possible between these two databases.
        """
        if source is not self:
            return False
        self.create_as(target, query)
        return True

    def find(
        self, name: Name, objects: Mapping[str, ObjectKind] | None = None
    ) -> tuple[Name, ObjectKind] | None:
        """Look up a table or view. Returns its name as the database spells it, and its kind.

        A caller that looks up several can give the `objects` of their schema.
        """
        objects = self.objects(name.schema) if objects is None else objects
        if name.name in objects:
            return name, objects[name.name]
        for actual, kind in objects.items():
            if self.capabilities.ignores_case and actual.lower() == name.name.lower():
                return Name(name.schema, actual), kind
        return None

    def folded(self, name: str) -> str:
        """The spelling of a new table's or schema's name that users can write without quotes."""
        return name

    def stored_name(self, name: str) -> str:
        """The name as the database spells it, for SQL that users will run."""
        return name

    def known_name(self, stored: str) -> str:
        """The name by which mdcore knows an object that the database spells like this."""
        return stored

    def place(self, schema: str | None) -> str:
        """Names a schema among those of all the databases that share a state."""
        return f"{self.location} {schema}" if schema else str(self.location)

    def search_path(self) -> Sequence[str | None]:
        """The schemas in which a bare name is looked for, in order."""
        return [self.default_schema]

    def partition_parents(self) -> dict[Name, set[Name]]:
        """For each table that is a partition, all the tables whose rows include its own."""
        return {}

    def primary_key(self, table: Name) -> list[str]:
        """Empty if it has none, or the database does not say."""
        try:
            found = self.execute(_PRIMARY_KEY.bindparams(holder=table.schema, name=table.name))
        except StatementError:
            return []
        return [name for (name,) in found]

    def secured_tables(self, relation: sa.FromClause) -> list[Name]:
        """The tables with row-level security that the relation reads."""
        return []

    def view_definition(self, view: Name) -> str:
        return self.view_definitions().get(view, "")

    def natively(self, column: Column) -> Column:
        """The column set to be read as lists or structs, not as text, if this database can."""
        return column

    def name_problem(self, name: str) -> str | None:
        """Why a column cannot have this name here, if it cannot."""
        return None if name else "it is empty"

    def column_names(self, relation: sa.FromClause) -> list[str]:
        no_rows = sql.everything(relation).where(sa.false()).subquery("t")
        return [column.name for column in self.describe(no_rows)]

    def lacks_schema(self, schema: str | None) -> bool:
        fold = str.lower if self.capabilities.ignores_case else str
        return bool(schema and fold(schema) not in map(fold, self.schemas()))

    def ensure_schema(self, schema: str | None) -> None:
        # Looked up first: IF NOT EXISTS needs the privilege to create, even when it does nothing.
        if schema and self.lacks_schema(schema):
            self.execute(CreateSchema(sql.quoted(schema), if_not_exists=True))

    def create(self, table: Name, columns: Sequence[Column]) -> None:
        items = [sa.Column(sql.quoted(c.name), sql.NativeType(c.sql_type)) for c in columns]
        self.execute(CreateTable(table.definition(*items)))

    def create_as(self, table: Name, query: Select) -> None:
        self.execute(CreateTableAs(query, sql.quoted(table.name), schema=table.quoted_schema))

    def allow_nulls(self, table: Name) -> None:  # noqa: B027  Most types take NULL.
        """Make every column accept NULL, by replacing a type that refuses it with its base type."""

    def insert_from(self, table: Name, query: Select) -> None:
        names = [output.name for output in query.selected_columns]
        self.execute(sa.insert(table.table(names)).from_select(names, query))

    def is_in_order(self, table: Name, row: str) -> bool:
        """Whether a read without ORDER BY is known to give the rows as `row` numbers them."""
        return False

    def copy_with_cells(
        self, source: Name, columns: Sequence[Column], copies: Iterable[tuple[Name, pl.DataFrame]]
    ) -> bool:
        """Fill each empty table with the source's rows. False, with nothing done, if it cannot.

        The first column numbers the rows. A table's frame has some of the columns, row for row,
        and a value there replaces the source's.
        """
        return False

    def row_number(self, order: Sequence[Expression]) -> Expression:
        """An expression that numbers the rows from 1, by `order` or else as they are read."""
        return sa.func.row_number().over(order_by=list(order) or None)

    def whole_quotient(self, dividend: Expression, divisor: int) -> Expression:
        return dividend.self_group().op(
            self.capabilities.whole_division, precedence=8, return_type=sa.BigInteger
        )(divisor)

    def limit_memory(self, size: int) -> None:  # noqa: B027  A server has its own.
        """Limit an in-process database to `size` bytes. A server manages its own memory."""

    def index(self, table: Name, columns: Sequence[str]) -> None:
        if self.capabilities.needs_indexes:
            items = [sa.Column(sql.quoted(name), sa.BigInteger) for name in columns]
            table.definition(*items)
            index = sa.Index(sql.quoted(f"{table.name}_ix"), *items, unique=True)
            self.execute(sa.schema.CreateIndex(index))

    def index_for_joins(self, table: Name, columns: Sequence[Column]) -> None:  # noqa: B027
        """For a database that cannot join on these columns by hashing them."""

    def allow_deletes(self, table: Name) -> None:  # noqa: B027  Most tables do.
        """Let rows be deleted from a table that has no primary key."""

    def merge_small_files(self, tables: Sequence[Name]) -> None:  # noqa: B027
        """For a database in which each write adds a file that every later query must open."""

    def refresh_statistics(self, table: Name, columns: Sequence[str]) -> None:  # noqa: B027
        """For a database whose planner learns of new rows only later."""

    def create_view(self, view: Name, query: Select, or_replace: bool = False) -> None:
        self.execute(
            CreateView(
                query, sql.quoted(view.name), schema=view.quoted_schema, or_replace=or_replace
            )
        )

    def drop(self, name: Name, kind: ObjectKind) -> None:
        self.execute(
            (DropTable if kind == "table" else DropView)(name.definition(), if_exists=True)
        )

    def swap_views(
        self, views: Mapping[Name, Select], retired: Sequence[Name], record: Callable[[], None]
    ) -> None:
        """Repoint all the views at once, drop the retired ones, and `record` that it was done.

        The long view comes last in `views`.
        """
        with self.transaction():
            for view, query in views.items():
                self._repoint(view, query)
            for view in retired:
                self.drop(view, "view")
            record()

    def clear_leftovers(self, long_view: Name) -> None:  # noqa: B027  Most swaps are atomic.
        """Drop the temporary views that an interrupted `swap_views` left for this name."""

    def _repoint(self, view: Name, query: Select) -> None:
        self.create_view(view, query, or_replace=True)

    def _require_file(self) -> None:
        path = self.location.path
        if self.read_only and not path.is_file():
            raise SourceError(f"There is no file {path}. Check the path.")
        if not path.parent.is_dir():
            raise SourceError(f"There is no folder {path.parent}. Create it, or check the path.")


def rows_per_chunk(width: int) -> int:
    """How many rows of `width` columns to read or write at a time, so that memory is bounded."""
    return max(CHUNK_CELLS // max(width, 1), 100)


def by_column(
    rows: Sequence[Sequence[Any]],
    columns: Sequence[_Kind],
    series_of: Callable[[Sequence[Any], _Kind], pl.Series],
) -> list[pl.Series]:
    """A driver's rows, as one series for each column."""
    cells = zip(zip(*rows, strict=True), columns, strict=True)
    return [series_of(values, column) for values, column in cells]
