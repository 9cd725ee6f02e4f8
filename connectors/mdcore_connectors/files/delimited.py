"""CSV and its relatives to rows of cells."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

from mdcore_connectors.columns import Note
from mdcore_connectors.errors import SourceError
from mdcore_connectors.files.decoding import decode
from mdcore_connectors.files.grid import Row
from mdcore_connectors.files.options import FileOptions

_DELIMITERS = "\t;|,"  # On a tie the first wins: a comma is the likeliest to be part of a value.
_SNIFFED_ROWS = 200
_LONGEST_CELL = 2**30


def delimited_rows(
    path: Path, options: FileOptions, notes: list[Note]
) -> tuple[Iterator[Row], str]:
    text = decode(path.read_bytes(), path.name, options.encoding, notes)
    csv.field_size_limit(_LONGEST_CELL)
    delimiter = {"tab": "\t", "\\t": "\t"}.get(options.delimiter or "", options.delimiter)
    if hint := re.match(r'"?sep=(.)"?(?=[\r\n])', text):  # Excel's own marker.
        delimiter, text = delimiter or hint[1], text[hint.end() :]
    if delimiter is not None and (len(delimiter) != 1 or delimiter in '"\r\n'):
        raise SourceError("The delimiter must be one character, such as ';', or the word tab.")
    delimiter = delimiter or max(_DELIMITERS, key=lambda d: _fit(text[:1_000_000], d))
    return _rows(text, delimiter, path.name), delimiter


def _reader(text: str, delimiter: str, strict: bool) -> "csv._reader":  # type: ignore[name-defined]
    return csv.reader(
        io.StringIO(text, newline=""),
        delimiter=delimiter,
        skipinitialspace=delimiter != " ",
        strict=strict,
    )


def _fit(text: str, delimiter: str) -> tuple[float, bool]:
    """The share of rows that split into one same number of cells.

    csv.Sniffer is no use here: titles, blank rows and decimal commas each mislead it.
    """
    widths = [len(row) for row in islice(_reader(text, delimiter, False), _SNIFFED_ROWS) if row]
    if not widths:
        return 0, delimiter == ","
    counts = Counter(width for width in widths if width > 1)
    if not counts or counts.total() < len(widths) / 2:
        return 0, delimiter == ","
    return (counts.most_common(1)[0][1] + counts.total()) / len(widths), False


def _rows(text: str, delimiter: str, file_name: str) -> Iterator[Row]:
    # Padding after a closing quote is harmless, but a strict reader refuses it.
    is_padded = (
        re.search(f'" +(?:{re.escape(delimiter)}|\r|\n|$)', text) and text.count('"') % 2 == 0
    )
    reader, line = _reader(text, delimiter, not is_padded), 1
    try:
        for cells in reader:
            yield line, cells
            line = reader.line_num + 1
    except csv.Error as error:
        raise SourceError(
            f"The row that starts on line {line} of {file_name} has a stray or unclosed quote "
            f'({error}). Close it, or double it ("") if it is part of the value.'
        ) from None
