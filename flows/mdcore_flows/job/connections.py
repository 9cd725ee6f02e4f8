"""Opening what a job's source and destination options point at."""

from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import fields
from pathlib import Path

from mdcore import InputError
from mdcore.backend import require_few_columns, within_limits
from mdcore_connectors.databases import open_database
from mdcore_connectors.databases.base import Database
from mdcore_connectors.files.options import FileOptions
from mdcore_connectors.location import Location, locate
from mdcore_connectors.sources import DatabaseSource, FileSource, Selection, Source
from mdcore_connectors.storage.export import folder_database
from mdcore_connectors.storage.publication import Destination
from mdcore_flows.job.credentials import resolve
from mdcore_flows.job.frequency_source import FrequencySource
from mdcore_flows.job.options import DestinationOptions, Job, SourceOptions

DEFAULT_DATABASE = "mdcore.duckdb"


def source_location(options: SourceOptions) -> Location:
    location = locate(resolve(options.url))
    if location.kind != "server" and not location.path.is_file():
        what = "is a folder" if location.path.is_dir() else "does not exist"
        raise InputError(f"{location} {what}. Give a data file, a database file or a database URL.")
    return location


def destination_location(options: DestinationOptions, source: Location) -> Location:
    if options.url is None:
        return locate(DEFAULT_DATABASE) if source.kind == "file" else source
    location = locate(resolve(options.url))
    if location.kind == "file":
        raise InputError(
            f"The destination {location} is a data file, and a run makes several tables. "
            "Give a database, or a folder such as out/."
        )
    return location


def published_place(job: Job) -> tuple[Location, str | None]:
    """Where a job publishes, and under which name, without opening its source."""
    origin = locate(resolve(job.source.url))
    own = origin.stem if origin.kind == "file" else job.source.table or job.name
    name = None if job.source.tables else job.destination.name or own
    return destination_location(job.destination, origin), name


def ledger_location(destination: Location) -> Location:
    return (
        locate(str(folder_database(destination.path)))
        if destination.kind == "folder"
        else destination
    )


def open_source(
    options: SourceOptions,
    location: Location,
    stack: ExitStack,
    shared: Database | None = None,
    any_width: bool = False,
) -> Source:
    """Open the job's source. If it is in the destination's database, it uses `shared`.

    A table that is too wide for the engine is refused before its rows are read, unless `any_width`.
    """

    def check_width(columns: int) -> None:
        if not any_width:
            require_few_columns(columns - bool(options.count))

    source = _open_rows(options, location, stack, shared, check_width)
    check_width(len(source.names))
    return FrequencySource(source, options.count) if options.count else source


def _open_rows(
    options: SourceOptions,
    location: Location,
    stack: ExitStack,
    shared: Database | None,
    check_width: Callable[[int], None],
) -> Source:
    file = FileOptions(
        **{field.name: getattr(options, field.name) for field in fields(FileOptions)}
    )
    selection = Selection(
        options.table, options.query, options.columns, options.where, options.key, file
    )
    if location.kind == "file":
        try:
            within_limits(options.where or "")  # Polars runs a file's filter.
        except ValueError as error:
            raise InputError(f"`source.where` cannot be used: {error}.") from None
        return FileSource(location, selection, check_width)
    if file != FileOptions(missing_values=[], text_columns=[]):
        raise InputError(
            "The source is a database, so options for files do not apply. Remove them; a "
            "column's own `missing_values` go under `columns` in a job file."
        )
    if shared is None or shared.location != location:
        shared = stack.enter_context(open_database(location, read_only=True))
    return DatabaseSource(shared, selection)


def as_destination(db: Database, schema: str | None) -> Destination:
    if schema and db.location.kind == "sqlite":
        raise InputError("SQLite has no schemas. Leave out `destination.schema`.")
    return Destination(db, schema or db.default_schema)


def make_folder(path: Path) -> None:
    try:
        path.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(
            f"The folder {path} cannot be made: {error.strerror}. Choose another."
        ) from None
