"""Trino, through its own client. Any catalog is a source, and an Iceberg one a destination."""

import json
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import cached_property
from typing import Any
from urllib.parse import unquote

import polars as pl
import sqlalchemy as sa

from mdcore_connectors import sql
from mdcore_connectors.columns import Column, Note
from mdcore_connectors.databases import trino_types
from mdcore_connectors.databases.base import by_column, rows_per_chunk
from mdcore_connectors.databases.portable import (
    CONFLICT,
    PortableDatabase,
    portable_capabilities,
)
from mdcore_connectors.databases.probes import probe
from mdcore_connectors.databases.spelling import Spelling
from mdcore_connectors.errors import SourceError, StatementError, WarehouseError
from mdcore_connectors.extras import require
from mdcore_connectors.spool import ValueFacts
from mdcore_connectors.sql import Expression, Name, Select

_URL_FORM = "trino://user@host:port/catalog/schema"
_OPTIONS = {
    *("access_token", "cert", "key", "externalAuthentication", "source", "verify", "roles"),
    *("session_properties", "http_headers", "extra_credential", "client_tags", "http_scheme"),
    *("legacy_primitive_types", "legacy_prepared_statements", "allow_insecure_auth"),
}
_PASSING = {
    *("SERVER_STARTING_UP", "SERVER_SHUTTING_DOWN", "NO_NODES_AVAILABLE", "QUERY_QUEUE_FULL"),
    *("REMOTE_TASK_ERROR", "REMOTE_HOST_GONE", "REMOTE_TASK_MISMATCH", "TOO_MANY_REQUESTS_FAILED"),
    *("PAGE_TRANSPORT_ERROR", "PAGE_TRANSPORT_TIMEOUT", "CLUSTER_OUT_OF_MEMORY"),
    *("ABANDONED_QUERY", "ABANDONED_TASK"),
}
# Iceberg's own exceptions for a commit that it knows did not happen.
_NOT_COMMITTED = ("exceptions.ValidationException", "exceptions.CommitFailedException")


class Trino(PortableDatabase):
    spelling = Spelling()
    capabilities = portable_capabilities(spelling, longest_statement=990_000)

    @cached_property
    def _path(self) -> list[str]:
        parts = [unquote(part).lower() for part in (self.url.database or "").split("/") if part]
        if not 1 <= len(parts) <= 2:
            raise SourceError(f"Name the catalog and the schema in the URL, as in {_URL_FORM}.")
        return parts

    @property
    def catalog(self) -> str:
        return self._path[0]

    @property
    def default_schema(self) -> str | None:
        return self._path[1] if len(self._path) > 1 else None

    def connect(self) -> Any:
        client = require("trino.dbapi", "trino", "Trino")
        dialect = require("trino.sqlalchemy.dialect", "trino", "Trino").TrinoDialect()
        url = self.url.set(database="/".join(self._path), query=self.options(_OPTIONS))
        try:
            _, settings = dialect.create_connect_args(url)
        except ValueError as error:
            raise SourceError(
                f"{self.location} cannot be opened: {error}. Check the URL's options."
            ) from None
        # The client sends no credential over plain HTTP.
        needs_tls = "auth" in settings and not settings.get("allow_insecure_auth")
        own = {
            "http_scheme": url.query.get("http_scheme", "https" if needs_tls else None),
            "source": url.query.get("source", "mdcore"),
            "timezone": "UTC",
            "legacy_primitive_types": False,
        }
        return client.connect(**(settings | own))

    def translate(self, error: Exception) -> WarehouseError | None:
        known = require("trino.exceptions", "trino", "Trino")
        if isinstance(error, known.TrinoQueryError):
            if _was_overtaken(error.failure_info):
                return self.refusal(error.message, CONFLICT, transient=True)
            return self.refusal(error.message, error.error_name, error.error_name in _PASSING)
        if not isinstance(error, known.Error | known.HttpError | OSError):
            return None
        is_refused = isinstance(error, known.TrinoAuthError) or _is_refusal(str(error))
        return WarehouseError(
            f"Cannot connect to {self.location}: {str(error).splitlines()[0][:300]}. Check the "
            "URL, the credentials and that the coordinator is up.",
            transient=not is_refused,
        )

    def is_denied(self, error: WarehouseError) -> bool:
        return getattr(error, "code", "") == "PERMISSION_DENIED"

    def grants(self, schema: str | None, store: str | None) -> dict[str, str]:
        """Iceberg catalogs are mostly guarded by Trino's access rules, and not by GRANT."""
        user, names = self.url.username, "|".join(dict.fromkeys(filter(None, (schema, store))))
        who, where = {"user": user}, {"user": user, "catalog": self.catalog, "schema": names}
        rights = ["SELECT", "INSERT", "UPDATE", "DELETE", "OWNERSHIP", "GRANT_SELECT"]
        rules = {
            "catalogs": who | {"catalog": self.catalog, "allow": "all"},
            "schemas": where | {"owner": True},
            "tables": where | {"privileges": rights},
        }
        writing = "Put these first in Trino's access rules, or grant the same in Ranger or OPA:"
        writing += "".join(f'\n"{part}": {json.dumps(rule)}' for part, rule in rules.items())
        reading = f"Give {user} read-only access to its catalog, and SELECT on the table."
        return dict.fromkeys(super().grants(schema, store), writing) | {"read": reading}

    def is_named(self, column: str, name: str) -> str:
        return super().is_named(column, name.lower())

    def clock(self) -> float:
        return float(self.query("SELECT to_unixtime(current_timestamp)")[0][0])

    def result_columns(self, query: str) -> list[Column]:
        with self.cursor(query) as cursor:
            cursor.fetchall()
            return [trino_types.column_of(c.name, c.type_code) for c in cursor.description]

    def describe(self, relation: sa.FromClause) -> list[Column]:
        return probe(self, relation, self.declared_columns(relation), trino_types.irregularity)

    def sql_type_for(self, column: Column, facts: ValueFacts) -> str | None:
        return trino_types.stored_type(column, facts)

    def name_problem(self, name: str) -> str | None:
        if name.lower() in ("$path", "$file_modified_time", "$partition", "$row_id"):
            return "Iceberg has a hidden column of that name"
        return super().name_problem(name)

    def as_stored(self, relation: sa.FromClause) -> tuple[sa.FromClause, list[Note]]:
        outputs, notes = [], []
        for column in self.describe(relation):
            value, is_text = trino_types.fit_for_iceberg(column)
            outputs.append(value.label(sql.quoted(column.name)))
            if is_text:
                message = f"Iceberg cannot hold {column.name} ({column.sql_type}), so it is text."
                notes.append(Note("stored_as_text", message, column.name))
        return sa.select(*outputs).select_from(relation).subquery("stored"), notes

    def require_destination(self) -> None:
        """Other connectors cannot update rows, or round a timestamp without an error."""
        found = self.query(
            "SELECT connector_name FROM system.metadata.catalogs "
            f"WHERE {self.is_named('catalog_name', self.catalog)}"
        )
        if not found or found[0][0] != "iceberg":
            what = f"is of the connector {found[0][0]}" if found else "does not exist"
            raise SourceError(
                f"The catalog {self.catalog} {what}, and mdcore writes only to Iceberg. Name an "
                "Iceberg catalog in the URL, and the source as catalog.schema.table."
            )

    def merge_small_files(self, tables: Sequence[Name]) -> None:
        for table in tables:
            with suppress(StatementError):  # It only saves time, and a later run tries again.
                self.query(f"ALTER TABLE {self.quoted_table(table)} EXECUTE optimize")

    def _in_utc(self, moment: Expression) -> Expression:
        return sa.func.at_timezone(moment, sql.constant("'UTC'"))

    def _read_expression(self, column: Column) -> Expression:
        return trino_types.read_expression(column)

    def _fetch(self, query: Select, columns: Sequence[Column]) -> Iterator[list[pl.Series]]:
        with self.cursor(self.dialect.sql_text(query), legacy_primitive_types=True) as cursor:
            while rows := cursor.fetchmany(rows_per_chunk(4 * len(columns))):
                yield by_column(rows, columns, trino_types.series_of)

    def _load(self, table: Name, frame: pl.DataFrame, columns: Sequence[Column]) -> None:
        """The protocol has no upload, so each column travels as one JSON string.

        Trino parses that far faster than a list of VALUES.
        """
        texts = pl.DataFrame(map(trino_types.loading_text, frame))
        # The quotes, a comma and the word null take about five letters for each cell.
        sizes = texts.select(pl.sum_horizontal(pl.all().str.len_chars().fill_null(0) + 5))
        room = 0.9 * self.capabilities.longest_statement - 150 * len(columns)
        statements = (sizes.to_series().cast(pl.Int64).cum_sum() // max(room, 1000)).alias("n")
        for part in texts.with_columns(statements).partition_by("n", include_key=False):
            self._insert_texts(table, part, columns)

    def _insert_texts(self, table: Name, texts: pl.DataFrame, columns: Sequence[Column]) -> None:
        lists = (json.dumps(s.to_list(), ensure_ascii=False, separators=(",", ":")) for s in texts)
        arrays = (f"CAST(json_parse({self.spelling.text(own)}) AS array(varchar))" for own in lists)
        values = map(trino_types.from_loading_text, texts.columns, columns)
        text = (
            f"INSERT INTO {self.quoted_table(table)} SELECT {', '.join(values)} "
            f"FROM UNNEST({', '.join(arrays)}) AS t({', '.join(texts.columns)})"
        )
        if len(text) <= self.capabilities.longest_statement or texts.height == 1:
            self.command(text)
            return
        for half in texts.iter_slices((texts.height + 1) // 2):  # Escapes made it longer.
            self._insert_texts(table, half, columns)


def _was_overtaken(failure: dict[str, Any] | None) -> bool:
    if not failure:
        return False
    return str(failure.get("type")).endswith(_NOT_COMMITTED) or _was_overtaken(failure.get("cause"))


def _is_refusal(message: str) -> bool:
    """The client gives an HTTP status or a failed TLS check only in its message."""
    return message.startswith(("error 400", "error 401", "error 403")) or "SSL" in message
