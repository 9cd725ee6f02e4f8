"""Copying the source once, with a row number."""

import hashlib
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np
import polars as pl
import sqlalchemy as sa
from numpy.typing import NDArray

from mdcore_connectors import sql
from mdcore_connectors.columns import NOT_FINITE, Column, Note, counter
from mdcore_connectors.databases.base import Database
from mdcore_connectors.errors import SourceError
from mdcore_connectors.sources import DatabaseSource, Source
from mdcore_connectors.spool import Spool, ValueFacts
from mdcore_connectors.sql import Name
from mdcore_connectors.storage.layout import Layout, own_columns


def take_snapshot(db: Database, target: Name, source: Source) -> tuple[Layout, list[Note]]:
    row, imp, run, flags = own_columns(source.names)
    notes = list(source.notes)
    if isinstance(source, DatabaseSource) and db.copy_natively(
        target, source.db, _numbered(source, row)
    ):
        columns = db.describe(target.table())[1:]
    else:
        columns = _transfer(db, target, source, row, notes)
    db.index(target, [row])
    notes += [*irregular_notes(columns), *db.take_notes()]
    for wanted, given in (("_row", row), ("_imp", imp), ("_run_id", run)):
        if wanted != given:
            message = f"The source has a column {wanted}, so mdcore's own is named {given}."
            notes.append(Note("own_column_renamed", message, wanted))
    rows = db.count_rows(target.table())
    return Layout(columns, rows, row, imp, run, flags), notes


def irregular_notes(columns: Sequence[Column]) -> list[Note]:
    return [
        Note("irregular_values", _irregular_message(c), c.name) for c in columns if c.irregularity
    ]


def _irregular_message(column: Column) -> str:
    if column.irregularity == NOT_FINITE:
        return f"{column.name} holds {NOT_FINITE}. NaN counts as a gap, and infinity as a value."
    return f"{column.name} holds {column.irregularity}, which are kept as they are."


def check_names_fit(db: Database, source: Source) -> None:
    """Raise if the destination cannot hold the source's column names, or so many columns.

    This is checked before anything is written, as a database might shorten or merge names silently.
    """
    if len(source.names) > (most := (db.capabilities.most_columns - 3) // 2):
        raise SourceError(
            f"The source has {len(source.names):,} columns, and with their flags the long table "
            f"can hold {most:,} in {db.location}. Choose some with --columns, or use DuckDB."
        )
    seen: dict[str, str] = {}
    for name in source.names:
        if problem := db.name_problem(name):
            raise SourceError(
                f"{db.location} cannot hold the column name {name!r}: {problem}. Rename the "
                "column in the source or in a query, or choose another destination."
            )
        folded = name.lower() if db.capabilities.ignores_column_case else name
        if seen.setdefault(folded, name) != name:
            raise SourceError(
                f"{db.location} cannot tell the columns {seen[folded]!r} and {name!r} apart. "
                "Rename one in the source or in a query."
            )


def _numbered(source: DatabaseSource, row: str) -> sql.Select:
    number = source.db.row_number([sql.column(name) for name in source.key])
    outputs = [sql.column(name) for name in source.names]
    return sa.select(number.label(sql.quoted(row)), *outputs).select_from(source.relation)


def _transfer(
    db: Database, target: Name, source: Source, row: str, notes: list[Note]
) -> list[Column]:
    """Copy the source to `target` through a temporary file, and return the stored columns.

    The file lets the source's transaction end early, and lets the types be chosen after every value
    has been seen.
    """
    with source.consistent_read():
        described = source.describe()
        spool = Spool(source.chunks(described))
    with spool:
        columns = []
        for column in described:
            facts = spool.facts.get(column.name, ValueFacts())
            columns.append(db.stored_column(column, facts, source.location.backend))
            notes += _transfer_notes(db, column, columns[-1], facts)
        db.create(target, [counter(row), *columns])
        done = 0
        with db.transaction():
            for chunk in spool:
                numbers = pl.Series(row, np.arange(done + 1, done + chunk.height + 1))
                db.write(target, [counter(row), *columns], pl.DataFrame([numbers, *chunk]))
                done += chunk.height
    return [
        replace(column, as_text=column.as_text and column.dtype != pl.String) for column in columns
    ]


def _transfer_notes(db: Database, before: Column, after: Column, facts: ValueFacts) -> list[Note]:
    name = before.name
    if after.as_text:
        message = (
            f"{name} ({before.sql_type}) has no exact type in {db.location.backend}, so it is "
            "stored as canonical text."
        )
        return [Note("stored_as_text", message, name)]
    if after.dtype == pl.Binary and before.dtype == pl.String:
        message = f"{name} holds the NUL character, so it is stored as the bytes of its UTF-8."
        return [Note("stored_as_bytes", message, name)]
    is_zoned = getattr(before.dtype, "time_zone", None)
    if is_zoned and after.sql_type != before.sql_type and not db.capabilities.holds_zones:
        message = f"{db.location.backend} has no type with a time zone, so {name} is stored in UTC."
        return [Note("stored_in_utc", message, name)]
    if facts.nan and not db.capabilities.holds_nan:
        message = f"{db.location.backend} has no NaN, so those gaps in {name} are stored as NULL."
        return [Note("nan_stored_as_null", message, name)]
    return []


def row_hashes(frame: pl.DataFrame) -> NDArray[np.uint64]:
    """Two sums of the rows' hashes. Adding the results for a table's parts gives the table's."""
    plain = pl.DataFrame([series.alias(f"c{j}") for j, series in enumerate(frame)])
    return np.array([plain.hash_rows(seed).to_numpy().sum() for seed in (1, 2)], dtype=np.uint64)


def content_hash(columns: Sequence[Column], hashes: Iterable[NDArray[np.uint64]]) -> str:
    """A hash of a table's types and rows, from the `row_hashes` of its parts.

    It ignores the order of the rows. It may change with the version of Polars.
    """
    sums = sum(hashes, np.zeros(2, dtype=np.uint64))
    schema = [(column.name, column.sql_type, str(column.dtype)) for column in columns]
    return hashlib.sha256(repr((schema, sums.tolist())).encode()).hexdigest()[:32]
