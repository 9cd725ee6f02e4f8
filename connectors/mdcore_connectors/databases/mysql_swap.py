"""Replacing the published views in MySQL and MariaDB with one RENAME TABLE.

A reader that deadlocks with the rename starts again, but keeps the definitions of the views that it
had already opened, and so could join an old run to a new one. In MariaDB the rename never waits, so
there is no deadlock. In MySQL it must wait, so every view also reads a small guard view that the
next swap drops. A reader with an old definition then fails, and does not mix two runs.
"""

import secrets
from collections.abc import Callable, Mapping, Sequence

import sqlalchemy as sa

from mdcore_connectors import sql
from mdcore_connectors.databases.alchemy import AlchemyDatabase
from mdcore_connectors.databases.locks import held_by_readers_error
from mdcore_connectors.errors import StatementError
from mdcore_connectors.names import digest
from mdcore_connectors.sql import Name, Select

_BLOCKED = ("1205", "1213")  # A lock's time-out, and a deadlock.


def swap_views(
    db: AlchemyDatabase,
    views: Mapping[Name, Select],
    retired: Sequence[Name],
    record: Callable[[], None],
    *,
    is_mariadb: bool,
) -> None:
    long_view = list(views)[-1]
    clear_leftovers(db, long_view)
    prefix, present = _swap_prefix(long_view), db.objects(long_view.schema)
    old_guards = _views_named(db, long_view.schema, _guard_prefix(long_view))
    if not is_mariadb:
        views = _guarded(db, views)
    moves = []
    for number, view in enumerate([*views, *retired, *old_guards]):
        if view.name in present or db.find(view):
            moves.append((view, Name(view.schema, f"{prefix}old_{number}")))
        if view in views:
            moves.append((Name(view.schema, f"{prefix}new_{number}"), view))
            db.create_view(moves[-1][0], views[view])
    rename = ", ".join(f"{db._quote(old)} TO {db._quote(new)}" for old, new in moves)

    def attempt() -> bool:
        with db.dropping():
            return got_through(lambda: db._command(f"RENAME TABLE {rename}"))

    # Readers queue while MySQL's rename waits, so they get longer turns between its attempts.
    if swapped := db._wait_for(attempt, longest_pause=0.02 if is_mariadb else 0.5):
        record()
    clear_leftovers(db, long_view)
    if not swapped:
        raise held_by_readers_error(long_view, db.wait)


def got_through(statement: Callable[[], object]) -> bool:
    """Run a statement. False if another session's lock stopped it."""
    try:
        statement()
    except StatementError as error:
        if error.code not in _BLOCKED:
            raise
        return False
    return True


def clear_leftovers(db: AlchemyDatabase, long_view: Name) -> None:
    for view in _views_named(db, long_view.schema, _swap_prefix(long_view)):
        db.drop(view, "view")
    for guard in _views_named(db, long_view.schema, _guard_prefix(long_view)):
        if not db._query(
            "SELECT 1 FROM information_schema.views "
            "WHERE table_schema = :schema AND locate(:guard, view_definition) LIMIT 1",
            schema=guard.schema or db.default_schema,
            guard=guard.name[1:],
        ):
            db.drop(guard, "view")


def _guarded(db: AlchemyDatabase, views: Mapping[Name, Select]) -> dict[Name, Select]:
    long_view = list(views)[-1]
    guard = Name(long_view.schema, _guard_prefix(long_view) + secrets.token_hex(4))
    db.create_view(guard, sa.select(sql.number(1).label("shown")))
    is_shown = sa.select(*guard.table(["shown"]).c).scalar_subquery() == sql.number(1)
    return {view: query.where(is_shown) for view, query in views.items()}


def _views_named(db: AlchemyDatabase, schema: str | None, prefix: str) -> list[Name]:
    found = db.objects(schema).items()
    return [Name(schema, n) for n, kind in found if kind == "view" and n.startswith(prefix)]


def _swap_prefix(long_view: Name) -> str:
    return f"_mdcore_swap_{digest(long_view.name.lower())}_"


def _guard_prefix(long_view: Name) -> str:
    """The start of a guard view's name, chosen to sort after the published views' names.

    A rename locks names in sorted order. If the guard came first, a reader of even a single view
    could deadlock with the rename.
    """
    first = "~" if long_view.name < "~" else "\uffee"
    return f"{first}mdcore_guard_{digest(long_view.name.lower())}_"
