"""Databricks, through its SQL connector. docs/databricks.md lists what is assumed of it."""

import io
import re
import secrets
import time
from collections.abc import Iterator, Sequence
from contextlib import closing, suppress
from functools import cached_property
from typing import Any

import polars as pl
import sqlalchemy as sa

from mdcore_connectors import sql
from mdcore_connectors.columns import Column, Note
from mdcore_connectors.databases.base import ObjectKind, rows_per_chunk
from mdcore_connectors.databases.cloud import CloudWarehouse, holds_text, is_read_as_text
from mdcore_connectors.databases.portable import CONFLICT, portable_capabilities
from mdcore_connectors.databases.spelling import Spelling
from mdcore_connectors.errors import SourceError, StatementError, WarehouseError
from mdcore_connectors.extras import require
from mdcore_connectors.sql import Expression, Name, Select

_URL_FORM = "databricks://token:${TOKEN}@host?http_path=/sql/...&catalog=main&schema=sales"
_OPTIONS = ("http_path", "catalog", "schema", "enable_multirow_insert_casts")
_STORED: dict[type[pl.DataType], str] = {
    pl.UInt8: "smallint",
    pl.UInt16: "int",
    pl.UInt32: "bigint",
    pl.Int8: "tinyint",
    pl.Int16: "smallint",
    pl.Int32: "int",
    pl.Int64: "bigint",
    pl.Boolean: "boolean",
    pl.Float32: "float",
    pl.Float64: "double",
    pl.String: "string",
    pl.Binary: "binary",
    pl.Date: "date",
}
_READ: dict[str, pl.DataType] = {
    **{name: kind() for kind, name in _STORED.items()},  # The signed types come last, and so win.
    **dict.fromkeys(("varchar", "char"), pl.String()),
    "timestamp_ntz": pl.Datetime("us"),
    "timestamp": pl.Datetime("us", "UTC"),
}
# By default, to_json leaves out a NULL field and cuts a time to milliseconds.
_WHOLE_JSON = (
    "map('ignoreNullFields', 'false', 'timestampFormat', 'yyyy-MM-dd HH:mm:ss.SSSSSSXXX', "
    "'timestampNTZFormat', 'yyyy-MM-dd HH:mm:ss.SSSSSS')"
)
_OVERTAKEN = re.compile(
    r"DELTA_CONCURRENT_(?!IDENTITY)|DELTA_(METADATA|PROTOCOL)_CHANGED"
    r"|(Concurrent(Append|Delete\w+|Transaction|Write)|(Metadata|Protocol)Changed)Exception"
)
_PASSING = re.compile("Invalid (Session|Operation)Handle|TEMPORARILY_UNAVAILABLE|closed server")
_REFUSED = re.compile("Received 40[014]|403 codes|CERTIFICATE_VERIFY")
_HIVE = "hive_metastore"
_VOLUME = "mdcore_loads"
_DAY = 86_400


class _Spelling(Spelling):
    """The server replaces `${name}` anywhere in a statement, before it is parsed."""

    def text(self, value: str) -> str:
        return super().text(value).replace("${", "$' '{")  # Adjacent strings are joined.

    def name(self, name: str) -> str:
        if "${" in name:
            raise SourceError(
                f"Databricks would read the name {name!r} as a variable. Rename or leave it out."
            )
        return super().name(name)


def _column_of(name: str, sql_type: str) -> Column:
    if decimal := re.fullmatch(r"decimal\((\d+), ?(\d+)\)", sql_type):
        return Column(name, pl.Decimal(int(decimal[1]), int(decimal[2])), sql_type)
    if (base := re.sub(r"(?<=char)\(\d+\)| collate .*", "", sql_type)) in _READ:
        return Column(name, _READ[base], sql_type)
    return Column(name, pl.String(), sql_type, "json" if base == "variant" else "other")


class Databricks(CloudWarehouse):
    spelling = _Spelling(
        quote="`",
        backslash_in_text=True,
        text_type="string",
        timestamp_type="timestamp_ntz",
        timestamp_value="TIMESTAMP_NTZ '{}'",
        unordered_window="ORDER BY monotonically_increasing_id()",
    )
    capabilities = portable_capabilities(spelling, longest_statement=2_000_000)
    stored_types, zoned_type = _STORED, "timestamp"
    _folder: str | None = None

    @cached_property
    def _place(self) -> tuple[str, str]:
        """The catalog and the schema: the URL's, or else the workspace's defaults."""
        options = self.options(_OPTIONS)
        catalog, schema = options.get("catalog"), options.get("schema")
        if not (catalog and schema):
            catalog, schema = self.query("SELECT current_catalog(), current_schema()")[0]
        return str(catalog).lower(), str(schema).lower()

    @property
    def catalog(self) -> str:
        return self._place[0]

    @property
    def default_schema(self) -> str:
        return self._place[1]

    def connect(self) -> Any:
        options = self.options(_OPTIONS)
        if not (self.url.host and options.get("http_path")):
            raise SourceError(f"Name the host and the http_path in the URL, as in {_URL_FORM}.")
        connection = require("databricks.sql", "databricks", "Databricks").connect(
            server_hostname=self.url.host,
            http_path=options["http_path"],
            access_token=self.url.password,
            catalog=options.get("catalog"),
            schema=options.get("schema"),
            user_agent_entry="mdcore",
            enable_telemetry=False,
            _disable_pandas=True,  # pandas would turn NaN into NULL.
        )
        try:
            with closing(connection.cursor()) as cursor:
                cursor.execute("SET TIME ZONE 'UTC'")
        except BaseException:
            with suppress(Exception):
                connection.close()
            raise
        return connection

    def translate(self, error: Exception) -> WarehouseError | None:
        known = require("databricks.sql.exc", "databricks", "Databricks")
        lost = require("urllib3.exceptions", "databricks", "Databricks").HTTPError
        if not isinstance(error, known.Error | lost | OSError):
            return None
        # The rest is a stack trace, or the statement with the user's values.
        detail = re.split(r"\n\s*(?:at |== SQL|JVM stacktrace)", str(error))[0][:1000]
        if isinstance(error, known.OperationalError | lost | OSError):
            status = getattr(error, "context", {}).get("http-code")
            is_refused = status in (400, 401, 403, 404) or _REFUSED.search(detail)
            return WarehouseError(
                f"Cannot connect to {self.location}: {detail.rstrip('. ')}. Check the URL, the "
                "token and that the warehouse can start.",
                transient=not is_refused,
            )
        if _OVERTAKEN.search(detail):
            return self.refusal(detail, CONFLICT, transient=True)
        code = re.search(r"\[([A-Z_.]+)\]", detail)
        return self.refusal(detail, code[1] if code else "", bool(_PASSING.search(detail)))

    def grants(self, schema: str | None, store: str | None) -> dict[str, str]:
        catalog, quote = self.spelling.name(self.catalog), self.dialect.identifier_preparer
        on_catalog = f"ON CATALOG {catalog} TO `<principal>`;"

        def on(privileges: str, *schemas: str | None) -> str:
            lines = (
                f"GRANT USE SCHEMA, {privileges} ON SCHEMA {quote.quote_schema(own)} "
                "TO `<principal>`;"
                for own in dict.fromkeys(filter(None, schemas))
            )
            return "\n".join([f"GRANT USE CATALOG {on_catalog}", *lines])

        return {
            "read": on("SELECT", schema),
            "create_schema": f"GRANT USE CATALOG, CREATE SCHEMA {on_catalog}",
            "create_table": on("CREATE TABLE", schema, store),
            "write": on("SELECT, MODIFY, CREATE VOLUME, READ VOLUME, WRITE VOLUME", schema, store),
            "create_view": on("SELECT, CREATE TABLE", schema, store),
            "drop": on("MANAGE", schema, store),
        }

    def require_destination(self) -> None:
        if self.catalog == _HIVE:
            raise SourceError(
                "mdcore writes only to Unity Catalog. Name one of its catalogs in the URL, and the "
                f"source as {_HIVE}.schema.table."
            )

    def clock(self) -> float:
        return int(self.query("SELECT unix_micros(current_timestamp())")[0][0]) / 1e6

    def folded(self, name: str) -> str:
        return name.lower()

    def is_named(self, column: str, name: str) -> str:
        return super().is_named(column, name.lower())

    def objects(self, schema: str | None) -> dict[str, ObjectKind]:
        schema = schema or self.default_schema
        if (sql.split_schema(schema)[0] or self.catalog).lower() != _HIVE:
            return super().objects(schema)
        try:  # It has no information schema.
            holder = self.dialect.identifier_preparer.quote_schema(schema)
            return {name: "table" for _, name, *_ in self.query(f"SHOW TABLES IN {holder}")}
        except StatementError as error:
            if error.code != "SCHEMA_NOT_FOUND":
                raise
            return {}

    def create_view(self, view: Name, query: Select, or_replace: bool = False) -> None:
        """CREATE OR REPLACE would drop the view's grants."""
        verb = "ALTER" if or_replace and self.find(view) else "CREATE"
        self.command(f"{verb} VIEW {self.quoted_table(view)} AS {self.dialect.sql_text(query)}")

    def row_number(self, order: Sequence[Expression]) -> Expression:
        """Here it has only 32 bits, and a store's numbers go on growing."""
        return sa.cast(super().row_number(order), sa.BigInteger)

    def table_options(self, first_column: str) -> str:
        """Without the mapping, Delta refuses a space, a comma or a bracket in a column's name."""
        return " USING DELTA TBLPROPERTIES ('delta.columnMapping.mode' = 'name')"

    def result_columns(self, query: str) -> list[Column]:
        """The cursor's description does not tell the two kinds of timestamp apart."""
        return [_column_of(name, kind) for name, kind, *_ in self.query(f"DESCRIBE QUERY {query}")]

    def name_problem(self, name: str) -> str | None:
        if "${" in name:
            return "Databricks would read it as a variable"
        return "it has over 255 characters" if len(name) > 255 else super().name_problem(name)

    def as_stored(self, relation: sa.FromClause) -> tuple[sa.FromClause, list[Note]]:
        outputs, notes = [], []
        for column in self.describe(relation):
            value: Expression = sql.column(column.name)
            if column.sql_type.startswith(("void", "interval", "time(")):
                value = self.as_text(column, value).label(sql.quoted(column.name))
                message = f"Delta cannot hold {column.name} ({column.sql_type}), so it is text."
                notes.append(Note("stored_as_text", message, column.name))
            outputs.append(value)
        stored = sa.select(*outputs).select_from(relation).subquery("stored")
        return (stored if notes else relation), notes

    def as_text(self, column: Column, value: Expression) -> Expression:
        if column.sql_type.startswith(("array", "map", "struct", "variant")):
            return sa.func.to_json(value, sql.constant(_WHOLE_JSON))
        if column.sql_type.startswith(("geometry", "geography")):
            return sa.func.st_asewkt(value)
        return sa.cast(value, sa.Text)

    def exact(self, column: Column, value: Expression) -> Expression:
        if holds_text(column) and "collate" in column.sql_type:
            return sa.cast(value, sa.BINARY)
        return self.as_text(column, value) if is_read_as_text(column) else value

    def binary_value(self, digits: str) -> str:
        return f"unhex('{digits}')"

    def _fetch(self, query: Select, columns: Sequence[Column]) -> Iterator[list[pl.Series]]:
        with self.cursor(self.dialect.sql_text(query)) as cursor:
            while (rows := cursor.fetchmany_arrow(rows_per_chunk(len(columns)))).num_rows:
                yield [pl.Series(values) for values in rows.columns]

    def upload(self, table: Name, content: bytes, insert: str) -> bool:
        name = f"{int(time.time())}_{secrets.token_hex(8)}.parquet"
        try:
            self._folder = self._folder or self._prepare_volume(table.schema or self.default_schema)
            path = f"{self._folder}/{name}"
            with self.errors(), closing(self.connection.cursor()) as cursor:
                put = f"PUT '__input_stream__' INTO {self.spelling.text(path)} OVERWRITE"
                cursor.execute(put, input_stream=io.BytesIO(content))
        except StatementError as error:
            if error.transient:
                raise
            message = f"No volume can be used ({error.detail}), so rows are loaded slowly, as SQL."
            self._notes.append(Note("slow_loading", message, severity="warning"))
            self.can_upload = False
            return False
        try:
            self.command(f"{insert}parquet.{self.spelling.name(path)}")
        finally:
            self._remove(path)
        return True

    def _prepare_volume(self, schema: str) -> str:
        """Returns its path, once the files that killed runs left there are gone."""
        self.command(f"CREATE VOLUME IF NOT EXISTS {self.quoted_table(Name(schema, _VOLUME))}")
        folder = f"/Volumes/{self.catalog}/{schema.lower()}/{_VOLUME}"
        for _, name, *_ in self.query(f"LIST {self.spelling.text(folder)}"):
            own = re.fullmatch(r"(\d+)_[0-9a-f]{16}\.parquet", name)
            if own and int(own[1]) < time.time() - _DAY:
                self._remove(f"{folder}/{name}")
        return folder

    def _remove(self, path: str) -> None:
        # A later run removes what is left.
        with suppress(WarehouseError), self.errors(), closing(self.connection.cursor()) as cursor:
            cursor.execute(f"REMOVE {self.spelling.text(path)}")
