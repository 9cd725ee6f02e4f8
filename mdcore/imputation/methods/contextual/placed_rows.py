"""The rows that a chain works on, with their context, and one chain's fills of them."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from copy import copy
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from mdcore.data.design import Design
from mdcore.data.variables import Variable
from mdcore.imputation.context import Context
from mdcore.imputation.methods.contextual.seasons import Timing
from mdcore.imputation.methods.contextual.tracks import Track
from mdcore.numeric.arrays import Bools, Floats, Ints

_T = TypeVar("_T")


@dataclass(frozen=True)
class PlacedRows:
    """What all chains share. Under a saved model, the fitted rows come first, then the new ones."""

    variables: Mapping[str, Variable]
    context: Context
    timing: Timing | None
    fitted: int  # How many of the rows the models were fitted on.
    # The fitted rows' values, where only some of those rows are here.
    donors: Mapping[str, Floats] = field(default_factory=dict)
    _kept: dict[Hashable, Any] = field(default_factory=dict)

    def donor_values(self, name: str) -> Floats:
        return self.donors.get(name, self.variables[name].values[: self.fitted])

    @cached_property
    def count(self) -> int:
        return len(next(iter(self.variables.values())).values)

    @cached_property
    def keys(self) -> set[str]:
        """The variables that predict through their groups' effects, and not as columns."""
        return {own.columns[0] for own in self.context.groupings if len(own.columns) == 1}

    @cached_property
    def design(self) -> Design:
        return Design([v for v in self.variables.values() if v.name not in self.keys])

    @cached_property
    def moments(self) -> Ints:
        """The distinct times, numbered in order, with -1 for a row that has none."""
        assert self.context.times is not None
        times = self.context.times
        return np.where(np.isnan(times), -1, np.unique(times, return_inverse=True)[1])

    @cached_property
    def gap_counts(self) -> Ints:
        """How many variables each row lacks."""
        return np.asarray(np.sum([own.mask for own in self.variables.values()], axis=0))

    def kept(self, key: Hashable, make: Callable[[], _T]) -> _T:
        """For what depends on observed cells only, and so is the same in every chain."""
        if key not in self._kept:
            self._kept[key] = make()
        found: _T = self._kept[key]
        return found

    def calendar(self, target: Variable) -> dict[str, Floats]:
        timing, times = self.timing, self.context.times
        if timing is None or times is None or not self.context.time_predicts(target):
            return {}
        return self.kept("calendar", lambda: timing.calendar(times, self.context.has_companions))

    def codes(self, grouping: int | None, is_timed: bool = False) -> Ints:
        """With no grouping, the rows are one series, or else each is by itself."""
        if grouping is None:
            return np.full(self.count, 0 if is_timed else -1)
        return self.context.groupings[grouping].codes

    def has_say(self, grouping: int | None, is_timed: bool = False) -> Bools:
        """The rows that tell about their group.

        A new row does not, in a group that the model knows, so its companions get the same fills
        with it or without it. In a series it does, and it replaces a fitted row of its time.
        New rows that bring their companions speak for a group where they are the greater number.
        """
        is_fitted, codes = np.arange(self.count) < self.fitted, self.codes(grouping, is_timed)
        if self.fitted == self.count:
            return is_fitted
        if not is_timed and self.context.has_companions:
            lead = np.bincount(codes + 1, np.where(is_fitted, 1, -1))[codes + 1]
            return np.asarray((codes < 0) | (is_fitted == (lead > 0)))
        if not is_timed:
            return is_fitted | (codes < 0) | ~np.isin(codes, codes[: self.fitted])
        points = codes * self.count + self.moments
        return ~is_fitted | ~np.isin(points, points[self.fitted :]) | (self.moments < 0)


class Filling:
    """One chain's values. A variable's gaps are NaN until it has been drawn."""

    def __init__(self, rows: PlacedRows) -> None:
        self.rows = rows
        self._latest: tuple[object, Any] | None = None
        self._keys = {n: v.values.copy() for n, v in rows.variables.items() if n in rows.keys}
        self.matrix = np.ones((rows.count, 1))
        if rows.design.variables:
            self.matrix = rows.kept("matrix", rows.design.matrix).copy()

    def remembered(self, owner: object, make: Callable[[], _T]) -> _T:
        """For what follows from the present values. A model needs it to fit, and again to draw."""
        latest = self._latest
        if latest is None or latest[0] is not owner:
            latest = self._latest = owner, make()
        found: _T = latest[1]
        return found

    def part(self, rows: PlacedRows, places: Ints) -> "Filling":
        """A copy of the present values of some rows."""

        def copied() -> Filling:
            part = copy(self)
            part.rows, part.matrix, part._latest = rows, self.matrix.take(places, axis=0), None
            part._keys = {name: values[places] for name, values in self._keys.items()}
            return part

        return self.remembered(rows, copied)

    def put(self, name: str, places: Ints, values: Floats) -> None:
        self._latest = None
        if name in self._keys:
            self._keys[name][places] = values
        else:
            self.rows.design.put(self.matrix, self.rows.variables[name], places, values)

    def codes(self, grouping: int | None, target: Variable, is_timed: bool = False) -> Ints:
        """A gap of the target joins the group that was drawn for its row.

        An observed value does not, since a wrong guess would spoil what is known of that group.
        """
        codes = self.rows.codes(grouping, is_timed)
        key = None if grouping is None else self._drawn_key(grouping, target)
        if key is None:
            return codes
        group_of_level = np.full(key.levels + 1, -1)
        group_of_level[key.codes] = codes[key.observed]
        levels = np.nan_to_num(self._keys[key.name], nan=-1).astype(np.int64)
        return np.where((codes < 0) & target.mask, group_of_level[levels], codes)

    def track(self, grouping: int | None, target: Variable, is_timed: bool = False) -> Track:
        def sort() -> Track:
            codes, times = self.codes(grouping, target, is_timed), self.rows.context.times
            if not (is_timed and self.rows.timing):
                return Track.of(codes)
            return Track.of(codes, times, self.rows.timing.step)

        if grouping is not None and self._drawn_key(grouping, target):
            return sort()
        return self.rows.kept(("track", grouping, is_timed), sort)

    def is_drawn(self, grouping: int, target: str) -> bool:
        """Whether some of the target's gaps are in rows whose group is a fill."""
        return self._drawn_key(grouping, self.rows.variables[target]) is not None

    def _drawn_key(self, grouping: int, target: Variable) -> Variable | None:
        names: Sequence[str] = self.rows.context.groupings[grouping].columns
        key = self.rows.variables.get(names[0]) if len(names) == 1 else None
        return key if key and key.is_category and key.mask[target.missing].any() else None
