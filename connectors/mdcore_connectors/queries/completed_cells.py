"""Comparing a completed table with the snapshot, inside the database."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace

import polars as pl
import sqlalchemy as sa

from mdcore_connectors import sql
from mdcore_connectors.columns import Column, counter, empty_frame
from mdcore_connectors.databases.base import Database
from mdcore_connectors.databases.probes import flag
from mdcore_connectors.queries.gaps import GapTest
from mdcore_connectors.sql import Expression, Select
from mdcore_connectors.storage.run_tables import RunTables, Span

_COLUMNS_PER_QUERY = 200


@dataclass(frozen=True)
class CellCounts:
    """What one column of one completed table holds."""

    altered: int  # Cells that differ from the snapshot, and were not to be filled.
    unfilled: int
    ends: pl.Series  # The least and the greatest fill, if they were asked for.


def compares_exactly(db: Database, column: Column) -> bool:
    """Whether SQL's equality tells any two of the column's values apart."""
    dtype = column.dtype
    is_simple = dtype.is_numeric() or dtype in (pl.String, pl.Boolean, pl.Date, pl.Datetime)
    is_native = column.form == "plain" and not column.as_text
    return db.capabilities.compares_exactly and is_simple and is_native


@dataclass(frozen=True)
class CompletedCells:
    """The cells of a span of rows."""

    tables: RunTables
    span: Span

    def _joined(self, imputation: int) -> tuple[Select, sa.FromClause, sa.FromClause]:
        """A query without outputs, and the completed table and the snapshot in it."""
        tables, row = self.tables, self.tables.layout.row_column
        c = tables.name(f"imp_{imputation}").table([row, *tables.layout.names]).alias("c")
        s = tables.snapshot()
        joined = c.outerjoin(s, (c.c[row] == s.c[row]) & tables.within(self.span, s.c[row]))
        return sa.select().select_from(joined).where(tables.within(self.span, c.c[row])), c, s

    def compare(
        self,
        imputation: int,
        columns: Sequence[Column],
        filled: Collection[str],
        ranged: Collection[str],
    ) -> tuple[int, dict[str, CellCounts]]:
        """The table's rows, or 0 if one is repeated or not the snapshot's, and its cells' counts.

        The gaps of the `filled` columns should be filled. The ends are found for those `ranged`.
        """
        found: dict[str, CellCounts] = {}
        for start in range(0, len(columns), _COLUMNS_PER_QUERY):
            own = columns[start : start + _COLUMNS_PER_QUERY]
            answers = iter(self._ask(imputation, own, filled, ranged))
            rows, distinct = (next(answers)[0] or 0 for _ in range(2))
            for column in own:
                altered = next(answers)[0] or 0
                unfilled = column.name in filled and next(answers)[0]
                ends = [next(answers) for _ in range(2 * (column.name in ranged))]
                both = pl.concat([pl.Series([], dtype=column.dtype), *ends]).drop_nulls()
                found[column.name] = CellCounts(altered, unfilled or 0, both)
        return rows * (rows == distinct), found

    def _ask(
        self,
        imputation: int,
        columns: Sequence[Column],
        filled: Collection[str],
        ranged: Collection[str],
    ) -> list[pl.Series]:
        db, row = self.tables.db, self.tables.layout.row_column
        query, c, s = self._joined(imputation)

        def counted(condition: Expression) -> tuple[Expression, Column]:
            return sa.func.count(sa.case((condition, sql.number(1)))), counter("")

        def outputs() -> Iterator[tuple[Expression, Column]]:
            yield sa.func.count(), counter("")
            yield sa.func.count(sa.distinct(s.c[row])), counter("")
            for column in columns:
                before, after, test = s.c[column.name], c.c[column.name], GapTest(db, column)
                is_altered = flag(_is_same(test, before, after)) == sql.number(0)
                if column.name not in filled:
                    yield counted(is_altered)
                    continue
                yield counted(is_altered & sa.not_(test.holds_for(before)))
                yield counted(test.holds_for(before) & test.holds_for(after))
                if column.name in ranged:
                    fill = sa.case((test.holds_for(before) & sa.not_(test.holds_for(after)), after))
                    yield from ((end(fill), column) for end in (sa.func.min, sa.func.max))

        asked = [(value, replace(c, name=f"a{j}")) for j, (value, c) in enumerate(outputs())]
        answers = query.add_columns(*(value.label(sql.quoted(c.name)) for value, c in asked))
        chunks = db.read(answers.subquery("a"), [column for _, column in asked])
        return [series.alias("") for series in pl.concat(list(chunks))]

    def distinct_fills(self, column: Column) -> pl.Series:
        """Those of all the completed tables."""
        db, name, parts = self.tables.db, column.name, []
        for imputation in self.tables.layout.imputations:
            query, c, s = self._joined(imputation)
            fills = query.add_columns(c.c[name].label(sql.quoted("fill")))
            parts.append(fills.where(GapTest(db, column).holds_for(s.c[name])))
        fills_of_all = sa.union_all(*parts).subquery("u")
        fill, own = fills_of_all.c["fill"], replace(column, name="fill")
        exact = [db.exact(own, fill)] * (column.dtype == pl.String)
        distinct = sa.select(fill).group_by(fill, *exact).subquery("d")
        return pl.concat([empty_frame([own]), *db.read(distinct, [own])]).to_series().alias("")


def _is_same(test: GapTest, first: Expression, second: Expression) -> Expression:
    return sa.or_(
        test.db.exact(test.column, first) == test.db.exact(test.column, second),
        first.is_(None) & second.is_(None),
        test.is_nan(first) & test.is_nan(second),
    )
