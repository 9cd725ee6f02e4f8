"""The columns that, with a time, tell the rows apart."""

import math
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations, islice

import numpy as np

from mdcore.data.dataset import Dataset
from mdcore.numeric.arrays import Ints
from mdcore.structure.learning import name_hints
from mdcore.structure.learning.features import Feature, Sample
from mdcore.structure.learning.group_codes import combined, sizes
from mdcore.structure.verification import repeated_shares

_MOST_CLASHES = 0.02
_KEYS_BY_COUNT = {1: 60, 2: 12, 3: 7}  # How many columns are tried, alone, in twos and in threes.
_MOST_VERIFIED = 8
_MOST_SHARED_BY_EVENTS = 0.5  # Two series at the same times would reach it.


@dataclass(frozen=True)
class SeriesKey:
    names: tuple[str, ...]
    is_designed: bool  # Chance would often have put two rows of a series at one time.
    clashes: int = 0


def find_series(
    dataset: Dataset,
    sample: Sample,
    time: Sequence[str],
    moments: Ints,
    entities: Collection[tuple[str, ...]],
) -> SeriesKey | None:
    """`moments` are the time's codes. `entities` are the declared ones, which come first."""
    found = _candidates(sample, time, moments, entities)
    if sample.share == 1:
        return next(found, None)
    # A sample hides most clashes.
    keys = list(islice(found, _MOST_VERIFIED))
    groups = [names for key in keys for names in ((*key.names, *time), key.names or tuple(time))]
    shares = iter(repeated_shares(dataset, groups))
    alone = None  # The share of rows that clash by the time alone, if the sample showed few.
    for key, clashing, repeating in zip(keys, shares, shares, strict=True):
        is_chance = alone is not None and _parts_by_chance(sample, key, alone, clashing)
        if clashing <= _MOST_CLASHES and (not key.names or repeating >= 0.3) and not is_chance:
            return key
        alone = alone if key.names else clashing
    return None


def _parts_by_chance(sample: Sample, key: SeriesKey, alone: float, clashing: float) -> bool:
    """In a busy table of events a few rows share a second, and almost any column parts them."""
    lengths = sizes(sample.codes(key.names))
    by_chance = alone * (lengths @ lengths) / lengths.sum() ** 2
    five_rows = 5 * sample.share / sample.rows
    return bool(alone < _MOST_SHARED_BY_EVENTS and by_chance < five_rows + 10 * clashing)


def _candidates(
    sample: Sample, time: Sequence[str], moments: Ints, entities: Collection[tuple[str, ...]]
) -> Iterator[SeriesKey]:
    counts = sizes(moments)
    rows = int(counts.sum())
    is_enough = rows - len(counts) <= _MOST_CLASHES * rows
    if is_enough and not entities:
        yield SeriesKey((), True)
    for names in entities:
        if key := _judged(sample, names, moments, is_trusted=True):
            yield key
    if is_enough and entities:
        yield SeriesKey((), True)
    keys = [f for f in sample.features if f.name not in time and _may_be_key(f, sample)]
    keys.sort(key=lambda f: (f.is_amount and f.levels == 2, _doubt(f), f.levels))
    crowd = np.sort(counts)[int(0.9 * len(counts))] * 0.9
    for count, most in _KEYS_BY_COUNT.items():
        sets = [
            s for s in combinations(keys[:most], count) if math.prod(f.levels for f in s) >= crowd
        ]
        sets.sort(key=lambda own: (max(map(_doubt, own)), math.prod(f.levels for f in own)))
        inexact = []
        for own in sets:
            names = tuple(f.name for f in sorted(own, key=lambda f: f.place))
            is_trusted = count == 1 and name_hints.is_group(names[0])
            if (key := _judged(sample, names, moments, is_trusted)) and key.clashes:
                inexact.append(key)
            elif key:
                yield key
        yield from inexact


def _may_be_key(feature: Feature, sample: Sample) -> bool:
    if name_hints.counts_time(feature.name) and not name_hints.is_key(feature.name):
        return False
    repeats = sample.share < 1 or feature.levels <= 0.7 * feature.seen
    is_named = feature.is_label and feature.column.reason != "holds dates as text"
    return repeats and feature.seen >= sample.rows / 2 and (is_named or feature.is_whole)


def _doubt(feature: Feature) -> int:
    if feature.is_label or name_hints.is_group(feature.name):
        return 0
    return 2 if name_hints.is_measure(feature.name) else 1


def _judged(
    sample: Sample, names: tuple[str, ...], moments: Ints, is_trusted: bool
) -> SeriesKey | None:
    series = np.where(moments >= 0, sample.codes(names), -1)
    lengths = sizes(series)
    rows = int(lengths.sum())
    clashes = rows - len(sizes(combined([series, moments], sample.rows)))
    if not rows or clashes > _MOST_CLASHES * rows:
        return None
    if sample.share == 1 and len(lengths) > 0.7 * rows:
        return None
    alike = ((sizes(moments[series >= 0]) - 1) @ sizes(moments[series >= 0])) / rows**2
    by_chance = (lengths - (1 - (1 - alike) ** lengths) / max(alike, 1e-12)).sum() if alike else 0
    is_designed = by_chance >= 5 * len(names) + 10 * clashes
    is_thin = sample.share * rows < 100 and sample.share < 1 and len(names) == 1
    return (
        SeriesKey(names, is_designed or is_thin, clashes)
        if is_designed or is_trusted or is_thin
        else None
    )
