"""Splitting delimited text with Polars, where it must find the cells that Python's reader would.

Polars is many times faster, but it pads short rows and passes over stray quotes without a word. So
the bytes are checked first, and a file with anything unusual is left to Python's reader.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

import numpy as np
import polars as pl
from numpy.typing import NDArray

from mdcore_connectors.files.grid import column_key, may_be_footer, trimmed

_BLOCK_BYTES = 8 * 2**20
_DELIMITERS = (",", ";", "|", "\t")
_LINE_FEED, _RETURN, _QUOTE = b'\n\r"'


class IrregularTextError(Exception):
    """The file needs Python's reader."""


@dataclass(frozen=True)
class _Block:
    """Whole records, and the line on which each starts."""

    start: int
    size: int
    lines: range | NDArray[np.int64]


class RegularText:
    """The records from `first_line` on, in chunks like a `text_frame`, but not trimmed."""

    def __init__(self, path: Path, first_line: int, delimiter: str, width: int) -> None:
        # With one column, a blank line is a record.
        if delimiter not in _DELIMITERS or width < 2:
            raise IrregularTextError
        self._path, self._delimiter, self._width = path, delimiter, width
        self._blocks = list(self._checked_blocks(first_line))
        self.height = sum(len(block.lines) for block in self._blocks)

    def __len__(self) -> int:
        return len(self._blocks)

    def read(self, number: int) -> pl.DataFrame:
        block = self._blocks[number]
        # Polars would take some first bytes for a compressed file's, so an empty row comes first.
        empty_row = (self._delimiter * (self._width - 1) + "\n").encode()
        with self._path.open("rb") as stream:
            stream.seek(block.start)
            data = empty_row + stream.read(block.size)
        try:
            cells = pl.read_csv(
                data,
                has_header=False,
                separator=self._delimiter,
                schema={column_key(j): pl.String for j in range(self._width)},
            ).slice(1)
        except pl.exceptions.PolarsError:
            raise IrregularTextError from None
        if cells.height != len(block.lines) or _has_blank_row(cells):
            raise IrregularTextError
        if number == len(self) - 1 and may_be_footer([cell or "" for cell in cells.row(-1)]):
            raise IrregularTextError
        return cells.insert_column(0, pl.Series("line", block.lines, pl.Int64))

    def _checked_blocks(self, line: int) -> Iterator[_Block]:
        with self._path.open(encoding="utf-8", newline="") as text:
            start = sum(len(own.encode()) for own in islice(text, line - 1))
        with self._path.open("rb") as stream:
            is_last = False
            while not is_last:
                stream.seek(start)
                data = stream.read(_BLOCK_BYTES)
                if is_last := len(data) < _BLOCK_BYTES:
                    data = data.rstrip(b"\r\n")  # Blank lines at the end are no records.
                    if not data:
                        return
                size, last_lines = self._records(data + b"\n" if is_last else data)
                if is_last and size <= len(data):
                    raise IrregularTextError  # A quote is never closed.
                count, spanned = len(last_lines), int(last_lines[-1]) + 1
                starts = line + np.append(0, last_lines[:-1] + 1)
                lines = range(line, line + count) if count == spanned else starts
                yield _Block(start, min(size, len(data)), lines)
                start, line = start + size, line + spanned

    def _records(self, data: bytes) -> tuple[int, NDArray[np.int64]]:
        """The bytes that the whole records take, and each one's last line, counted from 0."""
        codes, delimiter = np.frombuffer(data, np.uint8), ord(self._delimiter)
        feeds, is_delimiter = np.flatnonzero(codes == _LINE_FEED), codes == delimiter
        last_lines = np.arange(len(feeds))
        if _QUOTE in data:
            is_bare = _outside_quotes(codes, delimiter)
            last_lines, is_delimiter = np.flatnonzero(is_bare[feeds]), is_delimiter & is_bare
        if not len(last_lines):
            raise IrregularTextError
        ends = feeds[last_lines] + 1
        size = int(ends[-1])
        if _RETURN in data and (codes[1:size][codes[: size - 1] == _RETURN] != _LINE_FEED).any():
            raise IrregularTextError
        # Sums in single bytes are fast, but wrap around at 256. The exact total makes up for that.
        flags, each = is_delimiter[:size].view(np.uint8), self._width - 1
        counts = np.add.reduceat(flags, np.append(0, ends[:-1]), dtype=np.uint8)
        if (counts != each % 256).any() or np.count_nonzero(flags) != each * len(ends):
            raise IrregularTextError
        return size, last_lines


def _outside_quotes(codes: NDArray[np.uint8], delimiter: int) -> NDArray[np.bool_]:
    """Which bytes are in no quoted cell. A quote must begin or end a cell, or be doubled."""
    quotes = np.flatnonzero(codes == _QUOTE)
    opening, closing = quotes[::2], quotes[1::2]
    before, after = opening[opening > 0] - 1, closing[closing < len(codes) - 1] + 1
    may_touch = np.isin(np.arange(256), [delimiter, _LINE_FEED, _RETURN, _QUOTE])
    if not (may_touch[codes[before]].all() and may_touch[codes[after]].all()):
        raise IrregularTextError
    stretches = np.diff(quotes, prepend=0, append=len(codes))
    return np.repeat(np.arange(len(stretches)) % 2 == 0, stretches)


def _has_blank_row(cells: pl.DataFrame) -> bool:
    rows = trimmed(cells.to_series(0)).is_null().arg_true()
    for column in cells.iter_columns():
        rows = rows.filter(trimmed(column.gather(rows)).is_null())
        if rows.is_empty():
            return False
    return True
