"""The data files of Stata, SPSS and SAS."""

import re
from typing import Any

import polars as pl
import pyreadstat

from mdcore_connectors.columns import Note
from mdcore_connectors.errors import SourceError
from mdcore_connectors.files.formats import DataFile, damaged
from mdcore_connectors.files.options import FileOptions, option

_PROGRAMS = {"dta": "Stata", "sav": "SPSS", "por": "SPSS", "sas7bdat": "SAS", "xport": "SAS"}


def read_statistical(
    file: DataFile, kind: str, options: FileOptions, notes: list[Note]
) -> tuple[pl.DataFrame, set[str]]:
    """The table, and which of the options that only some files obey were used."""
    frame, metadata = _read(file, kind, options.encoding)
    if kind == "sav":
        _, declared = _read(file, kind, options.encoding, metadataonly=True, user_missing=True)
        for name, ranges in declared.missing_ranges.items():
            codes = (r["lo"] if r["lo"] == r["hi"] else f"{r['lo']} to {r['hi']}" for r in ranges)
            message = f"In {name}, the file declares {', '.join(map(str, codes))} as missing."
            notes.append(Note("missing_markers", message, name))
    for name in metadata.variable_value_labels:
        message = f"{name} is read as its codes. The labels that the file gives them are not used."
        notes.append(Note("value_labels_unused", message, name))
    if times := [name for name, dtype in frame.schema.items() if dtype == pl.Time]:
        raw, _ = _read(
            file, kind, options.encoding, usecols=times, disable_datetime_conversion=True
        )
        frame = frame.with_columns(_durations(raw, 1000 if kind == "dta" else 1))
    for name, shown_as in metadata.original_variable_types.items():
        if kind == "dta" and re.match(r"%-?t[wmqh]", shown_as or ""):
            message = f"{name} is read as Stata's count of periods since 1960 ({shown_as})."
            notes.append(Note("periods_as_numbers", message, name, "warning"))
    columns = [_with_natural_type(series, metadata.readstat_variable_types) for series in frame]
    return pl.DataFrame(columns), set() if kind == "por" else {"encoding"}


def _durations(raw: pl.DataFrame, per_second: int) -> list[pl.Series]:
    """The time columns with a value outside 0 to 24 hours, as durations.

    pyreadstat would read 25:00 as 01:00.
    """
    seconds = [series.cast(pl.Float64) / per_second for series in raw]
    return [
        (series * 1e6).round().cast(pl.Int64).cast(pl.Duration("us"))
        for series in seconds
        if not series.is_between(0, 86_400, closed="left").all()
    ]


def _read(
    file: DataFile, kind: str, encoding: str | None, **settings: Any
) -> tuple[pl.DataFrame, Any]:
    if encoding and kind != "por":
        settings["encoding"] = encoding
    try:
        read = getattr(pyreadstat, f"read_{kind}")
        frame, metadata = read(str(file.path), output_format="polars", **settings)
    except (
        *(pyreadstat.ReadstatError, pyreadstat.PyreadstatError),
        *(ArithmeticError, TypeError, ValueError, pl.exceptions.PolarsError),
    ) as error:
        if isinstance(error, UnicodeError) or "encoding" in str(error):
            raise SourceError(
                f"The text of {file.name} cannot be decoded. Name its encoding with "
                f"{option('encoding')}."
            ) from None
        raise damaged(file, f"a {_PROGRAMS[kind]} file", error) from None
    return frame, metadata


def _with_natural_type(series: pl.Series, stored_types: dict[str, str]) -> pl.Series:
    stored = stored_types.get(series.name)
    if stored == "string":  # These programs write a gap in text as the empty string.
        return series.cast(pl.String).replace("", None)
    if series.dtype not in (pl.Null, pl.Float64):
        return series
    numbers = series.cast(pl.Float64)
    # SPSS and SAS have no integers, and a count or a code must not be filled with a fraction.
    if numbers.count() and ((numbers == numbers.round()) & (numbers.abs() < 2**53)).all():
        return numbers.cast(pl.Int64)
    return numbers.cast(pl.Float32) if stored == "float" else numbers
