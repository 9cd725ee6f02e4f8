"""Between the connectors' frames and the engine's."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import polars as pl

from mdcore import ColumnOptions, Event, Imputed
from mdcore.backend import Fills, Ints, Role, Table, WithBestValues, read_table, united, with_cells
from mdcore_connectors.columns import Column, Note
from mdcore_connectors.storage.layout import BEST, Layout
from mdcore_connectors.storage.run_tables import FillFrames


def as_events(notes: Sequence[Note]) -> list[Event]:
    return [Event(note.code, note.message, note.column, note.severity) for note in notes]


def for_statistics(frame: pl.DataFrame, columns: Sequence[Column]) -> pl.DataFrame:
    """Numbers that travel as text, being too wide for any exact type, become floats."""
    wide = {column.name for column in columns if column.form == "number"}
    return pl.DataFrame(
        [s.alias("").cast(pl.Float64).alias(s.name) if s.name in wide else s for s in frame]
    )


def as_table(
    frame: pl.DataFrame,
    columns: Sequence[Column],
    options: Mapping[str, ColumnOptions],
    key: Sequence[str],
) -> Table:
    known: dict[str, tuple[Role, str]] = {}
    for column in columns:
        if column.form == "uuid":
            known[column.name] = "identifier", "holds UUIDs"
        elif column.form in ("json", "other"):
            known[column.name] = "keep", "holds values that no model takes"
    return read_table(for_statistics(frame, columns), options, key, known)


def fill_frames(imputed: Imputed, layout: Layout) -> FillFrames:
    values = (
        frame for first, fills in sets_of_fills(imputed) for frame in _values(fills, first, layout)
    )
    return FillFrames(values, _donors(imputed, layout), _deduced(imputed, layout))


def sets_of_fills(imputed: Imputed) -> list[tuple[int, Mapping[str, Fills]]]:
    """The draws, and any best values, each with the number of its first imputation."""
    best = [(BEST, imputed.best)] if isinstance(imputed, WithBestValues) else []
    return [(1, imputed.fills), *best]


def _values(by_column: Mapping[str, Fills], first: int, layout: Layout) -> Iterator[pl.DataFrame]:
    """For each imputation, the rows that have a fill, with NULL in their other cells."""
    if not by_column:
        return
    unfilled = [c for c in layout.columns if c.name in layout.filled and c.name not in by_column]
    rows = united(fills.rows for fills in by_column.values())
    for k, cells in enumerate(spread_fills(by_column, layout, rows)):
        columns = [
            pl.Series(layout.imp_column, np.full(len(rows), first + k)),
            pl.Series(layout.row_column, rows + 1),
            *cells,
        ]
        columns += [pl.Series(c.name, [], c.dtype).clear(len(rows)) for c in unfilled]
        yield pl.DataFrame(columns)


def spread_fills(
    by_column: Mapping[str, Fills], layout: Layout, rows: Ints
) -> Iterator[pl.DataFrame]:
    """For each imputation, its fills in these rows, and NULL in their other cells."""
    places = {name: np.searchsorted(rows, fills.rows) for name, fills in by_column.items()}
    dtypes = {column.name: column.dtype for column in layout.columns}

    def spread(name: str, values: pl.Series) -> pl.Series:
        values = values.alias("").cast(dtypes[name])
        empty = values.clear(len(rows))
        if values.dtype.is_float():  # This is faster, but not every type allows it.
            return empty.scatter(places[name], values).alias(name)
        return with_cells(empty, places[name], values).alias(name)

    for imputation in zip(*(fills.values for fills in by_column.values()), strict=True):
        yield pl.DataFrame(list(map(spread, by_column, imputation)))


def _donors(imputed: Imputed, layout: Layout) -> Iterator[pl.DataFrame]:
    for name, fills in imputed.fills.items():
        position = layout.names.index(name) + 1
        for k, donors in enumerate(fills.donors or (), 1):
            cells = {
                "_imp": k,
                "_row": fills.rows + 1,
                "position": position,
                "donor_row": donors + 1,
            }
            has_donor = fills.values[k - 1].alias("").is_not_null().to_numpy() & (donors >= 0)
            yield pl.DataFrame(cells).cast(pl.Int64).filter(has_donor)


def _deduced(imputed: Imputed, layout: Layout) -> Iterator[pl.DataFrame]:
    for name, fills in imputed.fills.items():
        for rule, rows in fills.deduced.items():
            yield pl.DataFrame({"_row": pl.Series(rows + 1, dtype=pl.Int64)}).with_columns(
                position=pl.lit(layout.names.index(name) + 1, pl.Int64),
                column_name=pl.lit(name),
                rule_text=pl.lit(rule),
            )
