"""Extra variables that bring the related series into a chain. Their own gaps are drawn first."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mdcore.data.variables import Variable
from mdcore.imputation.column_models.powers import POWERS, Power
from mdcore.imputation.methods.contextual.placed_rows import PlacedRows
from mdcore.imputation.methods.contextual.related_series import RelatedSeries
from mdcore.imputation.methods.contextual.tracks import Track
from mdcore.imputation.storable import Storable
from mdcore.numeric.arrays import Floats


@dataclass(frozen=True)
class RelatedVariable(Storable, tag="related variable"):
    """An extra variable, which says for one column where the related series stand."""

    name: str
    column: str
    power: Power
    regression: RelatedSeries

    def variable(self, rows: PlacedRows) -> Variable:
        values = self.power.forward(rows.variables[self.column].values)
        values = np.where(rows.has_say(rows.context.series, True), values, np.nan)
        series = rows.context.series_codes(rows.count)
        assert rows.timing
        track = Track.of(series, rows.context.times, rows.timing.step)
        found = self.regression.predict(values, series, rows.moments, track)
        # Calling it a time keeps it from being bent by a power, or treated as a count.
        return Variable(self.name, found, is_time=True)


def find_related(rows: PlacedRows, targets: Sequence[Variable]) -> list[RelatedVariable]:
    """One for each number whose series move together."""
    series = rows.context.series_codes(rows.count)
    if rows.timing is None or series.max() < 1 or rows.count < 1.5 * (rows.moments.max() + 1):
        return []
    found, track = [], Track.of(series, rows.context.times)
    for target in targets:
        is_placed = ~target.mask & (series >= 0) & (rows.moments >= 0)
        if target.is_category or target.name in rows.context.owners or is_placed.sum() < 20:
            continue
        if not rows.context.time_predicts(target):
            continue
        power = _steadiest_power(target, track)
        related = RelatedSeries.learnt(power.forward(target.values), series, rows.moments)
        name = f"{target.name} in related series"
        while name in rows.variables:
            name += "'"
        variable = RelatedVariable(name, target.name, power, related)
        if _move_together(track, power.forward(target.values), variable.variable(rows).values):
            found.append(variable)
    return found


def _changes(track: Track, values: Floats) -> Floats:
    return np.where(track.waits < 0, np.nan, np.diff(values[track.order], prepend=np.nan))


def _steadiest_power(target: Variable, track: Track) -> Power:
    """The one under which the series' changes are likeliest to have one spread."""

    def loss(power: Power) -> float:
        changes = _changes(track, power.forward(target.values))
        size = np.nansum(np.abs(changes)) / (np.count_nonzero(~np.isnan(changes)) + 1)
        return float(np.log(size + 1e-9)) - power.log_slope(target.values[target.observed])

    powers = [power for exponent in POWERS if (power := Power.of(target, exponent))]
    return min(powers, key=lambda power: loss(power) + 0.02 * (power.exponent != 1))


def _move_together(track: Track, own: Floats, others: Floats) -> bool:
    first, second = _changes(track, own), _changes(track, others)
    both = ~np.isnan(first + second)
    terms = first[both] * second[both]
    return bool(terms.sum() > 3 * np.sqrt(terms @ terms))
