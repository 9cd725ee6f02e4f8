"""Moving frames through COPY: written as CSV, and read in binary, so numbers need no parsing."""

import io
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import numpy.typing as npt
import polars as pl
import psycopg
import pyarrow
import sqlalchemy as sa

from mdcore_connectors import sql
from mdcore_connectors.canonical import to_text
from mdcore_connectors.columns import Column
from mdcore_connectors.databases.base import rows_per_chunk
from mdcore_connectors.sql import Expression

_CHUNK_BYTES = 64_000_000
# Each column is decoded in its own pass over a block, so a block should fit in the CPU's cache.
_BLOCK_ROWS = 4096
_HEADER_BYTES, _FIELD_COUNT_BYTES, _LENGTH_BYTES, _TRAILER_BYTES = 19, 2, 4, 2
# A NULL is read as 8 bytes and then masked, so one at the very end needs bytes after it.
_PADDING = bytes(8)
_NUMPY_TYPES = {"float8": "f8", "bigint": "i8"}

Offsets = npt.NDArray[np.int64]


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


def _number_type(column: Column) -> str | None:
    if column.as_text:
        return None
    if column.dtype == pl.Float64:
        return "float8"
    return "bigint" if column.dtype in (pl.Int16, pl.Int32, pl.Int64, pl.Duration) else None


def cast_for_copy(value: Expression, column: Column) -> Expression:
    """Cast a value to a type that `from_binary` decodes: float8, bigint or text."""
    if number_type := _number_type(column):
        return sa.cast(value, sql.NativeType(number_type))
    # concat is used because a cast to text would trim a char(n). num_nulls is used because IS NULL
    # is also true for a record whose fields are all NULL.
    return sa.case((sa.func.num_nulls(value) == sql.number(0), sa.func.concat(value)))


def from_binary(copy: psycopg.Copy, columns: Sequence[Column]) -> Iterator[list[pl.Series]]:
    """Decode a binary COPY into chunks. Its query must select through `cast_for_copy`."""
    most, rows, size = rows_per_chunk(len(columns)), 0, 0
    blocks: list[list[pl.Series]] = []
    for data, starts in _blocks(copy, min(most, _BLOCK_ROWS)):
        blocks.append(_decode(data, starts, columns))
        rows, size = rows + len(starts), size + len(data)
        if rows >= most or size > _CHUNK_BYTES:
            yield _joined(blocks)
            blocks, rows, size = [], 0, 0
    if blocks:
        yield _joined(blocks)


def _joined(blocks: Sequence[Sequence[pl.Series]]) -> list[pl.Series]:
    return [pl.concat(parts, rechunk=True) for parts in zip(*blocks, strict=True)]


def _blocks(copy: psycopg.Copy, most_rows: int) -> Iterator[tuple[bytearray, list[int]]]:
    """Yield blocks of whole rows as bytes, with the offset at which each row starts.

    Each COPY message holds one row, except for the last, which holds the trailer.
    """
    data, start = bytearray(), _HEADER_BYTES
    starts: list[int] = []
    for message in _messages(copy):
        data += message
        if len(data) - start == _TRAILER_BYTES:
            continue
        starts.append(start)
        start = len(data)
        if len(starts) == most_rows or start > _CHUNK_BYTES:
            yield data, starts
            data, start, starts = bytearray(), 0, []
    if starts:
        yield data, starts


def _messages(copy: psycopg.Copy) -> Iterator[bytes | bytearray | memoryview]:
    """Yield the COPY's messages straight from libpq.

    `Copy.read` is several times slower per row, so it is called only to wait for more data.
    """
    libpq = copy.connection.pgconn
    while True:
        size, arrived = libpq.get_copy_data(1)
        if size < 0:
            break
        if not (message := arrived or copy.read()):
            return
        yield message
    for result in list(iter(libpq.get_result, None)):
        if result.status != psycopg.pq.ExecStatus.COMMAND_OK:
            raise psycopg.errors.error_from_result(result)


def _decode(data: bytearray, starts: list[int], columns: Sequence[Column]) -> list[pl.Series]:
    offsets = np.array(starts, np.int64) + _FIELD_COUNT_BYTES
    data += _PADDING
    block = []
    for column in columns:
        lengths = _numbers_at(data, offsets, "i4")
        is_null, firsts = lengths < 0, offsets + _LENGTH_BYTES
        offsets = firsts + np.maximum(lengths, 0)
        if number_type := _number_type(column):
            numbers = _numbers_at(data, firsts, _NUMPY_TYPES[number_type])
            series = pl.Series(pyarrow.array(numbers, mask=is_null))
            block.append(series.cast(pl.Duration("us")) if column.dtype == pl.Duration else series)
        else:
            block.append(_texts_between(data, firsts, offsets, is_null))
    return block


def _numbers_at(data: bytearray, offsets: Offsets, kind: str) -> npt.NDArray[Any]:
    size = np.dtype(kind).itemsize
    at_every_byte = np.ndarray(len(data) - size + 1, f">{kind}", data, strides=(1,))
    return at_every_byte[offsets].astype(kind)


def _texts_between(
    data: bytearray, firsts: Offsets, ends: Offsets, is_null: npt.NDArray[np.bool_]
) -> pl.Series:
    """The strings between the offsets `firsts` and `ends`, without a loop in Python.

    The data is cut at both ends of each value, and every second piece is kept.
    """
    cuts = np.column_stack([firsts, ends]).ravel()
    buffers = [None, pyarrow.py_buffer(cuts), pyarrow.py_buffer(data)]
    pieces = pyarrow.Array.from_buffers(pyarrow.large_binary(), cuts.size - 1, buffers)
    texts = pieces.take(pyarrow.array(np.arange(0, cuts.size, 2), mask=is_null))
    return pl.Series(texts.cast(pyarrow.large_string()))
