"""Finding values, such as -999 or "n/a", that may mean missing.

They are only reported. They count as gaps once the user lists them in `missing_values`.
"""

import re
from dataclasses import dataclass
from datetime import date

import numpy as np
import polars as pl

from mdcore.data.columns import Column
from mdcore.data.roles import is_text

_PLACEHOLDER_WORDS = [
    *("", "n/a", "na", "n.a.", "#n/a", "null", "(null)", "nan", "nil", "missing", "unknown"),
    *("undefined", "not available", "-", "--", "?", "."),
]
_PLACEHOLDER_NUMBER = re.compile(
    r"-?(9{2,}[78]?(\.9+)?|2147483647|32767|65535)|-(1|9|32768|2147483648)|0"
)
_PLACEHOLDER_DAYS = {
    *(date(year, 1, 1) for year in (1, 1000, 1753, 1800, 1900, 1970, 9999)),
    *(date(year, 12, 31) for year in (1899, 2099, 2999, 9999)),
    date(1899, 12, 30),
}


@dataclass(frozen=True)
class DisguisedGap:
    """A suspect value, written so that it can be copied into `missing_values`, and its count."""

    value: str | int | float
    rows: int


def disguised_gaps(column: Column) -> tuple[DisguisedGap, ...]:
    observed = column.observed
    if observed.is_empty():
        return ()
    if is_text(observed.dtype):
        return _in_text(observed.cast(pl.String))
    if observed.dtype == pl.Date or isinstance(observed.dtype, pl.Datetime):
        return _in_dates(observed)
    return _in_numbers(observed) if observed.dtype.is_numeric() else ()


def alike_levels(column: Column) -> list[str]:
    """Two levels that differ only in case or surrounding spaces, or an empty list."""
    if column.role != "category" or not is_text(column.series.dtype):
        return []
    levels = column.observed.unique().cast(pl.String).sort()
    plain = levels.str.strip_chars().str.to_lowercase()
    repeated = plain.filter(plain.is_duplicated())
    return levels.filter(plain == repeated[0]).head(2).to_list() if len(repeated) else []


def _in_text(text: pl.Series) -> tuple[DisguisedGap, ...]:
    counts = text.filter(text.str.len_bytes() < 16).alias("value").value_counts().sort("value")
    suspects = counts.filter(
        pl.col("value").str.strip_chars().str.to_lowercase().is_in(_PLACEHOLDER_WORDS)
    )
    # Among two-letter codes, NA is a real one, such as Namibia's.
    holds_codes = (
        counts.height > 2 and counts["value"].str.contains("^[A-Z]{2}$").sum() > counts.height / 2
    )
    return tuple(DisguisedGap(v, n) for v, n in suspects.rows() if not (holds_codes and v == "NA"))


def _in_dates(moments: pl.Series) -> tuple[DisguisedGap, ...]:
    """The earliest or latest date, if it is a common placeholder and years from all the others."""
    found, ticks, days = [], moments.to_physical(), moments.cast(pl.Date).to_physical().to_numpy()
    for row in {int(ticks.arg_min() or 0), int(ticks.arg_max() or 0)}:
        distances = np.abs(days[days != days[row]] - days[row])
        is_marker = any((day - date(1970, 1, 1)).days == days[row] for day in _PLACEHOLDER_DAYS)
        if is_marker and len(distances) and distances.min() > 2 * 366:
            spelled = moments[row].isoformat()
            found.append(DisguisedGap(spelled, int((ticks == ticks[row]).sum())))
    return tuple(found)


def _in_numbers(observed: pl.Series) -> tuple[DisguisedGap, ...]:
    """The lowest or highest value, if it looks like a placeholder and is far from the rest."""
    values, found = observed.cast(pl.Float64).to_numpy(), []
    for end in (values.min(), values.max()):
        spelled = f"{end:.7g}" if end % 1 else f"{end:.0f}"
        if not _PLACEHOLDER_NUMBER.fullmatch(spelled):
            continue
        rest, rows = values[values != end], int(np.count_nonzero(values == end))
        if len(rest) < 3 or not np.ptp(rest):
            continue
        low, high = np.quantile(rest, [0.25, 0.75])
        distance = np.abs(rest - end).min()
        if end == 0:
            is_apart = rows > 1 and distance > high - low and len(np.unique(rest)) >= 20
        elif end == -1:
            is_apart = rest.min() >= 0 and rest.max() >= 3 and rows > 1
        else:
            is_apart = distance > min(np.ptp(rest), 5 * (high - low) or np.inf) or (
                end < 0 <= rest.min()
            )
        if is_apart:
            found.append(DisguisedGap(float(spelled) if end % 1 else int(end), rows))
    return tuple(found)
