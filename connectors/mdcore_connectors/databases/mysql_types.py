"""MySQL's and MariaDB's types: what each is read as, and which holds another engine's column."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import polars as pl
import sqlalchemy as sa
from pymysql.constants import FIELD_TYPE, FLAG

from mdcore_connectors import sql
from mdcore_connectors.columns import Column
from mdcore_connectors.spool import ValueFacts
from mdcore_connectors.sql import Expression

TEXT = "LONGTEXT CHARACTER SET utf8mb4 COLLATE utf8mb4_bin"
_BINARY_CHARSET = 63
_INNODB_ROW_BYTES = 8000  # Half a page, less the row's own fields.
_INTEGERS: dict[int, tuple[str, pl.DataType, pl.DataType]] = {
    FIELD_TYPE.TINY: ("TINYINT", pl.Int8(), pl.UInt8()),
    FIELD_TYPE.SHORT: ("SMALLINT", pl.Int16(), pl.UInt16()),
    FIELD_TYPE.LONG: ("INT", pl.Int32(), pl.UInt32()),
    FIELD_TYPE.LONGLONG: ("BIGINT", pl.Int64(), pl.UInt64()),
    FIELD_TYPE.INT24: ("MEDIUMINT", pl.Int32(), pl.UInt32()),
}
_OTHERS: dict[int, tuple[str, pl.DataType]] = {
    FIELD_TYPE.FLOAT: ("FLOAT", pl.Float32()),
    FIELD_TYPE.DOUBLE: ("DOUBLE", pl.Float64()),
    FIELD_TYPE.DATE: ("DATE", pl.Date()),
    FIELD_TYPE.DATETIME: ("DATETIME({scale})", pl.Datetime("us")),
    FIELD_TYPE.TIMESTAMP: ("TIMESTAMP({scale}) NULL", pl.Datetime("us", "UTC")),
    FIELD_TYPE.TIME: ("TIME({scale})", pl.Time()),
    FIELD_TYPE.YEAR: ("YEAR", pl.Int16()),
}
_STORED_AS: dict[pl.DataType, str] = {
    **{signed: name for name, signed, _ in reversed(_INTEGERS.values())},
    **{unsigned: f"{name} UNSIGNED" for name, _, unsigned in reversed(_INTEGERS.values())},
    pl.Int128(): "DECIMAL(39,0)",
    pl.Boolean(): "BOOLEAN",
    pl.Float32(): "FLOAT",
    pl.Float64(): "DOUBLE",
    pl.String(): TEXT,
    pl.Binary(): "LONGBLOB",
    pl.Date(): "DATE",
    pl.Time(): "TIME(6)",
}


def as_column(field: Any) -> Column:
    """The `Column` for one field of the description that the server sends with a result."""
    name, code, unsigned = field.name, field.type_code, bool(field.flags & FLAG.UNSIGNED)
    if code == FIELD_TYPE.TINY and field.length == 1 and not unsigned:
        return Column(name, pl.Boolean(), "BOOLEAN")
    if code in _INTEGERS:
        sql_type, signed_dtype, unsigned_dtype = _INTEGERS[code]
        if unsigned:
            return Column(
                name, unsigned_dtype, f"{sql_type} UNSIGNED", irregularity="unsigned integers"
            )
        return Column(name, signed_dtype, sql_type)
    if code in _OTHERS:
        sql_type, dtype = _OTHERS[code]
        return Column(name, dtype, sql_type.format(scale=min(field.scale, 6)))
    if code in (FIELD_TYPE.NEWDECIMAL, FIELD_TYPE.DECIMAL):
        precision = max(field.length - bool(field.scale) - (not unsigned), field.scale, 1)
        wide = Column(name, pl.String(), f"DECIMAL({min(precision, 65)},{field.scale})", "number")
        exact = pl.Decimal(precision, field.scale) if precision <= 38 else None
        return replace(wide, dtype=exact, form="plain") if exact else wide
    if code == FIELD_TYPE.BIT:
        return Column(name, pl.String(), f"BIT({field.length})", "other")
    if code == FIELD_TYPE.JSON:
        return Column(name, pl.String(), "JSON", "json")
    if field.charsetnr == _BINARY_CHARSET and code != FIELD_TYPE.NULL:
        return Column(name, pl.Binary(), "LONGBLOB")
    return Column(name, pl.String(), TEXT)


def may_outgrow_innodb(columns: Sequence[Column]) -> bool:
    """Whether a row of these columns could be too long for InnoDB.

    InnoDB stores texts of up to 40 bytes inside the row, so CREATE TABLE can succeed and a later
    INSERT fail.
    """
    is_long = [column.sql_type.startswith(("LONG", "JSON")) for column in columns]
    return sum(41 if long else 8 for long in is_long) > _INNODB_ROW_BYTES


def irregular_condition(column: Column) -> tuple[Expression, str] | None:
    value, zero = sql.column(column.name), sql.number(0)
    if column.dtype == pl.Date or isinstance(column.dtype, pl.Datetime):
        day, last = sa.func.dayofmonth(value), sa.func.dayofmonth(sa.func.last_day(value))
        parts = [part == zero for part in (sa.func.year(value), sa.func.month(value), day)]
        return sa.or_(*parts, day > last), "zero or invalid dates"
    if column.dtype == pl.Time:
        ends = sql.constant("TIME '00:00:00'"), sql.constant("TIME '23:59:59.999999'")
        return sa.not_(value.between(*ends)), "times outside one day"
    if column.dtype == pl.Boolean:
        return sa.not_(value.between(zero, sql.number(1))), "numbers besides 0 and 1"
    return None


def selected(column: Column) -> Expression:
    value = sql.column(column.name)
    if column.dtype.is_float() and not column.as_text:
        return value * sql.constant("1e0")  # A FLOAT by itself prints only six digits.
    return value + sql.number(0) if column.sql_type.startswith("BIT(") else value


def sql_type_for(column: Column, facts: ValueFacts) -> str | None:
    dtype = column.dtype
    if column.form == "uuid":
        return "CHAR(36)"
    if facts.infinity or facts.nanoseconds or facts.far_dates or dtype.is_nested():
        return None
    if isinstance(dtype, pl.Decimal):
        return f"DECIMAL({dtype.precision},{dtype.scale})" if dtype.scale <= 30 else None
    return "DATETIME(6)" if isinstance(dtype, pl.Datetime) else _STORED_AS.get(dtype)
