"""Finding the table among a file's rows: its header, its body, and what is only decoration."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, islice

import polars as pl

from mdcore_connectors.columns import Note
from mdcore_connectors.errors import SourceError
from mdcore_connectors.files.options import FileOptions
from mdcore_connectors.names import Namer

Row = tuple[int, list[str]]  # Its line in the file, and its cells.
_PADDING = " \t\r\n\xa0\u2007\u202f\u200b\ufeff\u3000"
_HEAD = 200
_CHUNK = 20_000
_NUMBER = re.compile(r"[-+]?[\d.,]+")
_TOTAL = re.compile(r"(?i)(grand )?totals?:?|sum|summe|gesamt")


@dataclass(frozen=True)
class Grid:
    """Trimmed text, with None for an empty cell. The series are unnamed."""

    file_name: str
    columns: dict[str, pl.Series]
    lines: pl.Series


def _filled(cells: Sequence[str]) -> list[int]:
    return [j for j, cell in enumerate(cells) if cell.strip(_PADDING)]


def to_grid(file_name: str, rows: Iterator[Row], options: FileOptions, notes: list[Note]) -> Grid:
    head = list(islice(rows, _HEAD + (options.header_row or 0)))
    at = _header_position(head, options.header_row, file_name)
    line, header = head[at]
    if options.header_row is None and any(_filled(cells) for _, cells in head[:at]):
        notes.append(
            Note(
                "title_skipped",
                f"The header of {file_name} was taken from line {line}, and the text above it was "
                "skipped. Name another line with --header-row (`source.header_row`).",
            )
        )
    body = _body(chain(head[at + 1 :], rows), header, file_name, options.keep_blank_rows, notes)
    schema = {"line": pl.Int64} | {f"c{j}": pl.String for j in range(len(header))}
    chunks = [pl.DataFrame(schema=schema)]
    while chunk := list(islice(body, _CHUNK)):
        lines, cells = zip(*chunk, strict=True)
        chunks.append(pl.DataFrame([lines, *zip(*cells, strict=True)], schema, orient="col"))
    table = pl.concat(chunks, rechunk=True)
    cleaned = table.drop("line").select(pl.all().str.strip_chars(_PADDING).replace("", None))
    return Grid(file_name, _named(header, cleaned, notes), table.get_column("line"))


def _header_position(head: Sequence[Row], asked: int | None, file_name: str) -> int:
    used = [(at, filled) for at, (_, cells) in enumerate(head) if (filled := _filled(cells))]
    if asked is not None:
        used = [(at, filled) for at, filled in used if head[at][0] == asked]
    if not used:
        what = "is empty" if asked is None else f"has no header on line {asked}"
        raise SourceError(f"{file_name} {what}. It needs a row of column names, then the data.")
    usual = Counter(len(head[at][1]) for at, _ in used).most_common(1)[0][0]
    spanned = {j for at, filled in used if len(head[at][1]) == usual for j in filled}
    for at, filled in used[:30]:
        cells = [head[at][1][j].strip() for j in filled]
        is_comment = cells[0].startswith("#") and len(head[at][1]) != usual
        is_title = filled[-1] < max(spanned) and len(filled) <= max(len(spanned) / 2, 1)
        is_title |= len(head[at][1]) < usual - 1 and len(filled) <= 3
        if not (is_comment or is_title):
            # Numbers mean that the header, however sparse, was above.
            is_data = sum(bool(_NUMBER.fullmatch(cell)) for cell in cells) > len(cells) / 2
            return used[0][0] if is_data and not _follows_blank(head, at) else at
    return used[0][0]


def _follows_blank(head: Sequence[Row], at: int) -> bool:
    return at > 0 and not _filled(head[at - 1][1])


def _body(
    rows: Iterator[Row], header: list[str], file_name: str, keep_blank: bool, notes: list[Note]
) -> Iterator[Row]:
    width, named = len(header), _filled(header)[-1] + 1
    blank: list[Row] = []
    footer: list[Row] = []
    dropped = short = 0
    for line, cells in rows:
        if not "".join(cells).strip(_PADDING):
            blank.append((line, [""] * width))
            dropped += len(cells) > 1 and not keep_blank
            if keep_blank and len(cells) > 1:
                yield blank.pop()
            continue
        if len(cells) > width and "".join(cells[width:]).strip(_PADDING):
            raise SourceError(
                f"Line {line} of {file_name} has {len(cells)} cells, and the header has {width}. "
                "Quote any value that holds the delimiter, or name the right one with "
                "--delimiter or the header's line with --header-row."
            )
        row = (line, cells if len(cells) == width else [*cells, *[""] * width][:width])
        is_set_apart = blank or footer or len(cells) == 1
        if named > 1 and ((is_set_apart and _is_remark(cells)) or _TOTAL.fullmatch(cells[0])):
            footer.append(row)
        else:
            # In a file of one column, a blank line is the only way to write a gap.
            yield from blank if width == 1 else footer
            short += len(cells) < named
            footer = []
            yield row
        blank = []
    _note_rows(notes, file_name, dropped, short, footer)


def _is_remark(cells: Sequence[str]) -> bool:
    return _filled(cells) == [0] and (" " in cells[0].strip() or cells[0].startswith("```"))


def _note_rows(
    notes: list[Note], file_name: str, blank: int, short: int, footer: Sequence[Row]
) -> None:
    if blank:
        message = (
            f"{blank:,} blank rows of {file_name} were skipped. If they are records with every "
            "value missing, use --keep-blank-rows (`source.keep_blank_rows`)."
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
            f"The text from line {footer[0][0]} of {file_name} was skipped as a footer or a total."
        )
        notes.append(Note("footer_skipped", message, severity="warning"))


def _named(header: Sequence[str], cells: pl.DataFrame, notes: list[Note]) -> dict[str, pl.Series]:
    given = [" ".join(name.strip(_PADDING).splitlines()) for name in header]
    columns: dict[str, pl.Series] = {}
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
        columns[name] = series.alias("")
    return columns
