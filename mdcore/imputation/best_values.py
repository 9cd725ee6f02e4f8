"""Turning predictions into single best values: what the single imputations share."""

from collections.abc import Mapping, Sequence

import numpy as np

from mdcore.data.design import Design
from mdcore.data.variables import Draw, Variable
from mdcore.events import EventLog
from mdcore.imputation.request import incomplete
from mdcore.numeric.arrays import Floats, Ints

_MOST_TALLIED_LEVELS = 50


class BestValues:
    """The mean of a model's estimates over a chain's sweeps, in which the row's other gaps vary."""

    def __init__(self) -> None:
        self._sums: dict[str, tuple[Variable, Floats, Floats]] = {}

    def add(self, variable: Variable, places: Ints, draw: Draw, expected: Floats | None) -> None:
        """`places` are among the variable's gaps. Without an estimate, the draw stands in."""
        if variable.levels > _MOST_TALLIED_LEVELS:
            return
        if expected is None:
            expected = draw.values[:, None]
            expected = (
                1.0 * (expected == np.arange(variable.levels)) if variable.levels else expected
            )
        if variable.name not in self._sums:
            gaps = len(variable.missing)
            self._sums[variable.name] = (
                variable,
                np.zeros((gaps, expected.shape[1])),
                np.zeros(gaps),
            )
        _, sums, counts = self._sums[variable.name]
        sums[places] += expected
        counts[places] += 1

    def draws(self) -> dict[str, Draw]:
        return {
            name: Draw(1.0 * sums.argmax(axis=1) if variable.levels else sums[:, 0] / counts)
            for name, (variable, sums, counts) in self._sums.items()
        }


def commonest(rows: Floats) -> Floats:
    """Each row's most frequent value; on a tie, the first of them."""
    votes = np.stack([(rows == rows[:, [k]]).sum(axis=1) for k in range(rows.shape[1])], axis=1)
    values: Floats = rows[np.arange(len(rows)), votes.argmax(axis=1)]
    return values


def consensus(variable: Variable, candidates: Floats) -> Draw:
    """For gaps × candidates: the mean of numbers, or the commonest level."""
    return Draw(commonest(candidates) if variable.is_category else candidates.mean(axis=1))


def inside_bounds(variable: Variable, values: Floats, events: EventLog) -> Draw:
    """A best value has no spread to draw from, so the nearest valid one is the best."""
    if ((values < variable.low) | (values > variable.high)).any():
        events.note(
            "moved_to_bound",
            f"Some best values of {variable.name} lay outside its bounds, and were moved to them.",
            variable.name,
        )
    return Draw(np.clip(values, variable.low, variable.high))


def likeliest_level(variable: Variable, indicators: Floats) -> Draw:
    """From predictions of the centred indicators, gaps × levels."""
    indicated, overall = variable.indicated_levels, variable.level_shares.copy()
    shares = indicators + overall[indicated]
    overall[indicated] = 0
    rest = (1 - shares.sum(axis=1)) * overall.max() / overall.sum()
    levels = np.append(indicated, overall.argmax())
    return Draw(levels[np.column_stack([shares, rest]).argmax(axis=1)].astype(np.float64))


def from_predictions(design: Design, features: Floats, events: EventLog) -> dict[str, Draw]:
    """`features` is the design without its intercept, with predictions in the gaps."""
    draws = {}
    for variable in incomplete(design.variables):
        span = design.spans[variable.name]
        own = features[variable.missing, span.start - 1 : span.stop - 1]
        draws[variable.name] = (
            likeliest_level(variable, own)
            if variable.is_category
            else inside_bounds(variable, own[:, 0], events)
        )
    return draws


def averaged(
    variables: Sequence[Variable], imputations: Sequence[Mapping[str, Draw]]
) -> dict[str, Draw]:
    return {
        v.name: consensus(v, np.column_stack([draws[v.name].values for draws in imputations]))
        for v in incomplete(variables)
    }
