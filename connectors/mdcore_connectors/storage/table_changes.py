"""Changing a ledger table in place, so that users' views and grants on it survive."""

from contextlib import suppress
from typing import Any

import sqlalchemy as sa
from sqlalchemy.ext.compiler import compiles
from sqlalchemy.schema import AddConstraint, CreateTable, ExecutableDDLElement
from sqlalchemy.sql.compiler import DDLCompiler

from mdcore_connectors import sql
from mdcore_connectors.databases.base import Database
from mdcore_connectors.errors import StatementError
from mdcore_connectors.sql import Name

_HAS_KEY = sa.text(
    "SELECT 1 FROM information_schema.table_constraints WHERE constraint_type = 'PRIMARY KEY' "
    "AND lower(table_schema) = lower(:holder) AND table_name = :name"
)


class _AddColumn(ExecutableDDLElement):
    def __init__(self, column: sa.Column[Any]) -> None:
        self.column = column


@compiles(_AddColumn)
def _compile_add_column(element: _AddColumn, compiler: DDLCompiler, **_: Any) -> str:
    table = compiler.preparer.format_table(element.column.table)
    return f"ALTER TABLE {table} ADD {compiler.get_column_specification(element.column)}"


def ensure_column(db: Database, column: sa.Column[Any]) -> None:
    if column.name not in db.column_names(_name(column.table).table()):
        with db.dropping():
            db.execute(_AddColumn(column))


def ensure_primary_key(db: Database, table: sa.Table) -> None:
    if db.location.backend == "sqlite":
        _ensure_sqlite_key(db, table)
    elif db.location.backend in ("duckdb", "mysql", "postgresql"):
        _ensure_key(db, table)
    else:
        # Some warehouses cannot add a key. mdcore itself does not need one.
        with suppress(StatementError):
            _ensure_key(db, table)


def _name(table: sa.Table) -> Name:
    return Name(table.schema, table.name)


def _ensure_key(db: Database, table: sa.Table) -> None:
    if not db.execute(_HAS_KEY.bindparams(holder=str(table.schema), name=str(table.name))):
        with db.dropping():
            db.execute(AddConstraint(table.primary_key, isolate_from_table=False))


def _ensure_sqlite_key(db: Database, table: sa.Table) -> None:
    """SQLite cannot add a key, so the table is made again, with users' indexes and triggers."""

    def ask(query: str) -> list[tuple[Any, ...]]:
        return db.execute(sa.text(query).bindparams(name=str(table.name)))

    described = ask("SELECT name, type, pk FROM pragma_table_info(:name)")
    if any(is_key for *_, is_key in described):
        return
    key = table.primary_key.columns.keys()
    name, copy = _name(table), Name(None, "_mdcore_migrating")
    columns = (
        sa.Column(sql.quoted(n), sql.NativeType(kind), primary_key=n in key)
        for n, kind, _ in described
    )
    names = [column_name for column_name, *_ in described]
    with db.transaction():
        attached = ask(
            "SELECT sql FROM sqlite_master "
            "WHERE tbl_name = :name AND type <> 'table' AND sql IS NOT NULL"
        )
        db.create_as(copy, sa.select(name.table(names)))
        db.drop(name, "table")
        db.execute(CreateTable(name.definition(*columns)))
        db.insert_from(name, sa.select(copy.table(names)))
        db.drop(copy, "table")
        for (statement,) in attached:
            db.execute(sa.text(statement.replace(":", "\\:")))
