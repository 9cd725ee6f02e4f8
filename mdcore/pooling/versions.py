"""The m completed versions of some columns, and their complete cases, ready for an estimator."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from mdcore.errors import InputError
from mdcore.imputation.result import Imputed, completed_column
from mdcore.numeric.arrays import Bools
from mdcore.table.columns import Column
from mdcore.table.encoding import CategoryCodec
from mdcore.table.roles import is_text

Version = dict[str, pl.Series]


@dataclass(frozen=True)
class Versions:
    """Numbers come as floats; text and codes as an enum whose first level is the baseline."""

    imputed: Imputed
    columns: Sequence[Column]
    as_levels: bool = False  # Whatever the type.

    @property
    def rows(self) -> Bools:
        """Those that have every column once they are filled."""
        present = []
        for column in self.columns:
            present.append(column.usable.copy())
            if column.name in self.imputed.fills:
                present[-1][self.imputed.fills[column.name].rows] = True
        return np.asarray(np.all(present, axis=0))

    def __iter__(self) -> Iterator[Version]:
        """The m completed versions, then the complete cases."""
        rows, types = self.rows, {c.name: self._type(c) for c in self.columns}

        def typed(name: str, series: pl.Series, kept: Bools) -> pl.Series:
            series = series.alias("") if kept.all() else series.alias("").filter(kept)
            is_enum = isinstance(types[name], pl.Enum)
            return (series.cast(pl.String) if is_enum else series).cast(types[name])

        for k in range(1, self.imputed.m + 1):
            yield {
                name: typed(name, completed_column(self.imputed, name, k), rows) for name in types
            }
        seen = np.asarray(np.all([column.usable for column in self.columns], axis=0))
        yield {column.name: typed(column.name, column.series, seen) for column in self.columns}

    def _type(self, column: Column) -> pl.DataType:
        dtype = column.series.dtype
        is_code = column.role == "category" and dtype.is_numeric() and not column.is_quantity
        if self.as_levels or is_text(dtype) or is_code:
            labels = [CategoryCodec(column, column.usable).labels] if column.usable.any() else []
            fills = self.imputed.fills.get(column.name)
            labels += [
                values.alias("").unique().sort() for values in (fills.values if fills else ())
            ]
            texts = pl.concat([series.cast(pl.String) for series in labels] or [pl.Series([""])])
            return pl.Enum(texts.unique(maintain_order=True))
        if not (dtype.is_numeric() or dtype == pl.Boolean):
            raise InputError(
                f"{column.name} holds {dtype} values, which an analysis cannot use. "
                "Derive a number from it in the source."
            )
        return pl.Float64()
