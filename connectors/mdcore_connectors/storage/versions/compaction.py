"""Deleting from a store what no kept run shows."""

from collections.abc import Sequence

import sqlalchemy as sa

from mdcore_connectors import sql
from mdcore_connectors.storage.versions import version_log
from mdcore_connectors.storage.versions.version_tables import ENDED, VersionTables


def compact(kept: Sequence[VersionTables]) -> None:
    """`kept` are all the runs that still use one store. Its size then follows theirs alone."""
    tables = kept[0]
    db, ended = tables.db, tables.name("ended").table(ENDED)
    numbers = {origin.run_number for origin in version_log.read_origins(tables)}
    abandoned = {n for n in numbers if not any(run.versions.builds_on(n) for run in kept)}
    version_log.remove_runs(tables, abandoned)
    enders = sa.select(ended.c.run_number).distinct()
    past = {n for (n,) in db.execute(enders) if all(run.versions.builds_on(n) for run in kept)}
    if not past:
        return
    gone = sa.select(ended.c["_row"]).where(ended.c.run_number.in_(_numbers(past)))
    if not db.capabilities.has_transactions:
        # A reader may meet the rows as they were and this list as it is, and would then show them.
        # So the list keeps them until the next compaction.
        rows = sa.select(*tables.name("snapshot").table([tables.layout.row_column]).alias("v").c)
        past -= {n for (n,) in db.execute(enders.where(ended.c["_row"].in_(rows)))}
    with db.transaction():
        version_log.delete_versions(tables, lambda row: row.in_(gone))
        if past:
            db.execute(sa.delete(ended).where(ended.c.run_number.in_(_numbers(past))))


def _numbers(run_numbers: set[int]) -> list[sql.Expression]:
    return list(map(sql.number, sorted(run_numbers)))
