"""Finding the columns that identify a table's rows, for a new job file."""

import re
from collections.abc import Iterator, Sequence

from mdcore.backend import Structure, Table, with_columns

_KEY_NAME = re.compile(r"(?i:(^|[\W_])(id|key|pk|uuid|guid))$|[a-z](Id|ID|Key)$")
_STAMP_NAME = re.compile(r"(?i)updat|modif|chang|synced|loaded")


def find_key(table: Table, structure: Structure, primary_key: Sequence[str]) -> list[str]:
    """The first candidate that every row has, and no two rows share. Empty if there is none."""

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
        return not with_columns(table.frame, names).is_duplicated().any()

    return next((list(names) for names in candidates() if names and is_key(names)), [])


def find_stamp(table: Table) -> str | None:
    """A column whose name and type suggest that it says when its row last changed."""
    for name, column in table.columns.items():
        if column.series.dtype.is_temporal() and _STAMP_NAME.search(name):
            return name
    return None
