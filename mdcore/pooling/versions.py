"""The m completed versions of some columns, and their complete cases, ready for an estimator."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import chain
from typing import Any, TypeVar

import numpy as np
import polars as pl

from mdcore.data.columns import Column, Table
from mdcore.data.encoding import CategoryCodec
from mdcore.data.roles import is_text
from mdcore.errors import InputError
from mdcore.imputation.result import Fills, Imputed
from mdcore.numeric.arrays import Bools
from mdcore.pooling.estimators import Fit, Influence

Version = dict[str, pl.Series]
Part = tuple[Table, Mapping[str, Fills]]
_T = TypeVar("_T")


@dataclass(frozen=True)
class Completed:
    """An imputation's rows, in one part or many. `table` has the roles and every level.

    `parts` is given the columns that are needed, and may be asked many times. `remote` does some
    work on each of those parts in other processes, if there are any.
    """

    imputed: Imputed
    table: Table
    parts: Callable[[Sequence[str]], Iterable[Part]]
    rows: int
    remote: Callable[[Callable[[Part], Any], Sequence[str]], Iterable[Any]] | None = None

    @classmethod
    def in_memory(cls, imputed: Imputed, table: Table) -> "Completed":
        return cls(imputed, table, lambda _: [(table, imputed.fills)], table.rows)

    def map(self, work: Callable[[Part], _T], names: Sequence[str]) -> Iterable[_T]:
        """In order. `work` must be picklable."""
        return self.remote(work, names) if self.remote else map(work, self.parts(names))

    def changed(self, change: Callable[[Part], Part], needs: str) -> "Completed":
        """With `change`, which needs one column, made to every part."""

        def remote(work: Callable[[Part], Any], names: Sequence[str]) -> Iterable[Any]:
            return self.map(lambda part: work(change(part)), [*names, needs])

        return replace(
            self,
            parts=lambda names: map(change, self.parts([*names, needs])),
            remote=remote if self.remote else None,
        )


@dataclass(frozen=True, eq=False)
class Versions:
    """Numbers come as floats; text and codes as an enum whose first level is the baseline."""

    completed: Completed
    columns: Sequence[Column]
    as_levels: bool = False  # Whatever the type.
    as_numbers: bool = False  # Even if they are codes.

    @cached_property
    def types(self) -> dict[str, pl.DataType]:
        return {column.name: self._type(column) for column in self.columns}

    def __iter__(self) -> Iterator[tuple[int, Version]]:
        """For each part: its m completed versions from 0, and then its complete cases as m.

        A version with no rows is left out.
        """
        for part in self.completed.parts(list(self.types)):
            for k, version, _ in versions_of(part, self.types, self.completed.imputed.m):
                yield k, version

    def map(self, work: Callable[[int, Version], _T]) -> Iterator[tuple[int, _T]]:
        """As iterating, but with what `work` makes of each version."""
        types, m = self.types, self.completed.imputed.m

        def on_part(part: Part) -> list[tuple[int, _T]]:
            return [(k, work(k, version)) for k, version, _ in versions_of(part, types, m)]

        return chain.from_iterable(self.completed.map(on_part, list(types)))

    def _type(self, column: Column) -> pl.DataType:
        dtype = column.series.dtype
        is_code = column.role == "category" and dtype.is_numeric() and not column.is_quantity
        if self.as_levels or is_text(dtype) or (is_code and not self.as_numbers):
            labels = [CategoryCodec(column, column.usable).labels] if column.usable.any() else []
            if column.role != "category":  # Then the table may not show every value.
                labels += self.completed.map(partial(_distinct, column.name), [column.name])
            texts = pl.concat([series.cast(pl.String) for series in labels] or [pl.Series([""])])
            return pl.Enum(texts.unique(maintain_order=True))
        if not (dtype.is_numeric() or dtype == pl.Boolean):
            raise InputError(
                f"{column.name} holds {dtype} values, which an analysis cannot use. "
                "Derive a number from it in the source."
            )
        return pl.Float64()


@dataclass(frozen=True)
class Estimated:
    """Some terms, with their fit on each completed table and then on the complete cases.

    `influence` takes the number of a fit and some of its rows. It must be picklable.
    """

    names: tuple[str, ...]
    fits: list[Fit]
    versions: Versions
    influence: Callable[[int, Version], Influence]


def versions_of(
    part: Part, types: Mapping[str, pl.DataType], m: int
) -> Iterator[tuple[int, Version, Bools]]:
    """Each version that has rows, with its number and which of the part's rows it holds."""
    table, fills = part
    columns = [table.columns[name] for name in types]

    def typed(values: Iterable[pl.Series], rows: Bools) -> Version:
        return {
            name: (series.cast(pl.String) if dtype == pl.Enum else series).filter(rows).cast(dtype)
            for (name, dtype), series in zip(types.items(), values, strict=True)
        }

    for k in range(m):
        rows = np.ones(table.rows, dtype=bool)
        for column in columns:
            present = column.usable.copy()
            if (own := fills.get(column.name)) is not None:
                # A fill is null where this table's other fills make the column not applicable.
                present[own.rows] = own.values[k].alias("").is_not_null().to_numpy()
            rows &= present
        if rows.any():
            filled = (
                fills[c.name].applied(c.series, k) if c.name in fills else c.series for c in columns
            )
            yield k, typed(filled, rows), rows
    seen = np.asarray(np.all([column.usable for column in columns], axis=0))
    if seen.any():
        yield m, typed((column.series for column in columns), seen), seen


def _distinct(name: str, part: Part) -> pl.Series:
    table, fills = part
    values = (table.columns[name].observed, *(fills[name].values if name in fills else ()))
    return pl.concat([series.alias("").drop_nulls().unique().sort() for series in values])
