"""Copying a DuckDB table with some cells replaced, without a join on the rows' numbers.

Such a copy uses one core, so two run at a time.
"""

from collections import deque
from collections.abc import Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from typing import Any

import duckdb
from sqlalchemy.sql.compiler import IdentifierPreparer

from mdcore_connectors.columns import Column
from mdcore_connectors.sql import Name

_AT_ONCE = 2
_CELLS = "_mdcore_cells"


def positional_insert(
    names: IdentifierPreparer,
    target: Name,
    source: Name,
    columns: Sequence[Column],
    replaced: Sequence[str],
) -> str:
    """The new cells are the columns c0, c1 and so on, in the order of `replaced`."""
    places = {name: place for place, name in enumerate(replaced)}

    def output(column: Column) -> str:
        own = f"s.{names.quote_identifier(column.name)}"
        if column.name not in places:
            return own
        return f"coalesce(CAST(f.c{places[column.name]} AS {column.sql_type}), {own})"

    return (
        f"INSERT INTO {names.format_table(target.table())} "
        f"SELECT {', '.join(map(output, columns))} "
        f"FROM {names.format_table(source.table())} s POSITIONAL JOIN {_CELLS} f"
    )


class OverlappingInserts:
    def __init__(self) -> None:
        self._threads = ThreadPoolExecutor(_AT_ONCE)
        self._running: deque[tuple[duckdb.DuckDBPyConnection, Future[Any]]] = deque()

    def start(self, cursor: duckdb.DuckDBPyConnection, statement: str, cells: Any) -> None:
        """It takes the cursor over. It returns once there is room for the next insert."""
        done = self._threads.submit(_insert, cursor, statement, cells)
        self._running.append((cursor, done))
        self.wait(_AT_ONCE - 1)

    def wait(self, until_left: int = 0) -> None:
        """Raises the error of an insert that failed."""
        while len(self._running) > until_left:
            self._running[0][1].result()
            self._running.popleft()[0].close()

    def interrupt(self) -> None:
        for cursor, _ in list(self._running):
            with suppress(duckdb.Error):  # It has just been closed.
                cursor.interrupt()

    def close(self) -> None:
        """Stop whatever still runs. An open cursor would keep the file locked."""
        self.interrupt()
        self._threads.shutdown()
        while self._running:
            self._running.popleft()[0].close()


def _insert(cursor: duckdb.DuckDBPyConnection, statement: str, cells: Any) -> None:
    cursor.register(_CELLS, cells)
    cursor.execute(statement).fetchall()
