"""SQL expressions over one row, parsed and run by Polars. Nothing in them is ever Python."""

import re
from dataclasses import dataclass
from functools import cached_property, lru_cache

import polars as pl

from mdcore.errors import InputError
from mdcore.expression_size import quick_to_parse

_QUOTED = r"""'(?:[^']|'')*'|"(?:[^"]|"")*"|`[^`]*`"""
# A subquery could read files, and an aggregate would make a row depend on other rows.
_BEYOND_ONE_ROW = re.compile(
    r"(?i)--|/\*|\b(?:select|with|table|values|over)\b|\b(?:sum|total|avg|min|max|count|median|"
    r"first|last|corr|unnest|\w*(?:stdev|stddev|var(?!char)|quantile|_agg|read_)\w*)\s*\("
)


@lru_cache(maxsize=256)
def _columns_in(text: str) -> tuple[str, ...]:
    try:
        parsed = pl.sql_expr(quick_to_parse(text))
    except pl.exceptions.PolarsError:  # The error must be about the text as it was written.
        parsed = pl.sql_expr(text)
    return tuple(dict.fromkeys(parsed.meta.root_names()))


@dataclass(frozen=True)
class Expression:
    text: str
    where: str  # The option that holds it, for messages.

    def _refusal(self, why: object) -> InputError:
        return InputError(
            f"{self.where} cannot be used: {str(why).splitlines()[0].rstrip('.')}. Write a SQL "
            """expression on one row's columns, such as price * quantity or "Status" = 'void'."""
        )

    @cached_property
    def columns(self) -> list[str]:
        if _BEYOND_ONE_ROW.search(re.sub(_QUOTED, " ", self.text)):
            raise self._refusal("it holds a subquery, an aggregate or a comment")
        try:
            return list(_columns_in(self.text))
        except pl.exceptions.PolarsError as error:
            raise self._refusal(error) from None
        except ValueError as error:
            raise InputError(f"{self.where} cannot be used: {error}.") from None

    def evaluate(self, frame: pl.DataFrame) -> pl.Series:
        """One value a row, unnamed."""
        if not self.columns:
            raise self._refusal("it names no column")
        try:
            # Unlike `sql_expr`, this knows the types, so a date can be compared with text.
            return frame.sql(f"SELECT ({self.text}) AS value FROM self").to_series().alias("")
        except pl.exceptions.PolarsError as error:
            raise self._refusal(error) from None

    def holds(self, frame: pl.DataFrame) -> pl.Series:
        """True, false, or null where it is unknown."""
        truth = self.evaluate(frame)
        if truth.dtype != pl.Boolean:
            raise self._refusal("it is not a condition")
        return truth
