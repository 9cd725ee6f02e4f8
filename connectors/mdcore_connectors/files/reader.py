"""Any supported file to a frame."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path

import polars as pl

from mdcore_connectors.columns import Note
from mdcore_connectors.errors import SourceError
from mdcore_connectors.files.cell_types import with_types
from mdcore_connectors.files.decoding import decode
from mdcore_connectors.files.delimited import delimited_rows
from mdcore_connectors.files.formats import DataFile
from mdcore_connectors.files.grid import Grid, to_grid
from mdcore_connectors.files.json_tables import is_json, read_json
from mdcore_connectors.files.large_text import is_plain_text, scan_text
from mdcore_connectors.files.last_row import note_summary_row
from mdcore_connectors.files.markup import is_markup, markup_rows
from mdcore_connectors.files.options import FileOptions
from mdcore_connectors.files.scan import FrameScan, Scan
from mdcore_connectors.files.unpacking import unpacked
from mdcore_connectors.files.unused_options import (
    FOR_ANY_FILE,
    FOR_ROWS,
    TYPED_TABLE,
    note_unused_options,
)
from mdcore_connectors.files.workbook import workbook_rows

LARGE_BYTES = 32 * 2**20
_SLOW_BYTES = 2 * 2**20  # From here on, clean text can be read faster in pieces than whole.


def read_file(
    path: Path, options: FileOptions, check_width: Callable[[int], None] | None = None
) -> tuple[pl.DataFrame, list[Note]]:
    """The file's table, and a note of all that was skipped or guessed.

    `check_width` may refuse a number of columns before the slow work of finding their types.
    """
    notes: list[Note] = []
    with _access_errors(path), ExitStack() as stack:
        file, kind = unpacked(DataFile(path, path.name), options.member, stack, notes)
        return _read_whole(file, kind, options, notes, check_width), notes


def scan_file(
    path: Path,
    options: FileOptions,
    stack: ExitStack,
    notes: list[Note],
    check_width: Callable[[int], None] | None = None,
    in_memory: bool = False,
) -> Scan:
    """The table and the notes of `read_file`.

    A large file stays on disk while `stack` lasts. With `in_memory`, a text file's rows need not.
    """
    with ExitStack() as copies:
        with _access_errors(path):
            file, kind = unpacked(DataFile(path, path.name), options.member, copies, notes)
            size = file.path.stat().st_size
            is_worth_it = size >= min(LARGE_BYTES, _SLOW_BYTES)
            streams = kind == "text" and is_worth_it and is_plain_text(file, options)
        scan = partial(scan_text, is_small=size < LARGE_BYTES, in_memory=in_memory)
        if streams and (text := scan(file, options, stack, notes, check_width)):
            return text
        if kind == "parquet":
            from mdcore_connectors.files.parquet_file import scan_if_large

            if parquet := scan_if_large(file, LARGE_BYTES, options, notes):
                stack.enter_context(copies.pop_all())
                return parquet
        with _access_errors(path):
            return FrameScan(_read_whole(file, kind, options, notes, check_width))


@contextmanager
def _access_errors(path: Path) -> Iterator[None]:
    try:
        yield
    except FileNotFoundError:
        raise SourceError(f"There is no file {path}. Check the path.") from None
    except OSError as error:
        raise SourceError(f"{path} cannot be read: {error.strerror}. Check its access.") from None


def _read_whole(
    file: DataFile,
    kind: str,
    options: FileOptions,
    notes: list[Note],
    check_width: Callable[[int], None] | None,
) -> pl.DataFrame:
    if kind not in ("text", "workbook"):
        return _read_typed(file, kind, options, notes)
    to_frame = partial(_frame_from_grid, options=options, notes=notes, check_width=check_width)
    if kind == "workbook":
        rows, read_as, used = workbook_rows(file, options, notes), "a workbook", {"sheet"}
    else:
        text = decode(file.path.read_bytes(), file.name, options.encoding, notes)
        if options.delimiter is None and is_json(text, file.suffix):
            return read_json(text, file.name, options, notes, to_frame)
        if options.delimiter is None and is_markup(text):
            rows = markup_rows(text, file.name, options, notes)
            read_as, used = "HTML", {"encoding", "sheet"}
        else:
            rows = delimited_rows(text, file, options, notes)
            read_as, used = "delimited text", {"encoding", "delimiter"}
    note_unused_options(file.name, read_as, FOR_ROWS | used, options, notes)
    return to_frame(to_grid(rows, options, notes))


def _frame_from_grid(
    grid: Grid, options: FileOptions, notes: list[Note], check_width: Callable[[int], None] | None
) -> pl.DataFrame:
    """Find the columns' types, for any format whose cells are text."""
    if check_width:
        check_width(len(grid.columns))
    frame = with_types(grid, options, notes)
    if options.skip_footer is None and frame.height:
        last, place = frame.tail(1), grid.place(frame.height - 1)
        note_summary_row(
            lambda own: [frame.select(pl.nth(own))], last, grid.file_name, place, notes
        )
    return frame


def _read_typed(file: DataFile, kind: str, options: FileOptions, notes: list[Note]) -> pl.DataFrame:
    # These libraries are slow to import, and most files need neither.
    if kind in ("parquet", "arrow", "orc"):
        from mdcore_connectors.files.columnar import read_columnar

        frame, used = read_columnar(file, kind, options, notes)
    else:
        from mdcore_connectors.files.statistical import read_statistical

        frame, used = read_statistical(file, kind, options, notes)
    note_unused_options(file.name, TYPED_TABLE, FOR_ANY_FILE | used, options, notes)
    return frame
