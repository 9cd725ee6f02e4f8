"""What a reader of cells hands on: rows of text, and what it knows of their origin."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

Row = tuple[int, list[str]]  # Its line in the file, and its cells.
PADDING = " \t\r\n\xa0\u2007\u202f\u200b\ufeff\u3000"


class StoredNumber(str):
    """The digits of a cell that the file itself holds as a number. No locale applies to it."""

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
