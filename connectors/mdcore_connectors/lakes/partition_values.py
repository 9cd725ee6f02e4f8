"""The columns that Hive-style folders such as year=2026/ stand for."""

import re
from collections.abc import Sequence
from urllib.parse import unquote

import polars as pl

from mdcore_connectors.errors import SourceError

_GAPS = ("__HIVE_DEFAULT_PARTITION__", "")
_WHOLE = r"^(0|-?[1-9][0-9]*)$"
_DAY = r"[0-9]{4}-[0-9]{2}-[0-9]{2}"
_CALENDAR_PART = re.compile(r"(?i)(^|_)(month|week|day|hour|minute)$")


def partition_frame(paths: Sequence[Sequence[str]]) -> pl.DataFrame:
    """A row for each file's path, with a gap where the path lacks a column."""
    rows = [_values(parts) for parts in paths]
    names = dict.fromkeys(name for row in rows for name in row)
    texts = {name: pl.Series([row.get(name) for row in rows], dtype=pl.String) for name in names}
    return pl.DataFrame([_typed(name, text).alias(name) for name, text in texts.items()])


def _values(parts: Sequence[str]) -> dict[str, str | None]:
    values: dict[str, str | None] = {}
    for name, equals, text in (folder.partition("=") for folder in parts[:-1]):
        if name and equals:
            value = None if text in _GAPS else _unescaped(text)
            if values.setdefault(_unescaped(name), value) != value:
                raise SourceError(f"{'/'.join(parts)} gives {name} two values. Move the file.")
    return values


def _unescaped(text: str) -> str:
    try:
        return unquote(text, errors="strict")
    except UnicodeError:
        return text


def _typed(name: str, text: pl.Series) -> pl.Series:
    """The first type that keeps every value. A code such as 007 stays text, but month=07 is 7."""

    def fits(pattern: str) -> bool:
        return text.str.contains(pattern).all()

    if not text.count():
        return text
    if fits(_WHOLE) or (_CALENDAR_PART.search(name) and fits("^[0-9]{1,2}$")):
        typed = text.cast(pl.Int64, strict=False)
    elif fits("^(?i:true|false)$"):
        typed = text.str.to_lowercase() == "true"
    elif fits(f"^{_DAY}$"):
        typed = text.str.to_date("%Y-%m-%d", strict=False)
    elif fits(rf"^{_DAY}[ T][0-9]{{2}}:[0-9]{{2}}:[0-9]{{2}}(\.[0-9]{{1,6}}0*)?$"):
        moments = text.str.replace("T", " ")
        typed = moments.str.to_datetime("%Y-%m-%d %H:%M:%S%.f", time_unit="us", strict=False)
    else:
        # Only what a program would write for a float, so that version=1.10 stays text.
        typed = text.cast(pl.Float64, strict=False)
        if not (fits(r"\.") and (typed.cast(pl.String) == text).all()):
            return text
    return typed if typed.count() == text.count() else text
