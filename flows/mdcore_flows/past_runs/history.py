"""Working with stored runs: listing, rolling back, accepting and pruning them."""

import json
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import partial
from itertools import dropwhile, islice, takewhile
from typing import Any

from mdcore import InputError
from mdcore.backend import nearest_hint
from mdcore_connectors import WarehouseError
from mdcore_connectors.location import Location
from mdcore_connectors.storage.export import Export
from mdcore_connectors.storage.export_choice import (
    export_for,
    format_of,
    lake_in_use,
    latest_format,
)
from mdcore_connectors.storage.lake_export import LakeExport
from mdcore_connectors.storage.layout import Layout
from mdcore_connectors.storage.ledger import RunRow, now
from mdcore_connectors.storage.publication import Destination, Publication
from mdcore_connectors.storage.run_series import RunSeries
from mdcore_connectors.table_names import split_table_name
from mdcore_flows.datasets.frames import as_events
from mdcore_flows.job.connections import Connections
from mdcore_flows.job.options import StateOptions
from mdcore_flows.past_runs.baseline import verdicts
from mdcore_flows.past_runs.report_retention import prune_reports
from mdcore_flows.results.documents import as_document, as_json
from mdcore_flows.upkeep.base_run import BaseRun, stored_job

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


def publish_staged(
    publication: Publication, export: Export | LakeExport | None, run: RunRow
) -> None:
    """A lake commits before the views move. A folder's plain files are replaced after them."""
    if isinstance(export, LakeExport):
        export.commit(run, provenance(publication.destination, run.run_id))
        return
    publication.publish(run)
    if export:
        export.commit(run.m or 0, provenance(publication.destination, run.run_id))


@contextmanager
def open_history(
    location: Location,
    schema: str | None,
    state: StateOptions,
    hint: str | None = None,
    *,
    writing: bool = False,
) -> Iterator["History"]:
    """Open the ledger at `location`.

    Without a `schema`, it is looked for in `hint`, the schema of the user's table name, and then in
    the default schema.
    """
    missing = InputError(
        f"{location} has no mdcore ledger{f' in {schema}' if schema else ''}. Run a job into it "
        "first, or name the schema that it publishes in with --schema, or its state with --state."
    )
    with ExitStack() as stack:
        opened = Connections.opened(location, state, stack, read_only=not writing)
        for holder in (opened.db.location, opened.state_db.location):
            if holder.kind != "server" and not holder.path.is_file():
                raise missing
        guesses = [schema] if schema or opened.db.location.kind == "sqlite" else [hint, None]
        places = map(opened.destination, guesses)
        # A state's ledger exists for every schema, so the one that has runs is meant.
        found = (p for p in places if p.has_ledger() and (not p.apart or p.ledger.runs()))
        if (destination := next(found, None)) is None:
            raise missing
        if writing:
            destination.ledger.prepare(None)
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
        """The published name that the user means. Raises if none is given and there are several."""
        names = list(dict.fromkeys(run.name for run in self.runs(name)))
        if len(names) != 1:
            raise InputError(f"Say which name with --table. {nearest_hint('', names)}")
        return names[0]

    def _lake(self, name: str) -> LakeExport | None:
        return lake_in_use(self.location, Publication(self.destination, name))

    def published(self, name: str) -> RunRow | None:
        """A lake is asked itself, since after a crash it may be ahead of the ledger."""
        lake = self._lake(name)
        return lake.shown_run() if lake else self.last_recorded(name)

    def last_recorded(self, name: str) -> RunRow | None:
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

    def model(self, run_id: str | None, name: str | None) -> bytes:
        run = self.find(run_id, name)
        if (base := BaseRun.of(self.destination, run)) is None:
            raise InputError(
                f"Run {run.run_id} stored no model. Only a job with `incremental: true` does."
            )
        return base.model_bytes()

    def rollback(self, run_id: str | None, name: str | None) -> RunRow:
        """Publish a kept run again, by default the one before the published one."""
        name = self.find(run_id, name).name
        publication = Publication(self.destination, name)
        series = RunSeries(self.destination, name, lake=self._lake(name))
        series.lock()
        series.recover()
        if run_id is None:
            current = self.find(None, name)
            kept = [run.run_id for run in series.runs(unpruned=True, status="published")]
            earlier = dropwhile(lambda other: other != current.run_id, kept)
            run_id = next(islice(earlier, 1, None), None)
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
        tables = self.destination.tables(run)
        export = self._export_again(run, tables.layout)
        if export:
            export.stage(tables)
        publish_staged(publication, export, run)
        return run

    def _export_again(self, run: RunRow, layout: Layout) -> Export | LakeExport | None:
        """In the run's own format, unless the name has since moved to or from a lake's."""
        publication = Publication(self.destination, run.name)
        own, latest = (
            export_for(self.location, publication, form, layout.has_best)
            for form in (format_of(run), latest_format(self.location, publication) or "parquet")
        )
        export = own if type(own) is type(latest) else latest
        if isinstance(export, Export):
            export.check_available(layout.m)
        elif export:
            export.check_available(layout.names)
        return export

    def accept(self, run_id: str | None, name: str | None) -> list[str]:
        """Accept runs as the new baseline for drift, and return their ids.

        Without `run_id`, these are the latest run and the unbroken series of problem runs before
        it.
        """
        candidates = [self.find(run_id, name)] if run_id else self._latest_by_job(name)
        streaks = [streak for run in candidates if (streak := self._open_problems(run))]
        if not streaks:
            raise InputError(
                f"Run {candidates[0].run_id} has no open problem to accept. See `mdcore runs list`."
            )
        if len(streaks) > 1:
            named = {run.run_id: run for run in self.runs(name)}
            choices = " or ".join(f"{s[0]} ({_job_in_words(named[s[0]])})" for s in streaks)
            raise InputError(f"Several jobs have an open problem. Name the run: {choices}.")
        accepted = streaks[0][:1] if run_id else streaks[0]
        row = {"kind": "acceptance", "name": "baseline", "detail": as_json({"at": now()})}
        for each in accepted:
            self.destination.ledger.replace("results", each, [row], "accept")
        return accepted

    def _latest_by_job(self, name: str | None) -> list[RunRow]:
        return _first_of_each(self.runs(self.only_name(name)), lambda run: run.job_identity)

    def _open_problems(self, run: RunRow) -> list[str]:
        """The ids from `run` backwards, for as long as each run has an unaccepted problem."""
        past = verdicts(self.destination.ledger, run)
        streak = takewhile(lambda v: (v.has_problem or v.has_finding) and not v.accepted, past)
        return [verdict.run_id for verdict in streak]

    def prune(self, name: str | None, overrides: Mapping[str, int]) -> list[str]:
        """Drop old runs' tables and reports, and return the ids of the pruned runs.

        Each job keeps as many as its latest run's `retention` says, unless `overrides` replaces
        that.
        """
        pruned = []
        for latest in _first_of_each(self.runs(name), partial(RunSeries.of, self.destination)):
            retention = stored_job(latest).retention.model_copy(update=overrides)
            series = RunSeries.of(self.destination, latest, self._lake(latest.name))
            series.lock()
            series.recover()
            dropped, notes = series.prune(retention.good_runs, retention.failed_runs)
            faults = [*as_events(notes), *prune_reports(series, retention)]
            series.unlock()
            if faults:
                raise WarehouseError(faults[0].message)
            pruned += dropped
        return pruned


def _first_of_each(runs: Iterable[RunRow], group: Callable[[RunRow], Hashable]) -> list[RunRow]:
    first: dict[Hashable, RunRow] = {}
    for run in runs:
        first.setdefault(group(run), run)
    return list(first.values())


def _job_in_words(run: RunRow) -> str:
    return (
        f"{stored_job(run).name or 'unnamed'}, which {'monitors' if run.is_monitor else 'imputes'}"
    )
