"""Predictors from the calendar, and from the same point of a series' other seasons."""

from dataclasses import dataclass

import numpy as np

from mdcore.imputation.context import Context
from mdcore.imputation.methods.contextual.tracks import Track, typical_wait
from mdcore.imputation.storable import Storable
from mdcore.numeric.arrays import Bools, Floats, Ints
from mdcore.structure.clock import DAY, YEAR

_PERIODS = {"day": DAY, "week": 7 * DAY, "year": YEAR}
_REMEMBERED_SEASONS = 5


@dataclass(frozen=True)
class Timing(Storable, tag="timing"):
    """The time axis of the fitted rows."""

    start: float
    span: float
    step: float  # The usual wait between two rows of a series.
    seasons: list[str]  # Those that are longer than a few steps, and that the rows cover.

    @classmethod
    def of(cls, context: Context) -> "Timing | None":
        times = context.times
        if times is None or np.isnan(times).all() or not np.nanmax(times) > np.nanmin(times):
            return None
        start, span = float(np.nanmin(times)), float(np.nanmax(times) - np.nanmin(times))
        step = typical_wait(context.series_codes(len(times)), times)
        seasons = [
            name
            for name, period in _PERIODS.items()
            if context.is_calendar and 1.9 * step < period < span / 1.5
        ]
        return cls(start, span, step, seasons)

    def calendar(self, times: Floats, goes_on: bool = False) -> dict[str, Floats]:
        """Blocks of rows × columns, by name. A row with no time gets zeros.

        After the fitted rows, the trend stays level. If it `goes_on`, it keeps its average slope
        for as long again, as a meter would; the cubic's own slope at its end is too unsure.
        """
        position = 2 * (times - self.start) / self.span - 1
        share, beyond = np.clip(position, -1, 1), np.clip(position - 1, 0, 2) * goes_on
        blocks = {"trend": np.column_stack([share + beyond, share**2, share**3 + beyond])}
        for name in self.seasons:
            count = int(np.clip(_PERIODS[name] / self.step / 2, 1, 4))
            # Three waves over whole days give each weekday a value of its own.
            points, count = (times // DAY * DAY, 3) if name == "week" else (times, count)
            angles = np.outer(points / _PERIODS[name] % 1, np.arange(1, count + 1)) * 2 * np.pi
            blocks[name] = np.column_stack([np.sin(angles), np.cos(angles)])
        return {name: np.nan_to_num(block) for name, block in blocks.items()}

    def other_seasons(
        self, times: Floats, series: Ints, values: Floats, seen: Bools
    ) -> dict[str, Floats]:
        """How far the series stood from its surroundings at this point of its other seasons."""
        known, blocks = ~np.isnan(times), {}
        track, times = Track.of(series, times, self.step), np.nan_to_num(times)
        for name in self.seasons:
            period = _PERIODS[name]
            reach = min(period / 2, 15 * max(self.step, DAY)) / self.step
            unusual = values - _moving_mean(track, values, seen & known, reach)
            columns = []
            for phases in self._phases(name, times):
                codes = np.where(known & (series >= 0), series * (phases.max() + 1) + phases, -1)
                alike = Track.of(codes, times, period)
                cells = unusual[alike.order], (seen & known)[alike.order]
                columns.append(alike.nearby_mean(*cells, _REMEMBERED_SEASONS, 0.3)[alike.places])
            blocks[f"other {name}s"] = np.column_stack(columns)
            if name == "week" and self.step >= DAY:
                # A date falls on another weekday each year, which must not count as its effect.
                values = values - columns[0]
        return blocks

    def _phases(self, season: str, times: Floats) -> list[Ints]:
        if season != "year":
            return [(times % _PERIODS[season] // max(self.step, 60)).astype(np.int64)]
        days = (times // DAY).astype(np.int64).astype("datetime64[D]")
        months = days.astype("datetime64[M]")
        month, day = months.astype(np.int64) % 12, (days - months).astype(np.int64)
        if self.step > 1.5 * DAY:
            return [month if self.step > 20 * DAY else (times % YEAR // self.step).astype(np.int64)]
        # A holiday keeps its date, or is a certain weekday of its month, such as the first Monday.
        return [month * 31 + day, (month * 5 + day // 7) * 7 + days.astype(np.int64) % 7]


def _moving_mean(track: Track, values: Floats, seen: Bools, reach: float) -> Floats:
    """Of the seen rows within `reach` steps, in the table's order."""
    points = np.cumsum(np.where(track.waits < 0, 3 * reach, np.minimum(track.waits, 3 * reach)))
    first = np.searchsorted(points, points - reach)
    last = np.searchsorted(points, points + reach, side="right")
    sums, counts = (
        np.append(0, np.cumsum(cells[track.order])) for cells in (np.where(seen, values, 0), seen)
    )
    means: Floats = (sums[last] - sums[first]) / np.maximum(counts[last] - counts[first], 1)
    return means[track.places]
