"""Writing statements as text for a warehouse, from a record of how it spells things.

SQLAlchemy Core builds every statement. Values are written into the text, since these drivers bind
parameters in different ways, and none takes them in DDL.
"""

import datetime as dt
import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from operator import index
from typing import Any

import sqlalchemy as sa
from sqlalchemy.engine.default import DefaultDialect
from sqlalchemy.sql import operators
from sqlalchemy.sql.compiler import (
    DDLCompiler,
    GenericTypeCompiler,
    IdentifierPreparer,
    SQLCompiler,
)

from mdcore_connectors.sql import VERBATIM, split_schema

PLAIN_NAME = re.compile(r"[A-Za-z_][A-Za-z0-9_$]*")
_BACKSLASHED = {"\\": "\\\\", "\n": "\\n", "\r": "\\r"}


@dataclass(frozen=True)
class Spelling:
    """How a warehouse writes names, values and the ledger's types. The defaults are standard SQL.

    Attributes:
        quote: The mark around a name.
        backslash_in_names: Whether a name escapes that mark with a backslash, and not by doubling.
        backslash_in_text: The same for the quote in a string.
        folds_to_upper: Whether a name without quotes means its upper case.
        text_type: The type for text of any length.
        double_type: The type for a 64-bit float.
        timestamp_type: The type for a time to the microsecond, without a zone.
        timestamp_value: Such a time as a value, with `{}` for its ISO text.
        zoned_value: The same for a time with a zone.
        unordered_window: What `row_number() OVER (...)` needs inside when any order will do.
        functions: Other names for standard functions, in lower case.
    """

    quote: str = '"'
    backslash_in_names: bool = False
    backslash_in_text: bool = False
    folds_to_upper: bool = False
    text_type: str = "VARCHAR"
    double_type: str = "DOUBLE"
    timestamp_type: str = "TIMESTAMP(6)"
    timestamp_value: str = "TIMESTAMP '{}'"
    zoned_value: str = "TIMESTAMP '{}'"
    unordered_window: str = ""
    functions: Mapping[str, str] = field(default_factory=dict)

    def text(self, value: str) -> str:
        return _enclosed(value, "'", self.backslash_in_text)

    def stored_name(self, name: str) -> str:
        """The name as the warehouse has it. Folding lets users write it without quotes."""
        name = str(name)  # SQLAlchemy's quoted names ignore `upper`.
        if name.startswith(VERBATIM):
            return name.removeprefix(VERBATIM)
        return name.upper() if self.folds_to_upper and _is_foldable(name) else name

    def known_name(self, stored: str) -> str:
        """The reverse of `stored_name`: `ORDERS` is `orders` to mdcore, as to dbt."""
        if not (self.folds_to_upper and _is_foldable(stored)):
            return stored
        return stored.lower() if stored == stored.upper() else VERBATIM + stored

    def name(self, name: str) -> str:
        return _enclosed(self.stored_name(name), self.quote, self.backslash_in_names)

    def value(self, value: object) -> str:
        if value is None or isinstance(value, bool):
            return {None: "NULL", True: "TRUE", False: "FALSE"}[value]
        if isinstance(value, str):
            return self.text(value)
        if isinstance(value, float):
            return f"CAST('{float_text(value)}' AS {self.double_type})"
        if isinstance(value, dt.datetime):
            template = self.zoned_value if value.tzinfo else self.timestamp_value
            return template.format(value.isoformat(" ", "microseconds"))
        if isinstance(value, dt.date):
            return f"DATE '{value.isoformat()}'"
        return str(index(value))  # type: ignore[arg-type]


def float_text(value: float) -> str:
    if math.isfinite(value):
        return repr(float(value))
    return "NaN" if math.isnan(value) else "Infinity" if value > 0 else "-Infinity"


def _is_foldable(name: str) -> bool:
    """A name such as `OrderDate` was given its case on purpose, and keeps it."""
    words = name.split("_")
    return bool(PLAIN_NAME.fullmatch(name)) and all(w in (w.lower(), w.upper()) for w in words)


def _enclosed(text: str, mark: str, with_backslash: bool) -> str:
    escapes = {**_BACKSLASHED, mark: "\\" + mark} if with_backslash else {mark: mark * 2}
    return mark + text.translate(str.maketrans(escapes)) + mark


class _Preparer(IdentifierPreparer):
    dialect: "SpelledDialect"

    def quote(self, ident: str) -> str:
        return self.dialect.spelling.name(ident)

    def quote_schema(self, schema: str) -> str:
        # The catalog is always named, so that a view means the same in every session.
        catalog, own = split_schema(schema)
        return ".".join(map(self.quote, filter(None, (catalog or self.dialect.catalog, own))))


class SpelledCompiler(SQLCompiler):
    dialect: "SpelledDialect"

    def visit_bindparam(self, bindparam: sa.BindParameter[Any], **_: Any) -> str:  # type: ignore[override]
        value, spelling = bindparam.effective_value, self.dialect.spelling
        if bindparam.expanding:
            return f"({', '.join(map(spelling.value, value or [None]))})"
        return spelling.value(value)

    def visit_column(self, column: Any, *arguments: Any, **options: Any) -> str:
        """Several engines refuse a schema before a column's table."""
        text = super().visit_column(column, *arguments, **options)
        schema = getattr(column.table, "schema", None)
        return text.removeprefix(f"{self.preparer.quote_schema(schema)}.") if schema else text

    def visit_mod_binary(self, binary: Any, operator: Any, **options: Any) -> str:
        left, right = (self.process(side, **options) for side in (binary.left, binary.right))
        return f"mod({left}, {right})"

    def visit_binary(self, binary: Any, *arguments: Any, **options: Any) -> str:
        text: str = super().visit_binary(binary, *arguments, **options)  # type: ignore[no-untyped-call]
        # Engines disagree on whether it binds more tightly than the operators around it.
        return f"({text})" if binary.operator is operators.is_distinct_from else text

    def visit_function(self, func: Any, *arguments: Any, **options: Any) -> str:
        text = super().visit_function(func, *arguments, **options)
        own = self.dialect.spelling.functions.get(func.name.lower())
        return own + text[text.index("(") :] if own else text

    def visit_over(self, over: Any, **options: Any) -> str:
        text: str = super().visit_over(over, **options)  # type: ignore[no-untyped-call]
        is_unordered = text.endswith("OVER ()")
        return f"{text[:-1]}{self.dialect.spelling.unordered_window})" if is_unordered else text


class _TypeCompiler(GenericTypeCompiler):
    dialect: "SpelledDialect"

    def visit_string(self, *_: Any, **__: Any) -> str:
        return self.dialect.spelling.text_type

    visit_text = visit_string

    def visit_double(self, *_: Any, **__: Any) -> str:
        return self.dialect.spelling.double_type

    def visit_datetime(self, *_: Any, **__: Any) -> str:
        return self.dialect.spelling.timestamp_type


class _DefinitionCompiler(DDLCompiler):
    """It leaves out keys and NOT NULL, which these warehouses refuse or do not enforce."""

    def create_table_constraints(self, *_: Any, **__: Any) -> str:
        return ""

    def get_column_specification(self, column: sa.Column[Any], **_: Any) -> str:
        kind = self.dialect.type_compiler_instance.process(column.type)
        return f"{self.preparer.format_column(column)} {kind}"


class SpelledDialect(DefaultDialect):
    name = "spelled"
    statement_compiler = SpelledCompiler
    ddl_compiler = _DefinitionCompiler
    type_compiler_cls = _TypeCompiler
    preparer = _Preparer
    supports_native_boolean = True
    supports_multivalues_insert = True

    def __init__(self, spelling: Spelling, catalog: str | None = None) -> None:
        self.spelling, self.catalog = spelling, catalog
        super().__init__(paramstyle="named")

    def sql_text(self, statement: Any) -> str:
        return str(statement.compile(dialect=self, compile_kwargs={"literal_binds": True})).strip()
