"""How far a number's fills may go, judged by where its observed values end."""

from dataclasses import dataclass

import numpy as np

from mdcore.data.variables import Variable
from mdcore.events import EventLog
from mdcore.imputation.storable import Storable
from mdcore.numeric.arrays import Floats

_FEWEST_ROWS = 100
# At a hard end the last hundredth of the values spans less than this share of the tenth before it.
# A flat distribution has 0.11 there, and a normal one about 0.9.
_CROWDED = 0.3
# How far a fill may pass an end that thins out, in observed ranges.
_TAIL, _LONG_TAIL = 0.5, 4.0


@dataclass(frozen=True)
class ValueRange(Storable, tag="value range"):
    """Values that crowd against an end, as prices do at the lowest, are taken to stop there."""

    low: float
    high: float
    width: float  # Of the observed values.
    ceiling: float

    @classmethod
    def learnt(cls, variable: Variable, has_long_tail: bool, events: EventLog) -> "ValueRange":
        values = variable.values[variable.observed]
        low, high = float(values.min()), float(values.max())
        below = 0 if _is_hard_top(-values) else _TAIL
        above = 0 if _is_hard_top(values) else _LONG_TAIL if has_long_tail else _TAIL
        width = high - low
        return cls(low - below * width, high + above * width, width, ceiling_of(variable, events))

    def ends(self, variable: Variable, room: Floats) -> tuple[Floats, Floats]:
        """For rows whose own predictors take them `room` observed ranges further."""
        low = np.maximum(self.low - room * self.width, variable.low)
        return low, np.minimum(self.high + room * self.width, min(variable.high, self.ceiling))


def _is_hard_top(values: Floats) -> bool:
    if len(values) < _FEWEST_ROWS:
        return bool(np.count_nonzero(values == values.max()) >= max(len(values) / 10, 3))
    count = max(len(values) // 100, 5)
    places = [len(values) - 10 * count, len(values) - count, len(values) - 1]
    inner, outer, last = np.partition(values, places)[places]
    return bool(last - outer <= _CROWDED * (outer - inner))


def ceiling_of(variable: Variable, events: EventLog) -> float:
    """For a share or a percentage, on the variable's scale. Infinite for any other number."""
    options, rows = variable.options, variable.observed
    if options.transform or options.max is not None or variable.is_time or len(rows) < _FEWEST_ROWS:
        return np.inf
    values = variable.values[rows] * variable.scale + variable.centre
    for top in (1, 100) if values.min() > -1e-9 else ():
        if 0.98 * top <= round(float(values.max()), 9) <= top:
            message = f"{variable.name} looks like a share of {top}, so no fill is above that."
            events.note("ceiling_inferred", message, variable.name)
            return (top - variable.centre) / variable.scale
    return np.inf
