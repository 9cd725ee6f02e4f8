"""A table that is read a piece at a time."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Protocol

import polars as pl

_PIECE_CELLS = 1_000_000


class Scan(Protocol):
    @property
    def schema(self) -> pl.Schema: ...

    def frames(self, names: Sequence[str], hints: Sequence[pl.Expr]) -> Iterator[pl.DataFrame]:
        """The named columns, in pieces of any size. Rows that fail a hint may be left out."""


@dataclass(frozen=True)
class FrameScan:
    """A table that is in memory already."""

    frame: pl.DataFrame

    @property
    def schema(self) -> pl.Schema:
        return self.frame.schema

    def frames(self, names: Sequence[str], hints: Sequence[pl.Expr]) -> Iterator[pl.DataFrame]:
        yield only(self.frame, names)


def only(frame: pl.DataFrame, names: Sequence[str]) -> pl.DataFrame:
    """The named columns. `select` would take a name such as `^a$` for a pattern."""
    return pl.DataFrame([frame.get_column(name) for name in names])


def piece_rows(width: int) -> int:
    return max(_PIECE_CELLS // max(width, 1), 100)


def lazy_frames(
    lazy: pl.LazyFrame, names: Sequence[str], hints: Sequence[pl.Expr]
) -> Iterator[pl.DataFrame]:
    """`Scan.frames` for a scan of Polars, which reads only the columns and rows that it must."""
    position = {name: j for j, name in enumerate(lazy.collect_schema())}
    chosen = (lazy.filter(*hints) if hints else lazy).select(pl.nth([position[n] for n in names]))
    yield from chosen.collect_batches(chunk_size=piece_rows(len(names)), engine="streaming")
