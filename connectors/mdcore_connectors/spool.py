"""Keeping a source's chunks of rows on local disk until the destination's types are chosen."""

import io
import tempfile
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Self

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


class Spool:
    """Chunks of rows in a temporary file, with the `ValueFacts` of each column.

    The file has no name on disk, so even a killed process leaves nothing behind.
    """

    def __init__(self, chunks: Iterable[pl.DataFrame]) -> None:
        self._file = tempfile.TemporaryFile()  # noqa: SIM115  Closed by __exit__.
        self._sizes: list[int] = []
        self.facts: dict[str, ValueFacts] = {}
        for chunk in chunks:
            for series in chunk.iter_columns():
                self.facts.setdefault(series.name, ValueFacts()).update(series)
            self._sizes.append(
                self._file.write(chunk.write_ipc(None, compression="lz4").getvalue())
            )

    def __iter__(self) -> Iterator[pl.DataFrame]:
        self._file.seek(0)
        for size in self._sizes:
            yield pl.read_ipc(io.BytesIO(self._file.read(size)))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._file.close()
