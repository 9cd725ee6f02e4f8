"""How an incremental job's rows are found, stored and compacted, on each database."""

import math
import threading
from contextlib import closing
from pathlib import Path

import pytest
import sqlalchemy as sa
import yaml

from mdcore_connectors.databases import alchemy
from mdcore_connectors.databases.base import Database
from mdcore_flows import ChecksFailedError, run_job
from tests.connectors.format_1_fixtures import restore
from tests.connectors.sabotage import fault_at
from tests.growing_shop import GrowingShop, Published, read_rows
from tests.portable_engines import PORTABLE
from tests.samples import codes
from tests.warehouses import MYSQL_FAMILY, ask

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("brief_runs")]


def nightly(warehouse, **more):
    return run_job(warehouse.job(key=["id"]) | {"incremental": True} | more)


def store_table(warehouse, run_id, part):
    separator = "_" if warehouse.kind in ("sqlite", *MYSQL_FAMILY) else "."
    return f"_mdcore_store{separator}r{run_id}_{part}"


def amounts(warehouse):
    return dict(warehouse.sql("SELECT id, amount FROM orders_imp_1"))


def test_each_version_is_stored_once_until_no_kept_run_shows_it(shop, cli):
    retention, first = {"good_runs": 2}, nightly(shop).run_id

    def counts():
        parts = ("snapshot", "ended", "fills")
        return [shop.one(f"SELECT count(*) FROM {store_table(shop, first, p)}") for p in parts]

    # Without transactions, a row's end stays listed for one compaction more.
    fills, is_late = counts()[2], shop.kind in PORTABLE
    for night in range(1, 5):
        shop.sql(f"UPDATE orders SET x = x + 1 WHERE id IN (5, 6, {10 + night})")
        last = nightly(shop, retention=retention).run_id
        assert counts()[:2] == [43, 6 if is_late and night > 1 else 3]
    for _ in range(1 + is_late):
        assert cli("runs", "prune", shop.url, "--good-runs", 1).status == 0
    assert counts() == [40, 0, fills]
    assert shop.stored_runs() == {first, last}
    assert shop.sql("SELECT id, x FROM orders_imp_2 ORDER BY id") == shop.sql(
        "SELECT id, x FROM orders ORDER BY id"
    )
    again = nightly(shop, refresh="redraw", retention={"good_runs": 1}).run_id
    assert shop.stored_runs() == {again}


def test_a_rejected_night_leaves_no_mark(make_warehouse):
    shop = make_warehouse("sqlite")
    shop.add_orders()
    first, before = nightly(shop).run_id, amounts(shop)
    shop.sql(
        "ALTER TABLE orders RENAME TO good", "CREATE VIEW orders AS SELECT * FROM good WHERE id > 9"
    )
    shop.sql("UPDATE good SET x = x + 1 WHERE id = 20")
    with pytest.raises(ChecksFailedError) as caught:
        nightly(shop, checks={"min_rows": 35})
    shop.sql("DROP VIEW orders", "ALTER TABLE good RENAME TO orders")
    for step in (-1, 1, 1, 1):
        shop.sql(f"UPDATE orders SET x = x + {step} WHERE id = 20")
        assert nightly(shop, checks={"min_rows": 35}).changes.rows_changed == (step == 1)
        assert amounts(shop) | {20: 0} == before | {20: 0}
    origins = shop.sql(f"SELECT run_id FROM {store_table(shop, first, 'origins')}")
    assert (caught.value.result.run_id,) not in origins
    assert shop.one(f"SELECT count(*) FROM {store_table(shop, first, 'snapshot')}") == 42


def test_changes_that_a_collation_would_hide_are_found(warehouse):
    text = {
        "duckdb": "VARCHAR COLLATE NOCASE",
        "sqlite": "TEXT COLLATE NOCASE",
        "postgresql": "varchar(20)",
    }.get(warehouse.kind, "VARCHAR(20) COLLATE utf8mb4_general_ci")
    document = "TEXT" if warehouse.kind == "sqlite" else "JSON"
    rows = ", ".join(
        f"('k{i}', 'Lyon', '[1]', {i * 7 % 11 if i % 4 else 'NULL'})" for i in range(30)
    )
    warehouse.sql(
        f"CREATE TABLE orders (id {text}, city {text}, doc {document}, amount INTEGER)",
        f"INSERT INTO orders VALUES {rows}",
    )
    nightly(warehouse)
    warehouse.sql(
        "UPDATE orders SET city = 'LYON' WHERE id = 'k1'",
        "UPDATE orders SET city = 'Lyon ' WHERE id = 'k2'",
        "UPDATE orders SET doc = '[2]' WHERE id = 'k3'",
        "UPDATE orders SET id = 'K5' WHERE id = 'k5'",
    )
    changes = nightly(warehouse).changes
    assert (changes.rows_new, changes.rows_changed, changes.rows_deleted) == (1, 3, 1)
    source, shown = (
        warehouse.sql(f"SELECT id, city, doc FROM {t}") for t in ("orders", "orders_imp_1")
    )
    assert sorted(map(repr, source)) == sorted(map(repr, shown))


def test_a_wider_type_and_a_new_column_keep_the_fills_and_their_trace(shop):
    first, before = nightly(shop).run_id, amounts(shop)
    trace = "SELECT id, _column, _run_id, _reason, _rule, _model, _model_run_id FROM orders_imp_why"
    traced = sorted(shop.sql(trace))
    assert [row for row in traced if row[0] == 35] == [
        (35, "amount", first, "whole_table", None, "pmm", first),
        (35, "region", first, "whole_table", None, "multinomial", first),
    ]
    shop.sql(
        "CREATE TABLE wider (note VARCHAR(40), id BIGINT, x DOUBLE PRECISION, "
        "amount DECIMAL(12,3), region VARCHAR(30))",
        "INSERT INTO wider SELECT NULL, id, x, amount, region FROM orders WHERE id <> 1",
        "DROP TABLE orders",
        "ALTER TABLE wider RENAME TO orders",
    )
    changes = nightly(shop, retention={"good_runs": 1}).changes
    assert "gained note and the type of id, amount" in changes.refit_reason
    assert (changes.redraw_reason, changes.rows_changed, changes.rows_deleted) == (None, 0, 1)
    assert amounts(shop) | {1: before[1]} == before
    assert sorted(shop.sql(trace)) == traced
    assert first not in shop.stored_runs()
    shop.sql("UPDATE orders SET amount = NULL WHERE id = 2")
    assert nightly(shop).changes.fills_new == 1


@pytest.mark.long
@pytest.mark.parametrize(
    ("source", "target"),
    [
        ("postgresql", "duckdb"),
        ("duckdb", "duckdb"),
        ("sqlite", "postgresql"),
        ("mariadb", "sqlite"),
    ],
)
def test_from_another_database_only_recent_rows_travel(source, target, make_warehouse, monkeypatch):
    shop, lake = GrowingShop(make_warehouse(source)), make_warehouse(target)
    more = {"destination": {"url": lake.url, "best": True}}
    more["source"] = {**shop.job()["source"], "changed_at": "updated_at"}
    shop.run(**more)

    def published():
        seen = Published(lake, read_rows(shop.warehouse, "orders"))
        seen.assert_sound()
        return seen

    before, sizes, index = published(), [], Database.index

    def measuring(db, table, columns):
        if table.name.endswith("_copy"):
            sizes.append(db.execute(sa.select(sa.func.count()).select_from(table.table()))[0][0])
        index(db, table, columns)

    monkeypatch.setattr(Database, "index", measuring)
    for _ in range(2):
        shop.night += 30
        shop.ordinary_night()
        changes, now = shop.run(**more).changes, published()
        now.assert_keeps_fills_of(before)
        assert (changes.redraw_reason, changes.rows_new + changes.rows_changed > 5) == (None, True)
        before = now
    assert len(sizes) == 2
    assert max(sizes) < 20


def test_changed_at_finds_a_row_however_late_and_an_audit_one_that_it_missed(make_warehouse):
    shop = GrowingShop(make_warehouse("sqlite"))
    source = {**shop.job()["source"], "changed_at": "updated_at"}
    shop.run(source=source)
    shop.warehouse.sql(
        "UPDATE orders SET weight = 1 WHERE updated_at = (SELECT min(updated_at) FROM orders)"
    )
    assert shop.run(source=source).status == "skipped"
    assert shop.run(source=source, refresh="audit").changes.rows_changed == 1
    shop.warehouse.sql(
        "UPDATE orders SET weight = 2 WHERE updated_at = (SELECT max(updated_at) FROM orders)"
    )
    assert shop.run(source=source).changes.rows_changed == 1
    shop.warehouse.sql(
        "UPDATE orders SET weight = 3, updated_at = '1999-01-01 00:00:00' WHERE id = 3"
    )
    shop.warehouse.sql("UPDATE orders SET weight = 4, updated_at = NULL WHERE id = 4")
    assert shop.run(source=source).changes.rows_changed == 2


@pytest.mark.parametrize("kind", ["postgresql", "mariadb"])
def test_a_readers_statement_sees_one_whole_night(kind, make_warehouse):
    shop, seen, done = make_warehouse(kind), set(), threading.Event()
    shop.add_orders()
    shop.sql("UPDATE orders SET x = 0 WHERE id < 4")
    nightly(shop)
    nights = "count(DISTINCT CASE WHEN id < 4 THEN x END)"
    query = f"SELECT count(*), count(amount), {nights} FROM orders_imp_long"

    def read():
        with closing(shop.connect()) as connection:
            while not done.wait(0.005):
                seen.update(ask(connection, query))

    (reader := threading.Thread(target=read)).start()
    try:
        for night in range(1, 5):
            shop.sql(
                f"UPDATE orders SET x = {night} WHERE id < 4",
                "UPDATE orders SET x = x + 1 WHERE id = 5",
            )
            nightly(shop, retention={"good_runs": 1})
        assert reader.is_alive()
    finally:
        done.set()
        reader.join()
    assert seen == {(80, 80, 1)}


def test_a_database_that_replicates_every_table_can_be_compacted(make_warehouse):
    shop = make_warehouse("postgresql")
    shop.add_orders()
    shop.sql(
        "ALTER TABLE orders ADD PRIMARY KEY (id)", "CREATE PUBLICATION everything FOR ALL TABLES"
    )
    for _ in range(2):
        shop.sql("UPDATE orders SET x = x + 1 WHERE id = 5")
        assert ("not_pruned", None) not in codes(nightly(shop, retention={"good_runs": 1}))


@pytest.mark.stack
def test_a_step_can_be_repeated_after_a_cut_connection(make_warehouse, monkeypatch):
    monkeypatch.setattr(alchemy, "_IDLE_SECONDS", math.inf)
    shop = GrowingShop(make_warehouse("postgresql"))
    shop.run()
    before = Published(shop.warehouse)
    for point in ("compare", "merged", "fit", "impute", "store", "check"):
        shop.ordinary_night()
        with fault_at(point, shop.warehouse.cut_connection, incremental=True):
            result = shop.run(retries=1, retry_delay=0, refresh="refit" if point == "fit" else None)
        assert ("retried", None) in codes(result)
        now = Published(shop.warehouse)
        now.assert_sound()
        now.assert_keeps_fills_of(before)
        before = now


@pytest.mark.parametrize("kind", ["duckdb", "sqlite", "postgresql", "mariadb"])
def test_a_store_of_format_1_goes_incremental_and_back(kind, make_warehouse, cli):
    shop = restore(make_warehouse(kind))
    old, tables = shop.shown_run(), shop.objects()
    rows = sorted(shop.sql("SELECT * FROM orders_imp_long"))
    pooled = cli("pool", shop.url, "--json").json["terms"]
    shop.sql("CREATE VIEW mine AS SELECT id, amount FROM orders_imp_1")
    if kind == "postgresql":
        shop.sql("GRANT SELECT ON orders_imp_1, orders_imp_long, mdcore_runs TO PUBLIC")
    for _ in range(2):
        shop.sql("UPDATE orders SET x = x + 1 WHERE id = 1")
        result = nightly(shop, name="nightly", retention={"good_runs": 4})
    assert (result.changes.rows_changed, shop.shown_run()) == (1, result.run_id)
    assert shop.objects() >= tables
    assert dict(shop.sql("SELECT * FROM mine")) == amounts(shop)
    assert cli("pool", shop.url, "--run", old, "--json").json["terms"] == pooled
    assert cli("runs", "rollback", shop.url, old).status == 0
    assert sorted(shop.sql("SELECT * FROM orders_imp_long")) == rows
    assert "orders_imp_why" not in shop.objects()
    if kind == "postgresql":
        granted = "SELECT table_name FROM information_schema.table_privileges "
        granted += "WHERE grantee = 'PUBLIC' AND table_schema = 'public'"
        assert sorted(shop.sql(granted)) == [
            ("mdcore_runs",),
            ("orders_imp_1",),
            ("orders_imp_long",),
        ]


def test_init_takes_the_primary_key(warehouse, cli):
    warehouse.sql(
        "CREATE TABLE lines_ (n INTEGER, basket INTEGER, amount INTEGER, PRIMARY KEY (basket, n))",
        "INSERT INTO lines_ VALUES (1, 7, 3), (2, 7, NULL), (1, 8, 5), (1, 9, 4)",
    )
    assert cli("init", warehouse.url, "--table", "lines_", "-o", "job.yaml").status == 0
    assert yaml.safe_load(Path("job.yaml").read_text())["source"]["key"] == ["basket", "n"]


def test_the_generic_path_keeps_fills(make_warehouse):
    sa.dialects.registry.register("other", "sqlalchemy.dialects.postgresql.psycopg", "dialect")
    shop = make_warehouse("postgresql")
    shop.add_orders()
    source = {"url": shop.url.replace("postgresql", "other", 1), "table": "orders", "key": ["id"]}
    nightly(shop, source=source)
    before = amounts(shop)
    shop.sql("UPDATE orders SET amount = 1 WHERE id = 5", "DELETE FROM orders WHERE id = 6")
    changes = nightly(shop, source=source).changes
    assert (changes.refit_reason, changes.rows_changed, changes.rows_deleted) == (None, 1, 1)
    assert amounts(shop) | {6: before[6]} == before | {5: 1}
