"""Counting the values that each key of a dependency shows. The counts add up over partitions."""

from collections.abc import Iterable, Sequence

import polars as pl

from mdcore.data.columns import Table
from mdcore.imputation.rules.domains import comparable, known_cells
from mdcore.numeric.arrays import Ints
from mdcore.structure.rule_forms import Dependency

# A tally has the columns "0", "1"... for the keys and then the value, and last their count.
COUNT = "rows"


def numbered(columns: Iterable[pl.Series]) -> pl.DataFrame:
    """Polars would read some of the users' names as patterns."""
    return pl.DataFrame([comparable(series).alias(str(j)) for j, series in enumerate(columns)])


def key_names(tally: pl.DataFrame) -> list[str]:
    return tally.columns[:-2]


def tally_of(table: Table, form: Dependency, weights: Ints | None = None) -> pl.DataFrame:
    """Of the rows that know the keys. A null value counts those that lack the column.

    `weights` say how many rows each of the table's stands for.
    """
    cells = numbered(known_cells(table.columns[name]) for name in form.columns)
    if weights is not None:
        weighted = cells.with_columns(pl.Series(COUNT, weights, pl.Int64))
        return added([weighted.drop_nulls(cells.columns[:-1])])
    counts = cells.drop_nulls(cells.columns[:-1]).group_by(cells.columns).len(COUNT)
    return counts.cast({COUNT: pl.Int64})


def added(tallies: Sequence[pl.DataFrame]) -> pl.DataFrame:
    return pl.concat(tallies).group_by(tallies[0].columns[:-1]).agg(pl.col(COUNT).sum())


def commonest(tally: pl.DataFrame) -> pl.DataFrame:
    """For each key that observes the column: its commonest value, or all that tie for that."""
    count = pl.col(COUNT)
    return tally.drop_nulls().filter(count == count.max().over(key_names(tally)))


def with_new_keys(tally: pl.DataFrame, other: pl.DataFrame) -> pl.DataFrame:
    """The first tally, and from the other the keys that it lacks."""
    keys = key_names(tally)
    return pl.concat([tally, other.join(tally.select(keys), on=keys, how="anti")])


def untied(commonest_values: pl.DataFrame) -> pl.DataFrame:
    return commonest_values.unique(key_names(commonest_values), keep="none")
