"""The pieces from which statements are built. Names are always quoted, and never formatted in."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, cast

import sqlalchemy as sa
from sqlalchemy.ext.compiler import compiles
from sqlalchemy.sql.compiler import SQLCompiler
from sqlalchemy.sql.visitors import replacement_traverse
from sqlalchemy.types import UserDefinedType

Select = sa.Select[*tuple[Any, ...]]
Expression = sa.ColumnElement[Any]

# No engine allows these two characters in a name, so they can carry what a plain name cannot.
VERBATIM = "\x01"  # Starts a name that must keep its case where others are folded.
_IN_CATALOG = "\0"  # Joins a catalog and its schema.


def in_catalog(catalog: str, schema: str) -> str:
    """A schema of another catalog than the connection's."""
    return catalog + _IN_CATALOG + schema


def split_schema(schema: str) -> tuple[str | None, str]:
    catalog, _, own = schema.rpartition(_IN_CATALOG)
    return catalog or None, own


def quoted(name: str) -> sa.quoted_name:
    return sa.quoted_name(name, quote=True)


def column(name: str) -> sa.ColumnClause[Any]:
    return sa.column(quoted(name))


@dataclass(frozen=True)
class Name:
    """A table or a view."""

    schema: str | None
    name: str

    def __str__(self) -> str:
        parts = (*split_schema(self.schema or ""), self.name)
        return ".".join(filter(None, parts)).replace(VERBATIM, "")

    @property
    def quoted_schema(self) -> str | None:
        return quoted(self.schema) if self.schema else None

    def table(self, columns: Iterable[str] = ()) -> sa.TableClause:
        return sa.table(quoted(self.name), *map(column, columns), schema=self.quoted_schema)

    def definition(self, *items: sa.Column[Any]) -> sa.Table:
        return sa.Table(quoted(self.name), sa.MetaData(), *items, schema=self.quoted_schema)


class NativeType(UserDefinedType[Any]):
    """A column type given as SQL text, such as `numeric(20,0)`, and written out unchanged."""

    cache_ok = True

    def __init__(self, declaration: str) -> None:
        self.declaration = declaration

    def get_col_spec(self, **_: Any) -> str:
        return self.declaration


class UserQuery(sa.TableClause):
    """The job's own SQL, verbatim: `text()` would read each colon as a parameter."""

    inherit_cache = False

    def __init__(self, sql: str) -> None:
        super().__init__("query")
        self.sql = sql.strip().rstrip("; \t\r\n")


@compiles(UserQuery)
def _compile_user_query(element: UserQuery, compiler: SQLCompiler, **_: Any) -> str:
    # The line break ends a trailing comment.
    return f"({compiler.post_process_text(element.sql)}\n)"  # type: ignore[no-untyped-call]


def user_condition(sql: str) -> Expression:
    return sa.literal_column(f"({sql}\n)")


def everything(relation: sa.FromClause) -> Select:
    """`SELECT * FROM relation`."""
    return sa.select(sa.literal_column("*")).select_from(relation)


def any_of(conditions: Iterable[Expression]) -> Expression:
    """Like OR, which SQLite cannot nest as deeply as a table is wide."""
    cases = [(condition, number(1)) for condition in conditions]
    return sa.case(*cases, else_=number(0)) == number(1) if cases else sa.false()


def number(value: int) -> Expression:
    """An integer written into the SQL text.

    SQLAlchemy would name a bound parameter after its column, and a column's name may hold any
    character.
    """
    return sa.literal_column(str(int(value)))


def constant(spelled: str) -> Expression:
    """A piece of SQL text that mdcore wrote, such as `'UTC'`. It is not escaped."""
    return sa.literal_column(spelled)


def inlined(query: Select) -> Select:
    """The query with its integer parameters written into the text, since DDL takes none."""

    def written(element: Any, **_: Any) -> Any:
        return number(element.value or 0) if isinstance(element, sa.BindParameter) else None

    return cast(Select, replacement_traverse(query, {}, written))
