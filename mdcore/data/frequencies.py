"""Frequency tables: a row that stands for several units."""

import numpy as np
import polars as pl

from mdcore.errors import InputError, require_columns
from mdcore.numeric.arrays import Ints

_MOST_UNITS = 100_000_000


def split_counts(frame: pl.DataFrame, count: str) -> tuple[pl.DataFrame, Ints]:
    """The frame without its count column, and the counts."""
    require_columns([count], frame.columns, "`count`")
    series = frame.get_column(count).alias("")
    counts = series.cast(pl.Float64).to_numpy() if series.dtype.is_numeric() else np.array([-1])
    if not (np.isfinite(counts) & (counts >= 0) & (counts == np.floor(counts))).all():
        raise InputError(
            f"The count column {count!r} needs a whole number of 0 or more in every row. "
            "Correct it, or leave `count` out."
        )
    return pl.DataFrame([s for s in frame if s.name != count]), counts.astype(np.int64)


def one_row_a_unit(frame: pl.DataFrame, count: str) -> pl.DataFrame:
    """The units of one row may get different fills, so each needs a row of its own."""
    rest, counts = split_counts(frame, count)
    if counts.sum(dtype=float) > _MOST_UNITS:
        raise InputError(
            f"The counts add up to over {_MOST_UNITS:,} units, too many to give each a row. "
            "Use `mdcore.fit_loglinear`, which works on the counts."
        )
    return rest[np.repeat(np.arange(len(counts)), counts)]
