"""Dates and times as locales and spreadsheets write them."""

from dataclasses import dataclass

import polars as pl

_CLOCK = r"\d{1,2}:\d\d(?::\d\d(?:[.,]\d{1,9})?)?(?:\s?[AaPp][Mm])?"
_ZONE = r"Z|UTC|[-+]\d\d(?::?\d\d)?"
_DAY = r"\w{1,9}[-/., ]+\w{1,9}[-/., ]+\d{1,4}|\d\d?[A-Za-z]{3}\d{2,4}"
_PARTS = (
    r"^(?:[A-Z][a-z]+day,? |(?:Mon|Tue|Wed|Thu|Fri|Sat|Sun),? )?"
    rf"(?P<day>{_DAY})(?:(?:T|:|,? +)(?P<clock>{_CLOCK}) ?(?P<zone>{_ZONE})?)?$"
)
READABLE = f"{_PARTS}|^{_CLOCK}$"  # No other cell can be read as a date or a time.
_MONTH = r"(?i:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]{0,6}"
# What a person would take for a date or a time. Both Polars and `re` use it.
DATE_OR_TIME = (
    r"^(?:[A-Z][a-z]{2,8},? )?(?:\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.] ?\d\d?[-/.] ?(?:\d\d){1,2}"
    rf"|\d\d?[a-z]{{0,2}}[-/. ]*{_MONTH}[-/., ]*\d{{2,4}}|{_MONTH}[-/. ]+\d\d?\w*[-/., ]+\d{{2,4}})"
    rf"(?:[T:, ]+{_CLOCK}.{{0,10}})?$|^{_CLOCK}$"
)
ORDERS = ("dmy", "mdy", "ymd")
# The shape of the day, with single dashes between its parts, and its format in each order.
_SHAPES = (
    (r"^\d{4}-\d\d?-\d\d?$", dict.fromkeys(ORDERS, "%Y-%m-%d")),
    (r"^\d{4}-[A-Za-z]+-\d\d?$", dict.fromkeys(ORDERS, "%Y-%B-%d")),
    (r"^\d\d?-[A-Za-z]+-\d{4}$", dict.fromkeys(ORDERS, "%d-%B-%Y")),
    (r"^[A-Za-z]+-\d\d?-\d{4}$", dict.fromkeys(ORDERS, "%B-%d-%Y")),
    (r"^\d\d?-\d\d?-\d{4}$", {"dmy": "%d-%m-%Y", "mdy": "%m-%d-%Y"}),
)
_SHORT_SHAPES = (
    (r"^\d\d?-[A-Za-z]+-\d\d$", {"dmy": "%d-%B-%Y", "mdy": "%d-%B-%Y", "ymd": "%Y-%B-%d"}),
    (r"^[A-Za-z]+-\d\d?-\d\d$", dict.fromkeys(ORDERS, "%B-%d-%Y")),
    (r"^\d\d?-\d\d?-\d\d$", {"dmy": "%d-%m-%Y", "mdy": "%m-%d-%Y", "ymd": "%Y-%m-%d"}),
)


@dataclass(frozen=True)
class DateReadings:
    candidates: dict[str, pl.Series]  # By each order in which the whole column can be read.
    days: pl.Series  # The cells without their times of day.
    has_short_years: bool = False


def readings(text: pl.Series, earliest_year: int) -> DateReadings | None:
    """Each way to read the whole column as dates or times, if there is one."""
    if not text.drop_nulls().head(20).str.contains(READABLE).all():
        return None
    if text.str.contains(f"^{_CLOCK}$").all():
        times = _complete(dict.fromkeys(ORDERS, _clock(text)), text)
        return DateReadings(times, text) if times else None
    parts = text.str.extract_groups(_PARTS).struct.unnest()
    written = parts["day"]
    if (
        written.str.contains(r"^\d\d?\.\d\d?\.\d\d$").any()
        and not written.str.contains(r"^\d\d\.\d\d\.").all()
    ):
        return None  # Version numbers.
    day = written.str.replace_all(r"[-/., ]+", "-").str.replace(r"(\d)(?:st|nd|rd|th)-", "${1}-")
    day = day.str.replace(r"^(\d+)([A-Za-z]{3})(\d+)$", "${1}-${2}-${3}")
    day = day.str.replace(r"(?i)\bsept\b", "Sep")
    # Each distinct day is parsed once.
    distinct = day.drop_nulls().unique()
    by_order = _complete({o: _dates(distinct, o, earliest_year) for o in ORDERS}, distinct)
    candidates: dict[str, pl.Series] = {}
    for order, dates in by_order.items():
        same = next((o for o in candidates if by_order[o].equals(dates)), None)
        candidates[order] = (
            candidates[same]
            if same
            else _with_clock(day.replace_strict(distinct, dates), parts["clock"], parts["zone"])
        )
    candidates = _complete(candidates, text) if len(distinct) else {}
    is_short = any(distinct.str.contains(shape).any() for shape, _ in _SHORT_SHAPES)
    return DateReadings(candidates, written, is_short) if candidates else None


def _dates(day: pl.Series, order: str, earliest_year: int) -> pl.Series:
    dates = pl.Series([None] * len(day), dtype=pl.Date)
    for shape, formats in (*_SHAPES, *_SHORT_SHAPES):
        if order in formats and (fits := day.str.contains(shape)).any():
            in_full = day
            if (shape, formats) in _SHORT_SHAPES:
                in_full = _with_century(day, formats[order].startswith("%Y"), earliest_year)
            dates = in_full.str.to_date(formats[order], strict=False).zip_with(fits, dates)
    return dates


def _with_century(day: pl.Series, is_year_first: bool, earliest_year: int) -> pl.Series:
    short = day.str.extract(r"^(\d\d)-" if is_year_first else r"-(\d\d)$").cast(
        pl.Int64, strict=False
    )
    year = ((short - earliest_year) % 100 + earliest_year).cast(pl.String)
    return year + day.str.slice(2) if is_year_first else day.str.head(-2) + year


def _complete(found: dict[str, pl.Series], text: pl.Series) -> dict[str, pl.Series]:
    """Keep only the readings in which every cell that is not empty was parsed."""
    return {order: s.alias("") for order, s in found.items() if s.null_count() == text.null_count()}


def _clock(text: pl.Series) -> pl.Series:
    text = text.str.to_uppercase().str.replace(" ", "").str.replace(",", ".")
    text = text.str.replace(r"^(\d+:\d\d)([AP]M)?$", "${1}:00${2}")
    twelve = text.str.to_time("%I:%M:%S%.f%p", strict=False)
    return text.str.to_time("%H:%M:%S%.f", strict=False).fill_null(twelve)


def _with_clock(dates: pl.Series, clock: pl.Series, zone: pl.Series) -> pl.Series:
    if clock.null_count() == len(clock):
        return dates
    times = _clock(clock.fill_null("00:00"))
    is_fine = (times.to_physical() % 1000 != 0).any()
    moments = pl.select(
        pl.lit(dates).dt.combine(pl.lit(times), "ns" if is_fine else "us")
    ).to_series()
    if zone.null_count() == len(zone):
        return moments
    # A row without a zone beside rows with one comes out empty, so the column stays text.
    offset = zone.str.replace("^(Z|UTC)$", "+00").str.replace(":", "").str.pad_end(5, "0")
    signed = offset.cast(pl.Int64)
    minutes = signed.sign() * (signed.abs() // 100 * 60 + signed.abs() % 100)
    shift = (minutes * 60_000_000).cast(pl.Duration("us"))
    shift = shift.cast(pl.Duration("ns" if is_fine else "us"))
    return (moments - shift).dt.replace_time_zone("UTC")
