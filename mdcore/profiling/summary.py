"""The profile of a table's gaps."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from mdcore.events import Event, EventLog, listed
from mdcore.numeric.patterns import index_patterns
from mdcore.numeric.threads import single_threaded_blas
from mdcore.options import Role
from mdcore.profiling.little import LittleTest, little_test
from mdcore.profiling.patterns import Patterns, describe_patterns, flux
from mdcore.table.columns import ColumnSettings, Table, read_table


@dataclass(frozen=True)
class ColumnProfile:
    name: str
    dtype: str
    role: Role
    reason: str
    missing: int
    missing_share: float
    influx: float
    outflux: float


@dataclass(frozen=True)
class Profile:
    """`rows_by_gaps[k]` is the number of rows with k gaps."""

    rows: int
    complete_rows: int
    missing: int
    columns: tuple[ColumnProfile, ...]
    rows_by_gaps: tuple[int, ...]
    patterns: Patterns
    little: LittleTest
    events: tuple[Event, ...]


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


def profile_table(table: Table, little_columns: Sequence[str] | None = None) -> Profile:
    index = index_patterns([column.missing for column in table.columns.values()])
    patterns = describe_patterns(list(table.columns), index)
    influx, outflux = flux(index)
    missing = index.counts @ index.missing
    rows_by_gaps = np.bincount(index.missing.sum(axis=1), index.counts, 1).astype(int)
    events = EventLog()
    events.extend(table.events)
    if patterns.never_together:
        events.warn(
            "never_observed_together",
            f"No row observes both {listed(' and '.join(p) for p in patterns.never_together)}. "
            "The data cannot show how they are related, so neither can the fills.",
        )
    with single_threaded_blas():
        little = little_test(table.quantities(little_columns, "Little's test"))
    return Profile(
        rows=table.rows,
        complete_rows=int(rows_by_gaps[0]),
        missing=int(missing.sum()),
        columns=tuple(
            ColumnProfile(
                name=column.name,
                dtype=str(column.series.dtype),
                role=column.role,
                reason=column.reason,
                missing=int(missing[j]),
                missing_share=float(missing[j] / max(table.rows, 1)),
                influx=float(influx[j]),
                outflux=float(outflux[j]),
            )
            for j, column in enumerate(table.columns.values())
        ),
        rows_by_gaps=tuple(rows_by_gaps.tolist()),
        patterns=patterns,
        little=little,
        events=events.freeze(),
    )
