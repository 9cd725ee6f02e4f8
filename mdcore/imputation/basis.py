"""What the batches of one table share: their encoding, and the parameters that fill them."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import polars as pl

from mdcore.data.columns import Table
from mdcore.data.encoding import Encoded, encode
from mdcore.data.variables import Variable
from mdcore.events import EventLog
from mdcore.imputation.imputer import Parameters
from mdcore.numeric.arrays import Ints

_FEWEST_DONORS = 5


@dataclass(frozen=True)
class Basis:
    """With no parameters, each batch fits its own."""

    reference: Table
    parameters: Sequence[Parameters] = ()
    sweeps: int = 1

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "encoded"}

    @cached_property
    def encoded(self) -> dict[str, Encoded]:
        columns = self.reference.columns.values()
        return {column.name: encode(column, EventLog()) for column in columns if column.is_modelled}

    @property
    def variables(self) -> list[Variable]:
        return [encoded.variable for encoded in self.encoded.values()]

    def encode(self, table: Table, events: EventLog) -> dict[str, Encoded]:
        return {name: known.on(table.columns[name], events) for name, known in self.encoded.items()}

    def padded(self, frame: pl.DataFrame, always: bool = False) -> tuple[pl.DataFrame, Ints]:
        """Followed by the reference's rows, if it is short of donors; and which those are."""
        columns = self.reference.like(frame).columns if not always else {}
        is_short = any(
            (column.is_drawn or name in self.encoded)
            and (
                len(column.observed) < _FEWEST_DONORS
                or (name in self.encoded and not column.is_modelled)
            )
            for name, column in columns.items()
        )
        if always or is_short:
            return pl.concat([frame, self.reference.frame], rechunk=True), np.arange(
                self.reference.rows
            )
        return frame, np.arange(0)
