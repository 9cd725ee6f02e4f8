"""Moving a column's fills, to see what follows if the gaps are not at random."""

from dataclasses import replace

import numpy as np
import polars as pl

from mdcore.data.columns import Column
from mdcore.data.numbers import NumberCodec
from mdcore.events import EventLog
from mdcore.imputation.result import Fills


def adjusted(fills: Fills, column: Column, shift: float, scale: float, events: EventLog) -> Fills:
    """Each fill × scale + shift, as the nearest value that is valid in the column.

    A deduced cell is no guess, so it stays.
    """
    if (shift, scale) == (0, 1):
        return fills
    if (is_deduced := fills.is_deduced).any():
        drawn = adjusted(fills.only(~is_deduced), column, shift, scale, events)
        return replace(drawn.joined(fills.only(is_deduced)), donors=None)
    codec, name, values = NumberCodec(column, column.usable), column.name, []
    for series in fills.values:
        wanted = series.cast(pl.Float64).to_numpy() * scale + shift
        values.append(codec.nearest_valid(wanted - codec.shift).alias(name))
        if np.any(np.clip(wanted - codec.shift, *codec.valid_range) != wanted - codec.shift):
            message = f"Some adjusted fills of {name} passed its bounds, and were moved to them."
            events.warn("moved_to_bound", message, name)
    events.note(
        "fills_adjusted", f"The fills of {name} are × {scale:g} + {shift:g}, as asked.", name
    )
    return replace(fills, values=tuple(values), donors=None)
