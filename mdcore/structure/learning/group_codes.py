"""Rows grouped by codes. A code is a whole number from 0, and -1 stands for a gap."""

from collections.abc import Sequence

import numpy as np

from mdcore.numeric.arrays import Floats, Ints


def combined(columns: Sequence[Ints], rows: int) -> Ints:
    """A code below `rows` for each combination. With no column, all rows are one group."""
    codes = columns[0] if columns else np.zeros(rows, dtype=np.int64)
    for more in columns[1:]:
        known = (codes >= 0) & (more >= 0)
        both = (codes * (more.max(initial=0) + 1) + more)[known]
        codes = np.full(rows, -1)
        if both.max(initial=0) < 8 * rows:
            codes[known] = (np.cumsum(np.bincount(both) > 0) - 1)[both]
        else:
            codes[known] = np.unique(both, return_inverse=True)[1]
    return codes


def in_order(codes: Ints) -> Ints:
    """The rows that have a code, sorted by it. Ties keep their order."""
    rows = np.flatnonzero(codes >= 0)
    ordered: Ints = np.sort(codes[rows] * len(codes) + rows) % max(len(codes), 1)
    return ordered


def first_rows(codes: Ints) -> Ints:
    order = in_order(codes)
    return order[np.diff(codes[order], prepend=-1) > 0]


def neighbours(codes: Ints) -> tuple[Ints, Ints]:
    """Pairs of rows: each with the next one of its group."""
    order = in_order(codes)
    is_pair = np.diff(codes[order]) == 0
    return order[:-1][is_pair], order[1:][is_pair]


def sizes(codes: Ints) -> Ints:
    counts = np.bincount(codes[codes >= 0])
    return counts[counts > 0]


def group_sums(values: Floats, codes: Ints) -> tuple[Floats, Floats]:
    """The sums and the counts of each row of `values`, by code, leaving out NaN."""
    width = int(codes.max(initial=0)) + 1
    sums, counts = np.zeros((2, len(values), width))
    for j, own in enumerate(values):
        known = (codes >= 0) & ~np.isnan(own)
        sums[j] = np.bincount(codes[known], own[known], width)
        counts[j] = np.bincount(codes[known], minlength=width)
    return sums, counts


def less_group_means(values: Floats, codes: Ints) -> Floats:
    sums, counts = group_sums(values, codes)
    return np.where(codes >= 0, values - (sums / np.maximum(counts, 1))[:, codes], np.nan)
