"""PostgreSQL's types: what each is read as, and which holds another engine's column."""

import re
from collections.abc import Sequence
from dataclasses import replace

import polars as pl
import sqlalchemy as sa

from mdcore_connectors import sql
from mdcore_connectors.columns import NOT_FINITE, Column, Form
from mdcore_connectors.databases.base import Database
from mdcore_connectors.databases.probes import as_irregular, maximum_of_each
from mdcore_connectors.spool import ValueFacts
from mdcore_connectors.sql import Expression

_READ_AS: dict[str, pl.DataType] = {
    "boolean": pl.Boolean(),
    "smallint": pl.Int16(),
    "integer": pl.Int32(),
    "bigint": pl.Int64(),
    "real": pl.Float32(),
    "double precision": pl.Float64(),
    "text": pl.String(),
    "bytea": pl.Binary(),
    "date": pl.Date(),
    "time without time zone": pl.Time(),
    "timestamp without time zone": pl.Datetime("us"),
    "timestamp with time zone": pl.Datetime("us", "UTC"),
    "interval": pl.Duration("us"),
}
_STORED_AS: dict[pl.DataType, str] = {
    **{dtype: name for name, dtype in _READ_AS.items()},
    pl.Int8(): "smallint",
    pl.UInt8(): "smallint",
    pl.UInt16(): "integer",
    pl.UInt32(): "bigint",
    pl.UInt64(): "numeric(20,0)",
    pl.Int128(): "numeric(39,0)",
}
_FORMS: dict[str, Form] = {"uuid": "uuid", "json": "json", "jsonb": "json"}
_MOST_DIGITS = 38


def as_column(name: str, sql_type: str, category: str) -> Column:
    """The `Column` for a PostgreSQL type. `category` is the type's `pg_type.typcategory`."""
    column, bare = Column(name, pl.String(), sql_type), re.sub(r"\([-\d,]+\)", "", sql_type)
    if category in ("S", "E"):  # Strings and enums.
        return column
    if bare in _READ_AS:
        return replace(column, dtype=_READ_AS[bare])
    if bare != "numeric":
        return replace(column, form=_FORMS.get(bare, "other"))
    sized = re.fullmatch(r"numeric\((\d+),(\d+)\)", sql_type)
    if sized and int(sized[2]) <= int(sized[1]) <= _MOST_DIGITS:
        return replace(column, dtype=pl.Decimal(int(sized[1]), int(sized[2])))
    # `size_numerics` sets the real scale.
    return replace(column, dtype=pl.Decimal(_MOST_DIGITS, 0))


def irregular_condition(column: Column) -> tuple[Expression, str] | None:
    value = sql.column(column.name)
    if isinstance(column.dtype, pl.Decimal):
        special = [sql.constant(f"'{word}'") for word in ("NaN", "Infinity", "-Infinity")]
        return sa.cast(value, sa.Text).in_(special), NOT_FINITE
    if column.dtype == pl.Date or isinstance(column.dtype, pl.Datetime):
        if column.dtype == pl.Datetime("us", "UTC"):
            value = selected(column)  # type: ignore[assignment]
        ends = sql.constant("'0001-01-01'"), sql.constant("'9999-12-31 23:59:59.999999'")
        return sa.not_(value.between(*ends)), "infinite dates or years outside 1 to 9999"
    if isinstance(column.dtype, pl.Duration):
        months = sa.func.date_trunc(sql.constant("'month'"), value)
        return months != sql.constant("interval '0'"), "intervals of months"
    if column.dtype == pl.Time:
        return value == sql.constant("'24:00'"), "the time 24:00"
    return None


def size_numerics(db: Database, relation: sa.FromClause, columns: Sequence[Column]) -> list[Column]:
    """A numeric of no stated size, or a huge one, gets the scale that its values need."""
    sized = list(columns)
    for j, column in enumerate(columns):
        if column.dtype == pl.Decimal(_MOST_DIGITS, 0) and column.sql_type != "numeric(38,0)":
            value = sql.column(column.name)
            whole = sa.func.length(sa.cast(sa.func.trunc(sa.func.abs(value)), sa.Text))
            digits, scale = maximum_of_each(db, relation, [whole, sa.func.scale(value)])
            if digits + scale <= _MOST_DIGITS:
                sized[j] = replace(column, dtype=pl.Decimal(_MOST_DIGITS, scale))
            else:
                sized[j] = as_irregular(column, f"numbers of more than {_MOST_DIGITS} digits")
    return sized


def selected(column: Column) -> Expression:
    value = sql.column(column.name)
    if column.as_text:
        return value
    if isinstance(column.dtype, pl.Duration):
        return sa.cast(sa.extract("epoch", value) * sql.number(1000000), sa.BigInteger)
    if isinstance(column.dtype, pl.Datetime) and column.dtype.time_zone:
        return sa.func.timezone(sql.constant("'UTC'"), value)
    return value


def sql_type_for(column: Column, facts: ValueFacts) -> str | None:
    dtype = column.dtype
    if column.form in ("uuid", "json"):
        return column.form
    if facts.nanoseconds or facts.far_dates or dtype.is_nested():
        return None
    if isinstance(dtype, pl.Decimal):
        return f"numeric({dtype.precision},{dtype.scale})"
    if isinstance(dtype, pl.Datetime):
        return f"timestamp {'with' if dtype.time_zone else 'without'} time zone"
    return "interval" if isinstance(dtype, pl.Duration) else _STORED_AS.get(dtype)
