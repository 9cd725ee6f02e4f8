"""Reading a frequency table: each row is repeated as many times as its count column says."""

from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager

import polars as pl

from mdcore.backend import one_row_a_unit, require_columns
from mdcore_connectors.columns import Column, Note
from mdcore_connectors.sources import Source


class FrequencySource:
    def __init__(self, counted: Source, count: str) -> None:
        require_columns([count], counted.names, "`source.count`")
        self._counted, self._count = counted, count
        self.location, self.key = counted.location, counted.key
        self.label, self.stem, self.table = counted.label, counted.stem, counted.table
        self.db = counted.db
        self.names = [name for name in counted.names if name != count]
        message = f"Each row was repeated as often as {count} says, since its units may differ."
        self.notes = [*counted.notes, Note("counts_expanded", message, count)]

    def consistent_read(self) -> AbstractContextManager[None]:
        return self._counted.consistent_read()

    def describe(self) -> list[Column]:
        self._all = self._counted.describe()
        return [column for column in self._all if column.name != self._count]

    def chunks(self, columns: Sequence[Column]) -> Iterator[pl.DataFrame]:
        return (one_row_a_unit(chunk, self._count) for chunk in self._counted.chunks(self._all))
