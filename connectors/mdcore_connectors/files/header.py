"""Finding the header among the first rows of a file, and saying what was guessed."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import accumulate, takewhile, zip_longest

from mdcore_connectors.columns import Note
from mdcore_connectors.errors import SourceError
from mdcore_connectors.files.first_rows import MOST_LABEL_ROWS, FirstRows, is_comment, role_of
from mdcore_connectors.files.options import FileOptions, option
from mdcore_connectors.files.rows import Row, Rows, filled

_MOST_TITLE_ROWS = 100


@dataclass(frozen=True)
class Header:
    names: list[str]
    body: int  # The position of the first row after it.


def find_header(
    rows: Sequence[Row], source: Rows, options: FileOptions, notes: list[Note]
) -> Header:
    head, name = FirstRows(rows), source.file_name
    if options.no_header and options.header_row is not None:
        raise SourceError(f"Give only one of {option('no_header')} and {option('header_row')}.")
    if not head.cells or options.header_row not in (None, *head.lines):
        what = f"has no header on line {options.header_row}" if options.header_row else "is empty"
        what += " after the skipped rows" if options.skip_rows else ""
        raise SourceError(f"{name} {what}. It needs a row of column names, then the data.")
    if options.no_header:
        return _without_header(head, 0)
    if options.header_row is not None:
        row = head.lines.index(options.header_row)
    else:
        row, is_header = _guess(head, name, options, notes)
        if not is_header:
            return _without_header(head, row)
    names, last = list(rows[head.positions[row]][1]), row
    if options.skip_rows_after_header is None:
        names, last = _with_extra_header_rows(head, row, names, name, options, notes)
    if _has_row_names(head, last, names, source):
        names = ["", *names]
        message = (
            f"The header of {name} is one cell short, so each row's first cell was read as its "
            "name, as R writes it. If the file is otherwise, give every column a name."
        )
        is_certain = source.starts_with_quote
        notes.append(Note("row_names", message, severity="info" if is_certain else "warning"))
    return Header(names, head.positions[last] + 1)


def _without_header(head: FirstRows, row: int) -> Header:
    width = max(head.width, len(head.cells[row]))
    return Header([f"column_{n}" for n in range(1, width + 1)], head.positions[row])


def _label_rows(head: FirstRows, after: int) -> list[int]:
    """The rows right after row `after` that look like titles or headers."""
    following = range(after + 1, min(after + 1 + MOST_LABEL_ROWS, len(head.cells)))
    return list(takewhile(lambda r: head.is_title(r) or role_of(head, r) == "header", following))


def _guess(head: FirstRows, name: str, options: FileOptions, notes: list[Note]) -> tuple[int, bool]:
    """The table's first row, and whether it is a header."""
    if options.skip_rows is not None:
        _note_guess(head, 0, role_of(head, 0), False, name, notes)
        return 0, role_of(head, 0) != "record"
    first = next((r for r, cells in enumerate(head.cells) if not is_comment(cells)), 0)
    searched = range(min(first + _MOST_TITLE_ROWS, len(head.cells)))
    widest = row = next((r for r in searched if not head.is_title(r)), 0)
    for later in _label_rows(head, row):
        is_above_table = head.follows_blank(later) or is_comment(head.cells[row])
        is_note = not head.is_complete(row) and head.is_complete(later)
        seen = head.compare_with_rows_below(later)
        has_names = seen.labels or len(seen.values) > 1
        if (is_above_table or is_note) and has_names and not head.is_title(later):
            row = later
    role: str = role_of(head, row)
    if role == "header" and row and _is_upper_header(head, row - 1):
        row -= 1
    elif role in ("record", "doubtful"):
        # A header with many blank cells, or the first records, may have been taken for titles.
        while row and _may_belong_to_table(head, row - 1) and role != "header":
            row -= 1
            role = "record" if head.compare_with_rows_below(row).values else "header"
        if row < widest and role == "header":
            role = "sparse"
    _note_guess(head, row, role, row > widest, name, notes)
    return row, role != "record"


def _is_upper_header(head: FirstRows, row: int) -> bool:
    """Whether the row is the upper half of a two-row header, whose lower half lacks some names."""
    upper, lower = head.cells[row], head.cells[row + 1]
    if len(filled(upper)) < 2 or is_comment(upper) or not _may_belong_to_table(head, row):
        return False
    return not head.is_complete(row + 1) or bool(upper[0] and not lower[0])


def _may_belong_to_table(head: FirstRows, row: int) -> bool:
    cells = head.cells[row]
    is_wide = len(cells) >= head.width - 1 and not (is_comment(cells) and len(cells) == 1)
    return is_wide and not head.follows_blank(row + 1)


def _note_guess(
    head: FirstRows, row: int, role: str, skips_wide_rows: bool, name: str, notes: list[Note]
) -> None:
    line = head.lines[row]
    if role == "record":
        message = (
            f"Line {line} of {name} looks like data, so the columns are named column_1 and so on. "
            f"Confirm it with {option('no_header')}, or use {option('header_row', line)}."
        )
        notes.append(Note("header_missing", message, severity="warning"))
    elif role == "doubtful" or (role == "sparse" and not _has_short_header(head, row)):
        message = (
            f"Line {line} of {name} was taken as the header, but may not be one. Name the "
            f"header's line with {option('header_row')}, or use {option('no_header')}."
        )
        notes.append(Note("header_doubtful", message, severity="warning"))
    if row:
        # A row of several cells, or any padded row above text alone, may be a sparse header.
        above = head.cells[row - 1]
        may_be_header = len(above if role == "unknown" else filled(above)) > 1
        may_be_header &= _may_belong_to_table(head, row - 1) and not is_comment(above)
        has_values = any(
            len(head.cells[r]) == head.width and "text" not in head.kinds(r) for r in range(row)
        )
        is_doubtful = skips_wide_rows or may_be_header or has_values
        message = (
            f"The table of {name} was taken to start on line {line}, and the text above it was "
            f"skipped. Name the header's line with {option('header_row')}."
        )
        notes.append(Note("title_skipped", message, severity="warning" if is_doubtful else "info"))


def _with_extra_header_rows(
    head: FirstRows, row: int, names: list[str], name: str, options: FileOptions, notes: list[Note]
) -> tuple[list[str], int]:
    """Join or skip a row of questions, units or sub-headings under the header.

    Returns the column names, and the last row of the header.
    """
    for count, cells in enumerate(head.cells[row + 1 : row + 3], 1):
        if all(cell.startswith('{"ImportId":') for cell in cells if cell):
            message = "The rows that Qualtrics writes under the header were skipped."
            notes.append(Note("header_rows_skipped", message))
            return names, row + count
    if row + 1 == len(head.cells) or head.follows_blank(row + 1) or _has_short_header(head, row):
        return names, row
    below, seen = head.cells[row + 1], head.compare_with_rows_below(row + 1)
    labels = [
        below[j]
        for j in seen.labels
        if below[j] not in options.missing_values and not head.has_text_under(row + 1, j)
        if j >= len(names) or names[j] not in options.text_columns
    ]
    has_names = bool(labels) and role_of(head, row + 1) == "header"
    unnamed = head.used_columns - {0} - set(filled(names))
    # A survey's export leaves the id's cell blank, and puts each answer under its question.
    has_answers = not (below[0] or seen.values) and unnamed <= set(filled(below))
    where = f"Line {head.lines[row + 1]} of {name}"
    keep = f"If it is a record, use {option('skip_rows_after_header', 0)}."
    if unnamed and (has_names or has_answers):
        message = f"{where} was read as a second header row, and joined to the names. {keep}"
        notes.append(Note("header_rows_joined", message, severity="warning"))
        return _joined(head.cells[row], below), row + 1
    # A single word may be an unknown marker for a gap. It counts as a unit only if the row's first
    # cell is blank and it has no other text.
    are_units = not below[0] and len(labels) == head.kinds(row + 1).count("text")
    if has_names and not seen.repeats and (len(set(labels)) > 1 or are_units):
        message = f"{where} was skipped, as it seems to hold labels or units. {keep}"
        notes.append(Note("header_rows_skipped", message, severity="warning"))
        return names, row + 1
    if set(below) == {"", "-"} and not below[0]:
        message = (
            f"{where} was read as a record with every value missing. If it holds units, use "
            f"{option('skip_rows_after_header', 1)}; if not, give 0."
        )
        notes.append(Note("header_doubtful", message, severity="warning"))
    return names, row


def _joined(upper: Sequence[str], lower: Sequence[str]) -> list[str]:
    """Join two header rows into names. A heading also covers the blank cells to its right."""
    headings: Iterator[str] = accumulate(upper, lambda left, cell: cell or left)
    return [
        " ".join(dict.fromkeys(filter(None, [heading if own or part else "", part])))
        for own, heading, part in zip_longest(upper, headings, lower, fillvalue="")
    ]


def _has_short_header(head: FirstRows, row: int) -> bool:
    """Whether every row below has exactly one cell more than this one."""
    below = head.cells[row + 1 :]
    is_short = all(len(cells) == len(head.cells[row]) + 1 for cells in below)
    return is_short and any(cells[-1] for cells in below)


def _has_row_names(head: FirstRows, row: int, names: Sequence[str], source: Rows) -> bool:
    # With bare commas, the extra cell is more likely half of a value that lacks its quotes.
    if not (source.starts_with_quote or source.delimiter in ("\t", " ")):
        return False
    firsts = [cells[0] for cells in head.cells[row + 1 :]]
    return _has_short_header(head, row) and all(firsts) and len(set(firsts)) == len(firsts)
