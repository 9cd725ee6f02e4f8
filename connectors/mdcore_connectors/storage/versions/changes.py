"""Finding what changed in a source, while moving as few of its rows as can be."""

from dataclasses import replace

import polars as pl
import sqlalchemy as sa

from mdcore_connectors import sql
from mdcore_connectors.columns import Column
from mdcore_connectors.sources import DatabaseSource, Source
from mdcore_connectors.sql import Name
from mdcore_connectors.storage.snapshot import take_snapshot
from mdcore_connectors.storage.versions.staged_changes import (
    StagedChanges,
    drop_working_tables,
    same_shape,
)
from mdcore_connectors.storage.versions.version_tables import VersionTables


def _can_be_stamp(column: Column) -> bool:
    dtype = column.dtype
    is_ordered = dtype.is_integer() or dtype.is_decimal() or dtype in (pl.Date, pl.Datetime)
    return is_ordered and not column.as_text


def changes_in_table(parent: VersionTables, run_id: str, table: Name) -> StagedChanges:
    """`table` has the parent's columns, and all of the source's rows."""
    staged, given = StagedChanges(parent, run_id), table.table(parent.layout.names).alias("g")
    staged.compare_keys(given, None)
    staged.compare_rows(given)
    return staged


def changes_in_source(
    parent: VersionTables, run_id: str, source: Source, changed_at: str | None
) -> StagedChanges | None:
    """None if the source's columns or their types are no longer the parent's."""
    if source.names != parent.layout.names:
        return None
    drop_working_tables(parent.store, run_id)
    stamp = parent.columns_named([changed_at])[0] if changed_at else None
    stamp = stamp if stamp and _can_be_stamp(stamp) else None
    if isinstance(source, DatabaseSource) and source.db is parent.db:
        return _within_one_database(parent, run_id, source, stamp)
    if isinstance(source, DatabaseSource) and stamp:
        with source.consistent_read():
            if staged := _stamped_rows_only(parent, run_id, source, stamp):
                return staged
        # The types that a few rows need can differ from those that all of them do.
        drop_working_tables(parent.store, run_id)
    copy = StagedChanges(parent, run_id).name("copy")
    layout, notes = take_snapshot(parent.db, copy, source)
    if not same_shape(layout.columns, parent.layout.columns):
        return None
    return replace(changes_in_table(parent, run_id, copy), notes=notes)


def _within_one_database(
    parent: VersionTables, run_id: str, source: DatabaseSource, stamp: Column | None
) -> StagedChanges | None:
    db, names = parent.db, parent.layout.names
    staged = StagedChanges(parent, run_id, source.notes, is_described=False)
    empty, _ = take_snapshot(db, staged.name("shape"), source.narrowed(names, sa.false()))
    stored = [column.sql_type for column in parent.layout.columns]
    # On the generic path a query's values show a column's type, so an empty table is not enough.
    if stored != [c.sql_type for c in empty.columns] and stored != [
        c.sql_type for c in source.describe()
    ]:
        return None
    with db.consistent_copy():
        staged.compare_keys(_with_columns(source), stamp.name if stamp else None)
        recent = source.narrowed(names, staged.stamped_since(stamp, source)) if stamp else source
        staged.compare_rows(_with_columns(recent))
    if not db.capabilities.has_transactions:
        staged.require_one_state()
    return staged


def _with_columns(source: DatabaseSource) -> sa.FromClause:
    return sa.select(*map(sql.column, source.names)).select_from(source.relation).subquery("g")


def _stamped_rows_only(
    parent: VersionTables, run_id: str, source: DatabaseSource, stamp: Column
) -> StagedChanges | None:
    """Every key and stamp travels, but only the recent rows do."""
    db, staged, layout = parent.db, StagedChanges(parent, run_id), parent.layout
    names = list(dict.fromkeys([*parent.versions.key, stamp.name]))
    keys, _ = take_snapshot(db, staged.name("stamps"), source.narrowed(names, sa.true()))
    if not same_shape(keys.columns, parent.columns_named(names)):
        return None
    staged.compare_keys(staged.name("stamps").table(names).alias("g"), stamp.name)
    recent = source.narrowed(layout.names, staged.stamped_since(stamp, source))
    rows, notes = take_snapshot(db, staged.name("copy"), recent)
    if not same_shape(rows.columns, layout.columns):
        return None
    staged.compare_rows(staged.name("copy").table(layout.names).alias("g"))
    if not source.db.capabilities.has_transactions:
        staged.require_one_state()
    return replace(staged, notes=notes)
