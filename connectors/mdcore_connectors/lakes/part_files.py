"""Writing a stream of rows as Parquet files, so that only one file is in memory at a time."""

import io
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import chain
from typing import Any

import polars as pl
import pyarrow.parquet

from mdcore_connectors.lakes.object_folder import ObjectFolder

PART_BYTES = 64_000_000


@dataclass(frozen=True)
class Part:
    key: str
    size: int
    rows: int


def as_arrow(frame: pl.DataFrame) -> Any:
    """Without the newer view types, which some readers do not know."""
    return frame.to_arrow(compat_level=pl.CompatLevel.oldest())


def write_parts(folder: ObjectFolder, stem: str, chunks: Iterable[pl.DataFrame]) -> list[Part]:
    """The files are named `<stem>-00000.parquet` and so on, in the order of the rows."""
    parts: list[Part] = []
    tables = map(as_arrow, chunks)
    for first in tables:
        buffer, rows = io.BytesIO(), 0
        with pyarrow.parquet.ParquetWriter(buffer, first.schema, compression="zstd") as writer:
            for table in chain([first], tables):
                writer.write_table(table)
                rows += table.num_rows
                if buffer.tell() >= PART_BYTES:
                    break
        parts.append(Part(f"{stem}-{len(parts):05}.parquet", buffer.tell(), rows))
        folder.put(parts[-1].key, buffer.getvalue())
    return parts
