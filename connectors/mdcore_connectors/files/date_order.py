"""Choosing the order of day, month and year in each column of dates."""

from collections.abc import Mapping

import polars as pl

from mdcore_connectors.columns import Note
from mdcore_connectors.errors import SourceError
from mdcore_connectors.files.dates import DateReadings
from mdcore_connectors.files.grid import Grid
from mdcore_connectors.files.options import FileOptions, option

# Fixed, not counted from today, so that a file gives the same table in any year.
EARLIEST_YEAR = 1940
_IN_WORDS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}


def chosen_dates(
    found: Mapping[str, DateReadings], grid: Grid, options: FileOptions, notes: list[Note]
) -> dict[str, pl.Series]:
    proven_orders = {
        order: name for name, dates in found.items() if (order := _proven_order(dates))
    }
    chosen = {}
    for name, dates in found.items():
        order, doubt = _order(name, dates, proven_orders, grid, options.date_order)
        chosen[name] = dates.candidates[order]
        row = dates.days.is_not_null().arg_true()[0]
        example = f"{grid.columns[name][row]!r} is {chosen[name][row]}"
        if doubt:
            message = (
                f"{name} is read {_IN_WORDS[order]}, {doubt}: {example}. "
                f"Name the order with {option('date_order')}."
            )
            notes.append(Note("date_order_guessed", message, name, "warning"))
        if dates.has_short_years and options.earliest_year is None:
            message = (
                f"{name} has years of two digits, which are read as {EARLIEST_YEAR} to "
                f"{EARLIEST_YEAR + 99}: {example}. Say where the hundred years start with "
                f"{option('earliest_year')}."
            )
            notes.append(Note("century_guessed", message, name, "warning"))
    return chosen


def _proven_order(dates: DateReadings) -> str | None:
    """The order, dmy or mdy, if the column's values rule out the other one."""
    orders = dates.candidates.keys() - {"ymd"}
    return orders.pop() if len(orders) == 1 else None


def _order(
    name: str, dates: DateReadings, proven_orders: Mapping[str, str], grid: Grid, asked: str | None
) -> tuple[str, str]:
    """Choose a column's order. Also returns the reason for doubting it, or "" if none."""
    candidates = dates.candidates
    if asked in candidates:
        return str(asked), ""
    first = next(iter(candidates))
    if all(way.equals(candidates[first]) for way in candidates.values()):
        is_overruled = asked is not None and len(candidates) == 1 and asked != "ymd"
        return first, f"since it cannot be read as {asked}" if is_overruled else ""
    if "ymd" in candidates and _suggests_year_first(dates):
        return "ymd", "since that brings its dates closest together"
    doubt = "though the year could come first" if "ymd" in candidates else ""
    if (
        "dmy" not in candidates
        or "mdy" not in candidates
        or candidates["dmy"].equals(candidates["mdy"])
    ):
        # Excel and SAS write 15-Jan-24, and hardly anything writes 24-Jan-15.
        return first, "" if dates.days.str.contains("[A-Za-z]").all() else doubt
    if dates.days.str.contains(".", literal=True).all():
        return "dmy", doubt  # No locale puts the month first with dots.
    if len(proven_orders) == 1:
        order, other = next(iter(proven_orders.items()))
        return order, f"as {other} is, though its own values do not show it"
    row = (candidates["dmy"] != candidates["mdy"]).arg_true()[0]
    raise SourceError(
        f"{grid.place(row).capitalize()} of {grid.file_name} has {grid.columns[name][row]!r} in "
        f"column {name!r}, which has the day or the month first. Settle it with "
        f"{option('date_order', *candidates)}."
    )


def _suggests_year_first(dates: DateReadings) -> bool:
    """Whether dates such as 24-01-15 lie much closer together when the year is read first.

    Read day first, 24-01-15, 24-02-03 and 24-03-21 would span eighteen years.
    """
    if not dates.days.str.contains(r"^\d\d-\d\d-\d\d$").all():
        return False
    spans = {}
    for order, way in dates.candidates.items():
        days = way.dt.date().to_physical().drop_nulls().sort()
        spans[order] = days[-1] - days[0]
    varies = dates.candidates["ymd"].dt.month().drop_nulls().n_unique() > 1
    year_first = spans.pop("ymd")
    # The last days of several years, 31-12-22 and 31-12-23, are not days of December 2031.
    return (varies or dates.days.drop_nulls().n_unique() > 12) and 4 * year_first < min(
        spans.values()
    )
