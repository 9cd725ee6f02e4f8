"""The backends, by the scheme of their URLs. CONTRIBUTING.md says how to add one."""

from importlib import import_module
from importlib.metadata import entry_points

from mdcore_connectors.backend_interface import Backend
from mdcore_connectors.databases.base import Database
from mdcore_connectors.errors import SourceError
from mdcore_connectors.location import Location

_ENTRY_POINTS = "mdcore.backends"
# Imported on demand, since each loads its driver.
_BY_BACKEND = {
    "bigquery": ("bigquery", "BigQuery"),
    "chdb": ("clickhouse", "ClickHouse"),
    "databricks": ("databricks", "Databricks"),
    "duckdb": ("duck", "DuckDB"),
    "mysql": ("mysql", "MySQL"),
    "postgresql": ("postgres", "PostgreSQL"),
    "redshift": ("redshift", "Redshift"),
    "snowflake": ("snowflake", "Snowflake"),
    "sqlite": ("sqlite", "SQLite"),
    "trino": ("trino", "Trino"),
}


def open_database(location: Location, *, read_only: bool = False, wait: float = 30) -> Database:
    return _backend(location.backend)(location, read_only, wait)


def _backend(scheme: str) -> type[Database]:
    if scheme not in _BY_BACKEND and (registered := _registered(scheme)):
        return registered
    module, name = _BY_BACKEND.get(scheme, ("generic", "GenericDatabase"))
    kind: type[Database] = getattr(import_module(f"{__name__}.{module}"), name)
    return kind


def _registered(scheme: str) -> type[Database] | None:
    for entry in entry_points(group=_ENTRY_POINTS, name=scheme):
        try:
            kind = entry.load()
        except (ImportError, AttributeError) as error:
            problem = f"cannot be loaded ({error})"
        else:
            if isinstance(kind, type) and issubclass(kind, Backend):
                from mdcore_connectors.databases.registered import database_for

                return database_for(kind)
            problem = "is not a subclass of mdcore_connectors.Backend"
        raise SourceError(f"The backend {entry.value} for {scheme}:// {problem}. Reinstall it.")
    return None
