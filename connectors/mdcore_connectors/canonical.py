"""Canonical text: one exact, readable spelling for a value that a database has no type for."""

import json
from typing import Any

import polars as pl

_UNITS = {"ns": "nanoseconds", "us": "microseconds", "ms": "milliseconds"}
_TIMESTAMP_FORMAT = "%Y-%m-%d %H:%M:%S%.f"


def to_text(series: pl.Series) -> pl.Series:
    return _to_text(series.alias("")).alias(series.name)


def _to_text(series: pl.Series) -> pl.Series:
    dtype = series.dtype
    if isinstance(dtype, pl.Datetime):
        if dtype.time_zone:
            return series.dt.convert_time_zone("UTC").dt.to_string(_TIMESTAMP_FORMAT + "+00:00")
        return series.dt.to_string(_TIMESTAMP_FORMAT)
    if isinstance(dtype, pl.Duration):
        return series.to_physical().cast(pl.String) + f" {_UNITS[dtype.time_unit]}"
    if dtype == pl.Time:
        return series.dt.to_string("%H:%M:%S%.f")
    if dtype == pl.Binary:
        return "\\x" + series.bin.encode("hex")
    if dtype.is_nested():
        texts = [
            None if v is None else json.dumps(v, default=_json_fallback) for v in series.to_list()
        ]
        return pl.Series(texts, dtype=pl.String)
    return series.cast(pl.String)


def _json_fallback(value: Any) -> str:
    return "\\x" + value.hex() if isinstance(value, bytes) else str(value)


def from_text(series: pl.Series, dtype: pl.DataType) -> pl.Series:
    """Parse canonical text as `dtype`. Bad text raises, so that it is never taken for a gap."""
    return _from_text(series.alias(""), dtype).alias(series.name)


def _from_text(text: pl.Series, dtype: pl.DataType) -> pl.Series:
    if isinstance(dtype, pl.Datetime):
        moments = text.str.strip_suffix("+00:00").str.to_datetime(
            _TIMESTAMP_FORMAT, time_unit=dtype.time_unit
        )
        if dtype.time_zone:
            return moments.dt.replace_time_zone("UTC").dt.convert_time_zone(dtype.time_zone)
        return moments
    if isinstance(dtype, pl.Duration):
        return text.str.strip_suffix(f" {_UNITS[dtype.time_unit]}").cast(pl.Int64).cast(dtype)
    if dtype == pl.Date:
        return text.str.to_date("%Y-%m-%d")
    if dtype == pl.Time:
        return text.str.to_time("%H:%M:%S%.f")
    if dtype == pl.Binary:
        return text.str.strip_prefix("\\x").str.decode("hex")
    if dtype == pl.Boolean:
        return text.str.head(1).is_in(["t", "1"])
    return text.cast(dtype)


def conform(series: pl.Series, dtype: pl.DataType) -> pl.Series:
    """Convert a series that a driver returned to `dtype`, parsing it if it came as text."""
    if series.dtype == dtype:
        return series
    if series.dtype == pl.String:
        return from_text(series, dtype)
    return series.alias("").cast(dtype).alias(series.name)
