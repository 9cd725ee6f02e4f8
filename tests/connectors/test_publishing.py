"""Readers, owners and locks, on every database."""

import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager

import pymysql
import pytest

from mdcore_connectors import SourceError, WarehouseError
from mdcore_connectors.databases.postgres import PostgreSQL
from mdcore_flows import run_job
from tests.connectors.sabotage import held_by_another_process
from tests.steps import around_step, before_step
from tests.warehouses import SERVERS, ask

pytestmark = pytest.mark.slow

# Zero differences only if both tables are the long table's run.
ONE_RUN = """
    SELECT count(*), count(DISTINCT l._run_id),
        count(CASE WHEN l.amount <> CASE l._imp WHEN 1 THEN a.amount ELSE b.amount END THEN 1 END)
    FROM {first} JOIN {second} USING (id) JOIN {third} USING (id)
"""
STALE_VIEW = 1356  # MySQL's error for a statement that would have mixed two runs.


@contextmanager
def polled_in_both_orders(shop):
    """Two readers join the stable names, from opposite ends. Gives their futures."""
    tables = ["orders_imp_1 a", "orders_imp_2 b", "orders_imp_long l"]
    done = threading.Event()

    def poll(first, second, third):
        answers, seen = set(), set()
        with closing(shop.connect()) as connection:
            while not done.wait(0.002):
                try:
                    answers.update(
                        ask(connection, ONE_RUN.format(first=first, second=second, third=third))
                    )
                except pymysql.OperationalError as error:
                    if (shop.kind, error.args[0]) != ("mysql", STALE_VIEW):
                        raise
                seen.update(ask(connection, "SELECT min(_run_id) FROM orders_imp_long"))
        return answers, seen

    with ThreadPoolExecutor() as pool:
        try:
            yield [pool.submit(poll, *order) for order in (tables, tables[::-1])]
        finally:
            done.set()


def test_a_polling_reader_always_sees_one_whole_run(shop, cli):
    runs = [run_job(shop.job(seed=seed)).run_id for seed in (1, 2)]
    with polled_in_both_orders(shop) as readers:
        for turn in range(12):
            assert cli("runs", "rollback", shop.url, runs[turn % 2]).status == 0
        for seed in (3, 4, 5):  # These prune, too.
            run_job(shop.job(seed=seed, columns=["id", "amount", "x", "region"][:seed]))
    for answers, seen in (reader.result() for reader in readers):
        assert answers == {(80, 1, 0)}
        assert len(seen) >= 3


@pytest.mark.warehouses
def test_mysql_stops_a_statement_that_would_mix_two_runs(make_warehouse, cli):
    """The reader opens the old long view, and then deadlocks with the rename."""
    shop = make_warehouse("mysql")
    shop.add_orders()
    shop.sql("CREATE VIEW gate AS SELECT id FROM orders")
    first, _ = (run_job(shop.job(seed=seed)).run_id for seed in (1, 2))
    tables = {"second": "gate USING (id) JOIN orders_imp_1 a", "third": "orders_imp_2 b"}
    with closing(shop.connect()) as holder, ThreadPoolExecutor() as pool:
        ask(holder, "LOCK TABLES gate WRITE")
        reader = pool.submit(shop.sql, ONE_RUN.format(first="orders_imp_long l", **tables))
        try:
            shop.wait_until_blocked(1)
            rollback = pool.submit(cli, "runs", "rollback", shop.url, first)
            shop.wait_until_blocked(2)
        finally:
            ask(holder, "UNLOCK TABLES")
    assert (rollback.result().status, reader.exception().args[0]) == (0, STALE_VIEW)
    assert shop.shown_run() == first
    assert len([name for name in shop.objects() if "guard" in name]) == 1


def test_readers_do_not_starve_a_publisher_on_a_slow_link(make_warehouse, monkeypatch):
    shop = make_warehouse("postgresql")
    shop.add_orders()
    run_job(shop.job())
    create_view = PostgreSQL.create_view

    def slowly(*arguments, **options):
        time.sleep(0.2)
        create_view(*arguments, **options)

    monkeypatch.setattr(PostgreSQL, "create_view", slowly)
    with polled_in_both_orders(shop) as readers:
        second = run_job(shop.job(seed=2))
    assert shop.shown_run() == second.run_id
    assert [reader.result()[0] for reader in readers] == [{(80, 1, 0)}] * 2


def test_a_users_view_survives_or_is_named(shop):
    run_job(shop.job())
    shop.sql("CREATE VIEW mine AS SELECT id, region FROM orders_imp_2")
    last = run_job(shop.job(seed=2))
    assert shop.sql("SELECT * FROM mine ORDER BY 1") == shop.sql(
        "SELECT id, region FROM orders_imp_2 ORDER BY 1"
    )
    for breaking in (shop.job(m=1), shop.job(columns=["id", "x", "amount"])):
        with pytest.raises(SourceError, match="mine"):
            run_job(breaking)
        assert (shop.shown_run(), shop.one("SELECT count(region) FROM mine")) == (last.run_id, 40)


@pytest.mark.parametrize(
    "statement",
    [
        "CREATE TABLE orders_imp_2 AS SELECT 7 AS mine",
        "CREATE VIEW orders_imp_long AS SELECT 7 AS mine",
        "CREATE TABLE mdcore_runs AS SELECT 7 AS mine",
    ],
)
def test_a_users_object_under_a_wanted_name_is_refused(shop, statement):
    shop.sql(statement)
    name = statement.split()[2]
    with pytest.raises(SourceError, match=f"{name} exists and mdcore did not create it"):
        run_job(shop.job())
    assert (shop.objects(), shop.one(f"SELECT mine FROM {name}")) == ({"orders", name}, 7)


def test_a_users_table_beyond_m_and_another_jobs_name_stay(shop):
    shop.sql("CREATE TABLE orders_imp_3 AS SELECT 7 AS mine")
    first = run_job({**shop.job(), "name": "nightly"})
    with pytest.raises(SourceError, match=r"belongs to another job \(job nightly\)"):
        run_job({**shop.job(), "name": "hourly"})
    assert (shop.shown_run(), shop.one("SELECT mine FROM orders_imp_3")) == (first.run_id, 7)


def test_of_two_runs_at_once_one_stops_or_waits(shop):
    started, go_on = threading.Event(), threading.Event()

    def wait(run):
        started.set()
        go_on.wait(60)

    with before_step("choose", wait), ThreadPoolExecutor() as pool:
        first = pool.submit(run_job, shop.job())
        started.wait(60)
        patient = pool.submit(run_job, shop.job(seed=2, destination={"lock_wait": 120}))
        try:
            with pytest.raises(WarehouseError, match="Another run holds the lock"):
                run_job(shop.job(destination={"lock_wait": 0.3}))
        finally:
            go_on.set()
    assert (first.result().status, shop.shown_run()) == ("published", patient.result().run_id)
    assert shop.statuses() == ["published", "published"]


def test_a_locked_duckdb_file_is_named(make_warehouse, cli):
    shop = make_warehouse("duckdb")
    shop.add_orders()
    with held_by_another_process(shop.url):
        outcome = cli("impute", shop.url, "--table", "orders", "--lock-wait", 0.2)
    assert outcome.status == 3
    assert "Another process has" in outcome.err


@pytest.mark.parametrize("kind", SERVERS)
def test_a_long_reader_is_not_killed_and_the_run_says_so(kind, make_warehouse):
    shop = make_warehouse(kind)
    shop.add_orders()
    first = run_job(shop.job())
    with closing(shop.connect()) as reader:
        ask(reader, "BEGIN")
        ask(reader, "SELECT * FROM orders_imp_2")
        held = "public.orders_imp_2" if kind == "postgresql" else ""
        with pytest.raises(WarehouseError, match=f"an open transaction held {held}"):
            run_job(shop.job(seed=2, destination={"lock_wait": 0.5}))
        assert ask(reader, "SELECT min(_run_id) FROM orders_imp_long") == [(first.run_id,)]
    assert not [name for name in shop.objects() if "swap" in name]


def test_a_retried_step_does_no_harm(shop):
    def state(result):
        counts = [
            shop.one(f"SELECT count(*) FROM mdcore_run_{part} WHERE run_id = '{result.run_id}'")
            for part in ("columns", "events", "results")
        ]
        return counts, result.checks, shop.sql("SELECT * FROM orders_imp_2 ORDER BY 1")

    once = state(run_job(shop.job()))
    with around_step(None, lambda run, attempt: (attempt(), attempt())[1]):
        assert state(run_job(shop.job(), force=True)) == once
