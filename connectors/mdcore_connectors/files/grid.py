"""Turning a file's rows into columns of text, without titles, blank rows and footers."""

import re
from collections import deque
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import chain, dropwhile, islice

import polars as pl

from mdcore_connectors.columns import Note
from mdcore_connectors.errors import SourceError
from mdcore_connectors.files.first_rows import is_comment
from mdcore_connectors.files.header import find_header
from mdcore_connectors.files.options import FileOptions, option
from mdcore_connectors.files.rows import PADDING, Row, Rows, StoredNumber, filled
from mdcore_connectors.names import Namer

_HEAD_ROWS = 200
_CHUNK_ROWS = 20_000
TOTAL = re.compile(r"(?i)(grand )?totals?:?|sum|summe|gesamt")


@dataclass(frozen=True)
class Grid:
    """A table before its types are found: trimmed text, with None for an empty cell.

    The series have no names of their own. `lines` gives each row's line in the file, for messages.
    """

    file_name: str
    columns: dict[str, pl.Series]
    lines: pl.Series
    stored: dict[str, pl.Series]  # Which cells the file holds as numbers, if a column has any.
    delimiter: str = ""
    line_word: str = "line"
    positions: Sequence[int] = ()  # Of the columns among a row's cells, if they came in rows.

    def place(self, row: int) -> str:
        return f"{self.line_word} {self.lines[row]}"


def trimmed(text: pl.Series) -> pl.Series:
    return text.alias("").str.strip_chars(PADDING).replace("", None)


def _stored_number_mask(cells: Sequence[str | None]) -> pl.Series:
    return pl.Series([type(cell) is StoredNumber for cell in cells], dtype=pl.Boolean)


def grid_of_records(
    file_name: str, cells: Mapping[str, Sequence[str | None]], skipped: int
) -> Grid:
    """The grid for a format that names its own columns, so that no header has to be found."""
    columns = {name: trimmed(pl.Series(column, dtype=pl.String)) for name, column in cells.items()}
    stored = {
        name: mask for name, column in cells.items() if (mask := _stored_number_mask(column)).any()
    }
    lines = pl.int_range(len(next(iter(cells.values()))), eager=True) + skipped + 1
    return Grid(file_name, columns, lines, stored, line_word="record")


def to_grid(source: Rows, options: FileOptions, notes: list[Note]) -> Grid:
    header, body = header_and_records(source, options, notes)
    chunks = [text_frame([], len(header))]
    masks = [pl.Series(dtype=pl.Boolean) for _ in header]
    while records := list(islice(body, _CHUNK_ROWS)):
        chunks.append(text_frame(records, len(header)))
        if not source.delimiter:
            by_column = zip(*(cells for _, cells in records), strict=True)
            for mask, column in zip(masks, by_column, strict=True):
                mask.append(_stored_number_mask(column))
    return grid_of_text(source, header, pl.concat(chunks, rechunk=True), notes, masks)


def header_and_records(
    source: Rows, options: FileOptions, notes: list[Note]
) -> tuple[list[str], Iterator[Row]]:
    """The notes on skipped rows are added after the last record."""
    names, rows = header_and_rows(source, options, notes)
    return names, _body(rows, names, source.file_name, options, notes)


def header_and_rows(
    source: Rows, options: FileOptions, notes: list[Note]
) -> tuple[list[str], Iterator[Row]]:
    """The rows may still be blank, of another width, or a footer that no option names."""
    rows = dropwhile(lambda row: row[0] <= (options.skip_rows or 0), source.rows)
    head = _head(rows, options.header_row or 0)
    header = find_header(head, source, options, notes)
    rest: Iterator[Row] = chain(head[header.body :], rows)
    rest = islice(rest, options.skip_rows_after_header, None)
    if options.skip_footer:
        rest = _without_last(rest, options.skip_footer)
    return header.names, rest


def column_key(position: int) -> str:
    """A column's name in a `text_frame`. A header's own names may repeat or be empty."""
    return f"c{position}"


def text_frame(records: Sequence[Row], width: int) -> pl.DataFrame:
    """Each record's line, and then its trimmed cells."""
    lines = pl.Series("line", [line for line, _ in records], pl.Int64)
    columns = zip(*(cells for _, cells in records), strict=True) if records else [()] * width
    texts = (trimmed(pl.Series(column, dtype=pl.String)) for column in columns)
    return pl.DataFrame([lines, *(text.alias(column_key(j)) for j, text in enumerate(texts))])


def grid_of_text(
    source: Rows,
    header: Sequence[str],
    text: pl.DataFrame,
    notes: list[Note],
    stored: Sequence[pl.Series] = (),
) -> Grid:
    """The grid for a `text_frame`."""
    lines, *texts = (column.alias("") for column in text)
    names = _positions_by_name(header, texts, notes)
    _note_merged_cells(source, lines, notes)
    return Grid(
        source.file_name,
        {name: texts[j] for name, j in names.items()},
        lines,
        {name: stored[j] for name, j in names.items() if stored and stored[j].any()},
        source.delimiter,
        positions=list(names.values()),
    )


def _head(rows: Iterator[Row], header_line: int) -> list[Row]:
    """The rows in which to look for the header, however many comments come first."""
    head = []
    for row in rows:
        head.append(row)
        if row[0] >= header_line and filled(row[1]) and not is_comment(row[1]):
            break
    return [*head, *islice(rows, _HEAD_ROWS)]


def _without_last(rows: Iterator[Row], count: int) -> Iterator[Row]:
    """Leaves out the last rows that are not blank."""
    held: deque[Row] = deque()
    used = 0
    for row in rows:
        held.append(row)
        used += bool(filled(row[1]))
        while used > count:
            used -= bool(filled(held[0][1]))
            yield held.popleft()


def _note_merged_cells(source: Rows, lines: pl.Series, notes: list[Note]) -> None:
    if len(merged := lines.filter(lines.is_in(list(source.merged_across)))):
        message = (
            f"{source.file_name} has cells merged across columns, first on line {merged[0]}. "
            "The value went to the first column, and the others count as missing. Unmerge the "
            "cells if those have values."
        )
        notes.append(Note("merged_cells", message, severity="warning"))


def _body(
    rows: Iterator[Row], header: list[str], file_name: str, options: FileOptions, notes: list[Note]
) -> Iterator[Row]:
    """Yield the records, padded to the header's width, without footers and blank lines."""
    width, named = len(header), filled(header)[-1] + 1
    keep_blank, finds_footer = options.keep_blank_rows, named > 1 and options.skip_footer is None
    blank: list[Row] = []
    footer: list[Row] = []
    dropped = short = 0
    for line, cells in rows:
        if not "".join(cells).strip(PADDING):
            blank.append((line, [""] * width))
            dropped += len(cells) > 1 and not keep_blank
            if keep_blank and len(cells) > 1:
                yield blank.pop()
            continue
        if len(cells) > width and "".join(cells[width:]).strip(PADDING):
            raise SourceError(
                f"Line {line} of {file_name} has {len(cells)} cells, and the header has {width}. "
                "Quote any value that holds the delimiter, or name the right one with "
                "--delimiter or the header's line with --header-row."
            )
        row = (line, cells if len(cells) == width else [*cells, *[""] * width][:width])
        is_set_apart = blank or footer or len(cells) == 1
        if finds_footer and ((is_set_apart and _is_remark(cells)) or TOTAL.fullmatch(cells[0])):
            footer.append(row)
        else:
            # In a file of one column, a blank line is the only way to write a gap.
            yield from blank if width == 1 else footer
            short += len(cells) < named
            footer = []
            yield row
        blank = []
    _note_rows(notes, file_name, dropped, short, footer)


def may_be_footer(cells: Sequence[str]) -> bool:
    return bool(TOTAL.fullmatch(cells[0].lstrip(" "))) or _is_remark(cells)


def _is_remark(cells: Sequence[str]) -> bool:
    return filled(cells) == [0] and (" " in cells[0].strip() or cells[0].startswith("```"))


def _note_rows(
    notes: list[Note], file_name: str, blank: int, short: int, footer: Sequence[Row]
) -> None:
    if blank:
        message = (
            f"{blank:,} blank rows of {file_name} were skipped. If they are records with every "
            f"value missing, use {option('keep_blank_rows')}."
        )
        notes.append(Note("blank_rows_skipped", message, severity="warning"))
    if short:
        message = (
            f"{short:,} rows of {file_name} end early, and their last cells count as missing. "
            "Check that the file was not cut off."
        )
        notes.append(Note("short_rows", message, severity="warning"))
    if footer:
        message = (
            f"The text from line {footer[0][0]} of {file_name} was skipped as a footer or a total. "
            f"Say how many last rows to skip, or 0, with {option('skip_footer')}."
        )
        notes.append(Note("footer_skipped", message, severity="warning"))


def _positions_by_name(
    header: Sequence[str], cells: Sequence[pl.Series], notes: list[Note]
) -> dict[str, int]:
    """Give each column a unique name, and map it to its position. Drops empty unnamed columns."""
    given = [" ".join(name.strip(PADDING).splitlines()) for name in header]
    columns: dict[str, int] = {}
    namer = Namer(given)
    for position, (name, series) in enumerate(zip(given, cells, strict=True), 1):
        if not name and series.null_count() == len(series):
            continue
        if not name or name in columns:
            problem = "repeats an earlier name" if name else "has no name"
            name = namer.claim(name or "column", f"_{position}")
            notes.append(
                Note("column_renamed", f"Column {position} {problem}: it is {name}.", name)
            )
        columns[name] = position - 1
    return columns
