"""One Parquet file, local or not, read in pieces. Its types are those that columnar.py gives."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq

from mdcore_connectors.columns import Note
from mdcore_connectors.errors import SourceError, WarehouseError
from mdcore_connectors.files import columnar
from mdcore_connectors.files.formats import DataFile, damaged
from mdcore_connectors.files.options import FileOptions
from mdcore_connectors.files.scan import lazy_frames, only
from mdcore_connectors.files.unused_options import FOR_ANY_FILE, TYPED_TABLE, note_unused_options

_BYTES_IN_A_CELL = 8


@dataclass(frozen=True)
class Address:
    """Where a file is. `name` is for messages, `open` for pyarrow, and `options` for Polars."""

    uri: str
    name: str
    open: Callable[[], AbstractContextManager[Any]]
    options: Callable[[], dict[str, str] | None] = lambda: None

    @classmethod
    def local(cls, path: str, name: str) -> "Address":
        return cls(path, name, lambda: pa.OSFile(path))


@contextmanager
def reading_errors(uri: str, name: str, what: str = "Parquet") -> Iterator[None]:
    try:
        yield
    except FileNotFoundError as error:
        raise SourceError(
            f"{name} lacks a file, or is gone ({str(error).splitlines()[0]}). If it was being "
            "rewritten or cleaned up, run again."
        ) from None
    except PermissionError:
        raise SourceError(f"{name} cannot be read: permission denied. Check its access.") from None
    except (*columnar.POLARS_ERRORS, *columnar.ARROW_ERRORS) as error:
        if "://" in uri and (isinstance(error, OSError) or "object-store" in str(error)):
            message = f"Reading {name} failed: {str(error).splitlines()[0]}. Run again."
            raise WarehouseError(message, transient=True) from None
        raise damaged(DataFile(Path(uri), name), what, error) from None


class ParquetFile:
    """Only the footer is read at first, and any column whose type depends on its values.

    If `coarse`, every INT96 column is read `in_microseconds`. The `empty` columns have no value.
    """

    def __init__(self, address: Address, keep_index: bool, coarse: bool = False) -> None:
        self.address = address
        self.notes: list[Note] = []
        with self._errors(), self._opened("us") as parquet:
            arrow, self.rows = parquet.schema_arrow, int(parquet.metadata.num_rows)
            if len(set(arrow.names)) < len(arrow.names):
                raise SourceError(f"{address.name} has two columns of one name. Rename one.")
            self.in_microseconds = (
                [field.name for field in columnar.int96_fields(parquet)]
                if coarse
                else columnar.beyond_nanoseconds(parquet, self.notes)
            )
            self._scales = _scales(parquet)
            self.empty = _empty_columns(parquet)
            # A file with far dates is left to pyarrow, as it is when it is read whole.
            is_for_polars = coarse or not self.in_microseconds
            self._polars_types = self._types_in_polars(arrow) if is_for_polars else None
            stored = self._no_rows()
        self._ranges = columnar.range_indexes(arrow, stored.columns, self.rows)
        stored = stored.hstack([pl.Series(name, [], pl.Int64) for name in self._ranges])
        kept, self.used_options = columnar.without_row_numbers(
            stored, arrow, keep_index, self.notes
        )
        self.schema, self._stored_names = kept.schema, arrow.names

    def frames(self, names: Sequence[str], hints: Sequence[pl.Expr]) -> Iterator[pl.DataFrame]:
        labels = {name: self._ranges[name] for name in names if name in self._ranges}
        stored = [name for name in names if name not in labels] or self._stored_names[:1]
        done = 0
        with self._errors():
            if self._polars_types is None:
                pieces = self._by_row_group(stored)
            else:
                usable = [] if labels else list(filter(self._is_on_stored_types, hints))
                pieces = lazy_frames(self._lazy(self._polars_types), stored, usable)
            for piece in map(columnar.storable, pieces):
                rows, done = slice(done, done + piece.height), done + piece.height
                numbers = [pl.Series(name, own[rows], pl.Int64) for name, own in labels.items()]
                yield only(piece.hstack(numbers), names)

    def _errors(self) -> AbstractContextManager[None]:
        return reading_errors(self.address.uri, self.address.name)

    @contextmanager
    def _opened(self, int96_unit: str) -> Iterator[pq.ParquetFile]:
        with self.address.open() as stream:
            yield pq.ParquetFile(stream, coerce_int96_timestamp_unit=int96_unit, pre_buffer=False)

    def _lazy(self, types: pl.Schema | None = None) -> pl.LazyFrame:
        return pl.scan_parquet(
            self.address.uri,
            glob=False,
            hive_partitioning=False,
            schema=types if self.in_microseconds else None,
            storage_options=self.address.options(),
            credential_provider=None,
        )

    def _types_in_polars(self, arrow: pa.Schema) -> pl.Schema | None:
        """None if pyarrow must read the file."""
        if not all(columnar.polars_supports(field.type) for field in arrow):
            return None
        if not all(pa.types.is_timestamp(arrow.field(name).type) for name in self.in_microseconds):
            return None
        try:
            types = self._lazy().collect_schema()
        except (pl.exceptions.PolarsError, pl.exceptions.PanicException):
            return None
        for name in self.in_microseconds:
            types[name] = pl.Datetime("us", arrow.field(name).type.tz)
        return types

    def _is_on_stored_types(self, hint: pl.Expr) -> bool:
        """The statistics of INT96 have no order, so such a column gets no hint."""
        types = self._polars_types or pl.Schema()
        return all(
            name in types
            and types[name] == self.schema.get(name)
            and name not in self.in_microseconds
            for name in hint.meta.root_names()
        )

    def _no_rows(self) -> pl.DataFrame:
        if self._polars_types is not None:
            return columnar.storable(pl.DataFrame(schema=self._polars_types))
        with self._opened("ns") as fine, self._opened("us") as coarse:
            fields = [
                (coarse if name in self.in_microseconds else fine).schema_arrow.field(name)
                for name in fine.schema_arrow.names
            ]
        table = pa.schema(fields).empty_table()
        return columnar.storable(columnar.from_arrow(table, self.notes, self._scales))

    def _by_row_group(self, names: Sequence[str]) -> Iterator[pl.DataFrame]:
        with self._opened("ns") as fine, self._opened("us") as coarse:
            for group in range(fine.num_row_groups):
                table = fine.read_row_group(group, names)
                for name in set(names) & set(self.in_microseconds):
                    values = coarse.read_row_group(group, [name])[name]
                    table = table.set_column(table.schema.get_field_index(name), name, values)
                yield pl.DataFrame(columnar.from_arrow(table, [], self._scales))


def _scales(parquet: pq.ParquetFile) -> dict[str, list[int]]:
    scales = {}
    for field in parquet.schema_arrow:
        if pa.types.is_decimal256(field.type):
            fitting = columnar.fitting_scales(pa.chunked_array([], field.type))
            for batch in parquet.iter_batches(columns=[field.name]):
                own = columnar.fitting_scales(batch[0])
                fitting = [scale for scale in fitting if scale in own]
            scales[field.name] = fitting
    return scales


def _empty_columns(parquet: pq.ParquetFile) -> set[str]:
    """pandas gives a column without values any type, which must not count against other files."""
    footer, arrow = parquet.metadata, parquet.schema_arrow
    groups = [footer.row_group(number) for number in range(footer.num_row_groups)]
    empty = {field.name for field in arrow if pa.types.is_null(field.type) or not footer.num_rows}
    for position, leaf in enumerate(parquet.schema):
        counts = ((group.column(position).statistics, group.num_rows) for group in groups)
        if leaf.path == leaf.name and all(own and own.null_count == rows for own, rows in counts):
            empty.add(leaf.name)
    return empty


def scan_if_large(
    file: DataFile, large_bytes: int, options: FileOptions, notes: list[Note]
) -> ParquetFile | None:
    """None if the file is small, or if it is odd enough to need the reader of whole files."""
    with suppress(SourceError, *columnar.ARROW_ERRORS):
        footer = pq.read_metadata(file.path)
        in_memory = _BYTES_IN_A_CELL * footer.num_rows * footer.num_columns
        if max(in_memory, file.path.stat().st_size) >= large_bytes:
            return scan_parquet(Address.local(str(file.path), file.name), options, notes)
    return None


def scan_parquet(address: Address, options: FileOptions, notes: list[Note]) -> ParquetFile:
    found = ParquetFile(address, options.keep_index)
    notes += found.notes
    used = FOR_ANY_FILE | found.used_options
    note_unused_options(address.name, TYPED_TABLE, used, options, notes)
    return found
