"""Telling what kind of table a folder, a glob or a lake's URL holds, and opening it."""

from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path, PurePosixPath
from tempfile import TemporaryDirectory

from mdcore_connectors.columns import Note
from mdcore_connectors.errors import SourceError
from mdcore_connectors.files.options import FileOptions
from mdcore_connectors.files.parquet_file import scan_parquet
from mdcore_connectors.files.reader import scan_file
from mdcore_connectors.files.scan import Scan
from mdcore_connectors.files.unused_options import TYPED_TABLE, note_unused_options
from mdcore_connectors.lakes import iceberg_scan
from mdcore_connectors.lakes.delta_scan import scan_delta
from mdcore_connectors.lakes.file_listing import Files, LocalFiles, Parts, StoredObjects
from mdcore_connectors.lakes.parquet_folder import part_of_a_table, scan_folder
from mdcore_connectors.location import ICEBERG_METADATA, WILDCARD, Location


def scan_lake(
    location: Location,
    options: FileOptions,
    stack: ExitStack,
    notes: list[Note],
    check_width: Callable[[int], None] | None,
) -> Scan:
    uri = location.uri or str(location.path)
    if location.backend == "iceberg":
        table: Scan = iceberg_scan.scan_catalog_table(location, notes)
    else:
        files = StoredObjects(location) if "://" in uri else LocalFiles()
        is_file = files.is_file(uri)
        if is_file and isinstance(files, StoredObjects) and not ICEBERG_METADATA.search(uri):
            return _scan_object(files, uri, options, stack, notes, check_width)
        if not is_file and _is_delta(files, uri):
            table = scan_delta(files, uri, notes)
        elif is_file or iceberg_scan.has_metadata(files, uri):
            metadata = uri if is_file else iceberg_scan.current_metadata(files, uri, notes)
            table = iceberg_scan.scan_metadata_file(location, metadata, notes)
        else:
            return _scan_files(files, uri, options, notes)
    note_unused_options(uri, TYPED_TABLE, set(), options, notes)
    return table


def _is_delta(files: Files, folder: str) -> bool:
    return files.has_folder(f"{folder}/_delta_log")


def _scan_files(files: Files, uri: str, options: FileOptions, notes: list[Note]) -> Scan:
    folder, pattern = _split_at_wildcard(files, uri)
    if not files.has_folder(folder):
        raise SourceError(f"There is nothing at {folder}. Check the path.")
    _refuse_part_of_a_table(files, folder, uri)
    return scan_folder(files, folder, pattern, options, notes)


def _scan_object(
    objects: StoredObjects,
    uri: str,
    options: FileOptions,
    stack: ExitStack,
    notes: list[Note],
    check_width: Callable[[int], None] | None,
) -> Scan:
    """Parquet is read where it is. Any other file is first downloaded."""
    name = PurePosixPath(uri).name
    if name.lower().endswith((".parquet", ".pq")):
        return scan_parquet(objects.address(uri, name), options, notes)
    copy = Path(stack.enter_context(TemporaryDirectory(prefix="mdcore-")), name)
    objects.download(uri, copy)
    return scan_file(copy, options, stack, notes, check_width)


def _split_at_wildcard(files: Files, uri: str) -> tuple[str, Parts]:
    """A glob's folder, and the rest of it. A folder that exists is no pattern, even as a[1]."""
    parts = uri.split("/")
    for depth, part in enumerate(parts):
        if WILDCARD.search(part) and not files.has_folder("/".join(parts[: depth + 1])):
            return "/".join(parts[:depth]) or "/", tuple(parts[depth:])
    return uri, ()


def _refuse_part_of_a_table(files: Files, folder: str, shown: str) -> None:
    """A partition of a Delta or an Iceberg table also holds the files of deleted rows."""
    while True:
        if _is_delta(files, folder) or iceberg_scan.has_metadata(files, folder):
            raise part_of_a_table(shown, folder)
        folder, _, name = folder.rpartition("/")
        if not ("=" in name or name == "data") or folder.endswith("/"):
            return
