"""Warning of a column that is read as numbers, although it may hold dates or codes."""

import re

import polars as pl

from mdcore_connectors.columns import Note
from mdcore_connectors.files.options import option

_NAME_OF_A_DATE = re.compile(r"(?i)(?<![a-z])(date|datum|dob|timestamp)(?![a-z])|^day$|_at$")
_NAME_OF_A_CODE = re.compile(r"(?i)(?<![a-z])(id|no|nr|key)(?![a-z])|zip|code|number")
NAME_OF_A_LABEL = re.compile(r"(?i)(^|[^a-z])(version|release|sku|code|icd\d*|phone|tel)$")
_SERIALS = (10_000, 60_000)  # From 1927 to 2064.
_RECENT_SERIALS = (42_005, 49_309)  # From 2015 to 2034.
_MONTH_AND_YEAR = r"^(?:[1-9]|1[0-2])\.(?:19|20)\d\d$|^(?:19|20)\d\d\.(?:0[1-9]|1[0-2])$"
# A program writes 1.2E4, with one digit before the point.
_PART_NUMBER = r"^\d\d+[eE]\d+$"
_GRADE = r"^[1-6][-+]?$"


def note_day_numbers(name: str, numbers: pl.Series, notes: list[Note]) -> None:
    if _may_be_day_numbers(name, numbers):
        message = (
            f"{name} is read as numbers, but may hold a spreadsheet's day numbers, in which 45658 "
            "is 2025-01-01. If so, format the column as dates and save the file again."
        )
        notes.append(Note("date_serials", message, name, "warning"))


def _may_be_day_numbers(name: str, numbers: pl.Series) -> bool:
    days = numbers.cast(pl.Float64).drop_nulls()
    if _NAME_OF_A_DATE.search(name):
        return days.is_between(*_SERIALS).all()
    # Few other quantities keep within so narrow a band.
    is_recent = days.is_between(*_RECENT_SERIALS).all()
    return is_recent and days.n_unique() > 2 and not _NAME_OF_A_CODE.search(name)


def note_codes(name: str, written: pl.Series, numbers: pl.Series, notes: list[Note]) -> None:
    """`written` holds the cells that are text in the file and were read as numbers."""
    if len(rows := _may_be_codes(name, written).arg_true()):
        message = (
            f"{name} is read as numbers, so {written[rows[0]]!r} is {numbers[rows[0]]}. If it "
            f"holds codes, grades or months, keep them as written with {option('text_columns')}."
        )
        notes.append(Note("codes_as_numbers", message, name, "warning"))


def _may_be_codes(name: str, written: pl.Series) -> pl.Series:
    """The cells that would lose their meaning as numbers."""
    if NAME_OF_A_LABEL.search(name):
        return written.str.contains(r"\..*[1-9].*0$|\..*\.|[\s,eE]|-$")
    if written.str.contains(_MONTH_AND_YEAR).all():
        return written.is_not_null()
    if written.str.contains(_GRADE).all():
        return written.str.ends_with("-")
    return written.str.contains(_PART_NUMBER)
