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

_NAN = sql.constant("'NaN'")


@dataclass(frozen=True)
class GapTest:
    db: Database
    column: Column
    missing_values: Sequence[object] = ()  # In the column's own type.

    def is_nan(self, value: Expression) -> Expression:
        if not self.db.may_hold_nan(self.column):
            return sa.false()
        if self.db.capabilities.equates_nan:
            return value == _NAN
        # In some engines NaN equals nothing. In the others it equals itself, whatever its sign.
        return (value != value) | ((value == -value) & (value != sql.number(0)))

    def holds_for(self, value: Expression) -> Expression:
        """It is never NULL, so it may be negated."""
        declared = (self._equals(value, given) for given in self.missing_values)
        return sa.or_(value.is_(None), self.is_nan(value), *declared)

    def count(self, value: Expression) -> Expression:
        may_hold_nan = self.db.may_hold_nan(self.column)
        if self.missing_values or (may_hold_nan and not self.db.capabilities.equates_nan):
            return sa.func.sum(flag(self.holds_for(value)))
        return sa.func.count() - sa.func.count(
            sa.func.nullif(value, _NAN) if may_hold_nan else value
        )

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
