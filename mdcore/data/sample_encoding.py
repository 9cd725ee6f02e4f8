"""One encoding for all of a table's partitions, and for new rows: that of the table's sample."""

from dataclasses import dataclass
from functools import cached_property

import polars as pl

from mdcore.data.columns import Table
from mdcore.data.encoding import Encoded, encode_table
from mdcore.data.variables import Variable
from mdcore.events import EventLog

_FEWEST_DONORS = 5


@dataclass(frozen=True)
class SampleEncoding:
    sample: Table

    def __getstate__(self) -> dict[str, Table]:
        """A worker encodes the sample again, which is cheaper than being sent the result."""
        return {"sample": self.sample}

    @cached_property
    def columns(self) -> dict[str, Encoded]:
        return encode_table(self.sample, EventLog())

    @property
    def variables(self) -> list[Variable]:
        return [encoded.variable for encoded in self.columns.values()]

    def encode(self, table: Table, events: EventLog) -> dict[str, Encoded]:
        columns = table.with_markers
        return {name: known.on(columns[name], events) for name, known in self.columns.items()}

    def encode_new_rows(self, table: Table, events: EventLog) -> dict[str, Encoded]:
        columns = table.with_markers
        return {n: known.on_new_rows(columns[n], events) for n, known in self.columns.items()}

    def lacks_donors(self, frame: pl.DataFrame) -> bool:
        """Whether some column has too few observed values, or only one, to be modelled here."""
        return any(
            (column.is_drawn or name in self.columns)
            and (
                len(column.observed) < _FEWEST_DONORS
                or (name in self.columns and not column.is_modelled)
            )
            for name, column in self.sample.like(frame).columns.items()
        )
