"""A warehouse behind its own driver, of which little is assumed.

It needs no transactions, row locks or enforced keys. Its locks are leases, and it publishes by a
pointer.
"""

import random
import time
from abc import abstractmethod
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, closing, contextmanager, nullcontext, suppress
from datetime import date, datetime
from functools import cached_property
from typing import Any

import sqlalchemy as sa

from mdcore_connectors import sql
from mdcore_connectors.columns import Column, Note
from mdcore_connectors.databases.base import ObjectKind, Row
from mdcore_connectors.databases.capabilities import Capabilities
from mdcore_connectors.databases.leases import LeasedDatabase
from mdcore_connectors.databases.spelling import PLAIN_NAME, SpelledDialect, Spelling
from mdcore_connectors.errors import SourceError, StatementError, WarehouseError, suggestion
from mdcore_connectors.location import Location
from mdcore_connectors.redaction import redact
from mdcore_connectors.sql import Expression, Name

CONFLICT = "conflict"  # The code of a write that another one overtook, and that changed nothing.
_CONFLICT_TRIES = 8


def portable_capabilities(spelling: Spelling, **own: Any) -> Capabilities:
    """The cautious record, with what a warehouse has of its `own`."""
    cautious: dict[str, Any] = {
        "text_type": spelling.text_type,
        "name_quote": spelling.quote,
        "word_type": spelling.text_type,
        "has_transactions": False,
        "has_catalogs": True,
        "publishes_by_pointer": True,
        "correlates_freely": False,
        "ignores_case": True,
        "needs_indexes": False,
    }
    return Capabilities(**(cautious | own))


class PortableDatabase(LeasedDatabase):
    """The base of a backend for a warehouse.

    Attributes:
        spelling: How the warehouse writes names and values.
        capabilities: What it can do, from `portable_capabilities`.
    """

    spelling: Spelling

    def __init__(self, location: Location, read_only: bool, wait: float) -> None:
        super().__init__(location, read_only, wait)
        assert location.url is not None
        self.url = location.url
        self._open_connection: Any = None
        self._open_cursor: Any = None

    @abstractmethod
    def connect(self) -> Any:
        """A DB-API connection that commits each statement, and whose time zone is UTC."""

    @abstractmethod
    def translate(self, error: Exception) -> WarehouseError | SourceError | None:
        """The driver's error as mdcore's own, or None if it is not the driver's."""

    @abstractmethod
    def result_columns(self, query: str) -> list[Column]:
        """The columns of a query that gives no rows, named by `spelling.known_name`."""

    @property
    @abstractmethod
    def catalog(self) -> str | None:
        """The one that the URL names, which some warehouses call a database or a project."""

    @property
    def connection(self) -> Any:
        if self._open_connection is None:
            self._open_connection = self.connect()
        return self._open_connection

    @cached_property
    def dialect(self) -> SpelledDialect:
        return SpelledDialect(self.spelling, self.catalog)

    def options(self, known: Collection[str]) -> dict[str, str]:
        """The URL's own. An unknown one is only a warning, since SQLAlchemy's dialects take it."""
        for name, value in self.url.query.items():
            if name not in known:
                message = f"The URL's option {name!r} is not used. {suggestion(name, known)}"
                self._notes.append(Note("option_ignored", redact(message), severity="warning"))
            elif not isinstance(value, str):
                raise SourceError(f"The URL of {self.location} gives {name!r} twice. Give it once.")
        return {name: str(value) for name, value in self.url.query.items() if name in known}

    def place(self, schema: str | None) -> str:
        return f"{self.location.server} {'.'.join(filter(None, (self.catalog, schema)))}"

    def quoted_table(self, name: Name) -> str:
        return self.dialect.identifier_preparer.format_table(name.table())

    @contextmanager
    def errors(self) -> Iterator[None]:
        before = self._interruptions
        try:
            yield
        except (WarehouseError, SourceError):
            raise
        except Exception as error:
            if self._interruptions != before:
                raise self._interrupted_error() from None
            if (own := self.translate(error)) is None:
                raise
            if isinstance(own, WarehouseError) and own.transient:
                self.disconnect()
            raise own from None

    def refusal(self, detail: str, code: str = "", transient: bool = False) -> StatementError:
        detail = detail.strip().rstrip(".")
        message = f"{self.location} refused a statement: {detail}. "
        remedy = "Run the job again." if transient else "`mdcore doctor` tests what mdcore needs."
        return StatementError(message + remedy, code, detail, transient)

    @contextmanager
    def cursor(self, text: str, **settings: Any) -> Iterator[Any]:
        """The driver's cursor, once it has been given the statement."""
        with self.errors(), closing(self.connection.cursor(**settings)) as cursor:
            self._open_cursor = cursor
            try:
                cursor.execute(text)
                yield cursor
            finally:
                self._open_cursor = None

    def query(self, text: str) -> list[Row]:
        """Run SQL text exactly as it is."""
        with self.cursor(text) as cursor:
            return [tuple(row) for row in cursor.fetchall()] if cursor.description else []

    def command(self, text: str) -> None:
        """Run SQL text that writes. It is tried again if another job's write overtook it."""
        for tries in range(1, _CONFLICT_TRIES + 1):
            self.before_writing()
            try:
                self.query(text)
                return
            except StatementError as error:
                if error.code != CONFLICT or tries == _CONFLICT_TRIES:
                    raise
                time.sleep(random.uniform(0, 0.5 * tries))

    def execute(self, statement: sa.Executable) -> list[Row]:
        text = self.dialect.sql_text(statement)
        if statement.is_select or statement.is_text:
            return self.query(text)
        self.command(text)
        return []

    def insert(self, table: sa.Table, rows: Sequence[Mapping[str, Any]]) -> None:
        names = list(rows[0])
        values = ([self.spelling.value(row[name]) for name in names] for row in rows)
        self.insert_values(Name(table.schema, table.name), names, values)

    def insert_values(
        self, table: Name, names: Sequence[str], rows: Iterable[Sequence[str]]
    ) -> None:
        """Each value is SQL text. As few statements are sent as the warehouse's limit allows."""
        listed = ", ".join(map(self.spelling.name, names))
        start = f"INSERT INTO {self.quoted_table(table)} ({listed}) VALUES "
        room, used = self.capabilities.longest_statement - len(start.encode()), 0
        part: list[str] = []
        for own in (f"({', '.join(row)})" for row in rows):
            if part and used + len(own.encode()) > room:
                self.command(start + ", ".join(part))
                part, used = [], 0
            part.append(own)
            used += len(own.encode()) + 2
        if part:
            self.command(start + ", ".join(part))

    def transaction(self) -> AbstractContextManager[None]:
        return nullcontext()

    def disconnect(self) -> None:
        connection, self._open_connection = self._open_connection, None
        if connection is not None:
            with suppress(Exception):  # It may be the fault that led here.
                connection.close()

    def _cancel_statement(self) -> None:
        if cancel := getattr(self._open_cursor, "cancel", None):
            cancel()

    def information(
        self, schema: str | None, view: str, columns: str, where: str = ""
    ) -> list[Row]:
        """Rows of a view of the information schema, for one schema or else for the catalog."""
        catalog, own = sql.split_schema(schema or "")
        holder = sql.in_catalog(catalog, "information_schema") if catalog else "information_schema"
        conditions = [self.is_named("table_schema", own)] * bool(own) + [where] * bool(where)
        text = f"SELECT {columns} FROM {self.quoted_table(Name(holder, view))}"
        return self.query(text + " WHERE " * bool(conditions) + " AND ".join(conditions))

    def is_named(self, column: str, name: str) -> str:
        """A condition on a column of the information schema."""
        return f"{column} = {self.spelling.text(self.spelling.stored_name(name))}"

    def folded(self, name: str) -> str:
        """A name that needs quotes in any case keeps its capitals."""
        is_folded = self.spelling.folds_to_upper and PLAIN_NAME.fullmatch(name)
        return name.lower() if is_folded else name

    def stored_name(self, name: str) -> str:
        return self.spelling.stored_name(name)

    def known_name(self, stored: str) -> str:
        return self.spelling.known_name(stored)

    def schemas(self) -> list[str]:
        found = self.information(None, "schemata", "schema_name")
        return [self.spelling.known_name(name) for (name,) in found]

    def objects(self, schema: str | None) -> dict[str, ObjectKind]:
        if not (schema := schema or self.default_schema):
            return {}
        return {
            self.spelling.known_name(name): "view" if kind == "VIEW" else "table"
            for name, kind in self.information(schema, "tables", "table_name, table_type")
        }

    def view_definitions(self) -> dict[Name, str]:
        known = self.spelling.known_name
        found = self.information(None, "views", "table_schema, table_name, view_definition")
        return {Name(known(schema), known(name)): text or "" for schema, name, text in found}

    def view_definition(self, view: Name) -> str:
        own = self.is_named("table_name", view.name)
        found = self.information(view.schema, "views", "view_definition", own)
        return (found[0][0] or "") if found else ""

    def primary_key(self, table: Name) -> list[str]:
        """A key that is not enforced proves nothing, so `init` looks at the rows."""
        return []

    def declared_columns(self, relation: sa.FromClause) -> list[Column]:
        no_rows = sql.everything(relation).where(sa.false())
        return self.result_columns(self.dialect.sql_text(no_rows))

    def describe(self, relation: sa.FromClause) -> list[Column]:
        return self.declared_columns(relation)

    def column_names(self, relation: sa.FromClause) -> list[str]:
        return [column.name for column in self.declared_columns(relation)]

    def constant(self, value: datetime | date) -> Expression:
        return sql.constant(self.spelling.value(value))

    def whole_quotient(self, dividend: Expression, divisor: int) -> Expression:
        """Some engines round a quotient, so the remainder is taken off first."""
        exact = (dividend - dividend % divisor).self_group().op("/", precedence=8)(divisor)
        return sa.cast(exact, sa.BigInteger)
