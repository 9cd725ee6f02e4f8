"""Ranking rows by columns, for keys, groups and sort orders."""

from collections.abc import Sequence

import numpy as np
import polars as pl

from mdcore.errors import InputError, require_columns
from mdcore.numeric.arrays import Ints


def require_sortable(frame: pl.DataFrame, names: Sequence[str], where: str) -> None:
    require_columns(names, frame.columns, where)
    for name in names:
        if (dtype := frame.get_column(name).dtype).is_nested() or dtype == pl.Object:
            raise InputError(f"{where} cannot sort by {name!r}, a {dtype} column. Remove it.")


def dense_ranks(frame: pl.DataFrame, names: Sequence[str], where: str) -> Ints:
    """Number the distinct combinations of the columns from 0, in sort order, NULL first."""
    require_sortable(frame, names, where)
    ranks = np.zeros(frame.height, dtype=np.int64)
    for name in names:
        series = frame.get_column(name).alias("")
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


def ranks_among(
    known: pl.DataFrame, frame: pl.DataFrame, names: Sequence[str]
) -> tuple[Ints, Ints]:
    """For each row of `frame`: how many distinct rows of `known` sort before it, and up to it.

    The second count is one more than the first if the row equals a known one.
    """
    both = pl.DataFrame([pl.concat([known[name], frame[name]]) for name in dict.fromkeys(names)])
    ranks = dense_ranks(both, names, "The order")
    distinct, own = np.unique(ranks[: known.height]), ranks[known.height :]
    return np.searchsorted(distinct, own), np.searchsorted(distinct, own, side="right")
