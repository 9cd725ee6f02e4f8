"""Finding each column's type from all of its rows, with a note for each guess."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial

import polars as pl

from mdcore_connectors.columns import Note
from mdcore_connectors.errors import SourceError, suggestion
from mdcore_connectors.files import dates, decimal_mark
from mdcore_connectors.files.date_order import EARLIEST_YEAR, chosen_dates
from mdcore_connectors.files.grid import Grid
from mdcore_connectors.files.lookalikes import note_codes, note_day_numbers
from mdcore_connectors.files.marks import null_where, without_declared, without_missing_markers
from mdcore_connectors.files.numbers import ACCOUNTING_ZERO
from mdcore_connectors.files.options import FileOptions, option
from mdcore_connectors.files.strays import note_stray_text

WORDS_FOR_ZERO = ("none", "nil")
_FLAGGED_NUMBER = r"^(-?[0-9.]+) ([a-z]{1,3})$"


@dataclass
class Readings:
    """The ways in which each column can be read. A column that has none stays text."""

    texts: dict[str, pl.Series]
    flags: dict[str, pl.Series] = field(default_factory=dict)
    numbers: dict[str, decimal_mark.NumberReadings] = field(default_factory=dict)
    moments: dict[str, dates.DateReadings] = field(default_factory=dict)


def with_types(grid: Grid, options: FileOptions, notes: list[Note]) -> pl.DataFrame:
    found = readings(grid, options, notes, partial(note_stray_text, grid=grid, notes=notes))
    return chosen_types(found, grid, options, notes)


def readings(
    grid: Grid,
    options: FileOptions,
    notes: list[Note],
    stays_text: Callable[[str, pl.Series], None],
) -> Readings:
    """`stays_text` is called for each column that has no reading."""
    for name in options.text_columns:
        if name not in grid.columns:
            raise SourceError(f"The file has no column {name!r}. {suggestion(name, grid.columns)}")
    gaps = options.missing_values
    found = Readings({name: without_declared(text, gaps) for name, text in grid.columns.items()})
    for name, text in found.texts.items():
        if name in options.text_columns:
            continue
        values = without_missing_markers(text)
        if is_from_eurostat(grid):
            values = _without_flags(name, values, notes)
        if (flags := _booleans(values)) is not None:
            found.flags[name] = flags
        elif values.count() and (numbers := decimal_mark.readings(values, grid.stored.get(name))):
            found.numbers[name] = numbers
        elif values.count() and (
            moments := dates.readings(values, options.earliest_year or EARLIEST_YEAR)
        ):
            found.moments[name] = moments
        else:
            stays_text(name, text)
    return found


def chosen_types(
    found: Readings,
    grid: Grid,
    options: FileOptions,
    notes: list[Note],
    mark_counts: Mapping[str, int] | None = None,
) -> pl.DataFrame:
    """If the grid has only some of the rows, `mark_counts` has the marks for gaps in them all."""
    texts, as_numbers = found.texts, found.numbers
    typed = found.flags | decimal_mark.chosen_numbers(as_numbers, grid, options, notes)
    typed |= chosen_dates(found.moments, grid, options, notes)
    typed = {name: series for name, series in typed.items() if series.dtype != pl.String}
    for name, series in typed.items():
        if count := series.null_count() - texts[name].null_count():
            count = count if mark_counts is None else mark_counts.get(name, 0)
            _note_marks(name, texts[name], series, count, notes)
        if series.dtype.is_numeric():
            note_day_numbers(name, series, notes)
            written = null_where(texts[name], series.is_null() | grid.stored.get(name, False))
            note_codes(name, written, series, notes)
        if name in as_numbers and as_numbers[name].unit:
            _note_unit(name, texts[name].filter(series.is_not_null()), as_numbers[name].unit, notes)
    return pl.DataFrame([typed.get(name, text).alias(name) for name, text in texts.items()])


def _booleans(values: pl.Series) -> pl.Series | None:
    if not values.count() or values.drop_nulls()[0].lower() not in ("true", "false"):
        return None
    lowered = values.str.to_lowercase()
    return lowered == "true" if lowered.is_in(["true", "false"]).all() else None


def is_from_eurostat(grid: Grid) -> bool:
    return "\\time" in next(iter(grid.columns)).lower()


def _without_flags(name: str, values: pl.Series, notes: list[Note]) -> pl.Series:
    """Eurostat writes a letter after a value that is provisional or estimated."""
    bare = values.str.replace(_FLAGGED_NUMBER, "${1}")
    flags = values.str.extract(_FLAGGED_NUMBER, 2).drop_nulls()
    if flags.is_empty() or not bare.str.contains(r"^-?(?:0|[1-9][0-9]*)(?:\.[0-9]+)?$").all():
        return values
    message = (
        f"In {name}, numbers are read without the flags after them "
        f"({', '.join(flags.unique().sort())}). Keep the cells whole with {option('text_columns')}."
    )
    notes.append(Note("flags_removed", message, name, "warning"))
    return bare


def _note_marks(
    name: str, text: pl.Series, typed: pl.Series, count: int, notes: list[Note]
) -> None:
    marks = text.filter(typed.is_null()).drop_nulls().unique().sort()
    message = (
        f"In {name}, cells of {', '.join(map(repr, marks))} count as missing: {count:,} in all."
    )
    has_words = marks.str.to_lowercase().is_in(WORDS_FOR_ZERO).any()
    if has_words and typed.dtype.is_integer() and typed.min() == 1:
        message += f" If they mean zero, write 0. If not, say so with {option('missing_values')}."
        notes.append(Note("missing_markers", message, name, "warning"))
    else:
        notes.append(Note("missing_markers", message, name))


def _note_unit(name: str, text: pl.Series, unit: str, notes: list[Note]) -> None:
    message = f"{name} is read as numbers, without its {unit}."
    if unit == "%" and not text.str.contains(r"%|^0$").all():
        message += " Some cells have no %, so 5% is 5 and 0.05 stays 0.05. Write them all alike."
        notes.append(Note("unit_removed", message, name, "warning"))
    else:
        notes.append(Note("unit_removed", message, name))
    if len(dashes := text.filter(text.str.contains(ACCOUNTING_ZERO))):
        message = (
            f"In {name}, cells of {dashes[0]!r} are read as 0, which is what an "
            f"accounting format means by them. If they are gaps, use {option('missing_values')}."
        )
        notes.append(Note("dash_read_as_zero", message, name, "warning"))
