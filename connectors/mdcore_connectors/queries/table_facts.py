"""A table's patterns of gaps, and the latest time in a column."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import UTC, date, datetime, time

import polars as pl
import sqlalchemy as sa

from mdcore_connectors import sql
from mdcore_connectors.columns import Column
from mdcore_connectors.databases.base import Database
from mdcore_connectors.databases.probes import flag
from mdcore_connectors.queries.gaps import GapTest
from mdcore_connectors.sql import Expression

_BITS = 30  # So many columns' gaps fit in any engine's integer.


def commonest_patterns(
    db: Database, relation: sa.FromClause, tests: Sequence[GapTest], where: Expression, most: int
) -> tuple[list[tuple[tuple[str, ...], int]], int, int]:
    """The sets of columns that most rows lack, with their rows; and all the sets and rows."""
    blocks = [tests[start : start + _BITS] for start in range(0, len(tests), _BITS)]
    masks = [_mask(block).label(f"_mdcore_{j}") for j, block in enumerate(blocks)]
    rows = sa.select(*masks).select_from(relation).where(where).subquery("r")
    groups = sa.select(*rows.c, sa.func.count().label("n")).group_by(*rows.c).subquery("g")
    *keys, count = groups.c
    # The window is spelled out, since some engines need an order and would then add up as they go.
    totals = (
        f.over(order_by=count, rows=(None, None)) for f in (sa.func.count(), sa.func.sum(count))
    )
    found = db.execute(sa.select(*keys, count, *totals).order_by(count.desc(), *keys).limit(most))

    def missing(row: Sequence[int]) -> tuple[str, ...]:
        pairs = zip(blocks, row, strict=False)
        return tuple(t.column.name for b, m in pairs for k, t in enumerate(b) if int(m) >> k & 1)

    sets, total = map(int, found[0][-2:]) if found else (0, 0)
    return [(missing(row), int(row[-3])) for row in found], sets, total


def _mask(tests: Sequence[GapTest]) -> Expression:
    bits = [
        flag(test.holds_for(sql.column(test.column.name))) * sql.number(1 << k)
        for k, test in enumerate(tests)
    ]
    return sum(bits[1:], bits[0])


def from_day(db: Database, column: Column, day: date) -> Expression:
    """Whether a time is on that day or later. An index or a partition can answer it."""
    if column.dtype.is_numeric():
        return sql.column(column.name) >= sql.number(int(f"{day:%Y%m%d}"))
    if not db.has_real_dates(column):
        return db.as_read(column) >= sql.constant(f"'{day}'")
    is_zoned = getattr(column.dtype, "time_zone", None) and db.capabilities.holds_zones
    midnight = datetime.combine(day, time(), UTC if is_zoned else None)
    return sql.column(column.name) >= db.constant(day if column.dtype == pl.Date else midnight)


def latest_before(db: Database, relation: sa.FromClause, column: Column, day: date) -> pl.Series:
    """The latest time, or NULL. Later ones are left out, as one wrong date would hide any delay."""
    latest = sa.select(sa.func.max(db.as_read(column)).label(sql.quoted("latest")))
    latest = latest.select_from(relation).where(sa.not_(from_day(db, column, day)))
    is_text = column.dtype == pl.String
    own = Column("", pl.String(), db.capabilities.text_type) if is_text else column
    return pl.concat(db.read(latest.subquery("l"), [replace(own, name="latest")])).to_series()
