"""Profiling a frame's gaps."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from mdcore.api.arguments import StructureSettings, as_structure
from mdcore.data.columns import ColumnSettings, read_table
from mdcore.data.dataset import Dataset
from mdcore.data.partitions import FramePartitions
from mdcore.events import EventLog
from mdcore.options import as_names
from mdcore.profiling.summary import Profile, profile_table
from mdcore.structure.discovery import find_structure


def profile(
    frame: Any,
    *,
    columns: ColumnSettings | None = None,
    key: Sequence[str] | str = (),
    little_columns: Sequence[str] | None = None,
    structure: StructureSettings | None = None,
) -> Profile:
    """Count a table's gaps, classify their pattern, and test whether they look random.

    A gap is a NULL, a NaN or a value that `columns` declares to mean missing. Print the result
    for a short summary; a notebook shows it with charts.

    Args:
        frame: The table: a Polars or pandas frame, an Arrow table or a dict of columns.
        columns: Options by column name, each a `ColumnOptions` or a dict of its fields, such as
            `{"age": {"missing_values": [-999]}}`.
        key: The column or columns that identify a row. They get the role `identifier`, which
            keeps them out of the search for what goes with the gaps.
        little_columns: The numeric columns for Little's test, which asks whether rows with gaps
            differ from the others. By default all numbers but identifiers, codes and columns
            with `not_applicable`.
        structure: The table's entities, time and rules: a `StructureOptions` or a dict of its
            fields, such as `{"rules": ["total = net + tax"]}`. What it leaves out is learned
            from the rows, unless it is `False` or has `"learn": False`.

    Returns:
        The counts, patterns and tests. A test that does not apply gives a `reason` in place of
        its numbers.

    Raises:
        InputError: If `frame` is not a table or has no columns or over 5,000, an argument names
            a column that does not exist, an option is invalid or does not suit its column, a
            rule cannot be read, or one of `little_columns` is not a number that varies.

    Example:
        >>> import mdcore
        >>> people = {"age": [34, -999, 51, 28], "city": ["Oslo", "Rome", None, "Oslo"]}
        >>> found = mdcore.profile(people, columns={"age": {"missing_values": [-999]}})
        >>> {column.name: column.missing for column in found.columns}
        {'age': 1, 'city': 1}
        >>> found.complete_rows
        2
    """
    table = read_table(frame, columns, [key] if isinstance(key, str) else key)
    if little_columns is not None:
        little_columns = as_names(little_columns, table.columns)
    dataset, events = Dataset(FramePartitions.of(table.frame), table), EventLog()
    found = find_structure(dataset, as_structure(structure), True, events)
    profiled = profile_table(table, little_columns, structure=found)
    return replace(profiled, events=(*profiled.events, *events.freeze()))
