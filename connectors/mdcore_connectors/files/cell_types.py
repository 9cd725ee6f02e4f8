"""Giving each column of text its type. Every row counts, and an ambiguity is never guessed."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import polars as pl

from mdcore_connectors.columns import Note
from mdcore_connectors.errors import SourceError, suggestion
from mdcore_connectors.files import dates, numbers
from mdcore_connectors.files.grid import Grid
from mdcore_connectors.files.options import FileOptions

# These mean missing among numbers, dates and booleans. In text they may be real: NA is Namibia.
_MARKERS = [
    *("na", "n/a", "n.a.", "#n/a", "#na", "<na>", "nan", "nat", "null", "(null)", "none", "nil"),
    *("\\n", ".", "..", "-", "--", "–", "—", "?", "missing"),
    *("#div/0!", "#value!", "#ref!", "#num!", "#name?", "#null!"),
]
_LONGEST_MARKER = max(map(len, _MARKERS))
_QUESTIONS = {
    "decimal": "which has a decimal mark or a thousands separator. Settle it with --decimal . or "
    "--decimal , (`source.decimal`).",
    "date_order": "which has the day or the month first. Settle it with --date-order dmy or "
    "--date-order mdy (`source.date_order`).",
}


@dataclass
class _Readings:
    """The ways to read a column, by the value of the option that chooses between them."""

    option: str = ""
    ways: Mapping[str, pl.Series] = field(default_factory=dict)
    unit: str = ""


def with_types(grid: Grid, delimiter: str, options: FileOptions, notes: list[Note]) -> pl.DataFrame:
    for name in options.text_columns:
        if name not in grid.columns:
            raise SourceError(f"The file has no column {name!r}. {suggestion(name, grid.columns)}")
    texts = {
        name: _blanked(text, text.is_in(list(options.missing_values)))
        if options.missing_values
        else text
        for name, text in grid.columns.items()
    }
    found = {
        name: _Readings() if name in options.text_columns else _read(_without_markers(text))
        for name, text in texts.items()
    }
    typed = []
    for name, text in texts.items():
        if found[name].ways:
            series = _choose(name, found, grid, delimiter, options)
            _note_reading(name, text, series, found[name].unit, notes)
        else:
            series = text
            if name not in options.text_columns:
                _note_stray_text(name, _without_markers(text), grid, notes)
        typed.append(series.alias(name))
    return pl.DataFrame(typed)


def _blanked(text: pl.Series, cells: pl.Series) -> pl.Series:
    return text.set(cells.fill_null(False), None)


def _without_markers(text: pl.Series) -> pl.Series:
    return _blanked(text, text.str.head(_LONGEST_MARKER + 1).str.to_lowercase().is_in(_MARKERS))


def _read(text: pl.Series) -> _Readings:
    if text.null_count() == len(text):
        return _Readings()
    if text.drop_nulls()[0].lower() in ("true", "false"):
        lowered = text.str.to_lowercase()
        is_boolean = lowered.is_in(["true", "false"]).all()
        return _Readings("", {"": lowered == "true"} if is_boolean else {})
    bare, unit = numbers.unadorned(text)
    marks = ".," if bare.str.contains("[.,]").any() else "."
    ways = {
        mark if len(marks) > 1 else "": parsed
        for mark in marks
        if numbers.matches(bare.drop_nulls().head(50), mark).all()
        and numbers.matches(bare, mark).all()
        and (parsed := numbers.parse(numbers.plain_digits(bare, mark))) is not None
    }
    return (
        _Readings("decimal", ways, unit) if ways else _Readings("date_order", dates.readings(text))
    )


def _choose(
    name: str, found: Mapping[str, _Readings], grid: Grid, delimiter: str, options: FileOptions
) -> pl.Series:
    option, ways = found[name].option, found[name].ways
    if len(ways) == 1:
        return next(iter(ways.values()))
    answer = getattr(options, option)
    # A file is written in one locale, so a column that can be read one way settles the others.
    shown = {
        way for r in found.values() if r.option == option and len(r.ways) == 1 for way in r.ways
    }
    shown -= {""}
    if answer is None and len(shown) == 1:
        answer = shown.pop()
    text = grid.columns[name]
    if answer is None and option == "decimal":
        has_commas = text.str.contains(",", literal=True).any()
        if (delimiter == "," and not shown) or (delimiter != ";" and not has_commas):
            answer = "."
    if answer is not None:
        return ways[answer]
    first, second = ways.values()
    row = (first != second).arg_true()[0]
    raise SourceError(
        f"Line {grid.lines[row]} of {grid.file_name} has {text[row]!r} in column {name!r}, "
        + _QUESTIONS[option]
    )


def _note_reading(
    name: str, text: pl.Series, typed: pl.Series, unit: str, notes: list[Note]
) -> None:
    if count := typed.null_count() - text.null_count():
        markers = text.filter(typed.is_null()).drop_nulls().unique().sort()
        message = f"In {name}, {count:,} cells of {', '.join(map(repr, markers))} count as missing."
        notes.append(Note("missing_markers", message, name))
    if unit:
        notes.append(Note("unit_removed", f"{name} is read as numbers, without its {unit}.", name))


def _note_stray_text(name: str, text: pl.Series, grid: Grid, notes: list[Note]) -> None:
    numeric = text.str.contains(r"^[-+]?[\d.,]+$")
    strays = (~numeric).arg_true()
    if 0 < len(strays) <= 0.2 * (len(text) - text.null_count()):
        message = (
            f"{name} is read as text, because {len(strays):,} of its cells are not numbers; the "
            f"first is on line {grid.lines[strays[0]]}. If they mean missing, list them with "
            "--missing-values (`source.missing_values`)."
        )
        notes.append(Note("mostly_numbers", message, name, "warning"))
