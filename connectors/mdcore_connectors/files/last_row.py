"""Warning of a last row that may sum up the others. As a record, it would distort every fill."""

import math
import re

import polars as pl

from mdcore_connectors.columns import Note
from mdcore_connectors.files.grid import Grid
from mdcore_connectors.files.options import option

_LABEL = re.compile(
    r"(?i)((grand |sub-?)?totals?|sum|summe|gesamt|average|avg|mean|median|mittelwert):?"
)
_FEWEST_TERMS = 3
_ROUNDING = 1e-3  # The cells may be shown with fewer digits than their sum was made from.


def note_summary_row(frame: pl.DataFrame, grid: Grid, notes: list[Note]) -> None:
    """Warn if the last row looks like totals or averages. It is kept, as it may be a record."""
    if frame.height <= _FEWEST_TERMS:
        return
    numbers = [column for column in frame if column.dtype.is_numeric() and column[-1] is not None]
    sums = sum(map(_ends_with_its_sum, numbers))
    if numbers and (2 * sums >= len(numbers) or any(map(_ends_with_a_label, frame))):
        message = (
            f"The last row of {grid.file_name}, on {grid.place(frame.height - 1)}, was read as a "
            f"record, but may hold totals or averages. If so, use {option('skip_footer', 1)}; if "
            "not, give 0."
        )
        notes.append(Note("footer_doubtful", message, severity="warning"))


def _ends_with_its_sum(column: pl.Series) -> bool:
    terms = column.head(-1).cast(pl.Float64)
    is_sum = math.isclose(terms.sum(), column[-1], rel_tol=_ROUNDING)
    # Gains and losses can cancel by chance, and so repeat an earlier value.
    return is_sum and (terms != 0).sum() >= _FEWEST_TERMS and not (terms == column[-1]).any()


def _ends_with_a_label(column: pl.Series) -> bool:
    last = column[-1]
    return isinstance(last, str) and bool(_LABEL.fullmatch(last)) and (column == last).sum() == 1
