"""Reading a large delimited file in chunks, with the values, types and notes of a whole read."""

import codecs
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice
from typing import TextIO

import polars as pl

from mdcore_connectors.columns import Note
from mdcore_connectors.errors import SourceError
from mdcore_connectors.files.cell_types import chosen_types, readings
from mdcore_connectors.files.decoding import decode
from mdcore_connectors.files.delimited import SAMPLED_CHARACTERS, StrayQuoteError, delimited_rows
from mdcore_connectors.files.formats import DataFile
from mdcore_connectors.files.grid import (
    Grid,
    grid_of_text,
    header_and_records,
    header_and_rows,
    text_frame,
)
from mdcore_connectors.files.json_tables import is_json
from mdcore_connectors.files.last_row import note_summary_row
from mdcore_connectors.files.markup import is_markup
from mdcore_connectors.files.options import FileOptions
from mdcore_connectors.files.regular_text import IrregularTextError, RegularText
from mdcore_connectors.files.rows import Rows
from mdcore_connectors.files.scan import piece_rows
from mdcore_connectors.files.strays import note_stray_text
from mdcore_connectors.files.unused_options import FOR_ROWS, note_unused_options
from mdcore_connectors.files.witnesses import LongSearchError, TextChunks, TypedChunk, Witnesses
from mdcore_connectors.spool import ChunkFile, ChunkList, ChunkStore, in_chunks_of

_BLOCK_BYTES = 2**20
_RECORDS_AT_A_TIME = 2000
_LONG_ROWS = 15_000  # A small file with fewer rows is read faster whole.
# These guesses weigh a column's values against each other, so a few rows cannot stand for all.
_NEED_ALL_ROWS = {"date_order_guessed", "list_or_number", "flags_removed"}

_Split = tuple[TextChunks, Witnesses]  # A file's cells, and its first witnesses.
_Splitter = Callable[[DataFile, FileOptions, list[Note]], AbstractContextManager[_Split]]


@dataclass(frozen=True)
class _TextScan:
    schema: pl.Schema
    typed: ChunkStore
    chunks: Sequence[TypedChunk]

    def frames(self, names: Sequence[str], hints: Sequence[pl.Expr]) -> Iterator[pl.DataFrame]:
        position = {name: j for j, name in enumerate(self.schema)}
        for chunk in self.chunks:
            frame = self.typed.read(chunk.number, sorted(position[name] for name in names))
            yield pl.DataFrame([frame[str(position[name])].alias(name) for name in names])


def is_plain_text(file: DataFile, options: FileOptions) -> bool:
    """Whether the file is delimited text in UTF-8, with no padding at its end."""
    try:
        if codecs.lookup(options.encoding or "utf-8").name != "utf-8":
            return False
        decoder = codecs.getincrementaldecoder("utf-8")()
        with file.path.open("rb") as stream:
            head = last = decoder.decode(stream.read(_BLOCK_BYTES)).lstrip("\ufeff")
            while block := stream.read(_BLOCK_BYTES):
                last = decoder.decode(block)
        decoder.decode(b"", final=True)
    except (LookupError, UnicodeError):
        return False
    is_other = options.delimiter is None and (is_json(head, file.suffix) or is_markup(head))
    return not (is_other or "\0" in head or last.endswith(("\x1a", "\0")))


def scan_text(
    file: DataFile,
    options: FileOptions,
    stack: ExitStack,
    notes: list[Note],
    check_width: Callable[[int], None] | None,
    *,
    is_small: bool,
    in_memory: bool,
) -> _TextScan | None:
    """None, with no note added, if the file turns out to need the reader of whole files.

    That reader is also the faster one for a file that `is_small`, unless it is long and clean.
    """

    def scan(split: _Splitter) -> _TextScan | None:
        own: list[Note] = []
        with ExitStack() as kept, split(file, options, own) as (text, witnesses):
            width = len(witnesses.grid_of(witnesses.rows, []).columns)
            if check_width:
                check_width(width)
            if not (len(text) and width):
                return None
            on_disk = not (in_memory or is_small)
            typed = kept.enter_context(ChunkFile("uncompressed")) if on_disk else ChunkList()
            chunks = witnesses.typed_chunks(text, typed, may_search=not is_small)
            grid = witnesses.grid_of(witnesses.rows, own)
            if check_width and len(grid.columns) > width:  # An unnamed column was empty at first.
                check_width(len(grid.columns))
            found = _with_notes(grid, typed, chunks, options, own)
            if found is None or any(note.code in _NEED_ALL_ROWS for note in own):
                return None
            notes.extend(own)
            stack.enter_context(kept.pop_all())
            return found

    # An error may rest on the first rows alone here, so it is left to the slower way to raise.
    with suppress(IrregularTextError, LongSearchError, SourceError):
        return scan(partial(_split_by_polars, fewest_rows=_LONG_ROWS if is_small else 1))
    with suppress(StrayQuoteError):
        return None if is_small else scan(_split_by_python)
    return None


@contextmanager
def _split_by_polars(
    file: DataFile, options: FileOptions, notes: list[Note], fewest_rows: int
) -> Iterator[_Split]:
    with _opened(file, options, notes) as source:
        header, rows = header_and_rows(source, options, notes)
        first = next(rows, None)
    if first is None or options.skip_footer:
        raise IrregularTextError
    text = RegularText(file.path, first[0], source.delimiter, len(header))
    if text.height < fewest_rows:
        raise IrregularTextError
    witnesses = _no_witnesses(source, header, options)
    witnesses.add_first_values(text.read(0))
    yield text, witnesses


@contextmanager
def _split_by_python(file: DataFile, options: FileOptions, notes: list[Note]) -> Iterator[_Split]:
    with _opened(file, options, notes) as source, ChunkFile() as text:
        header, records = header_and_records(source, options, notes)
        width, witnesses = len(header), _no_witnesses(source, header, options)
        batches = iter(lambda: list(islice(records, _RECORDS_AT_A_TIME)), [])
        for chunk in in_chunks_of(piece_rows(width), (text_frame(b, width) for b in batches)):
            witnesses.add_first_values(chunk)
            text.add(chunk)
        yield text, witnesses


def _no_witnesses(source: Rows, header: Sequence[str], options: FileOptions) -> Witnesses:
    return Witnesses(text_frame([], len(header)), partial(grid_of_text, source, header), options)


@contextmanager
def _opened(file: DataFile, options: FileOptions, notes: list[Note]) -> Iterator[Rows]:
    with file.path.open(encoding="utf-8", newline="") as stream:
        head = decode(_head(stream, options).encode(), file.name, "utf-8", notes)
        source = delimited_rows(head, file, options, notes, rest=stream)
        used = FOR_ROWS | {"encoding", "delimiter"}
        note_unused_options(file.name, "delimited text", used, options, notes)
        yield source


def _head(stream: TextIO, options: FileOptions) -> str:
    """Whole lines that hold all the text from which the delimiter is guessed."""
    skipped = "".join(islice(iter(stream.readline, ""), (options.skip_rows or 0) + 1))
    return skipped + stream.read(SAMPLED_CHARACTERS + 1) + stream.readline()


def _with_notes(
    witnesses: Grid,
    typed: ChunkStore,
    chunks: Sequence[TypedChunk],
    options: FileOptions,
    notes: list[Note],
) -> _TextScan | None:
    """Most notes are those of the witnesses. The others count cells in all the chunks."""

    def note_strays(name: str, cells: pl.Series) -> None:
        is_doubtful = any(name in chunk.doubtful for chunk in chunks)
        if not (is_doubtful and any(name in chunk.not_digits for chunk in chunks)):
            note_stray_text(name, cells, witnesses, notes)
            return
        # This warning weighs the distinct values, so the one column is read whole.
        positions = [list(witnesses.columns).index(name), len(witnesses.columns)]
        cells, lines = pl.concat(columns_of(positions))
        note_stray_text(name, cells.alias(""), replace(witnesses, lines=lines), notes)

    def columns_of(positions: list[int]) -> Iterator[pl.DataFrame]:
        return (typed.read(chunk.number, positions) for chunk in chunks)

    found = readings(witnesses, options, notes, note_strays)
    marks = sum((chunk.marks for chunk in chunks), Counter[str]())
    schema = chosen_types(found, witnesses, options, notes, marks).schema
    if any(schema[name] == pl.String for name in found.numbers):
        return None  # They were taken for lists, which is such a guess even without its note.
    if options.skip_footer is None:
        last = typed.read(chunks[-1].number).tail(1)
        place = f"line {last['line'][0]}"
        note_summary_row(columns_of, last.drop("line"), witnesses.file_name, place, notes)
    return _TextScan(schema, typed, chunks)
