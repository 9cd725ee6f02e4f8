"""Reading and writing the ledger, the tables that record every run.

A step replaces its own rows, so retrying it adds no duplicates.
"""

import json
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from datetime import UTC, datetime
from typing import Any, Literal

import sqlalchemy as sa

from mdcore_connectors.databases.base import Database
from mdcore_connectors.errors import WarehouseError
from mdcore_connectors.sql import Name
from mdcore_connectors.storage.ledger_format import (
    FORMAT_VERSION,
    ledger_lock,
    ledger_tables,
    stored_version,
)
from mdcore_connectors.storage.migrations import bring_up_to_date, masked_job_text

Status = Literal["running", "published", "skipped", "checked", "rejected", "failed"]
Part = Literal["columns", "events", "results"]
_IDS_PER_QUERY = 500
_RUNS_BETWEEN_MERGES = 5
_SINCE_FORMAT_2 = ("run_number", "destination")
# The error of a run that a later one had to close.
DIED = "The process or its connection died before the run finished."


def now() -> datetime:
    return datetime.now(UTC).replace(tzinfo=None)


@dataclass(frozen=True)
class RunRow:
    """A row of `mdcore_runs`. `job`, `plan`, `layout` and `versions` are JSON."""

    run_id: str
    name: str
    status: Status
    owner: str
    started_at: datetime
    source: str
    job: str
    job_hash: str
    versions: str
    format_version: int = FORMAT_VERSION
    finished_at: datetime | None = None
    published_at: datetime | None = None
    pruned_at: datetime | None = None
    content_hash: str | None = None
    row_count: int | None = None
    method: str | None = None
    reason: str | None = None
    seed: int | None = None
    m: int | None = None
    plan: str | None = None
    layout: str | None = None
    error: str | None = None
    report: str | None = None
    run_number: int | None = None  # Absent while a ledger of format 1 is only read.
    destination: str | None = None  # Only in a ledger that is kept apart from the tables.

    @property
    def is_monitor(self) -> bool:
        return bool(json.loads(self.job).get("monitor"))

    @property
    def job_identity(self) -> tuple[str, str, bool]:
        """The same for all the runs of one job on one table."""
        return self.name, self.owner, self.is_monitor


_RUN_FIELDS = [field.name for field in fields(RunRow)]


class Ledger:
    """The runs of one destination. Several can share tables that are kept apart from them all."""

    def __init__(self, db: Database, schema: str | None, destination: str | None = None) -> None:
        self._db, self._schema, self._tables = db, schema, ledger_tables(schema)
        self._destination = destination
        self._known_version: int | None = None
        # By each run that was started here, the parts and steps that may have rows.
        self._written: dict[str, set[tuple[Part, str | None]]] = {}

    @property
    def _version(self) -> int | None:
        """Looked up again until there is one, since another run may create the ledger."""
        self._known_version = self._known_version or stored_version(self._db, self._schema)
        return self._known_version

    def exists(self) -> bool:
        return bool(self._version)

    def prepare(self, other_schema: str | None) -> None:
        """Create or migrate the ledger. Until then it can only be read."""
        bring_up_to_date(self._db, self._schema, other_schema)
        self._known_version = FORMAT_VERSION

    def start(self, run: RunRow) -> RunRow:
        """Insert the run with the next number. Numbers order runs, as hosts' clocks differ."""
        runs = self._tables.runs
        with ledger_lock(self._db), self._db.transaction():
            last = self._db.execute(sa.select(sa.func.max(runs.c.run_number)))[0][0]
            run = replace(run, run_number=(last or 0) + 1, started_at=now())
            run = replace(run, destination=self._destination)
            self._db.insert(runs, [vars(run)])
        self._written[run.run_id] = set()
        if (run.run_number or 0) % _RUNS_BETWEEN_MERGES == 0:
            names = [table.name for table in vars(self._tables).values()]
            names.append(self._db.lease_terms.table)
            self._db.merge_small_files([Name(self._schema, name) for name in names])
        return run

    def take_in(self, run: RunRow, number: int) -> None:
        """Insert a run of another ledger. It keeps its number, by which a store knows it."""
        own = replace(run, run_number=number, destination=self._destination)
        self._db.insert(self._tables.runs, [vars(own)])

    def require_open(self, run_id: str) -> None:
        """Raise if the run lost its lock, as when a connection dropped, and another closed it."""
        runs = self._tables.runs
        found = self._db.execute(sa.select(runs.c.error).where(runs.c.run_id == run_id))
        if not found or found[0][0] == DIED:
            raise WarehouseError(f"Run {run_id} lost its lock to another run. Run the job again.")

    def update(self, run_id: str, **values: Any) -> None:
        runs = self._tables.runs
        self._db.execute(sa.update(runs).where(runs.c.run_id == run_id).values(**values))

    def forget_report(self, path: str) -> None:
        runs = self._tables.runs
        self._db.execute(sa.update(runs).where(runs.c.report == path).values(report=None))

    def runs(self, *, unpruned: bool = False, **equal_to: str) -> list[RunRow]:
        """The runs whose fields have the values in `equal_to`, newest first."""
        runs = self._tables.runs
        names = [name for name in _RUN_FIELDS if name not in _SINCE_FORMAT_2 or self._version != 1]
        query = sa.select(*(runs.c[name] for name in names))
        query = query.where(*(runs.c[name] == value for name, value in equal_to.items()))
        if unpruned:
            query = query.where(runs.c.pruned_at.is_(None))
        found = [RunRow(*row) for row in self._db.execute(query)]
        if self._version == 1:
            found = [replace(run, job=masked_job_text(run.job)) for run in found]
        found.sort(key=lambda run: (run.run_number or 0, run.started_at, run.run_id), reverse=True)
        # Filtered again here, because MySQL's = ignores case and accents.
        wanted = {**equal_to, "destination": self._destination}
        return [run for run in found if all(getattr(run, k) == v for k, v in wanted.items())]

    def runs_of_job(self, run: RunRow) -> list[RunRow]:
        """The runs of the job that made `run`, itself included, newest first."""
        same_owner = self.runs(name=run.name, owner=run.owner)
        return [other for other in same_owner if other.job_identity == run.job_identity]

    def run(self, run_id: str) -> RunRow | None:
        return next(iter(self.runs(run_id=run_id)), None)

    def replace(
        self, part: Part, run_id: str, rows: Sequence[Mapping[str, Any]], step: str | None = None
    ) -> None:
        """Replace a run's rows in one ledger table: all of them, or only those of `step`."""
        table: sa.Table = getattr(self._tables, part)
        own = {"run_id": run_id} | ({} if step is None else {"step": step})
        blank = dict.fromkeys(table.c.keys())
        # A warehouse takes a second over each statement, so none is spent on deleting nothing.
        written = self._written.get(run_id)
        is_first = written is not None and (part, step) not in written
        if written is not None:
            written.add((part, step))
        with self._db.transaction():
            if not is_first:
                self._db.execute(sa.delete(table).where(*(table.c[k] == v for k, v in own.items())))
            if rows:
                numbered = enumerate(rows, 1)
                self._db.insert(table, [{**blank, **own, "position": n, **r} for n, r in numbered])

    def rows(self, part: Part, run_id: str) -> list[dict[str, Any]]:
        table: sa.Table = getattr(self._tables, part)
        blank = dict.fromkeys(str(column.name) for column in table.c)
        names = [name for name in blank if name != "deduced" or self._version != 1]
        query = sa.select(*(table.c[name] for name in names)).where(table.c.run_id == run_id)
        found = self._db.execute(query.order_by(table.c.position))
        return [blank | dict(zip(names, row, strict=True)) for row in found]

    def results(
        self,
        run_ids: Sequence[str],
        kinds: Sequence[str],
        *,
        failed_checks: bool = False,
        details: bool = True,
    ) -> dict[str, list[dict[str, Any]]]:
        """The result rows of these kinds, by run id.

        `failed_checks` adds the checks that failed. `details=False` leaves out the long JSON
        column.
        """
        table, found = self._tables.results, defaultdict(list)
        wanted: sa.ColumnElement[bool] = table.c.kind.in_([sa.literal(kind) for kind in kinds])
        if failed_checks:
            wanted |= table.c.passed == sa.false()
        names = ["step", "kind", "name", *["detail"] * details]
        query = sa.select(table.c.run_id, *(table.c[name] for name in names)).where(wanted)
        for start in range(0, len(run_ids), _IDS_PER_QUERY):
            ids = [sa.literal(run_id) for run_id in run_ids[start : start + _IDS_PER_QUERY]]
            for run_id, *values in self._db.execute(query.where(table.c.run_id.in_(ids))):
                found[run_id].append(dict(zip(names, values, strict=True)))
        return dict(found)
