"""Finding the columns that identify a table's rows, for a new job file."""

import re
from collections.abc import Iterator, Sequence

import polars as pl

from mdcore.backend import Dataset, Partition, Structure, Table, with_columns
from mdcore_connectors.sorting import sorted_frames

_KEY_NAME = re.compile(r"(?i:(^|[\W_])(id|key|pk|uuid|guid))$|[a-z](Id|ID|Key)$")
_STAMP_NAME = re.compile(r"(?i)updat|modif|chang|synced|loaded")


def find_key(dataset: Dataset, structure: Structure, primary_key: Sequence[str]) -> list[str]:
    """The first candidate that every row has, and no two rows share. Empty if there is none."""
    table = dataset.sample

    def candidates() -> Iterator[Sequence[str]]:
        yield primary_key
        for name, column in table.columns.items():
            if column.role == "identifier" and _KEY_NAME.search(name):
                yield [name]
        # Uneven times may differ by chance, and then two rows share one tomorrow.
        if (time := structure.time) and time.series is not None and time.step:
            yield [*time.series, *time.columns]

    def is_key(names: Sequence[str]) -> bool:
        if not (
            table.rows and all(n in table.columns and table.columns[n].usable.all() for n in names)
        ):
            return False
        if with_columns(table.frame, names).is_duplicated().any():
            return False
        return dataset.is_whole or not _repeats(dataset, names)

    return next((list(names) for names in candidates() if names and is_key(names)), [])


def _repeats(dataset: Dataset, names: Sequence[str]) -> bool:
    """Only repeats are left to find: if a column has a gap anywhere, the sample has one too."""

    def keys(partition: Partition) -> pl.DataFrame:
        return pl.DataFrame([partition.frame[name].alias(str(j)) for j, name in enumerate(names)])

    order, last = [str(j) for j in range(len(names))], list[pl.DataFrame]()
    for frame in sorted_frames(dataset.map(keys), order, order):
        rows = pl.concat([*last, frame])
        if rows.is_duplicated().any():
            return True
        last = [rows.tail(1)]
    return False


def find_stamp(table: Table) -> str | None:
    """A column whose name and type suggest that it says when its row last changed."""
    for name, column in table.columns.items():
        if column.series.dtype.is_temporal() and _STAMP_NAME.search(name):
            return name
    return None
