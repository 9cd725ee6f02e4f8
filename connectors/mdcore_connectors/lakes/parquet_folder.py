"""A folder of Parquet files, or those that match a glob, as one table."""

import re
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from fnmatch import fnmatchcase
from functools import partial

import polars as pl

from mdcore_connectors.columns import Note
from mdcore_connectors.errors import SourceError
from mdcore_connectors.files.options import FileOptions
from mdcore_connectors.files.parquet_file import Address, ParquetFile, reading_errors
from mdcore_connectors.files.unused_options import note_unused_options
from mdcore_connectors.lakes.common_types import common_type, converted
from mdcore_connectors.lakes.file_listing import Files, Parts
from mdcore_connectors.lakes.file_set import FileSet
from mdcore_connectors.lakes.partition_values import partition_frame

_PARQUET_NAME = re.compile(r"(?i)\.(parquet|parq|pq)$")
# Hive and Trino give their files no suffix, and Impala ends them in a number.
_MAY_BE_PARQUET = re.compile(r"^[^.]*$|\.(\d+|c\d+|gz|gzip|snappy|zstd?|lz4)$")
_TABLE_LOG = re.compile(r"(^|/)(_delta_log/|\.hoodie/|metadata/[^/]+\.metadata\.json)")
_LOG_FOLDERS = ("_delta_log", ".hoodie")
_FOOTERS_AT_A_TIME = 8


def scan_folder(
    files: Files, folder: str, pattern: Parts, options: FileOptions, notes: list[Note]
) -> FileSet:
    """`pattern` is the part of a glob below `folder`. With none, every file there is read."""
    shown = "/".join([folder, *pattern])
    found = _data_files(files, folder, pattern, shown)
    addresses = [files.address("/".join([folder, *parts]), "/".join(parts)) for parts in found]
    with ThreadPoolExecutor(_FOOTERS_AT_A_TIME) as pool:
        opened = list(pool.map(partial(_if_parquet, keep_index=options.keep_index), addresses))
    skipped = [address.name for address, file in zip(addresses, opened, strict=True) if not file]
    parquet = {parts: file for parts, file in zip(found, opened, strict=True) if file}
    if not parquet:
        others = f", only others such as {skipped[0]}" if skipped else ""
        raise SourceError(
            f"{shown} has no Parquet files{others}. Check the path, or give one file: several are "
            "read as one table only if they are Parquet."
        )
    if skipped:
        message = (
            f"{len(skipped):,} files in {shown} are not Parquet and were left out, such as "
            f"{skipped[0]}. If they hold rows, convert them; if not, give a glob of the others."
        )
        notes.append(Note("files_skipped", message, severity="warning"))
    notes += dict.fromkeys(note for file in parquet.values() for note in file.notes)
    used = {option for file in parquet.values() for option in file.used_options}
    note_unused_options(shown, "a table of Parquet files", used, options, notes)
    return _as_one_table(list(parquet.values()), partition_frame(list(parquet)), notes)


def _data_files(files: Files, folder: str, pattern: Parts, shown: str) -> list[Parts]:
    """In the order of their paths, with numbers by their value, so that part-2 precedes part-10."""

    def enters(parts: Parts) -> bool:
        if parts[-1] in (*_LOG_FOLDERS, "metadata"):
            return True
        return not _is_hidden(parts) and _matches(parts, pattern, is_folder=True)

    listed = dict(files.below(folder, enters))
    folders = {parts[:depth] for parts in listed for depth in range(len(parts))}
    found = [
        parts
        for parts, size in listed.items()
        if not _is_hidden(parts) and _matches(parts, pattern) and parts not in folders
        # An empty object marks a folder, but an empty Parquet file is a failed write.
        if size or _PARQUET_NAME.search(parts[-1])
    ]
    holders = {parts[:depth] for parts in found for depth in range(len(parts))}
    for path in map("/".join, listed):
        if (log := _TABLE_LOG.search(path)) and _split(path[: log.start()]) in holders:
            raise part_of_a_table(shown, f"{folder}/{path[: log.start()]}".rstrip("/"))
    return sorted(found, key=lambda parts: ([_by_value(part) for part in parts], parts))


def part_of_a_table(shown: str, table: str) -> SourceError:
    return SourceError(
        f"{shown} takes files of the table at {table}, whose log says which of their rows still "
        "count. For a Delta or an Iceberg table give that folder itself, and choose rows with "
        "--where. Read a Hudi table through a query engine."
    )


def _split(path: str) -> Parts:
    return tuple(filter(None, path.split("/")))


def _by_value(name: str) -> list[str | int]:
    return [int(piece) if j % 2 else piece for j, piece in enumerate(re.split("([0-9]+)", name))]


def _is_hidden(parts: Parts) -> bool:
    """As for Spark, which writes _SUCCESS, _temporary and .crc files, but reads _day=1/."""
    return any(
        part.startswith(".") or (part.startswith("_") and "=" not in part) for part in parts
    ) or parts[-1].endswith((".crc", "._COPYING_"))


def _matches(parts: Parts, pattern: Parts, is_folder: bool = False) -> bool:
    """A pattern that matches a folder takes all that is in it. A folder matches if that may."""
    if not pattern or not parts:
        return not pattern or is_folder
    if pattern[0] == "**":
        return _matches(parts, pattern[1:], is_folder) or _matches(parts[1:], pattern, is_folder)
    return fnmatchcase(parts[0], pattern[0]) and _matches(parts[1:], pattern[1:], is_folder)


def _if_parquet(address: Address, keep_index: bool) -> ParquetFile | None:
    name = address.name.rpartition("/")[2]
    if not _PARQUET_NAME.search(name):
        if not _MAY_BE_PARQUET.search(name):
            return None
        with reading_errors(address.uri, address.name), address.open() as stream:
            if stream.read(4) != b"PAR1":
                return None
    return ParquetFile(address, keep_index)


def _as_one_table(files: list[ParquetFile], partitions: pl.DataFrame, notes: list[Note]) -> FileSet:
    stored = dict.fromkeys(name for file in files for name in file.schema)
    names = dict.fromkeys([*stored, *partitions.columns])
    schema = pl.Schema({name: _column_type(name, files, partitions, notes) for name in names})
    from_paths = [
        converted(values, schema[values.name], "the folders' names")
        for values in partitions
        if any(values.name not in file.schema for file in files)
    ]
    openers: list[Callable[[], ParquetFile]] = [partial(_itself, file) for file in files]
    return FileSet(schema, openers, pl.DataFrame(from_paths), frozenset(stored))


def _itself(file: ParquetFile) -> ParquetFile:
    return file


def _column_type(
    name: str, files: Sequence[ParquetFile], partitions: pl.DataFrame, notes: list[Note]
) -> pl.DataType:
    holders = [file for file in files if name in file.schema]
    filled = [file for file in holders if name not in file.empty] or holders[:1]
    examples = {file.schema[name]: file.address.name for file in reversed(filled)}
    if lacking := [file for file in files if name not in file.schema]:
        if name in partitions.columns:
            examples[partitions.schema[name]] = "the folders' names"
        elif with_rows := [file for file in lacking if file.rows]:
            message = (
                f"{name} is not in {len(with_rows):,} of the {len(files):,} files, such as "
                f"{with_rows[0].address.name}, so their rows count as gaps. If it does not apply "
                "to them, say so with its `not_applicable`."
            )
            notes.append(Note("column_not_in_all_files", message, name, "warning"))
    dtype = common_type(list(examples))
    if isinstance(dtype, pl.Datetime) and any(name in file.in_microseconds for file in filled):
        dtype = pl.Datetime("us", dtype.time_zone)
    if len(examples) > 1:
        kinds = " and ".join(f"{kind} in {where}" for kind, where in reversed(examples.items()))
        message = f"{name} is {kinds}. It is read as {dtype}, and no value changes."
        if dtype == pl.String:
            message = f"{name} is {kinds}, so it is read as text. Write the files with one type."
        notes.append(
            Note("types_differ", message, name, "warning" if dtype == pl.String else "info")
        )
    return dtype
