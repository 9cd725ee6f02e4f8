"""What a job does in a warehouse, a piece at a time, in objects whose names nothing else has."""

import secrets
from dataclasses import replace
from decimal import Decimal

import polars as pl
import sqlalchemy as sa
from sqlalchemy.schema import CreateTable, DropSchema

from mdcore_connectors import sql
from mdcore_connectors.columns import empty_frame
from mdcore_connectors.databases import open_database
from mdcore_connectors.databases.base import Database
from mdcore_connectors.databases.locks import lock_file
from mdcore_connectors.doctor.sample_source import AWKWARD_TEXT, ROWS, SampleSource
from mdcore_connectors.errors import LockBusyError, WarehouseError
from mdcore_connectors.sources import DatabaseSource, Selection
from mdcore_connectors.sql import Name
from mdcore_connectors.storage.layout import Versions, new_run_id
from mdcore_connectors.storage.ledger import now
from mdcore_connectors.storage.ledger_format import ledger_tables
from mdcore_connectors.storage.publication import Destination, Publication
from mdcore_connectors.storage.run_tables import FillFrames, RunTables
from mdcore_connectors.storage.snapshot import take_snapshot
from mdcore_connectors.storage.versions import version_log
from mdcore_connectors.storage.versions.changes import changes_in_source
from mdcore_connectors.storage.versions.compaction import compact
from mdcore_connectors.storage.versions.version_tables import VersionTables

_FILLS = [Decimal("1.25"), Decimal("2.50")]


def _expect(found: object, wanted: object, what: str) -> None:
    if found != wanted:
        raise WarehouseError(f"{what} came back as {found!r}, and should be {wanted!r}")


class Rehearsal:
    """Each method raises if its piece fails, and may return a remark. `remove` undoes them all."""

    def __init__(self, destination: Destination) -> None:
        destination = replace(destination, view_prefix="")  # So that all its names start alike.
        self._destination, self._db, self._state = destination, destination.db, destination.state
        self._name = f"mdcore_doctor_{secrets.token_hex(4)}"
        self._publication = Publication(destination, self._name)
        self._runs = [new_run_id() for _ in range(3)]
        self._new_schemas: list[tuple[Database, str]] = []
        self._ledger = Name(self._state.schema, f"{self._name}_ledger").definition(
            *(
                sa.Column(c.name, c.type, primary_key=c.primary_key, autoincrement=False)
                for c in ledger_tables(None).runs.c
            )
        )

    def create_schemas(self) -> str:
        places = [(self._db, self._destination.schema), (self._db, self._destination.store.schema)]
        for db, schema in dict.fromkeys([*places, (self._state.db, self._state.schema)]):
            if schema and schema.lower() not in map(str.lower, db.schemas()):
                db.ensure_schema(schema)
                self._new_schemas.append((db, schema))
        made = " and ".join(schema for _, schema in self._new_schemas)
        return f"The first run will create {made}." if made else ""

    def create_table(self) -> None:
        self._state.db.execute(CreateTable(self._ledger))

    def change_rows(self) -> None:
        db, table, moment = self._state.db, self._ledger, now()
        rows = [{"run_id": run_id, "job": "", "started_at": moment} for run_id in self._runs]
        db.insert(table, rows)
        db.execute(sa.update(table).where(table.c.run_id == self._runs[0]).values(job=AWKWARD_TEXT))
        db.execute(sa.delete(table).where(table.c.run_id != self._runs[0]))
        found = db.execute(sa.select(table.c.job, table.c.started_at))
        _expect(found, [(AWKWARD_TEXT, moment)], "A row of the ledger")

    def lock(self) -> str:
        location, terms = self._state.db.location, self._state.db.lease_terms
        with open_database(location, wait=0) as own, open_database(location, wait=0) as rival:
            own.lease_terms = rival.lease_terms = replace(terms, table=f"{self._name}_leases")
            own.lock(self._name)
            try:
                rival.lock(self._name)
            except LockBusyError:
                own.confirm_locks()
                own.unlock(self._name)
                rival.lock(self._name)
                return "It is a lease." * bool(own.longest_dead_lock)
        raise WarehouseError("Two connections held the same lock at once")

    def load(self) -> str:
        store = self._destination.store
        layout, notes = take_snapshot(
            self._db, store.name(self._runs[0], "snapshot"), SampleSource(ROWS)
        )
        self._first = RunTables(store, self._runs[0], layout)
        stored = self._first.read_snapshot()
        for given in ROWS:
            _expect(stored[given.name].to_list(), given.to_list(), f"The column {given.name}")
        return " ".join(note.message for note in notes)

    def complete(self) -> None:
        self._first = self._filled(self._first)
        for imputation in self._first.layout.imputations:
            self._first.build_completed(imputation)
        _expect(self._first.count_long(), (6, 2), "The count of rows and fills")

    def _filled(self, tables: RunTables) -> RunTables:
        tables = replace(tables, layout=replace(tables.layout, m=2, filled=["amount"]))
        tables.create_fills()
        amounts = pl.Series(_FILLS, dtype=ROWS.schema["amount"])
        fills = pl.DataFrame({"_imp": [1, 2], "_row": [2, 2], "amount": amounts})
        tables.add_fills(FillFrames([fills]))
        return tables

    def publish(self) -> str:
        self._show(self._first, None, _FILLS[1:])
        return "It moves one pointer." * self._db.capabilities.publishes_by_pointer

    def _show(self, tables: RunTables, before: RunTables | None, fills: list[Decimal]) -> None:
        self._publication.show(tables, before, lambda: None)
        columns = [column for column in tables.layout.columns if column.name == "amount"]
        is_filled = sql.column("id") == sql.number(2)
        chunks = self._db.read(self._publication.view(2).table(), columns, is_filled)
        shown = pl.concat([empty_frame(columns), *chunks])["amount"].to_list()
        _expect(shown, fills, "The published fill")
        _expect(self._publication.shown_run_id(), tables.run_id, "The published run")

    def run_a_night(self) -> None:
        """A store with fewer columns, and then a night on which the filled row is deleted."""
        db, store, (_, base, night) = self._db, self._destination.store, self._runs
        table = Name(self._destination.schema, f"{self._name}_source")
        db.create_as(table, sa.select(*self._first.name("snapshot").table(ROWS.columns[:5]).c))
        source = DatabaseSource(db, Selection(_in_quotes(table), key=["id"]))
        layout, _ = take_snapshot(db, store.name(base, "snapshot"), source)
        layout = self._filled(RunTables(store, base, replace(layout, kind="compact"))).layout
        versions = Versions(base, ["id"], 1, 1, layout.rows, base)
        parent = VersionTables(store, base, replace(layout, versions=versions))
        version_log.create_log(parent)
        version_log.add_origin(parent, 1, layout.rows, "whole_table")
        version_log.describe_model(parent, layout.rows, {"amount": "sample"})
        parent.build_views()
        self._show(parent, self._first, _FILLS[1:])
        _expect(db.count_rows(self._publication.view("why").table()), 1, "The count of origins")

        db.allow_deletes(table)
        db.execute(sa.delete(table.table()).where(sql.column("id") == sql.number(2)))
        if (changes := changes_in_source(parent, night, source, None)) is None:
            raise WarehouseError("An unchanged table seemed to have other types")
        _expect((changes.count_arrivals(), changes.count_deletions()), (0, 1), "The changes")
        tables = changes.merge(2)
        tables.create_imputations()
        tables.build_views()
        self._show(tables, parent, [])
        compact([tables])
        _expect(db.count_rows(tables.name("snapshot").table()), 2, "The count of stored rows")

    def remove(self) -> None:
        """Views go first, and the newest run before those that it reads."""
        db, publication = self._db, self._publication
        self._drop_own(db, self._destination.schema)
        db.clear_leftovers(publication.view("long"))
        if db.capabilities.publishes_by_pointer and db.find(publication.pointer.name):
            db.drop(publication.pointer.name, "view")
        for run_id in reversed(self._runs):
            self._destination.store.drop(run_id)
        self._drop_own(self._state.db, self._state.schema)
        if (location := self._state.db.location).kind != "server":
            lock_file(location.path, self._name).unlink(missing_ok=True)
        for holder, schema in self._new_schemas:
            if not holder.objects(schema):  # A job may have started meanwhile.
                holder.execute(DropSchema(sql.quoted(schema)))

    def _drop_own(self, db: Database, schema: str | None) -> None:
        for name, kind in db.objects(schema).items():
            if name.lower().startswith(self._name):
                db.drop(Name(schema, name), kind)

    @property
    def prefixes(self) -> list[str]:
        """How the names of its objects start."""
        own = (self._destination.store.name(run_id, "") for run_id in self._runs)
        return [str(Name(self._destination.schema, self._name)), *map(str, own)]


def _in_quotes(table: Name) -> str:
    schema = table.schema and table.schema.replace('"', '""')
    is_plain = not schema or schema.isidentifier()
    return str(table) if is_plain else f'"{schema}".{table.name}'
