"""Every awkward type, written to a lake and compared in SQL with its source."""

# ruff: noqa: F811  A test names an imported fixture as its argument.

import datetime as dt
from contextlib import closing

import polars as pl
import pytest

from mdcore_connectors import SourceError
from mdcore_flows import run_job
from tests.connectors.lake_places import lake, on  # noqa: F401
from tests.connectors.test_types import ROWS, add_awkward
from tests.samples import codes

pytestmark = pytest.mark.slow

NESTED = {
    "counts": "[18446744073709551615, id]::UBIGINT[]",
    "pair": "[id, 1]::UTINYINT[2]",
    "giants": "[170141183460469231731687303715884105727, id]::HUGEINT[]",
    "ticks": "['2026-01-01 00:00:00.123456789'::TIMESTAMP_NS]",
    "visit": "{began: '2026-01-01 00:00:01'::TIMESTAMP_S, n: id::UINTEGER}",
    "lookup": "MAP {'a': id, 'b, c': NULL}",
    "rounded": "'2026-01-01 00:00:00.123456'::TIMESTAMP_NS",
}


def of_kind(result, code):
    return {column for found, column in codes(result) if found == code}


@on(
    "delta local",
    pytest.param("parquet_manifest local", marks=pytest.mark.long),
    pytest.param("delta local postgresql", marks=pytest.mark.long),
)
def test_every_value_survives(lake):
    lake.shop.sql("DROP TABLE orders")
    add_awkward(lake.shop)
    nested = "".join(f", {value} AS {name}" for name, value in NESTED.items())
    lake.shop.sql(f"CREATE OR REPLACE TABLE orders AS SELECT *{nested} FROM orders")
    result = run_job(lake.job(key="id"))
    with closing(lake.shop.connect()) as connection:
        connection.register("written", lake.read().filter(_imp=2))
        for name, kind, *_ in connection.execute("DESCRIBE orders").fetchall():
            a, b = f'a."{name}"', f'CAST(b."{name}" AS {kind})'
            same = f"{a} = {b} AND {a}::VARCHAR = {b}::VARCHAR"
            if kind == "INTERVAL":  # Three days come back as 72 hours, as from any other engine.
                same = f"{a} = {b}"
            query = f"FROM orders a JOIN written b USING (id) WHERE id < {ROWS - 1} AND {same}"
            assert len(connection.execute(f"SELECT id {query}").fetchall()) == ROWS - 1, name
    schema = lake.read().schema
    assert (schema["money"], schema["moment"]) == (pl.Decimal(10, 2), pl.Datetime("us"))
    assert schema["zoned"] == pl.Datetime("us", "UTC")
    if (lake.form, lake.state) == ("delta", None):
        texts = {"huge", "nanos", "clock", "span", "ticks", "lookup"}
        assert of_kind(result, "stored_as_text") == texts
        widened = {"unsigned", "tiny", "counts", "pair", "visit", "rounded"}
        assert of_kind(result, "stored_in_other_type") == widened
        assert (schema["rounded"], schema["list"]) == (pl.Datetime("us"), pl.List(pl.String))


def test_odd_names_stay_and_a_new_timestamp_keeps_the_table_readable(lake):
    run_job(lake.job() | {"name": "nightly"})
    odd = {"x": "a b,(c)=é", "amount": "^d.`e$", "region": "_run_id"}
    renamed = ", ".join(f'{old} AS "{new}"' for old, new in odd.items())
    query = f"SELECT id, {renamed}, TIMESTAMP '2026-01-01' AS seen FROM orders"
    job = lake.job(query=query, destination={"name": "orders"}) | {"name": "nightly"}
    result = run_job(job)
    written = lake.read()
    assert written.columns[3::2] == ["id", *odd.values(), "seen"]
    assert set(written["seen"]) == {dt.datetime(2026, 1, 1)}
    assert written[odd["x"]].to_list()[:40] == [x for (x,) in lake.shop.sql("SELECT x FROM orders")]
    assert of_kind(result, "unusual_delta_name") == {odd["x"]}
    assert run_job(job).status == "skipped"

    job["source"]["query"] = "SELECT *, 1 AS _imp FROM orders"
    with pytest.raises(SourceError, match="not partitioned by _imp_ alone"):
        run_job(job)


@on("delta local postgresql")
def test_names_that_differ_only_in_case_are_refused(lake):
    pl.DataFrame({"a": [1, None], "A": [2, 3]}).write_parquet("orders.parquet")
    with pytest.raises(SourceError, match="Delta cannot tell the columns 'a' and 'A' apart"):
        run_job(lake.sent_here({"source": "orders.parquet"}))
    assert lake.files() == set()
