"""The part of a profile that counting alone gives."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date

import polars as pl

from mdcore.profiling.patterns import Pattern


@dataclass(frozen=True)
class ColumnCounts:
    name: str
    dtype: str
    missing: int
    missing_share: float


@dataclass(frozen=True)
class PatternCounts:
    """Of the `rows` that were looked at: all, or those from the day `since`."""

    rows: int
    since: date | None
    count: int
    most_common: tuple[Pattern, ...]


@dataclass(frozen=True)
class Counts:
    rows: int
    missing: int
    columns: tuple[ColumnCounts, ...]
    patterns: PatternCounts | None = None

    @classmethod
    def of(cls, schema: Mapping[str, pl.DataType], rows: int, gaps: Sequence[int]) -> "Counts":
        columns = tuple(
            ColumnCounts(name, str(dtype), missing, missing / max(rows, 1))
            for (name, dtype), missing in zip(schema.items(), gaps, strict=True)
        )
        return cls(rows, sum(gaps), columns)
