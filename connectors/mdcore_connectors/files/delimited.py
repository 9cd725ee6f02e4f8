"""Splitting CSV and other delimited text into rows of cells."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, islice, takewhile
from typing import Literal

from mdcore_connectors.columns import Note
from mdcore_connectors.errors import SourceError
from mdcore_connectors.files.dates import DATE_OR_TIME
from mdcore_connectors.files.formats import DataFile
from mdcore_connectors.files.numbers import NUMBER_LIKE
from mdcore_connectors.files.options import FileOptions, option
from mdcore_connectors.files.rows import Row, Rows

_DELIMITERS = "\t;|,"  # On a tie the first wins: a comma is the likeliest to be part of a value.
_SPACES = "whitespace"  # Any run of spaces, as between aligned columns.
_BY_WORD = {"tab": "\t", "\\t": "\t", "space": " "}
SAMPLED_CHARACTERS = 4_000_000
_SNIFFED_ROWS = 200
_LONGEST_CELL = 2**30
_LINE = r"[^\r\n]*(?:\r\n?|\n|\Z)"
_QUOTED_NAMES = re.compile(r'"[^"]*"(?: +"|\s+"[^"]*" )')  # As R's write.table starts.
_NUMBER = re.compile(NUMBER_LIKE)


class StrayQuoteError(SourceError):
    """A strict reader refuses a quote."""


def delimited_rows(
    text: str,
    file: DataFile,
    options: FileOptions,
    notes: list[Note],
    rest: Iterable[str] | None = None,
) -> Rows:
    """`rest` has the lines after `text`, which must then reach beyond `SAMPLED_CHARACTERS`."""
    csv.field_size_limit(_LONGEST_CELL)
    delimiter = _BY_WORD.get(options.delimiter or "", options.delimiter)
    if hint := re.match(r'"?sep=(.)"?(?=[\r\n])', text):  # Excel's own marker.
        delimiter, text = delimiter or hint[1], text[hint.end() :]
    if delimiter not in (None, _SPACES) and not re.fullmatch('[^"\r\n]', delimiter or ""):
        raise SourceError(
            "The delimiter must be one character, such as ';', or tab, space or whitespace."
        )
    # Skipped lines may hold anything, such as an unclosed quote. They stay as blank lines.
    if skipped := min(options.skip_rows or 0, len(text)):
        text = "\n" * skipped + re.sub(_LINE, "", text, count=skipped)
    sample = _sample(text, options.header_row or 1)
    delimiter = delimiter or _detect(sample, file, notes)
    rows = _rows(text, rest, delimiter, file.name)
    return Rows(file.name, rows, " " if delimiter == _SPACES else delimiter, sample[:1] == '"')


def _sample(text: str, first_line: int) -> str:
    """The start of the table, in whole lines and without the comments above it."""
    head = text[:SAMPLED_CHARACTERS]
    lines = islice(io.StringIO(head, newline=""), first_line - 1, None)
    start = list(lines)[: None if len(text) == len(head) else -1] or [head]
    comments = len(list(takewhile(lambda line: line[0:1] == "#" or not line.strip(), start)))
    return "".join(start[comments : comments + 5000] or start)


def _reader(text: str, delimiter: str, strict: bool, rest: Iterable[str] = ()) -> "csv._reader":  # type: ignore[name-defined]
    lines: Iterator[str] = chain(io.StringIO(text, newline=""), rest)
    if delimiter == _SPACES:
        lines = (line.replace("\t", " ").rstrip(" \r\n") + "\n" for line in lines)
    return csv.reader(
        lines,
        delimiter=" " if delimiter == _SPACES else delimiter,
        skipinitialspace=delimiter != " ",
        strict=strict,
    )


def _split(sample: str, delimiter: str) -> list[list[str]]:
    return [row for row in islice(_reader(sample, delimiter, False), _SNIFFED_ROWS) if row]


def _detect(sample: str, file: DataFile, notes: list[Note]) -> str:
    """Guess the delimiter. Titles, blank rows and decimal commas would all mislead csv.Sniffer."""
    splits = {delimiter: _split(sample, delimiter) for delimiter in _DELIMITERS}
    fits = {delimiter: _split_score(rows) for delimiter, rows in splits.items()}
    best = max(fits, key=lambda delimiter: (fits[delimiter], delimiter == "," and not fits[","]))
    rival = max(_DELIMITERS[:-1], key=fits.__getitem__)
    if best == "," and fits[rival] and _has_decimal_commas(splits[rival]):
        # The commas may be decimal marks, with only the first line split by them. If a blank line
        # follows that line, it is a title, and the rival delimiter is right.
        if re.match(r"[^\r\n]*(\r\n|\r|\n)\1[^\r\n]+\1[^\r\n]", sample):
            return rival
        message = (
            f"The cells of {file.name} were taken to be parted by commas, but {rival!r} fits too. "
            f"Name the delimiter with {option('delimiter')}."
        )
        notes.append(Note("delimiter_guessed", message, severity="warning"))
    rows = splits[best]
    if not rows or (fits[best] and (best != "," or len(rows[0]) > 1)):
        return best
    if fits[best] and re.search(r"\D,|,\D", sample):
        return best
    # The first line has no comma, so those below it may be decimal commas.
    if spaced := _detect_spaces(sample, file, notes):
        return spaced
    lines = [line for line in sample.splitlines() if line.strip()][1:_SNIFFED_ROWS]
    splits_later = len(rows[0]) == 1 and any(len(row) > 1 for row in rows)
    if splits_later and _are_mostly_numbers(lines):
        message = (
            f"{file.name} was read as one column of numbers that hold commas. If the commas part "
            f"columns, use {option('delimiter', ',')}; if not, {option('delimiter', 'tab')}."
        )
        notes.append(Note("delimiter_guessed", message, severity="warning"))
        return "\t"
    if not fits[best] and _seem_to_hold_several_values(lines):
        message = (
            f"{file.name} was read as one column, but its lines seem to hold several values. Name "
            f"what parts them with {option('delimiter')}. Fixed-width columns cannot be read."
        )
        notes.append(Note("one_column", message, severity="warning"))
    return best


def _split_score(rows: Sequence[Sequence[str]]) -> float:
    """A score from 0 to 2 for how evenly a delimiter split the rows. 0 rules it out."""
    counts = Counter(len(row) for row in rows if len(row) > 1)
    if not counts:
        return 0
    width, count = counts.most_common(1)[0]
    if counts.total() < len(rows) / 2:
        # Few rows split. They can still be a table under long notes, if they stand together and are
        # a row of names followed by rows with numbers.
        start = next(at for at, row in enumerate(rows) if len(row) == width)
        names, *records = [any(map(_NUMBER.match, row)) for row in rows if len(row) == width]
        is_unbroken = all(len(row) == width for row in rows[start : start + count])
        if names or not any(records) or not is_unbroken:
            return 0
    return (count + counts.total()) / len(rows)


def _has_decimal_commas(rows: Sequence[Sequence[str]]) -> bool:
    return _are_mostly_numbers([cell for row in rows if row[1:] for cell in row if "," in cell])


def _are_mostly_numbers(cells: Sequence[str]) -> bool:
    numbers = sum(bool(_NUMBER.match(cell)) for cell in cells)
    return (
        numbers > 0 and numbers >= sum(bool(re.search(r"\w{3}|\d", cell)) for cell in cells) * 0.9
    )


def _detect_spaces(sample: str, file: DataFile, notes: list[Note]) -> str | None:
    """The delimiter if spaces separate the cells, or else None.

    Every row must split into the same number of cells, and there must be quoted names or a column
    of numbers.
    """
    for delimiter in (_SPACES, " "):
        header, *rows = _split(sample, delimiter) or [[]]
        width = len(rows[0]) if rows else 0
        is_quoted = bool(_QUOTED_NAMES.match(sample))
        if width < 2 or any(len(row) != width for row in rows):
            continue
        if len(header) != width and not (len(header) == width - 1 and (is_quoted or width > 3)):
            continue
        numeric = [_are_mostly_numbers(column) for column in zip(*rows, strict=True)]
        is_grouped = all(re.fullmatch(r"\d{3}([.,]\d+)?", cell) for row in rows for cell in row[1:])
        if not is_quoted and (not any(numeric) or (is_grouped and all(numeric))):
            continue
        # In a .csv file, "12 kg" under "net weight" is more likely one value than two.
        is_usual = file.suffix not in (".csv", ".tsv") and (width > 2 or all(numeric))
        if is_quoted or width > 2 or all(numeric) or file.suffix not in (".csv", ".tsv"):
            message = (
                f"The cells of {file.name} were taken to be parted by spaces. Name the delimiter "
                f"with {option('delimiter')}."
            )
            severity: Literal["info", "warning"] = "info" if is_usual or is_quoted else "warning"
            notes.append(Note("delimiter_guessed", message, severity=severity))
            return delimiter
    return None


def _seem_to_hold_several_values(lines: Sequence[str]) -> bool:
    """Whether most lines have a number beside something else, and are not a date or a time."""
    beside = re.compile(r"(?:^|[\s~^:!])[-+]?\d+(?:[.,]\d+)?(?:[\s~^:!]|$)")
    several = [
        line
        for line in map(str.strip, lines)
        if beside.search(line) and not (_NUMBER.match(line) or re.match(DATE_OR_TIME, line))
    ]
    return len(several) > len(lines) / 2


def _rows(text: str, rest: Iterable[str] | None, delimiter: str, file_name: str) -> Iterator[Row]:
    # Padding after a closing quote is harmless, but a strict reader refuses it.
    padded = f'" +(?:{re.escape(delimiter)}|\r|\n|$)'
    is_padded = rest is None and re.search(padded, text) and text.count('"') % 2 == 0
    reader, line = _reader(text, delimiter, not is_padded, rest or ()), 1
    try:
        for cells in reader:
            yield line, cells
            line = reader.line_num + 1
    except csv.Error as error:
        raise StrayQuoteError(
            f"The row that starts on line {line} of {file_name} has a stray or unclosed quote "
            f'({error}). Close it, or double it ("") if it is part of the value.'
        ) from None
