"""A number for each row that follows from the row's values, and from nothing else.

Polars has a row hash too, but it changes between versions, and fills would change with it.
"""

import hashlib
from collections.abc import Iterable
from functools import cache

import numpy as np
import polars as pl

from mdcore.numeric.arrays import Bools
from mdcore.numeric.noise import Hashes, scrambled

_LARGEST_WHOLE = 2.0**63


def identity_hashes(frame: pl.DataFrame) -> Hashes:
    """The order of the columns makes no difference, and nor does a column where it is empty."""
    total = np.zeros(frame.height, dtype=np.uint64)
    for series in frame:
        if series.dtype != pl.Object:  # Python objects may print as their addresses.
            cells, is_empty = _as_bits(series.alias(""))
            own = scrambled(scrambled(cells) ^ _hashed([series.name]))
            total += np.where(is_empty, np.uint64(0), own)
    return total


def repeat_numbers(hashes: Hashes) -> Hashes:
    """For each row, how many equal ones come before it."""
    order = np.argsort(hashes, kind="stable")
    numbers = np.empty(len(hashes), dtype=np.uint64)
    numbers[order] = np.arange(len(order)) - np.searchsorted(hashes[order], hashes[order])
    return numbers


def _as_bits(series: pl.Series) -> tuple[Hashes, Bools]:
    """3 and 3.0 are the same, since a gap elsewhere can turn a column of integers into floats."""
    is_empty = series.is_null().to_numpy()
    if series.dtype.is_float():
        values = series.cast(pl.Float64).to_numpy()
        is_whole = (values == np.floor(values)) & (np.abs(values) < _LARGEST_WHOLE)
        whole = np.where(is_whole, values, 0).astype(np.int64)
        return np.where(is_whole, whole, values.view(np.int64)).view(np.uint64), np.isnan(values)
    if series.dtype.is_integer() or series.dtype.is_temporal():
        ticks = series.to_physical().fill_null(0).cast(pl.Int64, wrap_numerical=True)
        return ticks.to_numpy().view(np.uint64), is_empty
    return _hashed(map(repr, series.to_list())), is_empty


def _hashed(texts: Iterable[str]) -> Hashes:
    @cache
    def digest(text: str) -> bytes:
        return hashlib.blake2b(text.encode(errors="surrogatepass"), digest_size=8).digest()

    return np.frombuffer(b"".join(map(digest, texts)), dtype="<u8")
