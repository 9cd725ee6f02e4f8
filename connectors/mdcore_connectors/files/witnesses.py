"""Finding the types of a large text file without holding its columns in memory.

The rules in cell_types.py ask whether all cells, or any cell, of a column look a certain way. So a
few rows, the witnesses, can stand for the file, if no chunk changes an answer when it joins them.
Rows that do change one become witnesses too, and then the other chunks are tried again.
"""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import cycle

import polars as pl

from mdcore_connectors.columns import Note
from mdcore_connectors.errors import SourceError
from mdcore_connectors.files.cell_types import chosen_types, readings
from mdcore_connectors.files.grid import Grid
from mdcore_connectors.files.options import FileOptions
from mdcore_connectors.files.strays import may_be_typed
from mdcore_connectors.spool import ChunkFile, detached

# Some rules look at a column's first cells, and some count its distinct values up to a few.
_FIRST_ROWS = 100
_FEW_VALUES = 20
_SMALLEST_SPLIT = 32

# Makes the grid for some rows of a `text_frame`, and adds its notes.
GridOf = Callable[[pl.DataFrame, list[Note]], Grid]


@dataclass
class _Answers:
    """What the rules make of some rows. Only the first four fields are compared."""

    ways: dict[str, dict[str, pl.DataType]]
    notes: list[Note]
    error: str = ""
    types: pl.Schema | None = None
    frame: pl.DataFrame = field(default_factory=pl.DataFrame, compare=False)
    texts: dict[str, pl.Series] = field(default_factory=dict, compare=False)


@dataclass(frozen=True)
class TypedChunk:
    number: int  # In the file of typed chunks.
    marks: Counter[str]  # By column, how many marks became gaps.
    doubtful: set[str]  # The columns of text in which some cell looks like a number or a date.
    not_digits: set[str]  # The columns of text in which some cell is not a row of digits.


class Witnesses:
    def __init__(self, empty: pl.DataFrame, grid_of: GridOf, options: FileOptions) -> None:
        self.rows, self.grid_of, self._options = empty, grid_of, options

    def add_first_values(self, chunk: pl.DataFrame) -> None:
        wanted = pl.int_range(chunk.height, eager=True) < _FIRST_ROWS - self.rows.height
        for name in chunk.columns[1:]:
            known, cells = self.rows[name].drop_nulls().unique(), chunk[name]
            if len(known) < _FEW_VALUES:
                is_new = cells.is_first_distinct() & ~cells.is_in(known.implode()).fill_null(True)
                wanted |= is_new & (is_new.cum_sum() <= _FEW_VALUES - len(known))
        self._add(chunk.filter(wanted))

    def _add(self, rows: pl.DataFrame) -> None:
        self.rows = detached(self._joined(rows))

    def _joined(self, rows: pl.DataFrame) -> pl.DataFrame:
        others = self.rows.filter(~self.rows["line"].is_in(rows["line"].implode()))
        return pl.concat([others, rows]).sort("line")

    def typed_chunks(self, text: ChunkFile, typed: ChunkFile) -> list[TypedChunk]:
        """Give every chunk of `text` its types, and store it in `typed`."""
        self._own = self._answers(self.rows)
        done: dict[int, TypedChunk | None] = {}
        for number in cycle(range(len(text))):
            if len(done) == len(text):
                break
            chunk = text.read(number)
            while (found := self._if_agreed(chunk)) is None:
                self._learn_from(chunk)
                done.clear()
            done[number] = None if found.error else _stored(found, typed)
        if self._own.error:
            raise SourceError(self._own.error)
        return [chunk for _, chunk in sorted(done.items()) if chunk]

    def _if_agreed(self, chunk: pl.DataFrame) -> _Answers | None:
        """The answers with the chunk's own rows, or None if it changes an answer."""
        rows = self._joined(chunk)
        found = self._answers(rows)
        if found != self._own:
            return None
        if not found.error:
            is_witness = rows["line"].is_in(self.rows["line"].implode())
            if not _positional(found.frame).filter(is_witness).equals(_positional(self._own.frame)):
                return None
            inside = rows["line"].search_sorted(chunk["line"][0]), chunk.height
            found.frame = found.frame.slice(*inside)
            found.texts = {name: text.slice(*inside) for name, text in found.texts.items()}
        return found

    def _learn_from(self, chunk: pl.DataFrame) -> None:
        """Make witnesses of as few of the chunk's rows as halving finds."""
        half = chunk.height // 2
        if half >= _SMALLEST_SPLIT:
            for part in (chunk.head(half), chunk.slice(half)):
                if self._if_agreed(part) is None:
                    self._learn_from(part)
                    return
        self._add(chunk)
        self._own = self._answers(self.rows)

    def _answers(self, rows: pl.DataFrame) -> _Answers:
        notes: list[Note] = []
        grid = self.grid_of(rows, notes)
        found = readings(grid, self._options, notes, lambda name, text: None)
        ways = {name: {"flags": flags.dtype} for name, flags in found.flags.items()}
        for columns in (found.numbers, found.moments):
            for name, column in columns.items():
                ways[name] = {way: series.dtype for way, series in column.candidates.items()}
        try:
            frame = chosen_types(found, grid, self._options, notes, mark_counts={})
        except SourceError as error:  # A later row may settle what these leave open.
            return _Answers(ways, notes, str(error))
        return _Answers(ways, notes, "", frame.schema, frame, found.texts)


def _positional(frame: pl.DataFrame) -> pl.DataFrame:
    return pl.DataFrame([series.alias(str(j)) for j, series in enumerate(frame)])


def _stored(found: _Answers, typed: ChunkFile) -> TypedChunk:
    marks = {s.name: s.null_count() - found.texts[s.name].null_count() for s in found.frame}
    words = {s.name: found.texts[s.name] for s in found.frame if s.dtype == pl.String}
    return TypedChunk(
        typed.add(_positional(found.frame)),
        Counter(marks),
        {name for name, text in words.items() if may_be_typed(text)},
        {name for name, text in words.items() if not text.str.contains("^[0-9]+$").all()},
    )
