"""The rows of a large text file that are witnesses from the start, whatever they hold.

Some rules for types look at a column's first cells, and some count its distinct values up to a few.
"""

from collections.abc import Sequence

import polars as pl

from mdcore_connectors.files.grid import trimmed
from mdcore_connectors.files.marks import MISSING_MARKER

_FIRST_ROWS = 100
_FEW_VALUES = 20


def has_first_value(chunk: pl.DataFrame, known: pl.DataFrame, declared: Sequence[str]) -> pl.Series:
    """Which rows of `chunk` the witnesses so far, `known`, lack. `declared` cells are gaps."""

    def is_value(cells: pl.Expr) -> pl.Expr:
        # The many ways to write a gap must not crowd out a column's values.
        gaps = pl.Series(declared, dtype=pl.String).implode()
        return ~(cells.str.contains(MISSING_MARKER) | cells.is_in(gaps))

    wanted = pl.int_range(chunk.height, eager=True) < _FIRST_ROWS - known.height
    counts = known.select(is_value(pl.exclude("line").drop_nulls().unique()).sum())
    few = {n.name: known[n.name].drop_nulls().implode() for n in counts if n[0] < _FEW_VALUES}
    are_known = chunk.select(pl.col(key).is_in(values).all() for key, values in few.items())
    for key in (own.name for own in are_known if not own[0]):
        cells = trimmed(chunk[key])
        firsts = (cells.is_first_distinct() & ~cells.is_in(few[key])).arg_true()
        added = pl.select(is_value(pl.lit(cells.gather(firsts))).cum_sum()).to_series()
        wanted.scatter(firsts.filter(added <= _FEW_VALUES - counts[key][0]), True)
    return wanted
