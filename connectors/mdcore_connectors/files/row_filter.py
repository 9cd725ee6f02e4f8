"""A job's `where`, for a table that Polars reads."""

import re
from collections.abc import Iterator
from contextlib import suppress

import polars as pl
from polars.io.plugins import register_io_source

from mdcore_connectors.errors import SourceError
from mdcore_connectors.files.scan import only


class RowFilter:
    def __init__(self, where: str, schema: pl.Schema) -> None:
        self._query, self._schema = f"SELECT * FROM self WHERE ({where}\n)", schema
        try:
            self._expression = pl.sql_expr(where)  # Refuses anything but one expression.
        except pl.exceptions.PolarsError as error:
            raise _refusal(error) from None
        self.apply(pl.DataFrame(schema=schema))

    def apply(self, frame: pl.DataFrame) -> pl.DataFrame:
        try:
            return frame.sql(self._query)
        except pl.exceptions.PolarsError as error:
            raise _refusal(error) from None

    @property
    def is_by_row(self) -> bool:
        """Whether each row can be judged without the others. A window function needs them all."""
        try:
            return self._expression.meta.is_row_separable()
        except pl.exceptions.PolarsError:  # For some functions it would need the columns' types.
            return not re.search(r"(?i)\bover\b", self._query)

    def names(self) -> list[str]:
        """The columns that it needs, or all if they cannot be told."""
        roots = self._expression.meta.root_names()
        names = [name for name in self._schema if name in roots]
        with suppress(SourceError):
            if not self._expression.meta.has_multiple_outputs():
                self.apply(only(pl.DataFrame(schema=self._schema), names))
                return names
        return list(self._schema)

    def hints(self) -> list[pl.Expr]:
        """Conditions that every chosen row meets, by which a scan can skip files and row groups.

        Polars is asked what it would push down to a source. Its answer has the literals in the
        columns' types, and nothing that could fail.
        """
        pushed: list[pl.Expr] = []

        def source(
            names: list[str] | None, predicate: pl.Expr | None, *_: object
        ) -> Iterator[pl.DataFrame]:
            pushed.extend([] if predicate is None else _conjuncts(predicate))
            yield only(pl.DataFrame(schema=self._schema), names or list(self._schema))

        with suppress(pl.exceptions.PolarsError):
            register_io_source(source, schema=self._schema).sql(self._query).collect()
        return [hint for hint in pushed if _names_plain_columns(hint)] if self.is_by_row else []


def _names_plain_columns(hint: pl.Expr) -> bool:
    names = hint.meta.root_names()
    return bool(names) and not any(pl.col(name).meta.has_multiple_outputs() for name in names)


def _conjuncts(condition: pl.Expr) -> list[pl.Expr]:
    parts = condition.meta.pop()
    if len(parts) == 2 and any(condition.meta.eq(a & b) for a, b in (parts, parts[::-1])):
        return [conjunct for part in parts for conjunct in _conjuncts(part)]
    return [condition]


def _refusal(error: Exception) -> SourceError:
    return SourceError(
        f"The filter cannot be applied: {str(error).splitlines()[0]}. Write `where` "
        "as a SQL condition on the file's columns."
    )
