"""Finding columns whose values do not all fit the type that they would be read as."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import polars as pl
import sqlalchemy as sa

from mdcore_connectors import sql
from mdcore_connectors.columns import Column
from mdcore_connectors.databases.base import Database
from mdcore_connectors.sql import Expression

_PER_QUERY = 500


def maximum_of_each(
    db: Database, relation: sa.FromClause, wanted: Sequence[Expression]
) -> list[int]:
    """The maximum of each whole-number expression, 0 if there is none."""
    found: list[int] = []
    for start in range(0, len(wanted), _PER_QUERY):
        maxima = [sa.func.max(expression) for expression in wanted[start : start + _PER_QUERY]]
        found += [int(v or 0) for v in db.execute(sa.select(*maxima).select_from(relation))[0]]
    return found


def flag(condition: Expression) -> Expression:
    """1 where the condition holds, and 0 elsewhere."""
    return sa.case((condition, sql.number(1)), else_=sql.number(0))


def as_irregular(column: Column, what: str) -> Column:
    """The column set to be read as text, so that an unusual value is never taken for a gap."""
    form = "number" if column.dtype.is_numeric() else "other"
    return replace(column, dtype=pl.String(), form=form, irregularity=what)  # type: ignore[arg-type]


def probe(
    db: Database,
    relation: sa.FromClause,
    columns: Sequence[Column],
    irregular_condition: Callable[[Column], tuple[Expression, str] | None],
) -> list[Column]:
    """Check every row, and return the columns with those that hold unusual values set to text.

    `irregular_condition` gives a column's SQL test for such values and the words for them, or None
    if its type allows none.
    """
    tests = {j: test for j, column in enumerate(columns) if (test := irregular_condition(column))}
    flags = maximum_of_each(db, relation, [flag(condition) for condition, _ in tests.values()])
    odd = {j for j, found in zip(tests, flags, strict=True) if found}
    return [as_irregular(c, tests[j][1]) if j in odd else c for j, c in enumerate(columns)]
