"""Ranking rows by columns, for keys, groups and sort orders."""

from collections.abc import Sequence

import numpy as np
import polars as pl

from mdcore.errors import InputError, require_columns
from mdcore.numeric.arrays import Ints


def dense_ranks(frame: pl.DataFrame, names: Sequence[str], where: str) -> Ints:
    """Number the distinct combinations of the columns from 0, in sort order, NULL first."""
    require_columns(names, frame.columns, where)
    ranks = np.zeros(frame.height, dtype=np.int64)
    for name in names:
        series = frame.get_column(name).alias("")
        if series.dtype.is_nested() or series.dtype == pl.Object:
            raise InputError(
                f"{where} cannot sort by {name!r}, a {series.dtype} column. Remove it."
            )
        if isinstance(series.dtype, pl.Categorical):
            series = series.cast(pl.String)
        if series.null_count() < len(series):
            own = series.rank("dense").fill_null(0).to_numpy().astype(np.int64)
            ranks = np.unique(ranks * (own.max() + 1) + own, return_inverse=True)[1]
    return ranks


def key_order(frame: pl.DataFrame, key: Sequence[str]) -> Ints:
    """The rows in the key's order."""
    ranks = dense_ranks(frame, key, "`key`")
    if len(ranks) and (repeats := len(ranks) - 1 - ranks.max()):
        raise InputError(
            f"The key ({', '.join(key)}) repeats in {repeats:,} rows. "
            "Add a column that tells them apart, or leave `key` out."
        )
    return np.argsort(ranks)
