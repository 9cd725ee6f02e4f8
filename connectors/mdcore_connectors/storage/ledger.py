"""Reading and writing the ledger. Rows are replaced by step, so a retried step does no harm."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from datetime import UTC, datetime
from typing import Any, Literal

import sqlalchemy as sa

from mdcore_connectors.databases.base import Database
from mdcore_connectors.storage.ledger_format import FORMAT_VERSION, ledger_tables

Status = Literal["running", "published", "skipped", "checked", "rejected", "failed"]
Part = Literal["columns", "events", "results"]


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


_RUN_FIELDS = [field.name for field in fields(RunRow)]


class Ledger:
    def __init__(self, db: Database, schema: str | None) -> None:
        self._db, self._tables = db, ledger_tables(schema)

    def start(self, run: RunRow) -> None:
        runs = self._tables.runs
        with self._db.transaction():
            self._db.execute(sa.delete(runs).where(runs.c.run_id == run.run_id))
            self._db.insert(runs, [vars(run)])

    def update(self, run_id: str, **values: Any) -> None:
        runs = self._tables.runs
        self._db.execute(sa.update(runs).where(runs.c.run_id == run_id).values(**values))

    def runs(self, *, unpruned: bool = False, **equal_to: str) -> list[RunRow]:
        """Newest first."""
        runs = self._tables.runs
        query = sa.select(*(runs.c[name] for name in _RUN_FIELDS)).order_by(
            runs.c.started_at.desc()
        )
        query = query.where(*(runs.c[name] == value for name, value in equal_to.items()))
        if unpruned:
            query = query.where(runs.c.pruned_at.is_(None))
        found = [RunRow(*row) for row in self._db.execute(query)]
        # MySQL's = ignores case and accents.
        return [run for run in found if all(getattr(run, k) == v for k, v in equal_to.items())]

    def run(self, run_id: str) -> RunRow | None:
        return next(iter(self.runs(run_id=run_id)), None)

    def replace(
        self, part: Part, run_id: str, rows: Sequence[Mapping[str, Any]], step: str | None = None
    ) -> None:
        table: sa.Table = getattr(self._tables, part)
        own = {"run_id": run_id} | ({} if step is None else {"step": step})
        blank = dict.fromkeys(table.c.keys())
        with self._db.transaction():
            self._db.execute(sa.delete(table).where(*(table.c[k] == v for k, v in own.items())))
            if rows:
                numbered = enumerate(rows, 1)
                self._db.insert(table, [{**blank, **own, "position": n, **r} for n, r in numbered])

    def rows(self, part: Part, run_id: str) -> list[dict[str, Any]]:
        table: sa.Table = getattr(self._tables, part)
        query = sa.select(table).where(table.c.run_id == run_id).order_by(table.c.position)
        names = [str(name) for name in table.c.keys()]  # noqa: SIM118  Iterating gives columns.
        return [dict(zip(names, row, strict=True)) for row in self._db.execute(query)]

    def results(
        self, run_ids: Sequence[str], kinds: Sequence[str], failed_checks: bool = False
    ) -> dict[str, list[dict[str, Any]]]:
        """By run, the results of these kinds."""
        table, found = self._tables.results, defaultdict(list)
        wanted: sa.ColumnElement[bool] = table.c.kind.in_([sa.literal(kind) for kind in kinds])
        if failed_checks:
            wanted |= table.c.passed == sa.false()
        own = table.c.run_id.in_([sa.literal(run_id) for run_id in run_ids])
        query = sa.select(table.c.run_id, table.c.kind, table.c.name, table.c.detail)
        for run_id, kind, name, detail in (
            self._db.execute(query.where(own, wanted)) if run_ids else ()
        ):
            found[run_id].append({"kind": kind, "name": name, "detail": detail})
        return dict(found)
