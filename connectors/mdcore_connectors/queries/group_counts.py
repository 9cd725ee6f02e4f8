"""Rows and gaps for each combination of a time and segment values, in one pass over a table."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date

import numpy as np
import polars as pl
import sqlalchemy as sa
from numpy.typing import NDArray

from mdcore_connectors import sql
from mdcore_connectors.columns import Column
from mdcore_connectors.databases.base import Database
from mdcore_connectors.queries.gaps import GapTest
from mdcore_connectors.sql import Expression, Select

# A driver may fail on a date beyond these, such as infinity.
_FIRST_DAY, _LAST_DAY = date(1900, 1, 2), date(2199, 12, 31)


@dataclass(frozen=True)
class GroupCounts:
    """Each has an entry for each group."""

    times: list[pl.Series]  # A timestamp gives its day, and then its hour if that was asked for.
    segments: list[pl.Series]
    rows: NDArray[np.int64]
    gaps: NDArray[np.int64]  # Groups by columns.


@dataclass(frozen=True)
class GroupQuery:
    db: Database
    relation: sa.FromClause
    tests: Sequence[GapTest]
    time: Sequence[Column] = ()
    segments: Sequence[Column] = ()
    by_hour: bool = False

    def _time_keys(self) -> list[Expression]:
        keys = [self.db.as_read(column) for column in self.time]
        if self.time and not self.time[0].dtype.is_numeric():
            day, hour = self.db.day_and_hour(self.time[0])
            keys = [day, *(keys[1:] or [hour] * (self.by_hour and hour is not None))]  # type: ignore[list-item]
        return keys

    def statement(self) -> Select:
        """Groups are named in a subquery, since some engines cannot match a repeated expression."""
        times = self._time_keys()
        shown = [*times, *map(self.db.as_read, self.segments)]
        # A collation may take `App` and `app` for one value.
        exact = [
            self.db.exact(c, sql.column(c.name)) for c in self.segments if c.dtype == pl.String
        ]
        values = [*shown, *exact, *(sql.column(test.column.name) for test in self.tests)]
        named = (value.label(f"_mdcore_{j}") for j, value in enumerate(values))
        rows = sa.select(*named).select_from(self.relation).subquery("r")
        keys, cells = list(rows.c)[: len(shown) + len(exact)], list(rows.c)[-len(self.tests) :]
        outputs: list[Expression] = [*keys[: len(shown)]]
        if times and self.db.has_real_dates(self.time[0]):
            ends = self.db.constant(_FIRST_DAY), self.db.constant(_LAST_DAY)
            outputs[0] = sa.case((keys[0].between(*ends), keys[0]))
        counts = (test.count(cell) for test, cell in zip(self.tests, cells, strict=True))
        return sa.select(*outputs, sa.func.count(), *counts).select_from(rows).group_by(*keys)

    def run(self, most_groups: int) -> GroupCounts | None:
        """None if there are more groups than that."""
        with self.db.expecting_few_groups(self.relation):
            found = self.db.execute(self.statement().limit(most_groups + 1))
        if len(found) > most_groups:
            return None
        times = len(self._time_keys())
        keys = times + len(self.segments)
        counts = np.array([[int(count or 0) for count in row[keys:]] for row in found], np.int64)
        counts = counts.reshape(len(found), len(self.tests) + 1)
        kinds = [self.time[j].dtype if j < len(self.time) else pl.String() for j in range(times)]
        kinds = [kind if kind.is_numeric() else pl.String() for kind in kinds]
        kinds += [column.dtype for column in self.segments]
        series = [_as_series([row[j] for row in found], kind) for j, kind in enumerate(kinds)]
        return GroupCounts(series[:times], series[times:], counts[:, 0], counts[:, 1:])


def _as_series(values: Sequence[object], dtype: pl.DataType) -> pl.Series:
    """Drivers differ in the types that they give, so all goes by way of text."""
    text = pl.Series([None if value is None else str(value) for value in values], dtype=pl.String)
    if dtype == pl.Boolean:
        return text.is_in(["1", "True", "true"])
    return text.cast(dtype, strict=False) if dtype.is_numeric() else text
