"""The views under which a run is published, such as `orders_imp_1` and `orders_imp_long`.

The long view's definition decides which run is published. Some databases cannot change a view and a
ledger row in one transaction, so after a crash the ledger is corrected to match the view.
"""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, cached_property

from mdcore_connectors.databases.base import Database
from mdcore_connectors.errors import SourceError
from mdcore_connectors.names import suffixed
from mdcore_connectors.sql import Name
from mdcore_connectors.storage.layout import Layout, extra_views
from mdcore_connectors.storage.ledger import Ledger, RunRow, now
from mdcore_connectors.storage.ledger_format import ledger_lock
from mdcore_connectors.storage.pointer import Pointer, reads_a_pointer, shape_of
from mdcore_connectors.storage.run_tables import RunTables, Store
from mdcore_connectors.storage.versions.version_tables import tables_of

_LONGEST_SUFFIX = len("_imp_long")
_EXTRAS = extra_views(has_best=True, is_incremental=True)


def extras_of(run: RunRow) -> list[str]:
    return Layout.loads(run.layout).extras if run.layout else []


@dataclass(frozen=True)
class State:
    """A schema that holds a ledger and its locks."""

    db: Database
    schema: str | None
    destination: str | None = None  # Names the destination, if this is not its own schema.


@dataclass(frozen=True)
class Destination:
    """A schema that holds published views, and by default their ledger."""

    db: Database
    schema: str | None
    apart: State | None = None
    view_prefix: str = ""  # For a lake, whose views only record which run its files should show.

    def __post_init__(self) -> None:
        for own in (self, self.state):
            is_only_watched = own is self and self.apart and self.db.read_only
            if own.schema is None and own.db.capabilities.has_catalogs and not is_only_watched:
                raise SourceError(
                    f"{own.db.location} names no schema to write in. Add one to the URL, or give "
                    "--schema (`destination.schema`)."
                )

    @property
    def state(self) -> State:
        return self.apart or State(self.db, self.schema)

    @cached_property
    def ledger(self) -> Ledger:
        return Ledger(self.state.db, self.state.schema, self.state.destination)

    @property
    def store(self) -> Store:
        return Store(self.db, self.schema)

    def has_ledger(self) -> bool:
        return self.ledger.exists()

    def prepare(self) -> None:
        """For a run that stores tables. Anything else needs only the ledger."""
        if self.apart is None:
            self.ledger.prepare(self.store.schema)
            return
        self.db.require_destination()
        self.ledger.prepare(None)
        for schema in (self.schema, self.store.schema):
            if self.db.lacks_schema(schema):
                with ledger_lock(self.apart.db):  # Two runs at once would both create it.
                    self.db.ensure_schema(schema)

    def tables(self, run: RunRow) -> RunTables:
        if run.pruned_at or not run.layout:
            raise SourceError(
                f"Run {run.run_id} has no tables: it made none, or they were pruned. "
                "Choose one that `mdcore runs list` shows as kept."
            )
        return tables_of(self.store, run.run_id, Layout.loads(run.layout))


@dataclass(frozen=True)
class Publication:
    destination: Destination
    name: str

    @property
    def _db(self) -> Database:
        return self.destination.db

    def view(self, imputation: int | str) -> Name:
        stem = self._db.folded(self.destination.view_prefix + self.name)
        return Name(self.destination.schema, suffixed(stem, f"_imp_{imputation}", _LONGEST_SUFFIX))

    def views(self, m: int, extras: Sequence[str] = ()) -> list[Name]:
        return list(map(self.view, (*range(1, m + 1), "long", *extras)))

    @property
    def pointer(self) -> Pointer:
        return Pointer(self.destination.store, self.view("long"))

    def _definitions(self, views: Sequence[Name]) -> dict[Name, str]:
        """Of those that exist. A table has an empty one."""
        objects = self._db.objects(self.destination.schema)
        return {
            view: self._db.view_definition(found[0]) if found[1] == "view" else ""
            for view in views
            if (found := self._db.find(view, objects))
        }

    def _run_ids(self, definitions: Mapping[Name, str]) -> dict[Name, str | None]:
        pointed = cache(self.pointer.run_id)
        return {
            view: pointed() if self.pointer.is_read_by(text) else Store.run_behind(text)
            for view, text in definitions.items()
        }

    def _runs_behind(self, definitions: Mapping[Name, str]) -> dict[Name, RunRow]:
        """The run that each view shows. Raises if one of them is not ours."""
        run_of, shown = cache(self.destination.ledger.run), {}
        for view, run_id in self._run_ids(definitions).items():
            run = run_of(run_id) if run_id and self.destination.has_ledger() else None
            if run_id and run is None:
                raise SourceError(
                    f"{view} shows run {run_id}, which this job's ledger does not have. It was "
                    "left untouched. Give the job the `state` that published it, publish under "
                    "another name with --name (`destination.name`), or drop its views."
                )
            if run is None or run.name.lower() != self.name.lower():
                raise SourceError(
                    f"{view} exists and mdcore did not create it. It was left untouched. "
                    "Publish under another name with --name (`destination.name`)."
                )
            shown[view] = run
        return shown

    def shown_run_id(self) -> str | None:
        """What the long view says, whatever the ledger does."""
        long = self.view("long")
        return self._run_ids(self._definitions([long])).get(long)

    def current(self) -> RunRow | None:
        long = self.view("long")
        return self._runs_behind(self._definitions([long])).get(long)

    def is_whole(self, run: RunRow) -> bool:
        """Whether all of the run's views exist and show that run."""
        views = self.views(run.m or 0, extras_of(run))
        definitions = self._definitions(views)
        shown = [other.run_id for other in self._runs_behind(definitions).values()]
        if shown != [run.run_id] * len(views):
            return False
        if not self._db.capabilities.publishes_by_pointer:
            return True
        tables = self.destination.tables(run)
        return all(
            self.pointer.fits(definitions[self.view(ending)], shape_of(tables, ending))
            for ending in tables.endings
        )

    def check_available(self, new_run: RunRow, m: int, extras: Sequence[str] = ()) -> None:
        """Raise if any of the views that `new_run` would publish belongs to someone else."""
        self._require_owner(new_run, self._runs_behind(self._definitions(self.views(m, extras))))

    def _require_owner(self, new_run: RunRow, shown: Mapping[Name, RunRow]) -> None:
        for view, run in shown.items():
            if run.owner != new_run.owner:
                remedy = (
                    "Publish under another name with --name (`destination.name`), or drop its "
                    "views to free the name."
                )
                if run.source == new_run.source:
                    remedy += " If it is this job, give it the `name` that it had, or none."
                raise SourceError(
                    f"{view} belongs to another job ({run.owner}). It was left untouched. {remedy}"
                )

    def publish(self, run: RunRow) -> None:
        tables, before = self.destination.tables(run), None
        definitions = self._definitions(list(map(self.view, tables.endings)))
        self._require_owner(run, shown := self._runs_behind(definitions))
        if (previous := shown.get(self.view("long"))) and previous.layout:
            before = tables_of(tables.store, previous.run_id, Layout.loads(previous.layout))

        def record() -> None:
            self.destination.ledger.update(
                run.run_id,
                status="published",
                published_at=now(),
                finished_at=run.finished_at or now(),
            )

        self.show(tables, before, record, definitions)

    def show(
        self,
        tables: RunTables,
        before: RunTables | None,
        record: Callable[[], None],
        definitions: Mapping[Name, str] | None = None,
    ) -> None:
        """Move the views from one run's tables to another's, and `record` that it was done."""
        views = {ending: self.view(ending) for ending in tables.endings}
        retired = list(self._own_views_beyond(tables.layout.m, tables.layout.extras))
        if before and not self._db.capabilities.tracks_dependents:
            self._protect_dependents(before.layout, tables.layout, retired)
        state = self.destination.state.db
        state.confirm_locks()
        if self._db.capabilities.publishes_by_pointer:
            if definitions is None:
                definitions = self._definitions(list(views.values()))
            self.pointer.publish(tables, before, views, definitions, retired)
            record()
            return
        queries = {view: tables.published_query(ending) for ending, view in views.items()}
        if state is self._db:
            self._db.swap_views(queries, retired, record)
        else:  # Another database would commit the record even if the swap then failed.
            self._db.swap_views(queries, retired, lambda: None)
            record()

    def _own_views_beyond(self, m: int, extras: Sequence[str]) -> Iterator[Name]:
        stem, endings = re.escape(self.view("").name), "|".join([r"\d+", *_EXTRAS])
        case = re.IGNORECASE if self._db.capabilities.ignores_case else re.NOFLAG
        for name, kind in self._db.objects(self.destination.schema).items():
            view = Name(self.destination.schema, name)
            if kind != "view" or not (found := re.fullmatch(f"{stem}({endings})", name, case)):
                continue
            is_wanted = int(found[1]) <= m if found[1].isdigit() else found[1].lower() in extras
            if not is_wanted and _is_ours(self._db.view_definition(view)):
                yield view

    def _protect_dependents(self, before: Layout, layout: Layout, retired: list[Name]) -> None:
        """Raise if a user's view needs a published view or a column that this run would remove."""
        lost = {*before.names, *before.flag_columns} - {*layout.names, *layout.flag_columns}
        if not (lost or retired):
            return
        published = self.views(before.m, before.extras)
        for user_view, definition in self._db.view_definitions().items():
            read = [view for view in published if _mentions(definition, view.name)]
            if _is_ours(definition) or not read:
                continue
            gone = {str(view).lower() for view in retired}
            needed = [str(view) for view in read if str(view).lower() in gone]
            needed += [f"the column {name}" for name in sorted(lost) if _mentions(definition, name)]
            if needed:
                raise SourceError(
                    f"Publishing would break the view {user_view}, which needs {needed[0]}. "
                    "Nothing was published. Change or drop that view, then run again."
                )


def _is_ours(definition: str) -> bool:
    return bool(Store.run_behind(definition)) or reads_a_pointer(definition)


def _mentions(definition: str, name: str) -> bool:
    spellings = {name, name.replace('"', '""'), name.replace("`", "``")}
    return any(re.search(rf"(?i)(?<!\w){re.escape(s)}(?!\w)", definition) for s in spellings)
