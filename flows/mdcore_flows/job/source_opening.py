"""Opening what a job's source options point at."""

from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import fields

from mdcore import InputError
from mdcore.backend import require_few_columns, within_limits
from mdcore_connectors.databases import open_database
from mdcore_connectors.databases.base import Database
from mdcore_connectors.file_source import FileSource
from mdcore_connectors.files.options import FileOptions
from mdcore_connectors.location import Location, locate
from mdcore_connectors.sources import DatabaseSource, Selection, Source
from mdcore_flows.job.credentials import resolve
from mdcore_flows.job.frequency_source import FrequencySource
from mdcore_flows.job.options import SourceOptions


def source_location(options: SourceOptions) -> Location:
    location = locate(resolve(options.url))
    is_there = location.path.is_dir() if location.kind == "folder" else location.path.is_file()
    if location.kind not in ("server", "lake") and not is_there:
        raise InputError(
            f"{location} does not exist. Give a data file, a folder, a database file or a URL."
        )
    return location


def open_source(
    options: SourceOptions,
    location: Location,
    stack: ExitStack,
    shared: Database | None = None,
    any_width: bool = False,
    is_read_whole: bool = False,
) -> Source:
    """Open the job's source. If it is in the destination's database, it uses `shared`.

    A table that is too wide for the engine is refused before its rows are read, unless `any_width`.
    """

    def check_width(columns: int) -> None:
        if not any_width:
            require_few_columns(columns - bool(options.count))

    source = _open_rows(options, location, stack, shared, check_width, is_read_whole)
    check_width(len(source.names))
    return FrequencySource(source, options.count) if options.count else source


def _open_rows(
    options: SourceOptions,
    location: Location,
    stack: ExitStack,
    shared: Database | None,
    check_width: Callable[[int], None],
    is_read_whole: bool,
) -> Source:
    file = FileOptions(
        **{field.name: getattr(options, field.name) for field in fields(FileOptions)}
    )
    selection = Selection(
        options.table,
        options.query,
        options.columns,
        options.where,
        options.key,
        file,
        is_read_whole,
    )
    if not location.is_database:
        try:
            within_limits(options.where or "")  # Polars runs a file's filter.
        except ValueError as error:
            raise InputError(f"`source.where` cannot be used: {error}.") from None
        return FileSource(location, selection, stack, check_width)
    if file != FileOptions(missing_values=[], text_columns=[]):
        raise InputError(
            "The source is a database, so options for files do not apply. Remove them; a "
            "column's own `missing_values` go under `columns` in a job file."
        )
    if shared is None or shared.location != location:
        shared = stack.enter_context(open_database(location, read_only=True))
    return DatabaseSource(shared, selection)
