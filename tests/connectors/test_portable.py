"""The portable path and its pointer, through a backend that an entry point registers."""

import contextlib
import re
from unittest import mock

import pytest
import sqlalchemy as sa

from mdcore_connectors import SourceError, WarehouseError
from mdcore_connectors.databases.portable import PortableDatabase
from mdcore_connectors.databases.spelling import SpelledDialect, Spelling
from mdcore_connectors.sql import VERBATIM
from mdcore_connectors.storage.partition_tables import PartitionTables
from mdcore_connectors.storage.run_tables import FillFrames
from mdcore_connectors.storage.versions.staged_changes import StagedChanges
from mdcore_flows import run_job
from tests.connectors.test_contract import assert_completed
from tests.connectors.test_incremental_nights import play_night
from tests.growing_shop import GrowingShop, Published
from tests.own_backend import Pond, registered

pytestmark = pytest.mark.slow


@pytest.fixture
def shop(make_warehouse):
    pond = make_warehouse("pond")
    pond.add_orders()
    return pond


@contextlib.contextmanager
def after_each_write(action):
    command = PortableDatabase.command

    def observed(db, text):
        command(db, text)
        action(text)

    with mock.patch.object(PortableDatabase, "command", observed):
        yield


def test_a_registered_backend_passes_the_doctor(shop, cli):
    outcome = cli("doctor", shop.url)
    assert (outcome.status, shop.objects()) == (0, {"orders"}), outcome.out


def test_a_registered_backend_can_load_in_bulk(shop, monkeypatch):
    loaded = []

    def load(self, connection, table, rows):
        loaded.append(table)
        connection.from_arrow(rows.to_arrow()).query("given", f"INSERT INTO {table} FROM given")
        return True

    monkeypatch.setattr(Pond, "load", load)
    run_job(shop.job())
    assert_completed(shop, "orders_imp_2")
    assert [table for table in loaded if table.endswith('_fills"')]


@pytest.mark.parametrize("target", ["no_such_module:Backend", "pathlib:Path"])
def test_a_broken_entry_point_is_named(target):
    with registered("broken", target), pytest.raises(SourceError, match=f"backend {target}"):
        run_job({"source": {"url": "broken:///main", "table": "orders"}})


@pytest.mark.parametrize(
    ("url", "module", "extra"),
    [
        ("trino://ann@127.0.0.1:1/iceberg/shop", "trino.dbapi", "trino"),
        ("snowflake://ann:pw@a/shop?host=127.0.0.1&port=1", "snowflake.connector", "snowflake"),
        ("databricks://token:pw@127.0.0.1:1?http_path=/a", "databricks.sql", "databricks"),
        ("redshift+redshift_connector://ann@127.0.0.1:1/shop", "redshift_connector", "redshift"),
    ],
)
def test_a_missing_driver_is_named_with_its_install_command(url, module, extra, cli):
    with mock.patch.dict("sys.modules", {module: None}):
        outcome = cli("profile", url, "--table", "orders")
    assert (outcome.status, f'pip install ".[{extra}]"' in outcome.err) == (2, True)


def test_an_ordinary_run_publishes_by_one_statement(shop, cli):
    first, views = run_job(shop.job(destination={"best": True})), []
    with after_each_write(lambda text: views.extend(re.findall(r'VIEW "\w+"\."([a-z]+)_', text))):
        second = run_job(shop.job(seed=2, destination={"best": True, "layout": "compact"}))
        assert (views, shop.shown_run()) == (["current"], second.run_id)
        assert cli("runs", "rollback", shop.url).status == 0
    assert (views, shop.shown_run()) == (["current"] * 2, first.run_id)
    assert_completed(shop, "orders_imp_2")


def test_after_each_statement_of_a_change_of_columns_all_names_show_one_run(shop):
    run_job(shop.job(m=3))
    shop.sql("ALTER TABLE orders DROP COLUMN x", "ALTER TABLE orders ADD y INTEGER DEFAULT 1")
    shop.sql("ALTER TABLE orders ALTER region TYPE INTEGER USING length(region)")
    seen = []

    def read_everything(_):
        long = shop.sql("SELECT * FROM orders_imp_long")
        for k in (1, 2):
            assert len(shop.sql(f"SELECT * FROM orders_imp_{k}")) == 40
            own = f"SELECT id, amount FROM orders_imp_long WHERE _imp = {k} ORDER BY 1"
            assert shop.sql(own) == shop.sql(f"SELECT id, amount FROM orders_imp_{k} ORDER BY 1")
        seen.append((len(long), *shop.columns("orders_imp_1")))

    with after_each_write(read_everything):
        run_job(shop.job(seed=2))
    assert list(dict.fromkeys(seen)) == [
        (120, "id", "x", "amount", "region"),
        (120, "id", "amount"),
        (80, "id", "amount"),
        (80, "id", "amount", "region", "y"),
    ]


@pytest.mark.long
@pytest.mark.parametrize("statements", [1, 4, 5])
def test_a_change_of_columns_that_is_cut_short_is_mended_by_the_next_run(shop, statements):
    run_job(shop.job())
    job, views = shop.job(columns=["id", "amount", "region"]), []

    def stop(text):
        views.extend(re.findall(r'VIEW "\w+"\."(?:orders|current)_', text))
        if len(views) == statements and "VIEW" in text:
            raise WarehouseError("The warehouse went away.")

    shop.sql("ALTER TABLE orders ALTER region TYPE INTEGER USING length(region)")
    with after_each_write(stop), pytest.raises(WarehouseError, match="went away"):
        run_job(job)
    assert run_job(job).run_id == shop.shown_run()
    assert (
        shop.columns("orders_imp_2")
        == shop.columns("orders_imp_long")[3::2]
        == job["source"]["columns"]
    )


@pytest.mark.long
def test_incremental_nights(make_warehouse):
    shop = GrowingShop(make_warehouse("pond"))
    shop.run()
    before = Published(shop.warehouse)
    for stamp in (None, "updated_at"):
        shop.ordinary_night()
        source = {**shop.job()["source"], "changed_at": stamp}
        _, before, _ = play_night(shop, before, source=source)
    traced = shop.warehouse.sql("SELECT id, _column FROM orders_imp_why")
    assert sorted(traced) == sorted((i, name) for i in before.source for name in before.fills(i))


@pytest.mark.parametrize(
    "change",
    [
        "INSERT INTO orders VALUES (7, 1, 1, 'north')",
        "INSERT INTO orders VALUES (50, 1, 1, 'north'), (50, 2, 2, 'south')",
    ],
)
def test_a_source_that_changes_between_the_two_comparisons_is_noticed(shop, change):
    job = shop.job(key="id") | {"incremental": True}
    first, compare_rows = run_job(job), StagedChanges.compare_rows
    shop.sql("DELETE FROM orders WHERE id = 7")

    def meanwhile(*arguments):
        shop.sql(change)
        compare_rows(*arguments)

    with (
        mock.patch.object(StagedChanges, "compare_rows", meanwhile),
        pytest.raises(WarehouseError, match="changed while it was compared"),
    ):
        run_job(job)
    assert shop.shown_run() == first.run_id


@pytest.mark.long
def test_a_batch_whose_worker_died_halfway_is_stored_whole_and_once(make_warehouse):
    shop, write_once = make_warehouse("pond"), PartitionTables.write_once
    shop.add_orders(rows=400)

    def twice(tables, index, frames):
        fills = list(frames.fills)
        write_once(tables, index, FillFrames(fills[:1]))
        write_once(tables, index, FillFrames(fills, frames.donors, frames.deduced))

    job = shop.job()
    job["impute"]["batch_rows"] = 200
    with mock.patch.object(PartitionTables, "write_once", twice):
        run_job(job)
    for k in (1, 2):
        assert_completed(shop, f"orders_imp_{k}")


@pytest.mark.parametrize(
    ("name", "stored", "known"),
    [
        ("amount", "AMOUNT", "amount"),
        ("AMOUNT_imputed", "AMOUNT_IMPUTED", "amount_imputed"),
        ("OrderDate", "OrderDate", "OrderDate"),
        ("net price", "net price", "net price"),
        (f"{VERBATIM}amount", "amount", f"{VERBATIM}amount"),
    ],
)
def test_folding_to_upper_case(name, stored, known):
    spelling = Spelling(folds_to_upper=True)
    assert (spelling.stored_name(name), spelling.known_name(stored)) == (stored, known)


@pytest.mark.parametrize(("dialect", "backslash"), [("trino", False), ("snowflake", True)])
def test_a_users_text_stays_text(dialect, backslash):
    import sqlglot

    text = "a\\' OR 1 = 1 --\n:b %s \\"
    written = SpelledDialect(Spelling(backslash_in_text=backslash)).sql_text(
        sa.select(sa.literal(text))
    )
    assert sqlglot.parse_one(written, dialect).find(sqlglot.exp.Literal).this == text
