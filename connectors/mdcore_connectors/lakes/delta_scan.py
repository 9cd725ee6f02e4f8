"""One version of a Delta table.

deltalake reads the log. The files are read here where that is simple, for two reasons: its own
reader gives the rows in a new order each time, and that of Polars changes INT96 dates after 2262.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any
from urllib.parse import unquote

import polars as pl
import pyarrow as pa

from mdcore_connectors.columns import Note
from mdcore_connectors.errors import SourceError
from mdcore_connectors.extras import require
from mdcore_connectors.files.parquet_file import ParquetFile
from mdcore_connectors.files.scan import Scan, only
from mdcore_connectors.lakes.file_listing import Files, storage_error
from mdcore_connectors.lakes.file_set import FileSet

_PLAIN_FEATURES = {
    *("columnMapping", "deletionVectors", "timestampNtz", "v2Checkpoint", "vacuumProtocolCheck")
}
_PHYSICAL_NAME = "delta.columnMapping.physicalName"


def scan_delta(files: Files, uri: str, notes: list[Note]) -> Scan:
    deltalake = require("deltalake", "delta", "A Delta table")
    with _errors(uri):
        table = deltalake.DeltaTable(uri, storage_options=files.address(uri, uri).options())
        schema = pl.DataFrame(pa.schema(table.schema().to_arrow()).empty_table()).schema
        notes.append(Note("table_version", f"Version {table.version()} of {uri} was read."))
        if _is_plain(table, schema):
            return _file_set(table, schema, files, uri)
        table.scan()  # It refuses a feature that it does not know.
    message = (
        f"{uri} has nested columns or features for which its rows come in no fixed order. For "
        "fills that a seed repeats, name a key with --key (`source.key`)."
    )
    notes.append(Note("rows_unordered", message))
    return _LibraryScan(schema, table, uri)


@contextmanager
def _errors(uri: str) -> Iterator[None]:
    try:
        yield
    except SourceError:
        raise
    except Exception as error:  # deltalake raises the plain class too.
        if "://" in uri and isinstance(error, OSError) and not isinstance(error, FileNotFoundError):
            raise storage_error(uri, error) from None
        cause = str(error).partition("\n")[0][:300]
        raise SourceError(
            f"The Delta table {uri} cannot be read ({cause}). Check that no file is missing. If "
            "none is, upgrade deltalake, or read it through a query engine."
        ) from None


def _mapping(table: Any) -> str:
    return str(table.metadata().configuration.get("delta.columnMapping.mode", "none"))


def _is_plain(table: Any, schema: pl.Schema) -> bool:
    protocol = table.protocol()
    return (
        protocol.min_reader_version <= 3
        and _PLAIN_FEATURES.issuperset(protocol.reader_features or ())
        and _mapping(table) in ("none", "name")
        and not any(dtype.is_nested() for dtype in schema.values())
    )


def _file_set(table: Any, schema: pl.Schema, files: Files, uri: str) -> FileSet:
    stored_names = {
        field.name: field.metadata[_PHYSICAL_NAME]
        for field in (table.schema().fields if _mapping(table) == "name" else ())
    }
    if not table.file_uris():
        return FileSet(schema, [], pl.DataFrame())
    added = pa.table(table.get_add_actions())
    added = added.sort_by([("modification_time", "ascending"), ("path", "ascending")])
    paths = [_whole_path(path, uri) for path in added["path"].to_pylist()]
    partitions = []
    for name in table.metadata().partition_columns:
        values = pl.Series(added["partition"]).struct
        own = stored_names.get(name) if stored_names.get(name) in values.fields else name
        partitions.append(values[values.fields.index(str(own))].cast(schema[name]).alias(name))
    addresses = [files.address(path, path) for path in paths]
    return FileSet(
        schema,
        [partial(ParquetFile, address, keep_index=True, coarse=True) for address in addresses],
        pl.DataFrame(partitions),
        stored_names=stored_names,
        kept_rows=_kept_rows(table, paths, uri),
    )


def _whole_path(logged: str, uri: str) -> str:
    """The log has URLs, which are relative unless the table is a shallow clone of another."""
    path = unquote(logged)
    if "://" in path and not path.startswith("file://"):
        bucket = "/".join(uri.split("/")[:3])
        if not path.replace("s3a://", "s3://", 1).startswith(f"{bucket}/"):
            raise SourceError(f"{uri} has files in another bucket. Read it through a query engine.")
        return path.replace("s3a://", "s3://", 1)
    path = path.removeprefix("file://").removeprefix("file:")
    return path if path.startswith("/") else f"{uri}/{path}"


def _kept_rows(table: Any, paths: Sequence[str], uri: str) -> dict[int, pl.Series]:
    if "deletionVectors" not in (table.protocol().reader_features or ()):
        return {}
    numbers, kept = {path: number for number, path in enumerate(paths)}, {}
    for batch in table.deletion_vectors():
        names, masks = pl.DataFrame(batch)
        for name, mask in zip(names, masks, strict=True):
            kept[numbers[_whole_path(name, uri)]] = mask
    return kept


@dataclass(frozen=True)
class _LibraryScan:
    schema: pl.Schema
    table: Any
    uri: str

    def frames(self, names: Sequence[str], hints: Sequence[pl.Expr]) -> Iterator[pl.DataFrame]:
        with _errors(self.uri):
            for batch in self.table.scan(columns=list(names)):
                yield only(pl.DataFrame(batch), names)
