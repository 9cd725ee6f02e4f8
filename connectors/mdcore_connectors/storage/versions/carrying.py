"""Moving a run's rows and fills into a new store, when the source's columns have changed."""

from collections.abc import Collection
from dataclasses import replace

import polars as pl
import sqlalchemy as sa

from mdcore_connectors import sql
from mdcore_connectors.columns import Column
from mdcore_connectors.sql import Expression
from mdcore_connectors.storage.run_tables import RunTables
from mdcore_connectors.storage.versions import version_log
from mdcore_connectors.storage.versions.version_tables import ORIGINS, VersionTables


def holds_every_value(new: Column, old: Column) -> bool:
    """Whether a column's new type is its old one, or a wider one of the same kind."""
    if (new.sql_type, new.as_text) == (old.sql_type, old.as_text):
        return True
    if new.as_text or old.as_text or {new.form, old.form} != {"plain"}:
        return False
    if isinstance(new.dtype, pl.Decimal) and isinstance(old.dtype, pl.Decimal):
        return new.dtype.scale >= old.dtype.scale
    if old.dtype.is_numeric():
        return new.dtype == pl.Float64 or (old.dtype.is_integer() and new.dtype.is_numeric())
    return new.dtype == old.dtype == pl.String


def carried_id(run_id: str) -> str:
    return f"{run_id}_kept"


def carry_over(parent: VersionTables, snapshot: RunTables, kept: Collection[str]) -> VersionTables:
    """The parent's versions, in the columns of `snapshot`.

    The `kept` columns bring their values and fills along. The others take the snapshot's values.
    """
    old, key = parent.layout, parent.versions.key
    layout = replace(
        snapshot.layout,
        **{name: getattr(old, name) for name in ("rows", "kind", "m", "has_best")},
        filled=[name for name in old.filled if name in kept],
        versions=replace(parent.versions, store=carried_id(snapshot.run_id)),
    )
    carried = VersionTables(parent.store, snapshot.run_id, layout)
    shape = RunTables(parent.store, carried.versions.store, version_log.fillable(layout, key))
    parent.store.drop(shape.run_id)
    _copy_rows(parent, snapshot, carried, kept)
    shape.create_fills()
    version_log.create_log(carried)
    _copy_fills(parent, carried)
    version_log.index_store(shape, key)
    origins = parent.name("origins").table(ORIGINS)
    parent.db.insert_from(carried.name("origins"), sa.select(*origins.c))
    models = version_log.read_models(parent)
    models = models.filter(pl.col("column_name").is_in(list(kept)))
    places = [layout.names.index(name) + 1 for name in models["column_name"]]
    version_log.add_models(carried, models.with_columns(position=pl.Series(places, dtype=pl.Int64)))
    return carried


def _copy_rows(
    parent: VersionTables, snapshot: RunTables, carried: VersionTables, kept: Collection[str]
) -> None:
    db, layout, stored = parent.db, carried.layout, parent.snapshot()
    target = carried.name("snapshot")
    given = snapshot.name("snapshot").table([layout.row_column, *layout.names]).alias("g")
    # An outer join drops NOT NULL, which a deleted row's new columns could not meet.
    one = sa.select(sql.number(1).label("one")).subquery("o")
    shape = sa.select(*given.c).select_from(one.outerjoin(given, given.c[0] == one.c.one))
    db.create_as(target, shape.where(sa.false()))
    db.allow_nulls(target)
    db.index_for_joins(snapshot.name("snapshot"), carried.key_columns)
    on = sa.and_(*(db.same(c, given.c[c.name], stored.c[c.name]) for c in carried.key_columns))
    outputs = [(stored if name in kept else given).c[name] for name in layout.names]
    version = stored.c[parent.layout.row_column].label(sql.quoted(layout.row_column))
    db.insert_from(target, sa.select(version, *outputs).select_from(stored.outerjoin(given, on)))
    db.index(target, [layout.row_column])


def _copy_fills(parent: VersionTables, carried: VersionTables) -> None:
    db, old, new, f = parent.db, parent.layout, carried.layout, parent.fills()

    def is_shown(row: Expression) -> Expression:
        return row.in_(sa.select(parent.snapshot().c[old.row_column]))

    outputs = [
        f.c[old.imp_column].label(sql.quoted(new.imp_column)),
        f.c[old.row_column].label(sql.quoted(new.row_column)),
        *(f.c[name] for name in new.filled),
    ]
    db.insert_from(carried.name("fills"), sa.select(*outputs).where(is_shown(f.c[old.row_column])))
    conflicts = parent.name("conflicts").table(c.name for c in parent.conflict_columns).alias("c")
    query = sa.select(*conflicts.c).where(is_shown(conflicts.c["_row"]))
    db.insert_from(carried.name("conflicts"), query)
    d = parent.name("deduced").table(["_row", "position", "column_name", "rule_text"]).alias("d")
    if moves := [
        (
            d.c.position == sql.number(old.names.index(name) + 1),
            sql.number(new.names.index(name) + 1),
        )
        for name in new.filled
    ]:
        position = sa.case(*moves)
        query = sa.select(d.c["_row"], position.label("position"), d.c.column_name, d.c.rule_text)
        db.insert_from(
            carried.name("deduced"), query.where(position.is_not(None), is_shown(d.c["_row"]))
        )
