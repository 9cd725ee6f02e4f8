"""Choosing the columns and rows to learn from.

Rows are chosen by a hash of their values, so that neither their order nor the partitions matter.
"""

from collections.abc import Collection, Sequence
from functools import partial

import numpy as np
import polars as pl

from mdcore.data.columns import Column, Table
from mdcore.data.dataset import Dataset
from mdcore.data.partitions import Partition
from mdcore.data.roles import can_be_modelled
from mdcore.data.row_identity import repeat_numbers
from mdcore.events import EventLog
from mdcore.numeric.noise import Hashes, scrambled
from mdcore.structure.cells import roles_only, value_hashes, with_columns
from mdcore.structure.learning import name_hints
from mdcore.structure.learning.features import Sample

MOST_COLUMNS = 200
MOST_ROWS = 20_000
_MOST_CELLS = 1_000_000
_MOST_LABELS = 60
_KEY_ROWS = 5000
_MOST_SPARSE_KEYS = 4


def searched_columns(table: Table, ignored: Collection[str], events: EventLog) -> list[str]:
    """In the table's order. Of too many, those that may be keys or times, then those with gaps."""
    columns = [
        column
        for column in table.columns.values()
        if column.name not in ignored
        and column.options.role != "keep"
        and can_be_modelled(column.series.dtype)
    ]
    if len(columns) <= MOST_COLUMNS:
        return [column.name for column in columns]
    ranked = sorted(columns, key=_key_rank)
    keys = [column for column in ranked[:_MOST_LABELS] if _key_rank(column) < 3]
    others = sorted(ranked[len(keys) :], key=lambda column: not column.missing.any())
    chosen = {column.name for column in [*keys, *others][:MOST_COLUMNS]}
    events.note(
        "structure_columns_capped",
        f"Only {MOST_COLUMNS} of the {len(columns):,} columns were searched for entities, time "
        "and rules. Declare what holds in the others under `structure`.",
    )
    return [name for name in table.columns if name in chosen]


def _key_rank(column: Column) -> int:
    name, dtype = column.name, column.series.dtype
    if dtype.is_temporal() or (not dtype.is_numeric() and column.role == "keep"):
        return 0
    if name_hints.is_group(name) or name_hints.counts_time(name):
        return 1
    return 3 if dtype.is_numeric() else 2


def random_sample(dataset: Dataset, names: Sequence[str]) -> Sample:
    wanted = min(MOST_ROWS, _MOST_CELLS // len(names))
    return _drawn(dataset, names, None, wanted)


def whole_key_samples(dataset: Dataset, sample: Sample) -> dict[str, Sample]:
    """For each key that a random sample seldom repeats, all the rows of some of its values."""
    if sample.share == 1:
        return {}
    sparse = [
        feature
        for feature in sample.features
        if (feature.is_label or (feature.is_whole and name_hints.is_group(feature.name)))
        and feature.column.role != "keep"
        and feature.levels > 0.5 * feature.seen
    ]
    sparse.sort(key=lambda feature: (not name_hints.is_group(feature.name), feature.levels))
    names = list(sample.by_name)
    return {f.name: _drawn(dataset, names, f.name, _KEY_ROWS) for f in sparse[:_MOST_SPARSE_KEYS]}


def _drawn(dataset: Dataset, names: Sequence[str], key: str | None, wanted: int) -> Sample:
    share, roles = min(wanted / max(dataset.plan.rows, 1), 1.0), roles_only(dataset.sample, names)
    work = partial(_chosen_rows, roles, names, key, share)
    if dataset.is_whole:
        parts = [work(Partition(0, dataset.sample.frame, np.arange(0)))]
    else:
        parts = list(dataset.map(work))
    order = np.argsort(np.concatenate([hashes for _, hashes in parts]), kind="stable")
    frame = pl.concat([frame for frame, _ in parts])[order[: 2 * wanted]]
    return Sample(roles.like(frame), names, share)


def _chosen_rows(
    roles: Table, names: Sequence[str], key: str | None, share: float, partition: Partition
) -> tuple[pl.DataFrame, Hashes]:
    frame, limit = with_columns(partition.frame, roles.columns), share * 2.0**64
    if key is not None:
        values = frame.get_column(key).alias("")
        frame = frame[
            np.flatnonzero((value_hashes([values]) < limit) & ~values.is_null().to_numpy())
        ]
    hashes = value_hashes(frame.get_column(name).alias("") for name in names)
    if not np.diff(np.sort(hashes)).all():  # Equal rows each have their own chance.
        repeats = repeat_numbers(hashes)
        hashes = hashes + scrambled(repeats * np.uint64(1 + (partition.index << 32)))
    if key is not None or share == 1:
        return frame, hashes
    kept = np.flatnonzero(hashes < limit)
    return frame[kept], hashes[kept]
