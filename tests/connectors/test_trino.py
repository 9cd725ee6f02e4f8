"""What is Trino's own: catalogs, types that Iceberg lacks, loading in bulk, and its errors."""

import datetime as dt
import signal
from decimal import Decimal

import polars as pl
import pytest
import sqlalchemy as sa

from mdcore_connectors import SourceError, WarehouseError
from mdcore_connectors.doctor.sample_source import SampleSource
from mdcore_connectors.sql import Name
from mdcore_connectors.storage.ledger import Ledger, RunRow, now
from mdcore_connectors.storage.snapshot import take_snapshot
from mdcore_flows import read_source, run_job, run_jobs
from tests.connectors import test_incremental_nights as nights
from tests.connectors.sabotage import in_another_process, kill
from tests.connectors.test_incremental_nights import play_night
from tests.growing_shop import GrowingShop, Published
from tests.own_trino import Trino
from tests.samples import codes

pytestmark = pytest.mark.slow

NOT_IN_ICEBERG = """
    SELECT CAST(i AS smallint) AS id, CAST(IF(i % 4 > 0, i * 11.01) AS decimal(10, 2)) AS amount,
        CAST('ab' AS char(2)) AS code, TIMESTAMP '2026-01-01 00:00:00.123' AS coarse,
        TIMESTAMP '2026-01-01 00:00:00.123456789' AS fine, JSON '{"a":1}' AS doc,
        CAST(TIMESTAMP '2026-01-01 00:00:00.123456' AS timestamp(9)) AS seems_fine,
        TIMESTAMP '2026-07-01 02:00:00 Europe/Berlin' AS zoned, INTERVAL '3' DAY AS span,
        ARRAY[TIMESTAMP '2026-01-01 00:00:00.5'] AS times, DATE '-0044-03-15' AS ides,
        CAST(ROW(1) AS row(json smallint)) AS record
    FROM UNNEST(sequence(1, 21)) AS t(i)
"""


@pytest.fixture
def trino(make_warehouse):
    return make_warehouse("trino")


@pytest.fixture
def memory(trino):
    """A second catalog, which holds any type."""
    trino.sql("CREATE CATALOG other USING memory", "CREATE SCHEMA other.sales")
    trino.sql(f"CREATE TABLE other.sales.odd AS {NOT_IN_ICEBERG}")
    yield
    trino.sql("DROP CATALOG other")


@pytest.mark.warehouses
@pytest.mark.usefixtures("memory")
def test_another_catalogs_table_is_read_and_stored_without_loss(trino):
    read = read_source(trino.url, table='Other.SALES."odd"', key="id")
    assert (read.schema["amount"], read["amount"].max()) == (pl.Decimal(10, 2), Decimal("231.21"))
    assert read["zoned"][0] == dt.datetime(2026, 7, 1, tzinfo=dt.UTC)
    assert read["seems_fine"][0] == dt.datetime(2026, 1, 1, 0, 0, 0, 123456)
    assert (read["fine"][0], read["ides"].dt.year()[0]) == ("2026-01-01 00:00:00.123456789", -44)

    job = trino.job(m=1) | {"source": {"url": trino.url, "tables": "other.sales.o*"}}
    (result,) = run_jobs([job | {"state": "state.duckdb"}])
    as_text = {name for code, name in codes(result) if code == "stored_as_text"}
    assert (result.error, as_text) == (None, {"fine", "doc", "span"})
    same = " AND ".join(f"a.{n} = b.{n}" for n in read.columns if n not in {*as_text, "amount"})
    same += " AND a.fine = CAST(b.fine AS timestamp(9)) AND a.doc = json_parse(b.doc)"
    joined = f"other.sales.odd a JOIN odd_imp_1 b ON {same} AND coalesce(a.amount = b.amount, true)"
    assert trino.one(f"SELECT count(b.amount) FROM {joined}") == 21

    elsewhere = sa.make_url(trino.url).set(database="other/sales").render_as_string()
    with pytest.raises(SourceError, match="writes only to Iceberg"):
        run_job({"source": {"url": elsewhere, "table": "odd"}})
    assert trino.sql("SHOW TABLES FROM other.sales") == [("odd",)]


@pytest.mark.warehouses
def test_a_load_larger_than_a_statement_arrives_whole(trino):
    rows = pl.select(id=pl.int_range(30_000), words=pl.lit("it's \"\0é\n" * 5))
    with trino.open() as db:
        layout, _ = take_snapshot(db, Name("shop", "big"), SampleSource(rows))
        stored = pl.concat(db.read(Name("shop", "big").table(), layout.columns, None, ["id"]))
    assert stored.equals(rows)
    assert 2 < trino.one('SELECT count(*) FROM "big$snapshots"') < 10


@pytest.mark.engines
def test_a_killed_night_and_the_next(trino):
    shop = GrowingShop(trino)
    first, before = shop.run(), Published(trino)
    shop.ordinary_night()
    source = {**shop.job()["source"], "changed_at": "updated_at"}
    assert in_another_process(shop.job(source=source), "merged", kill) == -signal.SIGKILL
    assert trino.shown_run() == first.run_id
    result, _, _ = play_night(shop, before, source=source)
    assert ("recovered", None) in codes(result)


@pytest.mark.engines
def test_thirty_nights_with_a_state(trino, make_warehouse, cli):
    state = make_warehouse("postgresql").url

    class WithState(Trino):
        def job(self, **options):
            return super().job(**options) | {"state": {"url": state}}

    nights.test_thirty_nights(
        WithState(trino.kind, trino.url), lambda *words: cli(*words, "--state", state)
    )


@pytest.mark.engines
def test_the_ledgers_files_are_merged_every_few_runs(trino):
    with trino.open() as db:
        ledger = Ledger(db, "shop")
        ledger.prepare(None)
        for number in range(5):
            ledger.start(RunRow(f"r{number}", "orders", "running", "", now(), "", "{}", "", "{}"))
        assert [run.run_number for run in ledger.runs()] == [5, 4, 3, 2, 1]
    for table in ("mdcore_runs", "mdcore_leases"):
        assert trino.one(f'SELECT count(*) FROM "{table}$files"') == 1


@pytest.mark.engines
def test_the_generic_path_works_without_transactions_or_row_locks(trino, make_warehouse):
    """Trino's own SQLAlchemy dialect stands in for one that mdcore does not know."""
    sa.dialects.registry.register("unknown", "trino.sqlalchemy.dialect", "TrinoDialect")
    url, lake = trino.url.replace("trino", "unknown", 1), make_warehouse("duckdb")
    lake.add_orders()
    lake.sql("ALTER TABLE orders ADD seen TIMESTAMP DEFAULT '2026-01-02 03:04:05.000006'")
    for seed in (1, 2):
        result = run_job(lake.job(seed=seed, destination={"url": url}))
    assert trino.shown_run() == result.run_id
    back = read_source(url, table="orders_imp_2", key="id")
    assert (back.schema["amount"], back["seen"][0].microsecond) == (pl.Decimal(8, 2), 6)
    observed = lake.sql("SELECT id, amount FROM orders WHERE amount IS NOT NULL")
    assert set(observed) < set(back.select("id", "amount").rows())


@pytest.mark.warehouses
def test_mistakes_are_named(trino, cli):
    trino.add_orders()
    server = trino.url.rpartition("/")[0]
    for words, status, message in (
        ([trino.url, "--table", "order"], 2, "Did you mean 'orders'?"),
        ([trino.url, "--table", "nowhere.shop.orders"], 2, "nowhere"),
        ([server, "--table", "shop.orders"], 2, "names no schema to write in"),
        ([trino.as_user("reader").url, "--table", "orders"], 3, "Access Denied"),
    ):
        outcome = cli("impute", *words)
        assert (outcome.status, message in outcome.err) == (status, True), outcome.err
    assert trino.objects() == {"orders"}
    with pytest.warns(UserWarning, match="option 'sslmode' is not used"):
        read_source(f"{trino.url}?sslmode=require", table="orders")


def test_a_coordinator_that_is_down_is_worth_another_try(unused_port):
    with pytest.raises(WarehouseError, match="Cannot connect") as caught:
        read_source(f"trino://ann:hunter22@127.0.0.1:{unused_port}/iceberg/shop", table="orders")
    assert (caught.value.transient, "hunter22" in str(caught.value)) == (True, False)
