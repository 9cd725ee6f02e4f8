"""A run's rows as files get them: in chunks, with their flags, in types that the files can hold."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import polars as pl

from mdcore_connectors.canonical import to_text
from mdcore_connectors.columns import Column, Note, counter, empty_frame
from mdcore_connectors.lakes.written_types import delta_type, parquet_type, type_note
from mdcore_connectors.spool import ValueFacts
from mdcore_connectors.storage.layout import BEST
from mdcore_connectors.storage.run_tables import RunTables
from mdcore_connectors.storage.versions.version_tables import VersionTables

_SPAN_ROWS = 250_000


@dataclass(frozen=True)
class ExportedRows:
    tables: RunTables  # Its layout says which columns are read as lists or structs.
    # The new type of each column that needs one, or None for canonical text.
    changed: Mapping[str, pl.DataType | None] = field(default_factory=dict)
    notes: Sequence[Note] = ()

    @classmethod
    def of(cls, tables: RunTables, holder: str) -> "ExportedRows":
        """`holder` is "Delta", "Parquet" or "CSV"."""
        columns, changed, notes = [], {}, []
        for stored in tables.layout.columns:
            # In a list or a struct, DuckDB would hand these over as 38 digits.
            is_too_wide = stored.dtype == pl.String and "HUGEINT" in stored.sql_type
            column = stored if is_too_wide else tables.db.natively(stored)
            dtype: pl.DataType | None = column.dtype
            if holder == "Delta":
                dtype = delta_type(column.dtype, _has_nanoseconds(tables, column))
            elif holder == "Parquet":
                dtype = parquet_type(column.dtype)
            if dtype is None or dtype != column.dtype:
                changed[column.name] = dtype
                notes.append(type_note(column.name, column.dtype, dtype, holder))
            # The database's own text for a list or a struct is exact.
            columns.append(stored if dtype is None else column)
        return cls(replace(tables, layout=replace(tables.layout, columns=columns)), changed, notes)

    def _converted(self, frame: pl.DataFrame) -> pl.DataFrame:
        def convert(series: pl.Series) -> pl.Series:
            if (dtype := self.changed[series.name]) is None:
                return to_text(series)
            return series.alias("").cast(dtype).alias(series.name)

        return pl.DataFrame([convert(s) if s.name in self.changed else s for s in frame])

    def completed(self, k: int) -> Iterator[pl.DataFrame]:
        for span in self.tables.spans(_SPAN_ROWS):
            for chunk in self.tables.read_completed(k, span):
                yield self._converted(pl.DataFrame(chunk.get_columns()[1:]))

    def long(self, k: int) -> Iterator[pl.DataFrame]:
        """The long table's rows for one imputation."""
        return (self._with_own_columns(k, *chunk) for chunk in self._flagged(k))

    def empty_long(self) -> pl.DataFrame:
        layout = self.tables.layout
        nothing = self._converted(empty_frame(list(layout.columns)))
        flags = (pl.Series(name, [], pl.Boolean) for name in layout.flag_columns)
        columns = [series for pair in zip(nothing, flags, strict=True) for series in pair]
        return self._with_own_columns(1, pl.Series(layout.row_column, [], pl.Int64), columns)

    def best(self) -> Iterator[pl.DataFrame]:
        return (pl.DataFrame(columns) for _, columns in self._flagged(BEST))

    def why(self) -> Iterator[pl.DataFrame]:
        """The origin of each filled cell, with the rows numbered as in the long table."""
        tables, row = self.tables, self.tables.layout.row_column
        assert isinstance(tables, VersionTables)
        query, numbers = tables.extra_queries()["why"], tables.numbers
        known = {column.name: column for column in (*tables.key_columns, counter(row))}
        names, text = (
            [str(c.name) for c in query.selected_columns],
            tables.db.capabilities.text_type,
        )
        columns = [known.get(name) or Column(name, pl.String(), text) for name in names]
        for chunk in tables.db.read(query.subquery("w"), columns):
            places = np.searchsorted(numbers, chunk.get_column(row).to_numpy())
            yield self._converted(chunk.with_columns(pl.Series(row, places + 1)))

    def _with_own_columns(self, k: int, rows: pl.Series, columns: list[pl.Series]) -> pl.DataFrame:
        layout = self.tables.layout
        imputation = pl.Series(layout.imp_column, np.full(len(rows), k))
        run = pl.repeat(self.tables.run_id, len(rows), eager=True).alias(layout.run_column)
        return pl.DataFrame([imputation, rows, run, *columns])

    def _flagged(self, k: int) -> Iterator[tuple[pl.Series, list[pl.Series]]]:
        """The rows' numbers, and each completed column followed by its flag."""
        tables, layout = self.tables, self.tables.layout
        for span in tables.spans(_SPAN_ROWS):
            fills = tables.read_fills(k, span)
            filled_rows = {
                name: fills.get_column(layout.row_column)
                .alias("")
                .filter(fills[name].alias("").is_not_null())
                for name in layout.filled
            }
            for chunk in map(self._converted, tables.read_completed(k, span)):
                rows, columns = chunk.get_column(layout.row_column), []
                for name, flag in zip(layout.names, layout.flag_columns, strict=True):
                    flagged = rows.is_in(filled_rows.get(name, rows.clear()).implode())
                    columns += [chunk.get_column(name), flagged.alias(flag)]
                yield rows, columns


def _has_nanoseconds(tables: RunTables, column: Column) -> bool:
    """Many tools write timestamps in nanoseconds that have none, and those stay timestamps."""
    if not (isinstance(column.dtype, pl.Datetime) and column.dtype.time_unit == "ns"):
        return False
    facts, alone = ValueFacts(), tables.only([column.name])
    for k in tables.layout.imputations if column.name in tables.layout.filled else [1]:
        for span in tables.spans(_SPAN_ROWS):
            for chunk in alone.read_completed(k, span):
                facts.update(chunk.get_column(column.name))
    return facts.nanoseconds
