"""Reading several Parquet files as one table."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field

import polars as pl

from mdcore_connectors.files.parquet_file import ParquetFile
from mdcore_connectors.lakes.common_types import converted


@dataclass(frozen=True)
class FileSet:
    """`partitions` has a row for each file, with the values of the columns that it may lack.

    `stored_names` are the files' own names for columns, where they differ. `kept_rows` has a mask
    for each file of which some rows are deleted. With `files_win`, a file's own column is read in
    place of its partition's value.
    """

    schema: pl.Schema
    files: Sequence[Callable[[], ParquetFile]]
    partitions: pl.DataFrame
    files_win: frozenset[str] = frozenset()
    stored_names: Mapping[str, str] = field(default_factory=dict)
    kept_rows: Mapping[int, pl.Series] = field(default_factory=dict)

    def frames(self, names: Sequence[str], hints: Sequence[pl.Expr]) -> Iterator[pl.DataFrame]:
        for number in self._unpruned(hints):
            yield from self._frames_of(number, names, hints)

    def _unpruned(self, hints: Sequence[pl.Expr]) -> list[int]:
        """The files whose partition may hold a chosen row."""
        known = set(self.partitions.columns) - self.files_win
        wanted = pl.Series([True] * len(self.files), dtype=pl.Boolean)
        for hint in hints:
            if known.issuperset(hint.meta.root_names()):
                with suppress(pl.exceptions.PolarsError):  # The filter itself will report it.
                    wanted &= self.partitions.select(hint).to_series().fill_null(False)
        return wanted.arg_true().to_list()

    def _frames_of(
        self, number: int, names: Sequence[str], hints: Sequence[pl.Expr]
    ) -> Iterator[pl.DataFrame]:
        file, kept = self.files[number](), self.kept_rows.get(number)
        from_path = set(self.partitions.columns) - self.files_win
        own = {
            name: stored
            for name in self.schema
            if (stored := self.stored_names.get(name, name)) in file.schema
            if name not in from_path
        }
        alike = {n for n, stored in own.items() if n == stored and file.schema[n] == self.schema[n]}
        usable = [hint for hint in hints if alike.issuperset(hint.meta.root_names())]
        # Some column must be read to know how many rows there are.
        read = [own[name] for name in names if name in own] or file.schema.names()[:1]
        done = 0
        for frame in file.frames(read, usable if kept is None else []):
            if kept is not None:
                mask, done = kept.slice(done, frame.height), done + frame.height
                # A mask ends at its last deleted row.
                frame = frame.filter(mask.extend_constant(True, frame.height - len(mask)))
            yield pl.DataFrame(
                [
                    converted(frame[own[name]].alias(name), self.schema[name], file.address.name)
                    if name in own
                    else self._constant(number, name, frame.height)
                    for name in names
                ]
            )

    def _constant(self, number: int, name: str, rows: int) -> pl.Series:
        if name in self.partitions.columns:
            return self.partitions[name].new_from_index(number, rows)
        return pl.Series(name, [], self.schema[name]).clear(rows)
