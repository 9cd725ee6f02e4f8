"""Redshift's types, and the ways in which its SQL differs from PostgreSQL's."""

from collections.abc import Sequence
from typing import Any

import polars as pl
import sqlalchemy as sa

from mdcore_connectors import sql
from mdcore_connectors.columns import Column
from mdcore_connectors.databases.spelling import SpelledCompiler, SpelledDialect, Spelling
from mdcore_connectors.errors import SourceError
from mdcore_connectors.sql import Expression

LONGEST_TEXT = 65_535  # Bytes.
STORED: dict[type[pl.DataType], str] = {
    **dict.fromkeys((pl.Int8, pl.UInt8, pl.Int16), "smallint"),
    **dict.fromkeys((pl.UInt16, pl.Int32), "integer"),
    **dict.fromkeys((pl.UInt32, pl.Int64), "bigint"),
    pl.Boolean: "boolean",
    pl.Float32: "real",
    pl.Float64: "double precision",
    pl.String: f"varchar({LONGEST_TEXT})",
    pl.Binary: "varbyte(1024000)",
    pl.Date: "date",
    pl.Time: "time",
}
# By the type's number in the protocol.
_READ: dict[int, tuple[str, pl.DataType]] = {
    16: ("boolean", pl.Boolean()),
    20: ("bigint", pl.Int64()),
    21: ("smallint", pl.Int16()),
    23: ("integer", pl.Int32()),
    700: ("real", pl.Float32()),
    701: ("double precision", pl.Float64()),
    1042: ("char", pl.String()),
    **dict.fromkeys((19, 25, 705, 1043), ("varchar", pl.String())),
    1082: ("date", pl.Date()),
    1083: ("time", pl.Time()),
    1114: ("timestamp", pl.Datetime("us")),
    1184: ("timestamptz", pl.Datetime("us", "UTC")),
    6551: ("varbyte", pl.Binary()),
}
_OTHERS = {
    **dict.fromkeys((1186, 1188, 1190), "interval"),
    **dict.fromkeys((3000, 3999), "geometry"),
    1266: "timetz",
    3001: "geography",
    4000: "super",
}
_DECIMAL = 1700
_HEADER = 4  # A type's modifier counts these bytes too.


def column_of(name: str, number: int, modifier: int) -> Column:
    size = modifier - _HEADER
    if number == _DECIMAL and size >= 0:
        precision, scale = divmod(size, 1 << 16)
        return Column(name, pl.Decimal(precision, scale), f"decimal({precision},{scale})")
    if number == _DECIMAL:
        return Column(name, pl.String(), "decimal", "number")
    if number in _READ:
        kind, dtype = _READ[number]
        return Column(name, dtype, f"{kind}({size})" if "char" in kind and size > 0 else kind)
    kind = _OTHERS.get(number, f"type {number}")
    return Column(name, pl.String(), kind, "json" if kind == "super" else "other")


def irregularity(column: Column) -> tuple[Expression, str] | None:
    if column.dtype not in (pl.Date, pl.Datetime):
        return None
    last = "'9999-12-31'" if column.dtype == pl.Date else "'9999-12-31 23:59:59.999999'"
    is_usual = sql.column(column.name).between(sql.constant("'0001-01-01'"), sql.constant(last))
    return ~is_usual, "dates outside the years 1 to 9999"


def as_text(column: Column, value: Expression) -> Expression:
    """Both drivers give the other types as text, which a cast could cut short."""
    if column.sql_type.startswith(("date", "time", "interval", "decimal")):
        return sa.cast(value, sql.NativeType("varchar(256)"))
    return value


def series_of(values: Sequence[Any], column: Column) -> pl.Series:
    if column.as_text or column.dtype == pl.String:
        return pl.Series(values, dtype=pl.String)
    if column.dtype == pl.Binary:
        return pl.Series(values, dtype=pl.String).str.decode("hex")
    if column.sql_type.startswith("decimal"):
        return pl.Series([v if v is None else format(v, "f") for v in values], dtype=pl.String)
    if isinstance(column.dtype, pl.Datetime):
        return pl.Series(values, dtype=pl.Datetime("us", column.dtype.time_zone and "UTC"))
    return pl.Series(values, dtype=column.dtype)


class _Spelling(Spelling):
    def text(self, value: str) -> str:
        # Redshift would drop trailing blanks without an error, and NUL would end the statement.
        if (size := len(value.encode())) > LONGEST_TEXT or "\0" in value:
            what = "with the NUL character" if "\0" in value else f"of {size:,} bytes"
            raise SourceError(
                f"Redshift cannot hold a text {what}. Leave its column out; or, if it is the "
                "ledger's record of a very wide table, keep the ledger elsewhere with `state`."
            )
        return super().text(value.replace("\\", "\\\\"))


SPELLING = _Spelling(
    text_type=STORED[pl.String],
    double_type="double precision",
    timestamp_type="timestamp",
    zoned_value="CAST('{}' AS timestamptz)",
)


class _Compiler(SpelledCompiler):
    def visit_is_distinct_from_binary(self, binary: Any, operator: Any, **options: Any) -> str:
        """Redshift's docs list IS DISTINCT FROM as unsupported."""
        a, b = (self.process(side, **options) for side in (binary.left, binary.right))
        return f"CASE WHEN {a} = {b} OR {a} IS NULL AND {b} IS NULL THEN 0 ELSE 1 END = 1"

    def visit_mod_binary(self, binary: Any, operator: Any, **options: Any) -> str:
        """With an INTEGER divisor the remainder is one too, and its products would overflow."""
        left, right = (self.process(side, **options) for side in (binary.left, binary.right))
        return f"mod({left}, CAST({right} AS BIGINT))"

    def visit_over(self, over: Any, **options: Any) -> str:
        """An ordered aggregate must state its frame, and a ranking must not."""
        text = super().visit_over(over, **options)
        is_aggregate = over.element.name in ("min", "max", "sum", "count")
        if over.order_by is None or over.rows is not None or not is_aggregate:
            return text
        return f"{text[:-1]} ROWS BETWEEN UNBOUNDED PRECEDING AND CURRENT ROW)"


class Dialect(SpelledDialect):
    statement_compiler = _Compiler
