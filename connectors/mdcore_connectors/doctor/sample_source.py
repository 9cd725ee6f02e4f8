"""A few made-up rows with the values that a careless transfer would change."""

import datetime as dt
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, nullcontext
from decimal import Decimal

import polars as pl

from mdcore_connectors.columns import Column, Note
from mdcore_connectors.location import Location

AWKWARD_TEXT = ' it\'s "é" 😀 \\n %s :a ${b}\n\t-- ;'
_MOMENT = dt.datetime(2026, 3, 29, 2, 30, 0, 654321)
ROWS = pl.DataFrame(
    [
        pl.Series("id", [1, 2, 3]),
        pl.Series("amount", [Decimal("-99999999.99"), None, Decimal("0.10")], pl.Decimal(10, 2)),
        pl.Series("whole", [9007199254740993, -9223372036854775807, None]),
        pl.Series("ratio", [0.1 + 0.2, None, 1.5e300]),
        pl.Series("words", [AWKWARD_TEXT, "", None]),
        pl.Series("truth", [True, False, None]),
        pl.Series("day", [dt.date(2024, 2, 29), dt.date(1900, 1, 1), None]),
        pl.Series("moment", [_MOMENT, dt.datetime(9999, 12, 31), None]),
        pl.Series("zoned", [_MOMENT, None, None]).dt.replace_time_zone("UTC"),
        pl.Series("bytes", [b"\x00\xff", b"a", None]),
    ]
)


class SampleSource:
    key: Sequence[str] = ("id",)
    label = "the doctor's sample"
    stem: str | None = None
    table: str | None = None
    db = None

    def __init__(self, rows: pl.DataFrame) -> None:
        self.location = Location("file", "file", self.label)
        self._rows, self.names, self.notes = rows, rows.columns, list[Note]()

    def consistent_read(self) -> AbstractContextManager[None]:
        return nullcontext()

    def describe(self) -> list[Column]:
        return [Column(name, dtype, str(dtype)) for name, dtype in self._rows.schema.items()]

    def chunks(self, columns: Sequence[Column]) -> Iterator[pl.DataFrame]:
        yield self._rows
