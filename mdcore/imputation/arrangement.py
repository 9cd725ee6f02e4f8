"""Finding a table's structure, and then cutting it so that related rows stay together."""

from collections.abc import Callable
from dataclasses import dataclass

import polars as pl

from mdcore.data.columns import Table
from mdcore.data.dataset import Dataset
from mdcore.data.ordering import dense_ranks
from mdcore.data.partitioning import Together
from mdcore.data.partitions import Partitions
from mdcore.events import Event, EventLog
from mdcore.imputation.context import is_series
from mdcore.imputation.dispatch import rows_to_keep_together
from mdcore.options import ImputeOptions, StructureOptions
from mdcore.structure.discovery import find_structure
from mdcore.structure.findings import Structure

_SHORTEST_STRETCH = 100


@dataclass(frozen=True)
class Arranged:
    dataset: Dataset
    structure: Structure
    events: tuple[Event, ...]  # From the search for the structure.


def arrange(
    cut: Callable[[Together], Partitions],
    read: Callable[[pl.DataFrame], Table],
    options: ImputeOptions,
    declared: StructureOptions,
) -> Arranged:
    """`cut` makes the partitions, and may be called twice. `read` works out the columns' roles."""
    by_options = rows_to_keep_together(options)
    dataset, events = Dataset.of(cut(by_options), read), EventLog()
    structure = find_structure(dataset, declared, options.method == "auto", events)
    together = together_for(options, structure, dataset.sample, dataset.plan.rows)
    if dataset.plan.count > 1 and together != by_options:
        dataset = Dataset.of(cut(together), read)
    return Arranged(dataset, structure, events.freeze())


def together_for(
    options: ImputeOptions, structure: Structure, sample: Table, rows: int
) -> Together:
    """What a partition must not separate, in a table of so many rows.

    A few long series are cut into stretches of time, so that a row keeps both its neighbours and
    the related series. Otherwise each series, or else each of the first entity, stays whole.
    """
    by_options, time = rows_to_keep_together(options), structure.time
    if by_options.order is not None:
        return by_options
    groups = dict(by_options.groups)
    if time and is_series(structure):
        count = dense_ranks(sample.frame, time.series or (), "`structure`").max(initial=0) + 1
        if min(options.batch_rows or rows, rows) < count * _SHORTEST_STRETCH and time.series:
            groups["structure"] = time.series
        return Together(groups, time.columns)
    if structure.entities:
        groups["structure"] = structure.entities[0].columns
    return Together(groups)
