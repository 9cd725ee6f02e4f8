"""Choosing the decimal mark of each column of numbers.

A column's own values decide where they can. What the other columns and the delimiter suggest is a
guess, since one file may join exports from several locales.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import polars as pl

from mdcore_connectors.columns import Note
from mdcore_connectors.errors import SourceError
from mdcore_connectors.files import numbers
from mdcore_connectors.files.grid import Grid
from mdcore_connectors.files.options import FileOptions, option

_OCTET = r"(?:25[0-5]|2[0-4]\d|1\d\d|[1-9]?\d)"
_IP_ADDRESS = rf"^{_OCTET}(?:\.{_OCTET}){{3}}$"
_REMEDY = f"Settle it with {option('decimal', '.', ',')}."


@dataclass(frozen=True)
class NumberReadings:
    """The ways in which a column can be read as numbers."""

    # By decimal mark. The key is "" if no cell has a point or a comma.
    candidates: dict[str, pl.Series]
    written: pl.Series  # The cells that are text in the file, without currency or percent sign.
    unit: str = ""


def readings(text: pl.Series, stored: pl.Series | None) -> NumberReadings | None:
    """Each way to read the whole column as numbers, or None if there is none.

    `stored` marks the cells that the file stores as numbers, to which no decimal mark applies.
    """
    written = text if stored is None else text.set(stored, None)
    if not written.drop_nulls().head(20).str.contains(r"(?i)\d|inf|[$€£¥₹]").all():
        return None
    bare, unit = numbers.without_unit(written)
    if bare.count() and bare.str.contains(_IP_ADDRESS).all():
        return None
    marks = ".," if bare.str.contains("[.,]").any() else "."
    candidates = {}
    for mark in marks:
        if all(numbers.matches(part, mark).all() for part in (bare.drop_nulls().head(50), bare)):
            digits = numbers.plain_digits(bare, mark)
            parsed = numbers.parse(digits if stored is None else text.zip_with(stored, digits))
            if parsed is not None:
                candidates[mark if len(marks) > 1 else ""] = parsed
    return NumberReadings(candidates, bare, unit) if candidates else None


def chosen_numbers(
    found: Mapping[str, NumberReadings], grid: Grid, options: FileOptions, notes: list[Note]
) -> dict[str, pl.Series]:
    """Choose one reading for each column. One that holds lists, such as 1,2, stays text."""
    lists = {name for name, column in found.items() if _may_be_lists(column, grid.delimiter)}
    proven_marks = {
        mark
        for name, column in found.items()
        if len(column.candidates) == 1 and name not in lists
        for mark in column.candidates
        if mark
    }
    has_points = any(c.candidates.keys() & {"."} and _has(c, ".") for c in found.values())
    chosen = {}
    for name, column in found.items():
        if name in lists:
            chosen[name] = _lists_or_decimals(
                name, column, proven_marks, has_points, grid, options, notes
            )
        elif len(column.candidates) == 1:
            chosen[name] = _only_candidate(name, column, proven_marks, grid, options, notes)
        elif options.decimal is not None:
            chosen[name] = column.candidates[options.decimal]
        else:
            # In a file of semicolons, 1,2 is most likely a number after all.
            hints = proven_marks or ({","} if lists and grid.delimiter == ";" else set())
            chosen[name] = _guessed(name, column, hints, grid, notes)
    return chosen


def _has(column: NumberReadings, mark: str) -> bool:
    return column.written.str.contains(mark, literal=True).any()


def _example(name: str, rows: pl.Series, value: pl.Series, grid: Grid) -> str:
    row = rows.arg_true()[0]
    return f"{grid.columns[name][row]!r} on {grid.place(row)} is read as {value[row]}"


def _may_be_lists(column: NumberReadings, delimiter: str) -> bool:
    """Whether 1,2 could be the first and second answers to a question of multiple choice."""
    written = column.written
    if column.candidates.keys() != {","} or column.unit:
        return False
    if not written.str.contains(r"^[1-9]?\d(?:,[1-9]\d?)?$").all():
        return False
    pairs = [cell.split(",") for cell in written.drop_nulls().unique() if "," in cell]
    if all(int(first) < int(second) <= 20 for first, second in pairs):
        return True
    # Answers may be listed as they were ticked. A decimal comma is rare beside comma delimiters.
    is_short = all(len(first + second) == 2 and first != second for first, second in pairs)
    return is_short and delimiter in (",", "") and _has_whole_numbers(column)


def _has_whole_numbers(column: NumberReadings) -> bool:
    cells = column.candidates[","].count()
    return bool(column.written.str.contains(",", literal=True).sum() < cells)


def _lists_or_decimals(
    name: str,
    column: NumberReadings,
    proven_marks: set[str],
    has_points: bool,
    grid: Grid,
    options: FileOptions,
    notes: list[Note],
) -> pl.Series:
    text, decimals = grid.columns[name], column.candidates[","]
    if options.decimal is not None:
        return decimals if options.decimal == "," else text
    uses_commas = "," in proven_marks or grid.delimiter == ";"
    are_halves = column.written.str.contains(r"^\d+(?:,5)?$").all()
    is_lists = not uses_commas and (has_points or (_has_whole_numbers(column) and not are_halves))
    row = column.written.str.contains(",", literal=True).arg_true()[0]
    message = (
        f"{name} is read as {'text' if is_lists else 'numbers'}, but {text[row]!r} on "
        f"{grid.place(row)} could be a list of choices or a number. For numbers use "
        f"{option('decimal', ',')}, and for lists {option('text_columns')}."
    )
    notes.append(Note("list_or_number", message, name, "warning"))
    return text if is_lists else decimals


def _only_candidate(
    name: str,
    column: NumberReadings,
    proven_marks: set[str],
    grid: Grid,
    options: FileOptions,
    notes: list[Note],
) -> pl.Series:
    ((mark, values),) = column.candidates.items()
    usual = options.decimal or ("," if grid.delimiter == ";" else ".")
    if mark and mark != usual and (options.decimal or len(proven_marks) > 1):
        example = _example(name, column.written.str.contains("[.,]"), values, grid)
        message = (
            f"{name} can only have {mark!r} as its decimal mark, though the file has {usual!r}: "
            f"{example}. If it does not hold numbers, use {option('text_columns')}."
        )
        notes.append(Note("mixed_decimal_marks", message, name, "warning"))
    return values


def _guessed(
    name: str, column: NumberReadings, hints: set[str], grid: Grid, notes: list[Note]
) -> pl.Series:
    """Guess the mark where 1.234 or 1,234 could be a fraction or thousands. Raises if unclear."""
    differing = column.candidates["."].cast(pl.Float64) != column.candidates[","].cast(pl.Float64)
    has_commas = _has(column, ",")
    if len(hints) == 1:
        (mark,) = hints
    elif (grid.delimiter in (",", "") and not hints) or (grid.delimiter != ";" and not has_commas):
        mark = "."
    else:
        row = differing.arg_true()[0]
        raise SourceError(
            f"{grid.place(row).capitalize()} of {grid.file_name} has {grid.columns[name][row]!r} "
            f"in column {name!r}, which has a decimal mark or a thousands separator. {_REMEDY}"
        )
    values = column.candidates[mark]
    is_plain = mark == "." and not has_commas and grid.delimiter != ";" and "," not in hints
    # 2.845 is how programs write a fraction, so it needs no warning. But beside a whole number such
    # as 546, it may mean thousands.
    cells = column.written.fill_null(grid.columns[name])
    if is_plain and not cells.str.contains(r"^[-+]?[1-9]\d*$").any():
        return values
    message = f"In {name}, {_example(name, differing, values, grid)}, which is a guess. {_REMEDY}"
    notes.append(Note("decimal_guessed", message, name, "warning"))
    return values
