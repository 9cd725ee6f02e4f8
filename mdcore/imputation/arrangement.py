"""Finding a table's structure, and then cutting it so that related rows stay together."""

from collections.abc import Callable
from dataclasses import dataclass

import polars as pl

from mdcore.data.columns import Table
from mdcore.data.dataset import Dataset
from mdcore.data.partitioning import Together
from mdcore.data.partitions import Partitions
from mdcore.events import Event, EventLog
from mdcore.imputation.dispatch import rows_to_keep_together
from mdcore.options import ImputeOptions, StructureOptions
from mdcore.structure.discovery import find_structure
from mdcore.structure.findings import Structure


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
    dataset, events = Dataset.of(cut(rows_to_keep_together(options)), read), EventLog()
    structure = find_structure(dataset, declared, options.method == "auto", events)
    return Arranged(dataset, structure, events.freeze())
