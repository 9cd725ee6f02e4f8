"""A table, view, query or file, with its column list and row filter applied."""

from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from copy import copy
from dataclasses import dataclass, field
from typing import Protocol

import polars as pl
import sqlalchemy as sa

from mdcore_connectors import sql
from mdcore_connectors.columns import Column, Note, empty_frame
from mdcore_connectors.databases.base import Database
from mdcore_connectors.errors import SourceError, StatementError, suggestion
from mdcore_connectors.files.options import FileOptions
from mdcore_connectors.location import Location
from mdcore_connectors.sql import VERBATIM, Expression, Name
from mdcore_connectors.table_names import resolve_table, user_tables


@dataclass(frozen=True)
class Selection:
    """Which table, rows and columns of a source the job asks for."""

    table: str | None = None
    query: str | None = None
    columns: Sequence[str] | None = None
    where: str | None = None
    key: Sequence[str] = ()
    file: FileOptions = field(default_factory=FileOptions)
    is_read_whole: bool = False  # The caller will hold all the chosen rows in memory.


class Source(Protocol):
    location: Location
    key: Sequence[str]
    names: list[str]
    label: str  # Says which source it is, without a credential.
    stem: str | None  # The name to publish under by default.
    table: str | None
    notes: list[Note]

    @property
    def db(self) -> Database | None: ...

    def consistent_read(self) -> AbstractContextManager[None]: ...

    def describe(self) -> list[Column]: ...

    def chunks(self, columns: Sequence[Column]) -> Iterator[pl.DataFrame]:
        """The rows, a chunk at a time. They are sorted by the key, if there is one."""


def read_whole(source: Source) -> tuple[list[Column], pl.DataFrame]:
    with source.consistent_read():
        columns = source.describe()
        return columns, pl.concat([empty_frame(columns), *source.chunks(columns)], rechunk=True)


def chosen_names(available: Sequence[str], selection: Selection) -> list[str]:
    """The columns to read: those selected, or else all, after any key column that they lack."""
    for name in [*(selection.columns or ()), *selection.key]:
        if name not in available:
            raise SourceError(f"The source has no column {name!r}. {suggestion(name, available)}")
    names = list(selection.columns or available)
    if len(set(names)) < len(names):
        repeated = next(name for name in names if names.count(name) > 1)
        raise SourceError(f"The source has two columns named {repeated!r}. Rename one with AS.")
    return [name for name in selection.key if name not in names] + names


class DatabaseSource:
    db: Database

    def __init__(self, db: Database, selection: Selection) -> None:
        self.db, self.location, self.key = db, db.location, selection.key
        self.notes: list[Note] = []
        self.stem: str | None = None
        self.table: str | None = None
        self._table: Name | None = None
        if selection.table:
            self._table = table = resolve_table(db, selection.table)
            self.label, self.stem = f"{db.location} {table}", table.name.removeprefix(VERBATIM)
            self.table = str(table)
            base: sa.FromClause = table.table()
        elif selection.query:
            self.label = f"{db.location} ({' '.join(selection.query.split())})"
            base = sql.UserQuery(selection.query).alias("query")
        else:
            raise SourceError(
                f"{db.location} is a database, so it needs a table or a query: --table or --query "
                f"(`table` or `query` in a job). {suggestion('', user_tables(db, None))}"
            )
        with self._refusals_as_source_errors():
            stored = db.column_names(base)
            self.names = chosen_names(known := list(map(_unmarked, stored)), selection)
            outputs = (self._output(name, stored, known) for name in self.names)
            chosen = sa.select(*outputs).select_from(base)
            if selection.where:
                chosen = chosen.where(sql.user_condition(selection.where))
            self.relation: sa.FromClause = chosen.subquery("source")
            db.column_names(self.relation)
            self.notes += map(_security_note, db.secured_tables(self.relation))
            self.notes += db.take_notes()
            if not db.read_only:  # It is the destination too, so its rows are copied by SQL.
                self.relation, notes = db.as_stored(self.relation)
                self.notes += notes

    def _output(self, name: str, stored: Sequence[str], known: Sequence[str]) -> Expression:
        """A column whose name needs quotes only for its case is read under the plain name."""
        own = name if name in stored else stored[known.index(name)]
        if own == name:
            return sql.column(name)
        if not self.db.read_only:
            message = f'The column "{own[1:]}" is published as {name.upper()}, without quotes.'
            self.notes.append(Note("name_folded", message, name))
        return sql.column(own).label(sql.quoted(name))

    @contextmanager
    def _refusals_as_source_errors(self) -> Iterator[None]:
        try:
            yield
        except StatementError as error:
            if error.transient:
                raise
            raise SourceError(
                f"The source cannot be read: {error.detail}. Correct the table, query or filter."
            ) from None

    def primary_key(self) -> list[str]:
        return self.db.primary_key(self._table) if self._table else []

    def narrowed(self, names: Sequence[str], condition: Expression) -> "DatabaseSource":
        """Some of its columns, in the rows that meet the condition."""
        part = copy(self)
        part.names = list(names)
        chosen = sa.select(*map(sql.column, names)).select_from(self.relation).where(condition)
        part.relation = chosen.subquery("part")
        return part

    def consistent_read(self) -> AbstractContextManager[None]:
        return self.db.consistent_read()

    def describe(self) -> list[Column]:
        return self.db.describe(self.relation)

    def chunks(self, columns: Sequence[Column]) -> Iterator[pl.DataFrame]:
        return self.db.read(self.relation, columns, order_by=self.key)


def _unmarked(name: str) -> str:
    return name[1:].lower() if name.startswith(VERBATIM) else name


def _security_note(table: Name) -> Note:
    message = (
        f"{table} has row-level security, so rows may be hidden from this role and left out. "
        "The copy has no policy: whoever may read it sees every row that was read."
    )
    return Note("row_level_security", message, severity="warning")
