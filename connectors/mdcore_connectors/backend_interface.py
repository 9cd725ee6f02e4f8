"""What another package writes to add a warehouse. It is small, since it can never change."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import polars as pl
    import sqlalchemy as sa


class Backend(ABC):
    """A warehouse that another package adds, under the entry point group `mdcore.backends`.

    The entry point's name is the scheme of its URLs, whose path is `schema` or `catalog/schema`.
    The warehouse needs standard SQL, views and an information schema, but no transactions or locks.
    `mdcore doctor` tests the result.

    Attributes:
        quote: The mark around a name.
        backslash_escapes: Whether a backslash in a string escapes the next character.
        folds_to_upper: Whether a name without quotes means its upper case.

    Example:
        >>> from mdcore_connectors import Backend
        >>> sorted(Backend.__abstractmethods__)
        ['connect', 'read_type', 'stored_type']
    """

    quote = '"'
    backslash_escapes = False
    folds_to_upper = False

    @abstractmethod
    def connect(self, url: "sa.URL") -> Any:
        """Open a connection.

        Args:
            url: The job's, with its secrets filled in.

        Returns:
            A DB-API connection that commits each statement, and whose time zone is UTC.

        Example:
            >>> import duckdb, sqlalchemy as sa
            >>> def connect(self, url):
            ...     return duckdb.connect(url.query.get("file", ":memory:"))
            >>> connect(None, sa.make_url("pond:///main")).execute("SELECT 1").fetchall()
            [(1,)]
        """

    @abstractmethod
    def read_type(self, description: Sequence[Any]) -> "tuple[str, pl.DataType | None]":
        """Say what type a column has.

        Args:
            description: The column's entry in a cursor's `description`.

        Returns:
            Its type in SQL, and the Polars type that holds the driver's values exactly. With None
            for the second, the column is copied and never filled.

        Example:
            >>> import polars as pl
            >>> def read_type(self, description):
            ...     return description[1], {"BIGINT": pl.Int64()}.get(description[1])
            >>> read_type(None, ("id", "BIGINT"))
            ('BIGINT', Int64)
        """

    @abstractmethod
    def stored_type(self, dtype: "pl.DataType") -> str | None:
        """Say in which type to store a column.

        Args:
            dtype: A Polars type. String, Float64 and Datetime("us") must have an answer.

        Returns:
            An SQL type that holds every such value exactly. With None, it is stored as text.

        Example:
            >>> import polars as pl
            >>> def stored_type(self, dtype):
            ...     return {pl.Int64: "BIGINT", pl.String: "VARCHAR"}.get(dtype.base_type())
            >>> stored_type(None, pl.String())
            'VARCHAR'
        """

    def load(self, connection: Any, table: str, rows: "pl.DataFrame") -> bool:
        """Append rows in bulk, if the driver has a way.

        Args:
            connection: What `connect` gave.
            table: Its whole name, quoted for SQL.
            rows: They have the table's columns in order, under other names.

        Returns:
            Whether it did. If not, mdcore sends INSERT statements.

        Example:
            >>> from mdcore_connectors import Backend
            >>> Backend.load(None, None, '"shop"."orders"', None)
            False
        """
        return False
