"""What a column's name hints at. A hint ranks and excludes candidates; the rows must prove them."""

import re
from functools import lru_cache

_UNITS = {
    "year": ("year", "yr", "yyyy", "fy"),
    "quarter": ("quarter", "qtr"),
    "month": ("month", "mon", "mo", "mnth", "mth"),
    "week": ("week", "wk"),
    "day": ("day", "dom", "doy", "mday", "yday"),
    "hour": ("hour", "hr"),
    "minute": ("minute",),
}
_UNIT_OF = {word: unit for unit, words in _UNITS.items() for word in words}
_COUNTERS = {
    *("t", "time", "period", "wave", "visit", "occasion", "round", "step", "session", "date"),
    *("timestamp", "ts", "epoch", "tick", "cycle", "season", "timepoint", "datetime"),
    *("term", "semester"),
}
_SPANS = {"years", "months", "weeks", "days", "hours", "minutes", "seconds", "times"}
_NOT_WHEN = {"birth", "born", "dob", "birthday", "birthdate", "bday", "built", "founded", "per"}
_CALENDAR = {"weekday", "dow", "wday", "dayofweek"}
_KEYS = {"id", "uuid", "guid", "key", "pk", "fk", "code", "sku", "zip", "zipcode", "fips"}
_KEYS |= {"rownames", "rowid"}
_GROUPS = {
    *("subject", "subj", "patient", "person", "participant", "respondent", "student", "child"),
    *("user", "customer", "client", "account", "member", "employee", "household", "family"),
    *("school", "classroom", "teacher", "firm", "company", "store", "shop", "branch", "hospital"),
    *("clinic", "center", "centre", "site", "station", "sensor", "device", "machine", "plant"),
    *("product", "item", "group", "cluster", "block", "plot", "batch", "team", "unit", "entity"),
    *("case", "stratum"),
    *("country", "state", "county", "region", "district", "city", "village", "individual"),
}
_MEASURES = _SPANS | {
    *("age", "quantity", "qty", "count", "n", "total", "sum", "amount", "price", "cost", "score"),
    *("weight", "height", "length", "income", "salary", "wage", "rate", "pct", "percent", "mean"),
    *("duration", "distance", "temp", "temperature", "dose", "rank", "rating", "population"),
    *("pop", "educ", "education", "experience", "value", "size"),
}
_COUNTS = {"quantity", "qty", "count", "n", "total", "sum", "population", "pop", "size"}
_ATTRIBUTES = {
    *("type", "kind", "status", "grade", "level", "color", "colour", "outcome", "result", "reason"),
    *("units", "method", "mode", "style", "cause", "condition", "race", "religion", "response"),
    *("comment", "comments", "note", "notes", "remark", "initial", "firstname", "purpose"),
}
_PLACES = {"row", "col", "column", "point", "x", "y", "lat", "latitude", "lon", "long", "longitude"}
_LOW = {"min", "minimum", "low", "lowest", "lower", "lo", "start", "begin", "first", "from"}
_MIDDLE = {"mean", "avg", "average", "median", "mid"}
_HIGH = {"max", "maximum", "high", "highest", "upper", "hi", "end", "stop", "last", "to"}


@lru_cache(maxsize=1024)
def _words(name: str) -> tuple[str, ...]:
    return tuple(word.lower() for word in re.findall(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+", name))


def _has(name: str, words: set[str]) -> bool:
    return not words.isdisjoint(_words(name))


def time_unit(name: str) -> str | None:
    """The part of a date: `order_month` and `month_of_year` are both months."""
    words = _words(name)
    if tells_no_time(name) or _has(name, _MEASURES) or words[:3] == ("day", "of", "week"):
        return None
    return next((_UNIT_OF[word] for word in words if word in _UNIT_OF), None)


def names_a_date_part(name: str) -> bool:
    """As `month` and `order_year` do. In `day_sales` the unit only qualifies a measure."""
    words = _words(name)
    return _has(name, _CALENDAR) or bool(time_unit(name) and words[-1] in _UNIT_OF)


def counts_time(name: str) -> bool:
    """Whether a number of this name may say when a row happened."""
    words = _words(name)
    is_counter = _has(name, _COUNTERS - {"t"}) or name.lower() in ("t", *_SPANS)
    return bool(time_unit(name)) or (is_counter and not tells_no_time(name) and len(words) <= 3)


def is_about_time(name: str) -> bool:
    return counts_time(name) or _has(name, _CALENDAR | _UNIT_OF.keys()) or _is_dated(name)


def _is_dated(name: str) -> bool:
    return any(word.endswith(("date", "dates")) and "idate" not in word for word in _words(name))


def tells_no_time(name: str) -> bool:
    """A date of birth is a fact about a person, not the time of a row."""
    return _has(name, _NOT_WHEN)


def is_key(name: str) -> bool:
    words = _words(name)
    is_joined = any(word.endswith("id") and word[:-2] in _GROUPS for word in words[-1:])
    return bool(words) and (words[-1] in _KEYS or words[0] == "id" or is_joined)


def is_group(name: str) -> bool:
    words = [word for word in _words(name) if word not in ("no", "nr", "num", "number", "name")]
    return is_key(name) or (len(words) == 1 and words[0] in _GROUPS)


def is_measure(name: str) -> bool:
    return _has(name, _MEASURES) and not is_key(name)


def has_a_unit(name: str) -> bool:
    """An age or a price may be whole, but counts no things."""
    return _has(name, _MEASURES - _COUNTS)


def is_attribute(name: str) -> bool:
    """Rows of one status or colour are alike, but do not belong together."""
    is_given_name = {"first", "name"} <= set(_words(name))
    return (is_given_name or _has(name, _ATTRIBUTES | _NOT_WHEN)) and not is_key(name)


def is_place(name: str) -> bool:
    return name.lower() in _PLACES


def qualifiers(name: str) -> frozenset[str]:
    """What tells the parts of one date from those of another, as in `year_sold`."""
    return frozenset(_words(name)) - set(_UNIT_OF) - {"of", "num", "number", "no", "name", "id"}


def are_ends(low: str, high: str) -> bool:
    """Whether the names differ only as those of a range's ends, or its middle, do."""
    first, second = set(_words(low)), set(_words(high))
    steps = ((_LOW, _HIGH), (_LOW, _MIDDLE), (_MIDDLE, _HIGH))
    return any(first & a and second & b and first - a == second - b for a, b in steps)
