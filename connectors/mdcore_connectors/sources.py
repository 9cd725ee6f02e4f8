"""A table, view, query or file, with its column list and row filter applied."""

import re
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, suppress
from copy import copy
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from typing import Protocol

import polars as pl
import sqlalchemy as sa

from mdcore_connectors import sql
from mdcore_connectors.columns import Column, Note, empty_frame
from mdcore_connectors.databases.base import Database, ObjectKind
from mdcore_connectors.errors import SourceError, StatementError, suggestion
from mdcore_connectors.files.options import FileOptions
from mdcore_connectors.location import Location
from mdcore_connectors.names import STORE
from mdcore_connectors.sql import Expression, Name

_PART = r'"(?:[^"]|"")+"|`[^`]+`|[^."`]+'
_OWN_NAME = re.compile(r"_*mdcore_|\Wmdcore_guard_")


@dataclass(frozen=True)
class Selection:
    """Which table, rows and columns of a source the job asks for."""

    table: str | None = None
    query: str | None = None
    columns: Sequence[str] | None = None
    where: str | None = None
    key: Sequence[str] = ()
    file: FileOptions = field(default_factory=FileOptions)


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
            self._table = table = _resolve(db, selection.table)
            self.label, self.stem = f"{db.location} {table}", table.name
            self.table = str(table)
            base: sa.FromClause = table.table()
        elif selection.query:
            self.label = f"{db.location} ({' '.join(selection.query.split())})"
            base = sql.UserQuery(selection.query).alias("query")
        else:
            raise SourceError(
                f"{db.location} is a database, so it needs a table or a query: --table or --query "
                f"(`table` or `query` in a job). {suggestion('', _user_tables(db, None))}"
            )
        with self._refusals_as_source_errors():
            self.names = chosen_names(db.column_names(base), selection)
            chosen = sa.select(*map(sql.column, self.names)).select_from(base)
            if selection.where:
                chosen = chosen.where(sql.user_condition(selection.where))
            self.relation = chosen.subquery("source")
            db.column_names(self.relation)
            self.notes += map(_security_note, db.secured_tables(self.relation))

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


def _security_note(table: Name) -> Note:
    message = (
        f"{table} has row-level security, so rows may be hidden from this role and left out. "
        "The copy has no policy: whoever may read it sees every row that was read."
    )
    return Note("row_level_security", message, severity="warning")


def _user_tables(db: Database, schema: str | None) -> dict[str, tuple[Name, ObjectKind]]:
    """The tables and views that are not mdcore's own, by their names without a schema.

    With no `schema`, the search path is used, and the first object of each name wins.
    """
    found: dict[str, tuple[Name, ObjectKind]] = {}
    for holder in [schema] if schema else db.search_path():
        for name, kind in db.objects(holder).items():
            if not _OWN_NAME.match(name):
                found.setdefault(name, (Name(holder, name), kind))
    return found


def matching_tables(db: Database, wanted: Sequence[str]) -> list[str]:
    """Expand the patterns in `wanted`, such as `sales.*`, to table names. Plain names are kept.

    A pattern leaves out mdcore's own tables, and partitions of a table that is also wanted.
    """
    matches = {text: _matches(db, text) for text in wanted if re.search(r"[*?\[]", text)}
    if not matches:
        return list(dict.fromkeys(wanted))
    parents = db.partition_parents()
    covered = {table for found in matches.values() for table in found.values()}
    for text in wanted:
        if parents and text not in matches:
            with suppress(SourceError):  # A missing table is reported by its own run.
                covered.add(_resolve(db, text))
    names = []
    for text in wanted:
        if text in matches:
            names += [n for n, t in matches[text].items() if covered.isdisjoint(parents.get(t, ()))]
        else:
            names.append(text)
    return list(dict.fromkeys(names))


def _matches(db: Database, text: str) -> dict[str, Name]:
    """The tables that match a pattern, by the name that a job would use for each."""
    schema, pattern = split_table_name(text)
    found = {
        ".".join(map(_quoted_if_needed, filter(None, (schema, name)))): table
        for name, (table, kind) in sorted(_user_tables(db, schema).items())
        if fnmatchcase(name, pattern) and table.schema != STORE
        if kind == "table" or STORE not in db.view_definition(table)
    }
    if not found:
        raise SourceError(f"No table of {db.location} matches {text!r}. Correct the pattern.")
    return found


def _quoted_if_needed(part: str) -> str:
    return part if re.fullmatch(r'[^."`]+', part) else '"' + part.replace('"', '""') + '"'


def split_table_name(text: str) -> tuple[str | None, str]:
    """Split `orders`, `sales.orders` or `"odd.schema"."odd.table"` into a schema and a name."""
    found = re.fullmatch(f"(?:({_PART})\\.)?({_PART})", text)
    if found is None:
        return None, text
    schema, name = (
        part[1:-1].replace('""', '"') if part and part[0] in '"`' else part
        for part in found.groups()
    )
    return schema, name


def _resolve(db: Database, text: str) -> Name:
    """Find the table or view that the user means by `text`.

    A name may itself hold a dot, so several readings are tried: schema and name, one whole name, a
    split at the first dot, and lower case.
    """
    schema, name = split_table_name(text)
    first, _, rest = text.partition(".")
    guesses = [
        (schema, name),
        (None, text),
        (first, rest),
        (schema and schema.lower(), name.lower()),
    ]
    for default in db.search_path():
        for holder, table in guesses:
            if table and (found := db.find(Name(holder or default, table))):
                return found[0]
    raise SourceError(
        f"{db.location} has no table or view {text!r} that this role can see. "
        + suggestion(name, _user_tables(db, schema))
    )
