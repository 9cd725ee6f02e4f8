"""Creating a ledger, and bringing an old one to today's format.

Some databases commit at each DDL statement, so a migration can be killed between any two. Each of
its steps is safe to repeat, and the version changes only after the last.
"""

import json
from collections.abc import Callable

import sqlalchemy as sa
from sqlalchemy.schema import CreateTable

from mdcore_connectors.databases.base import Database
from mdcore_connectors.errors import StatementError, WarehouseError
from mdcore_connectors.redaction import mask_job, redact
from mdcore_connectors.storage.ledger_format import (
    FORMAT_VERSION,
    LedgerTables,
    ledger_lock,
    ledger_tables,
    stored_version,
)
from mdcore_connectors.storage.table_changes import ensure_column, ensure_primary_key


def masked_job_text(stored: str) -> str:
    job = json.loads(stored)
    masked = mask_job(job)
    return stored if masked == job else json.dumps(masked, separators=(",", ":"))


def _to_format_2(db: Database, tables: LedgerTables) -> None:
    """Add primary keys and three columns, and mask the secrets in old rows."""
    # The keys come first: a database that replicates may refuse to change a table without one.
    for table in vars(tables).values():
        ensure_primary_key(db, table)
    runs = tables.runs
    ensure_column(db, runs.c.run_number)
    ensure_column(db, runs.c.destination)
    ensure_column(db, tables.columns.c.deduced)
    query = sa.select(runs.c.run_id, runs.c.job, runs.c.error)
    with db.transaction():
        in_order = db.execute(query.order_by(runs.c.started_at, runs.c.run_id))
        for number, (run_id, job, error) in enumerate(in_order, 1):
            masked = {"job": masked_job_text(job), "error": error and redact(error)}
            own = sa.update(runs).where(runs.c.run_id == run_id)
            db.execute(own.values(run_number=number, **masked))


# MIGRATIONS[n] takes a ledger from format n to n + 1.
MIGRATIONS: dict[int, Callable[[Database, LedgerTables], None]] = {1: _to_format_2}


def bring_up_to_date(db: Database, schema: str | None, other_schema: str | None) -> None:
    """Create or migrate the ledger, and make both schemas, one process at a time."""
    if stored_version(db, schema) == FORMAT_VERSION:
        db.ensure_schema(other_schema)
        return
    tables = ledger_tables(schema)
    with ledger_lock(db):
        db.ensure_schema(schema)
        db.ensure_schema(other_schema)
        version = stored_version(db, schema)
        if not version:
            # Version 0 means that a release was killed while it created these tables. It may have
            # been an earlier release, so they go through every migration.
            with db.transaction():
                for table in vars(tables).values():
                    db.execute(CreateTable(table, if_not_exists=True))
                first = FORMAT_VERSION if version is None else 1
                db.insert(tables.format, [{"format_version": first}])
            version = first
        for old in range(version, FORMAT_VERSION):
            _migrate(db, tables, old)


def _migrate(db: Database, tables: LedgerTables, old: int) -> None:
    try:
        MIGRATIONS[old](db, tables)
        db.execute(sa.update(tables.format).values(format_version=old + 1))
    except StatementError as error:
        raise WarehouseError(
            f"The ledger in {db.location} could not be upgraded from format {old}: {error.detail}. "
            "It is whole. End any open transaction on its tables, and run a job once as the role "
            "that owns them.",
            error.transient,
        ) from None
