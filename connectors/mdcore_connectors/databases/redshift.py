"""Amazon Redshift. docs/redshift.md lists what is assumed of it."""

import re
from collections.abc import Iterator, Sequence
from contextlib import closing, suppress
from dataclasses import replace
from datetime import UTC
from functools import cached_property
from typing import Any

import polars as pl
import sqlalchemy as sa

from mdcore_connectors import sql
from mdcore_connectors.columns import Column, Note
from mdcore_connectors.databases import redshift_connect, redshift_sql
from mdcore_connectors.databases.alchemy import ConnectError, OptionError
from mdcore_connectors.databases.base import ObjectKind, Row, by_column, rows_per_chunk
from mdcore_connectors.databases.cloud import CloudWarehouse, holds_text, is_read_as_text
from mdcore_connectors.databases.portable import CONFLICT, portable_capabilities
from mdcore_connectors.databases.probes import probe
from mdcore_connectors.databases.spelling import SpelledDialect
from mdcore_connectors.errors import SourceError, StatementError, WarehouseError
from mdcore_connectors.spool import ValueFacts
from mdcore_connectors.sql import Expression, Name, Select

# By default a float is sent with 15 digits, which do not give the same float back.
_SETTINGS = ("timezone TO 'UTC'", "datestyle TO 'ISO, MDY'", "extra_float_digits TO 2")
_FETCH_ROWS = 1000  # The most that a cluster of one node allows.
_OVERTAKEN = re.compile("Serializable isolation violation|concurrent transaction|deadlock detected")
_PASSING = re.compile("could not open relation with OID|cache lookup failed")
_SYSTEM_COLUMNS = ("oid", "tableoid", "xmin", "cmin", "xmax", "cmax", "ctid")
_INVALID_DEFINITION = "42P16"


class Redshift(CloudWarehouse):
    spelling = redshift_sql.SPELLING
    # The pointer has a few more columns than the long view, and a view can have 1,600.
    capabilities = portable_capabilities(
        spelling, word_type="varchar(64)", longest_statement=8_000_000, most_columns=1_580
    )
    stored_types, zoned_type = redshift_sql.STORED, "timestamptz"
    can_upload = False  # COPY reads from S3, and not from a client.
    _process: int | None = None

    @property
    def catalog(self) -> None:
        """Names leave the database out, so that the views survive its renaming."""

    @cached_property
    def default_schema(self) -> str | None:
        schema: str | None = self.query("SELECT current_schema()")[0][0]
        return schema

    @cached_property
    def dialect(self) -> SpelledDialect:
        return redshift_sql.Dialect(self.spelling)

    def connect(self) -> Any:
        connection = redshift_connect.connect(self.url)
        try:
            with closing(connection.cursor()) as cursor:
                for setting in _SETTINGS:
                    cursor.execute(f"SET {setting}")
                cursor.execute("SELECT pg_backend_pid()")
                self._process = cursor.fetchall()[0][0]
        except BaseException:
            with suppress(Exception):
                connection.close()
            raise
        return connection

    def _cancel_statement(self) -> None:
        """Amazon's driver cannot cancel, so with either driver another session does."""
        if self._open_cursor is not None:
            with suppress(Exception), closing(redshift_connect.connect(self.url)) as other:
                other.cursor().execute(f"SELECT pg_cancel_backend({self._process})")

    def translate(self, error: Exception) -> WarehouseError | SourceError | None:
        if isinstance(error, OptionError):
            return SourceError(f"{self.location} cannot be opened: {error}")
        found = redshift_connect.diagnosis(error, self.url)
        if isinstance(found, ConnectError):
            return WarehouseError(
                f"Cannot connect to {self.location}: {found}. Check the URL, its port, the "
                "credentials and that the cluster admits this host.",
                found.transient,
            )
        if found is None:
            return None
        state, detail = found
        if _OVERTAKEN.search(detail):
            return self.refusal(detail, CONFLICT, transient=True)
        is_passing = state.startswith(("08", "53300", "57P")) or bool(_PASSING.search(detail))
        return self.refusal(detail, state, is_passing)

    def grants(self, schema: str | None, store: str | None) -> dict[str, str]:
        name = self.spelling.name
        user = name(self.url.username) if self.url.username else "<user>"
        own = name(schema or "public")
        both = ", ".join(dict.fromkeys([own, name(store) if store else own]))
        create = f"GRANT USAGE, CREATE ON SCHEMA {both} TO {user};"

        def on_tables(privileges: str, schemas: str) -> str:
            usage = f"GRANT USAGE ON SCHEMA {schemas} TO {user};"
            return f"{usage}\nGRANT {privileges} ON ALL TABLES IN SCHEMA {schemas} TO {user};"

        return {
            "read": on_tables("SELECT", own),
            "create_schema": f"GRANT CREATE ON DATABASE {name(self.url.database or '')} TO {user};",
            "create_table": create,
            "write": on_tables("SELECT, INSERT, UPDATE, DELETE", both),
            "create_view": create,
            "drop": on_tables("DROP", both),
        }

    def clock(self) -> float:
        return float(self.query("SELECT sysdate")[0][0].replace(tzinfo=UTC).timestamp())

    def folded(self, name: str) -> str:
        return name.encode().lower().decode()  # Redshift folds only the ASCII letters.

    def is_named(self, column: str, name: str) -> str:
        return f"lower({column}) = lower({self.spelling.text(name)})"

    def schemas(self) -> list[str]:
        return [name for (name,) in self.query("SELECT nspname FROM pg_namespace")]

    def objects(self, schema: str | None) -> dict[str, ObjectKind]:
        """Unlike the information schema, these views list external and shared tables too."""
        database, own = sql.split_schema(schema or self.default_schema or "")
        rows = f"svv_tables WHERE {self.is_named('table_schema', own)}"
        if database:
            rows = f"svv_all_tables WHERE {self.is_named('schema_name', own)}"
            rows += f" AND {self.is_named('database_name', database)}"
        found = self.query(f"SELECT table_name, table_type FROM {rows}")
        return {name: "view" if kind == "VIEW" else "table" for name, kind in found}

    def _views(self, where: str) -> dict[Name, str]:
        found = self.query(f"SELECT schemaname, viewname, definition FROM pg_views WHERE {where}")
        return {Name(schema, name): text or "" for schema, name, text in found}

    def _is_object(self, name: Name, schema_column: str, name_column: str) -> str:
        schema = self.is_named(schema_column, name.schema or self.default_schema or "")
        return f"{schema} AND {self.is_named(name_column, name.name)}"

    def view_definitions(self) -> dict[Name, str]:
        return self._views("schemaname NOT IN ('pg_catalog', 'information_schema')")

    def view_definition(self, view: Name) -> str:
        return next(iter(self._views(self._is_object(view, "schemaname", "viewname")).values()), "")

    def create_view(self, view: Name, query: Select, or_replace: bool = False) -> None:
        """It binds late, so that the pointer can change under the stable names."""
        text = self.dialect.sql_text(query)
        definition = f"VIEW {self.quoted_table(view)} AS {text} WITH NO SCHEMA BINDING"
        try:
            self.command(f"CREATE {'OR REPLACE ' * or_replace}{definition}")
        except StatementError as error:
            if not (or_replace and error.code == _INVALID_DEFINITION):
                raise
            self._recreate_view(view, f"CREATE {definition}")

    def _recreate_view(self, view: Name, creation: str) -> None:
        """For a server that will not replace a view by one with other columns."""
        own = self._is_object(view, "namespace_name", "relation_name")
        readers = self.query(
            "SELECT identity_type, identity_name FROM svv_relation_privileges "
            f"WHERE {own} AND privilege_type = 'SELECT'"
        )
        name = self.quoted_table(view)
        statements = ["BEGIN", f"DROP VIEW {name}", creation]
        for kind, reader in readers:
            who = {"role": "ROLE ", "group": "GROUP "}.get(kind, "") + self.spelling.name(reader)
            statements.append(f"GRANT SELECT ON {name} TO {'PUBLIC' if kind == 'public' else who}")
        self.before_writing()
        try:
            for text in (*statements, "COMMIT"):
                self.query(text)
        except BaseException:
            self.disconnect()  # That rolls it back.
            raise
        if not view.name.startswith("current_"):  # Only mdcore reads a pointer.
            message = (
                f"{view} was created again, as its columns changed. It has the {len(readers)} "
                "SELECT grants that this user can see; check for others."
            )
            self._notes.append(Note("view_recreated", message, severity="warning"))

    def create_as(self, table: Name, query: Select) -> None:
        """If the planner knows that there are no rows, it may shorten a VARCHAR."""
        text = re.sub(r"WHERE false$", "WHERE random() < 0", self.dialect.sql_text(query))
        self.command(f"CREATE TABLE {self.quoted_table(table)} AS {text}")

    def result_columns(self, query: str) -> list[Column]:
        with self.cursor(query) as cursor:
            return [redshift_sql.column_of(*own) for own in redshift_connect.declared_types(cursor)]

    def describe(self, relation: sa.FromClause) -> list[Column]:
        return probe(self, relation, self.declared_columns(relation), redshift_sql.irregularity)

    def stored_column(self, column: Column, facts: ValueFacts, source_backend: str) -> Column:
        if (folded := self.folded(column.name)) != column.name:
            message = f"Redshift shows {column.name} as {folded}, unless it is set to keep case."
            self._notes.append(Note("name_folded", message, column.name))
        if facts.nul_character:
            column = replace(column, dtype=pl.Binary(), form="plain")
        return super().stored_column(column, facts, source_backend)

    def name_problem(self, name: str) -> str | None:
        if name.lower() in _SYSTEM_COLUMNS:
            return "Redshift has a system column of that name"
        return "it has over 127 bytes" if len(name.encode()) > 127 else super().name_problem(name)

    def as_text(self, column: Column, value: Expression) -> Expression:
        return redshift_sql.as_text(column, value)

    def _read_expression(self, column: Column) -> Expression:
        if column.sql_type == "real":  # It is sent with at most eight digits, and needs nine.
            return sa.cast(sql.column(column.name), sa.Double)
        if column.sql_type.startswith("varbyte"):  # Amazon's driver would decode it as UTF-8.
            return sa.func.to_hex(sql.column(column.name))
        return super()._read_expression(column)

    def exact(self, column: Column, value: Expression) -> Expression:
        """Redshift compares text without its trailing blanks, and perhaps without its case."""
        if column.sql_type == "super":
            value = sa.func.json_serialize(value)
        elif is_read_as_text(column) and column.sql_type.startswith("geo"):
            value = sa.func.st_asewkt(value)
        elif not holds_text(column):
            return value
        return sa.func.sha2(value, sql.number(256))

    def binary_value(self, digits: str) -> str:
        return f"from_hex({self.spelling.text(digits)})"

    def write(self, table: Name, columns: Sequence[Column], frame: pl.DataFrame) -> None:
        super().write(table, columns, frame)
        if redshift_connect.uses_amazons_driver(self.url) and frame.height > _FETCH_ROWS:
            self.disconnect()  # That driver keeps the text of every statement until then.

    def _fetch(self, query: Select, columns: Sequence[Column]) -> Iterator[list[pl.Series]]:
        """Both drivers hold a whole result in memory, so it is read through a cursor."""
        self.query("BEGIN")
        reader, process = self.connection, self._process
        try:
            self.query(f"DECLARE mdcore_rows CURSOR FOR {self.dialect.sql_text(query)}")
            for rows in self._cursor_chunks(rows_per_chunk(4 * len(columns))):
                chunk = by_column(rows, columns, redshift_sql.series_of)
                # A statement of the caller's must not join this transaction, which may be dropped.
                self._open_connection = None
                yield chunk
                self.disconnect()
                self._open_connection, self._process = reader, process
            self.query("COMMIT")
        except BaseException:
            if self._open_connection is reader:
                self._open_connection = None
            with suppress(Exception):
                reader.close()
            raise

    def _cursor_chunks(self, size: int) -> Iterator[list[Row]]:
        rows, is_last = list[Row](), False
        while not is_last:
            part = self.query(f"FETCH FORWARD {_FETCH_ROWS} FROM mdcore_rows")
            rows, is_last = [*rows, *part], len(part) < _FETCH_ROWS
            if rows and (is_last or len(rows) >= size):
                yield rows
                rows = []
