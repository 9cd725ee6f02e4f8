"""One snapshot of an Iceberg table, from its catalog, its folder or a metadata file."""

import os
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import polars as pl

from mdcore_connectors.columns import Note
from mdcore_connectors.errors import SourceError, WarehouseError
from mdcore_connectors.extras import require
from mdcore_connectors.files.columnar import storable
from mdcore_connectors.files.scan import lazy_frames
from mdcore_connectors.lakes.file_listing import Files, storage_error
from mdcore_connectors.lakes.storage_access import iceberg_properties
from mdcore_connectors.location import ICEBERG_METADATA, Location, locate
from mdcore_connectors.redaction import remember_secret, remember_secrets_in

_METADATA_NAME = re.compile(r"(v?)([0-9]+)[^/]*\.metadata\.json(\.gz)?")
_OUTAGES = ("OperationalError", "ServerError", "ServiceUnavailableError")
_HINT = "version-hint.text"
_SECRET_PROPERTY = re.compile(r"(?i)secret|token|password|credential|account-key")
_THROUGH_CATALOG = (
    "Give its current metadata file, or read it as iceberg://catalog/namespace.table."
)
_LAST_MICROSECOND = (2**63 - 1) // 1000  # The last that nanoseconds can hold, in 2262.


@dataclass(frozen=True)
class IcebergScan:
    schema: pl.Schema
    lazy: pl.LazyFrame
    shown: str
    has_imported_files: bool

    def frames(self, names: Sequence[str], hints: Sequence[pl.Expr]) -> Iterator[pl.DataFrame]:
        with _errors(self.shown):
            for frame in map(storable, lazy_frames(self.lazy, names, hints)):
                if self.has_imported_files:
                    self._refuse_clamped_dates(frame)
                yield frame

    def _refuse_clamped_dates(self, frame: pl.DataFrame) -> None:
        """Files taken over from Hive may hold INT96, which Polars clamps to 1677 and 2262."""
        for series in frame:
            if getattr(series.dtype, "time_unit", None) == "us":
                ticks = series.alias("").to_physical().abs()
                if ticks.is_between(_LAST_MICROSECOND, _LAST_MICROSECOND + 1).any():
                    raise SourceError(
                        f"{series.name} of {self.shown} seems to have INT96 dates outside 1678 to "
                        "2261, which would change. Rewrite the table's files, or leave it out."
                    )


@contextmanager
def _errors(shown: str) -> Iterator[None]:
    try:
        yield
    except (SourceError, WarehouseError):
        raise
    except (Exception, pl.exceptions.PanicException) as error:  # Each catalog has its own errors.
        is_service = isinstance(error, OSError) or type(error).__name__ in _OUTAGES
        if "://" in shown and is_service and not isinstance(error, FileNotFoundError):
            raise storage_error(shown, error) from None
        cause = " ".join(str(error).split())[:300]
        raise SourceError(
            f"The Iceberg table {shown} cannot be read ({cause}). Check its name and its files, "
            "or read it through a query engine."
        ) from None


def scan_catalog_table(location: Location, notes: list[Note]) -> IcebergScan:
    catalogs = require("pyiceberg.catalog", "iceberg", "An Iceberg table")
    name, _, identifier = location.uri.removeprefix("iceberg://").partition("/")
    storage = ("endpoint", "region", "profile", "anonymous")
    given = {key: value for key, value in location.options if key not in storage}
    config = require("pyiceberg.utils.config", "iceberg", "An Iceberg table").Config()
    own = {**(config.get_catalog_config(name) or {}), **given}
    for key, value in own.items():
        (remember_secret if _SECRET_PROPERTY.search(key) else remember_secrets_in)(str(value))
    if not own:
        raise SourceError(
            f"There is no Iceberg catalog {name!r}. Describe it in .pyiceberg.yaml, or add "
            "?uri=... to the URL."
        )
    database = re.match(r"sqlite:///([^?]+)", str(own.get("uri")))
    if database and not Path(database[1]).is_file():  # Connecting would create it.
        raise SourceError(f"There is no catalog file {database[1]}. Check the path.")
    shared = iceberg_properties(location)
    if "s3.access-key-id" in own:  # The environment's token does not go with the catalog's keys.
        shared.pop("s3.session-token", None)
    # A SQL catalog would otherwise create its tables wherever the URL points.
    properties = {**shared, "init_catalog_tables": "false", **own}
    with _errors(location.uri):
        table = catalogs.load_catalog(name, **properties).load_table(identifier)
        return _scan(table, location.uri, notes)


def scan_metadata_file(location: Location, uri: str, notes: list[Note]) -> IcebergScan:
    tables = require("pyiceberg.table", "iceberg", "An Iceberg table")
    from pyiceberg.catalog.noop import NoopCatalog
    from pyiceberg.io import load_file_io
    from pyiceberg.serializers import FromInputFile

    folder = ICEBERG_METADATA.sub("", uri)
    with _errors(folder):
        io = load_file_io(iceberg_properties(location), uri)
        metadata = FromInputFile.table_metadata(io.new_input(uri))
        home = locate(re.sub("^file:(//)?", "", metadata.location))
        if str(home) != folder:
            message = (
                f"The metadata in {folder} describes a table at {home}, whose files were read. "
                "Iceberg stores whole paths, so a copy of a table's folder is no table of its own."
            )
            notes.append(Note("table_elsewhere", message, severity="warning"))
        if home.backend != location.backend:
            io = load_file_io(iceberg_properties(home), metadata.location)
        # pyiceberg's own way lets the table's properties override the endpoint and the keys.
        table = tables.StaticTable(("static", uri), metadata, uri, io, NoopCatalog("static"))
        return _scan(table, folder, notes)


def _scan(table: Any, shown: str, notes: list[Note]) -> IcebergScan:
    """The table is never refreshed, so it stays at its snapshot."""
    if snapshot := table.current_snapshot():
        notes.append(Note("table_version", f"Snapshot {snapshot.snapshot_id} of {shown} was read."))
    os.environ.setdefault("POLARS_ICEBERG_PLANNER", "pyiceberg")  # Or Polars asks for a plugin.
    lazy = pl.scan_iceberg(table)
    schema = storable(pl.DataFrame(schema=lazy.collect_schema())).schema
    return IcebergScan(schema, lazy, shown, "schema.name-mapping.default" in table.properties)


def _metadata_names(files: Files, folder: str) -> Iterator[str]:
    return (parts[0] for parts, _ in files.below(f"{folder}/metadata", lambda _: False))


def has_metadata(files: Files, folder: str) -> bool:
    return any(map(_METADATA_NAME.fullmatch, _metadata_names(files, folder)))


def current_metadata(files: Files, folder: str, notes: list[Note]) -> str:
    """The metadata file that is current in a folder that `has_metadata`."""
    names = list(_metadata_names(files, folder))
    found = [match for name in names if (match := _METADATA_NAME.fullmatch(name))]
    numbers = sorted(int(match[2]) for match in found)
    newest = max(found, key=lambda match: int(match[2]))[0]
    # Without a catalog, a commit is the creation of the next vN file, and the hint may lag.
    if all(match[1] for match in found) and numbers.count(numbers[-1]) == 1:
        return f"{folder}/metadata/{newest}"
    if _HINT in names:
        with _errors(folder), files.address(f"{folder}/metadata/{_HINT}", _HINT).open() as stream:
            hint = stream.read().decode().strip().removesuffix(".metadata.json")
        if (hinted := f"{hint}.metadata.json") in names:
            if hinted != newest:
                message = f"{_HINT} of {folder} names {hinted}, which was read. {newest} is newer."
                notes.append(
                    Note("metadata_guessed", f"{message} {_THROUGH_CATALOG}", None, "warning")
                )
            return f"{folder}/metadata/{hinted}"
    # Two first files are two tables, and two last files are rival commits.
    if numbers.count(0) > 1 or numbers.count(numbers[-1]) > 1:
        raise SourceError(
            f"{folder} has several Iceberg metadata files of one number, and only its catalog "
            f"knows which is current. {_THROUGH_CATALOG}"
        )
    message = (
        f"Only its catalog knows the current state of {folder}. The newest metadata file, "
        f"{newest}, was read, though it may be from a commit that failed. {_THROUGH_CATALOG}"
    )
    notes.append(Note("metadata_guessed", message, severity="warning"))
    return f"{folder}/metadata/{newest}"
