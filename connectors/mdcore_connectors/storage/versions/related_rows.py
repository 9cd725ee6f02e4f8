"""What the rest of a table says about some of its rows: their keys' values, and their companions.

Each is one query, so that only its answer leaves the warehouse.
"""

from collections.abc import Sequence

import numpy as np
import polars as pl
import sqlalchemy as sa

from mdcore_connectors import sql
from mdcore_connectors.columns import Column, counter, empty_frame
from mdcore_connectors.names import Namer
from mdcore_connectors.sql import Expression, Select
from mdcore_connectors.storage.versions.version_log import list_rows
from mdcore_connectors.storage.versions.version_tables import Numbers, VersionTables, rule_id


def _read(tables: VersionTables, query: Select, columns: Sequence[Column]) -> pl.DataFrame:
    pairs = zip(query.selected_columns, columns, strict=True)
    named = query.with_only_columns(*(own.label(sql.quoted(c.name)) for own, c in pairs))
    chunks = tables.db.read(named.subquery("q"), columns)
    return pl.concat([empty_frame(list(columns)), *chunks], rechunk=True)


def _split(frame: pl.DataFrame) -> tuple[pl.DataFrame, Numbers]:
    """The last column apart from the others."""
    *columns, last = frame.get_columns()
    return pl.DataFrame(columns), last.to_numpy()


def _grouped(
    tables: VersionTables, columns: Sequence[Column], values: Sequence[Expression]
) -> list[Expression]:
    exact = (tables.db.exact(column, value) for column, value in zip(columns, values, strict=True))
    return [*values, *(own for own, value in zip(exact, values, strict=True) if own is not value)]


def _with_counter(columns: Sequence[Column]) -> list[Column]:
    return [*columns, counter(Namer(column.name for column in columns).claim("number"))]


def drop_lists(tables: VersionTables) -> None:
    """Drop the working tables through which these queries are told what to look for."""
    for part in ("listed", "wanted"):
        tables.db.drop(tables.name(part), "table")


def count_values(tables: VersionTables, names: Sequence[str]) -> tuple[pl.DataFrame, Numbers]:
    """The distinct rows of these columns as the source has them, and how often each occurs."""
    rows, columns = tables.snapshot(), tables.columns_named(names)
    values = [rows.c[name] for name in names]
    query = sa.select(*values, sa.func.count()).group_by(*_grouped(tables, columns, values))
    return _split(_read(tables, query, _with_counter(columns)))


def some_values(tables: VersionTables, name: str, most: int) -> pl.DataFrame:
    rows = tables.snapshot()
    query = sa.select(rows.c[name]).where(rows.c[name].is_not(None)).limit(most)
    return _read(tables, query, tables.columns_named([name]))


def _filled_rows(
    tables: VersionTables, names: Sequence[str], wanted: pl.DataFrame | None
) -> tuple[Select, list[Expression]]:
    """Each imputation of each older row that has a fill among `names`, and its completed values.

    `wanted` has values for the first few of `names`, and only rows that match one are taken.
    """
    db, layout, s, f = tables.db, tables.layout, tables.snapshot(), tables.fills()
    row, filled = layout.row_column, [name for name in names if name in layout.filled]
    values: list[Expression] = [
        sa.func.coalesce(f.c[n], s.c[n]) if n in filled else s.c[n] for n in names
    ]
    imputations = f.c[layout.imp_column].in_(list(map(sql.number, layout.imputations)))
    joined = s.join(f, (f.c[row] == s.c[row]) & imputations)
    if wanted is not None:
        columns, name = tables.columns_named(wanted.columns), tables.name("wanted")
        db.drop(name, "table")
        db.create_as(name, sa.select(*(s.c[c.name] for c in columns)).where(sa.false()))
        db.write(name, columns, wanted)
        db.index_for_joins(name, columns)
        db.refresh_statistics(name, wanted.columns)
        w = name.table(wanted.columns).alias("w")
        matches = (db.same(c, own, w.c[c.name]) for c, own in zip(columns, values, strict=False))
        joined = joined.join(w, sa.and_(*matches))
    has_fill = sa.or_(sa.false(), *(f.c[name].is_not(None) for name in filled))
    query = sa.select(s.c[row], f.c[layout.imp_column]).select_from(joined)
    query = query.where(has_fill, s.c[row] < sql.number(tables.versions.first_row))
    return query, values


def filled_values(
    tables: VersionTables, names: Sequence[str], keys: pl.DataFrame | None, rule: str
) -> tuple[pl.DataFrame, Numbers]:
    """The distinct completed values of rows with a fill among `names`, and the imputation of each.

    Rows that are known to be in conflict with the `rule` are left out.
    """
    (query, values), columns = _filled_rows(tables, names, keys), tables.columns_named(names)
    row, imputation = query.selected_columns
    conflicts = tables.name("conflicts").table(["_row", "rule_id"]).alias("c")
    is_own = conflicts.c.rule_id == sql.number(rule_id(rule))
    query = query.where(row.not_in(sa.select(conflicts.c["_row"]).where(is_own)))
    query = query.with_only_columns(*values, imputation)
    query = query.group_by(*_grouped(tables, columns, values), imputation)
    return _split(_read(tables, query, _with_counter(columns)))


def rows_filled_with(tables: VersionTables, values: pl.DataFrame) -> Numbers:
    """The versions that a fill gives one of these rows of values, in any imputation."""
    query, _ = _filled_rows(tables, values.columns, values)
    query = query.with_only_columns(query.selected_columns[0]).distinct()
    return np.sort(_read(tables, query, [counter("version")]).to_series().to_numpy())


def nearest_rows(
    tables: VersionTables, anchors: Numbers, group: Sequence[str], time: Sequence[str], most: int
) -> Numbers:
    """The earlier runs' versions in the anchors' groups, and of too many those nearest to one."""
    s, listed, row = tables.snapshot(), list_rows(tables, anchors), tables.layout.row_column
    groups = [s.c[name] for name in group]
    order = [s.c[name] for name in dict.fromkeys([*time, *tables.versions.key])]
    marks = listed.subquery("m")
    members: sa.FromClause = s.outerjoin(marks, marks.c.listed_row == s.c[row])
    if group:
        every = tables.name("snapshot").table([row, *group]).alias("a")
        own = sa.select(*(every.c[name] for name in group)).where(every.c[row].in_(listed))
        touched = own.distinct().subquery("t")
        members = members.join(touched, sa.and_(*(s.c[n] == touched.c[n] for n in group)))
    position = sa.func.row_number().over(partition_by=groups or None, order_by=order)
    named = [own.label(f"g{j}") for j, own in enumerate(groups)]
    outputs = [s.c[row].label("version"), marks.c.listed_row, position.label("place"), *named]
    placed = sa.select(*outputs).select_from(members).subquery("p")
    within, place = list(placed.c)[3:] or None, placed.c.place
    anchor = sa.case((placed.c.listed_row.is_not(None), place))
    far = sql.number(1 << 40)
    before = place - sa.func.max(anchor).over(partition_by=within, order_by=place)
    after = sa.func.min(anchor).over(partition_by=within, order_by=place.desc()) - place
    before, after = sa.func.coalesce(before, far), sa.func.coalesce(after, far)
    distance = sa.case((before < after, before), else_=after)
    measured = sa.select(placed.c.version, distance.label("distance")).subquery("d")
    is_old = measured.c.version < sql.number(tables.versions.first_row)
    nearest = sa.select(measured.c.version).where(is_old)
    nearest = nearest.order_by(measured.c.distance, measured.c.version).limit(most)
    return _read(tables, nearest, [counter("version")]).to_series().to_numpy()


def read_versions(tables: VersionTables, numbers: Numbers) -> pl.DataFrame:
    """In the order of their numbers."""
    db, layout, listed = tables.db, tables.layout, list_rows(tables, numbers)
    row = layout.row_column
    rows = tables.name("snapshot").table([row, *layout.names]).alias("v")
    chunks = db.read(rows, layout.columns, rows.c[row].in_(listed), [row])
    return pl.concat([empty_frame(list(layout.columns)), *chunks], rechunk=True)
