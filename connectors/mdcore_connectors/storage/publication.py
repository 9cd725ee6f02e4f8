"""The views under which a run is published, such as `orders_imp_1` and `orders_imp_long`.

The long view's definition decides which run is published. Some databases cannot change a view and a
ledger row in one transaction, so after a crash the ledger is corrected to match the view.
"""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

from mdcore_connectors.databases.base import Database
from mdcore_connectors.errors import SourceError
from mdcore_connectors.names import suffixed
from mdcore_connectors.sql import Name
from mdcore_connectors.storage.layout import Layout, extra_views
from mdcore_connectors.storage.ledger import Ledger, RunRow, now
from mdcore_connectors.storage.ledger_format import ledger_lock, stored_version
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
        return bool(stored_version(self.state.db, self.state.schema))

    def prepare(self) -> None:
        if self.apart is None:
            self.ledger.prepare(self.store.schema)
            return
        self.ledger.prepare(None)
        with ledger_lock(self.apart.db):
            self.db.ensure_schema(self.schema)
            self.db.ensure_schema(self.store.schema)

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
        stem = self.destination.view_prefix + self.name
        return Name(self.destination.schema, suffixed(stem, f"_imp_{imputation}", _LONGEST_SUFFIX))

    def views(self, m: int, extras: Sequence[str] = ()) -> list[Name]:
        return list(map(self.view, (*range(1, m + 1), "long", *extras)))

    def _run_behind(self, view: Name) -> RunRow | None:
        """The run that a view shows, or None if there is no such view. Raises if it is not ours."""
        if (found := self._db.find(view)) is None:
            return None
        actual, kind = found
        run_id = Store.run_behind(self._db.view_definition(actual)) if kind == "view" else None
        run = (
            self.destination.ledger.run(run_id)
            if run_id and self.destination.has_ledger()
            else None
        )
        if run is None or run.name.lower() != self.name.lower():
            raise SourceError(
                f"{actual} exists and mdcore did not create it. It was left untouched. "
                "Publish under another name with --name (`destination.name`)."
            )
        return run

    def current(self) -> RunRow | None:
        return self._run_behind(self.view("long"))

    def is_whole(self, run: RunRow) -> bool:
        """Whether all of the run's views exist and show that run."""
        shown = [self._run_behind(view) for view in self.views(run.m or 0, extras_of(run))]
        return all(other and other.run_id == run.run_id for other in shown)

    def check_available(self, new_run: RunRow, m: int, extras: Sequence[str] = ()) -> None:
        """Raise if any of the views that `new_run` would publish belongs to someone else."""
        for view in self.views(m, extras):
            run = self._run_behind(view)
            if run and run.owner != new_run.owner:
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
        tables = self.destination.tables(run)
        m, extras = tables.layout.m, tables.extra_queries()
        self.check_available(run, m, list(extras))
        views = {self.view(k): tables.completed_query(k) for k in range(1, m + 1)}
        views |= {self.view(ending): query for ending, query in extras.items()}
        views[self.view("long")] = tables.long_query()
        retired = list(self._own_views_beyond(m, list(extras)))
        if not self._db.capabilities.tracks_dependents:
            self._protect_dependents(tables.layout, retired)

        def record() -> None:
            self.destination.ledger.update(
                run.run_id,
                status="published",
                published_at=now(),
                finished_at=run.finished_at or now(),
            )

        state = self.destination.state.db
        state.confirm_locks()
        if state is self._db:
            self._db.swap_views(views, retired, record)
        else:  # Another database would commit the record even if the swap then failed.
            self._db.swap_views(views, retired, lambda: None)
            record()

    def _own_views_beyond(self, m: int, extras: Sequence[str]) -> Iterator[Name]:
        stem, endings = re.escape(self.view("").name), "|".join([r"\d+", *_EXTRAS])
        case = re.IGNORECASE if self._db.capabilities.ignores_case else re.NOFLAG
        for name, kind in self._db.objects(self.destination.schema).items():
            view = Name(self.destination.schema, name)
            if kind != "view" or not (found := re.fullmatch(f"{stem}({endings})", name, case)):
                continue
            is_wanted = int(found[1]) <= m if found[1].isdigit() else found[1].lower() in extras
            if not is_wanted and Store.run_behind(self._db.view_definition(view)):
                yield view

    def _protect_dependents(self, layout: Layout, retired: list[Name]) -> None:
        """Raise if a user's view needs a published view or a column that this run would remove."""
        previous = self.current()
        if previous is None or previous.layout is None:
            return
        before = Layout.loads(previous.layout)
        lost = {*before.names, *before.flag_columns} - {*layout.names, *layout.flag_columns}
        if not (lost or retired):
            return
        published = self.views(before.m, before.extras)
        for user_view, definition in self._db.view_definitions().items():
            read = [view for view in published if _mentions(definition, view.name)]
            if Store.run_behind(definition) or not read:
                continue
            needed = [str(view) for view in read if view in retired]
            needed += [f"the column {name}" for name in sorted(lost) if _mentions(definition, name)]
            if needed:
                raise SourceError(
                    f"Publishing would break the view {user_view}, which needs {needed[0]}. "
                    "Nothing was published. Change or drop that view, then run again."
                )


def _mentions(definition: str, name: str) -> bool:
    spellings = {name, name.replace('"', '""'), name.replace("`", "``")}
    return any(re.search(rf"(?i)(?<!\w){re.escape(s)}(?!\w)", definition) for s in spellings)
