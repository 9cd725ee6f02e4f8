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


@dataclass(frozen=True)
class Versions:
    """Numbers come as floats; text and codes as an enum whose first level is the baseline."""

    completed: Completed
    columns: Sequence[Column]
    as_levels: bool = False  # Whatever the type.

    @cached_property
    def types(self) -> dict[str, pl.DataType]:
        return {column.name: self._type(column) for column in self.columns}

    def __iter__(self) -> Iterator[tuple[int, Version]]:
        """For each part: its m completed versions from 0, and then its complete cases as m.

        A version with no rows is left out.
        """
        for part in self.completed.parts(list(self.types)):
            yield from _versions_of(part, self.types, self.completed.imputed.m)

    def map(self, work: Callable[[int, Version], _T]) -> Iterator[tuple[int, _T]]:
        """As iterating, but with what `work` makes of each version."""
        types, m = self.types, self.completed.imputed.m

        def on_part(part: Part) -> list[tuple[int, _T]]:
            return [(k, work(k, version)) for k, version in _versions_of(part, types, m)]

        return chain.from_iterable(self.completed.map(on_part, list(types)))

    def _type(self, column: Column) -> pl.DataType:
        dtype = column.series.dtype
        is_code = column.role == "category" and dtype.is_numeric() and not column.is_quantity
        if self.as_levels or is_text(dtype) or is_code:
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


def _versions_of(
    part: Part, types: Mapping[str, pl.DataType], m: int
) -> Iterator[tuple[int, Version]]:
    table, fills = part
    columns = [table.columns[name] for name in types]

    def typed(values: Iterable[pl.Series], rows: Bools) -> Version:
        return {
            name: (series.cast(pl.String) if dtype == pl.Enum else series).filter(rows).cast(dtype)
            for (name, dtype), series in zip(types.items(), values, strict=True)
        }

    present = [column.usable.copy() for column in columns]
    for column, cells in zip(columns, present, strict=True):
        cells[fills[column.name].rows if column.name in fills else []] = True
    rows = np.asarray(np.all(present, axis=0))
    for k in range(m if rows.any() else 0):
        filled = (
            fills[c.name].applied(c.series, k) if c.name in fills else c.series for c in columns
        )
        yield k, typed(filled, rows)
    seen = np.asarray(np.all([column.usable for column in columns], axis=0))
    if seen.any():
        yield m, typed((column.series for column in columns), seen)


def _distinct(name: str, part: Part) -> pl.Series:
    table, fills = part
    values = (table.columns[name].observed, *(fills[name].values if name in fills else ()))
    return pl.concat([series.alias("").unique().sort() for series in values])
