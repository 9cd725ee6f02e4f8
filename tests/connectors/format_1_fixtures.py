"""Restoring what commit 8018b23 stored, from the files in format_1/.

Each holds two published runs of the job `nightly`. All but SQLite's and PostgreSQL's also hold a
rejected run of the monitor `watch`, with its alert open, and a made-up token that was not masked.
In MySQL, where that release could not publish, the same three runs all failed.
"""

import lzma
import tarfile
from contextlib import closing
from pathlib import Path

from tests.warehouses import MYSQL_FAMILY, Warehouse

FOLDER = Path(__file__).parent / "format_1"
TOKEN = "made-up-token"


def restore(warehouse):
    if warehouse.kind == "duckdb":
        Path(warehouse.url).write_bytes(lzma.decompress((FOLDER / "duckdb.xz").read_bytes()))
        return warehouse
    script = (FOLDER / f"{warehouse.kind}.sql").read_text("utf-8")
    if warehouse.kind in MYSQL_FAMILY:
        warehouse.sql("SET sql_mode = ''", *script.split(";\n")[:-1])
        return warehouse
    with closing(warehouse.connect()) as connection:
        getattr(connection, "executescript", connection.execute)(script)
    return warehouse


def restore_folder():
    """Unpacks orders.csv and out/ into the current folder, and returns the folder's ledger."""
    with tarfile.open(FOLDER / "folder.tar.xz") as archive:
        for member in (member for member in archive if member.isfile()):
            Path(member.name).parent.mkdir(parents=True, exist_ok=True)
            Path(member.name).write_bytes(archive.extractfile(member).read())
    return Warehouse("duckdb", "out/.mdcore/ledger.duckdb")
