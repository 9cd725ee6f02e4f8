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
    enders = [number for (number,) in db.execute(sa.select(ended.c.run_number).distinct())]
    if past := [sql.number(n) for n in enders if all(run.versions.builds_on(n) for run in kept)]:
        gone = sa.select(ended.c["_row"]).where(ended.c.run_number.in_(past))
        with db.transaction():
            version_log.delete_versions(tables, lambda row: row.in_(gone))
            db.execute(sa.delete(ended).where(ended.c.run_number.in_(past)))
