"""What people and programs write in place of a missing value."""

import re
from collections.abc import Sequence

import polars as pl

# These mean missing among numbers, dates and booleans. In text they may be real: NA is Namibia.
_WORDS = [
    *("na", "n/a", "n.a.", "n.a", "#n/a", "#na", "<na>", "(na)", "nan", "-nan", "nat", "\\n"),
    *("null", "(null)", "<null>", "[null]", "none", "nil", "missing", "(blank)", "…", "–", "—"),
    *("#div/0!", "#value!", "#ref!", "#num!", "#name?", "#null!", "#spill!", "#calc!"),
]
_PATTERNS = [
    r"\.{1,4}|-{1,4}|\?{1,3}|\*{1,5}",
    r"\.[a-z_]",  # Stata's and SAS's kinds of gap.
    r": ?[a-z]{0,3}",  # Eurostat's gap, with its flags.
    r"\[[cuwxz]\]|\([dsx]\)",  # British and American official statistics.
]
MISSING_MARKER = f"(?i)^(?:{'|'.join([*map(re.escape, _WORDS), *_PATTERNS])})$"


def null_where(text: pl.Series, cells: pl.Series) -> pl.Series:
    """The text, with None wherever the mask `cells` is true."""
    return text.set(cells.fill_null(False), None)


def without_declared(text: pl.Series, declared: Sequence[str]) -> pl.Series:
    """The text, with None for the user's `missing_values`."""
    return null_where(text, text.is_in(list(declared))) if declared else text


def without_missing_markers(text: pl.Series) -> pl.Series:
    return null_where(text, text.str.contains(MISSING_MARKER))
