"""Dates and times as locales and spreadsheets write them."""

import polars as pl

_CLOCK = r"\d{1,2}:\d\d(?::\d\d(?:[.,]\d{1,9})?)?(?:\s?[AaPp][Mm])?"
_ZONE = r"Z|UTC|[-+]\d\d(?::?\d\d)?"
_MOMENT = (
    r"^(?:[A-Z][a-z]+day,? |(?:Mon|Tue|Wed|Thu|Fri|Sat|Sun),? )?"
    r"(?P<day>\w{1,9}[-/., ]+\w{1,9}[-/., ]+\d{1,4})"
    rf"(?:(?:T|,? +)(?P<clock>{_CLOCK}) ?(?P<zone>{_ZONE})?)?$"
)
# The shape of the day, with single dashes between its parts, and its format in each order.
_SHAPES = (
    (r"^\d{4}-\d\d?-\d\d?$", {"": "%Y-%m-%d"}),
    (r"^\d\d?-[A-Za-z]+-\d{4}$", {"": "%d-%B-%Y"}),
    (r"^\d\d?-[A-Za-z]+-\d\d$", {"": "%d-%B-%y"}),
    (r"^[A-Za-z]+-\d\d?-\d{4}$", {"": "%B-%d-%Y"}),
    (r"^\d\d?-\d\d?-\d{4}$", {"dmy": "%d-%m-%Y", "mdy": "%m-%d-%Y"}),
    (r"^\d\d?-\d\d?-\d\d$", {"dmy": "%d-%m-%y", "mdy": "%m-%d-%y"}),
)


def readings(text: pl.Series) -> dict[str, pl.Series]:
    """Each way to read the whole column, by date order. The key is "" if order is no question."""
    if not _looks_temporal(text.drop_nulls().head(20)):
        return {}
    if text.str.contains(f"^{_CLOCK}$").all():
        return _complete({"": _clock(text)}, text)
    parts = text.str.extract_groups(_MOMENT).struct.unnest()
    written = parts["day"]
    day = written.str.replace_all(r"[-/., ]+", "-").str.replace(r"(\d)(?:st|nd|rd|th)-", "$1-")
    if (
        written.str.contains(r"^\d\d?\.\d\d?\.\d\d$").any()
        and not written.str.contains(r"^\d\d\.\d\d\.").all()
    ):
        return {}  # Version numbers.
    found = {}
    for order in ("dmy", "mdy"):
        dates = pl.Series([None] * len(text), dtype=pl.Date)
        for shape, formats in _SHAPES:
            fits = day.str.contains(shape).fill_null(False)
            if fits.any():
                parsed = day.str.to_date(formats.get(order) or formats[""], strict=False)
                dates = parsed.zip_with(fits, dates)
        found[order] = _with_clock(dates, parts["clock"], parts["zone"])
    found = _complete(found, text)
    if len(found) == 2 and found["dmy"].equals(found["mdy"]):
        return {"": found["dmy"]}
    if len(found) == 2 and written.str.contains(".", literal=True).all():
        return {"dmy": found["dmy"]}  # No locale puts the month first with dots.
    return found


def _looks_temporal(sample: pl.Series) -> bool:
    return sample.str.contains(f"{_MOMENT}|^{_CLOCK}$").all()


def _complete(found: dict[str, pl.Series], text: pl.Series) -> dict[str, pl.Series]:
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
