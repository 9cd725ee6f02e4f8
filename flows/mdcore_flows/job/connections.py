"""Opening what a job's destination and state options point at."""

from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

from mdcore import InputError
from mdcore_connectors.databases import open_database
from mdcore_connectors.databases.base import Database
from mdcore_connectors.databases.locks import LeaseTerms
from mdcore_connectors.lakes.object_folder import is_writable_lake
from mdcore_connectors.location import Location, locate
from mdcore_connectors.names import digest
from mdcore_connectors.storage.export import folder_database
from mdcore_connectors.storage.publication import Destination, State
from mdcore_flows.job.credentials import resolve
from mdcore_flows.job.options import DestinationOptions, Job, StateOptions

DEFAULT_DATABASE = "mdcore.duckdb"


def destination_location(options: DestinationOptions, source: Location) -> Location:
    if options.url is None:
        return source if source.is_database else locate(DEFAULT_DATABASE)
    location = locate(resolve(options.url))
    if location.kind == "file":
        raise InputError(
            f"The destination {location} is a data file, and a run makes several tables. "
            "Give a database, or a folder such as out/."
        )
    if location.kind == "lake" and not is_writable_lake(location):
        raise InputError(
            f"The destination {location} is a pattern or an Iceberg table, which mdcore only "
            "reads. Give a database, a folder such as out/, or a prefix such as s3://bucket/out/."
        )
    # A glob with ** reads every subfolder of its fixed start.
    root = str(source).partition("/**")[0]
    is_inside = f"{location}/".startswith(f"{root}/")
    if is_inside and source.kind in ("folder", "lake") and not location.is_database:
        raise InputError(
            f"The destination {location} is inside the source, so the next run would read this "
            "one's files. Choose a folder outside it."
        )
    return location


def published_place(job: Job) -> tuple[Location, str | None]:
    """Where a job publishes, and under which name, without opening its source."""
    origin = locate(resolve(job.source.url))
    own = (job.source.table or job.name) if origin.is_database else origin.stem
    name = None if job.source.tables else job.destination.name or own
    return destination_location(job.destination, origin), name


def state_location(options: StateOptions) -> Location | None:
    location = locate(resolve(options.url)) if options.url else None
    if location and not location.is_database:
        raise InputError(
            f"The state {location} is not a database. Give a database URL, or a .duckdb or .sqlite "
            "file."
        )
    return location


def store_location(target: Location, state: StateOptions) -> Location:
    """The database that holds the runs' own tables."""
    if target.is_database:
        return target
    if target.kind == "lake" and not state.url:
        raise InputError(
            f"{target} cannot hold mdcore's ledger. Name a database for it, as in "
            f"--state {DEFAULT_DATABASE} (`state.url`)."
        )
    return state_location(state) or locate(str(folder_database(target.path)))


@dataclass(frozen=True)
class Connections:
    """The open databases of a destination."""

    target: Location
    options: StateOptions
    db: Database
    state_db: Database

    @classmethod
    def opened(
        cls,
        target: Location,
        state: StateOptions,
        stack: ExitStack,
        read_only: bool = False,
        wait: float = 30,
        only_state: bool = False,
    ) -> "Connections":
        """Nothing connects before its first statement.

        With `only_state`, a destination that does not hold the ledger is opened only for reading.
        """

        def opened(location: Location, read_only: bool) -> Database:
            return stack.enter_context(open_database(location, read_only=read_only, wait=wait))

        store, apart = store_location(target, state), state_location(state)
        # The state is opened first, so that its locks are released last.
        state_db = opened(apart or store, read_only)
        db = state_db if apart in (None, store) else opened(store, read_only or only_state)
        return cls(target, state, db, state_db)

    def destination(self, schema: str | None) -> Destination:
        own = _schema_in(self.db, schema, "destination")
        destination = Destination(self.db, own)
        if self.options.url:
            ledger = _schema_in(self.state_db, self.options.schema_, "state")
            if not self.target.is_database:
                place = str(self.target)
                state = State(self.db, ledger, place)
                destination = Destination(self.db, ledger, state, f"mdcore_{digest(place)}_")
            elif (self.state_db, ledger) != (self.db, own):
                place = self.db.place(own)
                destination = Destination(self.db, own, State(self.state_db, ledger, place))
        self.state_db.lease_terms = LeaseTerms(destination.state.schema, self.options.lease)
        return destination


def _schema_in(db: Database, schema: str | None, section: str) -> str | None:
    if schema and db.location.kind == "sqlite":
        raise InputError(f"SQLite has no schemas. Leave out `{section}.schema`.")
    return db.folded(schema) if schema else db.default_schema


def make_folder(path: Path) -> None:
    try:
        path.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(
            f"The folder {path} cannot be made: {error.strerror}. Choose another."
        ) from None
