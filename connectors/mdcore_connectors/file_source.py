"""A data file as a source."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, nullcontext

import polars as pl

from mdcore_connectors.columns import Column, Note
from mdcore_connectors.databases.base import Database, rows_per_chunk
from mdcore_connectors.errors import SourceError
from mdcore_connectors.files.options import option
from mdcore_connectors.files.reader import read_file
from mdcore_connectors.location import Location
from mdcore_connectors.sources import Selection, chosen_names


class FileSource:
    def __init__(
        self,
        location: Location,
        selection: Selection,
        check_width: Callable[[int], None] | None = None,
    ) -> None:
        if selection.query:
            raise SourceError("A file takes no query. Use `columns` and `where` instead.")
        self.location, self.key = location, selection.key
        self.label = " ".join(filter(None, [str(location), selection.file.sheet]))
        self.stem: str | None = location.stem
        self.table: str | None = None
        self.db: Database | None = None
        frame, self.notes = read_file(
            location.path, selection.file, None if selection.columns else check_width
        )
        if selection.table:
            message = (
                f"{location.path.name} is a file, so {option('table')} had no effect. Choose a "
                f"sheet or a JSON list with {option('sheet')}."
            )
            self.notes.append(Note("options_unused", message, severity="warning"))
        self.names = chosen_names(frame.columns, selection)
        if selection.where:
            try:
                pl.sql_expr(selection.where)  # Refuses anything but one expression.
                frame = frame.sql(f"SELECT * FROM self WHERE ({selection.where}\n)")
            except pl.exceptions.PolarsError as error:
                raise SourceError(
                    f"The filter cannot be applied: {str(error).splitlines()[0]}. Write `where` "
                    "as a SQL condition on the file's columns."
                ) from None
        if self.key:
            keys = pl.DataFrame(
                [frame.get_column(n).alias(f"k{j}") for j, n in enumerate(self.key)]
            )
            frame = frame[
                keys.select(pl.arg_sort_by(keys.columns, maintain_order=True)).to_series()
            ]
        self._frame = pl.DataFrame([frame.get_column(name) for name in self.names])

    def consistent_read(self) -> AbstractContextManager[None]:
        return nullcontext()

    def describe(self) -> list[Column]:
        return [Column(name, dtype, str(dtype)) for name, dtype in self._frame.schema.items()]

    def chunks(self, columns: Sequence[Column]) -> Iterator[pl.DataFrame]:
        return self._frame.iter_slices(rows_per_chunk(len(columns)))
