"""A table's columns as the rules read them."""

from collections.abc import Iterable

import numpy as np
import polars as pl

from mdcore.data.columns import Column, Table, blanked
from mdcore.numeric.noise import Hashes, scrambled

_ODD = np.uint64(0x9E3779B97F4A7C15)


def known_cells(column: Column) -> pl.Series:
    """With null for a gap, and for a value that is unfit to learn from."""
    if np.count_nonzero(~column.usable) == column.series.null_count():
        return column.series
    return blanked(column.series, ~column.usable)


def cells_of(table: Table, names: Iterable[str]) -> dict[str, pl.Series]:
    return {name: known_cells(table.columns[name]) for name in names}


def value_hashes(columns: Iterable[pl.Series]) -> Hashes:
    """Equal for rows with equal values, in whichever partition they lie."""
    total: Hashes = np.zeros(1, dtype=np.uint64)
    for series in columns:
        if isinstance(series.dtype, pl.Categorical | pl.Enum):
            series = series.cast(pl.String)
        total = total * _ODD + series.hash(0).to_numpy()
    return scrambled(total)


def roles_only(table: Table, names: Iterable[str]) -> Table:
    """What `like` needs for these columns, without the rows, which would travel to every worker."""
    wanted = {*names, *table.expression_inputs}
    columns = {n: c.take(np.arange(0)) for n, c in table.columns.items() if n in wanted}
    return Table(pl.DataFrame(), columns, ())


def with_columns(frame: pl.DataFrame, names: Iterable[str]) -> pl.DataFrame:
    """Unlike `select`, this reads no name as a pattern."""
    return pl.DataFrame({name: frame.get_column(name) for name in names})
