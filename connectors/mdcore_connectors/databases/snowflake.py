"""Snowflake, through its own connector. Rows arrive as Parquet, and leave as Arrow."""

import re
import secrets
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import closing, suppress
from functools import cached_property
from pathlib import Path
from typing import Any

import polars as pl
import sqlalchemy as sa
from sqlalchemy.schema import CreateSchema, CreateView

from mdcore_connectors import sql
from mdcore_connectors.columns import Column
from mdcore_connectors.databases import snowflake_connect, snowflake_types
from mdcore_connectors.databases.base import Row, rows_per_chunk
from mdcore_connectors.databases.portable import (
    CONFLICT,
    PortableDatabase,
    portable_capabilities,
)
from mdcore_connectors.databases.spelling import Spelling
from mdcore_connectors.errors import SourceError, StatementError, WarehouseError
from mdcore_connectors.extras import require
from mdcore_connectors.spool import ValueFacts, in_chunks_of
from mdcore_connectors.sql import Expression, Name, Select

_LONGEST_NAME = 255
_RESERVED_COLUMNS = {
    *("CURRENT_DATE", "CURRENT_TIME", "CURRENT_TIMESTAMP", "CURRENT_USER"),
    *("LOCALTIME", "LOCALTIMESTAMP"),
}
# Snowflake's own error numbers. It does not tell a hidden object from a missing one.
_NO_WAREHOUSE, _LOCK_NOT_GRANTED, _INTERNAL_ERROR = 606, 625, 603
_DENIED = {"2003", "2043", "3001", str(_NO_WAREHOUSE)}
_SESSION_ENDED = {250002, 390111, 390112, 390113, 390114, 390115}
_NO_ANSWER = re.compile(r"failed to login: .*(http request failed|timed? ?out)")
_WRITING = "SELECT, INSERT, UPDATE, DELETE"
_COPY_OPTIONS = (
    "FILE_FORMAT = (TYPE = PARQUET USE_VECTORIZED_SCANNER = TRUE USE_LOGICAL_TYPE = TRUE "
    "BINARY_AS_TEXT = FALSE) ON_ERROR = ABORT_STATEMENT PURGE = TRUE"
)


def _driver(module: str = "") -> Any:
    return require("snowflake.connector" + module, "snowflake", "Snowflake")


class Snowflake(PortableDatabase):
    spelling = Spelling(
        backslash_in_text=True,
        folds_to_upper=True,
        timestamp_type="TIMESTAMP_NTZ(6)",
        timestamp_value="CAST('{}' AS TIMESTAMP_NTZ(6))",
        zoned_value="CAST('{}' AS TIMESTAMP_TZ(6))",
        unordered_window="ORDER BY NULL",
    )
    capabilities = portable_capabilities(spelling)
    _stage: str | None = None

    @cached_property
    def _settings(self) -> dict[str, Any]:
        return snowflake_connect.url_settings(self.url)

    def _named_in_url(self, setting: str) -> str | None:
        given = self._settings.get(setting)
        return self.known_name(snowflake_connect.stored_identifier(given)) if given else None

    @property
    def catalog(self) -> str | None:
        return self._named_in_url("database")

    @property
    def default_schema(self) -> str | None:
        return (self._named_in_url("schema") or "public") if self.catalog else None

    def connect(self) -> Any:
        arguments = snowflake_connect.connect_arguments(self.url, self.wait)
        driver = _driver()
        try:
            return driver.connect(**arguments)
        except (driver.ProgrammingError, ValueError) as error:
            raise SourceError(
                f"{self.location} cannot be opened: {_words(error)}. Correct the URL."
            ) from None
        except driver.Error as error:
            raise WarehouseError(
                f"Cannot connect to {self.location}: {_words(error)}. Check the account, the "
                "credentials and the role.",
                transient=_is_passing(error),
            ) from None

    def disconnect(self) -> None:
        self._stage = None  # It ends with the session.
        super().disconnect()

    def translate(self, error: Exception) -> WarehouseError | None:
        if not isinstance(error, _driver().Error):
            return None
        number, detail = getattr(error, "errno", 0), _words(error)
        if number == _LOCK_NOT_GRANTED:
            return self.refusal(detail, CONFLICT, transient=True)
        if number == _NO_WAREHOUSE:
            message = (
                f"{self.location} has no warehouse to run on. Add ?warehouse=<name> to the URL, "
                "and grant the role USAGE on it."
            )
            return StatementError(message, str(number), message.rstrip("."))
        return self.refusal(detail, str(number), _is_passing(error))

    def is_denied(self, error: WarehouseError) -> bool:
        return getattr(error, "code", "") in _DENIED

    def _cancel_statement(self) -> None:
        """The connector names a statement only when it ends, so a second session cancels it."""
        connection, running = self._open_connection, self._open_cursor
        if connection is None or running is None:
            return
        with (
            suppress(WarehouseError, SourceError, _driver().Error),
            closing(self.connect()) as other,
        ):
            if self._open_cursor is running:
                session = int(connection.session_id)
                other.cursor().execute(f"SELECT SYSTEM$CANCEL_ALL_QUERIES({session})")

    def clock(self) -> float:
        ((now,),) = self.query("SELECT date_part(epoch_millisecond, current_timestamp())")
        return int(now) / 1000

    def execute(self, statement: sa.Executable) -> list[Row]:
        if isinstance(statement, CreateView) and statement.or_replace:
            view = self.dialect.identifier_preparer.format_table(statement.table)
            query = self.dialect.sql_text(statement.selectable)
            self.command(f"CREATE OR REPLACE VIEW {view} COPY GRANTS AS {query}")
        elif isinstance(statement, CreateSchema):
            schema = self.dialect.identifier_preparer.quote_schema(statement.element)
            self.command(f"CREATE SCHEMA IF NOT EXISTS {schema}")
            # The session is now in the new schema, where a job's query would not find its tables.
            self.disconnect()
        else:
            return super().execute(statement)
        return []

    def see_latest_commits(self) -> None:
        """By default, only a new session is sure to see what others have just committed."""
        self.disconnect()

    def require_destination(self) -> None:
        if not self.catalog:
            raise SourceError(
                f"{self.location} names no database to write to. Write the URL as "
                + snowflake_connect.URL_FORM
            )

    def name_problem(self, name: str) -> str | None:
        if len(name) > _LONGEST_NAME:
            return f"it is longer than {_LONGEST_NAME} characters"
        if self.spelling.stored_name(name) in _RESERVED_COLUMNS:
            return "Snowflake reserves it"
        return super().name_problem(name)

    def grants(self, schema: str | None, store: str | None) -> dict[str, str]:
        """For each thing that `mdcore doctor` tries, the statements that allow it."""

        def quoted(setting: str) -> str:
            name = self._named_in_url(setting)
            return self.spelling.name(name) if name else f"<{setting}>"

        def granted(*privileges: str) -> str:
            lines = (f"GRANT {own} TO ROLE {quoted('role')};" for own in dict.fromkeys(privileges))
            return "\n".join(lines)

        def qualified(name: str) -> tuple[str, str]:
            catalog, own = sql.split_schema(name)
            database = self.spelling.name(catalog) if catalog else quoted("database")
            return database, f"{database}.{self.spelling.name(own)}"

        database, stable = qualified(schema or self.default_schema or "public")
        schemas = [stable, qualified(store)[1]] if store else [stable]
        access = f"USAGE ON WAREHOUSE {quoted('warehouse')}", f"USAGE ON DATABASE {database}"

        def on_each(template: str) -> list[str]:
            return [template.format(own) for own in schemas]

        kinds = ("TABLES", "VIEWS")
        readable = (f"SELECT ON ALL {kind} IN SCHEMA {stable}" for kind in kinds)
        # Only its owner can drop or replace an object. This hands over none of the users' own.
        owned = [f"OWNERSHIP ON ALL {kind} IN SCHEMA {schemas[-1]}" for kind in kinds if store]
        owned = owned or [f"OWNERSHIP ON TABLE {stable}.<table>"]
        return {
            "read": granted(*access, f"USAGE ON SCHEMA {stable}", *readable),
            "create_schema": granted(*access, f"CREATE SCHEMA ON DATABASE {database}"),
            "create_table": granted(*access, *on_each("USAGE, CREATE TABLE ON SCHEMA {}")),
            "write": granted(access[0], *on_each(f"{_WRITING} ON ALL TABLES IN SCHEMA {{}}")),
            "create_view": granted(*on_each("USAGE, CREATE VIEW ON SCHEMA {}")),
            "drop": granted(*owned).replace(";", " COPY CURRENT GRANTS;"),
        }

    def result_columns(self, query: str) -> list[Column]:
        kinds = _driver(".constants").FIELD_ID_TO_NAME
        with self.cursor(query) as cursor:
            return [
                snowflake_types.column_of(self.known_name(c.name), kinds[c.type_code], c)
                for c in cursor.description
            ]

    def describe(self, relation: sa.FromClause) -> list[Column]:
        return snowflake_types.fitted_to_values(self, relation, self.declared_columns(relation))

    def sql_type_for(self, column: Column, facts: ValueFacts) -> str | None:
        return snowflake_types.stored_type(column, facts)

    def exact(self, column: Column, value: Expression) -> Expression:
        return snowflake_types.exact(column, value)

    def _in_utc(self, moment: Expression) -> Expression:
        return sa.func.convert_timezone(sql.constant("'UTC'"), moment)

    def _read_expression(self, column: Column) -> Expression:
        return snowflake_types.read_expression(column)

    def _fetch(self, query: Select, columns: Sequence[Column]) -> Iterator[list[pl.Series]]:
        with self.cursor(self.dialect.sql_text(query)) as cursor:
            # Each batch has the narrowest types that hold its own values.
            frames = (_in_dtypes(pl.DataFrame(b), columns) for b in cursor.fetch_arrow_batches())
            for frame in in_chunks_of(rows_per_chunk(len(columns)), frames):
                yield frame.get_columns()

    def _load(self, table: Name, frame: pl.DataFrame, columns: Sequence[Column]) -> None:
        """Each file has a new name, since COPY skips a name that it has loaded before."""
        pairs = [
            (snowflake_types.for_parquet(series), column)
            for series, column in zip(frame, columns, strict=True)
        ]
        # An empty column is left out, as it may be of a type that COPY cannot make.
        pairs = [pair for pair in pairs if pair[0].null_count() < frame.height] or pairs[:1]
        names = ", ".join(self.spelling.name(column.name) for _, column in pairs)
        values = ", ".join(snowflake_types.from_parquet(*pair) for pair in pairs)
        try:
            stage, file = self._put(table, pl.DataFrame([series for series, _ in pairs]))
            self.before_writing()
            report = self.query(
                f"COPY INTO {self.quoted_table(table)} ({names}) FROM (SELECT {values} FROM "
                f"@{stage}) FILES = ('{file}') {_COPY_OPTIONS}"
            )
        except BaseException:
            self.disconnect()  # The stage goes with the session, and its file too.
            raise
        # A row has the file, its status, and the rows parsed and loaded.
        loaded = sum(int(row[3]) for row in report if len(row) > 3)
        if loaded != frame.height:
            self.disconnect()
            raise WarehouseError(
                f"{self.location} loaded {loaded:,} of {frame.height:,} rows into {table}. Run the "
                "job again.",
                transient=True,
            )

    def _put(self, table: Name, frame: pl.DataFrame) -> tuple[str, str]:
        """Upload to the session's stage, which needs no privilege. Gives it and the file's name."""
        if self._stage is None:
            stage = self.quoted_table(Name(table.schema, f"mdcore_load_{secrets.token_hex(8)}"))
            self.command(f"CREATE TEMPORARY STAGE {stage}")
            self._stage = stage
        with tempfile.TemporaryDirectory(prefix="mdcore-") as folder:
            path = Path(folder, f"{secrets.token_hex(16)}.parquet")
            frame.write_parquet(path, compression="snappy")
            source = self.spelling.text(f"file://{path.as_posix()}")
            self.query(f"PUT {source} @{self._stage} AUTO_COMPRESS = FALSE OVERWRITE = TRUE")
        return self._stage, path.name


def _in_dtypes(batch: pl.DataFrame, columns: Sequence[Column]) -> pl.DataFrame:
    pairs = zip(batch, columns, strict=True)
    return pl.DataFrame([s if s.dtype == pl.String else s.cast(c.dtype) for s, c in pairs])


def _words(error: Exception) -> str:
    """On one line, and without the number that the connector puts in front."""
    return " ".join(str(getattr(error, "raw_msg", None) or error).split()).rstrip(".")[:1000]


def _is_passing(error: Any) -> bool:
    """The connector has retried by itself, but a new session later may still succeed."""
    if error.errno in (*_SESSION_ENDED, _INTERNAL_ERROR):
        return True
    # A login that never reached the server differs from a refused one only in its words.
    words = str(error).lower()
    is_cut = isinstance(error, _driver().OperationalError) or _NO_ANSWER.search(words)
    return bool(is_cut) and "certificate" not in words
