"""A fast reading for columns that are written as a program writes them, such as 12.5 or 2026-01-31.

The rules in cell_types.py try every spelling on every cell, which is slow. But once they have given
some plain cells a type and no warning, more cells of the same form cannot change their answer.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import polars as pl

from mdcore_connectors.columns import Note
from mdcore_connectors.files.cell_types import WORDS_FOR_ZERO, Readings, is_from_eurostat
from mdcore_connectors.files.dates import READABLE
from mdcore_connectors.files.grid import Grid, column_key, trimmed
from mdcore_connectors.files.lookalikes import NAME_OF_A_LABEL
from mdcore_connectors.files.marks import without_declared, without_missing_markers
from mdcore_connectors.files.options import FileOptions
from mdcore_connectors.files.rows import PADDING


@dataclass(frozen=True)
class _Form:
    dtype: pl.DataType
    pattern: str
    parse: Callable[[pl.Expr], pl.Expr]


def _number(dtype: pl.DataType, *spellings: str) -> _Form:
    return _Form(dtype, f"-?(?:{'|'.join(spellings)})", lambda text: text.cast(dtype, strict=False))


def _moment(dtype: pl.Date | pl.Datetime, clock: str, written: str) -> _Form:
    return _Form(
        dtype,
        rf"[1-9]\d{{3}}-\d\d-\d\d{clock}",
        lambda text: text.str.strptime(dtype, f"%Y-%m-%d{written}", strict=False, cache=not clock),
    )


_CLOCK = r"(?:[01]\d|2[0-3]):[0-5]\d:[0-5]\d(?:\.\d{1,6})?"
_ZONE = r"(?:Z|[-+](?:0\d|1[0-4])(?::?[0-5]\d)?)"
_FORMS = (
    _Form(pl.String(), f"[^{PADDING}](?s:.*[^{PADDING}])?", lambda text: text),
    _Form(
        pl.Boolean(),
        "[Tt]rue|TRUE|[Ff]alse|FALSE",
        lambda text: text.str.len_bytes() == len("true"),
    ),
    _number(pl.Int64(), "0", r"[1-9]\d{0,17}"),
    # No more digits than a float keeps: 15 before the point, and 17 in all.
    _number(
        pl.Float64(),
        r"0(?:\.0{0,20}\d{1,17})?",
        *(rf"[1-9]\d{{{more}}}(?:\.\d{{1,{16 - more}}})?" for more in range(15)),
        r"[1-9](?:\.\d{1,16})?[eE][-+]?\d\d?",
    ),
    _moment(pl.Date(), "", ""),
    *(_moment(pl.Datetime("us"), f"{t}{_CLOCK}", f"{t}%H:%M:%S%.f") for t in "T "),
    *(_moment(pl.Datetime("us", "UTC"), f"{t}{_CLOCK}{_ZONE}", f"{t}%H:%M:%S%.f%#z") for t in "T "),
)


@dataclass(frozen=True)
class PlainColumn:
    form: _Form
    declared: Sequence[str]  # The user's `missing_values`.
    marks: Sequence[str]  # Such as NA. Only those that the rules have seen in this column.

    def values(self, text: pl.Expr) -> pl.Expr:
        """Null for a gap, and also for a cell of another form."""
        fits = text.str.contains(f"^(?:{self.form.pattern})$".replace(r"\d", "[0-9]"))
        if self.declared:
            fits &= ~text.is_in(self.declared)
        return pl.when(fits).then(self.form.parse(text))

    def first_odd_row(self, text: pl.Series, values: pl.Series) -> int | None:
        """The first cell that is neither plain nor a known way to write a gap, if there is one."""
        if values.null_count() == text.null_count():
            return None
        rows = (values.is_null() & text.is_not_null()).arg_true()
        is_gap = text.gather(rows).is_in([*self.declared, *self.marks])
        return next(iter(rows.filter(~is_gap).head(1)), None)


@dataclass(frozen=True)
class PlainCells:
    """Both by the column's key in a `text_frame`. `texts` are as in `Readings`."""

    values: dict[str, pl.Series]
    texts: dict[str, pl.Series]
    odd_rows: list[int]


def read_plain(chunk: pl.DataFrame, columns: Mapping[str, PlainColumn]) -> PlainCells:
    """The values count only if there is no odd row."""
    found = PlainCells({}, {}, [])
    for values in chunk.select(own.values(pl.col(key)).alias(key) for key, own in columns.items()):
        key, column, text = values.name, columns[values.name], chunk[values.name]
        # Trimming is slow, and few columns need it.
        if column.first_odd_row(text, values) is not None:
            text = trimmed(text).alias(key)
            values = text.to_frame().select(column.values(pl.col(key))).to_series()
            if (row := column.first_odd_row(text, values)) is not None:
                found.odd_rows.append(row)
        found.values[key], found.texts[key] = values, without_declared(text, column.declared)
    return found


def plain_columns(
    grid: Grid, found: Readings, typed: pl.DataFrame, notes: Sequence[Note], options: FileOptions
) -> dict[str, PlainColumn]:
    """The columns whose type no plain cell can change, by their keys in a `text_frame`."""
    if is_from_eurostat(grid):
        return {}
    noted = {note.column for note in notes if note.code != "missing_markers"}
    declared = [gap for gap in options.missing_values if gap == gap.strip(PADDING)]
    columns = {}
    for position, values in zip(grid.positions, typed.iter_columns(), strict=True):
        name, values = values.name, values.alias("")
        # Any value in a column that was empty so far becomes a witness before it is read.
        is_empty = not grid.columns[name].count()
        if name in noted or not (is_empty or _is_settled(name, values, found, options)):
            continue
        text = found.texts[name]
        marks = text.filter(values.is_null()).drop_nulls().unique().to_list()
        if values.dtype.is_integer() and any(mark.lower() in WORDS_FOR_ZERO for mark in marks):
            continue  # The note on these depends on the column's least value.
        for form in (form for form in _FORMS if form.dtype == values.dtype):
            column = PlainColumn(form, declared, marks)
            if pl.select(column.values(pl.lit(text))).to_series().equals(values):
                columns[column_key(position)] = column
    return columns


def _is_settled(name: str, values: pl.Series, found: Readings, options: FileOptions) -> bool:
    if values.dtype == pl.String:
        return name in options.text_columns or _has_a_word(values)
    if values.dtype == pl.Float64:
        # 1.234 alone could still be thousands, and 3.10 could still be a version.
        return found.numbers[name].candidates.keys() == {"."} and not NAME_OF_A_LABEL.search(name)
    return True


def _has_a_word(text: pl.Series) -> bool:
    """Whether some cell keeps its column text, whatever the others hold."""
    text = without_missing_markers(text)
    is_no_number = text.str.contains(r"[\p{L}--[eE]]|^0[0-9]+$")
    return (is_no_number & ~text.str.contains(f"{READABLE}|(?i)inf|true|false")).any()
