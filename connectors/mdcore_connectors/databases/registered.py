"""A `Backend` of another package's, on the portable path."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any

import polars as pl

from mdcore_connectors.backend_interface import Backend
from mdcore_connectors.canonical import to_text
from mdcore_connectors.columns import Column
from mdcore_connectors.databases.base import by_column, rows_per_chunk
from mdcore_connectors.databases.generic_types import series_of
from mdcore_connectors.databases.portable import PortableDatabase, portable_capabilities
from mdcore_connectors.databases.spelling import Spelling
from mdcore_connectors.errors import SourceError, WarehouseError
from mdcore_connectors.location import Location
from mdcore_connectors.spool import ValueFacts
from mdcore_connectors.sql import Name, Select


def database_for(kind: type[Backend]) -> type["RegisteredDatabase"]:
    return type(kind.__name__, (RegisteredDatabase,), {"backend_kind": kind})


class RegisteredDatabase(PortableDatabase):
    backend_kind: type[Backend]

    def __init__(self, location: Location, read_only: bool, wait: float) -> None:
        super().__init__(location, read_only, wait)
        self._backend = backend = self.backend_kind()
        needed = pl.String(), pl.Float64(), pl.Datetime("us")
        text, double, timestamp = map(backend.stored_type, needed)
        if not (text and double and timestamp):
            raise SourceError(
                f"The backend {self.backend_kind.__name__} has no type for text, floats or "
                "timestamps. Its `stored_type` must give one for each."
            )
        self.spelling = Spelling(
            quote=backend.quote,
            backslash_in_text=backend.backslash_escapes,
            folds_to_upper=backend.folds_to_upper,
            text_type=text,
            double_type=double,
            timestamp_type=timestamp,
            timestamp_value=f"CAST('{{}}' AS {timestamp})",
            zoned_value=f"CAST('{{}}' AS {backend.stored_type(pl.Datetime('us', 'UTC'))})",
        )
        self.capabilities = portable_capabilities(self.spelling, compares_exactly=False)

    @cached_property
    def _path(self) -> list[str]:
        return [self.folded(part) for part in (self.url.database or "").split("/") if part]

    @property
    def catalog(self) -> str | None:
        return self._path[-2] if len(self._path) > 1 else None

    @property
    def default_schema(self) -> str | None:
        return self._path[-1] if self._path else None

    def connect(self) -> Any:
        return self._backend.connect(self.url)

    def translate(self, error: Exception) -> WarehouseError | None:
        # Every DB-API driver gives its errors these names.
        kinds = {kind.__name__ for kind in type(error).__mro__}
        detail = str(error).strip().partition("\n")[0]
        if self._open_connection is None:
            return WarehouseError(
                f"Cannot connect to {self.location}: {detail}. Check the URL, the credentials and "
                "that the database is up.",
                transient=bool(kinds & {"OperationalError", "OSError"}),
            )
        is_passing = bool(kinds & {"OperationalError", "InterfaceError", "OSError"})
        return (
            self.refusal(detail, transient=is_passing) if "Error" in kinds or is_passing else None
        )

    def result_columns(self, query: str) -> list[Column]:
        with self.cursor(query) as cursor:
            typed = [(entry[0], *self._backend.read_type(entry)) for entry in cursor.description]
        return [
            Column(self.known_name(name), dtype or pl.String(), kind, "plain" if dtype else "other")
            for name, kind, dtype in typed
        ]

    def sql_type_for(self, column: Column, facts: ValueFacts) -> str | None:
        # Standard SQL cannot cast these from text, and Python's own values would round the last.
        if column.dtype in (pl.Binary, pl.Duration) or facts.far_dates or facts.nanoseconds:
            return None
        return None if column.dtype.is_nested() else self._backend.stored_type(column.dtype)

    def _fetch(self, query: Select, columns: Sequence[Column]) -> Iterator[list[pl.Series]]:
        with self.cursor(self.dialect.sql_text(query)) as cursor:
            while rows := cursor.fetchmany(rows_per_chunk(4 * len(columns))):
                yield by_column(rows, columns, series_of)

    def _load(self, table: Name, frame: pl.DataFrame, columns: Sequence[Column]) -> None:
        with self.errors():
            if self._backend.load(self.connection, self.quoted_table(table), frame):
                return
        casts = [
            [f"CAST({self.spelling.value(text)} AS {column.sql_type})" for text in to_text(series)]
            for series, column in zip(frame, columns, strict=True)
        ]
        self.insert_values(table, [c.name for c in columns], zip(*casts, strict=True))
