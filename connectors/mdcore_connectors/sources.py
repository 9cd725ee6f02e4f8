"""A table, view, query or file, with its column list and row filter applied."""

import re
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from typing import Protocol

import polars as pl
import sqlalchemy as sa

from mdcore_connectors import sql
from mdcore_connectors.columns import Column, Note, empty_frame
from mdcore_connectors.databases.base import Database, batch_rows
from mdcore_connectors.errors import SourceError, StatementError, suggestion
from mdcore_connectors.files.options import FileOptions
from mdcore_connectors.files.reader import read_file
from mdcore_connectors.location import Location
from mdcore_connectors.sql import Name
from mdcore_connectors.storage.layout import STORE

_PART = r'"(?:[^"]|"")+"|`[^`]+`|[^."`]+'


@dataclass(frozen=True)
class Selection:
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

    def batches(self, columns: Sequence[Column]) -> Iterator[pl.DataFrame]:
        """In the key's order, if there is one."""


def read_whole(source: Source) -> tuple[list[Column], pl.DataFrame]:
    with source.consistent_read():
        columns = source.describe()
        return columns, pl.concat([empty_frame(columns), *source.batches(columns)], rechunk=True)


def _chosen_names(available: Sequence[str], selection: Selection) -> list[str]:
    """The listed columns, and the key's too."""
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
        if selection.table:
            table = _resolve(db, selection.table)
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
        with self._blaming_the_job():
            self.names = _chosen_names(db.column_names(base), selection)
            chosen = sa.select(*map(sql.column, self.names)).select_from(base)
            if selection.where:
                chosen = chosen.where(sql.user_condition(selection.where))
            self.relation = chosen.subquery("source")
            db.column_names(self.relation)

    @contextmanager
    def _blaming_the_job(self) -> Iterator[None]:
        try:
            yield
        except StatementError as error:
            raise SourceError(
                f"The source cannot be read: {error.detail}. Correct the table, query or filter."
            ) from None

    def consistent_read(self) -> AbstractContextManager[None]:
        return self.db.consistent_read()

    def describe(self) -> list[Column]:
        return self.db.describe(self.relation)

    def batches(self, columns: Sequence[Column]) -> Iterator[pl.DataFrame]:
        return self.db.read(self.relation, columns, order_by=self.key)


def _user_tables(db: Database, schema: str | None) -> list[str]:
    names = db.objects(schema or db.default_schema)
    return [name for name in names if not name.lstrip("_").startswith("mdcore_")]


def matching_tables(db: Database, wanted: Sequence[str]) -> list[str]:
    """Names as given, and what each pattern matches, leaving out mdcore's own tables."""
    found = []
    for text in wanted:
        if not re.search(r"[*?\[]", text):
            found.append(text)
            continue
        schema, pattern = split_table_name(text)
        holder, kinds = schema or db.default_schema, db.objects(schema or db.default_schema)
        matches = [
            Name(schema, name)
            for name in sorted(_user_tables(db, schema))
            if fnmatchcase(name, pattern) and holder != STORE
            if kinds[name] == "table" or STORE not in db.view_definition(Name(holder, name))
        ]
        if not matches:
            raise SourceError(f"No table of {db.location} matches {text!r}. Correct the pattern.")
        found += [".".join(map(_spelled, filter(None, (n.schema, n.name)))) for n in matches]
    return list(dict.fromkeys(found))


def _spelled(part: str) -> str:
    return part if re.fullmatch(r'[^."`]+', part) else '"' + part.replace('"', '""') + '"'


def split_table_name(text: str) -> tuple[str | None, str]:
    """`orders`, `sales.orders` or `"odd.schema"."odd.table"`."""
    found = re.fullmatch(f"(?:({_PART})\\.)?({_PART})", text)
    if found is None:
        return None, text
    schema, name = (
        part[1:-1].replace('""', '"') if part and part[0] in '"`' else part
        for part in found.groups()
    )
    return schema, name


def _resolve(db: Database, text: str) -> Name:
    """The text as schema and name, as a whole name, as split at its first dot, or in lower case."""
    schema, name = split_table_name(text)
    first, _, rest = text.partition(".")
    guesses = [
        (schema, name),
        (None, text),
        (first, rest),
        (schema and schema.lower(), name.lower()),
    ]
    for holder, table in guesses:
        if table and (found := db.find(Name(holder or db.default_schema, table))):
            return found[0]
    raise SourceError(
        f"{db.location} has no table or view {text!r} that this role can see. "
        + suggestion(name, _user_tables(db, schema))
    )


class FileSource:
    def __init__(self, location: Location, selection: Selection) -> None:
        if selection.query:
            raise SourceError("A file takes no query. Use `columns` and `where` instead.")
        self.location, self.key = location, selection.key
        self.label = " ".join(filter(None, [str(location), selection.file.sheet]))
        self.stem: str | None = location.path.stem
        self.table: str | None = None
        self.db: Database | None = None
        frame, self.notes = read_file(location.path, selection.file)
        self.names = _chosen_names(frame.columns, selection)
        if selection.where:
            try:
                pl.sql_expr(selection.where)  # Refuses anything but one expression.
                frame = frame.sql(f"SELECT * FROM self WHERE ({selection.where}\n)")
            except pl.exceptions.PolarsError as error:
                raise SourceError(
                    f"The filter cannot be applied: {str(error).splitlines()[0]}. Write `where` "
                    "as a SQL condition on the file's columns."
                ) from None
        if self.key:
            keys = pl.DataFrame(
                [frame.get_column(n).alias(f"k{j}") for j, n in enumerate(self.key)]
            )
            frame = frame[
                keys.select(pl.arg_sort_by(keys.columns, maintain_order=True)).to_series()
            ]
        self._frame = pl.DataFrame([frame.get_column(name) for name in self.names])

    def consistent_read(self) -> AbstractContextManager[None]:
        return nullcontext()

    def describe(self) -> list[Column]:
        return [Column(name, dtype, str(dtype)) for name, dtype in self._frame.schema.items()]

    def batches(self, columns: Sequence[Column]) -> Iterator[pl.DataFrame]:
        return self._frame.iter_slices(batch_rows(len(columns)))
