"""Profiling a frame's gaps."""

from collections.abc import Sequence
from typing import Any

from mdcore.data.columns import ColumnSettings, read_table
from mdcore.profiling.summary import Profile, profile_table


def profile(
    frame: Any,
    *,
    columns: ColumnSettings | None = None,
    key: Sequence[str] | str = (),
    little_columns: Sequence[str] | None = None,
) -> Profile:
    """Count a table's gaps, classify their pattern, and test whether they look random.

    Little's test runs on `little_columns`, by default the numbers that are not identifiers.
    """
    table = read_table(frame, columns, [key] if isinstance(key, str) else key)
    return profile_table(table, little_columns)
