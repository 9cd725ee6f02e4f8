"""Counting a table's rows and gaps: by SQL where it stands in a database, or else as it is read."""

from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from datetime import date, datetime
from typing import Protocol

import numpy as np
import polars as pl
import sqlalchemy as sa

from mdcore import ColumnOptions
from mdcore.backend import Grouping, Pattern, Tally, declared_gaps, find_gaps, tallying
from mdcore_connectors.columns import Column, empty_frame
from mdcore_connectors.databases.base import Database
from mdcore_connectors.queries import table_facts
from mdcore_connectors.queries.gaps import GapTest
from mdcore_connectors.queries.group_counts import GroupQuery
from mdcore_flows.datasets.frames import for_statistics

_MOST_COUNTS = 10_000_000
_MOST_PATTERNS = 50


class RowCounter(Protocol):
    @property
    def columns(self) -> Sequence[Column]: ...

    def tally(self, grouping: Grouping) -> Tally | None:
        """None if it has too many groups to hold."""

    def latest(self, name: str, before: date) -> datetime | None:
        """The column's latest time before that day, in UTC."""

    def patterns(
        self, names: Sequence[str], since: tuple[str, date] | None
    ) -> tuple[list[Pattern], int, int]:
        """The commonest patterns of gaps in these columns, and how many patterns and rows.

        With `since`, only the rows whose time column has that day or a later one count.
        """

    def count_repeats(self, key: Sequence[str], rows: int) -> int:
        """Rows whose key an earlier row has too."""


def _most_groups(columns: Sequence[Column]) -> int:
    return min(_MOST_COUNTS // len(columns), 500_000)


@dataclass(frozen=True)
class SqlCounter:
    db: Database
    relation: sa.FromClause
    columns: Sequence[Column]
    options: Mapping[str, ColumnOptions]

    def _named(self, names: Iterable[str]) -> list[Column]:
        by_name = {column.name: column for column in self.columns}
        return [by_name[name] for name in names]

    def _tests(self, columns: Sequence[Column]) -> list[GapTest]:
        def declared(column: Column) -> list[object]:
            options = self.options.get(column.name, ColumnOptions())
            return [value[0] for value in declared_gaps(column.name, column.dtype, options)]

        return [GapTest(self.db, column, declared(column)) for column in columns]

    def query(self, grouping: Grouping) -> GroupQuery:
        parts = grouping.time_parts({column.name: column.dtype for column in self.columns})
        time, segments = self._named(parts), self._named(grouping.segments)
        tests = self._tests(self.columns)
        return GroupQuery(self.db, self.relation, tests, time, segments, grouping.by_hour)

    def tally(self, grouping: Grouping) -> Tally | None:
        query = self.query(grouping)
        if (found := query.run(_most_groups(self.columns))) is None:
            return None
        seconds = tallying.seconds_of(found.times, [c.name for c in query.time], len(found.rows))
        labels = dict(zip(grouping.segments, map(tallying.labels_of, found.segments), strict=True))
        return Tally(seconds, labels, found.rows, found.gaps)

    def latest(self, name: str, before: date) -> datetime | None:
        found = table_facts.latest_before(self.db, self.relation, self._named([name])[0], before)
        return tallying.latest_of(found, before)

    def patterns(
        self, names: Sequence[str], since: tuple[str, date] | None
    ) -> tuple[list[Pattern], int, int]:
        where = (
            table_facts.from_day(self.db, self._named(since[:1])[0], since[1])
            if since
            else sa.true()
        )
        tests = self._tests(self._named(names))
        common, count, rows = table_facts.commonest_patterns(
            self.db, self.relation, tests, where, _MOST_PATTERNS
        )
        return [Pattern(*pattern) for pattern in common], count, rows

    def count_repeats(self, key: Sequence[str], rows: int) -> int:
        return rows - self.db.count_distinct(self.relation, key)


@dataclass(frozen=True)
class FrameCounter:
    read: Callable[[], Iterable[pl.DataFrame]]  # If the rows have a key, they are sorted by it.
    columns: Sequence[Column]
    options: Mapping[str, ColumnOptions]

    def _frames(self) -> Iterable[pl.DataFrame]:
        return (for_statistics(frame, self.columns) for frame in self.read())

    def tally(self, grouping: Grouping) -> Tally | None:
        whole = tallying.tally_frame(empty_frame(list(self.columns)), grouping, self.options)
        for frame in self._frames():
            whole += tallying.tally_frame(frame, grouping, self.options)
            if len(whole.rows) > _most_groups(self.columns):
                return None
        return whole

    def latest(self, name: str, before: date) -> datetime | None:
        found = (tallying.latest_of(frame.get_column(name), before) for frame in self._frames())
        return max(filter(None, found), default=None)

    def patterns(
        self, names: Sequence[str], since: tuple[str, date] | None
    ) -> tuple[list[Pattern], int, int]:
        counts = Counter[bytes]()
        for frame in self._frames():
            if since:
                frame = frame.filter(tallying.is_from_day(frame.get_column(since[0]), since[1]))
            gaps = [
                find_gaps(name, frame.get_column(name), self.options.get(name, ColumnOptions()))
                for name in names
            ]
            packed = np.ascontiguousarray(np.packbits(np.column_stack(gaps), axis=1))
            keys, rows = np.unique(packed.view(f"V{packed.shape[1]}"), return_counts=True)
            counts.update(dict(zip(keys.tolist(), rows.tolist(), strict=True)))

        def missing(key: bytes) -> tuple[str, ...]:
            return tuple(
                names[j]
                for j in np.flatnonzero(np.unpackbits(np.frombuffer(key, np.uint8))).tolist()
            )

        common = counts.most_common(_MOST_PATTERNS)
        return [Pattern(missing(key), rows) for key, rows in common], len(counts), counts.total()

    def count_repeats(self, key: Sequence[str], rows: int) -> int:
        repeats, last = 0, list[pl.DataFrame]()
        for frame in self.read():
            own = pl.DataFrame([frame.get_column(name).alias(str(j)) for j, name in enumerate(key)])
            keys = pl.concat([*last, own])
            repeats, last = repeats + keys.height - keys.unique().height, [keys.tail(1)]
        return repeats
