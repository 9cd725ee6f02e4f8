"""Whatever a caller passes as a table, as a Polars frame."""

import sys
from dataclasses import dataclass, field
from os import PathLike
from typing import Any

import polars as pl

from mdcore.errors import InputError
from mdcore.options import Role

FROM_INDEX = "is the frame's index"


@dataclass(frozen=True)
class GivenFrame:
    """A pandas frame's named index makes the last columns, so the others keep their places.

    `index_roles` has their roles, with reasons. They pass through, and join no model or default
    list of columns unless the caller names them.
    """

    frame: pl.DataFrame
    index_roles: dict[str, tuple[Role, str]] = field(default_factory=dict)

    @property
    def own_columns(self) -> list[str]:
        return [name for name in self.frame.columns if name not in self.index_roles]


def read_frame(data: Any) -> GivenFrame:
    frame = without_index(data)
    roles: dict[str, tuple[Role, str]] = {}
    for name, level in _index_levels(data) if frame.width else ():
        cells, reason = _as_series(level), FROM_INDEX
        if name in frame.columns and cells.equals(frame.get_column(name), check_dtypes=True):
            continue  # As after set_index(drop=False).
        while name in frame.columns:
            name, reason = f"{name}_index", f"{FROM_INDEX}, renamed since a column has its name"
        frame, roles[name] = frame.hstack([cells.alias(name)]), ("identifier", reason)
    return GivenFrame(frame, roles)


def without_index(data: Any) -> pl.DataFrame:
    if isinstance(data, pl.LazyFrame):
        return data.collect()
    if isinstance(data, pl.DataFrame):
        return data
    if isinstance(data, str | bytes | PathLike):  # Polars would make a column of its letters.
        raise InputError(
            "A path or a name is no table. Read it first, as with `mdcore_flows.read_source`."
        )
    try:
        return pl.DataFrame(data)
    except (TypeError, ValueError, pl.exceptions.PolarsError) as error:
        raise InputError(
            f"A {type(data).__name__} cannot be read as a table ({str(error).splitlines()[0]}). "
            "Pass a Polars or pandas frame, an Arrow table or a dict of columns."
        ) from None


def _index_levels(data: Any) -> list[tuple[str, Any]]:
    """None if no level has a name: such an index is mostly what is left of the row numbers."""
    pandas = sys.modules.get("pandas")  # If it is not imported, this is none of its frames.
    if not (pandas and isinstance(data, pandas.DataFrame | pandas.Series)):
        return []
    names = data.index.names
    if all(name is None for name in names):
        return []
    numbered = data.index.set_names([None] * len(names))  # A level's name may be a number too.
    return [
        (f"level_{j}" if name is None else str(name), numbered.get_level_values(j))
        for j, name in enumerate(names)
    ]


def _as_series(level: Any) -> pl.Series:
    """Periods, intervals and mixed objects have no Polars type, and become text."""
    try:
        cells: pl.Series = pl.DataFrame(level.to_frame(index=False, name="it"))["it"]
        if not isinstance(cells.dtype, pl.BaseExtension | pl.Object | pl.Struct):
            return cells
    except (TypeError, ValueError, OverflowError, NotImplementedError, pl.exceptions.PolarsError):
        pass
    texts = [None if gap else str(v) for v, gap in zip(level, level.isna(), strict=True)]
    return pl.Series(texts, dtype=pl.String)
