"""A backend such as another package would register: DuckDB, without its transactions or locks.

It takes the portable path in a fraction of Trino's time.
"""

import re
import sys
from contextlib import contextmanager
from pathlib import Path
from unittest import mock

import duckdb
import polars as pl

from mdcore_connectors import Backend
from tests.warehouses import Warehouse

TYPES = {
    "BOOLEAN": pl.Boolean(),
    "INTEGER": pl.Int32(),
    "BIGINT": pl.Int64(),
    "DOUBLE": pl.Float64(),
    "VARCHAR": pl.String(),
    "DATE": pl.Date(),
    "TIMESTAMP": pl.Datetime("us"),
}


class Pond(Backend):
    def connect(self, url):
        return duckdb.connect(url.query["host"])

    def read_type(self, description):
        kind = str(description[1])
        if size := re.fullmatch(r"DECIMAL\((\d+), ?(\d+)\)", kind):
            return kind, pl.Decimal(int(size[1]), int(size[2]))
        return kind, TYPES.get(kind)

    def stored_type(self, dtype):
        if dtype.is_decimal():
            return f"DECIMAL({dtype.precision},{dtype.scale})"
        return next((kind for kind, known in TYPES.items() if known == dtype), None)


class PondWarehouse(Warehouse):
    def connect(self):
        return duckdb.connect("pond.duckdb")


@contextmanager
def registered(scheme, target):
    """As an installed package would, by the metadata on the path."""
    folder = Path("site", f"{scheme}-1.0.dist-info").resolve()
    folder.mkdir(parents=True)
    (folder / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {scheme}\nVersion: 1.0\n")
    (folder / "entry_points.txt").write_text(f"[mdcore.backends]\n{scheme} = {target}\n")
    with mock.patch("sys.path", [str(folder.parent), *sys.path]):
        yield


@contextmanager
def new_pond():
    # The open connection keeps the database in memory between the others.
    with registered("pond", f"{__name__}:Pond"), duckdb.connect("pond.duckdb"):
        yield PondWarehouse("pond", "pond:///main?host=pond.duckdb")
