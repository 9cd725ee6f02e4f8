"""What each of the first rows of a file looks like.

Two things tell a header from what is around it. A title or a comment fills fewer cells, and a
record has numbers or dates in the columns where the rows below it have them.
"""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise, takewhile
from typing import Literal

from mdcore_connectors.files.dates import DATE_OR_TIME
from mdcore_connectors.files.marks import MISSING_MARKER
from mdcore_connectors.files.numbers import CENSORED, NUMBER_LIKE
from mdcore_connectors.files.rows import PADDING, Row, filled

Role = Literal["header", "record", "doubtful", "unknown"]
MOST_LABEL_ROWS = 10
_COMPARED_ROWS = 60
_COMPARED_COLUMNS = 300
_KINDS = {
    "gap": re.compile(MISSING_MARKER),
    "date": re.compile(DATE_OR_TIME),
    "number": re.compile(f"{NUMBER_LIKE}|{CENSORED}"),
    "flag": re.compile("(?i)^(true|false)$"),
}


def is_comment(cells: Sequence[str]) -> bool:
    return bool(cells) and cells[0].startswith("#")


def _kind(cell: str) -> str:
    if not cell:
        return "gap"
    return next((kind for kind, pattern in _KINDS.items() if pattern.match(cell[:80])), "text")


class FirstRows:
    """The first rows that are not blank. The methods' `row` is an index into these rows."""

    def __init__(self, head: Sequence[Row]) -> None:
        self.positions = [at for at, (_, cells) in enumerate(head) if filled(cells)]
        self.lines = [head[at][0] for at in self.positions]
        self.cells = [[cell.strip(PADDING) for cell in head[at][1]] for at in self.positions]
        self._kinds: dict[int, list[str]] = {}
        rows = [cells for cells in self.cells if not is_comment(cells)] or self.cells
        # Notes above a short table may outnumber its rows.
        widths = Counter(len(cells) for cells in rows if len(cells) > 1)
        self.width = widths.most_common(1)[0][0] if widths else 1
        self.used_columns = {j for row in self.cells if len(row) == self.width for j in filled(row)}

    def kinds(self, row: int) -> list[str]:
        if row not in self._kinds:
            self._kinds[row] = [_kind(cell) for cell in self.cells[row][:_COMPARED_COLUMNS]]
        return self._kinds[row]

    def is_title(self, row: int) -> bool:
        cells = self.cells[row]
        used = filled(cells)
        if is_comment(cells) and len(cells) != self.width:
            return True
        if len(cells) < self.width - 1 and len(used) <= 3:
            return True
        return used[-1] < max(self.used_columns, default=0) and len(used) <= max(
            len(self.used_columns) / 2, 1
        )

    def is_complete(self, row: int) -> bool:
        """Whether the row has a distinct name for every column. The first may be unnamed."""
        names = [cell for cell in self.cells[row] if cell]
        return self.used_columns - {0} <= set(filled(self.cells[row])) and len(set(names)) == len(
            names
        )

    def has_missing_marker(self, row: int) -> bool:
        """Whether the row has a cell such as NA, which a header is unlikely to have."""
        cells = zip(self.cells[row], self.kinds(row), strict=False)
        return any(cell and kind == "gap" for cell, kind in cells)

    def follows_blank(self, row: int) -> bool:
        return self.positions[row] > (self.positions[row - 1] + 1 if row else 0)

    def has_text_under(self, row: int, column: int) -> bool:
        below = range(row + 1, min(row + 1 + _COMPARED_ROWS, len(self.cells)))
        return any(self.kinds(r)[column : column + 1] == ["text"] for r in below)

    def compare_with_rows_below(self, row: int) -> "_Comparison":
        """Sort the row's cells by whether they look like the values below them, or like labels."""
        below = range(row + 1, min(row + 1 + _COMPARED_ROWS, len(self.cells)))
        comparison = _Comparison([], [], [], [])
        for j, (cell, kind) in enumerate(zip(self.cells[row], self.kinds(row), strict=False)):
            if kind == "gap":
                continue
            rows = [r for r in below if j < len(self.cells[r]) and self.kinds(r)[j] != "gap"]
            under = [self.kinds(r)[j] for r in rows]
            # Further header rows are text, so a column's values start at its first other cell.
            labels = len(list(takewhile("text".__eq__, under[:MOST_LABEL_ROWS])))
            kinds = Counter(under[labels:])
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
    labels: list[int]  # Columns of numbers, dates or flags where the row has another kind of cell.
    values: list[int]  # Columns of numbers, dates or flags where the row has that kind too.
    repeats: list[int]  # Other columns, where the row's cell is repeated further down.
    below: list[list[str]]  # The cells under each of `values`.


def _is_year(cell: str) -> bool:
    return bool(re.fullmatch(r"(1[89]|2[01])\d\d", cell))


def _are_years_as_names(cells: Sequence[str], below: Sequence[Sequence[str]]) -> bool:
    if not all(map(_is_year, cells)) or any(all(map(_is_year, column)) for column in below):
        return False
    # One year alone may be an amount like those under it.
    return len(cells) > 1 or not any(re.fullmatch(r"\d{4}", cell) for cell in below[0])


def role_of(head: FirstRows, row: int) -> Role:
    """Whether a row is a header or a record.

    The result is "doubtful" if the signs are weak or conflict, and "unknown" if there are none.
    """
    seen = head.compare_with_rows_below(row)
    if not seen.values:
        if seen.labels:
            return "header"
        return "doubtful" if seen.repeats or head.has_missing_marker(row) else "unknown"
    cells = [head.cells[row][j] for j in seen.values]
    if _are_years_as_names(cells, seen.below):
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
        seen.values[-1] == filled(head.cells[row][:_COMPARED_COLUMNS])[-1]
    )
    has_gap = "gap" in head.kinds(row)[1 : seen.values[-1]]
    may_be_names = len(set(cells)) == len(cells) and (counts_up or (in_order and come_last))
    return "doubtful" if may_be_names and not (seen.repeats or has_gap) else "record"
