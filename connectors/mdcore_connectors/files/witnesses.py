"""Finding the types of a large text file without holding its columns in memory.

The rules in cell_types.py ask whether all cells, or any cell, of a column look a certain way. So a
few rows, the witnesses, can stand for the file, if no chunk changes an answer when it joins them.
Rows that do change one become witnesses too, and then the other chunks are tried again.
"""

from collections import Counter
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, field, replace
from itertools import cycle
from typing import Protocol

import polars as pl

from mdcore_connectors.columns import Note
from mdcore_connectors.errors import SourceError
from mdcore_connectors.files.cell_types import chosen_types, readings
from mdcore_connectors.files.first_values import has_first_value
from mdcore_connectors.files.grid import Grid, column_key
from mdcore_connectors.files.marks import MISSING_MARKER
from mdcore_connectors.files.options import FileOptions
from mdcore_connectors.files.plain_columns import PlainColumn, plain_columns, read_plain
from mdcore_connectors.files.rows import PADDING
from mdcore_connectors.files.strays import may_be_typed
from mdcore_connectors.spool import ChunkStore, detached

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
    keys: dict[str, str] = field(default_factory=dict, compare=False)  # In a chunk, by name.
    plain: dict[str, PlainColumn] = field(default_factory=dict, compare=False)


@dataclass(frozen=True)
class TypedChunk:
    number: int  # In the file of typed chunks, where the rows' lines follow the columns.
    marks: Counter[str]  # By column, how many marks became gaps.
    doubtful: set[str]  # The columns of text in which some cell looks like a number or a date.
    not_digits: set[str]  # The columns of text in which some cell is not a row of digits.


class LongSearchError(Exception):
    """The rows that change an answer could only be found by halving, which is slow."""


class TextChunks(Protocol):
    """Chunks with the columns of a `text_frame`. Their cells need not be trimmed."""

    def __len__(self) -> int: ...

    def read(self, number: int) -> pl.DataFrame: ...


class Witnesses:
    def __init__(self, empty: pl.DataFrame, grid_of: GridOf, options: FileOptions) -> None:
        self.rows, self.grid_of, self._options = empty, grid_of, options
        self._done: dict[int, Future[TypedChunk]] = {}

    def add_first_values(self, chunk: pl.DataFrame) -> None:
        self.rows = detached(self._joined(self._first_values(chunk)))

    def _first_values(self, chunk: pl.DataFrame) -> pl.DataFrame:
        wanted = has_first_value(chunk, self.rows, self._options.missing_values)
        return _with_trimmed_cells(chunk.filter(wanted)) if wanted.any() else chunk.clear()

    def _joined(self, rows: pl.DataFrame) -> pl.DataFrame:
        others = rows.filter(~rows["line"].is_in(self.rows["line"].implode()))
        return pl.concat([self.rows, others]).sort("line")

    def _add(self, rows: pl.DataFrame) -> None:
        """If they change an answer, every chunk must be tried again."""
        if rows.height and (rows := detached(self._joined(rows))).height > self.rows.height:
            found = self._answers(rows, finds_plain=True)
            if not self._agrees(found, rows):
                self._done.clear()
            self.rows, self._own = rows, found

    def typed_chunks(
        self, text: TextChunks, typed: ChunkStore, may_search: bool
    ) -> list[TypedChunk]:
        """Give every chunk of `text` its types, and store it in `typed`."""
        self._own = self._answers(self.rows, finds_plain=True)
        # One more thread reads the next chunk and stores the last, so that both cores have work.
        with ThreadPoolExecutor(1) as helper:
            coming = helper.submit(text.read, 0)
            for number in cycle(range(len(text))):
                if len(self._done) == len(text):
                    break
                chunk, coming = coming.result(), helper.submit(text.read, (number + 1) % len(text))
                self._add(self._first_values(chunk))
                while (found := self._typed(chunk, may_search)) is None:
                    pass  # There are new witnesses, so the chunk has another try.
                self._done[number] = helper.submit(_stored, found, chunk["line"], typed)
        if self._own.error:
            raise SourceError(self._own.error)
        return [self._done[number].result() for number in range(len(text))]

    def _typed(self, chunk: pl.DataFrame, may_search: bool) -> _Answers | None:
        """The answers with the chunk's own rows, or None if some of them became witnesses."""
        own, plain = self._own, read_plain(chunk, self._own.plain)
        if plain.odd_rows:
            self._add(_with_trimmed_cells(chunk[sorted(set(plain.odd_rows))]))
            return None
        found = own
        if own.error or len(plain.values) < len(own.keys):
            # The slow rules are spared the plain columns, since empty cells change no answer.
            empty = (pl.lit(None, pl.String).alias(key) for key in plain.values)
            rest = _with_trimmed_cells(chunk.with_columns(empty))
            if (agreed := self._if_agreed(rest)) is None:
                matters = self._has_a_new_mark(rest)
                if not matters.any():
                    if not may_search:
                        raise LongSearchError
                    matters = chunk["line"].is_in(self._rows_that_matter(rest).implode())
                self._add(_with_trimmed_cells(chunk.filter(matters)))
                return None
            found = agreed
        keys = own.keys.items()
        return replace(
            found,
            frame=pl.DataFrame([plain.values.get(k, found.frame[n]).alias(n) for n, k in keys]),
            texts={name: plain.texts.get(key, found.texts[name]) for name, key in keys},
        )

    def _agrees(self, found: _Answers, rows: pl.DataFrame) -> bool:
        if found != self._own:
            return False
        if found.error:  # There are no values to compare.
            return True
        is_witness = rows["line"].is_in(self.rows["line"].implode())
        return _positional(found.frame).filter(is_witness).equals(_positional(self._own.frame))

    def _if_agreed(self, chunk: pl.DataFrame) -> _Answers | None:
        """The answers with the chunk's own rows, or None if it changes an answer."""
        rows = self._joined(chunk)
        found = self._answers(rows)
        if not self._agrees(found, rows):
            return None
        if not found.error:
            inside = rows["line"].search_sorted(chunk["line"][0]), chunk.height
            found.frame = found.frame.slice(*inside)
            found.texts = {name: text.slice(*inside) for name, text in found.texts.items()}
        return found

    def _has_a_new_mark(self, chunk: pl.DataFrame) -> pl.Series:
        """A column's first NA always changes an answer. Halving would find only one at a time."""
        return chunk.select(
            pl.any_horizontal(
                pl.col(key).str.contains(MISSING_MARKER)
                & pl.col(key).is_first_distinct()
                & ~pl.col(key).is_in(self.rows[key].implode())
                for key in chunk.columns[1:]
            ).fill_null(False)
        ).to_series()

    def _rows_that_matter(self, chunk: pl.DataFrame) -> pl.Series:
        """The lines of as few of the chunk's rows as halving finds to change an answer."""
        half = chunk.height // 2
        if half >= _SMALLEST_SPLIT:
            for part in (chunk.head(half), chunk.slice(half)):
                if self._if_agreed(part) is None:
                    return self._rows_that_matter(part)
        return chunk["line"]

    def _answers(self, rows: pl.DataFrame, finds_plain: bool = False) -> _Answers:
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
        keys = {name: column_key(j) for name, j in zip(grid.columns, grid.positions, strict=True)}
        plain = plain_columns(grid, found, frame, notes, self._options) if finds_plain else {}
        return _Answers(ways, notes, "", frame.schema, frame, found.texts, keys, plain)


def _with_trimmed_cells(chunk: pl.DataFrame) -> pl.DataFrame:
    return chunk.with_columns(pl.exclude("line").str.strip_chars(PADDING).replace("", None))


def _positional(frame: pl.DataFrame) -> pl.DataFrame:
    return pl.DataFrame([series.alias(str(j)) for j, series in enumerate(frame)])


def _stored(found: _Answers, lines: pl.Series, typed: ChunkStore) -> TypedChunk:
    marks = {s.name: s.null_count() - found.texts[s.name].null_count() for s in found.frame}
    words = {s.name: found.texts[s.name] for s in found.frame if s.dtype == pl.String}
    return TypedChunk(
        typed.add(_positional(found.frame).hstack([lines])),
        Counter(marks),
        {name for name, text in words.items() if may_be_typed(text)},
        {name for name, text in words.items() if not _are_digits(text)},
    )


def _are_digits(text: pl.Series) -> bool:
    return all(part.str.contains("^[0-9]+$").all() for part in (text.head(), text))
