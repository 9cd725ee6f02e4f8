"""The databases. To add one, subclass `Database` and give it a row here."""

from importlib import import_module

from mdcore_connectors.databases.base import Database
from mdcore_connectors.location import Location

# Imported on demand, since each loads its driver.
_BY_BACKEND = {
    "duckdb": ("duck", "DuckDB"),
    "mysql": ("mysql", "MySQL"),
    "postgresql": ("postgres", "PostgreSQL"),
    "sqlite": ("sqlite", "SQLite"),
}


def open_database(location: Location, *, read_only: bool = False, wait: float = 30) -> Database:
    module, name = _BY_BACKEND.get(location.backend, ("generic", "GenericDatabase"))
    kind: type[Database] = getattr(import_module(f"{__name__}.{module}"), name)
    return kind(location, read_only, wait)
