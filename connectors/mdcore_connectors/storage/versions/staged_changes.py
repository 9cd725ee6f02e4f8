"""Comparing rows with a run's inside the warehouse, and merging the differences."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import UTC, date, datetime
from decimal import Decimal

import polars as pl
import sqlalchemy as sa

from mdcore_connectors import sql
from mdcore_connectors.columns import Column, Note, empty_frame
from mdcore_connectors.databases.base import Database
from mdcore_connectors.errors import WarehouseError
from mdcore_connectors.sources import DatabaseSource
from mdcore_connectors.sql import Expression, Name
from mdcore_connectors.storage.run_tables import Store
from mdcore_connectors.storage.versions import version_log
from mdcore_connectors.storage.versions.version_tables import VersionTables


@dataclass(frozen=True)
class StagedChanges:
    """How a source differs from `parent`, held in working tables."""

    parent: VersionTables
    run_id: str
    notes: Sequence[Note] = ()
    is_described: bool = True  # Whether the rows are known to suit the parent's column types.

    def name(self, part: str) -> Name:
        return self.parent.store.name(_working_id(self.run_id), part)

    @property
    def _previous(self) -> str:
        return self.parent.layout.row_column

    def _rows(self) -> sa.FromClause:
        """The new and changed rows. In the row column, a changed one has the version it ends."""
        return self.name("rows").table([self._previous, *self.parent.layout.names]).alias("c")

    def _keys(self) -> sa.FromClause:
        """The keys that are new, gone, repeated or stamped anew, with their rows in the source."""
        return self.name("keys").table(["version", "copies", "stamp"]).alias("k")

    def count_arrivals(self) -> int:
        return self.parent.db.count_rows(self._rows())

    def some_rows(self, most: int) -> pl.DataFrame:
        """Stored rows, by which to judge how much memory a row takes."""
        rows, columns = self.parent.snapshot(), list(self.parent.layout.columns)
        first = sa.select(*rows.c).limit(most).subquery("q")
        return pl.concat([empty_frame(columns), *self.parent.db.read(first, columns)])

    def count_deletions(self) -> int:
        return self.parent.db.count_rows(keys := self._keys(), keys.c.copies == sql.number(0))

    def has_sound_key(self) -> bool:
        """Whether every row has a key, and no two the same."""
        rows, keys = self._rows(), self._keys()
        lacks_key = sa.or_(*(rows.c[name].is_(None) for name in self.parent.versions.key))
        return not (
            self.parent.db.count_rows(keys, keys.c.copies > sql.number(1))
            or self.parent.db.count_rows(rows, lacks_key)
        )

    def require_one_state(self) -> None:
        """Raise if the keys and the rows were read from states of the source that disagree."""
        db, rows, keys = self.parent.db, self._rows(), self._keys()
        exact = (db.exact(c, rows.c[c.name]) for c in self.parent.key_columns)
        repeated = sa.select(sa.func.count().label("copies")).select_from(rows).group_by(*exact)
        repeated = repeated.having(sa.func.count() > sql.number(1))
        gone = sa.select(keys.c.version).where(keys.c.copies == sql.number(0))
        if db.count_rows(rows, rows.c[self._previous].in_(gone)) or (
            db.count_rows(repeated.subquery("r")) and self.has_sound_key()
        ):
            raise WarehouseError(
                "The source changed while it was compared. Run the job again after its load.",
                transient=True,
            )

    def merge(self, run_number: int) -> VersionTables:
        """Add the changes to the store, where only the tables that this returns show them."""
        tables = version_log.following(self.parent, self.run_id, run_number)
        rows, keys = self._rows(), self._keys()
        is_new = rows.c[self._previous].is_(None)
        new, changed = (sa.select(*rows.c).where(own).subquery("r") for own in (is_new, ~is_new))
        gone = sa.select(keys.c.version).where(keys.c.copies == sql.number(0)).subquery("r")
        tables = version_log.append(tables, new, None, "new_row")
        tables = version_log.append(tables, changed, self._previous, "row_changed")
        tables = version_log.end(tables, gone, "version")
        version_log.refresh_statistics(tables)
        return tables.with_layout(replace(tables.layout, columns=self._columns_now(tables)))

    def _columns_now(self, merged: VersionTables) -> Sequence[Column]:
        """How a column is read can depend on its values, so new rows may change that."""
        db, columns = merged.db, merged.layout.columns
        if self.is_described:
            return columns
        if same_shape(db.describe(self.name("rows").table())[1:], columns):
            return columns
        return db.describe(merged.snapshot())[1:]

    def compare_keys(self, given: sa.FromClause, stamp: str | None) -> None:
        """One pass over the keys of both sides, which needs no index on either."""
        db, parent = self.parent.db, self.parent
        sides = []
        for is_source, rows in enumerate((stored := parent.snapshot(), given)):
            keys = [
                db.exact(c, rows.c[c.name]).label(f"k{j}") for j, c in enumerate(parent.key_columns)
            ]
            version = stored.c[self._previous] if rows is stored else sql.number(0)
            own = [version.label("version"), sql.number(is_source).label("copies")]
            own.append((rows.c[stamp] if stamp else sql.number(0)).label("stamp"))
            sides.append(sa.select(*keys, *own).select_from(rows))
        both = sa.union_all(*sides).subquery("u")
        copies, stamps = sa.func.sum(both.c.copies), both.c.stamp
        unusual: list[Expression] = [copies != sql.number(1), sa.func.count() != sql.number(2)]
        unusual += [sa.func.min(stamps) != sa.func.max(stamps)] * bool(stamp)
        unusual += [sa.func.count(stamps) == sql.number(1)] * bool(stamp)
        query = sa.select(
            sa.func.max(both.c.version).label("version"),
            copies.label("copies"),
            sa.func.min(sa.case((both.c.copies == sql.number(1), stamps))).label("stamp"),
        )
        query = query.group_by(*list(both.c)[:-3]).having(sa.or_(*unusual))
        db.drop(self.name("keys"), "table")
        db.create_as(self.name("keys"), query)

    def compare_rows(self, given: sa.FromClause) -> None:
        db, stored = self.parent.db, self.parent.snapshot()
        columns, version = self.parent.layout.columns, stored.c[self._previous]
        on = sa.and_(
            *(db.same(c, given.c[c.name], stored.c[c.name]) for c in self.parent.key_columns)
        )
        differs = sql.any_of(
            db.exact(c, given.c[c.name]).is_distinct_from(db.exact(c, stored.c[c.name]))
            for c in columns
        )
        outputs = [version.label(sql.quoted(self._previous)), *(given.c[c.name] for c in columns)]
        query = sa.select(*outputs).select_from(given.outerjoin(stored, on))
        db.drop(self.name("rows"), "table")
        db.create_as(self.name("rows"), query.where(version.is_(None) | differs))

    def stamped_since(self, stamp: Column, source: DatabaseSource) -> Expression:
        """A condition that every new or changed row of the source meets.

        It reaches back to the earliest stamp that is new to its key, however late that arrived. It
        also takes in the latest stored stamp, as a row can change twice within one tick.
        """
        db, stored, keys = self.parent.db, self.parent.snapshot(), self._keys()
        ends = []
        for extreme in (sa.func.min(keys.c.stamp), sa.func.max(stored.c[stamp.name])):
            query = sa.select(extreme.label(sql.quoted(stamp.name))).subquery("e")
            ends += [value for chunk in db.read(query, [stamp]) for value in chunk.to_series()]
        value = sql.column(stamp.name)
        if not (known := [end for end in ends if end is not None]):
            return sa.true()
        return value.is_(None) | (value >= _not_after(min(known), source.db))


def _not_after(value: datetime | date | int | float | Decimal, db: Database) -> Expression:
    """A constant at or just before the value."""
    if isinstance(value, datetime):
        moment = value.astimezone(UTC) if value.tzinfo else value
        zone = moment.tzinfo if db.capabilities.holds_zones else None
        return db.constant(moment.replace(microsecond=0, tzinfo=zone))
    if isinstance(value, date):
        return db.constant(value)
    return sql.number(math.floor(value))


def _working_id(run_id: str) -> str:
    return f"{run_id}_in"


def drop_working_tables(store: Store, run_id: str) -> None:
    store.drop(_working_id(run_id))


def same_shape(first: Sequence[Column], second: Sequence[Column]) -> bool:
    return [c.to_json() for c in first] == [c.to_json() for c in second]
