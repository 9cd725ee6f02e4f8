"""Warehouses of the portable path, which the connector suite reaches through a subclass each.

A test that takes the `warehouse` fixture runs on each of them too. A run takes some twenty seconds
there, so CI has only those in `in_ci`, and `make test-engines` the others.
"""

import re
from contextlib import closing
from typing import ClassVar

from tests.warehouses import Warehouse


class AdaptingConnection:
    """A DB-API connection, and its one cursor, that respells the suite's SQL for an engine."""

    def __init__(self, connection, respellings):
        self._connection, self._respellings = connection, respellings

    def cursor(self):
        self._cursor = self._connection.cursor()
        return self

    def execute(self, statement):
        for pattern, replacement in self._respellings:
            statement = re.sub(pattern, replacement, statement)
        self._cursor.execute(statement)

    def __getattr__(self, name):
        return getattr(self._cursor, name)

    def close(self):
        self._connection.close()


class Engine(Warehouse):
    respellings: ClassVar = ()  # Patterns in the suite's SQL, and what stands for each here.
    # By the start of a test's name with its parameters, why it cannot apply.
    cannot_apply: ClassVar = {}
    in_ci: ClassVar = ()  # Likewise starts of names.
    # For test_types.py: each column's type and values, the test that {a} and {b} are identical,
    # the query for a table's declared types, and the columns that have irregular values.
    awkward: ClassVar = {}
    identical = declared = ""
    irregular: ClassVar = ()

    def connect_driver(self):
        raise NotImplementedError

    def connect(self):
        return AdaptingConnection(self.connect_driver(), self.respellings)

    def same_after_round_trip(self, a, b, name, kind, other):
        """SQL that says whether `b` is still `a`, after it went to the engine `other` and back."""
        raise NotImplementedError

    def objects(self):
        """Without the table of leases, which a run needs before it can look at anything else."""
        with closing(self.connect()) as connection:
            cursor = connection.cursor()
            cursor.execute(
                "SELECT lower(table_name) FROM information_schema.tables "
                "WHERE lower(table_schema) <> 'information_schema'"
            )
            return {name for (name,) in cursor.fetchall()} - {"mdcore_leases"}
