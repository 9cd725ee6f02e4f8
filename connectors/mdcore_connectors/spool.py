"""Keeping chunks of rows on local disk, when they are too many for memory."""

import io
import tempfile
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Literal, Self

import polars as pl


@dataclass
class ValueFacts:
    """Which unusual values a column holds. The destination uses this to pick a type that fits."""

    nan: bool = False
    infinity: bool = False
    nanoseconds: bool = False
    far_dates: bool = False  # Outside the years 1 to 9999.
    nul_character: bool = False
    above_int64: bool = False

    def update(self, series: pl.Series) -> None:
        series, dtype = series.alias("").drop_nulls(), series.dtype
        if dtype.is_float():
            self.nan |= series.is_nan().any()
            self.infinity |= series.is_infinite().any()
        elif dtype == pl.String:
            self.nul_character |= series.str.contains("\0", literal=True).any()
        elif dtype == pl.UInt64:
            self.above_int64 |= (series >= 2**63).any()
        if dtype == pl.Time or getattr(dtype, "time_unit", None) == "ns":
            self.nanoseconds |= (series.to_physical() % 1000 != 0).any()
        if dtype == pl.Date or isinstance(dtype, pl.Datetime):
            self.far_dates |= not series.dt.year().is_between(1, 9999).fill_null(False).all()


class ChunkFile:
    """Chunks of rows in a temporary file.

    The file has no name on disk, so even a killed process leaves nothing behind.
    """

    def __init__(self, compression: Literal["lz4", "uncompressed"] = "lz4") -> None:
        self._compression = compression
        self._file = tempfile.TemporaryFile()  # noqa: SIM115  Closed by __exit__.
        self._ends = [0]

    def add(self, chunk: pl.DataFrame) -> int:
        """Returns the chunk's number."""
        self._file.seek(self._ends[-1])
        size = self._file.write(chunk.write_ipc(None, compression=self._compression).getvalue())
        self._ends.append(self._ends[-1] + size)
        return len(self) - 1

    def read(self, number: int, positions: list[int] | None = None) -> pl.DataFrame:
        """A chunk, or only the columns at these positions."""
        start, end = self._ends[number : number + 2]
        self._file.seek(start)
        return pl.read_ipc(io.BytesIO(self._file.read(end - start)), columns=positions)

    def __len__(self) -> int:
        return len(self._ends) - 1

    def __iter__(self) -> Iterator[pl.DataFrame]:
        return map(self.read, range(len(self)))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._file.close()


class ChunkList:
    """Takes the place of a `ChunkFile` where the rows fit in memory."""

    def __init__(self) -> None:
        self._chunks: list[pl.DataFrame] = []

    def add(self, chunk: pl.DataFrame) -> int:
        self._chunks.append(chunk)
        return len(self._chunks) - 1

    def read(self, number: int, positions: list[int] | None = None) -> pl.DataFrame:
        chunk = self._chunks[number]
        return chunk if positions is None else pl.DataFrame(list(map(chunk.to_series, positions)))


ChunkStore = ChunkFile | ChunkList


class Spool(ChunkFile):
    """A source's chunks, and each column's `ValueFacts`, to choose the destination's types by."""

    def __init__(self, chunks: Iterable[pl.DataFrame]) -> None:
        super().__init__()
        self.facts: dict[str, ValueFacts] = {}
        for chunk in chunks:
            for series in chunk.iter_columns():
                self.facts.setdefault(series.name, ValueFacts()).update(series)
            self.add(chunk)


def detached(frame: pl.DataFrame) -> pl.DataFrame:
    """A copy. Rows that are cut from a frame point into its text, and keep all of it in memory."""
    return pl.read_ipc(frame.write_ipc(None).getvalue())


def in_chunks_of(rows: int, frames: Iterable[pl.DataFrame]) -> Iterator[pl.DataFrame]:
    """The same rows in chunks of one size. The last may be smaller, but none is empty."""
    held: list[pl.DataFrame] = []
    count = 0
    for frame in frames:
        while count + frame.height >= rows:
            yield pl.concat([*held, frame.head(rows - count)], rechunk=True)
            frame, held, count = frame.slice(rows - count), [], 0
        if frame.height:
            held.append(frame)
            count += frame.height
    if held:
        yield pl.concat(held, rechunk=True)
