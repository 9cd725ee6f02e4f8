"""Counting, over all of a dataset's rows, those that break each rule."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from mdcore.data.columns import Table
from mdcore.data.dataset import Dataset
from mdcore.data.partitions import Partition
from mdcore.numeric.arrays import Ints
from mdcore.numeric.noise import Hashes
from mdcore.structure.cells import cells_of, roles_only, value_hashes, with_columns
from mdcore.structure.rule_forms import Cells, Dependency, Form

_MOST_HASHES = 50_000


class Count(NamedTuple):
    checked: int
    broken: int
    comparable: int  # For a dependency, the checked rows but for the first of each key.


class _Pairs(NamedTuple):
    """How many rows have each key and value."""

    keys: Hashes
    values: Hashes
    rows: Ints


@dataclass(frozen=True)
class Counts:
    rules: list[Count]
    distinct: list[int]  # For each group of columns, how many values it has.


def count_all(dataset: Dataset, forms: Sequence[Form], groups: Sequence[Sequence[str]]) -> Counts:
    """One pass. Keys travel as hashes, so the partitions may be cut in any way."""
    if not forms and not groups:
        return Counts([], [])
    if dataset.is_whole:
        total = _tally(forms, groups, dataset.sample)
    else:
        names = [name for own in (*(form.columns for form in forms), *groups) for name in own]
        work = partial(_tally_partition, roles_only(dataset.sample, names), forms, groups)
        total = dataset.total(work, lambda a, b: list(map(_merged, a, b)))
    counts = [own if isinstance(own, Count) else _against_commonest(own) for own in total]
    distinct = [count.checked - count.comparable for count in counts[len(forms) :]]
    return Counts(counts[: len(forms)], distinct)


def most_exceptions(rows: int) -> float:
    """How many rows may break a learned rule: 1%, and what sampling adds to that, up to 2%."""
    return min(0.01 * rows + 0.2 * math.sqrt(rows), 0.02 * rows)


def repeated_shares(dataset: Dataset, groups: Sequence[Sequence[str]]) -> list[float]:
    """For each group of columns, the share of rows that are not the first with their values.

    It is estimated from all the rows of some of the values.
    """
    if not groups:
        return []
    share = _MOST_HASHES / max(dataset.plan.rows, 1)
    roles = roles_only(dataset.sample, (name for names in groups for name in names))
    parts = dataset.total(
        partial(_some_keys, roles, groups, share), lambda a, b: list(map(_joined, a, b))
    )
    # If none of a column's values was drawn, it has few.
    return [1 - len(own.rows) / own.rows.sum() if len(own.rows) else 1.0 for own in parts]


def _some_keys(
    roles: Table, groups: Sequence[Sequence[str]], share: float, partition: Partition
) -> list[_Pairs]:
    table = roles.like(with_columns(partition.frame, roles.columns))
    return [_pairs(table, cells_of(table, names), names, None, share) for names in groups]


def _tally_partition(
    roles: Table, forms: Sequence[Form], groups: Sequence[Sequence[str]], partition: Partition
) -> list[Count | _Pairs]:
    return _tally(forms, groups, roles.like(with_columns(partition.frame, roles.columns)))


def _tally(
    forms: Sequence[Form], groups: Sequence[Sequence[str]], table: Table
) -> list[Count | _Pairs]:
    tallies: list[Count | _Pairs] = []
    for form in forms:
        cells = cells_of(table, form.columns)
        if isinstance(form, Dependency):
            tallies.append(_pairs(table, cells, form.keys, form.column))
        else:
            judged, broken = form.verdicts(cells)
            checked = int(judged.sum())
            tallies.append(Count(checked, int((judged & broken).sum()), checked))
    return tallies + [_pairs(table, cells_of(table, names), names, None) for names in groups]


def _pairs(
    table: Table, cells: Cells, keys: Sequence[str], column: str | None, share: float = 1.0
) -> _Pairs:
    known = np.logical_and.reduce([table.columns[name].usable for name in cells])
    hashes = value_hashes(cells[name] for name in keys)
    if share < 1:
        known &= hashes < share * 2.0**64
    hashes = hashes[known]
    values = np.zeros_like(hashes) if column is None else value_hashes([cells[column]])[known]
    return _summed(_Pairs(hashes, values, np.ones(len(hashes), dtype=np.int64)))


def _summed(pairs: _Pairs) -> _Pairs:
    both = pairs.keys * np.uint64(3) + pairs.values
    order = np.argsort(both)
    starts = _run_starts(both[order])
    first = order[starts]
    return _Pairs(
        pairs.keys[first], pairs.values[first], np.add.reduceat(pairs.rows[order], starts)
    )


def _run_starts(ordered: Hashes) -> Ints:
    return np.flatnonzero(np.append(True, ordered[1:] != ordered[:-1])[: len(ordered)])


def _merged(first: Count | _Pairs, second: Count | _Pairs) -> Count | _Pairs:
    if isinstance(first, Count) and isinstance(second, Count):
        return Count(*(a + b for a, b in zip(first, second, strict=True)))
    assert isinstance(first, _Pairs)
    assert isinstance(second, _Pairs)
    return _joined(first, second)


def _joined(first: _Pairs, second: _Pairs) -> _Pairs:
    keys, values = np.append(first.keys, second.keys), np.append(first.values, second.values)
    return _summed(_Pairs(keys, values, np.append(first.rows, second.rows)))


def _against_commonest(pairs: _Pairs) -> Count:
    order, checked = np.argsort(pairs.keys), int(pairs.rows.sum())
    starts = _run_starts(pairs.keys[order])
    commonest = int(np.maximum.reduceat(pairs.rows[order], starts).sum())
    return Count(checked, checked - commonest, checked - len(starts))
