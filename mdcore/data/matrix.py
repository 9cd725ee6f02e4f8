"""Numeric columns as one standardised matrix, for the tests and fits that need only numbers."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from mdcore.data.columns import Column
from mdcore.data.numbers import NumberCodec
from mdcore.numeric.arrays import Floats, side_by_side
from mdcore.options import ColumnOptions


@dataclass(frozen=True)
class NumericMatrix:
    names: tuple[str, ...]
    values: Floats
    centre: Floats
    scale: Floats


def numeric_matrix(columns: Sequence[Column]) -> NumericMatrix:
    """The columns as they were observed: bounds and transforms belong to imputation."""
    plain = ColumnOptions()
    codecs = [NumberCodec(replace(column, options=plain), column.usable) for column in columns]
    return NumericMatrix(
        names=tuple(column.name for column in columns),
        values=side_by_side([codec.standardised for codec in codecs]),
        centre=np.array([codec.centre + codec.shift for codec in codecs]),
        scale=np.array([codec.scale for codec in codecs]),
    )
