"""Finding the columns that say when a row happened."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from mdcore.data.dataset import Dataset
from mdcore.structure.clock import DAY, Clock, read_clock
from mdcore.structure.findings import Time
from mdcore.structure.learning import name_hints
from mdcore.structure.learning.features import Feature, Sample
from mdcore.structure.learning.group_codes import combined, sizes
from mdcore.structure.learning.series_keys import SeriesKey, find_series
from mdcore.structure.learning.spacing import (
    even_step,
    seasons_in,
    serial_dependence,
    step_in_words,
    without_jumps,
)

_MOST_OF_A_KIND = 4
_SERIAL_Z = 4.0
_RANGES = {"quarter": (1, 4), "month": (1, 12), "week": (0, 53), "day": (1, 366)}
_RANGES |= {"year": (0, 9999), "hour": (0, 24), "minute": (0, 59)}
_LADDERS = (
    ("year", "month", "day", "hour", "minute"),
    ("year", "day", "hour", "minute"),
    ("year", "week"),
    ("year", "quarter"),
    ("month", "day", "hour", "minute"),
    ("day", "hour", "minute"),
)
Entities = Collection[tuple[str, ...]]


@dataclass(frozen=True)
class _Axis:
    """Columns read as a time."""

    names: tuple[str, ...]
    clock: Clock
    key: SeriesKey | None
    step: float | None
    moments: int

    @property
    def is_regular(self) -> bool:
        return self.key is not None and self.key.is_designed and self.step is not None


def describe_time(
    dataset: Dataset, sample: Sample, names: tuple[str, ...], entities: Entities
) -> Time:
    """For a declared time."""
    axis = _axis(dataset, sample, names, entities)
    return _as_time(axis, sample, True) if axis else Time(names, True, "has fewer than two values")


def learn_time(
    dataset: Dataset, sample: Sample, features: Sequence[Feature], entities: Entities
) -> Time | None:
    features = [
        f
        for f in features
        if f.seen >= sample.rows / 2
        and (f.levels > 1 or _unit(f))
        and not name_hints.tells_no_time(f.name)
        and not any(f.name in names for names in entities)
    ]

    def axes(candidates: Iterator[tuple[str, ...]]) -> list[_Axis]:
        read = (_axis(dataset, sample, names, entities) for names in dict.fromkeys(candidates))
        return [axis for axis in read if axis]

    dated = axes(_dates(sample, features))
    found = dated + [axis for axis in axes(_parts(features)) if _is_time(axis, sample)]
    if not any(axis.is_regular for axis in found):
        counted = axes(_counters(features))
        found += [a for a in counted if (a.is_regular or not found) and _is_time(a, sample)]
    if not found:
        grids = [(_serial_z(a, sample), a) for a in axes(_grids(features)) if _may_order(a)]
        found = [a for z, a in sorted(grids, key=lambda pair: -pair[0])[:1] if z > _SERIAL_Z]
    if not found:
        return None
    # Of equals, `max` takes the first: a full timestamp before its parts.
    best = max(found, key=lambda a: (a.is_regular, a.clock.is_calendar, -_series_count(a, sample)))
    return _as_time(best, sample, False)


def _may_order(axis: _Axis) -> bool:
    """An age may order a child's visits, but a table of scores is no series."""
    is_alone = axis.key is not None and not axis.key.names
    return axis.is_regular and not (is_alone and name_hints.is_measure(axis.names[0]))


def _series_count(axis: _Axis, sample: Sample) -> int:
    return len(sizes(sample.codes(axis.key.names))) if axis.key and axis.is_regular else 0


def _dates(sample: Sample, features: Sequence[Feature]) -> Iterator[tuple[str, ...]]:
    """Dates and timestamps, the likeliest first. A date takes a time of day if there is one."""
    dates = [f for f in features if f.dtype in (pl.Date, pl.Datetime) or _starts(f, r"\d{4}[-/]\d")]
    dates += [f for f in features if is_packed_date(f)]
    times = [f for f in features if f.dtype == pl.Time or _starts(f, r"\d\d?:\d\d(:\d\d)?$")]
    hours = [f for f in features if _unit(f) == "hour"]
    owners = [f for f in features if name_hints.is_group(f.name) and 1 < f.levels < 0.7 * f.seen]

    def rank(date: Feature) -> tuple[int, int, int]:
        """A date that an id fixes, such as that of signing up, is less likely to be the row's."""
        pairs = (sizes(combined([f.codes, date.codes], sample.rows)) for f in owners[:8])
        fixed = sum(len(own) <= 1.05 * f.levels for f, own in zip(owners, pairs, strict=False))
        return fixed, -round(5 * date.seen / sample.rows), -round(np.log10(date.levels) / 2)

    dates.sort(key=rank)
    for date in dates[:_MOST_OF_A_KIND]:
        later = sorted(times or hours, key=lambda f: abs(f.place - date.place - 0.5))[:1]
        clock = read_clock(sample.table, [date.name]) if later else None
        if clock and not np.nansum(clock.points % DAY):
            yield date.name, later[0].name
        yield (date.name,)


def _starts(feature: Feature, pattern: str) -> bool:
    if not feature.is_text:
        return False
    first = feature.cells.drop_nulls().head(20).cast(pl.String)
    return bool(first.str.contains(rf"^\s*{pattern}").sum() >= 0.8 * len(first))


def is_packed_date(feature: Feature) -> bool:
    """As 20240131, which warehouses use for the key of a date."""
    if not (name_hints.counts_time(feature.name) and feature.is_whole):
        return False
    return bool(feature.values[0] >= 18_000_101 and feature.values[-1] <= 22_001_231)


def _unit(feature: Feature) -> str | None:
    """The part of a date that both the name and the values suggest."""
    unit = name_hints.time_unit(feature.name)
    if unit is None or feature.is_text:
        return unit if unit in ("month", "quarter") else None
    low, high = _RANGES[unit]
    fits = feature.is_whole and low <= feature.values[0] and feature.values[-1] <= high
    return unit if fits else None


def _parts(features: Sequence[Feature]) -> Iterator[tuple[str, ...]]:
    named = [(unit, feature.name) for feature in features if (unit := _unit(feature))]
    for words in list(dict.fromkeys(name_hints.qualifiers(name) for _, name in named))[
        :_MOST_OF_A_KIND
    ]:
        alike = [
            pair
            for wanted in (frozenset[str](), words)
            for pair in reversed(named)
            if name_hints.qualifiers(pair[1]) == wanted
        ]
        yield from _ladders(dict(alike))


def _ladders(parts: Mapping[str, str]) -> Iterator[tuple[str, ...]]:
    """`parts` has a column for each unit. The longest run of units comes first."""
    taken: list[tuple[str, ...]] = []
    for ladder in _LADDERS:
        length = next((j for j, unit in enumerate(ladder) if unit not in parts), len(ladder))
        names = tuple(parts[unit] for unit in ladder[:length])
        if length > 1 and not any(set(names) <= set(longer) for longer in taken):
            taken.append(names)
            yield from (names[:count] for count in range(length, 1, -1))


def _counters(features: Sequence[Feature]) -> Iterator[tuple[str, ...]]:
    named = [
        f
        for f in features
        if f.dtype.is_numeric() and f.levels > 1 and name_hints.counts_time(f.name)
    ]
    named.sort(key=lambda f: (not _looks_like_years(f), -round(_flatness(f), 1)))
    return ((feature.name,) for feature in named[:_MOST_OF_A_KIND])


def _grids(features: Sequence[Feature]) -> Iterator[tuple[str, ...]]:
    """Numbers of any name whose values are evenly spaced and about equally common."""
    grids = [
        f
        for f in features
        if f.is_whole
        and not f.is_label
        and not (name_hints.is_group(f.name) or name_hints.is_place(f.name))
        and len(f.values) >= 4
        and _flatness(f) > 0.6
        and np.mean(np.diff(f.values) == np.diff(f.values).min()) >= 0.9
    ]
    return ((feature.name,) for feature in grids[:_MOST_OF_A_KIND])


def _flatness(feature: Feature) -> float:
    return float(feature.counts.mean() / np.sort(feature.counts)[int(0.9 * feature.levels)])


def _looks_like_years(feature: Feature) -> bool:
    return bool(feature.values[0] >= 1500 and feature.values[-1] <= 2200)


def _axis(
    dataset: Dataset, sample: Sample, names: tuple[str, ...], entities: Entities
) -> _Axis | None:
    clock = read_clock(sample.table, names)
    if clock is None:
        return None
    known, moments = ~np.isnan(clock.points), np.full(sample.rows, -1)
    distinct, moments[known] = np.unique(clock.points[known], return_inverse=True)
    if len(distinct) < 2:
        return None
    key = find_series(dataset, sample, names, moments, entities)
    step = even_step(clock, sample.codes(key.names) if key else None, sample.share)
    return _Axis(names, clock, key, step, len(distinct))


def _is_time(axis: _Axis, sample: Sample) -> bool:
    """A duration or a model's year is named like a time too, but orders no series."""
    if axis.clock.is_calendar:
        return True
    if axis.key is None:
        return False
    if axis.key.names:
        return axis.key.is_designed or _serial_z(axis, sample) > _SERIAL_Z
    first = sample.by_name[axis.names[0]]
    is_year = name_hints.time_unit(first.name) == "year" and _looks_like_years(first)
    return axis.moments >= 8 and (axis.step is not None or is_year)


def _serial_z(axis: _Axis, sample: Sample) -> float:
    assert axis.key is not None
    others = [f for f in sample.features if f.name not in (*axis.names, *axis.key.names)]
    moments = sample.codes(axis.names)
    # What is the same in all series at a time may only label it.
    cells = (len(sizes(combined([moments, f.codes], sample.rows))) for f in others)
    scores = sample.scores.of(
        [f for f, n in zip(others, cells, strict=True) if n > axis.moments]
    ).values
    if axis.is_regular:
        scores = without_jumps(scores, moments)
    return serial_dependence(axis.clock.points, sample.codes(axis.key.names), scores)


def _as_time(axis: _Axis, sample: Sample, declared: bool) -> Time:
    series, is_calendar = axis.key.names if axis.key else None, axis.clock.is_calendar
    unit, step, seasons = name_hints.time_unit(axis.names[-1]), None, tuple[str, ...]()
    if axis.step is not None:
        step = step_in_words(axis.step, is_calendar, unit)
    if is_calendar:
        amounts = [
            f for f in sample.features if f.is_amount and not name_hints.is_about_time(f.name)
        ]
        codes = sample.codes(series if series and axis.is_regular else ())
        seasons = seasons_in(axis.clock.points, codes, sample.scores.of(amounts).values[:16])
    evidence = "holds dates" if len(axis.names) == 1 else "read as the parts of a date"
    evidence = evidence if is_calendar else "orders the rows"
    if series is not None:
        whose = f" of each {' and '.join(series)}" if series else ""
        evidence += f", and tells apart the rows{whose}" if is_calendar else whose
    return Time(axis.names, declared, evidence, step, seasons, series)
