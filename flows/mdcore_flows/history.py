"""Working with stored runs: reading them, rolling back, pruning and repeating."""

import json
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from itertools import takewhile
from typing import Any

import numpy as np
import polars as pl

from mdcore.batches.batch import batch_count
from mdcore.batches.filling import Filler, impute_batches, without_values
from mdcore.batches.reference import reference_table
from mdcore.errors import InputError, nearest_hint
from mdcore.events import Event
from mdcore.imputation.contract import Choice
from mdcore.imputation.engine import impute_table
from mdcore.imputation.result import Fills, Imputed, ImputedColumn
from mdcore.options import ImputeOptions, parse_options
from mdcore.pooling.versions import Completed
from mdcore.table.columns import Table
from mdcore_connectors import WarehouseError
from mdcore_connectors.databases import open_database
from mdcore_connectors.location import Location
from mdcore_connectors.sources import split_table_name
from mdcore_connectors.storage.batch_tables import BatchTables
from mdcore_connectors.storage.export import Export
from mdcore_connectors.storage.ledger import RunRow, now
from mdcore_connectors.storage.publication import Destination, Publication
from mdcore_connectors.storage.run_tables import RunTables
from mdcore_flows.baseline import past_runs
from mdcore_flows.connections import as_destination, ledger_location
from mdcore_flows.documents import as_document, as_json
from mdcore_flows.frames import as_table
from mdcore_flows.job import Job
from mdcore_flows.memory import DATABASE_SHARE, memory_limit
from mdcore_flows.stored_batches import StoredBatches
from mdcore_flows.stored_parts import SpanBatches, in_spans, stored_fills

_JSON_FIELDS = ("job", "plan", "layout", "versions")


def provenance(destination: Destination, run_id: str) -> dict[str, Any]:
    """Everything that the ledger knows of a run."""
    ledger = destination.ledger
    document: dict[str, Any] = as_document(ledger.run(run_id))
    document |= {name: json.loads(document[name] or "null") for name in _JSON_FIELDS}
    for part in ("columns", "events", "results"):
        rows = ledger.rows(part, run_id)
        document[part] = [{k: v for k, v in row.items() if k != "run_id"} for row in rows]
    for result in document["results"]:
        result["detail"] = json.loads(result["detail"])
    return document


@contextmanager
def open_history(
    location: Location, schema: str | None, hint: str | None = None, *, writing: bool = False
) -> Iterator["History"]:
    """Without a `schema`, look in the `hint`, a table name's qualifier, then in the default one."""
    holder = ledger_location(location)
    missing = InputError(
        f"{location} has no mdcore ledger{f' in {schema}' if schema else ''}. Run a job into it "
        "first, or name the schema that it publishes in with --schema."
    )
    if holder.kind != "server" and not holder.path.is_file():
        raise missing
    with open_database(holder, read_only=not writing) as db:
        guesses = [schema] if schema or holder.kind == "sqlite" else [hint, None]
        places = (as_destination(db, guess) for guess in guesses)
        if (destination := next((place for place in places if place.has_ledger()), None)) is None:
            raise missing
        if writing:
            destination.prepare()
        yield History(destination, location)


@dataclass(frozen=True)
class History:
    destination: Destination
    location: Location

    def runs(self, name: str | None = None) -> list[RunRow]:
        everything = self.destination.ledger.runs()
        if name is None:
            return everything
        for wanted in (name, split_table_name(name)[1]):
            if found := [run for run in everything if run.name == wanted]:
                return found
        hint = nearest_hint(name, dict.fromkeys(run.name for run in everything))
        raise InputError(f"No run has the name {name!r}. {hint}")

    def only_name(self, name: str | None) -> str:
        names = list(dict.fromkeys(run.name for run in self.runs(name)))
        if len(names) != 1:
            raise InputError(f"Say which name with --table. {nearest_hint('', names)}")
        return names[0]

    def published(self, name: str) -> RunRow | None:
        return Publication(self.destination, name).current()

    def find(self, run_id: str | None, name: str | None) -> RunRow:
        """The run with this id, or by default the name's published one."""
        if run_id is None:
            name = self.only_name(name)
            if run := self.published(name):
                return run
            raise InputError(f"{name} has no published run. See `mdcore runs list`.")
        if run := self.destination.ledger.run(run_id):
            return run
        raise InputError(f"There is no run {run_id!r}. See `mdcore runs list`.")

    def rollback(self, run_id: str | None, name: str | None) -> RunRow:
        """Publish a kept run again, by default the one before the published one."""
        name = self.find(run_id, name).name
        publication = Publication(self.destination, name)
        publication.lock()
        publication.recover()
        if run_id is None:
            since = self.find(None, name).started_at
            kept = [r for r in self.runs(name) if r.status == "published" and not r.pruned_at]
            run_id = next((run.run_id for run in kept if run.started_at < since), None)
            if run_id is None:
                raise InputError(
                    f"{name} has no earlier run that kept its tables. Run the job again instead; "
                    "`retention.good_runs` sets how many are kept."
                )
        run = self.find(run_id, name)
        if run.status != "published":
            raise InputError(
                f"Run {run.run_id} was never published ({run.status}). Choose one that was."
            )
        tables, export = self.destination.tables(run), None
        if self.location.kind == "folder":
            export = Export(self.location.path, name, _job(run).destination.format)
            export.check_available(tables.layout.m)
            export.stage(tables)
        publication.publish(run)
        if export:
            export.commit(tables.layout.m, provenance(self.destination, run.run_id))
        return run

    def accept(self, run_id: str | None, name: str | None) -> list[str]:
        """Make a run the new normal: by default the latest, with the drifted runs just before."""
        run = self.find(run_id, name) if run_id else self.runs(self.only_name(name))[0]
        ledger = self.destination.ledger
        past = past_runs(ledger, run, including_it=True)
        streak = list(takewhile(lambda past: past.has_problem and not past.accepted, past))
        if not streak:
            raise InputError(
                f"Run {run.run_id} has no open problem to accept. See `mdcore runs list`."
            )
        row = {"kind": "acceptance", "name": "baseline", "detail": as_json({"at": now()})}
        for accepted in streak[:1] if run_id else streak:
            ledger.replace("results", accepted.row.run_id, [row], "accept")
        return [accepted.row.run_id for accepted in (streak[:1] if run_id else streak)]

    def prune(self, name: str | None, overrides: Mapping[str, int]) -> list[str]:
        """Each name keeps what its latest job asked for, unless overridden."""
        pruned = []
        for each in dict.fromkeys(run.name for run in self.runs(name)):
            retention = _job(self.runs(each)[0]).retention.model_copy(update=overrides)
            publication = Publication(self.destination, each)
            publication.lock()
            publication.recover()
            dropped, notes = publication.prune(retention.good_runs, retention.failed_runs)
            publication.unlock()
            if notes:
                raise WarehouseError(notes[0].message)
            pruned += dropped
        return pruned

    def _stored(
        self, run: RunRow
    ) -> tuple[RunTables, ImputeOptions, Callable[[pl.DataFrame], Table]]:
        tables, job = self.destination.tables(run), _job(run)
        if not tables.layout.m:
            raise InputError(f"Run {run.run_id} stopped before it stored fills. Choose another.")
        self.destination.db.limit_memory(int(memory_limit(job) * DATABASE_SHARE))
        options = parse_options(ImputeOptions, json.loads(run.plan or "")["options"])
        read = partial(
            as_table, columns=tables.layout.columns, options=job.columns, key=job.source.key
        )
        return tables, options, read

    def completed(self, run: RunRow) -> Completed:
        """The run's result, rebuilt from its snapshot, its fills and the ledger."""
        tables, options, read = self._stored(run)
        if options.batch_rows:
            table = reference_table(SpanBatches(tables, options.batch_rows), read)
            return in_spans(tables, self._imputed(run, table, {}), table, options.batch_rows)
        table = read(tables.read_snapshot())
        return Completed.in_memory(self._imputed(run, table, stored_fills(tables)), table)

    def _imputed(self, run: RunRow, table: Table, fills: Mapping[str, Fills]) -> Imputed:
        ledger, plan = self.destination.ledger, json.loads(run.plan or "")
        return Imputed(
            method=run.method or "",
            reason=run.reason or "",
            m=run.m or 0,
            seed=run.seed or 0,
            columns=tuple(
                ImputedColumn(
                    c["column_name"], c["role"], c["reason"], c["model"], c["missing"], c["filled"]
                )
                for c in ledger.rows("columns", run.run_id)
            ),
            events=tuple(
                Event(e["code"], e["message"], e["column_name"], e["severity"])
                for e in ledger.rows("events", run.run_id)
            ),
            converged=plan["converged"],
            settings=plan["settings"],
            traces=(),
            source=table.frame,
            fills=fills,
            column_options=_job(run).columns,
            options=parse_options(ImputeOptions, plan["options"]),
        )

    def repeat(self, run: RunRow) -> tuple[int, int]:
        """Impute the snapshot again by the stored plan. Returns the fills, and how many differ."""
        tables, options, read = self._stored(run)
        choice = Choice(options.method, "", options.model)
        if not options.batch_rows:
            again = impute_table(read(tables.read_snapshot()), options, choice).fills
            return _differences(stored_fills(tables), again)
        Publication(self.destination, run.name).lock()
        batches = StoredBatches(tables, batch_count(tables.layout.rows, options.batch_rows), "")
        counts = np.zeros(2, dtype=np.int64)

        def compare(filler: Filler) -> Iterator[Imputed]:
            for index, imputed in enumerate(batches.map(filler)):
                own = BatchTables(tables).holds(index)
                counts[:] += _differences(stored_fills(tables, also=own), imputed.fills)
                yield without_values(imputed)

        try:
            batches.deal(options.seed or 0)
            impute_batches(
                batches, reference_table(batches, read), options, choice, lambda _: None, compare
            )
        finally:
            BatchTables(tables).drop()
        return int(counts[0]), int(counts[1])


def _differences(stored: Mapping[str, Fills], again: Mapping[str, Fills]) -> tuple[int, int]:
    total = different = 0
    for name, cells in stored.items():
        same_cells = name in again and np.array_equal(again[name].rows, cells.rows)
        for k, values in enumerate(cells.values):
            total += len(values)
            same = (again[name].values[k].alias("") == values).sum() if same_cells else 0
            different += len(values) - int(same)
    return total, different


def _job(run: RunRow) -> Job:
    return parse_options(Job, json.loads(run.job))
