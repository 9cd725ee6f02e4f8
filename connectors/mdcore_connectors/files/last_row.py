"""Warning of a last row that may sum up the others. As a record, it would distort every fill."""

import math
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from itertools import chain, pairwise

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


def note_summary_row(
    columns_of: Callable[[list[int]], Iterable[pl.DataFrame]],
    last: pl.DataFrame,
    file_name: str,
    place: str,
    notes: list[Note],
) -> None:
    """Warn if the last row looks like totals or averages. It is kept, as it may be a record.

    `columns_of` gives the columns at some positions, in chunks that hold every row, the `last` too.
    """
    ends = [column.alias("") for column in last]  # `^a$` is a pattern.
    numbers = {
        j: _Terms(float(end[0]))
        for j, end in enumerate(ends)
        if end.dtype.is_numeric() and end[0] is not None
    }
    if not numbers:
        return
    labels = {j: end[0] for j, end in enumerate(ends) if end.dtype == pl.String and end[0]}
    labels = {j: text for j, text in labels.items() if _LABEL.fullmatch(text.strip(PADDING))}
    rows, repeats = 0, Counter[int]()
    positions = sorted([*numbers, *labels])
    for chunk, is_last in _with_end_marked(columns_of(positions)):
        rows += chunk.height
        cells = {j: column.alias("") for j, column in zip(positions, chunk, strict=True)}
        for j, terms in numbers.items():
            terms.add(cells[j].head(chunk.height - is_last))
        repeats.update({j: int((cells[j] == labels[j]).sum()) for j in labels})
    # Among a few rows, a word such as Average may well be a value. Total hardly is.
    label = _LABEL if rows > _FEWEST_TERMS else TOTAL
    has_label = any(repeats[j] == 1 and label.fullmatch(labels[j].strip(PADDING)) for j in labels)
    sums = sum(terms.add_up_to_last() for terms in numbers.values())
    if rows > 1 and (2 * sums >= len(numbers) or has_label):
        message = (
            f"The last row of {file_name}, on {place}, was read as a "
            f"record, but may hold totals or averages. If so, use {option('skip_footer', 1)}; if "
            "not, give 0."
        )
        notes.append(Note("footer_doubtful", message, severity="warning"))


def _with_end_marked(chunks: Iterable[pl.DataFrame]) -> Iterator[tuple[pl.DataFrame, bool]]:
    for chunk, following in pairwise(chain(chunks, [None])):
        if chunk is not None:
            yield chunk, following is None


@dataclass
class _Terms:
    """What is known of the numbers above a column's last."""

    last: float
    total: float = 0
    not_zero: int = 0
    repeat_last: bool = False

    def add(self, numbers: pl.Series) -> None:
        terms = numbers.cast(pl.Float64)
        self.total += float(terms.sum())
        if self.not_zero < _FEWEST_TERMS:
            self.not_zero += int((terms != 0).sum())
        self.repeat_last |= (terms == self.last).any()

    def add_up_to_last(self) -> bool:
        if not math.isclose(self.total, self.last, rel_tol=_ROUNDING):
            return False
        # Gains and losses can cancel by chance, and so repeat an earlier value.
        return self.not_zero >= _FEWEST_TERMS and not self.repeat_last
