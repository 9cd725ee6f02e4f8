"""A data file, or a table in a lake, as a source."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, nullcontext

import polars as pl

from mdcore_connectors.columns import Column, Note
from mdcore_connectors.databases.base import Database, rows_per_chunk
from mdcore_connectors.errors import SourceError
from mdcore_connectors.files.options import option
from mdcore_connectors.files.reader import scan_file
from mdcore_connectors.files.row_filter import RowFilter
from mdcore_connectors.files.scan import FrameScan, only
from mdcore_connectors.location import Location
from mdcore_connectors.sorting import sorted_frame, sorted_frames
from mdcore_connectors.sources import Selection, chosen_names
from mdcore_connectors.spool import in_chunks_of


class FileSource:
    """The files, or the table's version, are fixed when it is opened. It lasts as `stack` does."""

    def __init__(
        self,
        location: Location,
        selection: Selection,
        stack: ExitStack,
        check_width: Callable[[int], None] | None = None,
    ) -> None:
        what = "file" if location.kind == "file" else "table in a lake"
        if selection.query:
            raise SourceError(f"A {what} takes no query. Use `columns` and `where` instead.")
        self.location, self.key = location, selection.key
        self.label = " ".join(filter(None, [str(location), selection.file.sheet]))
        self.stem: str | None = location.stem
        self.table: str | None = None
        self.db: Database | None = None
        self.notes: list[Note] = []
        check_width = None if selection.columns else check_width
        if location.kind == "file":
            in_memory = selection.is_read_whole and not (selection.columns or selection.where)
            self._scan = scan_file(
                location.path, selection.file, stack, self.notes, check_width, in_memory
            )
        else:
            # It imports pyarrow, which is slow, and which most files do not need.
            from mdcore_connectors.lakes.lake_scan import scan_lake

            self._scan = scan_lake(location, selection.file, stack, self.notes, check_width)
        if selection.table:
            self.notes.append(_table_unused(location))
        self.names = chosen_names(list(self._scan.schema), selection)
        self._filter = RowFilter(selection.where, self._scan.schema) if selection.where else None
        self._frame: pl.DataFrame | None = None
        if isinstance(self._scan, FrameScan):
            frame = self._filter.apply(self._scan.frame) if self._filter else self._scan.frame
            self._frame = only(sorted_frame(frame, self.key) if self.key else frame, self.names)
            self._scan = FrameScan(self._frame)

    def consistent_read(self) -> AbstractContextManager[None]:
        return nullcontext()

    def describe(self) -> list[Column]:
        types = self._scan.schema
        return [Column(name, types[name], str(types[name])) for name in self.names]

    def chunks(self, columns: Sequence[Column]) -> Iterator[pl.DataFrame]:
        rows = rows_per_chunk(len(columns))
        if self._frame is not None:
            return self._frame.iter_slices(rows)
        frames = self._chosen_rows()
        return in_chunks_of(
            rows, sorted_frames(frames, self.names, self.key) if self.key else frames
        )

    def _chosen_rows(self) -> Iterator[pl.DataFrame]:
        if self._filter is None:
            return self._scan.frames(self.names, [])
        needed = list(dict.fromkeys([*self.names, *self._filter.names()]))
        frames: Iterable[pl.DataFrame] = self._scan.frames(needed, self._filter.hints())
        if not self._filter.is_by_row and (frames := list(frames)):
            frames = [pl.concat(frames)]
        return (only(frame, self.names) for frame in map(self._filter.apply, frames))


def _table_unused(location: Location) -> Note:
    if location.kind == "file":
        message = (
            f"{location.path.name} is a file, so {option('table')} had no effect. Choose a "
            f"sheet or a JSON list with {option('sheet')}."
        )
    else:
        message = f"{location} names its table, so {option('table')} had no effect. Leave it out."
    return Note("option_ignored", message, severity="warning")
