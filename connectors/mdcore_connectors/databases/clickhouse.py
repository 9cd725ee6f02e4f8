"""ClickHouse as a source, through chdb, which runs the engine inside this process."""

import io
import re
import secrets
import time
from collections.abc import Iterator, Sequence
from contextlib import closing, suppress
from datetime import date, datetime
from functools import cached_property
from pathlib import Path
from typing import Any, NoReturn

import polars as pl
import sqlalchemy as sa

from mdcore_connectors import sql
from mdcore_connectors.columns import Column
from mdcore_connectors.databases import clickhouse_types
from mdcore_connectors.databases.base import ObjectKind, Row, rows_per_chunk
from mdcore_connectors.databases.portable import PortableDatabase, portable_capabilities
from mdcore_connectors.databases.spelling import Spelling
from mdcore_connectors.errors import SourceError, WarehouseError
from mdcore_connectors.extras import require
from mdcore_connectors.spool import ValueFacts, in_chunks_of
from mdcore_connectors.sql import Expression, Name, Select

_IN_MEMORY = ":memory:"
_URL_FORM = "chdb:////path/to/folder"
# They come after the URL's settings, since each decides whether a value arrives as it is.
_PINNED = {
    "output_format_arrow_string_as_string": "1",
    "output_format_arrow_low_cardinality_as_dictionary": "0",
    "output_format_json_quote_denormals": "1",  # Otherwise NaN in an array becomes null.
    "output_format_json_escape_forward_slashes": "0",
    "date_time_output_format": "iso",
    "print_pretty_type_names": "0",
}
# Raised while reading from a server, by remote() or a table that stands for a remote one.
_PASSING = {"NETWORK_ERROR", "SOCKET_TIMEOUT", "ALL_CONNECTION_TRIES_FAILED"}


def _driver() -> Any:
    return require("chdb", "clickhouse", "ClickHouse")


class ClickHouse(PortableDatabase):
    spelling = Spelling(
        backslash_in_names=True,
        backslash_in_text=True,
        text_type="String",
        timestamp_value="toDateTime64('{}', 6)",
        zoned_value="parseDateTime64BestEffort('{}', 6, 'UTC')",
    )
    capabilities = portable_capabilities(
        spelling,
        has_catalogs=False,
        ignores_case=False,
        ignores_column_case=False,
        locks_its_file=True,
    )

    @property
    def catalog(self) -> None:
        return None

    @property
    def default_schema(self) -> str:
        return self.url.normalized_query.get("database", ("default",))[-1]

    @cached_property
    def _tag(self) -> str:
        """It marks this object's statements, so that they can be found and stopped."""
        return f"mdcore {secrets.token_hex(8)}"

    def _folder(self) -> str:
        """Checked first, as chdb would make an empty database of any path."""
        if self.url.host or not self.url.database:
            raise SourceError(
                f"chdb reads a folder on this machine, so write the URL as {_URL_FORM}. "
                "docs/clickhouse.md says how to read from a server."
            )
        if self.url.database == _IN_MEMORY:
            return _IN_MEMORY
        path = Path(self.url.database).expanduser().resolve()
        if not (path / "metadata").is_dir():
            problem = "holds no ClickHouse database" if path.exists() else "does not exist"
            raise SourceError(
                f"{path} {problem}. Check the path: an absolute one has four slashes, as in "
                f"{_URL_FORM}."
            )
        return str(path)

    def _open(self) -> Any:
        """One process at a time can have the folder open, so this waits for its turn."""
        folder, driver, opened = self._folder(), _driver(), []

        def attempt() -> bool:
            try:
                opened.append(driver.connect(f"{folder}?mode=ro"))
            except RuntimeError as error:
                if "already initialized with path" in str(error):
                    raise SourceError(
                        f"{folder} cannot be opened, as this process has another chdb database "
                        "open. Close that one, or run the job in a process of its own."
                    ) from None
                if "Cannot lock file" not in str(error):
                    raise WarehouseError(
                        f"{folder} cannot be opened: {_words(error)}. Check that this user may "
                        "write to the folder, where chdb keeps its lock."
                    ) from None
            return bool(opened)

        if not self._wait_for(attempt, longest_pause=3):
            raise WarehouseError(
                f"Another process has {folder} open. Close it there, and run the job again.",
                transient=True,
            )
        return opened[0]

    def connect(self) -> Any:
        options = {name: values[-1] for name, values in self.url.normalized_query.items()}
        for name in ("database", "readonly", "mode"):  # It is read-only in any case.
            options.pop(name, None)
        settings = {"session_timezone": "UTC"} | options | _PINNED | {"log_comment": self._tag}
        name_of, text_of = self.spelling.name, self.spelling.text
        pairs = (f"{name_of(name)} = {text_of(value)}" for name, value in settings.items())
        connection = self._open()
        try:
            connection.query(f"SET {', '.join(pairs)}")
            connection.query(f"USE {name_of(self.default_schema)}")
        except _driver().ChdbError as error:
            connection.close()
            raise SourceError(
                f"{self.location} cannot be opened: {_words(error)}. Correct the URL's options."
            ) from None
        return connection

    def translate(self, error: Exception) -> WarehouseError | None:
        if not isinstance(error, _driver().ChdbError):
            return None
        code = next(reversed(re.findall(r"\(([A-Z_]+)\)", str(error))), "")
        return self.refusal(_words(error), code, code in _PASSING)

    def _cancel_statement(self) -> None:
        if self._open_connection is not None:
            is_own = f"Settings['log_comment'] = {self.spelling.text(self._tag)}"
            with (
                suppress(RuntimeError, SourceError, _driver().ChdbError),
                closing(_driver().connect(f"{self._folder()}?mode=ro")) as other,
            ):
                other.query(f"KILL QUERY WHERE {is_own} ASYNC")

    def clock(self) -> float:
        return time.time()

    def query(self, text: str) -> list[Row]:
        with self.errors():
            content = self.connection.query(text, "Arrow").bytes()
        return pl.read_ipc(io.BytesIO(content)).rows() if content else []

    def _tables(self, columns: str, where: str) -> list[Row]:
        # The names with a dot in front are the storage of materialized views.
        own = "NOT is_temporary AND NOT startsWith(name, '.inner')"
        return self.query(f"SELECT {columns} FROM system.tables WHERE {own} AND {where}")

    def schemas(self) -> list[str]:
        return [name for (name,) in self.query("SELECT name FROM system.databases")]

    def objects(self, schema: str | None) -> dict[str, ObjectKind]:
        found = self._tables(
            "name, engine", self.is_named("database", schema or self.default_schema)
        )
        return {name: "view" if engine == "View" else "table" for name, engine in found}

    def view_definitions(self) -> dict[Name, str]:
        found = self._tables("database, name, as_select", "engine = 'View'")
        return {Name(schema, name): text for schema, name, text in found}

    def view_definition(self, view: Name) -> str:
        return self.view_definitions().get(view, "")

    def result_columns(self, query: str) -> list[Column]:
        with self.errors():
            # Only a stream refuses a text with several statements, which `query` would all run.
            self.connection.send_query(query, "Arrow").close()
        found = self.query(f"DESCRIBE ({query})")
        return [clickhouse_types.column_of(name, kind) for name, kind, *_ in found]

    def describe(self, relation: sa.FromClause) -> list[Column]:
        return clickhouse_types.fitted_to_values(self, relation, self.declared_columns(relation))

    def constant(self, value: datetime | date) -> Expression:
        if isinstance(value, datetime):
            return super().constant(value)
        return sql.constant(f"toDate32('{value}')")  # A plain Date starts in 1970.

    def _in_utc(self, moment: Expression) -> Expression:
        return sa.func.toTimeZone(moment, sql.constant("'UTC'"))

    def _day_of(self, moment: Expression) -> Expression:
        return sa.func.toDate32(moment)

    def _read_expression(self, column: Column) -> Expression:
        return clickhouse_types.read_expression(column)

    def _fetch(self, query: Select, columns: Sequence[Column]) -> Iterator[list[pl.Series]]:
        """While a stream is open, its connection answers other queries with nothing."""
        _ = self.connection  # It keeps the engine up, and lets `interrupt` know of it.
        with (
            self.errors(),
            closing(self.connect()) as own,
            closing(own.send_query(self.dialect.sql_text(query), "Arrow")) as stream,
        ):
            frames = (pl.read_ipc(io.BytesIO(block.bytes())) for block in stream)
            for frame in in_chunks_of(rows_per_chunk(len(columns)), frames):
                yield frame.get_columns()

    def require_destination(self) -> NoReturn:
        raise SourceError(
            f"{self.location} can only be a source: mdcore does not write to ClickHouse. Name "
            "another destination, as in --into results.duckdb (`destination.url`)."
        )

    def command(self, text: str) -> NoReturn:
        self.require_destination()

    def sql_type_for(self, column: Column, facts: ValueFacts) -> NoReturn:
        self.require_destination()

    def _load(self, table: Name, frame: pl.DataFrame, columns: Sequence[Column]) -> NoReturn:
        self.require_destination()


def _words(error: Exception) -> str:
    """Without the codes in front, and the list of all the words that could have come next."""
    text = str(error).rpartition("DB::Exception: ")[2].partition("Expected one of")[0]
    return " ".join(text.split()).rstrip(".")[:500]
