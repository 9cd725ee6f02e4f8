"""What counts as a gap in SQL: NULL, NaN, and the values that are declared to mean missing."""

import math
import sys
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from decimal import Decimal

import sqlalchemy as sa

from mdcore_connectors import sql
from mdcore_connectors.columns import Column
from mdcore_connectors.databases.base import Database
from mdcore_connectors.databases.probes import flag
from mdcore_connectors.errors import SourceError
from mdcore_connectors.sql import Expression


@dataclass(frozen=True)
class GapTest:
    db: Database
    column: Column
    missing_values: Sequence[object] = ()  # In the column's own type.

    def _other_than_null(self, value: Expression) -> list[Expression]:
        nan = self.db.is_nan(self.column, value)
        declared = [self._equals(value, given) for given in self.missing_values]
        return declared if nan is None else [nan, *declared]

    def holds_for(self, value: Expression) -> Expression:
        """It is never NULL, so it may be negated."""
        return sa.or_(value.is_(None), *self._other_than_null(value))

    def count(self, value: Expression) -> Expression:
        if self._other_than_null(value):
            return sa.func.sum(flag(self.holds_for(value)))
        return sa.func.count() - sa.func.count(value)

    def _equals(self, value: Expression, given: object) -> Expression:
        db, column = self.db, self.column
        if isinstance(given, str):
            return db.same(column, value, sa.literal(given))
        if isinstance(given, bool):
            return value == (sa.true() if given else sa.false())
        if isinstance(given, float) and math.isinf(given):
            largest = sql.constant(repr(math.copysign(sys.float_info.max, given)))
            return value > largest if given > 0 else value < largest
        if isinstance(given, float):  # With an exponent, every engine reads it as a double.
            return value == sql.constant(f"{given:.17e}") if given == given else sa.false()
        if isinstance(given, int | Decimal):
            return value == sql.constant(f"{Decimal(given):f}")
        if isinstance(given, date):
            return value == db.constant(given)
        raise SourceError(
            f"SQL cannot look for the `missing_values` of {column.name}, a {column.sql_type}. "
            "Turn them into NULL in a query, or use `monitor: true`."
        )
