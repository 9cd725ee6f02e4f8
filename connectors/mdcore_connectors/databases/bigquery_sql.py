"""BigQuery's types, its names, and the ways in which its SQL differs."""

import re
import unicodedata
from typing import Any

import polars as pl
import sqlalchemy as sa

from mdcore_connectors import sql
from mdcore_connectors.columns import Column
from mdcore_connectors.databases.spelling import SpelledCompiler, SpelledDialect, Spelling
from mdcore_connectors.sql import Expression

STORED: dict[type[pl.DataType], str] = {
    **dict.fromkeys((pl.Int8, pl.Int16, pl.Int32, pl.Int64), "INT64"),
    **dict.fromkeys((pl.UInt8, pl.UInt16, pl.UInt32), "INT64"),
    **dict.fromkeys((pl.Float32, pl.Float64), "FLOAT64"),
    pl.Boolean: "BOOL",
    pl.String: "STRING",
    pl.Binary: "BYTES",
    pl.Date: "DATE",
    pl.Time: "TIME",
}
_READ: dict[str, pl.DataType] = {
    **{name: kind() for kind, name in STORED.items()},
    "INT64": pl.Int64(),
    "NUMERIC": pl.Decimal(38, 9),
    "BIGNUMERIC": pl.Decimal(38, 18),  # It has 76 digits, so each value is checked to fit.
    "DATETIME": pl.Datetime("us"),
    "TIMESTAMP": pl.Datetime("us", "UTC"),
}
# The API still names types as legacy SQL did.
_LEGACY = {"INTEGER": "INT64", "FLOAT": "FLOAT64", "BOOLEAN": "BOOL"}
_RESERVED = (
    *("_TABLE_", "_FILE_", "_PARTITION", "_ROW_TIMESTAMP", "__ROOT__", "_COLIDENTIFIER"),
    *("_CHANGE_SEQUENCE_NUMBER", "_CHANGE_TYPE", "_CHANGE_TIMESTAMP"),
)
_ALIAS_END = "_mdcore"


def _type_of(field: Any) -> str:
    kind: str = _LEGACY.get(field.field_type, field.field_type)
    if field.fields:
        kind = f"STRUCT<{', '.join(f'{own.name} {_type_of(own)}' for own in field.fields)}>"
    elif str(field.to_api_repr().get("timestampPrecision")) == "12":
        kind = "TIMESTAMP(12)"
    return f"ARRAY<{kind}>" if field.mode == "REPEATED" else kind


def column_of(field: Any) -> Column:
    """From the client's `SchemaField`."""
    if (kind := _type_of(field)) in _READ:
        return Column(field.name, _READ[kind], kind)
    return Column(field.name, pl.String(), kind, "json" if kind == "JSON" else "other")


def irregularity(column: Column) -> tuple[Expression, str] | None:
    if column.sql_type != "BIGNUMERIC":
        return None
    value, limit = sql.column(column.name), sql.constant("1e20")
    is_finer = value != sa.func.trunc(value, sql.number(18))
    return is_finer | (value >= limit) | (value <= -limit), "numbers with very many digits"


def as_text(column: Column, value: Expression) -> Expression:
    if column.sql_type == "GEOGRAPHY":
        return sa.func.st_astext(value)
    if column.sql_type.startswith(("ARRAY", "STRUCT", "JSON", "RANGE")):
        # The function would turn a gap into the word null.
        return sa.case((value.is_not(None), sa.func.to_json_string(value)))
    return sa.cast(value, sa.Text)


def name_problem(name: str) -> str | None:
    if start := next((own for own in _RESERVED if name.upper().startswith(own)), None):
        return f"BigQuery reserves names that start with {start}"
    for letter in name:
        is_wordlike = re.match("[LNM]|P[cd]", unicodedata.category(letter))
        if not (is_wordlike or letter.isspace() or letter in "&%=+:'<>#|"):
            return f"BigQuery allows no {letter} in a name"
    return "it has over 300 characters" if len(name) > 300 else None


class _Spelling(Spelling):
    def text(self, value: str) -> str:
        return super().text(value).replace("\0", "\\x00")


SPELLING = _Spelling(
    quote="`",
    backslash_in_names=True,
    backslash_in_text=True,
    text_type="STRING",
    double_type="FLOAT64",
    timestamp_type="DATETIME",
    timestamp_value="DATETIME '{}'",
)


class _Compiler(SpelledCompiler):
    """In BigQuery, a name that is both a table's and a column's means the table's whole row."""

    def get_render_as_alias_suffix(self, alias_name_text: str) -> str:
        return f" AS {alias_name_text[:-1]}{_ALIAS_END}`"

    def visit_column(self, column: Any, *arguments: Any, **options: Any) -> str:
        text = super().visit_column(column, *arguments, **options)
        if isinstance(column.table, sa.AliasedReturnsRows):
            return text.replace("`.`", f"{_ALIAS_END}`.`", 1)
        if column.table is None and not column.is_literal and self.stack:
            for table in self.stack[-1]["asfrom_froms"]:
                if isinstance(table, sa.TableClause) and table.name.lower() == column.name.lower():
                    return f"{self.preparer.quote(table.name)}.{text}"
        return text


class Dialect(SpelledDialect):
    statement_compiler = _Compiler

    def sql_text(self, statement: Any) -> str:
        if isinstance(statement, sa.Update | sa.Delete) and statement.whereclause is None:
            statement = statement.where(sql.constant("true"))  # BigQuery demands a condition.
        return super().sql_text(statement)
