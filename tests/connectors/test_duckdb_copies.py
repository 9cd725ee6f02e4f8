"""DuckDB copies completed tables by position where it can. They must be those that a join gives."""

from datetime import timedelta

import duckdb
import polars as pl
import pytest

from mdcore_connectors.databases import open_database
from mdcore_connectors.databases.duck import DuckDB
from mdcore_connectors.location import locate
from mdcore_connectors.sql import Name
from mdcore_flows import run_job
from tests.samples import mixed

pytestmark = pytest.mark.usefixtures("brief_runs")


def completed(name):
    source = {"url": "shop.duckdb", "table": "orders", "key": ["order_id"]}
    job = {"source": source, "destination": {"name": name, "best": True}}
    roles = {column: {"role": "number"} for column in ("day", "moment", "wait")}
    run_job(job | {"impute": {"method": "hotdeck", "m": 3, "seed": 1}, "columns": roles})
    as_text = "SELECT COLUMNS(*)::VARCHAR FROM {}_imp_{}"
    with duckdb.connect("shop.duckdb") as db:
        return [
            (db.sql(f"DESCRIBE {name}_imp_{k}").fetchall(), db.sql(as_text.format(name, k)).pl())
            for k in (1, 2, 3)
        ]


@pytest.mark.slow
def test_a_copy_by_position_equals_the_join(monkeypatch):
    known = pl.when(pl.col("order_id") % 7 > 0)
    frame = mixed().with_columns(
        known.then(pl.col("driver").cast(pl.Float32)).otherwise(float("nan")).alias('a "b" ?'),
        day=known.then(pl.col("created").dt.date()),
        moment=known.then("created"),
        wait=known.then(pl.col("order_id") % 50 * timedelta(minutes=1)),
    )
    with duckdb.connect("shop.duckdb") as db:
        db.register("frame", frame.reverse())
        as_enum = "region::ENUM('north', 'south', 'west') AS region"
        db.execute(f"CREATE TABLE orders AS SELECT * REPLACE ({as_enum}) FROM frame")
    copy, answers = DuckDB.copy_with_cells, []
    monkeypatch.setattr(
        DuckDB, "copy_with_cells", lambda *given: answers.append(copy(*given)) or answers[-1]
    )
    by_position = completed("first")
    assert answers == [True]
    assert by_position[0][1].drop("note").null_count().sum_horizontal().item() == 0
    monkeypatch.setattr(DuckDB, "copy_with_cells", lambda *_: False)
    for (types, rows), (joined_types, joined) in zip(by_position, completed("second"), strict=True):
        assert types == joined_types
        assert rows.equals(joined)


@pytest.mark.parametrize(
    ("definition", "is_in_order"),
    [
        ("TABLE t AS FROM (VALUES (1), (2), (3)) v(n)", True),
        ("TABLE t AS FROM (VALUES (1), (3), (2)) v(n)", False),
        ("TABLE t AS FROM (VALUES (1), (NULL)) v(n)", False),
        ("TABLE t AS FROM (VALUES (2, 1), (1, 0)) v(n, RowId)", False),
        ("VIEW t AS FROM (VALUES (1), (2), (3)) v(n)", False),
    ],
)
def test_rows_count_as_in_order_only_if_they_are_stored_so(definition, is_in_order):
    with duckdb.connect("shop.duckdb") as db:
        db.execute(f"CREATE {definition}")
    with open_database(locate("shop.duckdb")) as db:
        assert db.is_in_order(Name("main", "t"), "n") == is_in_order
