"""Warning of a column that stays text although it seems to hold numbers, dates or flags.

Such a column hides its gaps: a run would find none in it, and pass.
"""

import polars as pl

from mdcore_connectors.columns import Note
from mdcore_connectors.files.dates import DATE_OR_TIME
from mdcore_connectors.files.grid import Grid
from mdcore_connectors.files.marks import without_missing_markers
from mdcore_connectors.files.numbers import CENSORED, NUMBER_LIKE
from mdcore_connectors.files.options import option

_KINDS = {"dates": DATE_OR_TIME, "numbers": NUMBER_LIKE, "booleans": "(?i)^(?:true|false)$"}
_FEW_MARKS = 5
_CODE = r"^(?:0[0-9]|\+[0-9 ]+$|(?:[0-9]+\.){2})"
_AS_TEXT = f"If it is text, say so with {option('text_columns')}."
_AS_GAPS = f"If they mean missing, list them with {option('missing_values')}."


def note_stray_text(name: str, text: pl.Series, grid: Grid, notes: list[Note]) -> None:
    if text.null_count() == len(text):
        return
    values = without_missing_markers(text)
    if values.null_count() == len(values):
        message = f"{name} holds only {_listed(text)}, and is read as text. {_AS_GAPS} {_AS_TEXT}"
        notes.append(Note("only_markers", message, name, "warning"))
        return
    is_date = values.str.contains(DATE_OR_TIME)
    fits = {kind: values.str.contains(pattern) for kind, pattern in _KINDS.items()}
    fits["numbers"] &= ~is_date
    kind = max(fits, key=lambda kind: (fits[kind].sum(), kind == "numbers"))
    fits[kind] |= values.str.contains(CENSORED)
    if _seems_typed(values, fits[kind]) and (
        why := _why_text(kind, values, fits[kind], text, grid)
    ):
        message = f"{name} is read as text, because {why} {_AS_TEXT}"
        notes.append(Note(f"mostly_{kind}", message, name, "warning"))


def may_be_typed(text: pl.Series) -> bool:
    """Whether any cell looks like a number, a date or a flag. If none does, none is a stray."""
    return text.str.contains("|".join(f"(?:{own})" for own in (*_KINDS.values(), CENSORED))).any()


def _listed(cells: pl.Series) -> str:
    distinct = cells.drop_nulls().unique(maintain_order=True)
    shown = ", ".join(repr(cell[:30]) for cell in distinct.head(_FEW_MARKS))
    return shown + (" and others" if len(distinct) > _FEW_MARKS else "")


def _seems_typed(values: pl.Series, fits: pl.Series) -> bool:
    """Whether the column looks like values of one type, mixed with markers for gaps.

    `fits` says which cells have that type. Markers may fill most of a column, but have few distinct
    spellings, while names and free text have many.
    """
    typed, strays = values.filter(fits), values.filter(~fits)
    if typed.is_empty() or (len(strays) and typed.str.contains(CENSORED).all()):
        return False  # Such as the age bands <18, 18-64 and >64.
    # Numbers with a flag or a unit, such as 2.5 p, count as one kind for each flag.
    kinds = strays.str.replace(r"^[-+]?[0-9][0-9.,]*", "0").n_unique()
    return len(typed) >= len(strays) or kinds <= max(_FEW_MARKS, 4 * typed.n_unique())


def _why_text(kind: str, values: pl.Series, fits: pl.Series, text: pl.Series, grid: Grid) -> str:
    """The reason that the column stays text, for the warning. It is empty if none is needed."""
    if (censored := values.str.contains(CENSORED)).any():
        return (
            f"{censored.sum():,} of its cells are bounds, not values: "
            f"{_listed(values.filter(censored))}, first on {grid.place(censored.arg_true()[0])}. "
            "Replace them with numbers. Listing them with "
            f"{option('missing_values')} gives fills that ignore the bounds."
        )
    if len(strays := (~fits).arg_true()):
        why = (
            f"{len(strays):,} of its cells are not {kind}: {_listed(values.gather(strays))}, "
            f"first on {grid.place(strays[0])}. {_AS_GAPS}"
        )
        if strays[-1] < min(2, len(values) - 1) and strays[0] == 0:
            why += f" If they belong to the header, use {option('skip_rows_after_header')}."
        return why
    if kind == "numbers" and values.str.contains(_CODE).any() and not _has_fractions(values):
        marks = text.filter(values.is_null()).drop_nulls()
        return (
            f"it holds codes, so {_listed(marks)} stay as they are. {_AS_GAPS}"
            if len(marks)
            else ""
        )
    if kind == "dates" and values.str.contains(r"^\d\.\d\d?\.\d\d$|^\d\d\.\d\.\d\d$").any():
        return f"{_listed(values)} could be dates or version numbers. Write years in full."
    return (
        f"no one spelling or type fits all its {kind}, such as {_listed(values)}. Write them all "
        "alike, and check that each is valid."
    )


def _has_fractions(values: pl.Series) -> bool:
    return values.str.contains(r"^[^.,]*[.,][0-9]+$|[.,].*,").any()
