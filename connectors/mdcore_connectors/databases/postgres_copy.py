"""Frames to and from the CSV that PostgreSQL's COPY speaks."""

import io
from collections.abc import Sequence

import polars as pl
import pyarrow
import pyarrow.csv

from mdcore_connectors.canonical import to_text
from mdcore_connectors.columns import Column


def to_csv(frame: pl.DataFrame) -> bytes:
    buffer = io.BytesIO()
    pl.DataFrame([_writable(series) for series in frame]).write_csv(
        buffer, include_header=False, quote_style="non_numeric"
    )
    return buffer.getvalue()


def _writable(series: pl.Series) -> pl.Series:
    if isinstance(series.dtype, pl.Duration):
        series = series.cast(pl.Duration("us"))
    return series if series.dtype.is_numeric() else to_text(series)


def from_csv(rows: Sequence[bytes], columns: Sequence[Column]) -> list[pl.Series]:
    """Floats and counts are parsed here; the rest stays text, for `conform`."""
    types = {f"c{j}": _arrow_type(column) for j, column in enumerate(columns)}
    # A header of our own, so that a value's leading byte-order mark is not taken for the file's.
    data = b"".join([",".join(types).encode() + b"\n", *rows])
    table = pyarrow.csv.read_csv(
        pyarrow.py_buffer(data),
        pyarrow.csv.ReadOptions(block_size=len(data) + 1),
        pyarrow.csv.ParseOptions(newlines_in_values=True, ignore_empty_lines=False),
        pyarrow.csv.ConvertOptions(
            column_types=types,
            null_values=[""],
            strings_can_be_null=True,
            quoted_strings_can_be_null=False,
        ),
    )
    return [
        series.cast(pl.Duration("us")) if _is_interval(column) else series
        for series, column in zip(pl.DataFrame(table), columns, strict=True)
    ]


def _is_interval(column: Column) -> bool:
    return isinstance(column.dtype, pl.Duration) and not column.as_text


def _arrow_type(column: Column) -> object:
    if column.as_text:
        return pyarrow.string()
    if column.dtype == pl.Float64:
        return pyarrow.float64()
    is_count = column.dtype in (pl.Int16, pl.Int32, pl.Int64) or _is_interval(column)
    return pyarrow.int64() if is_count else pyarrow.string()
