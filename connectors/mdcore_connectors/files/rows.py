"""Rows of text cells, as the readers of CSV, HTML, workbooks and JSON lists produce them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

Row = tuple[int, list[str]]  # Its line in the file, and its cells.
PADDING = " \t\r\n\xa0\u2007\u202f\u200b\ufeff\u3000"


class StoredNumber(str):
    """The text of a cell that the file stores as a number. Its decimal mark is always a point."""

    __slots__ = ()


@dataclass(frozen=True)
class Rows:
    file_name: str
    rows: Iterator[Row]
    delimiter: str = ""  # Empty if the format has cells of its own, as a workbook does.
    starts_with_quote: bool = False
    merged_across: Sequence[int] = ()  # The lines on which a cell spans several columns.


def filled(cells: Sequence[str]) -> list[int]:
    """The positions of the cells that are not blank."""
    return [j for j, cell in enumerate(cells) if cell.strip(PADDING)]
