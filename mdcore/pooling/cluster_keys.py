"""What the columns of `cluster` stand for, and which cluster each row of a part is in."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, Literal

import numpy as np
import polars as pl
from numpy.typing import NDArray

from mdcore.data.columns import Column, Table, blanked
from mdcore.data.roles import is_text
from mdcore.data.row_identity import identity_hashes
from mdcore.errors import InputError
from mdcore.events import EventLog, listed
from mdcore.numeric.arrays import Bools, Ints, evenly_spaced
from mdcore.numeric.noise import Hashes, scrambled
from mdcore.pooling.versions import Completed, Part
from mdcore.structure.clock import read_clock
from mdcore.structure.findings import Structure

MOST_CLUSTERS = 20_000
MOST_KEYS = 3
UNKNOWN = -1  # The cluster of a row whose key is empty.
_FEWEST = {"entity": 20, "time": 50}  # With fewer, the intervals cannot be trusted.
_MOST_ANCHORS = 64
_Values = NDArray[Any]  # An entity's hashes, or a time's points.


@dataclass(frozen=True)
class Clustering:
    """One way in which an analysis allowed for rows that are not independent.

    Under `"entity"`, rows that agree on `columns` may be related. Under `"time"`, so may rows that
    are near in time. `count` is how many clusters or time points the errors rest on.
    """

    columns: tuple[str, ...]
    kind: Literal["entity", "time"]
    count: int


@dataclass(frozen=True)
class Key:
    """The columns of an entity, or with `anchors` those of a time.

    A clock reads its units from the values, as when a second part below 5 is a quarter. The
    anchors are rows that span the table's values, so that every part is read alike.
    """

    columns: tuple[str, ...]
    anchors: tuple[pl.Series, ...] | None = None

    @property
    def is_time(self) -> bool:
        return self.anchors is not None

    def read(self, part: Part, k: int | None = None) -> tuple[_Values, Bools]:
        """Each row's hash or time in table k, or as observed, and whether it has one."""
        table, fills = part
        cells = []
        for name in self.columns:
            series = blanked(table.columns[name].series, ~table.columns[name].usable)
            cells.append(
                fills[name].applied(series, k) if k is not None and name in fills else series
            )
        if self.anchors is None:
            hashes = np.zeros(table.rows, dtype=np.uint64)
            for series in cells:
                hashes = scrambled(hashes + _hashes(series))
            return hashes, np.all([series.is_not_null().to_numpy() for series in cells], axis=0)
        columns = {}
        for name, series, anchors in zip(self.columns, cells, self.anchors, strict=True):
            both, own = pl.concat([series, anchors]), table.columns[name]
            known = both.is_not_null().to_numpy()
            columns[name] = Column(name, both, own.options, own.role, own.reason, ~known, known)
        frame = pl.DataFrame({name: column.series for name, column in columns.items()})
        clock = read_clock(Table(frame, columns, ()), self.columns)
        points = clock.points[: table.rows] if clock else np.full(table.rows, np.nan)
        return points + 0.0, np.isfinite(points)  # Adding 0 turns −0 into 0.

    def versions(self, part: Part, m: int) -> list[tuple[_Values, Bools]]:
        """As `read`, for each completed table and then as observed. If all agree, only once."""
        is_filled = any(name in part[1] and len(part[1][name].rows) for name in self.columns)
        return [self.read(part, k) for k in [*range(m * is_filled), None]]


def _hashes(series: pl.Series) -> Hashes:
    if not is_text(series.dtype):
        return identity_hashes(pl.DataFrame({"key": series}))
    # Text is hashed in Python, so each label is hashed only once.
    text = series.cast(pl.String).fill_null("")
    labels = text.unique()
    hashes = pl.Series(identity_hashes(pl.DataFrame({"key": labels})))
    return text.replace_strict(labels, hashes, return_dtype=pl.UInt64).to_numpy()


def time_key(table: Table, names: Sequence[str]) -> Key | None:
    """None if the columns cannot be read as a time."""
    if (clock := read_clock(table, names)) is None:
        return None
    known, rows = np.flatnonzero(np.isfinite(clock.points)), []
    for name in names:
        series = table.columns[name].series.gather(known)
        firsts = series.arg_unique()
        in_order = firsts.gather(series.gather(firsts).arg_sort()).to_numpy()
        rows.append(known[in_order[evenly_spaced(len(in_order), _MOST_ANCHORS)]])
    anchors = (table.columns[name].series.gather(np.concatenate(rows)) for name in names)
    return Key(tuple(names), tuple(anchors))


def entities_of(structure: Structure) -> list[tuple[str, ...]]:
    """The entities' columns, and those that tell one series from another."""
    found = [entity.columns for entity in structure.entities]
    if structure.time and structure.time.series:
        found.append(structure.time.series)
    return list(dict.fromkeys(found))


def keys_named(names: Sequence[str], table: Table, structure: Structure) -> list[Key]:
    """The table's time and its entities keep their columns together. Any other stands alone."""
    left, keys = list(dict.fromkeys(names)), []
    for name in left:
        if table.columns[name].series.dtype == pl.Object:
            raise InputError(f"`cluster` cannot compare the objects in {name!r}. Make it text.")
    time = structure.time.columns if structure.time else ()
    if time and set(time) <= set(left) and (key := time_key(table, time)):
        keys.append(key)
    for columns in sorted(entities_of(structure), key=len, reverse=True):
        taken = {name for key in keys for name in key.columns}
        if set(columns) <= set(left) and not set(columns) <= taken and len(columns) > 1:
            keys.append(Key(columns))
    for name in left:
        if not any(name in key.columns for key in keys):
            clock = read_clock(table, [name])
            is_date = clock is not None and clock.is_calendar
            keys.append((is_date and time_key(table, [name])) or Key((name,)))
    if len(keys) > MOST_KEYS:
        raise InputError(
            f"`cluster` names {len(keys)} separate keys, and takes {MOST_KEYS}. Name fewer, or "
            "declare the columns that form one key under `structure.entity`."
        )
    return sorted(keys, key=lambda key: min(map(left.index, key.columns)))


@dataclass(frozen=True)
class Clusters:
    """A key's values in all the parts, sorted. If they are too many, a random choice of them."""

    key: Key
    values: _Values
    is_all: bool

    @property
    def count(self) -> int:
        return len(self.values)

    @property
    def reported(self) -> Clustering:
        return Clustering(self.key.columns, "time" if self.key.is_time else "entity", self.count)

    def numbers(self, part: Part, m: int) -> list[Ints]:
        """Each row's cluster from 0, in each completed table and then as observed.

        Where there are too many, entities share a number at random, and times with their
        neighbours. Unions of independent clusters are independent too, so the errors stay valid.
        """
        found = []
        for values, known in self.key.versions(part, m):
            if self.is_all or self.key.is_time:
                numbers = np.searchsorted(self.values, values).clip(max=self.count - 1)
            else:
                numbers = (values % np.uint64(self.count)).astype(np.int64)
            found.append(np.where(known, numbers, UNKNOWN))
        return found * (m + 1) if len(found) == 1 else found


def find_clusters(completed: Completed, names: Sequence[str], events: EventLog) -> list[Clusters]:
    """Read the named columns once, to number their values alike in every part."""
    keys = keys_named(names, completed.table, completed.imputed.structure)
    if not keys:
        return []
    parts = iter(completed.map(partial(_seen_in, keys, completed.imputed.m), list(names)))
    seen = next(parts)
    for more in parts:
        seen = [
            (_some_of(np.append(values, others)), empty + more_empty)
            for (values, empty), (others, more_empty) in zip(seen, more, strict=True)
        ]
    found = []
    for key, (values, empty) in zip(keys, seen, strict=True):
        found.append(Clusters(key, np.sort(values[:MOST_CLUSTERS]), len(values) <= MOST_CLUSTERS))
        _report(found[-1], empty, events)
    return found


def _seen_in(keys: Sequence[Key], m: int, part: Part) -> list[tuple[_Values, int]]:
    """For each key: some of its values, and how many rows have none."""
    found = []
    for key in keys:
        versions = key.versions(part, m)
        values = np.concatenate([np.unique(own[known]) for own, known in versions])
        found.append((_some_of(values), int(np.count_nonzero(~versions[0][1]))))
    return found


def _some_of(values: _Values) -> _Values:
    """The distinct values that hash lowest, so the choice is the same however the rows are cut."""
    distinct = np.unique(values)
    return distinct[np.argsort(scrambled(distinct.view(np.uint64)))[: MOST_CLUSTERS + 1]]


def _report(clusters: Clusters, empty: int, events: EventLog) -> None:
    found = clusters.reported
    label, column = listed(found.columns), found.columns[0]
    if found.count < 2:
        raise InputError(
            f"`cluster` needs two or more values of {label}, and there are {found.count}. "
            "Name another column, or leave `cluster` out."
        )
    if found.count < _FEWEST[found.kind]:
        events.warn(
            "few_clusters",
            f"The errors rest on only {found.count} values of {label}, so they are rough. They "
            f"need about {_FEWEST[found.kind]} or more.",
            column,
        )
    if empty:
        events.warn(
            "cluster_key_missing",
            f"{empty:,} rows have no value of {label}, so each counts as independent of the rest.",
            column,
        )
    if not clusters.is_all:
        events.note(
            "clusters_merged",
            f"{label} has over {MOST_CLUSTERS:,} values, so they were merged into that many "
            "clusters. The errors stay valid.",
            column,
        )
