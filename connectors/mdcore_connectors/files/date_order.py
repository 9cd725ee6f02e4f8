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
    shown = {order: name for name, dates in found.items() if (order := _shown_order(dates))}
    chosen = {}
    for name, dates in found.items():
        order, doubt = _order(name, dates, shown, grid, options.date_order)
        chosen[name] = dates.ways[order]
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


def _shown_order(dates: DateReadings) -> str | None:
    """Day first or month first, if the column's own values rule out the other."""
    orders = dates.ways.keys() - {"ymd"}
    return orders.pop() if len(orders) == 1 else None


def _order(
    name: str, dates: DateReadings, shown: Mapping[str, str], grid: Grid, asked: str | None
) -> tuple[str, str]:
    """The order, and why it is in doubt if it is."""
    ways = dates.ways
    if asked in ways:
        return str(asked), ""
    first = next(iter(ways))
    if all(way.equals(ways[first]) for way in ways.values()):
        is_overruled = asked is not None and len(ways) == 1 and asked != "ymd"
        return first, f"since it cannot be read as {asked}" if is_overruled else ""
    if "ymd" in ways and _suggests_year_first(dates):
        return "ymd", "since that brings its dates closest together"
    doubt = "though the year could come first" if "ymd" in ways else ""
    if "dmy" not in ways or "mdy" not in ways or ways["dmy"].equals(ways["mdy"]):
        # Excel and SAS write 15-Jan-24, and hardly anything writes 24-Jan-15.
        return first, "" if dates.days.str.contains("[A-Za-z]").all() else doubt
    if dates.days.str.contains(".", literal=True).all():
        return "dmy", doubt  # No locale puts the month first with dots.
    if len(shown) == 1:
        order, other = next(iter(shown.items()))
        return order, f"as {other} is, though its own values do not show it"
    row = (ways["dmy"] != ways["mdy"]).arg_true()[0]
    raise SourceError(
        f"{grid.place(row).capitalize()} of {grid.file_name} has {grid.columns[name][row]!r} in "
        f"column {name!r}, which has the day or the month first. Settle it with "
        f"{option('date_order', *ways)}."
    )


def _suggests_year_first(dates: DateReadings) -> bool:
    """Read day first, 24-01-15, 24-02-03 and 24-03-21 would lie eighteen years apart."""
    if not dates.days.str.contains(r"^\d\d-\d\d-\d\d$").all():
        return False
    spans = {}
    for order, way in dates.ways.items():
        days = way.dt.date().to_physical().drop_nulls().sort()
        spans[order] = days[-1] - days[0]
    varies = dates.ways["ymd"].dt.month().drop_nulls().n_unique() > 1
    year_first = spans.pop("ymd")
    # The last days of several years, 31-12-22 and 31-12-23, are not days of December 2031.
    return (varies or dates.days.drop_nulls().n_unique() > 12) and 4 * year_first < min(
        spans.values()
    )
