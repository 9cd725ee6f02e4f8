"""The ledger's tables, and the version of everything that is stored."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from typing import Any

import sqlalchemy as sa
from sqlalchemy.dialects import mysql

from mdcore_connectors import sql
from mdcore_connectors.databases.base import Database
from mdcore_connectors.errors import SourceError
from mdcore_connectors.sql import Name

FORMAT_VERSION = 2

_TEXT = sa.Text().with_variant(mysql.LONGTEXT(charset="utf8mb4"), "mysql", "mariadb")
_TIME = sa.DateTime().with_variant(mysql.DATETIME(fsp=6), "mysql", "mariadb")  # In UTC.
_WORD = sa.String(64)
_COUNT = sa.BigInteger()
_BRIEF_WAIT = 5.0  # Seconds.
_COLUMNS: dict[str, dict[str, Any]] = {
    "mdcore_format": {"format_version": _COUNT},
    "mdcore_runs": {
        "run_id": _WORD,
        "name": _TEXT,
        "status": _WORD,
        "owner": _TEXT,
        **dict.fromkeys(("started_at", "finished_at", "published_at", "pruned_at"), _TIME),
        "source": _TEXT,
        "content_hash": _WORD,
        "row_count": _COUNT,
        "job": _TEXT,
        "job_hash": _WORD,
        "method": _WORD,
        "reason": _TEXT,
        "seed": _COUNT,
        "m": _COUNT,
        "plan": _TEXT,
        "layout": _TEXT,
        "versions": _TEXT,
        "format_version": _COUNT,
        "error": _TEXT,
        "report": _TEXT,
        "run_number": _COUNT,
        "destination": _TEXT,
    },
    "mdcore_run_columns": {
        "run_id": _WORD,
        "position": _COUNT,
        "column_name": _TEXT,
        "sql_type": _TEXT,
        "role": _WORD,
        "reason": _TEXT,
        "model": _WORD,
        "missing": _COUNT,
        "filled": _COUNT,
        "flag_column": _TEXT,
        "deduced": _COUNT,
    },
    "mdcore_run_events": {
        "run_id": _WORD,
        "step": _WORD,
        "position": _COUNT,
        "code": _WORD,
        "severity": _WORD,
        "column_name": _TEXT,
        "message": _TEXT,
    },
    "mdcore_run_results": {
        "run_id": _WORD,
        "step": _WORD,
        "position": _COUNT,
        "kind": _WORD,
        "name": _TEXT,
        "term": _TEXT,
        "value": sa.Double(),
        "passed": sa.Boolean(),
        "detail": _TEXT,
    },
}
_KEYS = {
    "mdcore_format": ("format_version",),
    "mdcore_runs": ("run_id",),
    "mdcore_run_columns": ("run_id", "position"),
    "mdcore_run_events": ("run_id", "step", "position"),
    "mdcore_run_results": ("run_id", "step", "position"),
}


@dataclass(frozen=True)
class LedgerTables:
    format: sa.Table
    runs: sa.Table
    columns: sa.Table
    events: sa.Table
    results: sa.Table


@cache
def ledger_tables(schema: str | None) -> LedgerTables:
    def column(table: str, name: str) -> sa.Column[Any]:
        kind, is_key = _COLUMNS[table][name], name in _KEYS[table]
        return sa.Column(sql.quoted(name), kind, primary_key=is_key, autoincrement=False)

    return LedgerTables(
        *(
            Name(schema, table).definition(*(column(table, name) for name in names))
            for table, names in _COLUMNS.items()
        )
    )


@contextmanager
def ledger_lock(db: Database) -> Iterator[None]:
    """A lock that all jobs share, held briefly to migrate the ledger or to number a run."""
    # A `lock_wait` of 0 refuses to wait for a whole run. It must not fail on a passing neighbour.
    asked, db.wait = db.wait, max(db.wait, _BRIEF_WAIT, db.longest_dead_lock)
    try:
        db.lock("the ledger")
    finally:
        db.wait = asked
    try:
        yield
    finally:
        db.unlock("the ledger")


def stored_version(db: Database, schema: str | None) -> int | None:
    """The ledger's format version: None if there is no ledger, 0 if its creation was cut short."""
    objects = {
        name.lower() if db.capabilities.ignores_case else name for name in db.objects(schema)
    }
    present = [name for name in _COLUMNS if name in objects]
    if not present:
        return None
    marker = Name(schema, "mdcore_format")
    if marker.name not in present or "format_version" not in db.column_names(marker.table()):
        raise SourceError(
            f"{Name(schema, present[0])} exists and mdcore did not create it. It was left "
            "untouched. Rename it, or choose another `destination.schema`."
        )
    versions = db.execute(sa.select(sql.column("format_version")).select_from(marker.table()))
    version = max((int(version) for (version,) in versions), default=0)
    if version > FORMAT_VERSION:
        raise SourceError(
            f"The ledger in {db.location} has format {version}, and this mdcore knows formats up "
            f"to {FORMAT_VERSION}. Upgrade mdcore."
        )
    return version
