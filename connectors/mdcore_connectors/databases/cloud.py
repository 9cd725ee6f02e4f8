"""What BigQuery, Databricks and Redshift share: the choice of types, and loading."""

import io
import re
from abc import abstractmethod
from collections.abc import Mapping, Sequence
from typing import ClassVar

import polars as pl

from mdcore_connectors import sql
from mdcore_connectors.canonical import to_text
from mdcore_connectors.columns import Column
from mdcore_connectors.databases.portable import PortableDatabase
from mdcore_connectors.spool import ValueFacts
from mdcore_connectors.sql import Expression, Name, Select

# Up to here, one INSERT is quicker than the three steps of an upload.
_FEW_CELLS, _FEW_BYTES = 5_000, 200_000


class CloudWarehouse(PortableDatabase):
    # For each Polars type without parameters, the narrowest type here that holds it.
    stored_types: ClassVar[Mapping[type[pl.DataType], str]]
    zoned_type: ClassVar[str]
    can_upload = True

    def sql_type_for(self, column: Column, facts: ValueFacts) -> str | None:
        dtype = column.dtype
        if facts.nanoseconds or facts.far_dates:
            return None
        if isinstance(dtype, pl.Decimal):
            return self.decimal_type(dtype.precision or 38, dtype.scale)
        if isinstance(dtype, pl.Datetime):
            return self.zoned_type if dtype.time_zone else self.spelling.timestamp_type
        if dtype == pl.UInt64:
            return self.decimal_type(20, 0)
        return self.stored_types.get(dtype.base_type())

    def decimal_type(self, precision: int, scale: int) -> str:
        return f"decimal({precision},{scale})"

    def table_options(self, first_column: str) -> str:
        """What follows the name and the columns in CREATE TABLE."""
        return ""

    def create(self, table: Name, columns: Sequence[Column]) -> None:
        items = ", ".join(f"{self.spelling.name(c.name)} {c.sql_type}" for c in columns)
        options = self.table_options(columns[0].name)
        self.command(f"CREATE TABLE {self.quoted_table(table)} ({items}){options}")

    def create_as(self, table: Name, query: Select) -> None:
        options = self.table_options(getattr(query.selected_columns[0], "name", ""))
        text = self.dialect.sql_text(query)
        self.command(f"CREATE TABLE {self.quoted_table(table)}{options} AS {text}")

    def _read_expression(self, column: Column) -> Expression:
        value = sql.column(column.name)
        return self.as_text(column, value) if is_read_as_text(column) else value

    @abstractmethod
    def as_text(self, column: Column, value: Expression) -> Expression:
        """The whole of a value that Polars has no type for."""

    @abstractmethod
    def binary_value(self, digits: str) -> str:
        """Bytes in SQL, from their hexadecimal digits."""

    def upload(self, table: Name, content: bytes, insert: str) -> bool:
        """Stage a Parquet file, and run `insert` with the file as its FROM. False if it cannot."""
        return False

    def _load(self, table: Name, frame: pl.DataFrame, columns: Sequence[Column]) -> None:
        # A column of gaps is left out, since text cannot be cast to every type.
        pairs = [(s, c) for s, c in zip(frame, columns, strict=True) if s.null_count() < len(s)]
        pairs = pairs or [(frame.to_series(), columns[0])]
        is_few = frame.height * len(pairs) <= _FEW_CELLS and frame.estimated_size() <= _FEW_BYTES
        if self.can_upload and not is_few:
            content = io.BytesIO()
            pl.DataFrame(_simplified(s) for s, _ in pairs).write_parquet(
                content, compression="snappy"
            )
            names = ", ".join(self.spelling.name(c.name) for _, c in pairs)
            values = ", ".join(_restored(s.name, c) if _is_cast(s, c) else s.name for s, c in pairs)
            insert = f"INSERT INTO {self.quoted_table(table)} ({names}) SELECT {values} FROM "
            if self.upload(table, content.getvalue(), insert):
                return
        rows = zip(*(self._values(series, column) for series, column in pairs), strict=True)
        self.insert_values(table, [column.name for _, column in pairs], rows)

    def _values(self, series: pl.Series, column: Column) -> list[str]:
        values, text = _simplified(series).to_list(), self.spelling.text
        if series.dtype == pl.Binary:
            return ["NULL" if v is None else self.binary_value(v.hex()) for v in values]
        if _is_cast(series, column):
            return ["NULL" if v is None else _restored(text(v), column) for v in values]
        return list(map(self.spelling.value, values))


def holds_text(column: Column) -> bool:
    return bool(re.match(r"(?i)string|(var)?char", column.sql_type))


def is_read_as_text(column: Column) -> bool:
    return column.dtype == pl.String and not holds_text(column)


def _travels_as_text(dtype: pl.DataType) -> bool:
    """Each engine has its own rules for such types in Parquet, but all cast their text exactly."""
    is_plain_number = dtype.is_float() or (dtype.is_integer() and dtype != pl.UInt64)
    return not (is_plain_number or dtype in (pl.Boolean, pl.Binary))


def _simplified(series: pl.Series) -> pl.Series:
    if _travels_as_text(series.dtype):
        return to_text(series)
    if series.dtype.is_numeric():
        return series.cast(pl.Float64 if series.dtype.is_float() else pl.Int64)
    return series


def _is_cast(series: pl.Series, column: Column) -> bool:
    return _travels_as_text(series.dtype) and not holds_text(column)


def _restored(text: str, column: Column) -> str:
    return f"CAST({text} AS {column.sql_type})"
