"""One suite over every database: sources, names and layouts."""

from datetime import datetime
from pathlib import Path

import pytest
import sqlalchemy as sa

from mdcore_connectors import SourceError
from mdcore_flows import run_job
from tests.samples import codes
from tests.steps import before_step
from tests.warehouses import KINDS, Warehouse, quote


def assert_completed(warehouse, table, source="orders"):
    before = warehouse.sql(f"SELECT * FROM {quote(source)} ORDER BY 1")
    after = warehouse.sql(f"SELECT * FROM {quote(table)} ORDER BY 1")
    for old, new in zip(before, after, strict=True):
        assert None not in new
        assert all(a is None or a == b for a, b in zip(old, new, strict=True))


@pytest.mark.parametrize("layout", ["tables", "compact"])
def test_a_run_publishes_completed_tables_and_the_long_one(shop, layout):
    before = shop.sql("SELECT * FROM orders")
    result = run_job(shop.job(destination={"layout": layout}))
    assert [name.rpartition(".")[2] for name in result.tables] == [
        *("orders_imp_1", "orders_imp_2", "orders_imp_long")
    ]
    for k in (1, 2):
        assert_completed(shop, f"orders_imp_{k}")
        assert shop.columns(f"orders_imp_{k}") == shop.columns("orders")
        stacked = f"SELECT id, x, amount, region FROM orders_imp_long WHERE _imp = {k} ORDER BY 1"
        assert shop.sql(stacked) == shop.sql(f"SELECT * FROM orders_imp_{k} ORDER BY 1")
    traced = shop.sql(
        "SELECT DISTINCT l.id, r.run_id, r.method, r.seed FROM orders_imp_long l "
        "JOIN mdcore_runs r ON r.run_id = l._run_id WHERE l.amount_imputed ORDER BY 1"
    )
    assert traced == [(i, result.run_id, "mice", 1) for i in range(5, 41, 5)]
    assert shop.sql("SELECT * FROM orders") == before


@pytest.mark.slow
@pytest.mark.parametrize("other", KINDS)
def test_any_pairing_gives_the_same_fills(shop, other, make_warehouse):
    target = make_warehouse(other)
    run_job(shop.job(key="id"))
    objects = shop.objects()
    run_job(shop.job(key="id", destination={"url": target.url}))
    here, there = (
        [(i, x, float(a), r) for i, x, a, r in w.sql("SELECT * FROM orders_imp_2 ORDER BY 1")]
        for w in (shop, target)
    )
    assert here == there
    assert shop.objects() == objects


@pytest.mark.slow
@pytest.mark.parametrize("across", [False, True])
@pytest.mark.parametrize(
    ("table", "columns"),
    [
        ('My "odd".table 100%', ("select", "a:b %s %(x)s", 'Größe "x" `y`', "地域.名 ?")),
        ("orders", ("_row", "_imp", "_imp_imputed", "_run_id")),
        ("t" * 62, ("id", "é" * 30 + "a", "é" * 30 + "b", "*")),
    ],
    ids=["punctuation", "own-names", "long"],
)
def test_any_name_works(warehouse, make_warehouse, table, columns, across):
    source = (
        make_warehouse("sqlite" if warehouse.kind == "duckdb" else "duckdb")
        if across
        else warehouse
    )
    source.add_orders(table, columns)
    job = source.job(table=quote(table), key=columns[0], destination={"url": warehouse.url})
    formula = " ~ ".join("`" + name.replace("`", "``") + "`" for name in columns[1:3])
    result = run_job({**job, "analyses": [formula]})
    assert result.analyses[1][columns[2]].estimate > 0
    first, long = (
        name
        for name in sorted(warehouse.objects())
        if name.endswith(("_1", "_long")) and name[0] == table[0]
    )
    assert warehouse.columns(first) == list(columns)
    assert warehouse.one(f"SELECT count({quote(columns[2])}) FROM {quote(first)}") == 40
    names = warehouse.columns(long)
    assert len(set(names)) == 11
    assert names[3::2] == list(columns)
    assert max(len(name.encode()) for name in [long, *names]) <= 63


@pytest.mark.slow
def test_long_names_that_share_a_start_do_not_collide(warehouse):
    for end in "ab":
        warehouse.add_orders("t" * 62 + end)
    first, second = (run_job(warehouse.job(table="t" * 62 + end)) for end in "ab")
    assert not set(first.tables) & set(second.tables)


@pytest.mark.slow
def test_a_view_a_query_a_column_list_and_a_filter(shop):
    shop.sql("CREATE VIEW recent AS SELECT * FROM orders WHERE id > 10")
    assert run_job(shop.job(table="recent")).rows == 30
    where = "region LIKE '%th' AND region <> ':x' -- a comment"
    run_job(shop.job(columns=["amount", "x"], where=where))
    assert shop.columns("orders_imp_1") == ["amount", "x"]
    assert shop.one("SELECT count(amount) FROM orders_imp_1") == 24
    query = "SELECT o.amount, o.x * 2 AS twice, ':a 5%' AS note FROM orders o -- why\n;"
    run_job(shop.job(query=query.removesuffix("\n;"), destination={"name": "derived"}))
    assert shop.sql("SELECT count(amount), min(note) FROM derived_imp_2") == [(40, ":a 5%")]


@pytest.mark.parametrize(
    "source",
    [
        {"table": "order"},
        {"where": "nonsense > 1"},
        {"where": "1 = 1) AS a; DELETE FROM orders; SELECT * FROM (SELECT 1 WHERE (1 = 1"},
        {"query": "DELETE FROM orders"},
        {"query": "SELECT 1 AS a) AS a; DELETE FROM orders; SELECT * FROM (SELECT 1 AS a"},
    ],
)
def test_a_bad_source_is_refused_and_nothing_is_written(shop, source):
    with pytest.raises(SourceError):
        run_job(shop.job(**source, destination={"name": "out"}))
    assert (shop.objects(), shop.one("SELECT count(*) FROM orders")) == ({"orders"}, 40)


@pytest.mark.slow
def test_duplicate_rows_without_a_key_all_stay(shop):
    shop.sql("INSERT INTO orders SELECT * FROM orders")
    run_job(shop.job())
    assert shop.sql("SELECT count(*), count(amount) FROM orders_imp_1") == [(80, 80)]


@pytest.mark.slow
def test_the_type_comes_from_the_schema_not_from_the_first_rows(warehouse, make_warehouse):
    values = ", ".join(
        f"({i}, {i * 7 % 13 + 0.25 if i > 5000 else 'NULL'}, NULL)" for i in range(5030)
    )
    warehouse.sql(
        "CREATE TABLE orders (id INTEGER, late DECIMAL(6,2), never BIGINT)",
        f"INSERT INTO orders VALUES {values}",
    )
    target = make_warehouse("duckdb")
    run_job(warehouse.job(destination={"url": target.url}))
    types = target.sql(
        "SELECT typeof(late), typeof(never), count(late) FROM orders_imp_1 GROUP BY ALL"
    )
    assert types == [("DECIMAL(6,2)", "BIGINT", 5030)]


@pytest.mark.slow
def test_a_run_sees_one_snapshot_of_a_changing_source(shop):
    shop.sql("CREATE TABLE original AS SELECT * FROM orders")

    def change_source(run):
        shop.sql("UPDATE orders SET x = -1", "DELETE FROM orders WHERE id > 20")

    with before_step("profile", change_source):
        run_job(shop.job())
    assert_completed(shop, "orders_imp_2", "original")


@pytest.mark.slow
def test_the_next_run_adapts_to_changed_columns_and_a_smaller_m(shop):
    run_job(shop.job(m=3))
    for change in ("ADD COLUMN extra INTEGER DEFAULT 1", "DROP COLUMN x"):
        shop.sql(f"ALTER TABLE orders {change}")
        run_job(shop.job())
        assert shop.columns("orders_imp_1") == shop.columns("orders")
        assert shop.columns("orders_imp_long")[3::2] == shop.columns("orders")
    assert "orders_imp_3" not in shop.objects()


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["duckdb", "sqlite"])
def test_a_database_file_that_is_only_a_source_is_not_touched(kind, make_warehouse):
    source = make_warehouse(kind)
    source.add_orders()
    before = Path(source.url).read_bytes()
    Path(source.url).chmod(0o444)
    run_job(source.job(destination={"url": "out.duckdb"}))
    assert Path(source.url).read_bytes() == before


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["duckdb", "postgresql"])
def test_schemas_of_the_source_and_of_the_stable_names(kind, make_warehouse):
    warehouse = make_warehouse(kind)
    warehouse.add_orders()
    warehouse.sql('CREATE SCHEMA "My Sales"', 'CREATE TABLE "My Sales".t AS SELECT * FROM orders')
    result = run_job(warehouse.job(table="My Sales.t", destination={"schema": "100% New"}))
    assert result.tables[0] == "100% New.t_imp_1"
    assert warehouse.one('SELECT count(amount) FROM "100% New".t_imp_1') == 40


def test_a_name_that_the_destination_would_shorten_is_refused(make_warehouse):
    source, target = make_warehouse("duckdb"), make_warehouse("postgresql")
    source.add_orders(columns=("id", "x" * 64, "amount", "region"))
    with pytest.raises(SourceError, match="longer than 63 bytes"):
        run_job(source.job(destination={"url": target.url}))
    assert not target.objects()


@pytest.mark.slow
def test_another_dialect_takes_the_generic_path(make_warehouse):
    sa.dialects.registry.register("other", "sqlalchemy.dialects.postgresql.psycopg", "dialect")
    real, lake = make_warehouse("postgresql"), make_warehouse("duckdb")
    other = Warehouse("other", real.url.replace("postgresql", "other", 1))
    real.add_orders()
    lake.add_orders("stock")
    lake.sql("ALTER TABLE stock ADD COLUMN seen TIMESTAMP DEFAULT '2026-01-02 03:04:05.000006'")
    for seed in (1, 2):
        result = run_job(other.job(seed=seed))
    assert real.shown_run() == result.run_id
    assert_completed(real, "orders_imp_2")
    copied = run_job(lake.job(table="stock", destination={"url": other.url}))
    assert ("stored_as_text", "seen") not in codes(copied)
    assert real.sql("SELECT count(amount), min(seen) FROM stock_imp_1") == [
        (40, datetime(2026, 1, 2, 3, 4, 5, 6))
    ]
    run_job(other.job(destination={"url": lake.url}))
    typed = "SELECT count(amount), typeof(max(amount)) FROM orders_imp_1"
    assert lake.sql(typed) == [(40, "DECIMAL(8,2)")]
    with pytest.raises(SourceError, match="install the SQLAlchemy dialect"):
        run_job({"source": {"url": "nosuchdialect://", "table": "t"}})
