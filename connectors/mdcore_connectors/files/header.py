"""Finding the header among the first rows of a file.

Two things tell a header from what is around it. A title or a comment fills fewer cells, and a
record has numbers or dates in the columns where the rows below it have them.
"""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate, pairwise, takewhile, zip_longest

from mdcore_connectors.columns import Note
from mdcore_connectors.errors import SourceError
from mdcore_connectors.files.dates import MOMENT
from mdcore_connectors.files.marks import MARK
from mdcore_connectors.files.numbers import CENSORED, NUMBER_LIKE
from mdcore_connectors.files.options import FileOptions, option
from mdcore_connectors.files.rows import PADDING, Row, Rows, filled

_MOST_TITLE_ROWS = 100
_MOST_LABEL_ROWS = 10
_KINDS = {
    "gap": re.compile(MARK),
    "date": re.compile(MOMENT),
    "number": re.compile(f"{NUMBER_LIKE}|{CENSORED}"),
    "flag": re.compile("(?i)^(true|false)$"),
}


@dataclass(frozen=True)
class Header:
    names: list[str]
    body: int  # The position of the first row after it.


def is_comment(cells: Sequence[str]) -> bool:
    return bool(cells) and cells[0].startswith("#")


def _kind(cell: str) -> str:
    if not cell:
        return "gap"
    return next((kind for kind, pattern in _KINDS.items() if pattern.match(cell[:80])), "text")


class _Head:
    """The first rows that are not blank. A row is known by its place among them."""

    def __init__(self, head: Sequence[Row]) -> None:
        self.positions = [at for at, (_, cells) in enumerate(head) if filled(cells)]
        self.lines = [head[at][0] for at in self.positions]
        self.cells = [[cell.strip(PADDING) for cell in head[at][1]] for at in self.positions]
        self._kinds: dict[int, list[str]] = {}
        widths = [len(cells) for cells in self.cells if not is_comment(cells)]
        # Notes above a short table may outnumber its rows.
        self.width = max(Counter(w for w in widths if w > 1).most_common(1), default=(1, 0))[0]
        self.spanned = {j for row in self.cells if len(row) == self.width for j in filled(row)}

    def kinds(self, row: int) -> list[str]:
        if row not in self._kinds:
            self._kinds[row] = [_kind(cell) for cell in self.cells[row]]
        return self._kinds[row]

    def is_title(self, row: int) -> bool:
        cells = self.cells[row]
        used = filled(cells)
        if is_comment(cells) and len(cells) != self.width:
            return True
        if len(cells) < self.width - 1 and len(used) <= 3:
            return True
        return used[-1] < max(self.spanned, default=0) and len(used) <= max(
            len(self.spanned) / 2, 1
        )

    def is_complete(self, row: int) -> bool:
        """Whether it could name every column. The first is often left without a name."""
        names = [cell for cell in self.cells[row] if cell]
        return self.spanned - {0} <= set(filled(self.cells[row])) and len(set(names)) == len(names)

    def follows_blank(self, row: int) -> bool:
        return self.positions[row] > (self.positions[row - 1] + 1 if row else 0)

    def compared(self, row: int) -> "_Comparison":
        """The row's cells against the columns below it."""
        below = range(row + 1, min(row + 61, len(self.cells)))
        comparison = _Comparison([], [], [], [])
        for j, (cell, kind) in enumerate(zip(self.cells[row], self.kinds(row), strict=True)):
            if kind == "gap":
                continue
            rows = [r for r in below if j < len(self.cells[r]) and self.kinds(r)[j] != "gap"]
            # Further header rows are text, so a column's values start at its first other cell.
            labels = len(list(takewhile(lambda r: self.kinds(r)[j] == "text", rows)))  # noqa: B023
            kinds = Counter(self.kinds(r)[j] for r in rows[min(labels, _MOST_LABEL_ROWS) :])
            usual = kinds.most_common(1)[0][0] if kinds else "text"
            if kind == usual != "text":
                comparison.values.append(j)
                comparison.below.append([self.cells[r][j] for r in rows])
            elif any(self.cells[r][j] == cell for r in rows):
                comparison.repeats.append(j)
            elif usual != "text":
                comparison.labels.append(j)
        return comparison


@dataclass(frozen=True)
class _Comparison:
    labels: list[int]  # Columns of numbers, dates or flags in which the row has something else.
    values: list[int]  # Such columns in which it has the same.
    repeats: list[int]  # Other columns in which its cell comes again.
    below: list[list[str]]  # The cells under each of `values`.


def _is_year(cell: str) -> bool:
    return bool(re.fullmatch(r"(1[89]|2[01])\d\d", cell))


def _role(head: _Head, row: int) -> str:
    """A "header" or a "record" if the row's cells show it; else "doubtful" or "unknown"."""
    seen = head.compared(row)
    if not seen.values:
        if seen.labels:
            return "header"
        return "doubtful" if seen.repeats else "unknown"
    cells = [head.cells[row][j] for j in seen.values]
    if all(map(_is_year, cells)) and not any(all(map(_is_year, column)) for column in seen.below):
        return "header"
    whole = [int(cell) for cell in cells if re.fullmatch(r"[0-9]{1,9}", cell)]
    steps = {b - a for a, b in pairwise(whole)}
    counts_up = len(whole) == len(cells) > 1 and len(steps) == 1 and min(steps) > 0
    if seen.labels:
        return "header" if counts_up else "doubtful"
    # Columns may be named by numbers, such as doses or wavelengths. Those come in order.
    plain = [float(c) for c in cells if re.fullmatch(r"-?[0-9]+(\.[0-9]+)?", c)]
    in_order = len(plain) == len(cells) and len({a < b for a, b in pairwise(plain)}) < 2
    come_last = seen.values[-1] - seen.values[0] + 1 == len(cells) and (
        seen.values[-1] == filled(head.cells[row])[-1]
    )
    has_gap = "gap" in head.kinds(row)[1 : seen.values[-1]]
    may_be_names = len(set(cells)) == len(cells) and (counts_up or (in_order and come_last))
    return "doubtful" if may_be_names and not (seen.repeats or has_gap) else "record"


def find_header(
    rows: Sequence[Row], source: Rows, options: FileOptions, notes: list[Note]
) -> Header:
    head, name = _Head(rows), source.file_name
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
    elif options.skip_rows is not None:
        row = 0
    else:
        row, is_header = _guess(head, name, options, notes)
        if not is_header:
            return _without_header(head, row)
    names, last = list(rows[head.positions[row]][1]), row
    if options.skip_rows_after_header is None:
        names, last = _with_further_rows(head, row, names, name, options, notes)
    if _has_row_names(head, last, names, source):
        names = ["", *names]
        message = (
            f"The header of {name} is one cell short, so each row's first cell was read as its "
            "name, as R writes it. If the file is otherwise, give every column a name."
        )
        is_certain = source.starts_with_quote
        notes.append(Note("row_names", message, severity="info" if is_certain else "warning"))
    return Header(names, head.positions[last] + 1)


def _without_header(head: _Head, row: int) -> Header:
    width = max(head.width, len(head.cells[row]))
    return Header([f"column_{n}" for n in range(1, width + 1)], head.positions[row])


def _label_rows(head: _Head, after: int) -> list[int]:
    """The rows that come next and hold names, where the rows below them hold values."""
    following = range(after + 1, min(after + 1 + _MOST_LABEL_ROWS, len(head.cells)))
    return list(takewhile(lambda r: head.is_title(r) or _role(head, r) == "header", following))


def _guess(head: _Head, name: str, options: FileOptions, notes: list[Note]) -> tuple[int, bool]:
    """The table's first row, and whether it is a header."""
    first = next((r for r, cells in enumerate(head.cells) if not is_comment(cells)), 0)
    searched = range(min(first + _MOST_TITLE_ROWS, len(head.cells)))
    widest = row = next((r for r in searched if not head.is_title(r)), 0)
    for later in _label_rows(head, row):
        is_above_table = head.follows_blank(later) or is_comment(head.cells[row])
        is_note = not head.is_complete(row) and head.is_complete(later)
        if (is_above_table or is_note) and not head.is_title(later):
            row = later
    role = _role(head, row)
    if role == "header" and row and _is_upper_header(head, row - 1):
        row -= 1
    elif role in ("record", "doubtful"):
        # The header, however sparse, or the first records may have passed for titles.
        while row and _may_belong_to_table(head, row - 1) and role != "header":
            row -= 1
            role = "record" if head.compared(row).values else "header"
        if row < widest and role == "header":
            role = "sparse"
    _note_guess(head, row, role, row > widest, name, notes)
    return row, role != "record" or options.skip_rows_after_header is not None


def _is_upper_header(head: _Head, row: int) -> bool:
    """Whether it is a row of headings, without which the next row cannot name every column."""
    upper, lower = head.cells[row], head.cells[row + 1]
    if len(filled(upper)) < 2 or is_comment(upper) or not _may_belong_to_table(head, row):
        return False
    return not head.is_complete(row + 1) or bool(upper[0] and not lower[0])


def _may_belong_to_table(head: _Head, row: int) -> bool:
    cells = head.cells[row]
    is_wide = len(cells) >= head.width - 1 and not (is_comment(cells) and len(cells) == 1)
    return is_wide and not head.follows_blank(row + 1)


def _note_guess(
    head: _Head, row: int, role: str, skips_wide_rows: bool, name: str, notes: list[Note]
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


def _with_further_rows(
    head: _Head, row: int, names: list[str], name: str, options: FileOptions, notes: list[Note]
) -> tuple[list[str], int]:
    """Takes in the rows of questions, units or sub-headings under a header.

    Returns the names, and the last row of the header.
    """
    following = head.cells[row + 1 : row + 3]
    for count, cells in enumerate(following, 1):
        if all(cell.startswith('{"ImportId":') for cell in cells if cell):
            message = f"The {count} rows that Qualtrics writes under a header were skipped."
            notes.append(Note("header_rows_skipped", message))
            return names, row + count
    if not following or head.follows_blank(row + 1) or _role(head, row + 1) != "header":
        return names, row
    if _has_short_header(head, row) or not (seen := head.compared(row + 1)).labels:
        return names, row
    labels = [following[0][j] for j in seen.labels]
    if set(labels) & set(options.missing_values) or seen.repeats:
        return names, row
    keep = f"If it is a record, use {option('skip_rows_after_header', 0)}."
    where = f"Line {head.lines[row + 1]} of {name}"
    if len(head.spanned - {0} - set(filled(names))) > 0:
        message = f"{where} was read as a second header row, and joined to the names. {keep}"
        notes.append(Note("header_rows_joined", message, severity="warning"))
        return _joined(head.cells[row], following[0]), row + 1
    # One word could be an unknown mark for a gap, and a row with a name could be a record.
    if len(set(labels)) > 1 and options.header_row is None:
        message = f"{where} was skipped, as it seems to hold labels or units. {keep}"
        notes.append(Note("header_rows_skipped", message, severity="warning"))
        return names, row + 1
    return names, row


def _joined(upper: Sequence[str], lower: Sequence[str]) -> list[str]:
    """A heading stands over its own column and the blank ones to its right."""
    headings = accumulate(upper, lambda left, cell: cell or left)
    return [
        " ".join(dict.fromkeys(filter(None, [heading if own or part else "", part])))
        for own, heading, part in zip_longest(upper, headings, lower, fillvalue="")
    ]


def _has_short_header(head: _Head, row: int) -> bool:
    below = head.cells[row + 1 :]
    is_short = all(len(cells) == len(head.cells[row]) + 1 for cells in below)
    return is_short and any(cells[-1] for cells in below)


def _has_row_names(head: _Head, row: int, names: Sequence[str], source: Rows) -> bool:
    # With bare commas, the extra cell is more likely half of a value that lacks its quotes.
    if not (source.starts_with_quote or source.delimiter in ("\t", " ")):
        return False
    firsts = [cells[0] for cells in head.cells[row + 1 :]]
    return _has_short_header(head, row) and all(firsts) and len(set(firsts)) == len(firsts)
