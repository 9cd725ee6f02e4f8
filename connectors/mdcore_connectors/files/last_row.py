"""Warning of a last row that may sum up the others. As a record, it would distort every fill."""

import math
import re

import polars as pl

from mdcore_connectors.columns import Note
from mdcore_connectors.files.grid import TOTAL
from mdcore_connectors.files.options import option
from mdcore_connectors.files.rows import PADDING

_LABEL = re.compile(
    r"(?i)((grand |sub-?)?totals?|sum|summe|gesamt|average|avg|mean|median|mittelwert):?"
)
_FEWEST_TERMS = 3
_ROUNDING = 1e-3  # The cells may be shown with fewer digits than their sum was made from.


def note_summary_row(frame: pl.DataFrame, file_name: str, place: str, notes: list[Note]) -> None:
    """Warn if the last row looks like totals or averages. It is kept, as it may be a record."""
    if frame.height < 2:
        return
    # Among a few rows, a word such as Average may well be a value. Total hardly is.
    label = _LABEL if frame.height > _FEWEST_TERMS else TOTAL
    frame = pl.DataFrame([c.alias(str(j)) for j, c in enumerate(frame)])  # `^a$` is a pattern.
    numbers = [column for column in frame if column.dtype.is_numeric() and column[-1] is not None]
    sums = sum(map(_ends_with_its_sum, numbers))
    if numbers and (2 * sums >= len(numbers) or any(_ends_with(label, c) for c in frame)):
        message = (
            f"The last row of {file_name}, on {place}, was read as a "
            f"record, but may hold totals or averages. If so, use {option('skip_footer', 1)}; if "
            "not, give 0."
        )
        notes.append(Note("footer_doubtful", message, severity="warning"))


def _ends_with_its_sum(column: pl.Series) -> bool:
    values = column.cast(pl.Float64).fill_nan(None)
    terms, last = values.head(-1), values[-1]
    if last is None or not math.isclose(terms.sum(), last, rel_tol=_ROUNDING):
        return False
    # Gains and losses can cancel by chance, and so repeat an earlier value.
    return (terms != 0).sum() >= _FEWEST_TERMS and not (terms == last).any()


def _ends_with(label: re.Pattern[str], column: pl.Series) -> bool:
    if column.dtype != pl.String or (last := column[-1]) is None:
        return False
    return bool(label.fullmatch(last.strip(PADDING))) and (column == last).sum() == 1
